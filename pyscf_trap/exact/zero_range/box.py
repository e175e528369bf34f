"""One particle in any potential: all its states up to an energy, in a box that it hardly feels."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyscf_trap.exact.zero_range.motion import AtomStates, Lines, TwoAtoms, contract, expand
from pyscf_trap.exact.zero_range.oscillator import combinations
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.line import Line, other_axes, spread_along
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tensors import between_products

Potential = Callable[[np.ndarray], np.ndarray]

# The sines reach this far beyond the classical momentum, and this many are added for the tails.
_MOMENTUM, _SPARE_SINES = 1.3, 8
# Points for each sine. Two sines and the potential must not alias.
_SAMPLING = 1.4
# Walls that are this many times higher than the highest state are as good as any higher.
_WALL = 6.0


class Box:
    """A basis of products over the axes, which holds the states up to `reach` above the lowest.

    Along each axis, the factors are the states in the potential's lower envelope.
    """

    def __init__(
        self,
        atoms: TwoAtoms,
        potential: Potential,
        mass: float,
        bounds: np.ndarray,
        zero_point: float,
        reach: float,
    ) -> None:
        self.mirrors, middle = atoms.mirrors, np.array(atoms.origin)[:, None]
        half = np.abs(bounds - middle).max(axis=1, keepdims=True)
        mirrored = np.array(AXES)[:, None] & self.mirrors > 0
        self.bounds = np.where(mirrored, middle + half * [-1, 1], bounds)
        lengths = np.ptp(self.bounds, axis=1)
        self.momentum = math.sqrt(2 * mass * (reach + zero_point))
        counts = np.ceil(_MOMENTUM * self.momentum * lengths / np.pi).astype(int) + _SPARE_SINES
        self._grid = atoms.grid(self.bounds, lengths / (_SAMPLING * counts))
        values = potential(self._grid.points)
        self._bottom = values.min()
        self._rest = np.minimum(values - self._bottom, _WALL * (reach + zero_point))
        envelopes = [self._rest.min(axis=other_axes(axis)) for axis in range(3)]

        self._lines = list(map(Line.even, *self.bounds.T, lengths / (counts + 1)))
        self._mass, self._wall_heights = mass, np.empty((3, 2))
        self._modes, levels, odd = [], [], []
        for axis, (x, envelope) in enumerate(zip(self._grid.lines, envelopes, strict=True)):
            line = self._lines[axis]
            matrix = (line.sines(x) * envelope) @ line.sines(x).T * lengths[axis] / len(x)
            matrix += np.diag(line.momenta**2 / (2 * mass))
            energies, modes, parities = blockwise_eigh(
                matrix, np.arange(len(line)) % 2 * mirrored[axis]
            )
            self._modes.append(modes)
            self._bottom += energies[0]
            levels.append(energies - energies[0])
            odd.append(parities)
            self._wall_heights[axis] = envelope[[-1 if mirrored[axis] else 0, -1]] - energies[0]
            self._rest -= spread_along(axis, envelope)
        # In a narrow dimple each odd factor costs much, but no sector may be left without a state.
        reach = max(
            reach, sum(own[is_odd.argmax()] for own, is_odd in zip(levels, odd, strict=True))
        )
        indices, energies, labels = combinations(levels, reach, odd, self.mirrors)
        self._members = {k: indices[:, labels == k] for k in labels_within(self.mirrors)}
        self._diagonals = {k: energies[labels == k] for k in self._members}
        self._spectra: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def sizes(self) -> np.ndarray:
        """The number of products with each label."""
        return np.array([len(each) for each in self._diagonals.values()], dtype=float)

    def _factors(self, label: int, lines: Lines) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the factors [function, point] that a label uses, and its products of them."""
        used = [np.unique(each, return_inverse=True) for each in self._members[label]]
        factors = [
            modes[:, own].T @ line.sines(x)
            for modes, line, x, (own, _) in zip(self._modes, self._lines, lines, used, strict=True)
        ]
        return factors, np.array([places for _, places in used])

    def spectrum(self, label: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies and the vectors [product, state] with one label."""
        if label not in self._spectra:
            matrix = between_products(*self._factors(label, self._grid.lines), self._rest)
            matrix = self._grid.cell * matrix + np.diag(self._bottom + self._diagonals[label])
            self._spectra[label] = np.linalg.eigh(matrix)
        return self._spectra[label]

    def values(self, label: int, columns: np.ndarray, lines: Lines) -> np.ndarray:
        """Return [column, x, y, z] of functions that are given over a label's products."""
        return expand(*self._factors(label, lines), columns)

    def span(self, label: int, functions: np.ndarray) -> Callable[[np.ndarray, Lines], np.ndarray]:
        """Return `values` for columns over some functions, without keeping this box's spectra."""
        light = copy.copy(self)
        light._spectra = {}
        return partial(light._combined, label, functions)

    def _combined(
        self, label: int, functions: np.ndarray, columns: np.ndarray, lines: Lines
    ) -> np.ndarray:
        return self.values(label, functions @ columns, lines)

    def amplitudes(self, label: int, values: np.ndarray, lines: Lines) -> np.ndarray:
        """Return the sums over the points of values[n, x, y, z] times each product."""
        return contract(*self._factors(label, lines), values)

    def wall_shifts(self, excitations: np.ndarray) -> np.ndarray:
        """Return the most by which the walls lift a state up to each of the excitations."""
        states, grid = self.lowest(max(excitations.max(), 0)), Grid(tuple(self._lines))
        levels = states.energies - states.energies[0]
        decays = np.sqrt(2 * self._mass * np.maximum(self._wall_heights - levels[:, None, None], 0))
        # A wall that cuts off a state lifts it by about its pressure times a quarter of the box.
        decays = np.maximum(decays, 2 / np.ptp(self.bounds, axis=1, keepdims=True))
        functions = states.values(grid.axes) * np.sqrt(grid.volumes)
        shifts = grid.wall_shifts(functions, self._mass, decays).sum(axis=(1, 2))
        return np.maximum.accumulate(shifts)[np.searchsorted(levels[1:], excitations)]

    def lowest(self, window: float) -> AtomStates:
        """Return the states up to `window` above the lowest, which is even."""
        limit = self.spectrum(0)[0][0] + window
        counts = {k: int(np.sum(self.spectrum(k)[0] <= limit)) for k in self._members}
        energies = np.concatenate([self.spectrum(k)[0][:count] for k, count in counts.items()])
        order = energies.argsort(kind="stable")

        def values(lines: Lines) -> np.ndarray:
            parts = [
                self.values(k, self.spectrum(k)[1][:, :n], lines) for k, n in counts.items() if n
            ]
            return np.concatenate(parts)[order]

        return AtomStates(energies[order], np.repeat([*counts], [*counts.values()])[order], values)
