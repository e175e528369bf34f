"""Drawing all the atoms of a CI vector, one at a time.

Atoms that have not been placed yet may be measured in any basis without changing what is found for
the others. So a shot starts by drawing a configuration. Each atom in turn then gives up its
orbital, and is placed by its wave function given the places before it and the orbitals after it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.strings import Strings, string_keys
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.random_draws import draw_among, draw_in_rows
from pyscf_trap.states.shots.one_atom import OneAtom

# The amplitudes that a batch of shots may hold, and the most shots in a batch.
_BATCH_AMPLITUDES, _BATCH_SHOTS = 8_000_000, 2000
# A matrix is multiplied faster as a dense one from this share of filled elements on.
_FILLED = 0.08


def _fastest(matrix: sparse.csr_array) -> np.ndarray | sparse.csr_array:
    return matrix.toarray() if matrix.nnz > _FILLED * np.prod(matrix.shape) else matrix


def _product(matrix: np.ndarray | sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """Multiply without making a real matrix complex."""
    if np.iscomplexobj(columns) and not np.iscomplexobj(matrix):
        return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)
    return matrix @ columns


class _Bilinear:
    """result[target, shot] = Σ factor · first[i, shot] · second[j, shot], over listed terms."""

    def __init__(self, targets: np.ndarray, i: np.ndarray, j: np.ndarray, factors: np.ndarray):
        order = np.argsort(targets, kind="stable")
        self._i, self._j = i[order], j[order]
        self._sums = sparse.csr_array((factors[order], (targets[order], np.arange(len(order)))))
        self._pieces = []
        for part in pieces(self._sums.shape[0], len(order) / self._sums.shape[0], CACHED // 20):
            terms = slice(*self._sums.indptr[[part.start, part.stop]])
            self._pieces.append((part, terms, self._sums[part][:, terms]))

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        result = np.empty((self._sums.shape[0], first.shape[1]), np.result_type(first, second))
        second = np.ascontiguousarray(second)
        for part, terms, sums in self._pieces:
            both = first.take(self._i[terms], axis=0) * second.take(self._j[terms], axis=0)
            result[part] = _product(sums, both)
        return result

    def by_second(self, first: np.ndarray, targets: np.ndarray, size: int) -> np.ndarray:
        """Return [shot, j]: what multiplies `second`, for one target in each shot."""
        terms = self._sums[targets].tocoo()
        result = np.zeros((len(targets), size), first.dtype)
        result[terms.row, self._j[terms.col]] = terms.data * first[self._i[terms.col], terms.row]
        return result


class _Removal:
    """Taking one atom out of some strings."""

    def __init__(self, strings: Strings) -> None:
        self.strings = strings
        self.factors = np.array([strings.factors(atom) for atom in range(strings.atoms)])
        live = np.nonzero(self.factors)
        self._terms = strings.rests[live], live[1], strings.occupied[live], self.factors[live]

    @cached_property
    def down(self) -> _Bilinear:
        """From amplitudes of the strings and the orbitals' values, to amplitudes of the rests."""
        return _Bilinear(*self._terms)

    @cached_property
    def up(self) -> _Bilinear:
        """From values of the rests and of the orbitals, to determinants or permanents."""
        rests, sources, orbitals, factors = self._terms
        return _Bilinear(sources, rests, orbitals, factors)

    def of(self, vector: np.ndarray) -> sparse.csr_array:
        """Return ⟨rest| a(orbital) |vector⟩."""
        rests, sources, orbitals, factors = self._terms
        shape = self.strings.smaller.dimension, self.strings.orbitals
        return sparse.csr_array((factors * vector[sources], (rests, orbitals)), shape)

    def rests(self, found: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return what is left of each of the strings without one atom, taken at random."""
        return self.strings.rests[draw_in_rows(self.factors[:, found].T ** 2, random), found]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct column is first, and which of them each column is."""
    keys = string_keys(rows, rows.shape[1])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class ManyAtoms:
    """A CI vector in any space, and a `OneAtom` for each species."""

    def __init__(self, space: ConfigurationSpace, vector: np.ndarray, atoms: Sequence[OneAtom]):
        members = np.flatnonzero(vector)
        vector, numbers = vector[members], []
        self._weights, self._atoms = (
            np.abs(vector) ** 2,
            [atoms[c.species] for c in space.components],
        )
        self._removals: list[list[_Removal]] = []
        for component, occupied in zip(space.components, space.occupied(members), strict=True):
            firsts, own = _distinct(occupied)
            chain = [_Removal(Strings.of(occupied[:, firsts], component.space))]
            while chain[-1].strings.atoms > 1:
                chain.append(_Removal(chain[-1].strings.smaller))
            self._removals.append(chain)
            numbers.append(own)
        #: [component, configuration]: its string; and its tail, the strings from there on.
        self._strings = np.array(numbers)
        tails = [_distinct(self._strings[k:]) for k in range(1, len(numbers) + 1)]
        self._tails = [own for _, own in tails]
        self._whole = sparse.csr_array((vector, (self._tails[0], numbers[0])))
        self._fast = _fastest(self._whole)
        # Each tail is a string of its first component, and a shorter tail.
        self._splits = [
            (numbers[k][firsts], self._tails[k][firsts])
            for k, (firsts, _) in enumerate(tails[:-1], 1)
        ]
        self._contractions = [
            _Bilinear(later, np.arange(len(own)), own, np.ones(len(own)))
            for own, later in self._splits
        ]
        # All shots of a lone component start from one vector, which saves the dearest step.
        self._start = None
        if len(numbers) == 1:
            start = self._removals[0][0].of(self._whole.toarray()[0])
            self._start = start, _fastest(start)

    def draw(self, shots: int, random: np.random.Generator) -> np.ndarray:
        """Return [shot, atom, axis]."""
        sizes = [each.strings.dimension for chain in self._removals for each in chain]
        size = max([self._whole.shape[0], *sizes[self._start is not None :]])
        configurations = draw_among(self._weights, shots, random)
        batches = pieces(shots, max(size, _BATCH_AMPLITUDES / _BATCH_SHOTS), _BATCH_AMPLITUDES)
        return np.vstack([self._batch(configurations[part], random) for part in batches])

    def _batch(self, configurations: np.ndarray, random: np.random.Generator) -> np.ndarray:
        points: list[np.ndarray] = []
        remaining = np.zeros(0)  # [tail, shot], once the first component is placed.
        for k, (chain, atom) in enumerate(zip(self._removals, self._atoms, strict=True)):
            later, found = self._tails[k][configurations], self._strings[k, configurations]
            vectors = np.zeros(0)
            values: list[np.ndarray] = []
            if k:
                own, tails = self._splits[k - 1]
                vectors = np.zeros((chain[0].strings.dimension, len(later)), remaining.dtype)
                entries, shots = np.nonzero(tails[:, None] == later)
                vectors[own[entries], shots] = remaining[entries, shots]
            elif self._start is None:
                vectors = self._whole[later].T.toarray(order="C")
            for removal in chain:
                found, start = removal.rests(found, random), None if values else self._start
                if start is None:
                    amplitudes = removal.down.by_second(vectors, found, removal.strings.orbitals)
                else:
                    amplitudes = start[0][found].toarray()
                points.append(atom.draw(amplitudes, random))
                there = atom.values(points[-1]).T
                values.append(there / np.linalg.norm(there, axis=0))
                if start is None:
                    vectors = removal.down(vectors, values[-1])
                else:
                    vectors = _product(start[1], values[-1])
            if k + 1 < len(self._removals):
                placed = np.ones((1, len(later)))
                for removal, there in zip(chain[::-1], values[::-1], strict=True):
                    placed = removal.up(placed, there)
                remaining = (
                    self._contractions[k - 1](remaining, placed)
                    if k
                    else _product(self._fast, placed)
                )
        return np.stack(points, axis=1)
