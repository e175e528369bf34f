"""The correlation that a set of orbitals lacks, from geminals that lie beyond it.

A geminal is a product of two occupied orbitals and a factor g(r₁₂) of short range. Q removes its
part within the orbitals. To second order, the geminals then add

    ΔV = −⟨orbitals|H Q|geminals⟩ ⟨geminals|Q (H − E) Q|geminals⟩⁻¹ ⟨geminals|Q H|orbitals⟩

to the interaction. H holds the true trap, so nothing is fitted, and each well gets its own share.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.pair_matrices import PairBlock, PairTerm, pair_states
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.product_grid import SampledOrbitals, sample_orbitals
from pyscf_trap.orbitals.short_range import ShortRange

# The exponents of the Gaussian factors, in units of μω. One more factor is the pair's own wave.
_EXPONENTS = np.array([1.0, 3.0, 9.0])


def _factors(short: ShortRange) -> tuple[np.ndarray, np.ndarray]:
    """Return g and dg/dr, each [factor, node]."""
    r, exponents = short.r, short.reduced_mass * short.omega * _EXPONENTS[:, None]
    gaussians = np.exp(-exponents * r**2)
    own = CubicSpline(r, short.wave * np.sqrt(gaussians[0]))
    return np.vstack([gaussians, own(r)]), np.vstack([-2 * exponents * r * gaussians, own(r, 1)])


class _Products(NamedTuple):
    """The spectra of the products (i a) that have one label, and of the products (i, (T + V) a)."""

    i: np.ndarray
    a: np.ndarray
    plain: np.ndarray
    images: np.ndarray

    @classmethod
    def of(cls, side: SampledOrbitals, label: int) -> "_Products":
        plain, images = (side.product_spectra(each, label) for each in (side.values, side.images))
        i, a = side.products(label)
        return cls(i, a, plain, images)

    def among(self, occupied: Orbitals, label: int) -> "_Products":
        """Return the products of two occupied orbitals."""
        i, j = np.nonzero((occupied.labels[:, None] ^ occupied.labels) == label)
        change = (i[:, None] == self.i) * occupied.coefficients[self.a, j[:, None]]
        return _Products(i, j, change @ self.plain, change @ self.images)

    def places(self, other: "_Products") -> tuple[np.ndarray, ...]:
        return self.i[:, None], self.a[:, None], other.i, other.a

    def between(self, other: "_Products", factor: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Return ⟨i j|factor × (T + V) + rest|a b⟩, given the transforms of the two functions."""
        half = (self.images * factor + self.plain * (rest / 2)) @ other.plain.T
        if other is self:
            return half + half.T
        return half + self.plain @ (other.images * factor + other.plain * (rest / 2)).T


class Geminals:
    """The interaction of one pair of species, as a pair term with ΔV added."""

    def __init__(
        self, left: SampledOrbitals, right: SampledOrbitals, short: ShortRange, bare: PairTerm
    ) -> None:
        self.left, self.right, self.short, self.bare = left, right, short, bare
        self._energy = sum(np.linalg.eigvalsh(each.core)[0] for each in (left, right))
        self._energy -= short.binding
        (g, slopes), r = _factors(short), short.r
        # By parts, ⟨g Φ|T|g′ Φ′⟩ is ⟨Φ|F T + ∇g·∇g′/4μ|Φ′⟩ and its transpose, with ∇F = g′ ∇g.
        antiderivatives = CubicSpline(r, slopes[:, None] * g, axis=-1).antiderivative()(r)
        shares = antiderivatives - antiderivatives[..., -1:]
        rests = slopes[:, None] * slopes / (4 * short.reduced_mass)
        rests += shares * (short.potential - self._energy)
        factors, potentials, shares, rests = (
            left.grid.transforms(r, short.weights * each)
            for each in (g, g * short.potential, shares, rests)
        )

        # As [g, i, a, j, b]: ⟨a b|g|i j⟩ and ⟨a b|H g|i j⟩. Then half of ⟨i j|g (H − E) g′|i′ j′⟩.
        m, n = len(left.occupied), len(right.occupied)
        self._overlap, self._coupling = np.zeros((2, len(g), m, len(left.core), n, len(right.core)))
        self._half = np.zeros((len(g), len(g), m, m, n, n))
        for label in range(8):
            first = _Products.of(left, label)
            second = first if right is left else _Products.of(right, label)
            for k, places in enumerate([first.places(second)] * len(g)):
                self._overlap[k][places] = (first.plain * factors[k]) @ second.plain.T
                self._coupling[k][places] = first.between(second, factors[k], potentials[k])
            first, second = first.among(left.occupied, label), second.among(right.occupied, label)
            for both in np.ndindex(len(g), len(g)):
                values = first.between(second, shares[both], rests[both])
                self._half[both][first.places(second)] = values

    def factored(self, sign: int, label: int) -> tuple[PairBlock, np.ndarray]:
        """Return the bare block, and R [pair state, n] with which the block of ΔV is −R Rᵀ."""
        block, left, right = self.bare.block(sign, label), self.left, self.right
        i, j = pair_states(left.occupied.labels, right.occupied.labels, sign, label)
        size = len(self._overlap) * len(i)
        if not size:
            return block, np.zeros((len(block.p), 0))

        def gathered(tensor: np.ndarray, p: np.ndarray, r: np.ndarray) -> np.ndarray:
            """Return [..., (p, r), (i, j)], with the exchanged term."""
            direct = tensor[..., i, p[:, None], j, r[:, None]]
            return direct + sign * tensor[..., j, p[:, None], i, r[:, None]] if sign else direct

        moved = np.einsum("pa,giajb->gipjb", left.core, self._overlap, optimize=True)
        moved += self._overlap @ right.core
        overlap, coupling, moved = (
            np.hstack([*gathered(each, block.p, block.r)])
            for each in (self._overlap, self._coupling, moved)
        )
        inside = block.weights(sign)[:, None] * overlap
        beyond = coupling - moved - block.matrix @ inside
        half = gathered(self._half, i, j).transpose(1, 2, 0, 3).reshape(size, size)
        # What nearly depends on other geminals, or on the orbitals, is lost in the grid's error.
        whole = _inverse_root(half + half.T, NEGLIGIBLE * np.abs(half).max())
        half -= inside.T @ (coupling + beyond - self._energy * overlap) / 2
        return block, beyond @ whole @ _inverse_root(whole.T @ (half + half.T) @ whole, NOTICEABLE)

    def block(self, sign: int, label: int) -> PairBlock:
        block, root = self.factored(sign, label)
        return PairBlock(block.p, block.r, block.matrix - root @ root.T)


def _inverse_root(matrix: np.ndarray, least: float) -> np.ndarray:
    """Return X with Xᵀ matrix X = 1, over the eigenvectors whose values are above `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def with_geminals(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    occupied: Sequence[Orbitals],
    bare: Mapping[Pair, PairTerm],
    max_memory: float,
) -> dict[Pair, Geminals]:
    """Add ΔV to each `bare` term. `occupied` are combinations of each species' orbitals."""
    leading = [
        a.coefficients @ b.coefficients[:, 0] for a, b in zip(orbitals, occupied, strict=True)
    ]
    shorts = {pair: ShortRange.of(one_body, pair, leading) for pair in bare}
    reach = max(max(s.reach, 4 / math.sqrt(s.reduced_mass * s.omega)) for s in shorts.values())
    sides = sample_orbitals(one_body, orbitals, occupied, reach)
    products = max(len(side.core) * len(side.occupied) for side in sides)
    size = 8.0 * products * (16 * products + 6 * len(sides[0].grid.wavenumbers))
    require_memory("Measuring what the orbitals lack", size, max_memory, "use fewer roots")
    return {(a, b): Geminals(sides[a], sides[b], shorts[a, b], bare[a, b]) for a, b in bare}
