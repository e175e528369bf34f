"""The Green's function between configurations in which two atoms meet.

G(E) = −∫ dτ [e^(Eτ) ⟨α|e^(−τH₀)|β⟩ − (μ/2πτ)^(3/2) δ(α, β)], where a *source* α has the pair at
one point and the other coordinates in a given state. As in an Ewald sum, the integral is split:
short times are a quadrature, and long ones a sum over the free states, which converges fast.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import dawsn, erf, exprel

from pyscf_trap.numerics.tolerances import ROUNDING


def free_density(reduced_mass: float, times: np.ndarray | float) -> np.ndarray:
    """Return the free propagator of the relative motion from contact to contact."""
    return (reduced_mass / (2 * np.pi * np.asarray(times))) ** 1.5


def _mean_growth(y: np.ndarray) -> np.ndarray:
    """Return ∫₀¹ exp(y t²) dt."""
    root = np.sqrt(np.abs(y)) + 1e-150
    rising = np.exp(np.maximum(y, 0)) * dawsn(root)
    return np.where(y > 0, rising, math.sqrt(math.pi) / 2 * erf(root)) / root


@dataclass(frozen=True)
class Green:
    """G(E) in one symmetry sector.

    Attributes:
        reduced_mass: Of the pair that meets.
        ground: The lowest energy without interaction.
        source_energies: The energy of all but the relative motion; E less it is the collision's.
        free_time: Up to this τ, the propagator of free collisions is integrated in closed form.
        times, kernels: The quadrature of the rest: G holds −Σ e^(τ (E − ground)) kernel.
        poles, couplings: The free states' energies, and their amplitudes [source, state].
        damping: The τ from which on the poles stand for these states.
        horizon: No state below this energy is missing from `poles`.
        defect: An estimate of the error of G, if it is more than rounding.
    """

    reduced_mass: float
    ground: float
    source_energies: np.ndarray
    free_time: float
    times: np.ndarray
    kernels: np.ndarray
    poles: np.ndarray
    couplings: np.ndarray
    damping: float
    horizon: float
    defect: np.ndarray | None = None

    def without(self, removed: np.ndarray, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """Return G and dG/dE, less the poles that the mask `removed` marks."""
        growth = np.exp(self.times * (energy - self.ground))
        value, slope = -np.tensordot([growth, self.times * growth], self.kernels, 1)

        y = self.free_time * (energy - self.source_energies)
        factor = 2 * self.free_time * free_density(self.reduced_mass, self.free_time)
        mean, diagonal = _mean_growth(y), np.diag_indices(len(y))
        value[diagonal] += factor * (np.exp(y) - 2 * y * mean)
        slope[diagonal] -= factor * self.free_time * mean

        y = self.damping * (energy - self.poles)
        small = np.abs(y) ** 3 < ROUNDING  # There a series replaces a formula that would cancel.
        safe = np.where(small, 1.0, y)
        weights = np.where(removed, exprel(y), np.exp(y) / np.where(removed, 1.0, y))
        rates = (np.exp(y) - weights) / np.where(removed, safe, y)
        rates = np.where(removed & small, 1 / 2 + y / 3 + y**2 / 8, rates)
        value += (self.couplings * (self.damping * weights)) @ self.couplings.T
        slope += (self.couplings * (self.damping**2 * rates)) @ self.couplings.T
        return value, slope
