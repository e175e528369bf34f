"""Atoms with internal states, in time: one on a plane-wave grid, and two in a round trap.

Masses are 1. Internal Hamiltonians are plain matrices, written out by the caller.
"""

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal


def two_levels(ground, excited, coupling):
    """Return [..., 2, 2], given the potentials of both states and ⟨1|H|0⟩."""
    a, b, c = np.broadcast_arrays(ground, excited, coupling)
    return np.stack([np.stack([a, np.conj(c)], -1), np.stack([c, b], -1)], -2)


def levels_on_a_line(grid, potential):
    """Return the energies, and the states [level, point], on a `Grid` of one dimension."""
    kinetic = fft.ifft(grid.kinetic * fft.fft(np.eye(len(potential)))).real
    energies, states = np.linalg.eigh(kinetic + np.diag(potential))
    return energies, states.T


def _unitary(matrices, time):
    levels, modes = np.linalg.eigh(matrices)
    return modes * np.exp(-1j * time * levels)[..., None, :] @ modes.conj().swapaxes(-1, -2)


def carried(grid, spinors, potential, start, stop, count):
    """Take `count` steps of second order with spinors [member, point…, internal state].

    `potential` is an array [point…, state, state], or a function of the time and the coordinates.
    """
    step, axes = (stop - start) / count, range(1, 1 + grid.kinetic.ndim)
    half, whole = (np.exp(-1j * share * step * grid.kinetic)[..., None] for share in (0.5, 1))
    steady = None if callable(potential) else _unitary(potential, step)
    waves = half * fft.fftn(spinors, axes=axes)
    for index, time in enumerate(start + step * (np.arange(count) + 0.5)):
        local = _unitary(potential(time, *grid.axes), step) if steady is None else steady
        values = np.einsum("...ab,m...b->m...a", local, fft.ifftn(waves, axes=axes))
        waves = (whole if index < count - 1 else half) * fft.fftn(values, axes=axes)
    return fft.ifftn(waves, axes=axes)


def populations(grid, orbitals, weights, stages, step):
    """Return each internal state's population after some (duration, potential) `stages`.

    The atom starts in the state 0, in a mixture of `orbitals` [member, point…]. A potential gets
    the time since its stage began. Two sizes of the `step` are extrapolated.
    """
    first, results = stages[0][1], []
    states = (first(0.0, *grid.axes) if callable(first) else first).shape[-1]
    for halvings in (1, 2):
        spinors = orbitals[..., None] * np.eye(states)[0]
        for duration, potential in stages:
            count = halvings * int(np.ceil(duration / step))
            spinors = carried(grid, spinors, potential, 0, duration, count)
        results.append(weights @ (np.abs(spinors) ** 2).reshape(len(weights), -1, states).sum(1))
    return (4 * results[1] - results[0]) / 3


def _relative_levels(length, count, has_dimer, points=20000, reach=16.0):
    """Return the s levels with a scattering length, and u(r) [point, level]."""
    step = reach / points
    r = step * (np.arange(points) + 0.5)
    diagonal = 2 / step**2 + r**2 / 4
    # The point before the first continues u along the line through r = a.
    diagonal[0] -= (length + step / 2) / (length - step / 2) / step**2
    skipped = int(length > 0 and not has_dimer)
    chosen = skipped, count - 1 + skipped
    return eigh_tridiagonal(diagonal, np.full(points - 1, -1 / step**2), False, "i", chosen)


class RoundPair:
    """Two atoms in the trap ω = 1, with one scattering length for each symmetric internal state.

    Couplings that are uniform in space leave the centre of mass at rest. Each channel has its own
    levels of the relative motion, and these overlap.
    """

    def __init__(self, lengths, count=24, has_dimers=False):
        energies, functions = zip(
            *(_relative_levels(a, count, has_dimers) for a in lengths), strict=True
        )
        self.energies, self.count = 1.5 + np.concatenate(energies), count
        self.overlap = np.hstack(functions).T @ np.hstack(functions)

    def hamiltonian(self, internal):
        """`internal` is the matrix between the channels."""
        spread = np.kron(internal, np.ones((self.count, self.count)))
        return np.diag(self.energies) + spread * self.overlap

    def ground_state(self, internal):
        return np.linalg.eigh(self.hamiltonian(internal))[1][:, 0]

    def at_rest(self, channel):
        """Return a channel's lowest level."""
        return np.eye(len(self.energies))[channel * self.count]

    def amplitudes(self, state, internal, times):
        """Return [time, channel, level]. `internal` is a matrix, or a function of the time."""
        if callable(internal):

            def slope(time, vector):
                return -1j * self.hamiltonian(internal(time)) @ vector

            options = {"method": "DOP853", "t_eval": times, "rtol": 1e-7, "atol": 1e-9}
            path = solve_ivp(slope, (times[0], times[-1]), state + 0j, **options).y.T
        else:
            levels, modes = np.linalg.eigh(self.hamiltonian(internal))
            path = np.exp(-1j * np.outer(times, levels)) * (state @ modes.conj()) @ modes.T
        return path.reshape(len(times), -1, self.count)


def driven_pair(rabi, detuning):
    """Return the matrix between none, one and both of two bosons excited."""
    upwards = np.diag([rabi / 2**0.5] * 2, -1)
    return upwards + upwards.conj().T - detuning * np.diag([0, 1, 2])


#: Two atoms of spin 1 with M = 0: [total spin 0 or 2, both in m = 0 or one in each of m = ±1].
SPIN_ONE = np.array([[-1, 2**0.5], [2**0.5, 1]]) / 3**0.5


def quadratic_zeeman(q):
    """Return the matrix between the total spins 0 and 2, if m = ±1 have the energy q."""
    return SPIN_ONE @ np.diag([0, 2 * q]) @ SPIN_ONE.T
