"""One axis of a grid: a sine series between two walls, in a coordinate that may be stretched."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from pyscf_trap.integrals.patches import transformed
from pyscf_trap.numerics.tolerances import EQUAL

# A line that is too short grows by this share of its length at an end.
_LONGER = 0.25
# The kinetic energy is integrated over this many points for each of the line's.
_OVERSAMPLING = 4
# Beyond this many points, a fast sine transform beats a matrix.
_LONG = 400


@dataclass(frozen=True)
class Line:
    """The axis between walls at `low` and `high`.

    Its points are `steps` apart within `cores` of the `foci`; farther out, the spacing grows with
    the distance. If it `swells`, it is for a cloud that is too large for it as a whole, not just in
    its tails, so the cores and the spacing grow with the line.

    With a `parity` of ±1 it holds only functions that are even or odd about its middle, and has
    only the points above that. Each then stands for its mirror image too.
    """

    low: float
    high: float
    foci: np.ndarray
    steps: np.ndarray
    cores: np.ndarray
    swells: bool = False
    parity: int = 0

    @classmethod
    def even(cls, low: float, high: float, step: float, parity: int = 0) -> "Line":
        """Return a line whose points are evenly spaced, at most `step` apart."""
        return cls(low, high, np.zeros(1), np.array([step]), np.array([np.inf]), parity=parity)

    def longer(self, below: bool, above: bool) -> "Line":
        """Return the line, extended at those ends."""
        if self.parity:
            below = above
        extra = _LONGER * (self.high - self.low)
        factor = 1 + self.swells * _LONGER * (int(below) + int(above))
        return replace(
            self,
            low=self.low - below * extra,
            high=self.high + above * extra,
            steps=self.steps * math.sqrt(factor),
            cores=self.cores * factor,
        )

    @cached_property
    def is_even(self) -> bool:
        return bool(np.isinf(self.cores).all())

    @property
    def is_long(self) -> bool:
        """Whether it should be used only by its `sine_transform`, and not by its matrices."""
        return self.is_even and not self.parity and len(self) > _LONG

    def _bumps(self, x: np.ndarray) -> np.ndarray:
        return (1 + ((x[..., None] - self.foci) / self.cores) ** 2) ** -0.5

    @cached_property
    def _heights(self) -> np.ndarray:
        """Each focus's share of the density of points, allowing for what the others give."""
        heights, bumps = 1 / self.steps, self._bumps(self.foci)
        for _ in range(0 if len(heights) == 1 else 8):
            heights = heights / (self.steps * (bumps @ heights))
        return heights * (1 / (self.steps * (bumps @ heights))).max()

    def _count_to(self, x: np.ndarray) -> np.ndarray:
        if self.is_even:
            return (x - self.low) * self._heights.sum()
        return np.arcsinh((x[..., None] - self.foci) / self.cores) @ (self._heights * self.cores)

    @cached_property
    def _span(self) -> np.ndarray:
        return self._count_to(np.array([self.low, self.high]))

    @cached_property
    def _intervals(self) -> int:
        """The number of steps from wall to wall. No point lies on a mirror."""
        count = math.ceil((1 - EQUAL) * np.ptp(self._span)) + (not self.is_even)
        return count | abs(self.parity)

    def __len__(self) -> int:
        return (self._intervals - 1) // (1 + abs(self.parity))

    def _fraction(self, x: np.ndarray) -> np.ndarray:
        """Return the stretched coordinate, which runs from 0 to 1."""
        return (self._count_to(x) - self._span[0]) / np.ptp(self._span)

    def _stretch(self, x: np.ndarray) -> np.ndarray:
        return self._bumps(x) @ self._heights / np.ptp(self._span)

    def _positions(self, fractions: np.ndarray) -> np.ndarray:
        """Invert `_fraction`: by bisection to within a small part of a cell, then by Newton."""
        if self.is_even:
            return self.low + fractions * (self.high - self.low)
        x, half = np.full_like(fractions, (self.low + self.high) / 2), (self.high - self.low) / 2
        while half > 0.1 * self.steps.min():
            half /= 2
            x += half * np.sign(fractions - self._fraction(x))
        for _ in range(3):
            x += (fractions - self._fraction(x)) / self._stretch(x)
        return x

    @property
    def _point_fractions(self) -> np.ndarray:
        return np.arange(self._intervals - len(self), self._intervals) / self._intervals

    @cached_property
    def points(self) -> np.ndarray:
        return self._positions(self._point_fractions)

    @cached_property
    def cells(self) -> np.ndarray:
        """The length that each point stands for."""
        return (1 + abs(self.parity)) / (self._intervals * self._stretch(self.points))

    @property
    def spacings(self) -> np.ndarray:
        """The distance from each point to the next."""
        return self.cells / (1 + abs(self.parity))

    @cached_property
    def _wavenumbers(self) -> np.ndarray:
        return np.pi * np.arange(1 + (self.parity < 0), self._intervals, 1 + abs(self.parity))

    @property
    def momenta(self) -> np.ndarray:
        """The wavenumber of each wave, if the line is even."""
        return self._wavenumbers / (self.high - self.low)

    @cached_property
    def waves(self) -> np.ndarray:
        """The orthogonal matrix [wave, point] from values to the amplitudes of the sines."""
        phases = np.outer(self._wavenumbers, self._point_fractions)
        return math.sqrt(2 * (1 + abs(self.parity)) / self._intervals) * np.sin(phases)

    def sine_transform(self, functions: np.ndarray, axis: int) -> np.ndarray:
        """Apply `waves` of a line without parity along an axis. It is its own inverse."""
        return fft.dst(functions, 1, axis=axis + 1, norm="ortho")

    def sines(self, x: np.ndarray) -> np.ndarray:
        """Return the normalised waves [wave, x], which are zero beyond the walls."""
        phases = np.outer(self._wavenumbers, np.clip(self._fraction(x), 0, 1))
        return np.sin(phases) * np.sqrt(2 * self._stretch(x))

    def cardinals(self, x: np.ndarray) -> np.ndarray:
        """Return each point's normalised function [point, x], which is zero at all other points."""
        return self.waves.T @ self.sines(x)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The matrix of −d²/dx²."""
        if self.is_even:
            return self.waves.T * self.momenta**2 @ self.waves
        count = _OVERSAMPLING * self._intervals
        fractions = (np.arange(count) + 0.5) / count
        x = self._positions(fractions)
        stretch, phases = self._stretch(x), np.outer(self._wavenumbers, fractions)
        slopes = -(self._bumps(x) ** 3) * (x[:, None] - self.foci) / self.cores**2
        change = slopes @ self._heights / np.ptp(self._span) / (2 * stretch)
        slope = self._wavenumbers[:, None] * np.cos(phases) * stretch + np.sin(phases) * change
        return 2 / count * self.waves.T @ (slope @ slope.T) @ self.waves

    def kinetic(self, functions: np.ndarray, axis: int, mass: float) -> np.ndarray:
        """Apply the kinetic energy along one axis of functions[function, x, y, z]."""
        if not self.is_long:
            return transformed(functions, self.stiffness / (2 * mass), axis)
        energies = spread_along(axis, self.momenta**2 / (2 * mass))
        return self.sine_transform(energies * self.sine_transform(functions, axis), axis)


def spread_along(axis: int, values: np.ndarray) -> np.ndarray:
    """Shape values[point] so that they broadcast along one axis of [x, y, z]."""
    return values.reshape([-1 if each == axis else 1 for each in range(3)])


def other_axes(axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != axis)
