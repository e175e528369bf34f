"""One particle in any potential: all its states up to an energy, in a box that it hardly feels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pyscf_trap.exact.zero_range.motion import AtomStates, Lines, TwoAtoms, contract, expand
from pyscf_trap.exact.zero_range.oscillator import combinations
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.landscape.relaxation import Well

Potential = Callable[[np.ndarray], np.ndarray]

# Towards the faces and edges of a cube.
_DIRECTIONS = np.array([d for d in product((-1, 0, 1), repeat=3) if 0 < np.count_nonzero(d) < 3])
# The box ends at most this many widths of the ground state from a well.
_FARTHEST = 80.0
# The sines reach this far beyond the classical momentum, and this many are added for the tails.
_MOMENTUM, _SPARE_SINES = 1.3, 8
# Points for each sine. Two sines and the potential must not alias.
_SAMPLING = 1.4
# Walls that are this many times higher than the highest state are as good as any higher.
_WALL = 6.0


def bounds_for(
    potential: Potential,
    mass: float,
    wells: Sequence[Well],
    window: float,
    binding: float,
    action: float,
) -> np.ndarray:
    """Return bounds[axis, 2] beyond which states up to `window` have fallen by exp(−action).

    `binding` is the energy that frees the lowest state. A barrier that is too thin ends the box.
    """
    starts = np.array([well.center for well in wells])
    bottom, ends = potential(starts).min(), [starts]
    for well in wells:
        directions = np.vstack([_DIRECTIONS, well.axes.T, -well.axes.T]) / 1.0
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        widths = 0.5 / np.sqrt((directions @ well.axes) ** 2 @ well.exponents)
        steps = np.linspace(0, _FARTHEST, 400)[:, None] * widths
        points = well.center + steps[..., None] * directions
        with np.errstate(over="ignore"):
            heights = potential(points) - bottom
        # The zero-point energy across the way falls as the well fades, and lowers the barrier.
        peaks = heights.max(axis=0)
        heights *= np.minimum(1, binding / np.maximum(peaks, 1e-300))
        actions = np.cumsum(np.sqrt(2 * mass * np.maximum(heights - window, 0)), axis=0) * steps[1]
        summits = np.maximum.accumulate(heights)
        over = (actions > action) | ((summits > window) & (heights < summits))
        last = np.where(over.any(axis=0), over.argmax(axis=0), heights.argmax(axis=0))
        ends.append(points[last, np.arange(len(last))])
    return np.array([np.vstack(ends).min(axis=0), np.vstack(ends).max(axis=0)]).T


@dataclass(frozen=True)
class _AxisBasis:
    """Combinations [sine, function] of the sines between two walls."""

    low: float
    length: float
    coefficients: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        phases = np.pi * np.clip((x - self.low) / self.length, 0, 1)
        sines = np.sin(np.outer(np.arange(1, len(self.coefficients) + 1), phases))
        return math.sqrt(2 / self.length) * self.coefficients.T @ sines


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
        envelopes = [self._rest.min(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]

        self._axes, levels, odd = [], [], []
        for axis, (line, envelope) in enumerate(zip(self._grid.lines, envelopes, strict=True)):
            sines = _AxisBasis(self.bounds[axis, 0], lengths[axis], np.eye(counts[axis]))
            numbers, at = np.arange(counts[axis]), sines(line)
            matrix = (at * envelope) @ at.T * lengths[axis] / len(line)
            matrix += np.diag((np.pi * (numbers + 1) / lengths[axis]) ** 2 / (2 * mass))
            odd.append(numbers % 2 * mirrored[axis])
            energies, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
            for members in (odd[-1] == 0, odd[-1] == 1):
                block = np.ix_(members, members)
                energies[members], vectors[block] = np.linalg.eigh(matrix[block])
            self._axes.append(_AxisBasis(sines.low, sines.length, vectors))
            self._bottom += energies.min()
            levels.append(energies - energies.min())
            self._rest -= np.expand_dims(envelope, tuple({0, 1, 2} - {axis}))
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
        factors = [axis(x)[own] for axis, x, (own, _) in zip(self._axes, lines, used, strict=True)]
        return factors, np.array([places for _, places in used])

    def spectrum(self, label: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies and the vectors [product, state] with one label."""
        if label not in self._spectra:
            (x, y, z), (a, b, c) = self._factors(label, self._grid.lines)
            inner = self._rest @ (z[:, None] * z).reshape(-1, z.shape[1]).T
            inner = (y[:, None] * y).reshape(-1, y.shape[1]) @ inner
            inner = self._grid.cell * inner.reshape(x.shape[1], -1)
            matrix = np.diag(self._bottom + self._diagonals[label])
            for first, factor in enumerate(x):
                slab = ((factor * x) @ inner).reshape(len(x), len(y), len(y), len(z), len(z))
                rows = a == first
                matrix[rows] += slab[a, b[rows, None], b, c[rows, None], c]
            self._spectra[label] = np.linalg.eigh(matrix)
        return self._spectra[label]

    def values(self, label: int, columns: np.ndarray, lines: Lines) -> np.ndarray:
        """Return [column, x, y, z] of functions that are given over a label's products."""
        return expand(*self._factors(label, lines), columns)

    def amplitudes(self, label: int, values: np.ndarray, lines: Lines) -> np.ndarray:
        """Return the sums over the points of values[n, x, y, z] times each product."""
        return contract(*self._factors(label, lines), values)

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
