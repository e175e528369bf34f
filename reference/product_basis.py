"""Reference levels of two or three atoms with Gaussian interactions, in a product basis.

The trap is a sum over x, y and z, and a Gaussian interaction is a product, so the Hamiltonian is
applied one axis at a time. A harmonic axis has oscillator states in Jacobi coordinates, and any
other has products of one-atom states from a sinc grid. No code is shared with pyscf_trap.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.special import eval_hermite, factorial


@dataclass
class Axis:
    """States along one axis: their energies, and their values on a quadrature's points."""

    energies: np.ndarray
    values: np.ndarray  # [point, state], with the root of the weight
    positions: np.ndarray  # [point, atom]
    swaps: list  # The matrix of each permutation.

    def bell(self, i, j, width):
        apart = self.positions[:, i] - self.positions[:, j]
        return self.values.T * np.exp(-((apart / width) ** 2)) @ self.values


def harmonic_axis(masses, orders, omega, parity, quanta, squeeze=1.6):
    """Return the relative motion with one parity, in an oscillator `squeeze` times as stiff."""
    frame = null_space(np.sqrt(masses)[None])
    size, stiff = frame.shape[1], squeeze * omega
    states = np.array(
        [
            each
            for each in itertools.product(range(quanta + 1), repeat=size)
            if sum(each) <= quanta and (-1) ** sum(each) == parity
        ]
    )
    line = np.arange(-math.sqrt(2 * quanta) - 5, math.sqrt(2 * quanta) + 5, 0.12)
    points = np.array([*itertools.product(line, repeat=size)])

    def at(points):
        n = np.arange(quanta + 1)
        x = points[..., None]
        each = (
            eval_hermite(n, x) * np.exp(-(x**2) / 2) / np.sqrt(2.0**n * factorial(n) * np.pi**0.5)
        )
        return np.prod([each[:, k, states[:, k]] for k in range(size)], axis=0) * 0.12 ** (size / 2)

    values, squares = at(points), np.sum(points**2, axis=1) / stiff
    hamiltonian = np.diag(stiff * (states.sum(axis=1) + size / 2))
    energies, turn = eigh(hamiltonian + values.T * (omega**2 - stiff**2) / 2 * squares @ values)
    swaps = [turn.T @ values.T @ at(points @ frame.T @ frame[order]) @ turn for order in orders]
    return Axis(energies, values @ turn, points @ frame.T / np.sqrt(stiff * masses), swaps)


def grid_axis(masses, orders, potential, half_width, count, points=110):
    """Return products of two atoms' lowest `count` states in `potential(z, mass)`."""
    line, step = np.linspace(-half_width, half_width, points, retstep=True)
    apart = np.subtract.outer(*[np.arange(points)] * 2)
    kinetic = np.where(apart, (-1.0) ** apart / np.maximum(apart**2, 1), np.pi**2 / 6) / step**2
    (first, u), (second, v) = (
        eigh(kinetic / mass + np.diag(potential(line, mass)), subset_by_index=(0, count - 1))
        for mass in masses
    )
    places = np.arange(count**2).reshape(count, count)
    swaps = [np.eye(count**2)[places.transpose(order).ravel()] for order in orders]
    positions = np.array([*itertools.product(line, repeat=2)])
    return Axis(np.add.outer(first, second).ravel(), np.kron(u, v), positions, swaps)


def permutations(particles):
    """Return the masses, and the orders of the identical atoms with their signs."""
    atoms = [(kind, s) for kind in particles for s, n in enumerate(kind.counts) for _ in range(n)]
    orders, signs = [], []
    for order in itertools.permutations(range(len(atoms))):
        if all(
            atoms[k][0] is kind and atoms[k][1] == s
            for k, (kind, s) in zip(order, atoms, strict=True)
        ):
            swapped = [i for i, j in itertools.combinations(order, 2) if i > j]
            orders.append(list(order))
            signs.append(math.prod(atoms[i][0].exchange_sign for i in swapped))
    return np.array([kind.mass for kind, _ in atoms]), orders, signs


def lowest(axes, signs, gaussians, count):
    """Return the lowest levels by Davidson's method, or none if the statistics allow none."""
    diagonal = reduce(np.add.outer, [axis.energies for axis in axes])
    pairs = itertools.combinations(range(axes[0].positions.shape[1]), 2)
    terms = [
        (each.strength, [axis.bell(*pair, each.width) for axis in axes])
        for pair, each in itertools.product(pairs, gaussians)
    ]
    projector = [
        (sign / len(signs), [axis.swaps[k] for axis in axes]) for k, sign in enumerate(signs)
    ]

    def apply(parts, vector):
        state = vector.reshape(diagonal.shape)
        return sum(c * np.tensordot(x, y @ state @ z.T, 1) for c, (x, y, z) in parts).ravel()

    flat = diagonal.ravel()
    new = (
        np.random.default_rng(0).normal(size=(count + 1, flat.size)) / (flat - flat.min() + 1) ** 4
    )
    span, images = np.zeros((2, 0, flat.size))
    for _ in range(200):
        for vector in new:
            vector = apply(projector, vector / np.linalg.norm(vector))
            for _ in range(2):
                vector -= span.T @ (span @ vector)
            if (norm := np.linalg.norm(vector)) > 1e-6:
                span = np.vstack([span, vector / norm])
                images = np.vstack([images, flat * span[-1] + apply(terms, span[-1])])
        if not len(span):
            return np.zeros(0)
        energies, turn = eigh(span @ images.T)
        kept = turn[:, : 4 * count + 8].T
        span, images = kept @ span, kept @ images
        residuals = images[:count] - energies[:count, None] * span[:count]
        open_ = np.linalg.norm(residuals, axis=1) > 1e-4
        if not open_.any():
            return energies[:count]
        new = residuals[open_] / (np.abs(flat - energies[:count][open_, None]) + 1.5)
    raise RuntimeError("The reference has not converged.")


def in_harmonic_trap(omegas, gaussians, particles, nroots, parity, quanta, squeeze):
    """Return the lowest levels with the given parities (0 for either), centre of mass included."""
    masses, orders, signs = permutations(particles)
    motions = np.array([*itertools.product(range(nroots + 2), repeat=3)])
    lifts = defaultdict(list)  # For each internal sector, up to rotations.
    for sector in itertools.product((1, -1), repeat=3):
        allowed = np.all(np.array(parity) * sector * (-1) ** motions >= 0, axis=1)
        key = tuple(sorted(zip(omegas, sector, strict=True)))
        lifts[key] += ((motions[allowed] + 0.5) @ omegas).tolist()

    # A small basis shows which levels are worth the large one.
    counts = dict.fromkeys(lifts, nroots)
    for size in (quanta // 2 + 1, quanta):
        kinds = set(sum(counts, ()))
        axes = {each: harmonic_axis(masses, orders, *each, size, squeeze) for each in kinds}
        found = {
            key: np.add.outer(lowest([axes[k] for k in key], signs, gaussians, count), lifts[key])
            for key, count in counts.items()
        }
        levels = np.sort(np.concatenate([each.ravel() for each in found.values()]))[:nroots]
        near = {key: np.sum(each.min(axis=1) < levels[-1] + 0.1) for key, each in found.items()}
        counts = {key: count for key, count in near.items() if count}
    return levels


def in_wells(omega, potential, half_width, gaussians, particles, nroots, quanta):
    """Return two atoms' lowest levels that are even in x and y, where the trap is harmonic."""
    masses, orders, signs = permutations(particles)
    across = harmonic_axis(masses, orders, omega, 1, quanta // 2)
    along = grid_axis(masses, orders, potential, half_width, quanta)
    inner = lowest([across, across, along], signs, gaussians, nroots) + omega
    return np.sort(np.add.outer(inner, [0, 2 * omega, 2 * omega]), axis=None)[:nroots]
