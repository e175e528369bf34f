"""Whether a basis holds one atom's lowest levels, by measures that do not trust its making."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.basis.targets import blur, level_count
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.leaks import ClosedTrap, closed_trap
from pyscf_trap.grids.levels import grid_levels
from pyscf_trap.grids.region import FARTHEST, first_grid
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.landscape.search import find_wells, held_wells
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.orbitals.one_body import OneBody

#: A basis holds a well's Gaussian, and a trap holds a state, if it has this share of it.
HELD = 0.5

# The grid is asked for levels in multiples of this, so that it can be reused, and for no more
# than the second.
_BATCH, _MOST_LEVELS = 6, 30


@dataclass(frozen=True)
class Comparison:
    """The true lowest levels, by how much the basis's lie above them, and their own uncertainty.

    There are fewer than were asked for if the others are not bound, or are too many for the grid.
    """

    levels: np.ndarray
    errors: np.ndarray
    blur: np.ndarray
    quantum: float


def compare_levels(one_body: OneBody, species: int, count: int) -> Comparison | None:
    """Compare the lowest `count` levels with the oscillator's or a grid's, if there is room."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    energies = one_body.eigenstates(species)[0][:count]
    if (harmonic := trap.as_harmonic(mass)) is not None:
        omegas, _, floor = harmonic
        exact = floor + omegas.sum() / 2 + oscillator_levels(omegas, len(energies))[0]
        return Comparison(exact, energies - exact, 0 * exact, math.prod(omegas) ** (1 / 3))

    usual = level_count(one_body.system, species)
    more = min(usual + _BATCH * math.ceil((count - usual) / _BATCH), _MOST_LEVELS)
    found = grid_levels(trap, mass, usual) or grid_levels(trap, mass, 1)
    if found is not None and not found.complete and count > usual < more:
        found = grid_levels(trap, mass, more) or found
    if found is None:
        return None
    exact = found.energies[: len(energies)]
    return Comparison(
        exact, energies[: len(exact)] - exact, blur(found)[: len(exact)], found.quantum
    )


@lru_cache(maxsize=4)
def _inside(closed: ClosedTrap) -> tuple[Grid, np.ndarray]:
    """Return a wide grid, and the volumes of those of its cells that lie within the barriers."""
    wells = held_wells(closed.trap, closed.mass)
    grid = first_grid(closed.trap, closed.mass, wells, reach=FARTHEST)
    return grid, grid.volumes * (closed.lift(grid.points) == 0)


def levels_outside(one_body: OneBody, species: int) -> np.ndarray:
    """Return the positions of the levels that lie below the threshold, but beyond a barrier."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    (energies, states), closed = one_body.eigenstates(species), closed_trap(trap, mass)
    low = states.coefficients[:, energies < easiest_exit(trap, mass).energy]
    if not (closed.leaks and low.size):
        return np.zeros(0, dtype=int)
    grid, volumes = _inside(closed)
    primitives = Primitives.of(one_body.shells)
    inside = [
        np.tensordot(primitives.on_grid(low[:, part], grid.axes) ** 2, volumes, 3)
        for part in pieces(low.shape[1], grid.size, 50 * CACHED)
    ]
    return np.flatnonzero(np.concatenate(inside) < HELD)


def missed_well(one_body: OneBody, species: int, energy: float) -> Well | None:
    """Return a well that has a level below `energy`, and that the basis does not reach."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    energy = min(energy, easiest_exit(trap, mass).energy)
    wells = sorted(find_wells(trap, mass), key=lambda well: well.energy)
    centers = np.array([shell.center for shell in one_body.shells])
    bare = [well for well in wells if well.energy < energy and well.separations(centers).min() > 1]
    if bare:
        primitives, states = Primitives.of(one_body.shells), one_body.eigenstates(species)[1]
        for well in bare:
            overlaps = primitives.overlaps(well.center, well.exponents) @ states.coefficients
            if overlaps @ overlaps < HELD:
                return well
    return None
