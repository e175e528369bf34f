"""Functions that are known on an even grid of their own, and their two-body integrals."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.integrals.grid_integrals import GridIntegrals
from pyscf_trap.integrals.orbital_grid import FINEST, GridAxis
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces, require_memory


def transformed(values: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix [new, old], or one for each function, along an axis of values[n, x, y, z]."""
    count, x, y, z = values.shape
    if axis == 0:
        return (matrix @ values.reshape(count, x, -1)).reshape(count, -1, y, z)
    if axis == 1:
        return matrix[..., None, :, :] @ values
    return (values.reshape(count, -1, z) @ matrix.swapaxes(-1, -2)).reshape(count, x, y, -1)


@dataclass(frozen=True, eq=False)
class Patch:
    """A smooth function, by its values [x, y, z] at evenly spaced points. Elsewhere it is zero."""

    axes: tuple[np.ndarray, ...]
    values: np.ndarray

    @property
    def steps(self) -> np.ndarray:
        return np.array([axis[1] - axis[0] for axis in self.axes])

    @property
    def bounds(self) -> np.ndarray:
        """The first and last points [2, axis]."""
        return np.array([axis[[0, -1]] for axis in self.axes]).T

    def moved(self, shift: np.ndarray) -> "Patch":
        return Patch(
            tuple(axis + by for axis, by in zip(self.axes, shift, strict=True)), self.values
        )

    def cropped(self, share: float) -> "Patch":
        """Return the patch without the slabs in which it stays below a share of its peak."""
        large = np.abs(self.values) > share * np.abs(self.values).max()
        kept = [np.flatnonzero(large.any(axis=tuple({0, 1, 2} - {axis}))) for axis in range(3)]
        parts = tuple(slice(max(each[0] - 1, 0), each[-1] + 2) for each in kept)
        axes = tuple(axis[part] for axis, part in zip(self.axes, parts, strict=True))
        return Patch(axes, self.values[parts])

    def weights(self, axis: int, x: np.ndarray) -> np.ndarray:
        """Return the weights [point, own point] that interpolate along one axis."""
        apart = (x[:, None] - self.axes[axis]) / self.steps[axis]
        return np.sinc(apart) * (np.abs(apart).min(axis=1, keepdims=True) < 1)

    def on_grid(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values [x, y, z] on another grid."""
        values = self.values[None]
        for axis, x in enumerate(axes):
            values = transformed(values, self.weights(axis, x), axis)
        return values[0]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values at points of shape (..., 3)."""
        flat = points.reshape(-1, 3)
        result = np.zeros(len(flat))
        low, high = self.bounds + np.outer([-1, 1], self.steps)
        inside = np.flatnonzero(np.all((low < flat) & (flat < high), axis=1))
        for part in (inside[run] for run in pieces(len(inside), self.values[0].size, 20 * CACHED)):
            x, y, z = (self.weights(axis, flat[part, axis]) for axis in range(3))
            result[part] = np.einsum("pyz,py,pz->p", np.tensordot(x, self.values, 1), y, z)
        return result.reshape(points.shape[:-1])


def projections(primitives: Primitives, patches: Iterable[Patch]) -> np.ndarray:
    """Return the overlaps [basis function, patch]."""
    columns = []
    for patch in patches:
        values = patch.values[None]
        for axis, (factors, own) in enumerate(zip(primitives.factors, patch.axes, strict=True)):
            step = 2 * np.pi / (factors.bandwidth + np.pi / patch.steps[axis])
            x = np.arange(own[0], own[-1], step)
            values = transformed(values, step * factors(x) @ patch.weights(axis, x), axis)
        columns.append(values[0][tuple(primitives.factor_of)])
    return primitives.contraction.T @ np.column_stack(columns)


def patch_integrals(
    left: Sequence[Patch],
    right: Sequence[Patch],
    interaction: InteractionSum,
    reduced_mass: float,
    max_memory: float,
) -> np.ndarray:
    """Return (ij|kl), with i and j from `left` and k and l from `right`."""
    sides = [left] if right is left else [left, right]
    every = [patch for side in sides for patch in side]
    # A product of two orbitals reaches √2 times as far in momentum as one does.
    steps = np.min([patch.steps for patch in every], axis=0) / math.sqrt(2)
    bounds = np.concatenate([patch.bounds for patch in every])
    axes = [
        GridAxis((low + high) / 2, step * (np.arange(count) - (count - 1) / 2), step, False)
        for low, high, step in zip(bounds.min(axis=0), bounds.max(axis=0), steps, strict=True)
        for count in [math.ceil((high - low) / step) + 1]
    ]
    points = math.prod(len(axis.offsets) for axis in axes)
    functions = sum(len(side) * min(len(side) + 5, 60) / 2 for side in sides)
    size = 8 * (functions * points + 2.5 * (len(left) * len(right)) ** 2)
    job = f"The tensor of all two-body integrals of {len(left)} orbitals"
    require_memory(job, size, max_memory, "use u or site_tensor, which need little")

    lines = [axis.origin + axis.offsets for axis in axes]
    values = [np.array([patch.on_grid(lines) for patch in side]) for side in sides]
    labelled = [Orbitals(np.eye(len(side)), np.zeros(len(side), dtype=int)) for side in sides]
    route = GridIntegrals(axes, labelled[0], labelled[-1], values, FINEST, max_memory)
    integrals = route.integrals(interaction, reduced_mass)
    return integrals.values[np.add.outer(integrals.rows, integrals.columns)]
