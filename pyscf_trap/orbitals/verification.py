"""Whether a basis holds one atom's lowest levels, by measures that do not trust its making."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.basis.targets import blur, level_count
from pyscf_trap.grids.levels import grid_levels
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.landscape.minima import values_at
from pyscf_trap.landscape.relaxation import Well, settle
from pyscf_trap.landscape.search import find_wells
from pyscf_trap.orbitals.one_body import OneBody

#: A basis misses a well if it has less than this share of its Gaussian.
HELD = 0.5

# The grid is asked for levels in multiples of this, so that it can be reused, and for no more
# than the second.
_BATCH, _MOST_LEVELS = 6, 30
# Random points are tried at these multiples of the basis's size from its middle.
_TRIALS, _RANGE = 6000, (0.1, 300.0)
# A Gaussian is relaxed from this many of those that are classically allowed, but out of reach.
_RELAXED = 4
# A shell reaches this far, in units of 1/√exponent.
_REACH = 2.0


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
        exact, energies[: len(exact)] - exact, blur(exact, found.way_out), found.quantum
    )


def _beyond_reach(one_body: OneBody, points: np.ndarray) -> np.ndarray:
    """Tell which points no shell of the nearest centre reaches."""
    reaches: dict[tuple, float] = {}
    for shell in one_body.shells:
        reach = math.sqrt((_REACH**2 + shell.degree / 2) / shell.exponents.max())
        reaches[tuple(shell.center)] = min(reach, reaches.get(tuple(shell.center), math.inf))
    distances, nearest = KDTree(list(reaches)).query(points)
    return distances > np.array(list(reaches.values()))[nearest]


def _stray_wells(one_body: OneBody, species: int, energy: float) -> list[Well]:
    """Return the wells around random points that an atom of this energy may visit."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    if easiest_exit(trap, mass).frequency:
        return []  # Outside a leaking trap, all space is allowed.
    centers = np.array([shell.center for shell in one_body.shells])
    size = (
        np.ptp(centers, axis=0) / 2
        + min(shell.exponents.max() for shell in one_body.shells) ** -0.5
    )
    directions = np.random.default_rng(0).normal(size=(_TRIALS, 3))
    radii = np.geomspace(*_RANGE, _TRIALS) / np.linalg.norm(directions, axis=1)
    points = centers.mean(axis=0) + size * radii[:, None] * directions
    potential = partial(trap, mass=mass)
    values = values_at(potential, points)
    lowest = values.argsort()[: np.count_nonzero(values < energy)]
    allowed = points[lowest][_beyond_reach(one_body, points[lowest])]
    return [well for point in allowed[:_RELAXED] if (well := settle(potential, mass, point))]


def missed_well(one_body: OneBody, species: int, energy: float) -> Well | None:
    """Return a well that has a level below `energy`, and that the basis does not reach."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    energy = min(energy, easiest_exit(trap, mass).energy)
    wells = [*find_wells(trap, mass), *_stray_wells(one_body, species, energy)]
    low = sorted((well for well in wells if well.energy < energy), key=lambda well: well.energy)
    centers = np.array([shell.center for shell in one_body.shells])
    bare = [well for well in low if well.separations(centers).min() > 1]
    if bare:
        primitives, states = Primitives.of(one_body.shells), one_body.eigenstates(species)[1]
        for well in bare:
            overlaps = primitives.overlaps(well.center, well.exponents) @ states.coefficients
            if overlaps @ overlaps < HELD:
                return well
    return None
