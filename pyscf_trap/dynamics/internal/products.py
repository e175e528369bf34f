"""A basis of chosen products of functions of x, of y and of z, on an even grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.states.grid_functions import EvenGrid, Sines, quadrature


def sine_table(bra: Sines, ket: Sines, wavenumber: float = 0.0) -> np.ndarray:
    """Return the integrals of exp(i wavenumber x) between two sets of sines."""
    x, weights = quadrature(bra, ket, wavenumber)
    return (bra(x) * weights) @ ket(x).T


@dataclass(frozen=True, eq=False)
class Products:
    """The products `indices` [axis, product] of each axis's orthonormal `factors` [sine, factor].

    `parities` has each factor's parity label.
    """

    grid: EvenGrid
    factors: list[np.ndarray]
    parities: list[np.ndarray]
    indices: np.ndarray

    def __len__(self) -> int:
        return self.indices.shape[1]

    def __getitem__(self, chosen: np.ndarray) -> "Products":
        return replace(self, indices=self.indices[:, chosen])

    @cached_property
    def labels(self) -> np.ndarray:
        return np.sum([own[k] for own, k in zip(self.parities, self.indices, strict=True)], axis=0)

    @cached_property
    def _values(self) -> list[np.ndarray]:
        """Each axis's factors at its points, as [factor, point]."""
        return [
            np.where(odd, *(self.grid.folded(axis, label, own) for label in (AXES[axis], 0))).T
            for axis, (own, odd) in enumerate(zip(self.factors, self.parities, strict=True))
        ]

    def _between(self, other: "Products", tables: Sequence[np.ndarray]) -> np.ndarray:
        parts = zip(self.factors, tables, other.factors, self.indices, other.indices, strict=True)
        return math.prod((a.T @ table @ b)[i][:, j] for a, table, b, i, j in parts)  # type: ignore[return-value]

    def overlap(self, other: "Products", k: Sequence[float] = (0.0, 0.0, 0.0)) -> np.ndarray:
        """Return ⟨product|exp(i k·r)|other's product⟩."""
        return self._between(other, [*map(sine_table, self.grid.sines(), other.grid.sines(), k)])

    def kinetic(self, mass: float) -> np.ndarray:
        result, same = np.zeros((len(self),) * 2), [k[:, None] == k for k in self.indices]
        for axis, (own, sines) in enumerate(zip(self.factors, self.grid.sines(), strict=True)):
            table, places = own.T @ (sines.wavenumbers**2 / (2 * mass) * own), self.indices[axis]
            result += table[places][:, places] * (same[axis - 1] & same[axis - 2])
        return result

    def local(self, values: np.ndarray) -> np.ndarray:
        """Return the matrix of values [x, y, z] that have the grid's mirrors, summed by axis."""
        (x, y, z), (i, j, k) = self._values, self.indices
        result = np.empty((len(self),) * 2)
        for first in np.unique(i):
            planes = np.tensordot(x * x[first], values, 1)
            for second in np.unique(j[i == first]):
                lines, rows = (y * y[second]) @ planes, (i == first) & (j == second)
                result[rows] = z[k[rows]] @ (lines[i, j] * z[k]).T
        return result * (self.labels[:, None] == self.labels)

    def on_grid(self, orbitals: np.ndarray) -> np.ndarray:
        """Return orbitals [product, orbital], each of which has a parity, as [orbital, point]."""
        amplitudes = np.zeros((orbitals.shape[1], *map(len, self._values)))
        amplitudes[(slice(None), *self.indices)] = orbitals.T
        return along_axes([each.T for each in self._values], amplitudes).reshape(-1, self.grid.size)
