"""The Hamiltonian as a sum of terms, and its product with a vector.

H·c = Aᵀ V A c: remove a pair of atoms in every way, apply the pair matrix, and put the pair back.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_product import CutProduct
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.pair_matrices import NO_BLOCK, PairBlock, PairTerm, add_pair_couplings
from pyscf_trap.many_body.sector_roots import whole_operator
from pyscf_trap.many_body.string_product import StringProduct, StringSector, suits_strings
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import pieces

#: The most pair amplitudes that are made at once.
PAIR_AMPLITUDES = 10_000_000


def pair_kind(space: ConfigurationSpace, component_pair: tuple[int, int]) -> tuple[Pair, int]:
    """Return the species of two components and their exchange sign. Equal kinds share their V."""
    first, second = (space.components[index] for index in component_pair)
    return (first.species, second.species), first.space.sign if first is second else 0


def needed_blocks(space: ConfigurationSpace, labels: Collection[int]) -> set[tuple[Pair, int, int]]:
    """Return the pair, sign and label of each pair block that acts on states with the `labels`."""
    return {
        (*pair_kind(space, component_pair), label ^ rest)
        for component_pair in space.component_pairs
        for rest in np.flatnonzero(np.bincount(space.labels_without(component_pair))).tolist()
        for label in labels
    }


@dataclass(frozen=True)
class Hamiltonian:
    """A one-body matrix for each species, and a pair term for each pair that the atoms form."""

    space: ConfigurationSpace
    one_body: Sequence[np.ndarray]
    pairs: Mapping[Pair, PairTerm]

    def prepare(self, labels: Collection[int] = range(8)) -> "Product | CutProduct":
        """Merge the terms into pair matrices, which then no longer need them.

        Only the sectors with the given `labels` can be used.
        """
        if isinstance(self.space, CutSpace):
            return CutProduct(self.space, self.one_body, self.pairs, labels)
        blocks: dict[tuple[Pair, int], list[PairBlock]] = {}
        for pair, sign, label in sorted(needed_blocks(self.space, labels)):
            block = self.pairs[pair].block(sign, label)
            # Each atom's own energy is shared among the N − 1 pairs that it belongs to.
            left, right = (self.one_body[k] / (self.space.atom_count - 1) for k in pair)
            block.add_one_body(left, right, sign)
            blocks.setdefault((pair, sign), [NO_BLOCK] * 8)[label] = block
        if self.space.atom_count == 1:
            return Product(self.space, {}, self.one_body[self.space.components[0].species])
        if suits_strings(self.space):
            return Product(
                self.space, blocks, None, StringProduct(self.space, blocks), self.one_body
            )
        return Product(self.space, blocks)


@dataclass(frozen=True)
class Product:
    """A Hamiltonian that is ready to be applied. A `lone` atom has its matrix instead of blocks.

    The sectors follow a change of the blocks in place, unless they come from `strings`.
    """

    space: ConfigurationSpace
    blocks: Mapping[tuple[Pair, int], Sequence[PairBlock]]
    lone: np.ndarray | None = None
    strings: StringProduct | None = None
    #: With `strings`: the one-body matrices that are shared out among the blocks.
    one_body: Sequence[np.ndarray] = ()

    @cached_property
    def rest_labels(self) -> list[np.ndarray]:
        return [
            self.space.labels_without(component_pair)
            for component_pair in self.space.component_pairs
        ]

    def sector(self, label: int) -> "Sector | StringSector":
        """Return H within the configurations of one parity label."""
        if self.strings is not None:
            return StringSector(self.strings, label)
        members = np.flatnonzero(self.space.labels == label)
        if self.lone is not None:
            identity = sparse.eye_array(len(members), format="csr")
            return Sector(members, identity, [(self.lone[np.ix_(members, members)], 1)])
        position = np.zeros(self.space.dimension, dtype=np.int32)
        position[members] = np.arange(len(members))
        columns, weights, products = [], [], []
        for component_pair, rest_labels in zip(
            self.space.component_pairs, self.rest_labels, strict=True
        ):
            pair, sign = pair_kind(self.space, component_pair)
            for pair_label, block in enumerate(self.blocks[pair, sign]):
                rests = np.flatnonzero(rest_labels == label ^ pair_label)
                if not (len(rests) and len(block.p)):
                    continue
                products.append((block.matrix, len(rests)))
                halves = block.weights(sign)[:, None]
                for part in pieces(len(block.p), len(rests)):
                    target, factor = self.space.create(
                        component_pair, (block.p[part], block.r[part]), rests
                    )
                    columns.append(position[target].ravel())
                    weights.append((factor * halves[part]).ravel())
        values, indices = np.concatenate(weights), np.concatenate(columns)
        pointers = np.arange(len(values) + 1, dtype=np.int32 if len(values) < 2**31 else np.int64)
        removal = sparse.csr_array((values, indices, pointers), shape=(len(values), len(members)))
        return Sector(members, removal, products)

    def linear_operator(self) -> LinearOperator:
        """Return H over all configurations."""
        sectors = [self.sector(int(label)) for label in np.unique(self.space.labels)]
        return whole_operator(sectors, self.space.dimension)


class Sector:
    """H within one symmetry sector.

    The rows of `removal` go product by product, and within each by (pair state, rest).
    """

    def __init__(
        self, members: np.ndarray, removal: sparse.csr_array, products: list[tuple[np.ndarray, int]]
    ) -> None:
        self.members, self.removal, self.products = members, removal, products
        self.restoration = removal.T
        self.starts = np.cumsum([0, *(len(matrix) * rests for matrix, rests in products)])

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return H times each row of `vectors`, which may be complex."""
        if np.iscomplexobj(vectors):
            real, imaginary = np.split(self.apply(np.vstack([vectors.real, vectors.imag])), 2)
            return real + 1j * imaginary
        result = np.empty(vectors.shape)
        for part in pieces(len(vectors), self.starts[-1], PAIR_AMPLITUDES):
            amplitudes = self.removal @ vectors[part].T
            scattered = np.empty_like(amplitudes)
            for (matrix, _), start, stop in zip(
                self.products, self.starts, self.starts[1:], strict=False
            ):
                source, target = (
                    a[start:stop].reshape(len(matrix), -1) for a in (amplitudes, scattered)
                )
                np.matmul(matrix, source, out=target)
            result[part] = (self.restoration @ scattered).T
        return result

    def diagonal(self) -> np.ndarray:
        pair_energies = [matrix.diagonal().repeat(rests) for matrix, rests in self.products]
        return self.restoration @ (self.removal.data * np.concatenate(pair_energies))

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's configurations."""
        place = np.full(len(self.members), -1, dtype=np.int32)
        place[chosen] = np.arange(len(chosen))
        result = np.zeros((len(chosen), len(chosen)))
        for (matrix, rests), start, stop in zip(
            self.products, self.starts, self.starts[1:], strict=False
        ):
            places, weights = place[self.removal.indices[start:stop]], self.removal.data[start:stop]
            entries = np.flatnonzero((places >= 0) & (weights != 0))
            pair, rest = np.divmod(entries, rests)
            add_pair_couplings(result, matrix, pair, rest, places[entries], weights[entries])
        return result
