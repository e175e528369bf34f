"""One atom's lowest states on a grid, by block conjugate gradients.

SciPy's LOBPCG has one tolerance for all states, and warns when it is stopped early.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.line import other_axes, spread_along
from pyscf_trap.integrals.patches import transformed
from pyscf_trap.numerics.tolerances import EQUAL

#: The bytes that the search holds for each state and point.
BYTES_PER_VALUE = 120

_MOST_STEPS = 100

Operator = Callable[[np.ndarray], np.ndarray]


def inverse_root(overlap: np.ndarray) -> np.ndarray:
    """Return S^(−1/2), which makes functions orthonormal with the least change (Löwdin)."""
    sizes, vectors = np.linalg.eigh(overlap)
    return (vectors / np.sqrt(np.maximum(sizes, np.finfo(float).eps))) @ vectors.T


@dataclass(frozen=True)
class Eigenstates:
    """Ascending energies, and their states [state, x, y, z]."""

    energies: np.ndarray
    states: np.ndarray
    converged: bool


@dataclass(frozen=True)
class GridHamiltonian:
    """T + V, with V given at the grid's points. `quantum` is a typical distance between levels."""

    grid: Grid
    mass: float
    potential: np.ndarray
    quantum: float

    def __call__(self, functions: np.ndarray) -> np.ndarray:
        result = self.grid.kinetic(functions, self.mass)
        result += self.potential * functions
        return result

    def preconditioner(self) -> Operator:
        """Return roughly 1/(H − its lowest level + a quantum), from the nearest separable V."""
        heights, levels = self.potential - self.potential.min(), np.zeros(self.grid.shape)
        missing = heights.copy()
        forth: list[Operator] = []
        back: list[Operator] = []
        for axis, line in enumerate(self.grid.lines):
            if line.is_long:
                energies = line.momenta**2 / (2 * self.mass)
                forth.append(partial(line.sine_transform, axis=axis))
                back.append(forth[-1])
            else:
                profile = heights.min(axis=other_axes(axis))
                matrix = line.stiffness / (2 * self.mass) + np.diag(profile)
                energies, modes = np.linalg.eigh(matrix)
                forth.append(partial(transformed, matrix=modes.T, axis=axis))
                back.append(partial(transformed, matrix=modes, axis=axis))
                missing -= spread_along(axis, profile)
            levels += spread_along(axis, energies)
        inverse = 1 / (levels - levels.min() + self.quantum)
        damping = (1 + np.maximum(missing, 0) / (4 * (levels.min() + self.quantum))) ** -0.5

        def apply(functions: np.ndarray) -> np.ndarray:
            amplitudes = forth[0](forth[1](forth[2](damping * functions)))
            return damping * back[0](back[1](back[2](inverse * amplitudes)))

        return apply

    def lowest_states(self, start: np.ndarray, tolerance: Operator | float) -> Eigenstates:
        """Improve real functions until a step lowers each level by less than the `tolerance`.

        That may also be a function of the present levels. A state's error is about the root of its
        level's, in quanta.
        """
        count, shape, improve = len(start), start.shape, self.preconditioner()
        span, images = np.empty((2, 3 * count, start[0].size))
        span[:count], images[:count] = start.reshape(count, -1), self(start).reshape(count, -1)
        used, energies = count, np.full(count, np.inf)
        for _ in range(_MOST_STEPS):
            overlap = span[:used] @ span[:used].T
            norms = np.sqrt(overlap.diagonal() + np.finfo(float).tiny)
            weights, combinations = np.linalg.eigh(overlap / norms / norms[:, None])
            kept = weights > EQUAL
            orthonormal = combinations[:, kept] / np.sqrt(weights[kept]) / norms[:, None]
            matrix = orthonormal.T @ (span[:used] @ images[:used].T) @ orthonormal
            values, rotation = np.linalg.eigh(matrix)
            lowest = (orthonormal @ rotation[:, :count]).T
            # The step just taken is kept as a direction, beside the states themselves.
            both = np.vstack([lowest, lowest * (np.arange(used) >= count)])
            span[: 2 * count], images[: 2 * count] = both @ span[:used], both @ images[:used]
            energies, drops = values[:count], energies - values[:count]
            allowed = tolerance(energies) if callable(tolerance) else tolerance
            if converged := bool(np.all(drops < allowed)):
                break
            residuals = images[:count] - energies[:, None] * span[:count]
            corrections = improve(residuals.reshape(shape))
            span[2 * count :] = corrections.reshape(count, -1)
            images[2 * count :] = self(corrections).reshape(count, -1)
            used = 3 * count
        return Eigenstates(energies, span[:count].reshape(shape).copy(), converged)
