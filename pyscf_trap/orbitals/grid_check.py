"""Measure the error of one-atom levels in a basis, by improving them on a grid."""

import math
from functools import partial

import numpy as np

from pyscf_trap.grids.eigensolver import BYTES_PER_VALUE, GridHamiltonian
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.line import Line
from pyscf_trap.grids.region import capped
from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.integrals.reflections import AXES, character
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody

# Orbitals times points.
_MOST_VALUES = 12_000_000
# The grid is this much longer than the orbitals, which leaves room for their tails to grow.
_MARGIN = 1.15


def _tolerances(before: np.ndarray, quantum: float, levels: np.ndarray) -> np.ndarray:
    """Return the drops at which most of each level's error has been found."""
    return np.maximum(NOTICEABLE * (before - levels), EQUAL * quantum)


def level_errors(
    one_body: OneBody, species: int, orbitals: np.ndarray, max_memory: float = math.inf
) -> np.ndarray:
    """Return by how much the energies of a species' lowest `orbitals` fall off the basis.

    The result is infinite if the grid would be too large, or need more than `max_memory` MB.
    """
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    energies, states = one_body.eigenstates(species)
    primitives, labels = Primitives.of(one_body.shells), states.labels[: orbitals.shape[1]]
    axes, errors = fit_axes(primitives, orbitals, one_body.symmetry), np.full(len(labels), np.inf)
    for label in np.unique(labels).tolist():
        members, lines = np.flatnonzero(labels == label), []
        for axis, bit in zip(axes, AXES, strict=True):
            middle = axis.origin + (not axis.mirrored) * axis.length / 2
            half, parity = _MARGIN * axis.length / 2, axis.mirrored * character(label, bit)
            lines.append(Line.even(middle - half, middle + half, axis.step, parity))
        grid, before = Grid(tuple(lines)), energies[members]
        if len(members) * grid.size > min(_MOST_VALUES, max_memory * 1e6 / BYTES_PER_VALUE):
            continue
        start = primitives.on_grid(orbitals[:, members], grid.axes) * np.sqrt(grid.volumes)
        quantum = grid.quantum(start[0], mass)
        potential = capped(closed_trap(trap, mass)(grid.points), grid, mass)
        tolerance = partial(_tolerances, before, quantum)
        found = GridHamiltonian(grid, mass, potential, quantum).lowest_states(start, tolerance)
        if found.converged:
            decays = (2 * grid.variances(found.states))[:, None] ** -0.5
            walls = grid.wall_shifts(found.states, mass, decays).sum(axis=(1, 2))
            errors[members] = np.maximum(before - found.energies, 0) + walls
    return errors
