"""A pair potential that is given at points."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.files.table_file import MOST_ROWS, read_table
from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.interactions.cut_tail import SLOWEST_POWER, CutTail, cut_tail
from pyscf_trap.model.interactions.total import InteractionSum
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.validation import real_array
from pyscf_trap.numerics.interpolation import TameSpline
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE, ROUNDING

# A table is in its tail below this share of its depth.
_TAIL = 1e-2
# A step is wide if it is this many times the one before, and a row is far at this many times r.
_WIDE, _FAR = 3.0, 10.0
# An end is level if U changes by less than `_LEVEL` of itself over the last `_END` of its span.
_LEVEL, _END = 0.1, 0.2
# A tail is continued in so many rows, until what it adds to a is no longer noticeable.
_TAIL_ROWS = 100
# The peak while a spline is made and mended, measured on 200,000 rounded rows.
_BYTES_PER_ROW = 400

EXTEND_THE_TABLE = (
    "Extend the table, as with rows -C6 / r**6. Measure U from its value for distant atoms, and "
    "not from the last row: a shift does not make up for a missing tail."
)


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Interaction):
    """A pair potential U(r) that is given at points, such as a computed molecular curve.

    Between the points it is a cubic spline, kept from swinging across gaps and steps. Below them
    it is u[0], and beyond them zero. Last rows that only say, after a wide gap, that U has become
    zero are taken to mean just that: U then ends at the row before the gap.

    Args:
        r: From 4 to 200,000 distances, ascending or descending.
        u: The potential at each, measured from its value for distant atoms.

    Examples:
        >>> r = np.linspace(0, 6, 121)
        >>> table = pt.Tabulated(r, -np.exp(-(r**2)))
        >>> print(f"{table(0.5):.6f}, {pt.scattering_length(table):.4f}")
        -0.778801, -0.6922
    """

    r: np.ndarray
    u: np.ndarray

    def __post_init__(self) -> None:
        r, u = (real_array(f"Tabulated {name}", getattr(self, name), False).copy() for name in "ru")
        if r.ndim != 1 or r.shape != u.shape or len(r) < 4:
            raise ValueError(
                "Tabulated needs r and u as two lists of equal length, with at least 4 points; "
                f"their shapes are {r.shape} and {u.shape}."
            )
        if len(r) > MOST_ROWS:
            raise ValueError(
                f"The table has {len(r):,} rows, and the limit is {MOST_ROWS:,}. A few thousand "
                "give all digits of a smooth curve: thin it, as in Tabulated(r[::100], u[::100])."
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
        columns: tuple[int | str, int | str] | None = None,
        decimal: str | None = None,
    ) -> "Tabulated":
        """Read r and u from a text file, such as a CSV or a LAMMPS table. No unit is converted.

        Args:
            path: The file.
            columns: The columns of r and of u, counted from 0 or named as in the header. The
                default, None, is for a file of just these two.
            decimal: The decimal mark, "." or ",". By default the file's numbers decide.

        Returns:
            The table. Whatever is ambiguous or broken raises an error that names the line.
        """
        r, u, doubts = read_table(path, columns, decimal)
        report(None, doubts)
        return cls(r, u)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and np.array_equal([self.r, self.u], [other.r, other.u])

    def __hash__(self) -> int:
        return hash((self.r.tobytes(), (self.u + 0.0).tobytes()))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.r)} points, r from {self.r[0]:g} to {self.r[-1]:g})"

    def __getstate__(self) -> dict[str, np.ndarray]:
        return {"r": self.r, "u": self.u}

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        self.__dict__.update(r=state["r"], u=state["u"])
        self.__post_init__()

    @cached_property
    def _depth(self) -> float:
        """The depth of the well if there is one, as a hard core must not set the scale."""
        well, height = self.u[-1] - self.u.min(), np.abs(self.u).max()
        return float(well if well > ROUNDING * height else height)

    @cached_property
    def _count(self) -> int:
        """The number of rows, without last ones that only mark U = 0 after a wide gap."""
        r, size = self.r, np.abs(self.u)
        rest = np.maximum.accumulate(size[::-1])[::-1][4:]
        wide = np.diff(r)[3:] > _WIDE * np.diff(r)[2:-1]
        far_and_faint = (r[4:] > _FAR * r[3:-1]) & (rest <= NEGLIGIBLE * self._depth)
        zero_after_tail = (rest == 0) & (size[3:-1] < _TAIL * self._depth)
        return 4 + int(np.append(wide & (far_and_faint | zero_after_tail), True).argmax())

    @cached_property
    def _curve(self) -> TameSpline:
        return TameSpline(self.r[: self._count], self.u[: self._count])

    @cached_property
    def _mesh(self) -> np.ndarray:
        return np.union1d(0.0, self._curve.mesh())

    def __call__(self, r: ArrayLike) -> np.ndarray:
        """Return U at the distances `r`."""
        return np.where(np.asarray(r) > self.reach, 0.0, self._curve(r))

    def mesh(self) -> np.ndarray:
        return self._mesh.copy()

    @property
    def reach(self) -> float:
        return float(self.r[self._count - 1])

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.r[0], self.reach

    @property
    def amplitude(self) -> float:
        return float(np.abs(self.u).max()) or 1.0

    def with_amplitude(self, amplitude: float) -> "Tabulated":
        """Return the same shape, with `amplitude` as its largest `|u|`."""
        return Tabulated(self.r, self.u * (amplitude / self.amplitude))

    @cached_property
    def _hidden_tail(self) -> CutTail | None:
        """The tail, if the last value does not show it: after a shift, or before rows of zero."""
        count, u = len(np.trim_zeros(self.u[: self._count], "b")), self.u
        if 1 < count < self._count and abs(u[count - 1]) < 2 * abs(u[count - 2] - u[count - 1]):
            count += 1  # The first zero is no jump, but lies on the curve.
        tail = cut_tail(self.r[:count], self.u[:count], self._curve)
        if tail is None or abs(tail.size) <= ROUNDING * self._depth:
            return None
        return tail if tail.offset or count < self._count else None

    def _doubt(self, distance: float) -> Doubt | None:
        end, last = self.reach, float(self(self.reach))
        earlier = float(self(end - _END * (end - self.r[0])))
        if not np.ptp(self.u):
            return None  # A square well, whose edge is meant.
        tail = self._hidden_tail
        if abs(last) > NOTICEABLE * self._depth and abs(earlier - last) < _LEVEL * abs(last):
            return Doubt(
                "table-tail",
                f"The tabulated potential has not decayed, but levels off at U({end:g}) = "
                f"{last:.6g}, and is zero beyond. Is that an offset, as when energies count from "
                "the bottom of the well?",
                "Subtract the value that U has for distant atoms, which is about "
                f"{tail.offset if tail else last:.6g}.",
            )
        is_marked = self._count < len(self.r) or (tail is not None and not tail.offset)
        end, missing = (tail.start, max(abs(tail.size), abs(last))) if tail else (end, abs(last))
        if end < distance and missing > (_TAIL if is_marked else NEGLIGIBLE) * self._depth:
            cause = (
                f"The tabulated potential has not decayed where it ends, at r = {end:g}: it has "
                f"about {missing:.3g} to go, and the atoms reach that far."
            )
            return Doubt("table-tail", cause, EXTEND_THE_TABLE, missing)
        return None

    def _completed(self) -> "Tabulated":
        r, u = self.r[: self._count], self.u[: self._count]
        if tail := self._hidden_tail:
            kept = r <= tail.start
            return _continued(r[kept], u[kept] - tail.offset, tail.power)
        if abs(u[-1]) <= ROUNDING * self._depth or not np.ptp(u):
            return self
        # Rounded rows hide the decay, so it is measured over the last doubling of U.
        for k in np.flatnonzero(np.abs(u) > 2 * abs(u[-1]))[-1:]:
            power = math.log(abs(u[k] / u[-1])) / math.log(r[-1] / (r[k] or r[1] / 2))
            if power >= SLOWEST_POWER:
                return _continued(r, u, power)
        return Tabulated(r, u - u[-1])


def _continued(r: np.ndarray, u: np.ndarray, power: float) -> Tabulated:
    beyond = np.geomspace(1, NOTICEABLE ** (1 / (3 - power)), _TAIL_ROWS)[1:]
    thinned = slice((len(r) - 1) % 2, None, 2) if len(r) + _TAIL_ROWS > MOST_ROWS else slice(None)
    r, u = r[thinned], u[thinned]
    return Tabulated(np.append(r, r[-1] * beyond), np.append(u, u[-1] * beyond**-power))


def require_room_for_tables(interactions: Iterable[InteractionSum], max_memory: float) -> None:
    """Refuse tables whose splines would take more than `max_memory` megabytes."""
    tables = {term for each in interactions for term in each.terms if isinstance(term, Tabulated)}
    rows = sum(len(table.r) for table in tables)
    remedy = "thin the table, as in Tabulated(r[::100], u[::100])"
    require_memory(f"A table of {rows:,} rows", _BYTES_PER_ROW * rows, max_memory, remedy)


def table_doubts(interaction: InteractionSum, distance: float = 0.0) -> Iterator[Doubt]:
    """Yield a doubt for each table that ends in an offset, or abruptly within `distance`."""
    for term in interaction.terms:
        if isinstance(term, Tabulated) and (doubt := term._doubt(distance)):
            yield doubt


def with_tails(interaction: InteractionSum) -> InteractionSum:
    """Return what tables that stop short may stand for, to measure how much their ends matter.

    A table that is decaying goes on as a power of r, and any other is shifted to end at zero.
    """
    terms = (t._completed() if isinstance(t, Tabulated) else t for t in interaction.terms)
    return InteractionSum(tuple(terms))
