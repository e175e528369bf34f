"""A mean field's orbitals against the cloud that they relax to on a grid."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.basis.cloud import (
    BYTES_PER_VALUE,
    MOST_VALUES,
    Cloud,
    Group,
    cloud_grid,
    relaxed_cloud,
)
from pyscf_trap.basis.fitting import Gaussians, Metric
from pyscf_trap.grids.grid import Grid, adapt
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.orbitals.one_body import OneBody

# A direction is added to the orbitals if the cloud has this amplitude along it.
_NEW = 3e-3
# Densities that differ by less than this share of the atoms belong to the same minimum.
_ALIKE = 0.2
# The first grid is fitted to the orbitals this loosely.
_LENIENCE = 30.0


def relax_on_grid(
    one_body: OneBody,
    groups: Sequence[Group],
    orbitals: Sequence[Orbitals],
    projectors: Sequence[np.ndarray],
    max_memory: float,
) -> Cloud | None:
    """Return where the groups' occupied orbitals end up; None if there is no grid for them."""
    occupied = [
        orbitals[group.species].coefficients @ np.linalg.eigh(projector)[1][:, -group.occupied :]
        for group, projector in zip(groups, projectors, strict=True)
    ]
    most = int(min(MOST_VALUES, max_memory * 1e6 / BYTES_PER_VALUE))
    primitives, coefficients = Primitives.of(one_body.shells), np.hstack(occupied)
    if (first := cloud_grid(one_body.system)) is None or coefficients.shape[1] * first.size > most:
        return None

    def sample(grid: Grid, _: np.ndarray) -> tuple[tuple[Grid, np.ndarray], np.ndarray, Grid]:
        start = primitives.on_grid(coefficients, grid.axes) * np.sqrt(grid.volumes)
        return (grid, start), start, grid.adapted(start, _LENIENCE)

    # Half of the room is left for the cloud to grow in.
    grid, start = adapt(first, np.zeros(0), sample, most / 2)[0]
    return relaxed_cloud(one_body.system, groups, grid, start, most)


def resembles(one_body: OneBody, species: int, weighted: np.ndarray, cloud: Cloud) -> bool:
    """Tell whether orbitals, times the roots of their occupations, imitate this very cloud."""
    values = Primitives.of(one_body.shells).on_grid(weighted, cloud.grid.axes)
    ours = np.sum(values**2, axis=0) * cloud.grid.volumes
    own = [group for group in cloud.groups if group.species == species]
    theirs = sum(group.weight * np.sum(cloud.of(group) ** 2, axis=0) for group in own)
    return bool(np.abs(ours - theirs).sum() < _ALIKE * ours.sum())


def _imitations(
    one_body: OneBody, species: int, grid: Grid, functions: np.ndarray, shift: float
) -> np.ndarray:
    """Return the functions' best imitations [eigenstate, function], in the norm T + shift."""
    primitives, states = Primitives.of(one_body.shells), one_body.eigenstates(species)[1]
    gaussians, mass = Gaussians.of_primitives(primitives), one_body.system.species[species].mass
    squares = np.prod(
        [
            factors.integrals(0.0).diagonal()[own]
            for factors, own in zip(primitives.factors, primitives.factor_of, strict=True)
        ],
        axis=0,
    )
    to_states = (np.sqrt(squares)[:, None] * (primitives.contraction @ states.coefficients)).T
    kinetic = states.coefficients.T @ one_body.kinetic[species] @ states.coefficients
    elements = Metric(gaussians, grid, mass, shift).with_states(np.arange(len(squares)), functions)
    return np.linalg.solve(kinetic + shift * np.eye(len(states)), to_states @ elements)


def _enlarged(
    energies: np.ndarray, labels: np.ndarray, count: int, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lowest `count` eigenstates and the directions that `wanted` has besides.

    They come as columns over the eigenstates, with their energies and labels.
    """
    columns, levels, own = [np.eye(len(labels), count)], [energies[:count]], [labels[:count]]
    for label in np.unique(labels[count:]):
        members = count + np.flatnonzero(labels[count:] == label)
        directions, amplitudes, _ = np.linalg.svd(wanted[members], full_matrices=False)
        directions = directions[:, amplitudes > _NEW]
        values, rotation = np.linalg.eigh(directions.T * energies[members] @ directions)
        columns.append(np.zeros((len(labels), len(values))))
        columns[-1][members] = directions @ rotation
        levels.append(values)
        own.append(np.full(len(values), label))
    return np.hstack(columns), np.concatenate(levels), np.concatenate(own)


def orbitals_for_cloud(
    one_body: OneBody, counts: Sequence[int], groups: Sequence[Group], cloud: Cloud
) -> tuple[list[Orbitals], list[np.ndarray], list[np.ndarray]]:
    """Add the cloud's orbitals to each species' lowest.

    Return them, their one-atom energies, and each group's share of the cloud in them.
    """
    orbitals, levels, starts = [], [], []
    for species, count in enumerate(counts):
        energies, states = one_body.eigenstates(species)
        own = [group for group in groups if group.species == species]
        wanted = [
            _imitations(one_body, species, cloud.grid, cloud.of(group), cloud.quantum)
            for group in own
        ]
        columns, values, labels = _enlarged(energies, states.labels, count, np.hstack(wanted))
        orbitals.append(Orbitals(states.coefficients @ columns, labels))
        levels.append(values)
        starts += [columns.T @ each for each in wanted]
    return orbitals, levels, starts
