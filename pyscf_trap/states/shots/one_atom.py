"""Drawing the position or momentum of one atom in any superposition of some orbitals.

Along each axis the orbitals need only a few orthonormal functions, so they are a small array over
products of those. The three coordinates are then drawn one after the other.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyscf_trap.integrals.primitives import AxisFunctions, ProductBasis
from pyscf_trap.numerics.memory import CACHED, pieces, require_memory
from pyscf_trap.numerics.random_draws import by_rejection, draw_in_rows
from pyscf_trap.numerics.tolerances import DEGENERATE, EQUAL
from pyscf_trap.states.pairs.function import times

# A density counts as constant over a cell that is this share of the length on which it varies.
# That changes a variance by at most a third of its square.
_CELL = 0.01


def _middles(start: float, stop: float, step: float) -> tuple[np.ndarray, float]:
    """Return the middles of equal cells that are at most `step` wide, and their width."""
    edges, width = np.linspace(start, stop, math.ceil((stop - start) / step) + 1, retstep=True)
    return edges[1:] - width / 2, float(width)


def _tabulated(table: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    return np.vstack([table(x[part]) for part in pieces(len(x), 1, CACHED // 20)])


class _Axis:
    """The natural functions of the orbitals along one axis, in position or in momentum."""

    def __init__(self, factors: AxisFunctions, density: np.ndarray, in_momentum: bool) -> None:
        """`density` is the orbitals' density matrix over the `factors`."""
        start, stop = factors.span(-2 * math.log(EQUAL))
        x, step = _middles(start, stop, np.pi / factors.bandwidth)
        # The factors may be nearly dependent. Their values lose half the digits that overlaps do.
        values = factors(x) * step**0.5
        norms = np.linalg.norm(values, axis=1)[:, None]
        left, sizes, _ = np.linalg.svd(values / norms, full_matrices=False)
        left, sizes = left[:, sizes > DEGENERATE], sizes[sizes > DEGENERATE]
        weights, natural = np.linalg.eigh(
            (left * sizes * norms).T @ density @ (left * sizes * norms)
        )
        kept = weights > EQUAL * weights.sum()
        #: ⟨factor|function⟩
        self.overlaps = left * sizes * norms @ natural[:, kept]
        self._mixtures, weights = left / sizes / norms @ natural[:, kept], weights[kept]
        self._factors, self._in_momentum = factors, in_momentum

        momenta = _middles(-factors.bandwidth, factors.bandwidth, np.pi / (stop - start))
        grids = [(x, step), momenta]
        shares = []
        for is_momentum, (points, _) in enumerate(grids):
            own = (
                np.abs(_tabulated(partial(self._values, bool(is_momentum)), points)) ** 2 @ weights
            )
            shares.append(own / own.sum())
        # The spread in the other space tells how quickly densities vary in this one.
        other = int(not in_momentum)
        spread = math.sqrt(np.cov(grids[other][0], aweights=shares[other], ddof=0))
        points, step = grids[in_momentum]
        matters = np.convolve(shares[in_momentum] > EQUAL / 100, np.ones(3), "same") > 0
        offsets, self._width = _middles(-step / 2, step / 2, _CELL / spread)
        self._cells = np.add.outer(points[matters], offsets).ravel()
        self._table = _tabulated(self, self._cells)
        # By Cauchy and Schwarz, |Σ a f|² ≤ Σ |a|²/w · Σ w |f|². These w need the fewest proposals.
        self._weights = np.sqrt(weights)
        self._envelope = np.abs(self._table) ** 2 @ self._weights
        self._sums = np.cumsum(self._envelope)

    def _values(self, in_momentum: bool, x: np.ndarray) -> np.ndarray:
        return (
            self._factors.transformed(x) if in_momentum else self._factors(x)
        ).T @ self._mixtures

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the values [point, function]."""
        return self._values(self._in_momentum, x)

    def draw(self, amplitudes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return a coordinate for each row of amplitudes[draw, function]."""
        bounds = np.abs(amplitudes) ** 2 @ (1 / self._weights)

        def propose(owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cells = np.searchsorted(self._sums, random.random(len(owners)) * self._sums[-1])
            values = np.einsum("df,df->d", amplitudes[owners], self._table[cells])
            return cells, np.abs(values) ** 2 / (bounds[owners] * self._envelope[cells])

        cells = by_rejection(propose, len(amplitudes), random)
        return self._cells[cells] + self._width * random.uniform(-0.5, 0.5, len(cells))


class OneAtom:
    """Real `orbitals` [basis function, orbital], as far as a `density` matrix over them has atoms.

    It takes that matrix to leave out what no draw will need.
    """

    def __init__(
        self,
        basis: ProductBasis,
        orbitals: np.ndarray,
        density: np.ndarray,
        in_momentum: bool,
        max_memory: float,
    ) -> None:
        used = np.flatnonzero(density.diagonal())
        weights, natural = np.linalg.eigh(density.real[np.ix_(used, used)])
        kept = weights > EQUAL / 100 * weights.sum()
        self._natural = np.zeros((len(density), kept.sum()))
        self._natural[used] = natural[:, kept]
        orbitals = orbitals @ self._natural
        marginals = basis.marginals(orbitals * np.sqrt(weights[kept]))
        self._axes = [
            _Axis(*own, in_momentum) for own in zip(basis.factors, marginals, strict=True)
        ]
        tables = [axis.overlaps for axis in self._axes]
        self._shape = tuple(len(table.T) for table in tables)
        size = 16.0 * kept.sum() * math.prod(self._shape)
        require_memory("Sampling these orbitals", size, max_memory, "use fewer orbitals")
        self._core = basis.combined(orbitals, tables).reshape(kept.sum(), -1)

    def _pieces(self, count: int) -> list[slice]:
        return pieces(count, len(self._core.T), max(2 * CACHED, 2 * self._core.size))

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the orbitals' values [point, orbital]."""
        parts = []
        for part in self._pieces(len(points)):
            x, y, z = (axis(own) for axis, own in zip(self._axes, points[part].T, strict=True))
            products = (x[:, :, None] * y[:, None]).reshape(len(x), -1, 1) * z[:, None]
            parts.append(times(products.reshape(len(x), -1), self._core.T))
        return np.vstack(parts) @ self._natural.T

    def draw(self, amplitudes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return a point for each row of amplitudes[draw, orbital], which need no norm."""
        first, second, third = self._axes
        points = np.empty((len(amplitudes), 3))
        for part in self._pieces(len(points)):
            cubes = times(amplitudes[part] @ self._natural, self._core)
            cubes, each = cubes.reshape(-1, *self._shape), np.arange(len(cubes))
            # Finding the functions along y and z first changes no probability along x.
            weights = np.einsum("dxyz,dxyz->dyz", cubes, cubes.conj()).real.reshape(len(each), -1)
            y, z = np.divmod(draw_in_rows(weights, random), self._shape[2])
            points[part, 0] = first.draw(cubes[each, :, y, z], random)
            planes = first(points[part, 0])[:, None] @ cubes.reshape(*cubes.shape[:2], -1)
            planes = planes.reshape(-1, *self._shape[1:])
            points[part, 1] = second.draw(planes[each, :, z], random)
            lines = np.einsum("dy,dyz->dz", second(points[part, 1]), planes)
            points[part, 2] = third.draw(lines, random)
        return points
