"""Two-body integrals over orbitals that are made of a few functions on each of a few centres.

A singular value decomposition finds each centre's share of the orbitals. Products of these local
functions hold few Hermite Gaussians, and distant ones do not interact, so their integrals are
cheap. They are transformed to the orbitals at the end.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby, pairwise
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.hermite import R_COST, Products, RadialDerivatives, expansion, r_matrix
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals, mirror_lower
from pyscf_trap.integrals.pairs import triangle
from pyscf_trap.integrals.radial import radial_derivatives
from pyscf_trap.integrals.screening import Screening
from pyscf_trap.integrals.shells import Families, Shell, overlapping_pairs
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces, sparse_zeros
from pyscf_trap.numerics.threads import in_parallel, thread_count

# Matrices that are transformed at once: enough for BLAS, and few enough to be neighbours.
_TILE = 48
#: Setting up a pair of centres takes about as long as so many operations.
BLOCK_COST = 3e8


class _LocalPairs(NamedTuple):
    """The pairs of families that matter, each in the block of its two centres."""

    products: list[Products]
    blocks: np.ndarray
    expansions: list[np.ndarray]  # For each pair, E[product of local functions, Hermite Gaussian].
    functions: np.ndarray  # (product of local functions, 2)
    places: list[slice]  # Each block's among those.

    def only(self, chosen: np.ndarray) -> list[Products]:
        parts = np.split(chosen, np.cumsum([len(each) for each in self.products])[:-1])
        return [each[part] for each, part in zip(self.products, parts, strict=True) if part.any()]

    def expansion(self, chosen: np.ndarray) -> np.ndarray:
        return np.hstack([self.expansions[pair] for pair in np.flatnonzero(chosen)])


class _LocalFunctions:
    """The orbitals as Σ local function · mixing[local function, orbital].

    A centre's rows of `mixing` are orthonormal, so it does not magnify errors.
    """

    def __init__(self, shells: Sequence[Shell], orbitals: Orbitals, threshold: float) -> None:
        centers, of_shell = np.unique([s.center for s in shells], axis=0, return_inverse=True)
        self.center_of = of_shell.ravel().repeat([shell.size for shell in shells])
        self.coefficients = np.zeros_like(orbitals.coefficients)
        mixing = []
        for center in range(len(centers)):
            rows = self.center_of == center
            vectors, sizes, weights = np.linalg.svd(orbitals.coefficients[rows], False)
            rank = np.count_nonzero(sizes > threshold / 30)
            self.coefficients[rows, :rank] = vectors[:, :rank] * sizes[:rank]
            mixing.append(weights[:rank])
        self.mixing, self.counts = np.vstack(mixing), np.array([len(rows) for rows in mixing])
        self.batches = overlapping_pairs(shells)

    def _centers_of(self, left: Families, right: Families) -> np.ndarray:
        return self.center_of[[left.indices[:, 0], right.indices[:, 0]]].T

    def block_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the Hermite Gaussians and the local products of each two centres that overlap."""
        hermites = np.zeros((len(self.counts),) * 2)
        for batch in self.batches:
            ends = tuple(np.sort(self._centers_of(*batch)).T)
            np.add.at(hermites, ends, Products.of(*(side[:1] for side in batch)).width)
        products = np.outer(self.counts, self.counts) - np.diag(triangle(self.counts - 1))
        return hermites[hermites > 0], products[hermites > 0]

    def _expanded(self) -> Iterator[tuple[Products, tuple[int, int], np.ndarray]]:
        """Yield each pair of families, its centres in rising order, and its expansion."""
        local = self.coefficients[:, : self.counts.max()]
        for left, right in self.batches:
            size = max(len(left.powers), len(right.powers), local.shape[1]) ** 2
            for part in pieces(len(left), size * Products.of(left, right).width, 4 * CACHED):
                sides = left[part].transformed(local), right[part].transformed(local)
                expanded = expansion(*sides)
                products = Products.of(*sides).bounded(expanded)
                for pair, (a, b) in enumerate(self._centers_of(left[part], right[part]).tolist()):
                    values = expanded[pair, : self.counts[a], : self.counts[b]]
                    if a == b:
                        values = values if left is right else values + values.swapaxes(0, 1)
                        values = values[np.tril_indices(len(values))]
                    values = (values.swapaxes(0, 1) if a > b else values).reshape(
                        -1, products.width
                    )
                    yield products[pair : pair + 1], (min(a, b), max(a, b)), values

    def pairs(self, screening: Screening) -> _LocalPairs:
        """Expand the products that can matter."""
        every = sorted(self._expanded(), key=lambda each: each[0].shape)
        sizes = screening.sizes([each[0] for each in every])
        kept = compress(every, sizes * sizes.max() >= screening.tolerance)
        products, ends, expansions = zip(*kept, strict=True)
        centers, blocks = np.unique(ends, axis=0, return_inverse=True)
        firsts = np.cumsum(self.counts) - self.counts
        functions = [
            firsts[[a, b]] + np.argwhere(np.tri(*shape) if a == b else np.ones(shape))
            for (a, b), shape in zip(centers, self.counts[centers], strict=True)
        ]
        return _LocalPairs(
            [Products.joined([*run]) for _, run in groupby(products, lambda each: each.shape)],
            blocks.ravel(),
            list(expansions),
            np.vstack(functions),
            [slice(*each) for each in pairwise(np.cumsum([0, *map(len, functions)]))],
        )


def _local_integrals(
    bras: _LocalPairs, kets: _LocalPairs, radial: RadialDerivatives, screening: Screening
) -> np.ndarray:
    """Return the integrals [bra product, ket product] of the local functions."""
    result = np.zeros((len(bras.functions), len(kets.functions)))
    widths = np.array([each.shape[1] for each in kets.expansions])

    def work(block: int) -> None:
        own, expanded = bras.only(bras.blocks == block), bras.expansion(bras.blocks == block)
        matter = screening.matter(own, kets.products)
        near = matter.any(axis=1) & ((kets.blocks <= block) | (kets is not bras))
        tensor = r_matrix(own, kets.only(near), radial, matter[near])
        rows = kets.blocks.repeat(widths * near)
        for other in np.unique(kets.blocks[near]):
            ket = kets.expansion(near & (kets.blocks == other))
            values = np.linalg.multi_dot([ket, tensor[rows == other], expanded.T])
            result[bras.places[block], kets.places[other]] = values.T
            if kets is bras:
                result[kets.places[other], bras.places[block]] = values

    in_parallel(work, range(len(bras.places))[::-1])
    return result


def _transform(
    values: np.ndarray,
    functions: np.ndarray,
    mixing: np.ndarray,
    pairs: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    out: np.ndarray,
    symmetric: bool = False,
) -> None:
    """Turn values[product of local `functions`, n] into out[n, product of orbitals in `pairs`].

    A few neighbouring n reach only the functions and orbitals nearby, and the rest is left out.
    """
    (p, q), (a, b), sizes = pairs, functions.T, np.abs(mixing)
    places = np.full((len(mixing), len(mixing)), len(functions))
    places[a, b] = places[b, a] = np.arange(len(functions))

    def work(part: slice) -> None:
        tile = np.zeros((len(functions) + 1, part.stop - part.start))
        tile[:-1] = values[:, part]
        envelope = np.sqrt(np.einsum("fn,fn->f", tile, tile))[places]
        used = np.flatnonzero(envelope.max(axis=1) > tolerance / 10)
        reached = (sizes.T @ envelope @ sizes).max(axis=1) > tolerance
        if symmetric:
            reached[p[part.stop - 1] + 1 :] = False
        if not (len(used) and reached.any()):
            return
        matrix = mixing[used][:, reached].T
        half = matrix @ tile[places[np.ix_(used, used)]].reshape(len(used), -1)
        whole = matrix @ half.reshape(len(matrix), len(used), -1)
        chosen = np.flatnonzero((reached[p] & reached[q])[: part.stop if symmetric else None])
        place = np.cumsum(reached) - 1
        found = whole[place[p[chosen]], place[q[chosen]]]
        out[part, chosen] = found.T
        if symmetric:
            earlier = np.searchsorted(chosen, part.start)
            out[chosen[:earlier], part] = found[:earlier]
            mirror_lower(out[part, part])

    in_parallel(work, pieces(len(out), 1, _TILE))


class CenterRoute:
    """Orbital integrals to a threshold, whose cost grows with the pairs of centres that overlap."""

    def __init__(
        self, shells: Sequence[Shell], left: Orbitals, right: Orbitals, threshold: float
    ) -> None:
        self.shells, self.left, self.right, self.threshold = shells, left, right, threshold
        sides = [left] if right is left else [left, right]
        self.sides = [_LocalFunctions(shells, side, threshold) for side in sides]

    def cost(self) -> tuple[float, float]:
        """Return the operations, and the bytes beside the result, as if nothing were screened."""
        left, right = self.sides[0], self.sides[-1]
        (h, p), (other_h, other_p) = left.block_sizes(), right.block_sizes()
        pairs = float(self.left.pair_counts.sum())
        local = h.sum() * other_h.sum() * R_COST + 2 * (h @ p) * (other_h.sum() + other_p.sum())
        transforms = sum(
            2 * columns * side.mixing.size * sum(side.mixing.shape)
            for columns, side in ((other_p.sum(), left), (pairs, right))
        )
        operations = (local / 2 + BLOCK_COST * len(h)) * len(self.sides) + transforms
        scratch = (
            2 * h.max() * other_h.sum()
            + 3 * _TILE * max(left.mixing.shape + right.mixing.shape) ** 2
        )
        elements = other_p.sum() * (p.sum() + pairs) + h @ p + other_h @ other_p
        return operations + R_COST * elements / 2, 8 * (elements + thread_count() * scratch)

    def integrals(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        screening = Screening(self.shells, interaction, reduced_mass, self.threshold)
        pairs = [side.pairs(screening) for side in self.sides]
        radial = radial_derivatives(interaction, reduced_mass)
        local = _local_integrals(pairs[0], pairs[-1], radial, screening)

        p, q = np.hstack(self.left.pairs)
        # In a large array most integrals stay zero.
        zeros = sparse_zeros if len(local) < triangle(len(self.sides[0].mixing)) / 2 else np.zeros
        half = zeros(local.shape[1] * len(p)).reshape(-1, len(p))
        _transform(
            local, pairs[0].functions, self.sides[0].mixing, (p, q), screening.tolerance, half
        )
        del local
        size, same = self.left.pair_counts @ self.right.pair_counts, self.right is self.left
        result = PairIntegrals(self.left, self.right, zeros(size))
        parts = np.split(half, np.cumsum(self.left.pair_counts)[:-1], axis=1)
        for block, part, wanted in zip(result.blocks, parts, self.right.pairs, strict=True):
            functions, mixing = pairs[-1].functions, self.sides[-1].mixing
            _transform(part, functions, mixing, wanted, screening.tolerance, block, same)
        return result
