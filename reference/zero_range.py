"""Levels of atoms with a zero-range interaction, from Green's functions in imaginary time.

A level lies where G(E) + μ/2πa is singular. G is ∫ dt exp(Et) K(t) between points at which two
atoms meet, less the part that diverges at short times. Each function here returns the level
nearest to a guess. Nothing is shared with pyscf_trap but a trap's values.
"""

import itertools
import math
from functools import reduce

import numpy as np
from scipy.linalg import eigh, expm, lu_factor, lu_solve

#: States that have decayed by so many powers of e at the end of the integral over t are left out.
DECAY = 22


def _times(end, count):
    """Return points and weights on (0, end) for an integrand that goes as 1/√t."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return end * ((nodes + 1) / 2) ** 2, end * weights * (nodes + 1) / 2


def _nearest_level(length, reduced_mass, guess, quadrature, kernels, poles, sources):
    """Solve by Newton's method. `kernels` holds K at the times of `quadrature`.

    Later times are summed over the free levels `poles`, with the amplitudes [pole, source].
    """
    end, (times, weights) = quadrature[1].sum(), quadrature
    divergent = (reduced_mass / (2 * np.pi)) ** 1.5 * (weights @ times**-1.5 + 2 / end**0.5)
    constant = (reduced_mass / (2 * np.pi * length) - divergent) * np.eye(kernels.shape[1])
    energy, source = guess, np.ones(len(constant))
    for _ in range(30):
        early, gaps = weights * np.exp(energy * times), poles - energy
        late = np.exp(-gaps * end) / gaps
        value = constant + np.tensordot(early, kernels, 1) + sources.T * late @ sources
        slope = np.tensordot(early * times, kernels, 1)
        slope += sources.T * (late * (end + 1 / gaps)) @ sources
        factors = lu_factor(value)
        for _ in range(10):  # Inverse iteration finds the source of the nearest level.
            source = lu_solve(factors, slope @ source)
            source /= np.linalg.norm(source)
        step = -(source @ value @ source) / (source @ slope @ source)
        energy += step
        if abs(step) < 1e-7 * max(abs(energy), 1):
            return energy
    raise RuntimeError(f"No level was found near {guess}.")


def harmonic_pair(length, omegas, guess, reduced_mass=0.5, apart=(0, 0, 0)):
    """Return a level of the relative motion, for traps of equal frequencies that lie `apart`."""
    omegas = np.array(omegas, dtype=float)
    end, stiffness = 1 / omegas.mean(), reduced_mass * omegas
    times, weights = _times(end, 60)
    offsets, phases = np.sqrt(stiffness) * apart, np.outer(times, omegas)
    mehler = np.sqrt(stiffness / (2 * np.pi * np.sinh(phases)))
    kernels = np.prod(mehler * np.exp(-(offsets**2) * np.tanh(phases / 2)), axis=1)
    poles, densities = np.zeros(1), np.ones(1)
    for omega, x, scale in zip(omegas, offsets, stiffness, strict=True):
        n = np.arange((guess + DECAY / end) // omega + 1, dtype=int)
        values = [(scale / np.pi) ** 0.25 * np.exp(-(x**2) / 2), 0]
        for k in n[:-1]:
            values.insert(0, (2**0.5 * x * values[0] - k**0.5 * values[1]) / (k + 1) ** 0.5)
        poles = np.add.outer(poles, omega * (n + 0.5)).ravel()
        densities = np.outer(densities, np.square(values[-2::-1])).ravel()
    sources, quadrature = np.sqrt(densities)[:, None], (times, weights)
    kernels = kernels.reshape(-1, 1, 1)
    return _nearest_level(length, reduced_mass, guess, quadrature, kernels, poles, sources)


def _three_along(omega, times, odd, count):
    """Return one axis' factors of the direct and the exchanged kernel, as [time, source, source].

    x and y are the Jacobi coordinates of the pair and of the third atom, each of mass 1. The
    sources are functions of y at x = 0, made orthonormal from Gaussians of many widths.
    """
    exponents = omega * 0.12 * 2.2 ** np.arange(count)
    a, b = exponents[:, None], exponents

    def integral(p, q, r):
        """Of (y y')^odd exp(−(p y² + 2 r y y' + q y'²)/2)."""
        determinant = p * q - r**2
        return 2 * np.pi / np.sqrt(determinant) * (-r / determinant) ** odd

    sizes, turn = eigh(np.sqrt(2 * np.pi / (a + b)) / (a + b) ** odd)
    turn /= np.sqrt(sizes)
    phases = omega * times[:, None, None]
    own, cross = omega / np.tanh(phases), omega / np.sinh(phases)
    # Exchanging the like atoms takes (0, y) to (√3 y/2, −y/2).
    both = integral(a + own, b + own, -cross), integral(a + own, b + own, cross / 2)
    return [turn.T @ (cross / (2 * np.pi) * each) @ turn for each in both]


def two_and_one_fermions(length, omegas, guess, odd=(0, 0, 1), count=9):
    """Return a level with the centre of mass at rest, below the free one of its parities."""
    rest, gap = sum(omegas) / 2, 1.5 * sum(omegas) + np.dot(odd, omegas) - guess
    times, weights = _times(DECAY / gap, 150)
    axes = [_three_along(omega, times, k, count) for omega, k in zip(omegas, odd, strict=True)]
    kernels = np.array(
        [
            reduce(np.kron, [axis[0][k] for axis in axes])
            - reduce(np.kron, [axis[1][k] for axis in axes])
            for k in range(len(times))
        ]
    )
    no_poles = np.zeros(0), np.zeros((0, kernels.shape[1]))
    return rest + _nearest_level(
        length / 2**0.5, 1, guess - rest, (times, weights), kernels, *no_poles
    )


class _HalfLine:
    """A sinc grid on x > 0 for functions that are even or odd, and an atom of mass 1."""

    def __init__(self, half_width, step):
        self.step, self.x = step, step * (np.arange(round(half_width / step)) + 0.5)

    def kinetic(self, sign):
        k = np.arange(len(self.x))
        near, far = np.subtract.outer(k, k), np.add.outer(k, k) + 1
        direct = np.where(near, (-1.0) ** near / np.maximum(near**2, 1), np.pi**2 / 6)
        return (direct + sign * (-1.0) ** far / far**2) / self.step**2

    def pair_kernels(self, potential, sign, times):
        """Return K(x, x', t)² in one dimension, for sources with that sign under the mirror."""
        single = {}
        for own in (1, -1):
            levels, states = eigh(self.kinetic(own) + np.diag(potential(self.x)))
            single[own] = states * np.exp(-np.outer(times, levels))[:, None] @ states.T
        return (single[1] * single[sign] + single[-1] * single[-sign]) / (2 * self.step)

    def exact_pair_kernels(self, potential, sign, times):
        """Return the same without the grid's limit on the atoms' relative momentum."""
        fine = _HalfLine(self.step * len(self.x), self.step / 12)
        sincs = [np.sinc(np.add.outer(fine.x, x) / self.step) for x in (-self.x, self.x)]
        spread = (sincs[0] + sign * sincs[1]) / 12**0.5
        kernels = spread.T @ fine.pair_kernels(potential, sign, times) @ spread
        # At the shortest times even that grid fails, but the atoms hardly move apart.
        together = self.kinetic(sign) / 2 + 2 * np.diag(potential(self.x))
        for k in np.flatnonzero(times * (np.pi / fine.step) ** 2 < DECAY):
            kernels[k] = expm(-times[k] * together) / np.sqrt(4 * np.pi * times[k])
        return kernels


class PairOnGrid:
    """Two atoms of mass 1 in a trap with three mirrors through the origin, in one sector.

    The grid lacks high momenta. What they add to G is taken from the separable trap that has the
    same values along the three lines through `center`, where the atoms should be.
    """

    def __init__(self, traps, half_widths, steps, parity=(1, 1, 1), center=(0, 0, 0)):
        def potential(points):
            return sum(trap(points, 1.0) for trap in traps)

        def along(axis):
            def values(x):
                points = np.where(np.arange(3) == axis, x[:, None], center)
                return potential(points) - potential(np.array(center, dtype=float)) * 2 / 3

            return values

        lines = [_HalfLine(*each) for each in zip(half_widths, steps, strict=True)]
        points = np.stack(np.meshgrid(*(line.x for line in lines), indexing="ij"), axis=-1)
        # From this time on, the grid holds every momentum that is left.
        settled = DECAY * (max(steps) / np.pi) ** 2
        self.end, self.volume = 5 * settled, 8 * math.prod(steps)
        self.quadrature = _times(self.end, 40)
        times = self.quadrature[0]
        sectors = {}
        for signs in itertools.product((1, -1), repeat=3):
            kinetic = reduce(_kronecker_sum, map(_HalfLine.kinetic, lines, signs))
            sectors[signs] = eigh(kinetic + np.diag(potential(points).ravel()))
        self.pairs = [(sectors[s], sectors[tuple(np.multiply(s, parity))]) for s in sectors]
        exact, coarse = (
            [method(lines[k], along(k), parity[k], times) for k in range(3)]
            for method in (_HalfLine.exact_pair_kernels, _HalfLine.pair_kernels)
        )
        # The rest of the trap acts locally. It is large only where there are no atoms.
        rest = potential(points) - reduce(np.add.outer, [along(k)(lines[k].x) for k in range(3)])
        rest = np.clip(rest.ravel(), -2 / settled, 2 / settled)
        self.kernels = np.array([self._kernel(time) for time in times])
        for k, time in enumerate(times[times < settled]):
            whole, held = (reduce(np.kron, [axis[k] for axis in each]) for each in (exact, coarse))
            self.kernels[k] += (whole - held) * np.exp(-time * np.add.outer(rest, rest))

    def _kernel(self, time):
        def single(levels, states):
            return states * np.exp(-time * levels) @ states.T

        return sum(single(*first) * single(*second) for first, second in self.pairs) / self.volume

    def level(self, length, guess):
        """Return the total energy."""
        poles, sources = [], []
        for (first, u), (second, v) in self.pairs:
            i, j = np.nonzero(np.add.outer(first, second) < guess + DECAY / self.end)
            poles.append(first[i] + second[j])
            sources.append((u[:, i] * v[:, j]).T / self.volume**0.5)
        late = np.concatenate(poles), np.vstack(sources)
        return _nearest_level(length, 0.5, guess, self.quadrature, self.kernels, *late)


def _kronecker_sum(first, second):
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)
