"""One even grid for a whole array, of which each orbital occupies only a box.

The grid is cut into cells, and boxes are made of whole cells: sums over all overlapping pairs of
orbitals are then one matrix product for each cell.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.line import Line, spread_along
from pyscf_trap.integrals.patches import Patch

# A box is this many cells wide: more would centre it better, but make the products smaller.
_CELLS_PER_BOX = 7


@dataclass(frozen=True)
class Tiling:
    """The whole grid along one axis: `cells` cells of `cell` points, of which a box spans `span`.

    With a `parity` of ±1 the line is folded: it starts half a step from a mirror, and the values
    on the other side follow.
    """

    start: float
    step: float
    cell: int
    cells: int = 1
    span: int = 1
    parity: int = 0

    @classmethod
    def covering(cls, low: float, high: float, step: float, reach: float, parity: int) -> "Tiling":
        """Return a line from `low` to `high`, whose boxes reach that far on each side."""
        middle = (low + high) / 2
        if parity:
            return cls(middle + step / 2, step, math.ceil((high - middle) / step), parity=parity)
        count = math.ceil((high - low) / step)
        cell = math.ceil(2 * reach / step / _CELLS_PER_BOX)
        cells, span = math.ceil(count / cell), _CELLS_PER_BOX
        if cells <= span + 1:
            cell, cells, span = count, 1, 1
        return cls(middle - step * (cell * cells - 1) / 2, step, cell, cells, span)

    @property
    def size(self) -> int:
        """The number of points in a box."""
        return self.cell * self.span

    @property
    def points(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.cell * self.cells)

    @property
    def box(self) -> Line:
        """The line of the first box. The others are the same, but shifted."""
        high = self.start + self.size * self.step
        low = self.start - self.step * (self.size + 1 if self.parity else 1)
        return Line.even(low, high, self.step, self.parity)

    def unfolded(self, points: np.ndarray) -> np.ndarray:
        """Return the points, with their mirror images if the line is folded."""
        return np.append(points - self.step * len(points), points) if self.parity else points


@dataclass(frozen=True, eq=False)
class Boxes:
    """Each orbital's first cell [orbital, axis]. Values are arrays [orbital, x, y, z].

    The squares of an orbital's values add up to 1, also where lines are folded.
    """

    lines: tuple[Tiling, ...]
    first: np.ndarray

    @classmethod
    def around(cls, lines: Sequence[Tiling], centers: np.ndarray) -> "Boxes":
        """Centre a box on each point, as far as the ends of the grid allow."""
        first = [
            np.rint(((at - line.start) / line.step + 0.5) / line.cell - line.span / 2).clip(
                0, line.cells - line.span
            )
            for line, at in zip(lines, centers.T, strict=True)
        ]
        return cls(tuple(lines), np.column_stack(first).astype(int))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.first), *(line.size for line in self.lines)

    @cached_property
    def indices(self) -> list[np.ndarray]:
        """For each axis, the places [orbital, point] of the boxes' points on the line."""
        return [
            line.cell * first[:, None] + np.arange(line.size)
            for line, first in zip(self.lines, self.first.T, strict=True)
        ]

    @property
    def coordinates(self) -> list[np.ndarray]:
        """For each axis, the positions [orbital, point]."""
        return [line.points[own] for line, own in zip(self.lines, self.indices, strict=True)]

    def window(self, orbital: int) -> tuple[slice, ...]:
        """Return the part of the whole grid that a box covers."""
        return tuple(slice(own[orbital, 0], own[orbital, -1] + 1) for own in self.indices)

    def cut(self, field: np.ndarray) -> np.ndarray:
        """Return each box's part of values on the whole grid."""
        return np.stack([field[self.window(orbital)] for orbital in range(len(self.first))])

    def patch(self, values: np.ndarray, orbital: int) -> Patch:
        """Return an orbital as a function of position."""
        own, axes = values[orbital], []
        for axis, line in enumerate(self.lines):
            axes.append(line.unfolded(line.points[self.indices[axis][orbital]]))
            if line.parity:
                own = np.concatenate([line.parity * np.flip(own, axis), own], axis) / math.sqrt(2)
        return Patch(tuple(axes), own / math.sqrt(math.prod(line.step for line in self.lines)))

    def sample(self, patches: Iterable[Patch]) -> np.ndarray:
        """Return the values of functions that are known on other grids, one for each box."""
        volume = math.prod(line.step * (1 + abs(line.parity)) for line in self.lines)
        axes = zip(*self.coordinates, strict=True)
        return math.sqrt(volume) * np.stack(
            [patch.on_grid(own) for patch, own in zip(patches, axes, strict=True)]
        )

    def widened(self, values: np.ndarray) -> tuple["Boxes", np.ndarray]:
        """Return boxes with one more cell on each side, and the same orbitals in them."""
        lines = [replace(line, span=min(line.span + 2, line.cells)) for line in self.lines]
        last = [line.cells - line.span for line in lines]
        wide = Boxes(tuple(lines), np.clip(self.first - 1, 0, last))
        padded = np.zeros(wide.shape)
        offsets = (self.first - wide.first) * [line.cell for line in lines]
        for own, target, start in zip(values, padded, offsets, strict=True):
            target[tuple(map(slice, start, start + own.shape))] = own
        return wide, padded

    @cached_property
    def grid(self) -> Grid:
        """The grid of one box, which serves each orbital but for its position."""
        return Grid(tuple(line.box for line in self.lines))

    @cached_property
    def _cells(self) -> list[tuple[np.ndarray, np.ndarray, tuple]]:
        """For each cell: its place, the orbitals that cover it, and its index in `_by_cell`."""
        within = np.array(list(itertools.product(*(range(line.span) for line in self.lines))))
        places = (self.first[:, None] + within).reshape(-1, 3)
        order = np.lexsort(places.T)
        starts = np.flatnonzero(np.diff(places[order], axis=0).any(axis=1)) + 1
        cells = []
        for members in np.split(order, starts):
            orbitals, (x, y, z) = members // len(within), within[members % len(within)].T
            cells.append((places[members[0]], orbitals, np.s_[orbitals, x, :, y, :, z, :]))
        return cells

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *(n for line in self.lines for n in (line.span, line.cell)))

    def _positions(self, place: np.ndarray) -> Iterator[np.ndarray]:
        for axis, (line, cell) in enumerate(zip(self.lines, place, strict=True)):
            own = line.start + line.step * (line.cell * cell + np.arange(line.cell))
            yield spread_along(axis, own)

    def matrices(self, values: np.ndarray, applied: np.ndarray) -> np.ndarray:
        """Return the overlaps, ⟨values|applied⟩, and ⟨x⟩, ⟨y⟩, ⟨z⟩, as [5, orbital, orbital]."""
        result = np.zeros((5, len(values), len(values)))
        unfolded = [axis for axis, line in enumerate(self.lines) if not line.parity]
        for place, orbitals, index in self._cells:
            own, pairs = self._by_cell(values)[index], np.ix_(orbitals, orbitals)
            flat, positions = own.reshape(len(own), -1), list(self._positions(place))
            result[0][pairs] += flat @ flat.T
            result[1][pairs] += flat @ self._by_cell(applied)[index].reshape(flat.shape).T
            for axis in unfolded:
                result[2 + axis][pairs] += flat @ (own * positions[axis]).reshape(flat.shape).T
        for axis, line in enumerate(self.lines):
            if line.parity:
                result[2 + axis] = (line.start - line.step / 2) * result[0]
        return result

    def combined(self, values: np.ndarray, *mixings: np.ndarray) -> list[np.ndarray]:
        """Return Σⱼ values[j] mixing[j, i] within each box i, for each mixing matrix."""
        results = [np.empty_like(values) for _ in mixings]
        for _, orbitals, index in self._cells:
            own, pairs = self._by_cell(values)[index], np.ix_(orbitals, orbitals)
            for result, mixing in zip(results, mixings, strict=True):
                mixed = mixing[pairs].T @ own.reshape(len(own), -1)
                self._by_cell(result)[index] = mixed.reshape(own.shape)
        return results
