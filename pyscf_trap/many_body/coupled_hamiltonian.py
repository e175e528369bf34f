"""The Hamiltonian of atoms that change their internal states, and its product with a vector.

Every term is Aᵀ M A: remove one atom or two in every way, apply matrices, and put them back.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from pyscf_trap.many_body.coupled_space import CoupledSpace
from pyscf_trap.many_body.pair_matrices import PairBlock, PairTerm, pair_states
from pyscf_trap.many_body.sector_roots import whole_operator
from pyscf_trap.model.channels import Channel
from pyscf_trap.model.coupled_system import Counts
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.tolerances import EQUAL

#: Each channel of a pair of species, with its term, or None if the atoms feel nothing there.
ChannelTerms = Sequence[tuple[Channel, PairTerm | None]]
#: For two channels' terms, the term ⟨true state in one|true state in the other⟩ − 1, if it has one.
Mismatch = Callable[[PairTerm | None, PairTerm | None], PairTerm | None]
#: Two of a removal's internal states, and a factor and a matrix that lead to the first.
_Product = tuple[int, int, complex, np.ndarray]

# The most amplitudes that one term makes at once.
_AMPLITUDES = 5_000_000


@dataclass(frozen=True)
class CoupledHamiltonian:
    """A matrix [state, orbital, state, orbital] for each species, and each channel's term.

    A term may stand for more than the orbitals hold. A pair then changes at short distances when it
    goes to another channel, and the `mismatch` weakens each coupling between the two by as much.
    It takes the couplings as they are in each species' orbital `typical`.
    """

    space: CoupledSpace
    one_body: Sequence[np.ndarray]
    pairs: Mapping[Pair, ChannelTerms]
    mismatch: Mismatch | None = None
    typical: Sequence[np.ndarray] = ()
    _blocks: dict[tuple, PairBlock | None] = field(default_factory=dict)

    def prepare(self, labels: Collection[int] = range(8)) -> "CoupledHamiltonian":
        """Return H ready to be applied, which it is: each block is made when it is first needed."""
        return self

    def block(self, terms: tuple[PairTerm | None, ...], sign: int, label: int) -> PairBlock | None:
        """Return a block of one term, or of the mismatch between two."""
        key = (*map(id, terms), sign, label)
        if key not in self._blocks:
            term = terms[0]
            if len(terms) > 1:
                term = self.mismatch(*terms) if self.mismatch and sign >= 0 else None
            self._blocks[key] = None if term is None else term.block(sign, label)
        return self._blocks[key]

    def sector(self, label: int) -> "CoupledSector":
        """Return H within the configurations of one label."""
        members = np.flatnonzero(self.space.labels == label)
        position = np.zeros(self.space.dimension, dtype=np.int32)
        position[members] = np.arange(len(members))
        maker = _RemovalMaker(self.space, label, position, len(members))
        removals = [each for k in range(len(self.one_body)) for each in maker.of_atoms(k)]
        for pair, channels in self.pairs.items():
            for sign in sorted({each.sign for each, term in channels if term is not None}):
                own = [(each, term) for each, term in channels if each.sign == sign]
                removals += maker.of_pairs(pair, sign, own)
        return CoupledSector(self, members, removals)

    def linear_operator(self) -> LinearOperator:
        """Return H over all configurations."""
        sectors = [self.sector(int(label)) for label in np.unique(self.space.labels)]
        dtype = np.result_type(float, *self.one_body)
        return whole_operator(sectors, self.space.dimension, dtype)

    def internal_matrix(self, pair: Pair, states: np.ndarray) -> np.ndarray:
        """Return the one-body terms between a pair's internal `states`, in the typical orbitals."""
        first, second = (self.one_body[k] @ self.typical[k] for k in pair)
        first, second = self.typical[pair[0]] @ first, self.typical[pair[1]] @ second
        return np.tensordot(states, first @ states + states @ second.T, ((1, 2), (1, 2)))


@dataclass(frozen=True)
class _Removal:
    """Takes out one atom or two, and gives the amplitudes [internal state, orbitals, rest]."""

    matrix: sparse.csr_array
    shape: tuple[int, int, int]
    species: tuple[int, ...]
    #: The amplitudes [n, state of each atom] of the internal states.
    states: np.ndarray
    orbitals: tuple[np.ndarray, ...]
    #: For a pair: the term of each internal state, and the sign and the label of the orbitals.
    terms: Sequence[PairTerm | None] = ()
    symmetry: tuple[int, int] = (0, 0)

    @cached_property
    def restoration(self) -> sparse.csc_array:
        return self.matrix.T

    def products(self, hamiltonian: CoupledHamiltonian) -> Iterator[_Product]:
        if len(self.species) == 1:
            whole, (own,) = hamiltonian.one_body[self.species[0]], self.orbitals
            states = self.states.argmax(axis=1)
            for n, m in np.ndindex(len(states), len(states)):
                if (matrix := whole[states[n], own[:, None], states[m], own]).any():
                    yield n, m, 1, matrix if matrix.imag.any() else matrix.real.copy()
            return
        for n, term in enumerate(self.terms):
            if block := hamiltonian.block((term,), *self.symmetry):
                yield n, n, 1, block.matrix
        if hamiltonian.mismatch is None:
            return
        couplings = hamiltonian.internal_matrix((self.species[0], self.species[1]), self.states)
        is_felt = np.abs(couplings) > EQUAL * np.abs(couplings).max()
        for n, m in np.argwhere(np.triu(is_felt, 1)).tolist():
            if block := hamiltonian.block((self.terms[n], self.terms[m]), *self.symmetry):
                yield n, m, couplings[n, m], block.matrix
                yield m, n, couplings[m, n], block.matrix.T


@dataclass(frozen=True)
class _RemovalMaker:
    """`position` is each configuration's place among the `size` that have the `label`."""

    space: CoupledSpace
    label: int
    position: np.ndarray
    size: int

    def of_atoms(self, species: int) -> Iterator[_Removal]:
        labels = self.space.orbital_labels[species] & self.space.mirrors
        states = np.eye(len(self.space.species[species].counts))
        for rest, rest_labels in self.space.rests([species]).items():
            kept = self._leading_into(rest, (species,), states)
            for label in np.unique(labels):
                if len(rests := np.flatnonzero(rest_labels == label ^ self.label)):
                    orbitals = np.flatnonzero(labels == label)
                    yield self._removal(rest, (species,), states[kept], (orbitals,), rests, 1.0)

    def of_pairs(self, pair: Pair, sign: int, channels: ChannelTerms) -> Iterator[_Removal]:
        states = np.concatenate([each.states for each, _ in channels])
        terms = [term for each, term in channels for _ in each.states]
        left, right = (self.space.orbital_labels[species] for species in pair)
        for rest, rest_labels in self.space.rests(pair).items():
            kept = self._leading_into(rest, pair, states)
            for label in range(8) if any(terms[n] is not None for n in kept) else ():
                rests = np.flatnonzero(rest_labels == (label & self.space.mirrors) ^ self.label)
                p, r = pair_states(left, right, sign, label)
                if len(rests) and len(p):
                    # A block counts two identical atoms in one orbital twice.
                    weights = np.where((p == r) & (sign != 0), 0.5, 1.0)[:, None]
                    found = self._removal(rest, pair, states[kept], (p, r), rests, weights)
                    yield replace(found, terms=[terms[n] for n in kept], symmetry=(sign, label))

    def _parts(
        self, rest: Counts, species: Sequence[int], amplitudes: np.ndarray
    ) -> Iterator[tuple[list[tuple[int, int]], float]]:
        """Yield the atoms of each part of an internal state that leads into the space."""
        for states in np.argwhere(np.abs(amplitudes) > EQUAL).tolist():
            if self.space.has(rest, atoms := list(zip(species, states, strict=True))):
                yield atoms, amplitudes[tuple(states)]

    def _leading_into(self, rest: Counts, species: Sequence[int], states: np.ndarray) -> list[int]:
        return [n for n, each in enumerate(states) if any(self._parts(rest, species, each))]

    def _removal(
        self,
        rest: Counts,
        species: tuple[int, ...],
        states: np.ndarray,
        orbitals: tuple[np.ndarray, ...],
        rests: np.ndarray,
        weights: np.ndarray | float,
    ) -> _Removal:
        shape, rows = (len(states), len(orbitals[0]), len(rests)), []
        for amplitudes in states:
            parts = list(self._parts(rest, species, amplitudes))
            values = np.empty((*shape[1:], len(parts)))
            columns = np.empty(values.shape, np.int32)
            for k, (atoms, amplitude) in enumerate(parts):
                target, factor = self.space.add(rest, atoms, orbitals, rests)
                values[..., k], columns[..., k] = (
                    amplitude * weights * factor,
                    self.position[target],
                )
            pointers = np.arange(0, values.size + 1, len(parts), dtype=np.int32)
            own = values.ravel(), columns.ravel(), pointers
            rows.append(sparse.csr_array(own, (len(pointers) - 1, self.size)))
        matrix = sparse.vstack(rows, format="csr")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return _Removal(matrix, shape, species, states, orbitals)


def _times(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Multiply without making a real matrix complex."""
    if np.iscomplexobj(columns) and not np.iscomplexobj(matrix):
        return (matrix @ columns.view(float)).view(complex)
    return matrix @ columns


class CoupledSector:
    """H within one symmetry sector. It is complex if a one-body matrix is."""

    def __init__(
        self, hamiltonian: CoupledHamiltonian, members: np.ndarray, removals: Sequence[_Removal]
    ) -> None:
        self.hamiltonian, self.members, self._removals = hamiltonian, members, removals
        self.dtype = np.result_type(float, *hamiltonian.one_body)
        terms = ((each, list(each.products(hamiltonian))) for each in removals)
        self._terms = [(removal, products) for removal, products in terms if products]

    def with_one_body(self, matrices: Sequence[np.ndarray]) -> "CoupledSector":
        """Return the sector with other one-body matrices that keep its mirrors. That is quick."""
        other = replace(self.hamiltonian, one_body=matrices)
        return CoupledSector(other, self.members, self._removals)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return H times each row of `vectors`."""
        columns = np.ascontiguousarray(vectors.T, np.result_type(vectors, self.dtype))
        result = np.zeros_like(columns)
        for removal, products in self._terms:
            for part in pieces(len(vectors), removal.matrix.shape[0], _AMPLITUDES):
                own = np.ascontiguousarray(columns[:, part])
                amplitudes = _times(removal.matrix, own).reshape(*removal.shape[:2], -1)
                scattered = np.zeros_like(amplitudes)
                for n, m, factor, matrix in products:
                    image = _times(matrix, amplitudes[m])
                    scattered[n] += image if factor == 1 else factor * image
                result[:, part] += _times(removal.restoration, scattered.reshape(-1, own.shape[1]))
        return result.T

    def diagonal(self) -> np.ndarray:
        """Return the diagonal. A configuration and a rest fix the orbitals that were removed."""
        result = np.zeros(len(self.members))
        for removal, products in self._terms:
            size, rests = removal.shape[1] * removal.shape[2], removal.shape[2]
            rows = [removal.matrix[n * size : (n + 1) * size] for n in range(removal.shape[0])]
            for n, m, factor, matrix in products:
                result += (factor * matrix.diagonal()).real.repeat(rests) @ (rows[n] * rows[m])
        return result

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's configurations."""
        result = np.zeros((len(chosen), len(chosen)), self.dtype)
        for removal, products in self._terms:
            entries = removal.matrix[:, chosen].tocoo()
            state, orbitals, rest = np.unravel_index(entries.row, removal.shape)
            # Two configurations couple through every rest that they share.
            for shared in np.split(
                order := rest.argsort(), np.flatnonzero(np.diff(rest[order])) + 1
            ):
                groups = [shared[state[shared] == n] for n in range(removal.shape[0])]
                for n, m, factor, matrix in products:
                    left, right = groups[n], groups[m]
                    values = matrix[orbitals[left, None], orbitals[right]]
                    weights = np.outer(factor * entries.data[left], entries.data[right])
                    places = entries.col[left, None], entries.col[right]
                    np.add.at(result, places, weights * values)
        return result
