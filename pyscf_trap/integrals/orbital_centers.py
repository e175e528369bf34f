"""Two-body integrals over orbitals that are made of a few functions on each of a few centres.

A singular value decomposition finds each centre's share of the orbitals. Products of these local
functions hold few Hermite Gaussians, and distant ones do not interact, so their integrals are
cheap. They are transformed to the orbitals at the end.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from pyscf_trap.integrals.hermite import R_COST, Products, RadialDerivatives, expansion, r_matrix
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals, mirror_lower
from pyscf_trap.integrals.pairs import triangle
from pyscf_trap.integrals.radial import radial_derivatives
from pyscf_trap.integrals.screening import Screening
from pyscf_trap.integrals.shells import Shell, count_up_to, family_pairs, group_families
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces, sparse_zeros
from pyscf_trap.numerics.quadrature import E_FOLDS
from pyscf_trap.numerics.threads import in_parallel, thread_count

# Matrices that are transformed at once: enough for BLAS, and few enough to be neighbours.
_TILE = 48
#: Setting up a pair of centres takes about as long as so many operations.
BLOCK_COST = 3e8


@dataclass(frozen=True)
class _LocalPairs:
    """The products of local functions that matter, in a block for each pair of centres."""

    products: list[Products]
    blocks: list[np.ndarray]  # For each of `products`, the block of each of its pairs.
    expansions: list[np.ndarray]  # For each block, E[Hermite Gaussian, product of functions].
    functions: np.ndarray  # (product of functions, 2)

    @cached_property
    def places(self) -> list[slice]:
        ends = np.cumsum([0, *(each.shape[1] for each in self.expansions)])
        return [slice(*each) for each in pairwise(ends)]


class _LocalFunctions:
    """The orbitals as Σ local function · mixing[local function, orbital].

    A centre's rows of `mixing` are orthonormal, so it does not magnify errors.
    """

    def __init__(self, shells: Sequence[Shell], orbitals: Orbitals, threshold: float) -> None:
        self.shells, self.orbitals = shells, orbitals
        self.centers, of_shell = np.unique([s.center for s in shells], axis=0, return_inverse=True)
        self.center_of = of_shell.ravel().repeat([shell.size for shell in shells])
        self.coefficients = np.zeros_like(orbitals.coefficients)
        mixing = []
        for center in range(len(self.centers)):
            rows = self.center_of == center
            vectors, sizes, weights = np.linalg.svd(orbitals.coefficients[rows], False)
            rank = np.count_nonzero(sizes > threshold / 30)
            self.coefficients[rows, :rank] = vectors[:, :rank] * sizes[:rank]
            mixing.append(weights[:rank])
        self.mixing, self.counts = np.vstack(mixing), np.array([len(rows) for rows in mixing])

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of centres that overlap, its Hermite Gaussians and local products."""
        stacks = group_families(self.shells)
        owners = np.concatenate([self.center_of[each.indices[:, 0]] for each in stacks])
        degrees = np.concatenate([[each.degree] * len(each) for each in stacks])
        lengths = np.concatenate([[each.exponents.shape[1]] * len(each) for each in stacks])
        spreads = np.concatenate([1 / each.exponents.min(axis=1) for each in stacks])
        decay = cdist(*[self.centers[owners]] * 2, "sqeuclidean") / np.add.outer(spreads, spreads)
        widths = np.outer(lengths, lengths) * count_up_to(np.add.outer(degrees, degrees))
        members = np.eye(len(self.centers))[owners]
        hermites = np.tril(members.T @ (widths * (decay < E_FOLDS)) @ members)
        products = np.outer(self.counts, self.counts) - np.diag(triangle(self.counts - 1))
        return hermites[hermites > 0], products[hermites > 0]

    def pairs(self, screening: Screening) -> _LocalPairs:
        """Expand the products that can matter."""
        local = self.coefficients[:, : self.counts.max()]
        batches = []
        for left, right in family_pairs(self.shells):
            ends = self.center_of[[left.indices[:, 0], right.indices[:, 0]]].T
            first = left.transformed(local)
            second = first if right is left else right.transformed(local)
            batches.append((first, second, Products.of(first, second), ends))
        batches.sort(key=lambda batch: batch[2].shape)
        largest = max(screening.sizes(batch[2]).max() for batch in batches)

        by_shape, by_centers = defaultdict(list), defaultdict(list)
        for first, second, products, ends in batches:
            kept = np.flatnonzero(screening.sizes(products) * largest >= screening.tolerance)
            by_shape[products.shape].append((products[kept], np.sort(ends[kept])))
            size = max(len(first.powers), len(second.powers), local.shape[1]) ** 2 * products.width
            for run in (kept[part] for part in pieces(len(kept), size, 4 * CACHED)):
                for (a, b), values in zip(
                    ends[run], expansion(first[run], second[run]), strict=True
                ):
                    values = values[: self.counts[a], : self.counts[b]]
                    if a == b:
                        values = values if first is second else values + values.swapaxes(0, 1)
                        values = values[np.tril_indices(len(values))]
                    values = values.swapaxes(0, 1) if a > b else values
                    by_centers[min(a, b), max(a, b)].append(values.reshape(-1, products.width))

        block_of, functions = np.zeros((len(self.centers),) * 2, int), []
        firsts = np.cumsum(self.counts) - self.counts
        for block, (a, b) in enumerate(sorted(by_centers)):
            block_of[a, b], shape = block, self.counts[[a, b]]
            functions.append(
                np.argwhere(np.tri(*shape) if a == b else np.ones(shape)) + firsts[[a, b]]
            )
        return _LocalPairs(
            [Products.joined([each for each, _ in parts]) for parts in by_shape.values()],
            [block_of[tuple(np.vstack([e for _, e in parts]).T)] for parts in by_shape.values()],
            [np.hstack(by_centers[ends]).T for ends in sorted(by_centers)],
            np.vstack(functions),
        )


def _local_integrals(
    bras: _LocalPairs, kets: _LocalPairs, radial: RadialDerivatives, screening: Screening
) -> np.ndarray:
    """Return the integrals [bra product, ket product] of the local functions."""
    result = np.zeros((len(bras.functions), len(kets.functions)))
    blocks = np.concatenate(kets.blocks)
    widths = np.repeat([each.width for each in kets.products], list(map(len, kets.products)))

    def work(block: int) -> None:
        own = [each[of == block] for each, of in zip(bras.products, bras.blocks, strict=True)]
        matter = screening.matter(own, kets.products)
        near = np.bincount(blocks, matter.any(axis=1), len(kets.expansions)) > 0
        if kets is bras:
            near[block + 1 :] = False
        others = [each[near[of]] for each, of in zip(kets.products, kets.blocks, strict=True)]
        tensor = r_matrix(own, others, radial, matter[near[blocks]])
        rows = blocks.repeat(widths * near[blocks])
        for other in np.flatnonzero(near):
            factors = bras.expansions[block].T, tensor[rows == other].T, kets.expansions[other]
            values = result[bras.places[block], kets.places[other]] = np.linalg.multi_dot(factors)
            if kets is bras:
                result[kets.places[other], bras.places[block]] = values.T

    in_parallel(work, range(len(bras.expansions))[::-1])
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
        (h, p), (other_h, other_p) = left.estimate, right.estimate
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
