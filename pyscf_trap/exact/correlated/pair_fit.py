"""Any pair potential with a range, as a sum of Gaussians and a small remainder."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyscf_trap.exact.correlated.operators import Product
from pyscf_trap.model.interactions import Gaussian, InteractionSum
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING

#: The mean of the remainder is added to each energy, and is right to better than this share.
INTERPOLATED = 0.003
# A fit is good enough once it should leave an error of this share of the pair's kinetic energy.
_GOOD_ENOUGH = 3e-9
# What is tried: the number of Gaussians; the least width, in units of the potential's size; the
# largest, as a share of where U ends or in units of the cloud; and how much the combinations that
# are nearly dependent are damped.
_COUNTS = (10, 14, 18, 22, 27, 33, 40, 48)
_NARROWEST = (0.3, 0.1, 0.02, 0.002)
_WIDEST = ((0.03, 1.0), (0.3, 6.0), (1.0, 20.0))
_DAMPINGS = (1e-8, 1e-7, 1e-6)
# In units of the pair's kinetic energy: U has ended below the first, and keeps atoms out above
# the second.
_ENDED, _HIGH_CORE = 1e-9, 100.0
# Beyond so many e-folds into a core, only its height matters, and no longer its shape.
_BURIED = -math.log(NOTICEABLE)
# A longer table is thinned to this many intervals for the quadrature.
_MOST_INTERVALS = 1500


def _rule(potential: InteractionSum, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    mesh = potential.mesh()
    mesh = mesh[mesh < end]
    kinks = [kink for term in potential.terms for kink in term.kinks if kink < end]
    graded = np.geomspace(start, end, math.ceil(10 * math.log(end / start)))
    thinned = mesh[:: len(mesh) // _MOST_INTERVALS + 1]
    return gauss_rule(np.unique(np.concatenate([thinned, kinks, graded])), 3)


def _core(
    values: np.ndarray, r: np.ndarray, weights: np.ndarray, mass: float, cloud: float
) -> np.ndarray:
    """Return by how many e-folds a hard core has damped the wave function at each r, or zeros."""
    omega = 16 / (mass * cloud**2)
    energy = max(np.min(values + mass * (omega * r) ** 2 / 2), 0) + 10 * omega
    decay = np.sqrt(2 * mass * np.maximum(values - energy, 0))
    inside = np.logical_and.accumulate(decay > 0)
    folds = np.cumsum((weights * decay * inside)[::-1])[::-1]
    return folds * (folds[0] > _BURIED)


def _lengths(potential: InteractionSum, reduced_mass: float, cloud: float) -> tuple[float, float]:
    """Return the distances within which a pair's wave function bends, and within which U acts."""
    mesh = potential.mesh()
    end = min(cloud, potential.reach, 1e12)
    r, weights = _rule(potential, 1e-6 * min([end, *mesh[1:2], 1e-6 / reduced_mass]), end)
    reached = _core(potential(r), r, weights, reduced_mass, cloud) < 2
    phase = np.cumsum(reached * weights * np.sqrt(2 * reduced_mass * np.abs(potential(r))))
    size, extent = r[np.searchsorted(phase, [min(1.0, phase[-1] / 2), 0.9 * phase[-1]])]
    return float(size), float(extent if math.isfinite(potential.reach) else size)


def _orders(
    remainder: np.ndarray, weights: np.ndarray, densities: np.ndarray, reduced_mass: float
) -> tuple[np.ndarray, np.ndarray]:
    amounts = weights * densities
    first = amounts @ remainder
    # Dalgarno and Lewis: in one coordinate, the second order is a double integral.
    excess = amounts * (remainder - (first / amounts.sum(axis=1))[:, None])
    flux = np.cumsum(excess, axis=1) - excess / 2
    populated = np.abs(densities) + 1e-6 * densities.max(axis=1, keepdims=True)
    return first, 2 * reduced_mass * (flux**2 / populated) @ weights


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
    has_hard_core: bool = False

    def correction(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the remainder's mean for densities of distances at `r`, and its next order."""
        return _orders(self.remainder, self.weights, densities, self.reduced_mass)


@lru_cache(maxsize=32)
def fit_pair(potential: InteractionSum, reduced_mass: float, cloud: float) -> PairFit:
    """Fit the potential for atoms that are rarely further apart than `cloud`, which may be inf."""
    size, extent = _lengths(potential, reduced_mass, cloud)
    exact = [term for term in potential.terms if isinstance(term, Gaussian) and not term.is_own]
    others = InteractionSum(tuple(term for term in potential.terms if term not in exact))
    strengths, widths = np.reshape([(term.strength, term.width) for term in exact], (-1, 2)).T
    r = weights = remainder = folds = np.zeros(0)
    if others.terms:
        cloud = min(cloud, 100 * extent)
        r, weights = _rule(others, 1e-4 * size, 8 * cloud)
        folds = _core(others(r), r, weights, reduced_mass, cloud)
        more, wider, remainder = _fit(others(r), folds, r, weights, reduced_mass, size, cloud)
        strengths, widths = np.append(strengths, more), np.append(widths, wider)
    product = Product.radial(strengths, widths)
    attracts = bool(potential(np.geomspace(size / 100, 10 * extent, 500)).min() < 0)
    return PairFit(
        product, reduced_mass, size, extent, attracts, r, weights, remainder, bool(folds.any())
    )


def _fit(
    values: np.ndarray,
    folds: np.ndarray,
    r: np.ndarray,
    weights: np.ndarray,
    mass: float,
    size: float,
    cloud: float,
) -> tuple[np.ndarray, ...]:
    """Return the strengths and widths of the fewest Gaussians that will do, and the remainder."""
    kinetic = 1 / (mass * min(size, cloud) ** 2)
    # Errors count where atoms are: not far out, and less within a repulsive core. Into a hard core
    # they decay, but a fit that follows it further in can be the better one, so both are tried.
    presences = [r**2 / (1 + np.maximum(values, 0) / (_HIGH_CORE * kinetic))]
    if folds.any():
        presences.append(r**2 * np.exp(-2 * np.minimum(folds, 3 * _BURIED)))
    scales = np.sqrt(weights * presences * (np.exp(-((r / cloud) ** 2)) + 1e-12) / (size + r) ** 3)
    spreads = np.geomspace(size, max(cloud / 2, size), 6)[:, None]
    probes = presences[-1] * np.exp(-((r / spreads) ** 2))
    probes /= (probes @ weights)[:, None]
    buried = folds > _BURIED
    least_height = np.where(folds > 1, np.minimum(values, values[buried.argmin()]) / 2, -np.inf)
    end = r[np.abs(values) >= _ENDED * min(kinetic, np.abs(values).max())][-1]
    widest = sorted({min(end * share, cloud * times) for share, times in _WIDEST})

    least, best = math.inf, (np.zeros(0),) * 3
    for count in _COUNTS:
        for narrowest, last, scale in itertools.product(_NARROWEST, widest, scales):
            widths = np.geomspace(narrowest * size, last, count)
            bells = np.exp(-np.minimum((r[:, None] / widths) ** 2, 150))
            norms = np.linalg.norm(scale[:, None] * bells, axis=0)
            left, singular, right = np.linalg.svd(scale[:, None] * bells / norms, False)
            for damping in _DAMPINGS:
                damped = singular / (singular**2 + damping**2)
                strengths = right.T @ (damped * (left.T @ (scale * values))) / norms
                fitted = bells @ strengths
                remainder = np.where(buried, 0, values - fitted)
                first, second = _orders(remainder, weights, probes, mass)
                miss = np.max(INTERPOLATED * np.abs(first) + second)
                # Deep in a core any height will do, but a hole would bind false states.
                miss += np.max(least_height - fitted, initial=0)
                # Terms that cancel cost their rounding, which a state's own cancellations multiply.
                miss += 10 * ROUNDING * np.abs(strengths).sum()
                # More Gaussians cost time, so they have to earn their place.
                if miss * count < least:
                    least, best = miss * count, (strengths, widths, remainder)
        if least < _GOOD_ENOUGH * kinetic * len(best[0]):
            break
    return best
