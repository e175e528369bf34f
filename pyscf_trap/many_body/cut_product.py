"""The Hamiltonian's product with a vector under a cut.

It is Aᵀ V A c, as in the whole space, but each rest leaves a pair only a limited room.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from operator import mul
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pyscf_trap.many_body.cut_removal import Batch, Block, Removal
from pyscf_trap.many_body.cut_space import Cut, CutSpace
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairBlock, PairTerm
from pyscf_trap.many_body.sector_roots import whole_operator
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.threads import in_parallel, thread_count
from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

# The most elements of vectors that are multiplied at once.
_AT_ONCE = 4_000_000
# A block with this share of the states that fit its room takes all, and needs no matrix of its own.
_NEARLY_ALL = 0.8
# The orbitals that many bosons occupy in a typical configuration.
_BOSONS_ORBITALS = 6


@runtime_checkable
class RoomTerm(Protocol):
    """A pair term that depends on the room: the cut's limit less the cost of the other atoms."""

    def in_room(
        self, sign: int, label: int, p: np.ndarray, r: np.ndarray, room: float
    ) -> np.ndarray | None:
        """Return a `PairBlock`'s matrix over all pairs (p, r) that fit, or None if it is zero."""


#: Gives a term's matrix from a label, the `orbitals`[atom, state] that fit a room, and that room.
_Matrices = Callable[[int, np.ndarray, float], np.ndarray | None]


def _pair_matrix(
    term: PairTerm, sign: int, label: int, orbitals: np.ndarray, room: float
) -> np.ndarray | None:
    p, r = orbitals
    if isinstance(term, RoomTerm):
        matrix = term.in_room(sign, label, p, r, room)
    elif isinstance(term, LocalPairTerm):
        matrix = PairBlock.between(term.integrals, sign, p, r).matrix
    else:
        block = term.block(sign, label)
        places = block.places((block.p.max() + 1, block.r.max() + 1), 0)[0][p, r]
        matrix = block.matrix[np.ix_(places, places)]
    if matrix is None or sign <= 0:
        return matrix
    halves = PairBlock(p, r, matrix).weights(sign)
    return halves[:, None] * matrix * halves


def _hopping(core: np.ndarray, label: int, orbitals: np.ndarray, room: float) -> np.ndarray:
    """Return a one-body matrix without its diagonal, and without what is only rounding."""
    matrix = core[np.ix_(orbitals[0], orbitals[0])]
    np.fill_diagonal(matrix, 0)
    return matrix * (np.abs(matrix).max() > ROUNDING * np.abs(core).max())


class _Term:
    """An operator on the atoms of a `removal`. Terms of one kind share the matrices `known`."""

    def __init__(self, removal: Removal, make: _Matrices, known: dict) -> None:
        self.removal, self._make, self._known = removal, make, known
        self._states = [np.flatnonzero(removal.labels == label) for label in range(8)]
        #: Each state's place among those of its label.
        self.places = np.zeros(len(removal.labels), dtype=np.intp)
        for states in self._states:
            self.places[states] = np.arange(len(states))

    def _key(self, label: int, room: float) -> tuple[int, int]:
        removal = self.removal
        room = room if removal.exact_rooms else removal.room
        return label, round(room / removal.space.cut.tolerance)

    def matrix(self, label: int, room: float) -> np.ndarray | None:
        """Return a matrix over the first states of a label, with all that fit the `room`."""
        removal, key = self.removal, self._key(label, room)
        if key not in self._known:
            room, cut = room if removal.exact_rooms else removal.room, removal.space.cut
            states = self._states[label][removal.costs[self._states[label]] <= room]
            matrix = None
            if len(states):
                matrix = self._make(
                    label, removal.orbitals[:, states], room - cut.bound + cut.limit
                )
            self._known[key] = matrix if matrix is not None and matrix.any() else None
        return self._known[key]

    def vanishes(self, labels: Collection[int]) -> bool:
        """Tell whether the term is zero for the given labels of its atoms."""
        return all(self.matrix(label, self.removal.room) is None for label in labels)

    def products(self, sector: int) -> Iterator[tuple[Block, np.ndarray]]:
        """Yield the blocks of a sector, each with its matrix."""
        for block in self.removal.blocks([sector]):
            label, places = int(self.removal.labels[block.states[0]]), self.places[block.states]
            if (matrix := self.matrix(label, block.room)) is None:
                continue
            if len(places) >= _NEARLY_ALL * (count := places[-1] + 1):
                yield (
                    Block(block.groups, self._states[label][:count], block.room),
                    matrix[:count, :count],
                )
                continue
            if (key := (*self._key(label, block.room), places.tobytes())) not in self._known:
                self._known[key] = matrix[np.ix_(places, places)]
            yield block, self._known[key]


class CutProduct:
    """A Hamiltonian under a cut that is ready to be applied, in the sectors with given `labels`.

    Species that are not among the `pairs` do not interact.
    """

    def __init__(
        self,
        space: CutSpace,
        one_body: Sequence[np.ndarray],
        pairs: Mapping[Pair, PairTerm],
        labels: Collection[int],
    ) -> None:
        self.space, labels = space, set(labels) & set(np.flatnonzero(np.bincount(space.labels)))
        self._levels = [
            one_body[component.species].diagonal()[strings.occupied].sum(axis=0)
            for component, strings in zip(space.components, space.strings, strict=True)
        ]
        terms, known = [], cache(lambda *kind: {})
        for index, component in enumerate(space.components):
            hopping = partial(_hopping, one_body[component.species])
            terms.append(_Term(Removal(space, [index]), hopping, {}))
        for first, second in space.component_pairs:
            pair = space.components[first].species, space.components[second].species
            if pair not in pairs:
                continue
            removal = Removal(space, [first, second], isinstance(pairs[pair], RoomTerm))
            make = partial(_pair_matrix, pairs[pair], removal.sign)
            terms.append(_Term(removal, make, known(pair, removal.sign, removal.room)))
        # Two atoms alone have the sector's label, and nothing else needs to be made for them.
        needed = labels if space.atom_count <= 2 else range(8)
        self._terms = [
            term
            for term in terms
            if not term.vanishes(needed if len(term.removal.removed) == 2 else range(8))
        ]
        self._products = {
            label: [list(term.products(label)) for term in self._terms] for label in labels
        }

    def sector(self, label: int) -> "CutSector":
        """Return H within the configurations of one parity label."""
        members, batches = np.flatnonzero(self.space.labels == label), []
        for term, products in zip(self._terms, self._products[label], strict=True):
            for batch in term.removal.batches([block for block, _ in products]):
                batches.append((batch, [products[number][1] for number in batch.numbers]))
        batches.sort(key=lambda each: -each[0].size)
        levels = self.space.summed(self._levels)[members]
        return CutSector(self.space, members, levels, self._terms, batches)

    def linear_operator(self) -> LinearOperator:
        """Return H over all configurations."""
        sectors = [self.sector(label) for label in self._products]
        return whole_operator(sectors, self.space.dimension)


@dataclass(frozen=True)
class CutSector:
    """H within one symmetry sector. `levels` is the diagonal of its one-body part."""

    space: CutSpace
    members: np.ndarray
    levels: np.ndarray
    terms: Sequence[_Term]
    batches: Sequence[tuple[Batch, list[np.ndarray]]]

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return H times each row of `vectors`, which may be complex."""
        if np.iscomplexobj(vectors):
            real, imaginary = np.split(self.apply(np.vstack([vectors.real, vectors.imag])), 2)
            return real + 1j * imaginary
        result, threads = vectors * self.levels, thread_count()
        shares = [self.batches[thread::threads] for thread in range(threads)]
        for part in pieces(len(vectors), self.space.dimension, _AT_ONCE):
            whole = np.zeros((part.stop - part.start, self.space.dimension))
            whole[:, self.members] = vectors[part]
            result[part] += sum(in_parallel(partial(self._scattered, whole), shares))
        return result

    def _scattered(
        self, vectors: np.ndarray, batches: Sequence[tuple[Batch, list[np.ndarray]]]
    ) -> np.ndarray:
        result = np.zeros(vectors.shape)
        for batch, matrices in batches:
            for target, factor in batch.places(len(vectors), sum(each.size for each in matrices)):
                amplitudes = batch.amplitudes(vectors, target, factor)
                scattered = np.empty_like(amplitudes)
                for rows, matrix in zip(batch.rows, matrices, strict=True):
                    count = len(matrix)
                    np.matmul(
                        matrix,
                        amplitudes[rows].reshape(count, -1),
                        out=scattered[rows].reshape(count, -1),
                    )
                columns = batch.transposed @ scattered
                for row, own in zip(result, np.hsplit(columns, len(vectors)), strict=True):
                    np.add.at(row, target.ravel(), (own * factor).ravel())
        return result[:, self.members]

    def diagonal(self) -> np.ndarray:
        result = np.zeros(self.space.dimension)
        for batch, matrices in self.batches:
            energies = [
                matrix.diagonal().repeat((rows.stop - rows.start) // len(matrix))
                for rows, matrix in zip(batch.rows, matrices, strict=True)
            ]
            columns = batch.transposed.power(2) @ np.concatenate(energies)
            for target, factor in batch.places(1):
                np.add.at(result, target.ravel(), (columns[:, None] * factor**2).ravel())
        return self.levels + result[self.members]

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's configurations."""
        result = np.diag(self.levels[chosen])
        for term in self.terms:
            places, states, rests, rooms, weights = _removals(term.removal, self.members[chosen])
            steps = np.round(rooms / self.space.cut.tolerance) * term.removal.exact_rooms
            kinds = 8 * steps + term.removal.labels[states]
            for own in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
                matrix = term.matrix(int(term.removal.labels[states[own[0]]]), rooms[own[0]])
                if matrix is None:
                    continue
                # Two configurations couple through every rest that they share.
                shared = np.unique(rests[own], return_inverse=True)[1]
                incidence = sparse.csr_array((weights[own], shared, np.arange(len(own) + 1)))
                coupled = (incidence @ incidence.T).tocoo()
                rows, columns = own[coupled.row], own[coupled.col]
                values = matrix[term.places[states[rows]], term.places[states[columns]]]
                np.add.at(result, (places[rows], places[columns]), coupled.data * values)
        return result


def weighted_sum(sectors: Sequence[CutSector], weights: np.ndarray) -> list[CutSector]:
    """Return sectors whose `apply` adds up to Σ weight · sector. Like ones are merged."""
    alike = defaultdict(list)
    for sector, weight in zip(sectors, weights.tolist(), strict=True):
        if abs(weight) > EQUAL:
            alike[tuple(batch.key for batch, _ in sector.batches)].append((weight, sector))
    result = []
    for parts in alike.values():
        factors, own = zip(*parts, strict=True)
        batches = [
            (
                same[0][0],
                [sum(map(mul, factors, each)) for each in zip(*(m for _, m in same), strict=True)],
            )
            for same in zip(*(sector.batches for sector in own), strict=True)
        ]
        levels = np.dot(factors, [sector.levels for sector in own])
        result.append(replace(own[0], levels=levels, terms=(), batches=batches))
    return result


def _removals(removal: Removal, configurations: np.ndarray) -> list[np.ndarray]:
    """Return (place in `configurations`, state, rest, room, factor) of each way to take atoms."""
    space, removed = removal.space, removal.removed
    numbers = np.full([space.strings[index].orbitals for index in removed], -1)
    numbers[tuple(removal.orbitals)] = np.arange(len(removal.costs))
    lists = [space.without(removed[:step]).strings[index] for step, index in enumerate(removed)]
    rest_space, whole, found = space.without(removed), space.numbering.strings(configurations), []
    for atoms in product(*(range(each.atoms) for each in lists)):
        strings, orbitals, factor = list(whole), [], np.ones(())
        for index, own, atom in zip(removed, lists, atoms, strict=True):
            orbitals.append(own.occupied[atom, strings[index]])
            factor = factor * own.factors(atom, strings[index])
            strings[index] = own.rests[atom, strings[index]]
        states, rests = numbers[tuple(orbitals)], rest_space.numbering.number(strings)[0]
        costs = [own.costs[each] for own, each in zip(rest_space.strings, strings, strict=True)]
        rooms = space.bound - np.sum(costs, axis=0)
        places = np.flatnonzero((states >= 0) & (factor != 0))
        found.append((places, *(a[places] for a in (states, rests, rooms, factor))))
    return [*map(np.concatenate, zip(*found, strict=True))]


def bytes_needed(species: Sequence[Species], cut: Cut) -> float:
    """Return the memory for a space's tables and for its product, without listing anything."""
    atoms = np.array([count for kind in species for count in kind.counts if count])
    bosons = [kind.exchange_sign > 0 for kind in species for count in kind.counts if count]
    # A string has a rest for each two of its orbitals, and bosons under a cut share a few.
    orbitals = np.where(bosons, np.minimum(atoms, _BOSONS_ORBITALS), atoms)
    strings = [counts.sum() for counts in cut.string_counts(species)]
    return float(20 * (atoms + orbitals**2) @ strings + 70 * cut.count(species) + 32 * _AT_ONCE)
