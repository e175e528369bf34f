"""Two-body integrals over orbitals, by quadrature on a uniform grid.

For the hundreds of centres of a tweezer array this is far cheaper than the Hermite expansion.
The orbitals are smooth, so the error falls exponentially with the spacing; the grid is fitted
to their tails in position and momentum, which leaves a relative error near 1e-8.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from pyscf_trap.integrals.fourier import fourier_transform, sphere_transform
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide

# The orbitals' total probability that may lie beyond the grid, in position or in momentum.
_TAIL = 1e-9
# The most elements of the arrays in momentum space that are made at once.
_BATCH = 10_000_000
# Every third point of a grid is enough to see where the orbitals are.
_STRIDE = 3


@dataclass(frozen=True)
class GridAxis:
    """Evenly spaced points; along a mirror's normal, only those on one side of it."""

    origin: float
    offsets: np.ndarray
    step: float
    mirrored: bool

    @property
    def weight(self) -> float:
        return self.step * (2 if self.mirrored else 1)

    @property
    def length(self) -> float:
        return len(self.offsets) * self.weight

    @property
    def points(self) -> np.ndarray:
        return self.origin + self.offsets

    def waves(self, reach: float, odd: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return k and real orthonormal waves [point, k] whose period leaves room for `reach`."""
        period = self.length + reach
        k = 2 * np.pi / period * (np.arange(math.ceil(period / (2 * self.step))) + 0.5)
        phase = np.outer(self.offsets, k)
        if self.mirrored:
            waves = np.sin(phase) if odd else np.cos(phase)
        else:
            k, waves = np.tile(k, 2), np.hstack([np.cos(phase), np.sin(phase)])
        return k, waves * self.weight * math.sqrt(2 / period)


def fit_axes(
    primitives: ProductBasis, orbitals: np.ndarray, symmetry: Reflections, tail: float = _TAIL
) -> list[GridAxis]:
    """Choose each axis from the orbitals' marginal distributions of position and momentum."""
    axes = []
    for axis, reduced in enumerate(primitives.marginals(orbitals)):
        factors = primitives.factors[axis]
        fine = np.pi / factors.bandwidth
        x = np.arange(*factors.span(40), fine)
        values = factors(x)
        in_space = np.sum(values * (reduced @ values), axis=0) * fine
        spectra = np.fft.rfft(values) * fine
        in_momentum = (
            np.sum(spectra.conj() * (reduced @ spectra), axis=0).real * 2 / (len(x) * fine)
        )
        low = x[np.argmax(np.cumsum(in_space) > tail)]
        high = x[::-1][np.argmax(np.cumsum(in_space[::-1]) > tail)]
        k = 2 * np.pi * np.fft.rfftfreq(len(x), fine)
        largest = k[::-1][np.argmax(np.cumsum(in_momentum[::-1]) > tail)] + k[1]

        # A product of two orbitals reaches √2 times as far in momentum as one does.
        step = np.pi / (math.sqrt(2) * largest)
        mirrored = bool(symmetry.mirrors & AXES[axis])
        origin = symmetry.origin[axis] if mirrored else low
        offsets = step * (np.arange(math.ceil((high - origin) / step)) + 0.5)
        axes.append(GridAxis(origin, offsets, step, mirrored))
    return axes


def _effective_reach(interaction: InteractionSum, diameter: float) -> float:
    """Return the distance beyond which the potential is negligible, at most `diameter`."""
    end = min(interaction.reach, diameter)
    r, weights = gauss_rule(subdivide(interaction.mesh(), end, end / 64), 2)
    tail = np.cumsum((weights * r**2 * np.abs(interaction(r)))[::-1])
    return min(end, r[::-1][np.argmax(tail > 0.1 * _TAIL * tail[-1])] + end / 64)


class GridIntegrals:
    """Integrals over orbitals of which `sample` returns the values [orbital, x, y, z].

    It returns a list: the left orbitals' values and, if they are others, the right ones'.
    """

    def __init__(
        self,
        axes: list[GridAxis],
        left: Orbitals,
        right: Orbitals,
        sample: Callable[[], list[np.ndarray]],
    ) -> None:
        self.axes, self.left, self.right, self._sample = axes, left, right, sample
        #: The elements that a scratch array may have.
        self.room = _BATCH
        self.point_count = math.prod(len(axis.offsets) for axis in self.axes)
        self.diameter = math.hypot(*(axis.length for axis in self.axes))

    def reach(self, interaction: InteractionSum) -> float:
        """Return the distance up to which the interaction matters on this grid."""
        if not interaction.reach:
            return 0.0
        return _effective_reach(interaction.without_contact(), self.diameter)

    def wave_count(self, reach: float) -> float:
        """Return the number of terms in each integral."""
        return self.point_count * math.prod(1 + reach / axis.length for axis in self.axes)

    def integrals(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        coupling = Contact(interaction.contact_length).coupling(reduced_mass)
        ranged = interaction.without_contact()
        if ranged.terms:
            reach = _effective_reach(ranged, self.diameter)
            largest = 1.1 * math.hypot(*(np.pi / axis.step for axis in self.axes))
            k = np.linspace(0, largest, math.ceil(40 * largest * reach) + 8)
            transforms = (fourier_transform(term, k[1], len(k) - 1, reach) for term in ranged.terms)
            kernel = CubicSpline(k, sum(transforms))

        volume = math.prod(axis.weight for axis in self.axes)
        result = PairIntegrals(self.left, self.right)
        for label, densities in self._densities():
            block = result.blocks[label]
            if coupling:
                flat = [density.reshape(len(density), -1) for density in densities]
                block += coupling * volume * (flat[0] @ flat[-1].T)
            if ranged.terms:
                for wavenumbers, spectra in self._spectra(densities, label, reach):
                    block += (spectra[0] * kernel(wavenumbers)) @ spectra[-1].T
        return result

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        values = np.zeros(len(radii))
        reach = min(radii.max(), self.diameter)
        for label, densities in self._densities():
            for k, spectra in self._spectra(densities, label, reach):
                structure = np.einsum("pk,pk->k", spectra[0], weights.blocks[label] @ spectra[-1])
                values += [structure @ sphere_transform(radius, k, reach) for radius in radii]
        return values

    def _densities(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Yield each label, with the left and (if other) right products of orbitals on the grid."""
        sides = [self.left] if self.right is self.left else [self.left, self.right]
        values = self._sample()
        for label in np.flatnonzero(self.left.pair_counts * self.right.pair_counts).tolist():
            yield (
                label,
                [
                    _pair_densities(orbitals, *side.pairs[label])
                    for side, orbitals in zip(sides, values, strict=True)
                ],
            )

    def _spectra(
        self, densities: list[np.ndarray], label: int, reach: float
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Yield |k| and the densities' amplitudes [pair, k], a slab of wave vectors at a time."""
        (kx, along_x), (ky, along_y), (kz, along_z) = (
            axis.waves(reach, bool(label & bit)) for axis, bit in zip(self.axes, AXES, strict=True)
        )
        step = max(1, min(self.room, _BATCH) // (max(map(len, densities)) * len(ky) * len(kz)))
        for start in range(0, len(kx), step):
            part = slice(start, start + step)
            spectra = []
            for density in densities:
                slab = along_x[:, part].T @ density.reshape(*density.shape[:2], -1)
                slab = along_y.T @ slab.reshape(*slab.shape[:2], *density.shape[2:])
                spectra.append((slab.reshape(-1, len(along_z)) @ along_z).reshape(len(density), -1))
            yield np.sqrt(kx[part, None, None] ** 2 + ky[:, None] ** 2 + kz**2).ravel(), spectra


class GridRoute(GridIntegrals):
    """Integrals over orbitals, whose cost grows with the volume that they fill."""

    def __init__(
        self,
        primitives: ProductBasis,
        left: Orbitals,
        right: Orbitals,
        symmetry: Reflections,
        tail: float = _TAIL,
    ) -> None:
        self._primitives = primitives
        self._sides = [left] if right is left else [left, right]
        both = np.hstack([left.coefficients, right.coefficients])
        axes = fit_axes(self._primitives, both, symmetry, tail)
        super().__init__(axes, left, right, _sampler(self._primitives, self._sides, axes))

    def within(self, reach: float) -> GridIntegrals:
        """Return the part of the grid in which two atoms come within `reach` of each other.

        Diffuse functions give orbitals faint tails that fill nearly all of the grid. Both atoms
        have to be there to interact, so such a tail counts only with the square of its density.
        """
        density, least = self._survey
        window = [2 * math.ceil(reach / (_STRIDE * axis.step)) + 1 for axis in self.axes]
        meeting = density * ndimage.maximum_filter(density, window, mode="nearest")
        axes = []
        for index, axis in enumerate(self.axes):
            profile = meeting.sum(axis=tuple({0, 1, 2} - {index}))
            below, above = (
                int(np.argmax(np.cumsum(side) > _TAIL * least)) for side in (profile, profile[::-1])
            )
            start = 0 if axis.mirrored else _STRIDE * max(below - 1, 0)
            stop = _STRIDE * (len(profile) - above + 1)
            axes.append(replace(axis, offsets=axis.offsets[start:stop]))
        sample = _sampler(self._primitives, self._sides, axes)
        return GridIntegrals(axes, self.left, self.right, sample)

    @cached_property
    def _survey(self) -> tuple[np.ndarray, float]:
        """On a coarse grid: the largest φ² at each point, and the smallest Σ φ⁴ of an orbital."""
        points = [axis.points[::_STRIDE] for axis in self.axes]
        largest, least = np.zeros([len(each) for each in points]), math.inf
        orbitals = np.hstack([side.coefficients for side in self._sides])
        step = max(1, _BATCH // (10 * largest.size))
        for start in range(0, orbitals.shape[1], step):
            for values in self._primitives.on_grid(orbitals[:, start : start + step], points):
                density = values**2
                np.maximum(largest, density, out=largest)
                least = min(least, float(np.vdot(density, density)))
        return largest, least


def _sampler(
    primitives: ProductBasis, sides: list[Orbitals], axes: list[GridAxis]
) -> Callable[[], list[np.ndarray]]:
    points = [axis.points for axis in axes]
    return lambda: [primitives.on_grid(side.coefficients, points) for side in sides]


def _pair_densities(orbitals: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    densities = np.empty((len(p), *orbitals.shape[1:]))
    for density, first, second in zip(densities, p, q, strict=True):
        np.multiply(orbitals[first], orbitals[second], out=density)
    return densities
