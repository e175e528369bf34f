"""A faster product for two components of several atoms each, such as 5 + 5 fermions.

The configurations of one component are its strings, and the vector is a matrix C[string, string].
Pairs within a component then act as one matrix over its strings. Pairs between the components are
taken out in two steps, for a few rests of the first component at a time, so that the amplitudes
stay in the cache and the orbitals that Pauli's principle forbids are left out.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.configurations import Component, ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.many_body.pair_matrices import PairBlock, add_pair_couplings
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.threads import in_parallel, thread_count
from pyscf_trap.numerics.tolerances import ROUNDING

# Tables pay from so many configurations in a sector on.
_FEWEST_CONFIGURATIONS = 12_000
# The most strings between which a dense matrix is made.
_MOST_STRINGS = 6000
# Nor does that matrix pay if one component has more than so many times the strings of the other.
_MOST_UNEQUAL = 30
# A tile takes so many rests at once: on average at least the first number, and at most the second.
_NARROWEST, _WIDEST = 10, 32
# With more orbitals than this for each fermion, too few are forbidden to matter.
_DILUTE = 4


def _sector_count(space: ConfigurationSpace) -> int:
    return 2 ** int(np.bitwise_or.reduce(np.concatenate(space.orbital_labels))).bit_count()


def suits_strings(space: ConfigurationSpace) -> bool:
    """Tell whether this product is the faster one."""
    focks = [component.space for component in space.components]
    atoms = [fock.atoms for fock in focks]
    # Beyond half filling, the strings of fewer fermions are the most numerous.
    fullest = (replace(f, atoms=min(f.atoms, f.orbitals // 2)) if f.sign < 0 else f for f in focks)
    return (
        len(atoms) == 2
        and min(atoms) > 1
        and max(atoms) > 2
        and space.dimension >= _FEWEST_CONFIGURATIONS * _sector_count(space)
        and max(space.shape) <= _MOST_UNEQUAL * min(space.shape)
        and max(fock.dimension for fock in fullest) <= _MOST_STRINGS
    )


def string_bytes(space: ConfigurationSpace) -> float:
    """Return the memory of the tables and work arrays for one sector."""
    sectors = _sector_count(space)
    first, second = (component.space for component in space.components)
    tile = first.orbitals * second.orbitals * second.smaller.dimension / sectors
    tiles = first.smaller.dimension / _NARROWEST + sectors
    matrices = sum(count**2 for count in space.shape) + (first.orbitals * second.orbitals) ** 2
    vectors = (12 + first.atoms) * space.dimension
    return (
        tile * (24 * tiles + 16 * _WIDEST * thread_count())
        + (20 * matrices + 8 * vectors) / sectors
    )


def removal_tables(fock: FockSpace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (orbital, rest, factor), each [atom, string]: a(orbital) |string⟩ = factor |rest⟩.

    Of several bosons in one orbital, only the first has a factor.
    """
    target, factor = fock.creation
    orbitals, live = fock.configurations().astype(np.intp), np.nonzero(factor)
    atoms = np.sum(orbitals[:, target[live]] < live[0], axis=0)
    rests, factors = np.zeros_like(orbitals), np.zeros(orbitals.shape)
    rests[atoms, target[live]], factors[atoms, target[live]] = live[1], factor[live]
    return orbitals, rests, factors


class _LabelledStrings:
    """The strings of one component, grouped by their parity labels."""

    def __init__(self, fock: FockSpace, labels: np.ndarray, blocks: Sequence[PairBlock]) -> None:
        self.fock, self.orbital_labels, self._blocks = fock, labels, blocks
        self.labels, self.rest_labels = fock.labels(labels), fock.smaller.labels(labels)
        self.groups = [np.flatnonzero(self.labels == label) for label in range(8)]
        #: The place of each string within its group.
        self.places = np.empty(fock.dimension, dtype=np.intp)
        for group in self.groups:
            self.places[group] = np.arange(len(group))
        self._matrices: dict[int, np.ndarray] = {}

    def matrix(self, label: int) -> np.ndarray:
        """Return the energy of the pairs within the component, between the strings of a group."""
        if label not in self._matrices:
            fewer = self.fock.smaller
            (outer, outer_factor), (inner, inner_factor) = self.fock.creation, fewer.creation
            matrix = np.zeros((len(self.groups[label]),) * 2)
            pair_labels = fewer.smaller.labels(self.orbital_labels) ^ label
            for pair_label, block in enumerate(self._blocks):
                second = block.r[:, None], np.flatnonzero(pair_labels == pair_label)
                first = block.p[:, None], inner[second]
                weights = outer_factor[first] * inner_factor[second]
                weights *= block.weights(self.fock.sign)[:, None]
                pair, rest = live = np.nonzero(weights)
                places = self.places[outer[first][live]]
                add_pair_couplings(matrix, block.matrix, pair, rest, places, weights[live])
            self._matrices[label] = matrix
        return self._matrices[label]

    @cached_property
    def occupations(self) -> np.ndarray:
        """The number of atoms, [orbital, string]."""
        return np.sum(
            self.fock.configurations()[:, None] == np.arange(self.fock.orbitals)[:, None], axis=0
        )

    @cached_property
    def factor_kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct factors of creating an atom, with 0 first; and which each one is."""
        factor = self.fock.creation[1]
        values = np.unique(factor[factor != 0])
        return np.append(0.0, values), (factor != 0) * (1 + np.searchsorted(values, factor))

    @cached_property
    def batches(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Rests of one label, and the orbitals that are open in any of them."""
        rests, factor = self.fock.smaller, self.fock.creation[1]
        occupied, keys = rests.configurations(), self.rest_labels.astype(np.int64)
        # Rests of fermions that share their highest orbitals have no use for those.
        if self.fock.sign < 0 and self.fock.orbitals <= _DILUTE * self.fock.atoms:
            for highest in occupied[::-1]:
                finer = keys * self.fock.orbitals + highest
                if len(np.unique(finer)) * _NARROWEST > rests.dimension:
                    break
                keys = finer
        groups = [np.flatnonzero(keys == key) for key in np.unique(keys)]
        return [
            (batch, np.flatnonzero(factor[:, batch].any(axis=1)))
            for group in groups
            for batch in np.array_split(group, math.ceil(len(group) / _WIDEST))
        ]


@dataclass(frozen=True)
class _Tile:
    """The pairs between the components, for a batch of rests of the first one.

    Each array has a column for each of those rests. Once the first atom is out, the rows go by
    (orbital, string of the second component), and once both are, by (pair state, second rest).
    """

    #: The elements of C that the first removal picks; and its factors, each for so many rows.
    sources: np.ndarray
    first_factors: np.ndarray
    repeats: np.ndarray
    #: The rows that the second removal picks, among copies that are scaled by each of its factors.
    picked: np.ndarray
    second_factors: np.ndarray
    products: list[tuple[np.ndarray, int]]
    restoration: sparse.csr_array

    @property
    def size(self) -> int:
        """The number of its pair amplitudes."""
        return len(self.picked) * self.sources.shape[1]

    def add_product(self, vector: np.ndarray, result: np.ndarray, work: np.ndarray) -> None:
        """`work` has two rows of at least `size` numbers. Fresh memory would cost a third more."""
        amplitudes, scattered = (row[: self.size].reshape(len(self.picked), -1) for row in work)
        factors = self.first_factors.astype(vector.dtype).repeat(self.repeats, axis=0)
        singles = vector.take(self.sources, mode="clip") * factors
        scaled = np.multiply.outer(self.second_factors.astype(vector.dtype), singles)
        scaled.reshape(-1, singles.shape[1]).take(self.picked, 0, amplitudes, mode="clip")
        start = 0
        for matrix, rests in self.products:
            part = slice(start, start := start + len(matrix) * rests)
            source, target = (a[part].reshape(len(matrix), -1) for a in (amplitudes, scattered))
            np.matmul(matrix, source, out=target)
        np.add.at(result, self.sources.ravel(), (self.restoration @ scattered * factors).ravel())


class StringProduct:
    """H over two components, from the pair matrices as they are when it is first used."""

    def __init__(
        self, space: ConfigurationSpace, blocks: Mapping[tuple[Pair, int], Sequence[PairBlock]]
    ) -> None:
        def strings(component: Component) -> _LabelledStrings:
            fock, species = component.space, component.species
            own = blocks[(species, species), fock.sign]
            return _LabelledStrings(fock, space.orbital_labels[species], own)

        first, second = space.components
        self.space, self.between = space, blocks[(first.species, second.species), 0]
        are_alike = (first.species, first.space) == (second.species, second.space)
        self.first = strings(first)
        self.second = self.first if are_alike else strings(second)
        #: The eigenvalues of swapping the two components' strings, or 0 if that changes H.
        self.swap_signs = (1, -1) if are_alike and all(map(_is_symmetric, self.between)) else (0,)
        self._open_blocks: dict[tuple[int, bytes], PairBlock] = {}
        self._latest: tuple[tuple[int, bool], list[_Tile]] | None = None

    def shapes(self, label: int) -> np.ndarray:
        """Return the shapes of a sector's blocks of C, which go by the first string's label."""
        return np.array(
            [(len(self.first.groups[k]), len(self.second.groups[k ^ label])) for k in range(8)]
        )

    def row_starts(self, label: int) -> np.ndarray:
        """Return where each string's row of C starts when those blocks are laid end to end."""
        heights, widths = self.shapes(label).T
        starts, groups = np.cumsum(heights * widths) - heights * widths, self.first.labels
        return starts[groups] + self.first.places * widths[groups]

    def tiles(self, label: int, is_halved: bool) -> list[_Tile]:
        """Return a sector's tiles. Halved ones leave out what swapping the rests would give."""
        if self._latest is None or self._latest[0] != (label, is_halved):
            self._latest, tiles = None, []
            shares = np.full(len(self.second.rest_labels), float(not is_halved))
            for rests, orbitals in self.first.batches:
                if is_halved:
                    shares[rests] = 0.5
                tiles.append(self._tile(label, rests, orbitals, shares))
                if is_halved:
                    shares[rests] = 1
            self._latest = (label, is_halved), [tile for tile in tiles if tile is not None]
        return self._latest[1]

    def _open_block(self, pair_label: int, orbitals: np.ndarray) -> PairBlock:
        """Return the part of a block in which the first atom is in one of the `orbitals`."""
        key, block = (pair_label, orbitals.tobytes()), self.between[pair_label]
        if key not in self._open_blocks:
            kept = np.flatnonzero(np.isin(block.p, orbitals))
            if len(kept) < len(block.p):
                block = PairBlock(block.p[kept], block.r[kept], block.matrix[np.ix_(kept, kept)])
            self._open_blocks[key] = block
        return self._open_blocks[key]

    def _tile(
        self, label: int, rests: np.ndarray, orbitals: np.ndarray, shares: np.ndarray
    ) -> _Tile | None:
        """Each rest of the second component counts with its share. None stands for no pairs."""
        first, second = self.first, self.second
        (target, factor), (values, kinds) = second.fock.creation, second.factor_kinds
        pair_labels = second.rest_labels ^ first.rest_labels[rests[0]] ^ label
        entries, products = [], []
        for pair_label in range(8):
            others = np.flatnonzero((pair_labels == pair_label) & (shares > 0))
            if len(others) and len((block := self._open_block(pair_label, orbitals)).p):
                products.append((block.matrix, len(others)))
                rows = target[:, others][block.r] + block.p[:, None] * second.fock.dimension
                weights = (factor[:, others] * shares[others])[block.r]
                entries.append((rows, kinds[:, others][block.r], weights))
        if not products:
            return None
        rows, copies, weights = (
            np.concatenate(part, axis=None) for part in zip(*entries, strict=True)
        )
        live = weights != 0
        is_used = np.bincount(rows[live], minlength=rows.max() + 1) > 0
        if not is_used.any():
            return None
        p, strings = np.divmod(np.flatnonzero(is_used), second.fock.dimension)
        # Where Pauli's principle forbids the pair, a row of the copy that is zero stands in.
        rows = (np.cumsum(is_used, dtype=np.int32) - 1)[rows] * live
        columns = weights[live], rows[live], np.append(0, np.cumsum(live)).astype(np.int32)
        restoration = sparse.csc_array(columns, shape=(len(p), len(rows))).tocsr()

        target, factor = (table[:, rests] for table in first.fock.creation)
        starts = self.row_starts(label)[target] * (factor != 0)
        sources, repeats = (
            starts[p] + second.places[strings, None],
            np.bincount(p, minlength=len(factor)),
        )
        return _Tile(
            sources, factor, repeats, rows + len(p) * copies, values, products, restoration
        )


def _is_symmetric(block: PairBlock) -> bool:
    """Tell whether a block is the same for the two atoms."""
    swapped = np.lexsort((block.p, block.r))
    change = np.abs(block.matrix[np.ix_(swapped, swapped)] - block.matrix).max(initial=0)
    return bool(change <= ROUNDING * np.abs(block.matrix).max(initial=0))


class StringSector:
    """H within one parity label. With a `swap_sign` of ±1, only among the vectors with Cᵀ = ±C.

    `embedding` turns its vectors into ones over all the `members`.
    """

    def __init__(self, product: StringProduct, label: int, swap_sign: int = 0) -> None:
        self._product, self._label, self.swap_sign = product, label, swap_sign
        self.members = np.flatnonzero(product.space.labels == label)
        self._shapes, starts = product.shapes(label), product.row_starts(label)
        left, right = np.divmod(self.members, product.second.fock.dimension)
        size, places = len(self.members), starts[left] + product.second.places[right]
        if swap_sign:
            kept = left >= right + (swap_sign < 0)
            left, right = left[kept], right[kept]
            both = np.column_stack(
                [places[kept], starts[right] + product.second.places[left]]
            ).ravel()
            weights = np.outer(np.where(left == right, 0.5, 0.5**0.5), [1, swap_sign]).ravel()
            columns = weights, both, np.arange(0, len(both) + 1, 2)
        else:
            columns = np.ones(size), places, np.arange(size + 1)
        self._left, self._right = left, right
        self._to_blocks = sparse.csc_array(columns, shape=(size, len(left)))
        self.embedding = self._to_blocks.tocsr()[places]

    @cached_property
    def _terms(self) -> tuple[list[_Tile], list[tuple[int, np.ndarray, np.ndarray]]]:
        """The tiles; and for each block of C, its label and the matrices on its two sides."""
        product, label = self._product, self._label
        sides = [
            (k, product.first.matrix(k), product.second.matrix(k ^ label))
            for k, shape in enumerate(self._shapes)
            if all(shape)
        ]
        return product.tiles(label, bool(self.swap_sign)), sides

    @cached_property
    def _single_terms(self) -> tuple[list[_Tile], list[tuple[int, np.ndarray, np.ndarray]]]:
        """The terms in single precision. They lack the diagonal, which is large and cheap."""
        tiles, sides = self._terms
        matrices = [matrix for tile in tiles for matrix, _ in tile.products]
        matrices += [matrix for _, *both in sides for matrix in both]
        distinct = {id(matrix): matrix for matrix in matrices}
        single = {key: matrix.astype(np.float32) for key, matrix in distinct.items()}
        for matrix in single.values():
            np.fill_diagonal(matrix, 0)
        tiles = [
            replace(
                tile,
                products=[(single[id(matrix)], rests) for matrix, rests in tile.products],
                restoration=tile.restoration.astype(np.float32, copy=False),
            )
            for tile in tiles
        ]
        return tiles, [(k, single[id(left)], single[id(right)]) for k, left, right in sides]

    def _blocks(self, flat: np.ndarray) -> list[np.ndarray]:
        parts = np.split(flat, np.cumsum(self._shapes.prod(axis=1))[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def _between(self, tiles: Sequence[_Tile], flat: np.ndarray) -> np.ndarray:
        result = np.zeros_like(flat)
        work = np.empty((2, max((tile.size for tile in tiles), default=0)), flat.dtype)
        for tile in tiles:
            tile.add_product(flat, result, work)
        return result

    def apply(self, vectors: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Return H times each row of `vectors`; `roughly` in single precision, in half the time."""
        if np.iscomplexobj(vectors):
            return self.apply(vectors.real, roughly) + 1j * self.apply(vectors.imag, roughly)
        (tiles, sides), threads = self._single_terms if roughly else self._terms, thread_count()
        shared, result = [tiles[k::threads] for k in range(threads)], np.empty(vectors.shape)
        for vector, image in zip(vectors, result, strict=True):
            flat = (self._to_blocks @ vector).astype(np.float32 if roughly else float, copy=False)
            total = reduce(np.add, in_parallel(partial(self._between, flat=flat), shared))
            blocks, sums = self._blocks(flat), self._blocks(total)
            for k, left, right in sides:
                sums[k] += left @ blocks[k]
                if not self.swap_sign:
                    sums[k] += blocks[k] @ right
            image[:] = self._to_blocks.T @ total
        # The swap gives the other half of the terms.
        result *= 1 + abs(self.swap_sign)
        if roughly:
            result += self._diagonal * vectors
        return result

    def diagonal(self) -> np.ndarray:
        """Return the energy of each configuration, without its coupling to the swapped one."""
        return self._diagonal

    @cached_property
    def _diagonal(self) -> np.ndarray:
        first, second = self._product.first, self._product.second
        pairs = np.zeros((first.fock.orbitals, second.fock.orbitals))
        for block in self._product.between:
            pairs[block.p, block.r] = block.matrix.diagonal()
        energies = first.occupations.T @ pairs @ second.occupations
        for k, left, right in self._terms[1]:
            places = np.ix_(first.groups[k], second.groups[k ^ self._label])
            energies[places] += left.diagonal()[:, None] + right.diagonal()
        return energies[self._left, self._right]

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's vectors."""
        first, second = self._product.first, self._product.second
        embedding = self.embedding[:, chosen]
        used = np.flatnonzero(np.diff(embedding.indptr))
        left, right = np.divmod(self.members[used], second.fock.dimension)
        result = np.zeros((len(used),) * 2)
        for k, on_left, on_right in self._terms[1]:
            own = np.flatnonzero(first.labels[left] == k)
            rows, columns = first.places[left[own]], second.places[right[own]]
            within = on_left[np.ix_(rows, rows)] * (columns[:, None] == columns)
            within += on_right[np.ix_(columns, columns)] * (rows[:, None] == rows)
            result[np.ix_(own, own)] = within
        # Each way to take an atom from both strings, as arrays [atom, atom, configuration].
        p, rest, factor = (table[:, None, left] for table in removal_tables(first.fock))
        r, other_rest, other_factor = (
            table[None, :, right] for table in removal_tables(second.fock)
        )
        weights, rests = factor * other_factor, rest * len(second.rest_labels) + other_rest
        for block in self._product.between:
            pair, is_held = block.places((first.fock.orbitals, second.fock.orbitals), 0)
            live = np.nonzero(weights * is_held[p, r])
            distinct = np.unique(rests[live], return_inverse=True)[1]
            add_pair_couplings(
                result, block.matrix, pair[p, r][live], distinct, live[2], weights[live]
            )
        return embedding[used].T @ result @ embedding[used]
