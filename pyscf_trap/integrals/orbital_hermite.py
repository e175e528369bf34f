"""Two-body integrals over orbitals, straight from the Hermite expansion.

E is transformed to the orbitals first, so the N⁴ tensor of the basis is never made.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from pyscf_trap.integrals.fourier import sphere_transform, wave_derivatives
from pyscf_trap.integrals.hermite import (
    Products,
    RadialDerivatives,
    expansion,
    r_matrix,
)
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals, mirror_lower
from pyscf_trap.integrals.radial import radial_derivatives
from pyscf_trap.integrals.shells import (
    Families,
    Shell,
    largest_distance,
    overlapping_pairs,
    powers_up_to,
)
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces

#: For each label: the Hermite Gaussians that occur, and E[those, orbital pair].
_Expansion = list[tuple[np.ndarray, np.ndarray]]


def _transformed(
    left: Families, right: Families, orbitals: Orbitals, room: int
) -> Iterator[np.ndarray]:
    """Yield E[pair, (orbital, orbital), Hermite Gaussian] for pairs of families, in pieces."""
    hermites = powers_up_to(left.degree + right.degree)
    primitives = left.exponents.shape[1] * right.exponents.shape[1]
    size = primitives * max(len(orbitals), len(left.powers), len(right.powers)) ** 2
    pair_step, hermite_step = max(1, room // (size * len(hermites))), max(1, room // size)
    for start in range(0, len(left), pair_step):
        part = np.arange(start, min(start + pair_step, len(left)))
        first, second = (side[part].transformed(orbitals.coefficients) for side in (left, right))
        for low in range(0, len(hermites), hermite_step):
            piece = expansion(first, second, hermites[low : low + hermite_step])
            yield piece.reshape(len(piece), len(orbitals) ** 2, -1)


def _expand(
    batches: Sequence[tuple[Families, Families]], orbitals: Orbitals, room: int
) -> _Expansion:
    found: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in orbitals.pairs]
    start = 0
    for left, right in batches:
        for piece in _transformed(left, right, orbitals, room):
            count = len(piece) * piece.shape[2]
            for (p, q), parts in zip(orbitals.pairs, found, strict=True):
                values = piece.take(p * len(orbitals) + q, axis=1)
                if left is not right:
                    values += piece.take(q * len(orbitals) + p, axis=1)
                values = values.swapaxes(1, 2).reshape(count, len(p))
                # On a mirror plane, only Hermite Gaussians of the pair's own parity occur.
                occurring = np.flatnonzero(values.any(axis=1))
                parts.append((start + occurring, values[occurring]))
            start += count
    return [
        (np.concatenate([rows for rows, _ in parts]), np.concatenate([part for _, part in parts]))
        for parts in found
    ]


def _r_columns(
    products: list[Products], radial: RadialDerivatives, room: int, halved: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield R[ket Hermite Gaussian, some bra Hermite Gaussians], and the first bra's place.

    If `halved`, the kets end with the bras, and R is the sum of what is yielded and its transpose.
    """
    total, start = sum(len(batch) * batch.width for batch in products), 0
    for index, batch in enumerate(products):
        for part in pieces(len(batch), total * batch.width, room):
            kets = [*products[:index], batch[: part.stop]] if halved else products
            columns = r_matrix([batch[part]], kets, radial)
            if halved:
                columns[start:] /= 2
            yield start, columns
            start += columns.shape[1]


class HermiteRoute:
    """Orbital integrals that are exact to rounding. The cost grows as (centres)⁴.

    Its scratch arrays have up to `room` elements each.
    """

    def __init__(
        self, shells: Sequence[Shell], left: Orbitals, right: Orbitals, room: int = 20 * CACHED
    ) -> None:
        self.room = min(room, 20 * CACHED)
        self.shells, self.left, self.right = shells, left, right
        unsorted = ((Products.of(*batch), batch) for batch in overlapping_pairs(shells))
        products, batches = zip(*sorted(unsorted, key=lambda each: each[0].shape), strict=True)
        self.products = [Products.joined([*run]) for _, run in groupby(products, lambda p: p.shape)]
        self.left_expansion = _expand(batches, left, self.room)
        self.right_expansion = (
            self.left_expansion if right is left else _expand(batches, right, self.room)
        )

    def integrals(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        radial = radial_derivatives(interaction, reduced_mass)
        halves = [
            np.empty((len(rows), count))
            for (rows, _), count in zip(self.left_expansion, self.right.pair_counts, strict=True)
        ]
        same = self.right is self.left
        # The symmetry halves either R or the last product, whichever is larger.
        halved = same and sum(half.size * np.subtract(*half.shape) for half in halves) > 0
        for start, columns in _r_columns(self.products, radial, self.room, halved):
            for half, (bras, _), (kets, expanded) in zip(
                halves, self.left_expansion, self.right_expansion, strict=True
            ):
                part = slice(*np.searchsorted(bras, (start, start + columns.shape[1])))
                count = np.searchsorted(kets, len(columns))
                chosen = columns[kets[:count]].take(bras[part] - start, axis=1)
                np.matmul(chosen.T, expanded[:count], out=half[part])

        result = PairIntegrals(self.left, self.right)
        for block, (_, expanded), half in zip(
            result.blocks, self.left_expansion, halves, strict=True
        ):
            for part in pieces(len(block), 1, math.isqrt(2 * CACHED)):
                lower = slice(part.stop if same else None)
                np.matmul(expanded[:, part].T, half[:, lower], out=block[part, lower])
                if halved:
                    block[part, lower] += half[:, part].T @ expanded[:, lower]
            if same:
                mirror_lower(block)
        return result

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        count = sum(len(batch) * batch.width for batch in self.products)
        density = np.zeros((count, count))
        for block, (bras, left), (kets, right) in zip(
            weights.blocks, self.left_expansion, self.right_expansion, strict=True
        ):
            density[np.ix_(bras, kets)] += left @ block @ right.T

        density += density.T

        def structure_factor(k: float) -> float:
            strips = _r_columns(self.products, partial(wave_derivatives, k), self.room, True)
            return sum(np.vdot(r, density[: len(r), at : at + len(r.T)]) for at, r in strips)

        # P(r) = 2r²/π ∫ dk k² ⟨j₀(k r₁₂)⟩ j₀(kr), with a step that no pair distance can alias.
        reach = largest_distance(self.shells, 30)
        step = 2 * np.pi / (reach + min(reach, radii.max()))
        highest = max(
            math.sqrt(s.exponents.max()) * (5.5 + math.sqrt(2 * s.degree + 1)) for s in self.shells
        )
        k = np.arange(step, 2 * highest, step)
        weighted = step * k**2 * [structure_factor(each) for each in k] / (2 * np.pi**2)
        return np.array([weighted @ sphere_transform(radius, k, reach) for radius in radii])
