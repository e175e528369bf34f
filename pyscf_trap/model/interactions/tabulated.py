"""A pair potential that is given at points."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from pyscf_trap.files.table_file import read_table
from pyscf_trap.model.interactions.base import Interaction


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Interaction):
    """A cubic spline through the points (r, u); u[0] below them, and zero beyond."""

    r: np.ndarray
    u: np.ndarray

    def __post_init__(self) -> None:
        r, u = np.array(self.r, dtype=float), np.array(self.u, dtype=float)
        if r.ndim != 1 or r.shape != u.shape or len(r) < 4:
            raise ValueError(
                "Tabulated needs r and u as two lists of equal length, with at least 4 points; "
                f"their shapes are {r.shape} and {u.shape}."
            )
        broken = ~(np.isfinite(r) & np.isfinite(u) & (r >= 0))
        if broken.any():
            index = broken.argmax()
            raise ValueError(
                f"Tabulated point {index} is ({r[index]}, {u[index]}): "
                "r and u must be finite, and r must not be negative."
            )
        if r[0] > r[-1]:
            r, u = r[::-1].copy(), u[::-1].copy()
        unordered = np.diff(r) <= 0
        if unordered.any():
            raise ValueError(
                f"Tabulated r repeats or turns back at r = {r[unordered.argmax() + 1]:g}. "
                "Sort the points and keep one for each r."
            )
        for field, values in (("r", r), ("u", u)):
            values.flags.writeable = False
            object.__setattr__(self, field, values)

    @classmethod
    def from_file(
        cls,
        path: str | PathLike,
        columns: tuple[int, int] | None = None,
        decimal: str | None = None,
    ) -> "Tabulated":
        """Read r and u from a text file of two columns.

        A file with more columns needs `columns`, counted from 0. `decimal` is "." or ",", and is
        needed only if the file leaves it open.
        """
        return cls(*read_table(path, columns, decimal))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and np.array_equal([self.r, self.u], [other.r, other.u])

    def __hash__(self) -> int:
        return hash((self.r.tobytes(), (self.u + 0.0).tobytes()))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.r)} points, r from {self.r[0]:g} to {self.r[-1]:g})"

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.r, self.u)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        inside = self._spline(np.clip(r, self.r[0], self.r[-1]))
        return np.where(np.asarray(r) > self.r[-1], 0.0, inside)

    def mesh(self) -> np.ndarray:
        return self.r if self.r[0] == 0 else np.append(0, self.r)

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.r[0], self.r[-1]

    @property
    def amplitude(self) -> float:
        return float(np.abs(self.u).max()) or 1.0

    def with_amplitude(self, amplitude: float) -> "Tabulated":
        return Tabulated(self.r, self.u * (amplitude / self.amplitude))
