"""The cloud of many bosons, for which the automatic basis is made instead of one atom's states."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pyscf_trap.basis.cloud import MOST_VALUES, Cloud, cloud_grid, groups_of, relaxed_cloud
from pyscf_trap.basis.grid_levels import gaussian_start, low_wells, random_start
from pyscf_trap.basis.relaxation import Well
from pyscf_trap.model.system import System

#: From this many bosons on, full CI is out of reach, and the basis is made for their mean field.
MANY_ATOMS = 11

# A cloud that has swollen less than this, in variance, fits the basis of one atom.
_SWOLLEN = 2.2
# A Thomas–Fermi profile ends abruptly, and takes shells that are tighter than a Gaussian of its own
# size: by this power of the swelling, up to a limit that is lower if they have to stand in a chain.
_ONSET, _ABRUPT, _ABRUPT_IN_CHAIN = 0.6, 3.8, 2.3
# A cloud needs a chain if its variances differ by more than this factor.
_LONG = 2.0


def large_cloud(system: System) -> Cloud | None:
    """Return the lowest mean field on a grid, if there are many bosons and a grid holds them."""
    most = max((kind.total for kind in system.species if kind.exchange_sign > 0), default=0)
    interactions = system.interactions.values()
    if (
        most < MANY_ATOMS
        or not any(each.contact or each.has_range for each in interactions)
        or any(math.isinf(each.contact_length) for each in interactions)
    ):
        return None
    return _solve(system.species, system.traps, tuple(system.interactions.items()))


@lru_cache(maxsize=2)
def _solve(species: tuple, traps: tuple, interactions: tuple) -> Cloud | None:
    system = System(species, traps, dict(interactions), {})
    groups, grid = groups_of(system), cloud_grid(system)
    if grid is None or sum(each.occupied for each in groups) * math.prod(grid.shape) > MOST_VALUES:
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


def swollen_well(system: System, species: int, well: Well) -> Well | None:
    """Return a harmonic well with the exponents that suit its bosons' cloud, if that is larger."""
    if system.species[species].exchange_sign < 0 or (cloud := large_cloud(system)) is None:
        return None
    own = next(k for k, group in enumerate(cloud.groups) if group.species == species)
    variances = cloud.grid.variances(cloud.orbitals[own])
    swelling = variances / well.widths**2
    if swelling.max() < _SWOLLEN:
        return None
    most = _ABRUPT if variances.max() < _LONG * variances.min() else _ABRUPT_IN_CHAIN
    exponents = np.clip(swelling**_ONSET, 1, most) / (4 * variances)
    # Rounded, so that the descent's noise does not make a round cloud oval.
    return replace(well, exponents=np.array([float(f"{each:.2g}") for each in exponents]))
