"""Any pair potential with a range, as a sum of Gaussians and a small remainder."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyscf_trap.exact.correlated.operators import Product
from pyscf_trap.model.interactions import Gaussian, InteractionSum
from pyscf_trap.numerics.quadrature import gauss_rule

# The fit is good enough once its mean over any Gaussian is right to this share of the pair's
# kinetic energy. What is left is then added to first order, so the result is better still.
_GOOD_ENOUGH = 2e-8
# The numbers of Gaussians that are tried, and their least widths in units of the potential's size.
_COUNTS = (10, 14, 18, 22, 27, 33, 40, 48)
_NARROWEST = (0.3, 0.1, 0.03, 0.01, 0.002)
# Combinations that are this nearly dependent are damped, as their terms would cancel to rounding.
_DAMPING = 3e-7
# A longer table is thinned to this many intervals for the quadrature.
_MOST_INTERVALS = 1500


def _rule(potential: InteractionSum, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    mesh = potential.mesh()
    mesh = mesh[mesh < end]
    kinks = [kink for term in potential.terms for kink in term.kinks if kink < end]
    graded = np.geomspace(start, end, math.ceil(10 * math.log(end / start)))
    thinned = mesh[:: len(mesh) // _MOST_INTERVALS + 1]
    return gauss_rule(np.unique(np.concatenate([thinned, kinks, graded])), 3)


def _lengths(potential: InteractionSum, reduced_mass: float, cloud: float) -> tuple[float, float]:
    """Return the distances within which a pair's wave function bends, and within which U acts."""
    mesh = potential.mesh()
    end = min(cloud, potential.reach, 1e12)
    r, weights = _rule(potential, 1e-6 * min([end, *mesh[1:2], 1e-6 / reduced_mass]), end)
    phase = np.cumsum(weights * np.sqrt(2 * reduced_mass * np.abs(potential(r))))
    size, extent = r[np.searchsorted(phase, [min(1.0, phase[-1] / 2), 0.9 * phase[-1]])]
    return float(size), float(extent if math.isfinite(potential.reach) else size)


@dataclass(frozen=True, eq=False)
class PairFit:
    """U ≈ `product`. The rest is `remainder` at the nodes `r` of a quadrature with `weights`."""

    product: Product
    reduced_mass: float
    size: float
    extent: float
    attracts: bool
    r: np.ndarray
    weights: np.ndarray
    remainder: np.ndarray

    def correction(self, density: np.ndarray) -> tuple[float, float]:
        """Return the remainder's mean for a density of distances at `r`, and its next order."""
        amounts = self.weights * density
        first = amounts @ self.remainder
        # Dalgarno and Lewis: in one coordinate, the second order is a double integral.
        excess = amounts * (self.remainder - first / amounts.sum())
        flux = np.cumsum(excess) - excess / 2
        populated = np.abs(density) + 1e-6 * density.max()
        return float(first), float(2 * self.reduced_mass * self.weights @ (flux**2 / populated))


@lru_cache(maxsize=32)
def fit_pair(potential: InteractionSum, reduced_mass: float, cloud: float) -> PairFit:
    """Fit the potential for atoms that are rarely further apart than `cloud`, which may be inf."""
    size, extent = _lengths(potential, reduced_mass, cloud)
    exact = [term for term in potential.terms if isinstance(term, Gaussian) and not term.is_own]
    others = InteractionSum(tuple(term for term in potential.terms if term not in exact))
    strengths, widths = np.reshape([(term.strength, term.width) for term in exact], (-1, 2)).T
    r = weights = remainder = np.zeros(0)
    if others.terms:
        cloud = min(cloud, 100 * extent)
        r, weights = _rule(others, 1e-4 * size, 8 * cloud)
        more, wider, remainder = _fit(others(r), r, weights, reduced_mass, size, cloud)
        strengths, widths = np.append(strengths, more), np.append(widths, wider)
    product = Product.radial(strengths, widths)
    attracts = bool(potential(np.geomspace(size / 100, 10 * extent, 500)).min() < 0)
    return PairFit(product, reduced_mass, size, extent, attracts, r, weights, remainder)


def _fit(
    values: np.ndarray, r: np.ndarray, weights: np.ndarray, mass: float, size: float, cloud: float
) -> tuple[np.ndarray, ...]:
    """Return the strengths and widths of the fewest Gaussians that will do, and the remainder."""
    kinetic = 1 / (mass * min(size, cloud) ** 2)
    # Errors count where atoms are: not far out, and less within a repulsive core.
    present = (np.exp(-((r / cloud) ** 2)) + 1e-12) * r**2 / (size**2 + r**2) ** 1.5
    present /= 1 + np.maximum(values, 0) / (100 * kinetic)
    scale = np.sqrt(weights * present)
    spans = np.geomspace(size / 30, max(cloud / 2, size), 40)[:, None]
    probes = np.exp(-((r / spans) ** 2)) * weights * r**2 / np.maximum(spans, size) ** 3
    probes /= 1 + np.maximum(values, 0) / (100 * kinetic)
    end = r[np.abs(values) >= 1e-9 * min(kinetic, np.abs(values).max())][-1]
    widest = {min(end / 3, 6 * cloud), min(end, 20 * cloud)}

    best: tuple[float, tuple[np.ndarray, ...]] = math.inf, ()
    for count in _COUNTS:
        for narrowest, last in itertools.product(_NARROWEST, sorted(widest)):
            widths = np.geomspace(narrowest * size, last, count)
            bells = np.exp(-np.minimum((r[:, None] / widths) ** 2, 150))
            norms = np.linalg.norm(scale[:, None] * bells, axis=0)
            left, singular, right = np.linalg.svd(scale[:, None] * bells / norms, False)
            damped = singular / (singular**2 + _DAMPING**2)
            strengths = right.T @ (damped * (left.T @ (scale * values))) / norms
            remainder = values - bells @ strengths
            miss = np.abs(probes @ remainder).max() / kinetic
            miss += np.sum((scale * remainder / kinetic) ** 2)
            # More Gaussians cost time, so they have to earn their place.
            if miss * count**2 < best[0]:
                best, reached = (miss * count**2, (strengths, widths, remainder)), miss
        if reached < _GOOD_ENOUGH:
            break
    return best[1]
