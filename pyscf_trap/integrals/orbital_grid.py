"""Even grids that are fitted to orbitals, by their tails in position and momentum.

The orbitals are smooth, so the error of a sum over the grid falls exponentially with its step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.numerics.quadrature import E_FOLDS
from pyscf_trap.numerics.tolerances import EQUAL

#: The finest share that a grid resolves: densities far out in their tails are lost in rounding.
FINEST = 10 * EQUAL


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


def needed(weights: np.ndarray, allowed: float) -> int:
    """Return how many of the weights must be kept, for the rest to add up to `allowed` at most."""
    return int(np.count_nonzero(np.cumsum(weights[::-1]) > allowed))


def axial_potentials(
    r: np.ndarray, weights: np.ndarray, densities: Sequence[np.ndarray], steps: Sequence[float]
) -> Iterator[np.ndarray]:
    """Yield |U| for each distance from −r to r along an axis, averaged over the other two.

    `weights` are those of |U| d³r, and `densities` the atoms' at even `steps` along each axis.
    """
    apart = [np.convolve(each, each[::-1])[len(each) - 1 :] for each in densities]
    across = np.append(0, np.geomspace(min(steps), r.max() + 2 * max(steps), 200))
    angles = np.pi / 2 * (np.arange(8) + 0.5) / 8
    for axis, step in enumerate(steps):
        chance = np.ones((len(across), len(angles)))
        for other, projection in ((axis - 1, np.cos(angles)), (axis - 2, np.sin(angles))):
            places = np.outer(across, projection) / steps[other]
            chance *= np.interp(places, range(len(apart[other])), apart[other], right=0)
        chance = chance.mean(axis=1) / chance[0, 0]
        # A sphere spreads its weight evenly along an axis.
        spheres = np.bincount(np.ceil(r / step).astype(int), weights)
        half = np.zeros(len(spheres))
        for radius in np.flatnonzero(spheres):
            aside = step * np.sqrt(radius**2 - np.arange(radius + 1) ** 2)
            spread = spheres[radius] / (2 * radius + 1)
            half[: radius + 1] += spread * np.interp(aside, across, chance)
        yield np.concatenate([half[:0:-1], half])


class Marginal(NamedTuple):
    """The orbitals' total probability along one axis, at each position x and wavenumber k ≥ 0."""

    x: np.ndarray
    in_space: np.ndarray
    k: np.ndarray
    in_momentum: np.ndarray
    mirror: float | None

    def axis(self, weights: np.ndarray, allowed: float, step: float) -> GridAxis:
        """Return the points that leave out no more than `allowed` of the weights on each side."""
        low, high = self.x[-needed(weights[::-1], allowed)], self.x[needed(weights, allowed) - 1]
        origin = low if self.mirror is None else self.mirror
        offsets = step * (np.arange(math.ceil((high - origin) / step)) + 0.5)
        return GridAxis(origin, offsets, step, self.mirror is not None)

    def axis_for_pairs(self, potential: np.ndarray, share: float) -> GridAxis:
        """Return the points that miss only a `share` of the energy in an `axial_potentials`.

        Diffuse functions give orbitals faint tails that would fill nearly all of the grid. Both
        atoms have to be there to interact, so a tail counts only with the square of its density.
        """
        # The sum over a grid errs by what the product of four orbitals has at 2π/step.
        spectrum = np.sqrt(np.abs(np.concatenate([self.in_momentum[:0:-1], self.in_momentum])))
        for _ in range(2):
            spectrum = np.convolve(spectrum, spectrum)
        spectrum = spectrum[len(spectrum) // 2 :]
        limit = self.k[1] * (1 + np.flatnonzero(spectrum > share * spectrum[0])[-1])
        felt = np.convolve(self.in_space, potential)[len(potential) // 2 :]
        energy = np.abs(self.in_space * felt[: len(self.x)])
        return self.axis(energy, share * energy.sum(), 2 * np.pi / limit)


def marginals(
    primitives: ProductBasis, orbitals: np.ndarray, symmetry: Reflections
) -> list[Marginal]:
    """Return the orbitals' distribution along each axis."""
    result = []
    for axis, reduced in enumerate(primitives.marginals(orbitals)):
        factors = primitives.factors[axis]
        fine = np.pi / factors.bandwidth
        x = np.arange(*factors.span(E_FOLDS + 4), fine)
        values = factors(x)
        in_space = np.sum(values * (reduced @ values), axis=0) * fine
        k, spectra = 2 * np.pi * np.fft.rfftfreq(len(x), fine), np.fft.rfft(values)
        in_momentum = np.sum(spectra.conj() * (reduced @ spectra), axis=0).real * 2 * fine / len(x)
        mirror = symmetry.origin[axis] if symmetry.mirrors & AXES[axis] else None
        result.append(Marginal(x, in_space, k, in_momentum, mirror))
    return result


def fit_axes(
    primitives: ProductBasis, orbitals: np.ndarray, symmetry: Reflections, tail: float = FINEST
) -> list[GridAxis]:
    """Return a grid that holds all but a `tail` of the orbitals, in position and in momentum."""
    axes = []
    for marginal in marginals(primitives, orbitals, symmetry):
        # A product of two orbitals reaches √2 times as far in momentum as one does.
        largest = math.sqrt(2) * marginal.k[1] * needed(marginal.in_momentum, tail)
        axes.append(marginal.axis(marginal.in_space, tail, np.pi / largest))
    return axes
