"""The grid, the profiles and the sources that go with a number of orbitals."""

import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.exact.zero_range.oscillator import excitation_of
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.grid_basis import symmetric_walls
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions
from pyscf_trap.states.lowest_levels import harmonic_grid
from pyscf_trap.states.pairs.profiles import Profiles

#: A species' wells at one time, its mass, and the excitation that collisions easily reach.
Held = tuple[Sequence[Well], float, float]


def frequencies(held: Sequence[Held]) -> np.ndarray:
    """Return ω [well, axis] along x, y and z."""
    return np.array([w.axes**2 @ w.frequencies(mass) for wells, mass, _ in held for w in wells])


def pair_grid(
    held: Sequence[Held],
    count: float,
    walls: np.ndarray,
    steps: np.ndarray,
    origin: np.ndarray,
    mirrors: int,
) -> EvenGrid:
    """Return a grid for `count` levels and their products, with those walls and steps at least.

    High levels need not reach their turning points: they serve the place where the atoms meet.
    """
    for wells, mass, plateau in held:
        top = plateau + excitation_of(wells[0].frequencies(mass), math.ceil(count / len(wells)))
        reach = plateau + top / 2
        wide = harmonic_grid([*wells], origin, mirrors, mass, reach, NEGLIGIBLE).walls
        own = harmonic_grid([*wells], origin, mirrors, mass, top, NOTICEABLE / 10).steps
        fine = np.divide(own, 2**0.5)  # For the products of orbitals.
        walls, steps = np.sort(np.hstack([walls, wide]))[:, [0, -1]], np.minimum(steps, fine)
    return EvenGrid.of(symmetric_walls(walls, origin, mirrors), steps, mirrors)


def cutoff(orbitals: Sequence[GridFunctions], meeting: np.ndarray) -> float:
    """Return the momentum of plane waves that are as many as the orbitals, where the atoms meet."""
    weights = meeting.ravel() ** 2 / np.sum(meeting**2) / orbitals[0].grid.sector().volumes.flat[0]
    density = min(
        sum(np.sum(rows**2 @ weights) for rows in each.rows.values()) for each in orbitals
    )
    return float(6 * np.pi**2 * density) ** (1 / 3)


def profiles_for(
    momentum: float,
    dimer: float,
    mass: float,
    omegas: np.ndarray,
    effective_range: float,
    fineness: float = 1.0,
) -> tuple[Profiles, np.ndarray]:
    """Return those beyond a cut-off `momentum`, and their responses. `dimer` is that of a dimer.

    With the `fineness` 1, they miss 1/a by about 1e-4 of the cut-off.
    """
    ends = 0.1 / max(momentum, 2 * dimer) ** 2, 20 / momentum**2
    limits = 1 / (mass * omegas.min(axis=0))
    profiles = Profiles.ladder(ends, 2.6 ** (1 / fineness), limits, effective_range)
    return profiles, profiles.responses(momentum / 2**0.5)
