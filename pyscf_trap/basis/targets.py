"""What the automatic basis has to hold, and how closely."""

from collections.abc import Iterator

import numpy as np

from pyscf_trap.basis.growth import Targets
from pyscf_trap.basis.large_cloud import large_cloud
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.levels import GridLevels, grid_levels, low_wells
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.model.system import System

# A cloud is good to this share of its energy above the bottom of the trap. Its edge is costly, so
# growth ends at this share of that.
_OF_CLOUD, _CLOUD_AIM = 2.5e-3, 0.6
# A level is good to this share of a quantum, plus this share of its excitation.
_OF_QUANTUM, _OF_EXCITATION = 4e-4, 3e-3
# The basis is held to this many levels beyond one for each well, or for each fermion.
_EXCITED = 3
# A trap that leaks is filled up to its barrier in experiments, so there it is this many.
_EXCITED_IF_LEAKING = 7


def level_count(system: System, species: int) -> int:
    """Return how many of a species' levels the automatic basis is made to hold."""
    trap, kind = system.traps[species], system.species[species]
    wells = len(low_wells(trap, kind.mass, kind.min_orbitals))
    leaks = easiest_exit(trap, kind.mass).frequency
    return max(wells, kind.min_orbitals) + (_EXCITED_IF_LEAKING if leaks else _EXCITED)


def tolerances(energies: np.ndarray, quantum: float) -> np.ndarray:
    """Return the error that the default basis aims to stay below, for each of the lowest levels."""
    return _OF_QUANTUM * quantum + _OF_EXCITATION * (energies - energies[0])


def blur(levels: GridLevels) -> np.ndarray:
    """Return how uncertain each level is, mostly by how a leaking trap is closed."""
    chances = np.array([levels.way_out.transmission(each) for each in levels.energies])
    return levels.way_out.frequency * chances + levels.errors


def level_targets(system: System, species: int, slack: float) -> Targets | None:
    """Return a species' lowest states; None if there is no grid for them."""
    trap, mass = system.traps[species], system.species[species].mass
    levels = grid_levels(trap, mass, level_count(system, species))
    if levels is None or not len(levels.energies):
        return None
    return Targets(
        levels.grid,
        levels.states,
        slack * tolerances(levels.energies, levels.quantum) + blur(levels),
        levels.potential - levels.energies[0],
        mass,
        levels.quantum,
        float(low_wells(trap, mass, 1)[0].exponents.max()),
        closed_trap(trap, mass).holds,
    )


def cloud_targets(system: System, slack: float) -> Iterator[tuple[int, Targets]]:
    """Yield each group's species and mean-field orbitals, if there is a cloud that a grid holds."""
    if (cloud := large_cloud(system)) is None:
        return
    typical = abs(cloud.energy - cloud.floor) / system.atom_count
    for group, orbitals, field, potential in zip(
        cloud.groups, cloud.orbitals, cloud.fields, cloud.potentials, strict=True
    ):
        trap, mass = system.traps[group.species], system.species[group.species].mass
        # A change of the orbital also changes the field, by twice as much.
        heights = potential + 3 * field - np.vdot(orbitals[0] ** 2, potential + field)
        yield (
            group.species,
            Targets(
                cloud.grid,
                orbitals,
                np.full(len(orbitals), slack * _OF_CLOUD * typical),
                heights,
                mass,
                cloud.quantum,
                1 / (4 * cloud.grid.variances(orbitals).min()),
                closed_trap(trap, mass).holds,
                _CLOUD_AIM,
            ),
        )
