"""Drawing two atoms whose wave function rises as 1/r.

It is a sum of terms that can each be drawn: the smooth part, and each profile times its function
of the centre of mass. With norms cⱼ, |Σ Tⱼ|² ≤ Σ cⱼ · Σ |Tⱼ|²/cⱼ, so rejection gives the sum.
"""

import numpy as np

from pyscf_trap.numerics.random_draws import by_rejection, draw_among
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs.function import PairFunction
from pyscf_trap.states.shots.one_atom import OneAtom


class TightPair:
    """Shots of a `PairFunction`, in the frame in which it is at rest."""

    def __init__(self, function: PairFunction, in_momentum: bool, max_memory: float) -> None:
        def atom(functions: GridFunctions, columns: np.ndarray) -> OneAtom:
            density, unit = columns @ columns.conj().T, np.eye(len(functions))
            return OneAtom(functions, unit, density, in_momentum, max_memory)

        self._function, self._in_momentum = function, in_momentum
        smooth, centres, profiles = function.amplitudes, function.centres(), function.profiles
        self._atoms = [*map(atom, function.orbitals, (smooth, smooth.T))]
        rows = {k: np.vstack([own.real, own.imag]) for k, own in centres.rows.items()}
        self._columns = np.kron([[1], [1j]] * len(rows), np.eye(len(profiles)))
        if not any(map(np.iscomplexobj, centres.rows.values())):
            rows, self._columns = centres.rows, function.columns(centres)
        gram = sum(own.conj() @ own.T for own in centres.rows.values())
        norms = np.sqrt(np.diagonal(gram * profiles.plain_overlaps(profiles)).real)
        scales = np.sqrt(np.diagonal(profiles.plain_overlaps(profiles)))
        self._centre = atom(
            GridFunctions(centres.grid, rows).moved(centres.shift), self._columns * scales
        )
        self._norms = np.append(norms, np.linalg.norm(smooth))
        #: The weight that an effective range puts at r = 0, where no shot can show it.
        self.unseen = abs(
            np.sum(gram * (profiles.overlaps(profiles) - profiles.plain_overlaps(profiles)))
        )
        # From the two atoms to their centre of mass and their relative motion.
        first, second = function.shares
        self._to_pair = np.array(
            [[1, 1], [first, -second]] if in_momentum else [[second, first], [1, -1]]
        )

    def _proposed(self, term: int, count: int, random: np.random.Generator) -> np.ndarray:
        """Return [draw, atom, axis] from the square of one term."""
        function, (first, second) = self._function, self._atoms
        if term == len(function.profiles):
            smooth = function.amplitudes
            partners = draw_among(np.sum(np.abs(smooth) ** 2, axis=0), count, random)
            one = first.draw(smooth.T[partners], random)
            return np.stack([one, second.draw(first.values(one) @ smooth, random)], axis=1)
        centre = self._centre.draw(np.tile(self._columns[:, term], (count, 1)), random)
        relative = function.profiles.draw(term, count, self._in_momentum, random)
        return np.linalg.inv(self._to_pair) @ np.stack([centre, relative], axis=1)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        """Return the values [draw, term]."""
        function, (centre, relative) = self._function, (self._to_pair @ points).swapaxes(0, 1)
        first, second = (atom.values(points[:, k]) for k, atom in enumerate(self._atoms))
        if self._in_momentum:
            profiles = function.profiles.transformed(relative) / (2 * np.pi) ** 1.5
        else:
            profiles = function.profiles(relative)
        smooth = np.sum(first @ function.amplitudes * second, axis=1)
        return np.column_stack([self._centre.values(centre) @ self._columns * profiles.T, smooth])

    def draw(self, shots: int, random: np.random.Generator) -> np.ndarray:
        """Return [shot, atom, axis]."""
        norms = self._norms
        weights = np.divide(norms.sum(), norms, out=np.zeros(len(norms)), where=norms > 0)

        def propose(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            terms, points = draw_among(norms, len(owners), random), np.empty((len(owners), 2, 3))
            for term, count in zip(*np.unique(terms, return_counts=True), strict=True):
                points[terms == term] = self._proposed(term, count, random)
            values = self._terms(points)
            return points, np.abs(values.sum(axis=1)) ** 2 / (np.abs(values) ** 2 @ weights)

        return by_rejection(propose, shots, random)
