"""The bands of a lattice that is a sum over the axes: products of those of three rows of sites."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.integrals.patches import Patch
from pyscf_trap.landscape.relaxation import first_width
from pyscf_trap.model.traps import Trap, TrapSum
from pyscf_trap.model.validation import Vector, points_in_space
from pyscf_trap.numerics.tolerances import EQUAL
from pyscf_trap.orbitals.band import UNBOUND, site_positions
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.on_grid import BandSolver
from pyscf_trap.orbitals.wannier.sites import Quanta, Sites


@dataclass(frozen=True)
class _Row(Trap):
    """V along one axis through a point, laid along x, in an oscillator of `omega` across it."""

    trap: TrapSum
    axis: int
    through: Vector
    omega: float
    fades = False
    is_well = True

    def along(self, x: np.ndarray, mass: float) -> np.ndarray:
        points = np.full((*x.shape, 3), self.through)
        points[..., self.axis] = x
        return self.trap(points, mass)

    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        x, y, z = np.moveaxis(points_in_space(points), -1, 0)
        # Less the oscillator's zero-point energy, which is no part of the row.
        return self.along(x, mass) + 0.5 * mass * self.omega**2 * (y**2 + z**2) - self.omega

    @property
    def landmarks(self) -> tuple[Vector, ...]:
        return tuple((x, 0.0, 0.0) for x in sorted({at[self.axis] for at in self.trap.centers}))

    def threshold(self, mass: float) -> float:
        """Return the level at which V ends, if it does."""
        near, far = self.along(
            np.outer([1, 2], [-1, 1]) / (EQUAL * math.sqrt(mass * self.omega)), mass
        )
        return float(np.where(near == far, far, np.inf).min())


@dataclass(frozen=True)
class _Products:
    """Returns each orbital as a patch, from its three factors: points and values."""

    factors: list[list[tuple[np.ndarray, np.ndarray]]]
    choices: np.ndarray  # [orbital, axis]

    def __call__(self, orbital: int) -> Patch:
        own = (row[k] for row, k in zip(self.factors, self.choices[orbital], strict=True))
        axes, values = zip(*own, strict=True)
        return Patch(axes, np.einsum("x,y,z", *values))


def _factor(patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """Return the normalised part of a row's orbital that runs along the row."""
    values = patch.values.sum(axis=(1, 2))
    return patch.axes[0], values / math.sqrt(values @ values * patch.steps[0])


class SeparableSolver:
    """Finds the sites at once, and the bands in `solve`."""

    def __init__(self, trap: TrapSum, mass: float) -> None:
        self.mass, through = mass, trap.centers[0]
        width = first_width(lambda points: trap(points, mass), mass, np.array(through))
        if width is None:
            raise ValueError(UNBOUND)
        # Each row holds all of V at that point.
        self._overcounted = 2 * float(trap(through, mass))
        self._rows = [_Row(trap, axis, through, 1 / (mass * width**2)) for axis in range(3)]
        self._sites = []
        for row in self._rows:
            positions = site_positions(TrapSum.of(row), mass) * [1, 0, 0]
            self._sites.append(Sites.at(TrapSum.of(row), mass, np.sort(positions, axis=0)))
        self._places = np.array(list(np.ndindex(*map(len, self._sites))))
        self.sites = Sites(
            self._gather([each.positions[:, 0] for each in self._sites], self._places),
            self._gather([each.lengths[:, 0] for each in self._sites], self._places),
            np.array([each.finest[0] for each in self._sites]),
        )

    @staticmethod
    def _gather(by_axis: list[np.ndarray], choices: np.ndarray) -> np.ndarray:
        return np.column_stack([own[k] for own, k in zip(by_axis, choices.T, strict=True)])

    def _solve_row(
        self, axis: int, count: int, max_memory: float
    ) -> tuple[Bands, list[float], bool]:
        """Return a row's lowest bands, the bottoms up to the next, and if that has converged."""
        sites, mass = self._sites[axis], self.mass
        # So stiff that no excitation across the row is among them.
        row = replace(self._rows[axis], omega=(count + 2) * float(sites.frequencies(mass)[0]))
        lengths = sites.lengths.copy()
        lengths[:, 1:] = (mass * row.omega) ** -0.5
        trap, threshold = TrapSum.of(row), row.threshold(mass)
        quanta = [(n, 0, 0) for n in range(count)]
        finest = np.append(sites.finest[0], lengths[0, 1:])
        solver = BandSolver(trap, mass, Sites(sites.positions, lengths, finest), quanta, max_memory)
        bands = solver.solve(threshold)
        if bands.hamiltonian.diagonal().max() >= threshold:
            raise ValueError(UNBOUND if count == 1 else "A band is not bound. Ask for fewer bands.")
        blocks = np.split(np.arange(len(bands)), count)
        bottoms = [np.linalg.eigvalsh(bands.hamiltonian[np.ix_(k, k)])[0] for k in blocks]
        next_bottom, converged = solver.next_bottom(bands)
        return bands, [*bottoms, min(next_bottom, threshold)], converged

    def solve(self, quanta: list[Quanta], max_memory: float) -> tuple[Bands, float, bool]:
        """Return the bands, the bottom of the first that is left out, and if that has converged."""
        counts = np.max(quanta, axis=0) + 1
        rows, bottoms, converged = zip(
            *(self._solve_row(k, counts[k], max_memory) for k in range(3)), strict=True
        )
        sizes = np.array([len(each) for each in self._sites])
        choices = np.concatenate([self._places + sizes * each for each in quanta])
        same = [np.equal.outer(own, own) for own in choices.T]
        hamiltonian = -self._overcounted * np.eye(len(choices))
        for axis, (row, own) in enumerate(zip(rows, choices.T, strict=True)):
            hamiltonian += row.hamiltonian[np.ix_(own, own)] * (same[axis - 1] & same[axis - 2])
        left_out = [
            sum(levels[n] for levels, n in zip(bottoms, each, strict=True))
            for each in itertools.product(*(range(count + 1) for count in counts))
            if each not in quanta
        ]
        factors = [[_factor(row.patch(k)) for k in range(len(row))] for row in rows]
        bands = Bands(
            self.sites,
            quanta,
            hamiltonian,
            self._gather([row.centers[:, 0] for row in rows], choices),
            _Products(factors, choices),
            self._gather([row.errors for row in rows], choices).sum(axis=1),
            # A row of one site has no tunnelling to spoil.
            self._gather([r.coupling_errors * (len(r.sites) > 1) for r in rows], choices).max(
                axis=1
            ),
            max(row.unsettled for row in rows),
            math.prod(row.purity for row in rows),
        )
        return bands, min(left_out) - self._overcounted, all(converged)
