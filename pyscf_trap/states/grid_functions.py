"""Orthonormal functions on an even grid, each with a parity under the grid's mirrors."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.line import Line
from pyscf_trap.integrals.primitives import AxisFunctions, ProductBasis, Table
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import ROUNDING

# Twenty Gauss nodes integrate this many periods of a wave.
_NODES, _PERIODS = 20, 6

_even_line = lru_cache(maxsize=64)(Line.even)


@dataclass(frozen=True)
class Sines:
    """The first `count` normalised sines between two walls, as `AxisFunctions`."""

    low: float
    high: float
    count: int

    @property
    def wavenumbers(self) -> np.ndarray:
        return np.pi / (self.high - self.low) * np.arange(1.0, self.count + 1)[:, None]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        inside = np.clip(x, self.low, self.high) - self.low
        return np.sin(self.wavenumbers * inside) * math.sqrt(2 / (self.high - self.low))

    def slopes(self, x: np.ndarray) -> np.ndarray:
        waves = self.wavenumbers * np.cos(self.wavenumbers * (x - self.low))
        return waves * math.sqrt(2 / (self.high - self.low))

    def curvatures(self, x: np.ndarray) -> np.ndarray:
        return -(self.wavenumbers**2) * self(x)

    def transformed(self, k: np.ndarray) -> np.ndarray:
        length = self.high - self.low
        phases = [(sign * self.wavenumbers - k) * length / 2 for sign in (1, -1)]
        forth, back = (np.exp(1j * each) * np.sinc(each / np.pi) for each in phases)
        return math.sqrt(length / np.pi) * np.exp(-1j * k * self.low) * (forth - back) / 2j

    @property
    def overlap(self) -> np.ndarray:
        return np.eye(self.count)

    @property
    def bandwidth(self) -> float:
        return np.pi * (self.count + 1) / (self.high - self.low)

    def span(self, digits: float) -> tuple[float, float]:
        return self.low, self.high

    def resolving(self, start: float, stop: float) -> np.ndarray:
        return _edges(start, stop, 2 * self.bandwidth)


def _edges(start: float, stop: float, wavenumber: float) -> np.ndarray:
    periods = (stop - start) * abs(wavenumber) / (2 * np.pi)
    return np.linspace(start, stop, 2 + int(periods / _PERIODS))


def quadrature(
    sines: Sines, other: AxisFunctions, wavenumber: float = 0.0, ends: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for sine · other · exp(i wavenumber x), between walls or `ends`."""
    start, stop = ends if len(ends) else (sines.low, sines.high)
    edges = _edges(start, stop, 2 * sines.bandwidth + abs(wavenumber))
    kinks = np.clip(other.span(0) if isinstance(other, Sines) else start, start, stop)
    edges = np.unique(np.hstack([edges, other.resolving(start, stop), kinks]))
    nodes, weights = gauss_rule(edges, _NODES)
    return nodes, weights * np.exp(1j * wavenumber * nodes) if wavenumber else weights


@dataclass(frozen=True)
class EvenGrid:
    """Points at most `steps` apart within `walls[axis][side]`, on one side of any `mirrors`."""

    walls: tuple[tuple[float, float], ...]
    steps: tuple[float, ...]
    mirrors: int

    @classmethod
    def of(cls, walls: np.ndarray, steps: np.ndarray, mirrors: int) -> "EvenGrid":
        return cls(tuple(map(tuple, walls.tolist())), tuple(steps.tolist()), int(mirrors))

    def line(self, axis: int, label: int) -> Line:
        parity = (-1 if label & AXES[axis] else 1) if self.mirrors & AXES[axis] else 0
        return _even_line(*self.walls[axis], self.steps[axis], parity)

    def sector(self, label: int = 0) -> Grid:
        """Return the grid for functions with a parity label. All have the same points."""
        return Grid(tuple(self.line(axis, label) for axis in range(3)))

    @property
    def size(self) -> int:
        return self.sector().size

    def sines(self, shift: Sequence[float] | np.ndarray = (0.0, 0.0, 0.0)) -> list[Sines]:
        """Return each axis's sines of both parities, with the walls moved."""
        return [
            Sines(line.low + moved, line.high + moved, len(line) * (1 + line.parity))
            for line, moved in zip(self.sector().lines, shift, strict=True)
        ]

    def folded(self, axis: int, label: int, table: np.ndarray) -> np.ndarray:
        """Turn a table [sine, …] into that [point, …] of the functions with a label."""
        line = self.line(axis, label)
        return line.waves.T @ table[int(line.parity < 0) :: 1 + abs(line.parity)]

    def project(
        self, source: ProductBasis, orbitals: np.ndarray, tables: Sequence[np.ndarray]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each label, and the orbitals' parts [orbital, point] that have it.

        `tables` are the overlaps [sine, factor of the source] along each axis.
        """
        for label in labels_within(self.mirrors):
            own = [self.folded(axis, label, table).T for axis, table in enumerate(tables)]
            yield label, source.combined(orbitals, own).reshape(orbitals.shape[1], self.size)


class GridFunctions(ProductBasis):
    """Real functions `rows[label][function, point]`, in the order of their labels.

    Each value is multiplied by the root of its cell's volume. The grid is moved by `shift`.
    """

    factors: list[Sines]

    def __init__(self, grid: EvenGrid, rows: Mapping[int, np.ndarray]) -> None:
        self.grid, self.rows, self.shift = grid, dict(sorted(rows.items())), np.zeros(3)
        self.labels = np.array([k for k, own in self.rows.items() for _ in own], dtype=int)
        self.factors = grid.sines()
        # Matrices that do not depend on the shift, shared with the moved copies.
        self._matrices: dict[str, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.labels)

    def moved(self, shift: np.ndarray) -> "GridFunctions":
        if np.array_equal(shift, self.shift):
            return self
        twin = GridFunctions(self.grid, self.rows)
        twin.shift, twin.factors, twin._matrices = shift, self.grid.sines(shift), self._matrices
        return twin

    @cached_property
    def fingerprint(self) -> bytes:
        digest = hashlib.sha256(repr((self.grid, self.shift.tolist())).encode())
        for rows in self.rows.values():
            digest.update(np.ascontiguousarray(rows).data)
        return digest.digest()

    def parts(self, orbitals: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each label, the orbitals that have a part with it, and those [orbital, x, y, z]."""
        shape = self.grid.sector().shape
        for label, rows in self.rows.items():
            own = orbitals[self.labels == label]
            if len(present := np.flatnonzero(own.any(axis=0))):
                values = own[:, present].real.T @ rows
                if np.iscomplexobj(own):
                    values = values + 1j * (own[:, present].imag.T @ rows)
                yield label, present, values.reshape(-1, *shape)

    def subspace(self, orbitals: np.ndarray) -> "GridFunctions":
        """Return the functions of real orbitals that have a label each, in the labels' order."""
        rows = {k: values.reshape(len(values), -1) for k, _, values in self.parts(orbitals)}
        return GridFunctions(self.grid, rows).moved(self.shift)

    def combined(self, orbitals: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
        shape = orbitals.shape[1], *(len(table.T) for table in tables)
        result = np.zeros(shape, np.result_type(orbitals, *tables, *self.rows.values()))
        floors = [ROUNDING * np.abs(table).max(initial=0) for table in tables]
        for label, present, values in self.parts(orbitals):
            own = [self.grid.folded(axis, label, table).T for axis, table in enumerate(tables)]
            if all(
                np.abs(each).max(initial=0) > floor for each, floor in zip(own, floors, strict=True)
            ):
                result[present] += along_axes(own, values)
        return result

    def sampled(self, orbitals: np.ndarray, points: np.ndarray, table: Table) -> np.ndarray:
        lines, places = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
        tables = [table(own, line) for own, line in zip(self.factors, lines, strict=True)]
        # Points of a picture lie on a grid of their own, which is far cheaper.
        if math.prod(map(len, lines)) <= 4 * len(points):
            return self.combined(orbitals, tables)[(slice(None), *places)].T
        kind = np.result_type(orbitals, *tables, *self.rows.values())
        result = np.zeros((len(points), orbitals.shape[1]), kind)
        for label, present, values in self.parts(orbitals):
            own = [self.grid.folded(axis, label, each) for axis, each in enumerate(tables)]
            for part in pieces(len(points), values[..., 0].size, 40 * CACHED):
                x, y, z = (each[:, at[part]] for each, at in zip(own, places, strict=True))
                planes = (values.reshape(-1, len(z)) @ z).reshape(*values.shape[:3], -1)
                result[part, present] += np.einsum("fxp,xp->pf", np.sum(planes * y, axis=2), x)
        return result

    def marginals(self, orbitals: np.ndarray) -> Iterator[np.ndarray]:
        parts = [*self.parts(orbitals)]
        for axis, sines in enumerate(self.factors):
            # Parts that differ in their parity along another axis do not interfere.
            sums: dict[int, np.ndarray] = {}
            for label, present, values in parts:
                rows = np.moveaxis(values, axis + 1, -1).reshape(
                    len(values), -1, values.shape[axis + 1]
                )
                empty = np.zeros((orbitals.shape[1], rows.shape[1], sines.count))
                amplitudes = rows @ self.grid.folded(axis, label, sines.overlap)
                sums.setdefault(label & ~AXES[axis], empty)[present] += amplitudes
            yield np.sum(
                [np.tensordot(each, each, ((0, 1), (0, 1))) for each in sums.values()], axis=0
            )

    def against(
        self, source: ProductBasis, orbitals: np.ndarray, tables: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Return ⟨function|orbital⟩, given tables [sine, factor of the source] for each axis."""
        parts = self.grid.project(source, orbitals, tables)
        return np.vstack([self.rows[label] @ own.T for label, own in parts if label in self.rows])

    def local(self, values: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """Return the matrix between orbitals of values at the points, which have the mirrors."""
        result = np.zeros((orbitals.shape[1],) * 2)
        for _, present, own in self.parts(orbitals):
            flat = own.reshape(len(own), -1)
            result[np.ix_(present, present)] += (flat * values.ravel()) @ flat.T
        return result

    def matrix(self, name: str) -> np.ndarray:
        """Return [axis, i, j] of "x" or "xx" from the middle, "d" (d/dx) or "dd" (−d²/dx²)."""
        if name not in self._matrices:
            matrices = []
            for axis, sines in enumerate(self.factors):
                x, weights = quadrature(sines, sines)
                values, slopes, x = sines(x), sines.slopes(x), x - (sines.low + sines.high) / 2
                left = slopes if name == "dd" else values
                right = slopes if "d" in name else values * x ** len(name)
                tables = [own.overlap for own in self.factors]
                tables[axis] = (left * weights) @ right.T
                matrices.append(self.against(self, np.eye(len(self)), tables))
            self._matrices[name] = np.array(matrices)
        return self._matrices[name]


class Span:
    """Gathers real orthonormal functions that span all those that it is shown."""

    def __init__(self, grid: EvenGrid, floor: float) -> None:
        """A direction is left out if they have less amplitude in it than `floor`."""
        self.grid, self.floor = grid, floor
        self.rows = {label: np.zeros((0, grid.size)) for label in labels_within(grid.mirrors)}

    def add(self, label: int, functions: np.ndarray, scales: np.ndarray | float = 1.0) -> None:
        """Take in functions [function, point], each of which counts with a scale."""
        rows, parts = self.rows[label], functions * np.reshape(scales, (-1, 1))
        parts = np.vstack([parts.real, parts.imag]) if np.iscomplexobj(parts) else parts
        parts -= (parts @ rows.T) @ rows
        weights, mixtures = np.linalg.eigh(parts @ parts.T)
        kept = weights > max(self.floor**2, ROUNDING * weights.max(initial=0))
        if kept.any():
            new = (mixtures[:, kept] / np.sqrt(weights[kept])).T @ parts
            new -= (new @ rows.T) @ rows
            # Rounding has left the faint ones not quite orthonormal.
            new = np.linalg.inv(np.linalg.cholesky(new @ new.T)) @ new
            self.rows[label] = np.vstack([rows, new])

    def amplitudes(self, label: int, functions: np.ndarray) -> np.ndarray:
        """Return [row, function] of complex functions."""
        columns = np.ascontiguousarray(functions.T, dtype=complex)
        return (self.rows[label] @ columns.view(float)).view(complex)

    def functions(self) -> GridFunctions:
        return GridFunctions(self.grid, {k: rows for k, rows in self.rows.items() if len(rows)})
