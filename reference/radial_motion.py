"""Two bosons of mass 1 in time, in a round harmonic trap and with a potential of any range.

The centre of mass and the relative motion separate, and each stays an s wave. Each is carried by
split-operator steps in sines.
"""

import numpy as np
from scipy import fft


class Radial:
    """u(r) = r ψ(r) of one particle, as values times the root of the step."""

    def __init__(self, mass, potential, length=12.0, points=255):
        """`potential` is a function of the time and of r."""
        self.r, self.potential = length * np.arange(1, points + 1) / (points + 1), potential
        self.kinetic = (np.pi * np.arange(1, points + 1) / length) ** 2 / (2 * mass)

    def hamiltonian(self, time):
        sines = fft.dst(np.eye(len(self.r)), 1, norm="ortho")
        return sines * self.kinetic @ sines + np.diag(self.potential(time, self.r))

    def levels(self, time):
        """Return the energies, and the states as columns."""
        return np.linalg.eigh(self.hamiltonian(time))

    def evolve(self, state, duration, count):
        step = duration / count
        phases = np.exp(-1j * step * self.kinetic)
        for time in step * (np.arange(count) + 0.5):
            half = np.exp(-0.5j * step * self.potential(time, self.r))
            waves = phases * fft.dst(half * state, 1, norm="ortho")
            state = half * fft.dst(waves, 1, norm="ortho")
        return state


def two_bosons(omega, interaction, **grid):
    """Return the centre of mass and the relative motion, given ω(t) and U(t, r)."""
    return (
        Radial(2.0, lambda t, r: omega(t) ** 2 * r**2, **grid),
        Radial(0.5, lambda t, r: omega(t) ** 2 * r**2 / 4 + interaction(t, r), **grid),
    )


def from_the_ground_state(omega, interaction, duration, count, **grid):
    """Return at the end: the probability of the ground state, the energy, an atom's ⟨r²⟩."""
    stays, energy, square = 1.0, 0.0, 0.0
    for motion, share in zip(two_bosons(omega, interaction, **grid), (1, 1 / 4), strict=True):
        state = motion.evolve(motion.levels(0)[1][:, 0], duration, count)
        stays *= abs(motion.levels(duration)[1][:, 0] @ state) ** 2
        energy += np.vdot(state, motion.hamiltonian(duration) @ state).real
        square += share * np.abs(state) ** 2 @ motion.r**2
    return np.array([stays, energy, square])


def breathing_stays(interaction, time):
    """Return the probability to return, for equal parts of the two lowest relative s levels."""
    energies = two_bosons(lambda t: 1, lambda t, r: interaction(r))[1].levels(0)[0]
    return np.cos((energies[1] - energies[0]) * time / 2) ** 2
