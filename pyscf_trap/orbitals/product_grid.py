"""Products of an occupied orbital with any other, as waves on a grid.

They are far fewer than the products of any two orbitals, and they end where the atoms do. A radial
function of the distance between two atoms multiplies each wave by its Fourier transform.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from pyscf_trap.grids.grid import mesh
from pyscf_trap.integrals.grid_potential import Waves
from pyscf_trap.integrals.orbital_grid import GridAxis, fit_axes
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody


def _point_count(axes: Sequence[GridAxis]) -> int:
    return math.prod(len(axis.offsets) for axis in axes)


class ProductGrid:
    """A grid on one side of the mirrors. Functions on it are rows [function, point]."""

    def __init__(
        self,
        one_body: OneBody,
        occupied: np.ndarray,
        tail: float,
        momenta: Sequence[float],
        reach: float = 0.0,
    ) -> None:
        """Hold all but the `tail` of the products of some orbitals with functions up to `momenta`.

        Radial functions may go as far as `reach`.
        """

        def fitted(share: float) -> list[GridAxis]:
            axes, own = [], fit_axes(self.primitives, occupied, one_body.symmetry, share)
            for axis, momentum in zip(own, momenta, strict=True):
                step = np.pi / math.hypot(np.pi / axis.step / math.sqrt(2), momentum)
                count = math.ceil(len(axis.offsets) * axis.step / step)
                axes.append(replace(axis, offsets=step * (np.arange(count) + 0.5), step=step))
            return axes

        self.primitives = one_body.primitives
        self.axes = fitted(tail)
        # A barely bound atom fills a huge volume, in most of which it meets no other.
        while _point_count(self.axes) > CACHED and tail < 0.1:
            rougher = fitted(tail := 10 * tail)
            if 2 * _point_count(rougher) > _point_count(self.axes) and tail > NOTICEABLE:
                break
            self.axes = rougher
        self.lines = [axis.points for axis in self.axes]
        self.size = _point_count(self.axes)
        lengths = [axis.length for axis in self.axes]
        self.reach = min(reach, math.hypot(*lengths))
        # The tails keep the atoms about half a length from their periodic images anyway.
        padding = max(self.reach - min(lengths) / 2, 0.0)
        self._waves = Waves(self.axes, [length + padding for length in lengths])
        self.cell = math.prod(axis.weight for axis in self.axes)
        # The corners of the box of wave vectors are as good as empty.
        shares = np.ix_(*(np.linspace(0, 1, n) for n in self._waves.wavenumbers.shape))
        self._kept = np.flatnonzero(sum(share**2 for share in shares) <= 1.2)
        self.wavenumbers = self._waves.wavenumbers.ravel()[self._kept]

    def values(self, orbitals: np.ndarray) -> np.ndarray:
        return self.primitives.on_grid(orbitals, self.lines).reshape(-1, self.size)

    def laplacians(self, orbitals: np.ndarray) -> np.ndarray:
        pairs = list(zip(self.primitives.factors, self.lines, strict=True))
        tables, total = [factors(x) for factors, x in pairs], np.zeros(1)
        for axis, (factors, x) in enumerate(pairs):
            curved = [*tables[:axis], factors.curvatures(x), *tables[axis + 1 :]]
            total = total + self.primitives.combined(orbitals, curved)
        return total.reshape(-1, self.size)

    def spectra(self, functions: np.ndarray, label: int, factor: ArrayLike = 1.0) -> np.ndarray:
        """Return the amplitudes [function, wave] of `factor` times each, with a parity label."""
        matrices, factor = self._waves.of_parity(label), np.multiply(factor, self.cell**0.5)
        result = np.empty((len(functions), len(self._kept)))
        for part in pieces(len(functions), self.size):
            products = (functions[part] * factor).reshape(-1, *map(len, self.lines))
            result[part] = along_axes(matrices, products).reshape(len(products), -1)[:, self._kept]
        return result

    def from_spectra(self, spectra: np.ndarray, label: int) -> np.ndarray:
        """Return the functions that have these amplitudes."""
        matrices = [matrix.T for matrix in self._waves.of_parity(label)]
        result = np.empty((len(spectra), self.size))
        for part in pieces(len(spectra), self.size):
            waves = np.zeros((len(spectra[part]), *self._waves.wavenumbers.shape))
            waves.reshape(len(waves), -1)[:, self._kept] = spectra[part]
            result[part] = along_axes(matrices, waves).reshape(-1, self.size)
        return result / self.cell**0.5

    def transforms(self, r: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """Return [..., wave]: the Fourier transforms of radial functions.

        They are given at the nodes `r` of a quadrature rule, times its weights.
        """
        top = self.wavenumbers.max()
        k = np.linspace(0, top, math.ceil(4 * top * r.max()) + 8)
        table = (4 * np.pi * r**2 * weighted) @ np.sinc(np.outer(r, k) / np.pi)
        return CubicSpline(k, table, axis=-1)(self.wavenumbers)


@dataclass(frozen=True)
class SampledOrbitals:
    """One species' orbitals on a grid: their `values`, and their `images` under T + V."""

    grid: ProductGrid
    labels: np.ndarray
    core: np.ndarray
    potential: np.ndarray
    values: np.ndarray
    images: np.ndarray
    #: The combinations [orbital, i] that hold the atoms.
    occupied: Orbitals

    def products(self, label: int) -> tuple[np.ndarray, ...]:
        """Return the occupied orbitals i and the orbitals a whose products have the label."""
        return np.nonzero((self.occupied.labels[:, None] ^ self.labels) == label)

    def product_spectra(self, functions: np.ndarray, label: int) -> np.ndarray:
        """Return the spectra of those products, with `values` or `images` for the orbitals a."""
        factors = self.occupied.coefficients.T @ self.values
        return np.vstack(
            [
                self.grid.spectra(functions[self.labels == own ^ label], label, factor)
                for own, factor in zip(self.occupied.labels, factors, strict=True)
            ]
        )


def sample_orbitals(
    one_body: OneBody, orbitals: Sequence[Orbitals], occupied: Sequence[Orbitals], reach: float
) -> list[SampledOrbitals]:
    """Return each species on one grid, which holds the `occupied` combinations of its orbitals."""
    system, pairs = one_body.system, list(zip(orbitals, occupied, strict=True))
    every = np.hstack([own.coefficients for own in orbitals])
    fitted = fit_axes(one_body.primitives, every, one_body.symmetry, NOTICEABLE)
    momenta = [np.pi / axis.step / math.sqrt(2) for axis in fitted]
    columns = np.hstack([own.coefficients @ part.coefficients for own, part in pairs])
    grid, sampled = ProductGrid(one_body, columns, NOTICEABLE / 10, momenta, reach), []
    points = mesh(grid.lines).reshape(-1, 3)
    for species, (own, part) in enumerate(pairs):
        values, mass = grid.values(own.coefficients), system.species[species].mass
        potential = system.traps[species](points, mass)
        images = potential * values - grid.laplacians(own.coefficients) / (2 * mass)
        core = one_body.hamiltonian(species, own.coefficients)
        sampled.append(SampledOrbitals(grid, own.labels, core, potential, values, images, part))
    return sampled
