"""The bottom of the first band that a model leaves out."""

import math

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from pyscf_trap.model.traps import TrapSum
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.dams import dammed

# The band's own orbitals are lifted out of the way by this many of the stiffest quanta for each.
_LIFT = 3.0
# The next band reaches further out than the orbitals' boxes, by this many oscillator lengths.
_EXTRA_MARGIN = 1.5
# An axis may hold the lowest excitation if its frequency is within this factor of the least.
_CANDIDATE = 1.5
# The search ends at this residual, in the softest quanta: the energy's error is about its square.
_RESIDUAL, _MOST_STEPS = 5e-3, 150
# Where an orbital is below this share of its peak, it need not be kept out.
_TAIL = 1e-3


class _Complement:
    """H on one periodic grid for the whole array, with the orbitals of the bands lifted."""

    def __init__(self, trap: TrapSum, mass: float, bands: Bands) -> None:
        patches = [bands.patch(orbital).cropped(_TAIL) for orbital in range(len(bands))]
        bounds = np.concatenate([bands.patch(orbital).bounds for orbital in range(len(bands))])
        steps, extra = patches[0].steps, _EXTRA_MARGIN * bands.sites.lengths.max(axis=0)
        self.axes = []
        for low, high, step, more in zip(bounds.min(0), bounds.max(0), steps, extra, strict=True):
            before = math.ceil(more / step)
            count = fft.next_fast_len(round((high - low) / step) + 1 + 2 * before, real=True)
            self.axes.append(low + step * (np.arange(count) - before))
        self.orbitals = []
        for patch in patches:
            starts = np.rint((patch.bounds[0] - [x[0] for x in self.axes]) / steps).astype(int)
            window = tuple(map(slice, starts, starts + patch.values.shape))
            self.orbitals.append((window, patch.values * math.sqrt(steps.prod())))

        stiffest = bands.sites.frequencies(mass).max()
        levels = bands.hamiltonian.diagonal()
        self._lift = _LIFT * stiffest * (1 + np.max(bands.quanta)) + np.ptp(levels)
        self._potential = dammed(trap, mass, self.axes, bands.sites.positions)[0]
        kx, ky, kz = (2 * np.pi * fft.fftfreq(len(x), x[1] - x[0]) for x in self.axes)
        squares = kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz[: len(kz) // 2 + 1] ** 2
        self._kinetic = squares / (2 * mass)
        self._softening = 1 / (self._kinetic + stiffest / 2)
        self._damping = (1 + (self._potential - self._potential.min()) / stiffest) ** -0.5

    def _in_momentum(self, factor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return fft.irfftn(factor * fft.rfftn(values), values.shape)

    def apply(self, values: np.ndarray) -> np.ndarray:
        result = self._in_momentum(self._kinetic, values) + self._potential * values
        for window, orbital in self.orbitals:
            result[window] += self._lift * np.einsum("xyz,xyz", orbital, values[window]) * orbital
        return result

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        return self._damping * self._in_momentum(self._softening, self._damping * residual)


def _lowest(complement: _Complement, start: np.ndarray, tolerance: float) -> float:
    """Return the lowest level, by locally optimal conjugate gradients.

    SciPy's LOBPCG warns when it is stopped early, and warnings cannot be caught in threads.
    """
    vectors = np.array([start.ravel() / np.linalg.norm(start)])
    images = np.array([complement.apply(vectors[0].reshape(start.shape)).ravel()])
    for _ in range(_MOST_STEPS):
        energy = vectors[0] @ images[0]
        residual = images[0] - energy * vectors[0]
        if np.linalg.norm(residual) < tolerance:
            break
        new = complement.precondition(residual.reshape(start.shape))
        vectors = np.vstack([vectors, new.ravel()])
        images = np.vstack([images, complement.apply(new).ravel()])
        best = eigh(vectors @ images.T, vectors @ vectors.T)[1][:, 0]
        # The new vector, and the way that it has come.
        mixing = np.array([best, np.append(0, best[1:])])
        vectors, images = mixing @ vectors, mixing @ images
    return float(energy)


def bottom_of_next_band(trap: TrapSum, mass: float, bands: Bands) -> float:
    """Return the lowest energy of an atom that stays out of all the orbitals of `bands`."""
    complement, count = _Complement(trap, mass, bands), len(bands.sites)
    frequencies = bands.sites.frequencies(mass)
    # Each start is one of the bands with one more quantum, shaped like that band's bottom.
    raised = {}
    for band, quanta in enumerate(bands.quanta):
        for axis in range(3):
            for change in (1, -1):
                higher = tuple(n + change * (k == axis) for k, n in enumerate(quanta))
                if higher not in bands.quanta and min(higher) >= 0:
                    raised[higher] = band, axis
    least = min(quanta @ frequencies for quanta in raised)
    generator, energies = np.random.default_rng(0), []
    for higher, (band, axis) in raised.items():
        if higher @ frequencies <= least + (_CANDIDATE - 1) * frequencies.min():
            members = np.arange(count) + band * count
            weights = np.linalg.eigh(bands.hamiltonian[np.ix_(members, members)])[1][:, 0]
            # Along the array, the bottom of the next band alternates in sign instead.
            if np.ptp(bands.sites.positions[:, axis]) > bands.sites.lengths[:, axis].min():
                weights = weights * generator.normal(size=count)
            start = np.zeros([len(x) for x in complement.axes])
            for orbital, weight in zip(members, weights, strict=True):
                window, values = complement.orbitals[orbital]
                offsets = complement.axes[axis][window[axis]] - bands.centers[orbital, axis]
                start[window] += (
                    weight * values * np.expand_dims(offsets, tuple({0, 1, 2} - {axis}))
                )
            energies.append(_lowest(complement, start, _RESIDUAL * frequencies.min()))
    return min(energies)
