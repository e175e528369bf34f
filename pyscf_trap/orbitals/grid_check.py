"""Measure the error of one-atom levels in a basis, by improving them on a plane-wave grid."""

import math

import numpy as np
from scipy import fft

from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.orbitals.one_body import OneBody

_STEPS = 12
_MOST_POINTS = 3_000_000


def level_errors(one_body: OneBody, species: int, orbitals: np.ndarray) -> np.ndarray:
    """Return by how much each of the lowest orbitals' energies falls off the basis.

    A few steps of preconditioned conjugate gradients find most of it. The result is infinite if
    the grid would be too large.
    """
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    primitives = Primitives.of(one_body.shells)
    lines = []
    for axis in fit_axes(primitives, orbitals, one_body.symmetry.keeping(0)):
        count = fft.next_fast_len(math.ceil(1.15 * len(axis.offsets)), real=True)
        lines.append(
            axis.origin + axis.length / 2 + axis.step * (np.arange(count) - (count - 1) / 2)
        )
    shape = tuple(map(len, lines))
    if math.prod(shape) * orbitals.shape[1] > 4 * _MOST_POINTS:
        return np.full(orbitals.shape[1], np.inf)

    potential = trap(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1), mass).ravel()
    kx, ky, kz = (2 * np.pi * fft.fftfreq(len(line), line[1] - line[0]) for line in lines)
    kinetic = (kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz[: shape[2] // 2 + 1] ** 2) / (
        2 * mass
    )

    def in_momentum(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
        waves = fft.rfftn(rows.reshape(-1, *shape), axes=(1, 2, 3))
        return fft.irfftn(factor * waves, shape, axes=(1, 2, 3)).reshape(rows.shape)

    vectors = primitives.on_grid(orbitals, lines).reshape(orbitals.shape[1], -1)
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    before = one_body.hamiltonian(species, orbitals).diagonal()
    scale = 2 * np.vdot(vectors[0], in_momentum(kinetic, vectors[:1]))
    # Beyond a tilted trap's barrier, the potential is levelled off, so that nothing runs away.
    far = np.sum(vectors**2, axis=0) < 1e-5 * np.max(vectors**2)
    potential[far] = np.maximum(potential[far], before.max())
    damping = (1 + np.maximum(potential - before[0], 0) / scale) ** -0.5

    count, span = len(vectors), vectors
    images = in_momentum(kinetic, span) + potential * span
    for _ in range(_STEPS):
        weights, combinations = np.linalg.eigh(span @ span.T)
        orthonormal = combinations[:, weights > 1e-10] / np.sqrt(weights[weights > 1e-10])
        energies, rotation = np.linalg.eigh(orthonormal.T @ (span @ images.T) @ orthonormal)
        lowest = (orthonormal @ rotation[:, :count]).T
        # The step just taken is kept as a direction, beside the vectors themselves.
        kept = np.vstack([lowest, lowest * (np.arange(len(span)) >= count)])
        span, images = kept @ span, kept @ images
        residuals = images[:count] - energies[:count, None] * span[:count]
        corrections = damping * in_momentum(1 / (kinetic + scale), damping * residuals)
        span = np.vstack([span, corrections])
        images = np.vstack([images, in_momentum(kinetic, corrections) + potential * corrections])
        norms = np.linalg.norm(span, axis=1)[:, None] + 1e-300
        span, images = span / norms, images / norms
    return np.maximum(before - energies[:count], 0)
