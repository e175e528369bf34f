"""The potential that a density on an even grid exerts, by way of its Fourier transform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pyscf_trap.integrals.fourier import fourier_transform
from pyscf_trap.integrals.orbital_grid import GridAxis, axial_potentials, needed
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.integrals.screening import absolute_weights
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import EQUAL


def leading(weights: np.ndarray, allowed: float) -> tuple[slice, ...]:
    """Return the corner of weights[x, y, z] that leaves out at most `allowed` along each axis."""
    profiles = (np.einsum(weights, range(3), [axis]) for axis in range(3))
    return tuple(slice(max(1, needed(profile, allowed))) for profile in profiles)


class Waves:
    """Real waves on a grid, with a period along each axis, by rising k."""

    def __init__(self, axes: Sequence[GridAxis], periods: Sequence[float]) -> None:
        self._matrices, wavenumbers = [], []
        for axis, period in zip(axes, periods, strict=True):
            # An even number of steps ends the waves at the grid's own limit.
            padding = 2 * axis.step * (math.ceil(period / (2 * axis.step)) - EQUAL) - axis.length
            (k, even), (_, odd) = axis.waves(padding, False), axis.waves(padding, True)
            order = np.argsort(k, kind="stable")
            wavenumbers.append(k[order])
            self._matrices.append([each.T[order] / math.sqrt(axis.weight) for each in (even, odd)])
        #: |k| as an array [kx, ky, kz].
        self.wavenumbers = np.sqrt(sum(k**2 for k in np.ix_(*wavenumbers)))

    def of_parity(self, label: int) -> list[np.ndarray]:
        """Return each axis's matrix [k, point] for functions with a parity label."""
        return [both[bool(label & bit)] for both, bit in zip(self._matrices, AXES, strict=True)]


@dataclass(frozen=True)
class GridPotential:
    """A `Contact`'s coupling, and the transform [kx, ky, kz] of the rest with its waves."""

    coupling: float
    waves: Sequence[np.ndarray] = ()
    transform: np.ndarray | None = None

    def __call__(self, densities: np.ndarray) -> np.ndarray:
        """Return the potential of each of the densities [n, x, y, z]."""
        if self.transform is None:
            return self.coupling * densities
        spectra = along_axes(self.waves, densities)
        spectra *= self.transform
        felt = along_axes([each.T for each in self.waves], spectra)
        return felt + self.coupling * densities if self.coupling else felt

    def __abs__(self) -> "GridPotential":
        transform = None if self.transform is None else np.abs(self.transform)
        return GridPotential(abs(self.coupling), self.waves, transform)

    def reduced(
        self, functions: Sequence[np.ndarray], samples: np.ndarray, tolerance: float
    ) -> "GridPotential":
        """Return the same between each axis's `functions`, in the waves that the samples need."""
        if self.transform is None:
            return self
        power = sum(along_axes(self.waves, sample[None])[0] ** 2 for sample in samples)
        kept = leading(power * np.abs(self.transform), tolerance)
        kind = functions[0].dtype
        waves = [w[k] @ f.T for w, k, f in zip(self.waves, kept, functions, strict=True)]
        return GridPotential(
            self.coupling, [each.astype(kind) for each in waves], self.transform[kept].astype(kind)
        )


def fitted_transform(
    ranged: InteractionSum,
    axes: Sequence[GridAxis],
    densities: Sequence[np.ndarray],
    threshold: float,
) -> tuple[Waves, np.ndarray]:
    """Return waves and Ũ(k), for atoms with the given density along each axis.

    The period is the shortest at which the atoms do not feel each other's images.
    """
    diameter = math.hypot(*(axis.length for axis in axes))
    r, weights = absolute_weights(ranged, 1.0, np.linspace(0, diameter, 200))
    count = max(1, needed(weights, threshold / 100 * weights.sum()))
    reach, periods = min(ranged.reach, r[count] if count < len(r) else diameter), []
    densities = [
        np.concatenate([density[::-1], density]) if axis.mirrored else density
        for axis, density in zip(axes, densities, strict=True)
    ]
    potentials = axial_potentials(r[:count], weights[:count], densities, [a.step for a in axes])
    for axis, density, potential in zip(axes, densities, potentials, strict=True):
        felt = np.convolve(np.convolve(density, density[::-1]), potential)
        felt = felt[len(felt) // 2 :]
        periods.append(axis.step * max(1, needed(felt, threshold / 10 * felt[0])))
    waves = Waves(axes, periods)
    largest = waves.wavenumbers.max()
    k = np.linspace(0, largest, math.ceil(40 * largest * reach) + 8)
    table = sum(fourier_transform(term, k[1], len(k) - 1, reach) for term in ranged.terms)
    return waves, CubicSpline(k, table)(waves.wavenumbers)
