"""The cloud of many bosons, for which the automatic basis is made instead of one atom's states."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pyscf_trap.basis.cloud import MOST_VALUES, Cloud, cloud_grid, groups_of, relaxed_cloud
from pyscf_trap.grids.levels import gaussian_start, low_wells, random_start
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.model.system import System

#: From this many bosons on, full CI is out of reach, and the basis is made for their mean field.
MANY_ATOMS = 11

# Up to this ratio of its variance to one atom's, a cloud fits the basis of one atom.
_VARIANCE_RATIO = 2.2


def has_many_bosons(system: System) -> bool:
    return any(kind.exchange_sign > 0 and kind.total >= MANY_ATOMS for kind in system.species)


def large_cloud(system: System) -> Cloud | None:
    """Return the lowest mean field on a grid, if there are many bosons and a grid holds them."""
    interactions = system.interactions.values()
    if (
        not has_many_bosons(system)
        or not any(each.contact or each.has_range for each in interactions)
        or any(math.isinf(each.contact_length) for each in interactions)
    ):
        return None
    return _solve(system.species, system.traps, tuple(system.interactions.items()))


@lru_cache(maxsize=2)
def _solve(species: tuple, traps: tuple, interactions: tuple) -> Cloud | None:
    system = System(species, traps, dict(interactions), {})
    groups, grid = groups_of(system), cloud_grid(system)
    if grid is None or sum(each.occupied for each in groups) * grid.size > MOST_VALUES:
        return None
    start = []
    for group in groups:
        kind = species[group.species]
        wells = low_wells(traps[group.species], kind.mass, kind.total)
        start.append(
            gaussian_start(grid, wells)
            if group.bosonic
            else random_start(grid, wells, group.occupied)
        )
    cloud = relaxed_cloud(system, groups, grid, np.concatenate(start), MOST_VALUES)
    return cloud if cloud.settled else None


def cloud_well(system: System, species: int, well: Well) -> Well | None:
    """Return the Gaussian as wide as a species' condensate, if that has outgrown its `well`."""
    if system.species[species].exchange_sign < 0 or (cloud := large_cloud(system)) is None:
        return None
    own = next(k for k, group in enumerate(cloud.groups) if group.species == species)
    variances = cloud.grid.variances(cloud.orbitals[own])
    if np.all(variances < _VARIANCE_RATIO * well.widths**2):
        return None
    # Rounded, so that the descent's noise does not make a round cloud oval.
    return replace(well, exponents=np.array([float(f"{0.25 / each:.2g}") for each in variances]))
