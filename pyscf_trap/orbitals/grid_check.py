"""Measure the error of one-atom levels in a basis, by improving them on a plane-wave grid."""

import itertools
import math

import numpy as np
from scipy import fft

from pyscf_trap.basis.grid_levels import lowest_states
from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.orbitals.one_body import OneBody

# This many steps find most of an error.
_STEPS = 12
# Orbitals times points.
_MOST_VALUES = 12_000_000
# Each costs this many bytes: the block, its directions, their images and the transforms.
_BYTES_PER_VALUE = 200
# The grid is this much longer than the orbitals, which leaves room for their tails to grow.
_MARGIN = 1.15
# Where the density is below this share of its peak, a point counts as outside the trap.
_OUTSIDE = 1e-5


def level_errors(
    one_body: OneBody, species: int, orbitals: np.ndarray, max_memory: float = math.inf
) -> np.ndarray:
    """Return by how much each of the lowest orbitals' energies falls off the basis.

    A few steps of preconditioned conjugate gradients find most of it. The result is infinite if
    the grid would be too large, or need more than `max_memory` MB.
    """
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    primitives = Primitives.of(one_body.shells)
    lines = []
    for axis in fit_axes(primitives, orbitals, one_body.symmetry.keeping(0)):
        count = fft.next_fast_len(math.ceil(_MARGIN * len(axis.offsets)), real=True)
        lines.append(
            axis.origin + axis.length / 2 + axis.step * (np.arange(count) - (count - 1) / 2)
        )
    shape = tuple(map(len, lines))
    if math.prod(shape) * orbitals.shape[1] > min(
        _MOST_VALUES, max_memory * 1e6 / _BYTES_PER_VALUE
    ):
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
    far = np.sum(vectors**2, axis=0) < _OUTSIDE * np.max(vectors**2)
    potential[far] = np.maximum(potential[far], before.max())
    damping = (1 + np.maximum(potential - before[0], 0) / scale) ** -0.5

    steps = itertools.count()
    energies = lowest_states(
        lambda rows: in_momentum(kinetic, rows) + potential * rows,
        lambda rows: damping * in_momentum(1 / (kinetic + scale), damping * rows),
        vectors,
        lambda *_: next(steps) + 1 == _STEPS,
    )[0]
    return np.maximum(before - energies, 0)
