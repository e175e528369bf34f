"""One atom in time, by plain split-operator steps of second order on a periodic grid.

It works in any number of dimensions. A potential is a function of the time and of one array of
coordinates for each axis. Wave functions are values times the root of a cell's volume.
"""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, lobpcg


class Grid:
    """`counts` points, `steps` apart, around the `middle`."""

    def __init__(self, counts, steps, middle=0.0, mass=1.0):
        steps, middle = np.broadcast_to(steps, len(counts)), np.broadcast_to(middle, len(counts))
        lines = zip(counts, steps, middle, strict=True)
        self.axes = np.ix_(*(at + h * (np.arange(n) - (n - 1) / 2) for n, h, at in lines))
        momenta = np.ix_(
            *(2 * np.pi * fft.fftfreq(n, h) for n, h in zip(counts, steps, strict=True))
        )
        self.kinetic = sum(k**2 for k in momenta) / (2 * mass)

    def ground_state(self, potential, tolerance=1e-7):
        """Return the lowest state in values of V. `tolerance` is a share of the highest T."""
        shape, scale = self.kinetic.shape, self.kinetic.max()
        heights = np.broadcast_to(potential - np.min(potential), shape)

        def filtered(factors, vector):
            return fft.ifftn(factors * fft.fftn(vector.reshape(shape))).real

        def operator(apply):
            return LinearOperator((heights.size,) * 2, lambda v: apply(v).ravel(), dtype=float)

        hamiltonian = operator(lambda v: filtered(self.kinetic, v) + heights * v.reshape(shape))
        smoothing = operator(lambda v: filtered(1 / (self.kinetic + scale / 20), v))
        guess = np.exp(-30 * heights / min(scale, heights.max())).reshape(-1, 1)
        found = lobpcg(
            hamiltonian, guess, M=smoothing, tol=tolerance * scale, maxiter=2000, largest=False
        )
        return found[1].reshape(shape)

    def absorber(self, reaches, strength):
        """Return strength · (|x| − reach)² beyond the reach along each axis."""
        pairs = zip(self.axes, reaches, strict=True)
        return strength * sum(np.maximum(np.abs(x) - reach, 0) ** 2 for x, reach in pairs)

    def evolve(self, state, potential, start, stop, count, absorber=0.0):
        """Take `count` steps."""
        step = (stop - start) / count
        half, whole = (np.exp(-1j * share * step * self.kinetic) for share in (0.5, 1))
        waves = half * fft.fftn(state)
        for index, time in enumerate(start + step * (np.arange(count) + 0.5)):
            phases = np.exp(-step * (1j * potential(time, *self.axes) + absorber))
            waves = (whole if index < count - 1 else half) * fft.fftn(phases * fft.ifftn(waves))
        return fft.ifftn(waves)


def extrapolated(compute, count):
    """Return the limit of a result of `count` steps, from that and one of twice as many."""
    return (4 * compute(2 * count) - compute(count)) / 3


def oscillator_stays(omegas, stages, repeats=1):
    """Return the probability to end in the ground state, after stages (duration, factor on ω).

    A harmonic trap moves x and p by a 2 × 2 matrix along each axis, so this is exact.
    """
    probability = 1.0
    for omega in omegas:
        matrix = np.eye(2)
        for duration, factor in stages:
            angle = omega * duration
            cosine, sine = np.cos(factor * angle), angle * np.sinc(factor * angle / np.pi)
            matrix = np.array([[cosine, sine], [-(factor**2) * sine, cosine]]) @ matrix
        probability *= 2 / np.sqrt(2 + np.sum(np.linalg.matrix_power(matrix, repeats) ** 2))
    return probability


def decay_rates(potential, low, high, count, mass=1.0, absorbing=0.4):
    """Return the energies and rates of the narrowest levels of a well that leaks to the right.

    They are the complex eigenvalues in sines, with the last share of the line absorbing.
    """
    x, numbers = np.linspace(low, high, count + 2)[1:-1], np.arange(1, count + 1)
    sines = np.sqrt(2 / (count + 1)) * np.sin(np.pi * np.outer(numbers, numbers) / (count + 1))
    kinetic = (np.pi * numbers / (high - low)) ** 2 / (2 * mass)
    depth = np.maximum((x - high) / (absorbing * (high - low)) + 1, 0)
    matrix = sines * kinetic @ sines + np.diag(potential(x) - 0.3j * kinetic[-1] * depth**4)
    levels = np.linalg.eigvals(matrix)
    levels = levels[levels.real < potential(x).min() + kinetic[-1] / 2]
    narrowest = levels[np.argsort(-levels.imag)[:4]]
    return narrowest.real, -2 * narrowest.imag
