"""The grid for one atom, and the measures by which it shows its own faults.

Functions are arrays [function, x, y, z], of values times the root of a cell's volume. Their
squares therefore add up to their norm. They may be complex.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pyscf_trap.grids.line import Line, other_axes
from pyscf_trap.integrals.patches import transformed
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.tensors import along_axes

Result = TypeVar("Result")

# The probability that may lie on an end point, or in one of the shortest waves, of an axis.
_CUT_OFF = 4e-6
# An axis that is too coarse gets this much denser.
_DENSER = 1.35
_MOST_ROUNDS = 18


def mesh(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return all combinations [x, y, z, axis] of the positions along each axis."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _weights(functions: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(functions.reshape(len(functions), -1)) ** 2, axis=1)


@dataclass(frozen=True)
class Grid:
    """The product of three lines."""

    lines: tuple[Line, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lines))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> list[np.ndarray]:
        return [line.points for line in self.lines]

    @property
    def points(self) -> np.ndarray:
        return mesh(self.axes)

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.einsum("i,j,k->ijk", *(line.cells for line in self.lines))

    def kinetic(self, functions: np.ndarray, mass: float) -> np.ndarray:
        """Return T applied to the functions."""
        result = self.lines[0].kinetic(functions, 0, mass)
        for axis in (1, 2):
            result += self.lines[axis].kinetic(functions, axis, mass)
        return result

    def quantum(self, function: np.ndarray, mass: float) -> float:
        """Return the geometric mean of the ω that an oscillator with this ground state has."""
        parts = (line.kinetic(function[None], k, mass) for k, line in enumerate(self.lines))
        return 4 * math.prod(np.vdot(function, part).real for part in parts) ** (1 / 3)

    def variances(self, functions: np.ndarray) -> np.ndarray:
        """Return the variance of the functions' mean density along each axis."""
        density, variances = np.mean(np.abs(functions) ** 2, axis=0), np.empty(3)
        for axis, line in enumerate(self.lines):
            x, weights = line.points, density.sum(axis=other_axes(axis))
            mean = (line.low + line.high) / 2 if line.parity else np.average(x, weights=weights)
            variances[axis] = np.average((x - mean) ** 2, weights=weights)
        return variances

    def at_points(self, functions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the functions' values at points[point, axis], or 0 outside the walls."""
        values = np.empty((len(functions), len(points)), functions.dtype)
        for part in pieces(len(points), functions[..., 0].size, 50 * self.size):
            x, y, z = map(Line.cardinals, self.lines, points[part].T)
            values[:, part] = np.einsum("fxyp,xp,yp->fp", functions @ z, x, y)
        return values

    def carried_to(self, other: "Grid", functions: np.ndarray) -> np.ndarray:
        """Return the functions on another grid."""
        matrices = [
            (own.cardinals(new.points) * np.sqrt(new.cells)).T
            for own, new in zip(self.lines, other.lines, strict=True)
        ]
        return along_axes(matrices, functions)

    def edge_weights(self, functions: np.ndarray) -> np.ndarray:
        """Return the probability [function, axis, side] on the points next to each wall."""
        weights = np.zeros((len(functions), 3, 2))
        for axis, line in enumerate(self.lines):
            for side in (-1,) if line.parity else (0, -1):
                weights[:, axis, side] = _weights(functions.take(side, axis + 1))
        return weights

    def wall_shifts(self, functions: np.ndarray, mass: float, decays: np.ndarray) -> np.ndarray:
        """Return by how much each wall lifts each level, as [function, axis, side].

        A wall lifts a wave that decays at the rate κ by its slope there, squared, over 4 m κ.
        `decays` holds κ, laid out like the result.
        """
        spacings = np.array([line.spacings[[0, -1]] for line in self.lines])
        return self.edge_weights(functions) / (4 * mass * decays * spacings**3)

    def wave_weights(self, functions: np.ndarray, share: float = 0.0) -> np.ndarray:
        """Return the probability [function, axis] in that share of the waves which are shortest.

        The shortest of each parity count in any case.
        """
        counts = [max(math.ceil(share * len(line)), 2 - abs(line.parity)) for line in self.lines]
        shortest = [line.waves[-count:] for line, count in zip(self.lines, counts, strict=True)]
        return np.column_stack([_weights(transformed(functions, shortest[k], k)) for k in range(3)])

    def adapted(
        self, functions: np.ndarray, lenience: float = 1.0, open_ends: np.ndarray | bool = False
    ) -> "Grid":
        """Return a grid on which the functions fit better, or this one if they fit.

        It is extended at open_ends[axis, side] in any case.
        """
        short = open_ends | (self.edge_weights(functions).sum(axis=0) > lenience * _CUT_OFF)
        coarse = self.wave_weights(functions).sum(axis=0) > 2 * lenience * _CUT_OFF
        if not (short.any() or coarse.any()):
            return self
        lines = (
            line.longer(*ends) if ends.any() else replace(line, steps=line.steps / _DENSER**denser)
            for line, ends, denser in zip(self.lines, short, coarse, strict=True)
        )
        return Grid(tuple(lines))


def adapt(
    grid: Grid,
    functions: np.ndarray,
    solve: Callable[[Grid, np.ndarray], tuple[Result, np.ndarray, Grid | None]],
    most_values: float,
) -> tuple[Result, bool]:
    """Solve on ever better grids. Return the last result, and whether it is final.

    `solve` improves the functions. It returns its result, them, and a better grid; the same one if
    they fit it; or None if its own iteration has to go on.
    """
    for _ in range(_MOST_ROUNDS):
        result, functions, better = solve(grid, functions)
        if better is grid:
            return result, True
        if better is not None:
            if len(functions) * better.size > most_values:
                break
            grid, functions = better, grid.carried_to(better, functions)
    return result, False
