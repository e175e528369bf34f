"""A grid that judges a basis: it shares nothing with the Gaussians, and adapts to its states.

Each axis is a sine series in a stretched coordinate, with points that are close in the wells and
thin out between and beyond them. Functions are stored as values times the root of a cell's volume.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")

# The probability that may lie on an end point, or in the two shortest waves, of an axis.
_AT_END, _IN_SHORTEST = 3e-6, 1e-5
# An axis that fails these grows by this share of its length at that end, or gets this much denser.
_LONGER, _DENSER = 0.25, 1.35
_MOST_ROUNDS = 18
_FEWEST_POINTS = 8
# The kinetic energy is integrated over this many points for each of the grid's.
_OVERSAMPLING = 4
# Numbers that are held at once in an interpolation.
_BATCH = 2_000_000
_CLOSED = np.zeros((3, 2), dtype=bool)


@dataclass(frozen=True)
class Line:
    """One axis, from `low` to `high`.

    Its points are `steps` apart within `cores` of the `foci`; farther out, the spacing grows with
    the distance. If it `swells`, it is for a cloud that is too large for it as a whole, not just in
    its tails, so the cores and the spacing grow with the line.
    """

    low: float
    high: float
    foci: np.ndarray
    steps: np.ndarray
    cores: np.ndarray
    swells: bool = False

    def _bumps(self, x: np.ndarray) -> np.ndarray:
        return (1 + ((x[..., None] - self.foci) / self.cores) ** 2) ** -0.5

    @cached_property
    def _heights(self) -> np.ndarray:
        """Each focus's share of the density of points, allowing for what the others give."""
        heights, bumps = 1 / self.steps, self._bumps(self.foci)
        for _ in range(8):
            heights = heights / (self.steps * (bumps @ heights))
        return heights * (1 / (self.steps * (bumps @ heights))).max()

    def _count_to(self, x: np.ndarray) -> np.ndarray:
        return np.arcsinh((x[..., None] - self.foci) / self.cores) @ (self._heights * self.cores)

    @cached_property
    def _span(self) -> np.ndarray:
        return self._count_to(np.array([self.low, self.high]))

    def __len__(self) -> int:
        return max(math.ceil(self._span[1] - self._span[0]), _FEWEST_POINTS)

    def _fraction(self, x: np.ndarray) -> np.ndarray:
        """Return the stretched coordinate, which runs from 0 to 1."""
        return (self._count_to(x) - self._span[0]) / np.ptp(self._span)

    def _stretch(self, x: np.ndarray) -> np.ndarray:
        return self._bumps(x) @ self._heights / np.ptp(self._span)

    def _positions(self, fractions: np.ndarray) -> np.ndarray:
        """Invert `_fraction`: by bisection to within a small part of a cell, then by Newton."""
        x, half = np.full_like(fractions, (self.low + self.high) / 2), (self.high - self.low) / 2
        while half > 0.1 * self.steps.min():
            half /= 2
            x += half * np.sign(fractions - self._fraction(x))
        for _ in range(3):
            x += (fractions - self._fraction(x)) / self._stretch(x)
        return x

    @cached_property
    def points(self) -> np.ndarray:
        return self._positions(np.arange(1, len(self) + 1) / (len(self) + 1))

    @cached_property
    def cells(self) -> np.ndarray:
        """The length that each point stands for."""
        return 1 / ((len(self) + 1) * self._stretch(self.points))

    @cached_property
    def _wavenumbers(self) -> np.ndarray:
        return np.pi * np.arange(1, len(self) + 1)

    @cached_property
    def waves(self) -> np.ndarray:
        """The orthogonal, symmetric matrix between points and sine waves."""
        phases = np.outer(self._wavenumbers, np.arange(1, len(self) + 1) / (len(self) + 1))
        return math.sqrt(2 / (len(self) + 1)) * np.sin(phases)

    def cardinals(self, x: np.ndarray) -> np.ndarray:
        """Return each point's normalised function [point, x], which is zero at all other points."""
        sines = np.sin(np.outer(self._wavenumbers, np.clip(self._fraction(x), 0, 1)))
        return self.waves @ sines * np.sqrt(2 * self._stretch(x))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The matrix of −d²/dx²."""
        count = _OVERSAMPLING * (len(self) + 1)
        fractions = (np.arange(count) + 0.5) / count
        x = self._positions(fractions)
        stretch, phases = self._stretch(x), np.outer(self._wavenumbers, fractions)
        slopes = -(self._bumps(x) ** 3) * (x[:, None] - self.foci) / self.cores**2
        change = slopes @ self._heights / np.ptp(self._span) / (2 * stretch)
        slope = self._wavenumbers[:, None] * np.cos(phases) * stretch + np.sin(phases) * change
        return 2 / count * self.waves @ (slope @ slope.T) @ self.waves

    def longer(self, below: bool, above: bool) -> "Line":
        """Return the line, extended at those ends."""
        extra = _LONGER * (self.high - self.low)
        factor = 1 + self.swells * _LONGER * (int(below) + int(above))
        return replace(
            self,
            low=self.low - below * extra,
            high=self.high + above * extra,
            steps=self.steps * math.sqrt(factor),
            cores=self.cores * factor,
        )

    def adapted(self, density_matrix: np.ndarray, open_ends: np.ndarray) -> "Line":
        """Return a longer or denser line if states with this density matrix need one, or itself."""
        ends = open_ends | (density_matrix.diagonal()[[0, -1]] > _AT_END)
        if ends.any():
            return self.longer(*ends)
        if np.trace(self.waves[-2:] @ density_matrix @ self.waves[-2:].T) > _IN_SHORTEST:
            return replace(self, steps=self.steps / _DENSER)
        return self


def along_axes(matrices: Sequence[np.ndarray], functions: np.ndarray) -> np.ndarray:
    """Apply one matrix along each axis of functions[state, x, y, z]."""
    x, y, z = matrices
    functions = y @ (functions @ z.T)
    flat = x @ functions.reshape(*functions.shape[:2], -1)
    return flat.reshape(len(functions), len(x), len(y), len(z))


@dataclass(frozen=True)
class Grid:
    """The product of three lines."""

    lines: tuple[Line, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lines))

    @property
    def axes(self) -> list[np.ndarray]:
        return [line.points for line in self.lines]

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.einsum("i,j,k->ijk", *(line.cells for line in self.lines))

    def along(self, axis: int, matrix: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """Apply a symmetric matrix along one axis of functions[state, x, y, z]."""
        if axis == 0:
            return (matrix @ functions.reshape(*functions.shape[:2], -1)).reshape(functions.shape)
        return matrix @ functions if axis == 1 else functions @ matrix

    def kinetic(self, functions: np.ndarray, mass: float) -> np.ndarray:
        """Return T applied to functions[state, x, y, z]."""
        x, y, z = (
            self.along(axis, line.stiffness / (2 * mass), functions)
            for axis, line in enumerate(self.lines)
        )
        return x + y + z

    def quantum(self, function: np.ndarray, mass: float) -> float:
        """Return the geometric mean of the ω that an oscillator with this ground state has."""
        energies = [
            np.vdot(function, self.along(axis, line.stiffness, function[None])) / (2 * mass)
            for axis, line in enumerate(self.lines)
        ]
        return 4 * math.prod(energies) ** (1 / 3)

    def variances(self, functions: np.ndarray) -> np.ndarray:
        """Return the variance of the functions' mean density along each axis."""
        density = np.mean(functions**2, axis=0)
        profiles = [density.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        return np.array(
            [np.cov(x, aweights=p, ddof=0) for x, p in zip(self.axes, profiles, strict=True)]
        )

    def at_points(self, functions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return functions[function, x, y, z] at points[point, axis], or 0 outside the box."""
        parts = []
        for part in np.array_split(points, 1 + len(points) * functions[..., 0].size // _BATCH):
            x, y, z = (line.cardinals(at) for line, at in zip(self.lines, part.T, strict=True))
            parts.append(np.einsum("fxyp,xp,yp->fp", functions @ z, x, y))
        return np.hstack(parts)

    def carried_to(self, other: "Grid", functions: np.ndarray) -> np.ndarray:
        """Return the functions on another grid."""
        matrices = [
            (own.cardinals(new.points) * np.sqrt(new.cells)).T
            for own, new in zip(self.lines, other.lines, strict=True)
        ]
        return along_axes(matrices, functions)

    def adapted(
        self, functions: np.ndarray, lenience: float = 1.0, open_ends: np.ndarray = _CLOSED
    ) -> "Grid":
        """Return a grid on which the functions fit better, or this one if they fit.

        It is extended at open_ends[axis, side] in any case.
        """
        lines = []
        for axis, line in enumerate(self.lines):
            rows = np.moveaxis(functions, axis + 1, 0).reshape(len(line), -1)
            lines.append(line.adapted(rows @ rows.T / lenience, open_ends[axis]))
        unchanged = all(new is old for new, old in zip(lines, self.lines, strict=True))
        return self if unchanged else Grid(tuple(lines))


def adapt(
    grid: Grid,
    functions: np.ndarray,
    solve: Callable[[Grid, np.ndarray], tuple[Result, np.ndarray, Grid]],
    most_values: int,
) -> tuple[Result, bool]:
    """Solve on ever better grids. Return the last result, and whether it fits its grid.

    `solve` improves the functions. It returns its result, them, and a better grid or the same.
    """
    for _ in range(_MOST_ROUNDS):
        result, functions, better = solve(grid, functions)
        if better is grid:
            return result, True
        if len(functions) * math.prod(better.shape) > most_values:
            break
        grid, functions = better, grid.carried_to(better, functions)
    return result, False
