"""One atom's lowest levels on a grid that adapts to them, as the standard for a basis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pyscf_trap.grids.eigensolver import GridHamiltonian
from pyscf_trap.grids.grid import Grid, adapt
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.region import capped, first_grid, plane_levels
from pyscf_trap.landscape.escape import Exit, easiest_exit
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.landscape.search import find_wells, held_wells
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE

# States times points, which take about 150 MB.
_MOST_VALUES = 1_250_000
# A well or a shelf may hold a wanted level unless it lies this many quanta above the highest.
_CLEARANCE = 2.0
# More states than wanted are carried along, so that the last of those converges too.
_SPARE = 2
# A spare level has converged when a step lowers it by this share of its distance from those.
_SPARE_SHARE = 0.02
# The search starts from polynomials with this many powers, each weaker by this factor.
_POWERS, _EACH_POWER = 4, 0.3
# A level this close below a threshold, in quanta, is too faint for the grid to follow.
_FAINT = 0.03
# If the ground state is not bound in a box so large that it has this many quanta, it never is.
_UNBOUND = 3e-4
# Below a barrier, a level is bound until its atom gets out with this chance at each attempt.
_MOST_TRANSMISSION = 0.2


@dataclass(frozen=True)
class GridLevels:
    """The bound ones among the lowest levels, and their states [level, x, y, z].

    `potential` is the closed trap on the grid, and `quantum` the ground state's mean ω. `complete`
    says that no other level is bound.
    """

    grid: Grid
    potential: np.ndarray
    energies: np.ndarray
    states: np.ndarray
    quantum: float
    complete: bool
    way_out: Exit
    #: How uncertain structure between the points leaves each level.
    errors: np.ndarray | float = 0.0


def low_wells(trap: TrapSum, mass: float, count: int) -> list[Well]:
    """Return the wells that may hold one of the lowest `count` levels, the lowest first."""
    wells = sorted(held_wells(trap, mass), key=lambda well: well.energy)
    quantum = wells[0].frequencies(mass).max() if wells else 0
    return [w for w in wells if w.energy <= wells[0].energy + (count + 1 + _CLEARANCE) * quantum]


def _excitations(grid: Grid, well: Well) -> list[np.ndarray]:
    """Return, for each axis, the well's Gaussian times the first powers [point, power]."""
    factors = []
    for line, center, width in zip(grid.lines, well.center, well.widths, strict=True):
        offsets = (line.points[:, None] - center) / (2 * width)
        gaussian = np.sqrt(line.cells / width)[:, None] * np.exp(-(offsets**2))
        factors.append(gaussian * offsets ** range(_POWERS))
    return factors


def gaussian_start(grid: Grid, wells: Sequence[Well]) -> np.ndarray:
    """Return the sum of the wells' Gaussians, as one function."""
    ground = np.eye(1, _POWERS**3).reshape(1, *[_POWERS] * 3)
    return np.sum([along_axes(_excitations(grid, well), ground) for well in wells], axis=0)


def random_start(grid: Grid, wells: Sequence[Well], count: int) -> np.ndarray:
    """Return the wells' Gaussians times random polynomials, and some noise everywhere else."""
    generator = np.random.default_rng(0)
    functions = NOTICEABLE * generator.normal(size=(count, *grid.shape)) / math.sqrt(grid.size)
    scales = _EACH_POWER ** np.indices([_POWERS] * 3).sum(axis=0)
    for well in wells:
        amplitudes = scales * generator.normal(size=(count, *scales.shape))
        functions += along_axes(_excitations(grid, well), amplitudes)
    return functions


def _smoothed_noise(hamiltonian: GridHamiltonian) -> np.ndarray:
    """Return a smooth function with weight wherever V is low, in a known well or not."""
    # The mean overlaps with the nodeless ground state of any hollow, and the noise with the rest.
    smooth = hamiltonian.preconditioner()
    noise = np.random.default_rng(0).normal(1.0, 3.0, (1, *hamiltonian.grid.shape))
    function = smooth(smooth(noise))[0]
    return function / np.linalg.norm(function)


@lru_cache(maxsize=4)
@one_blas_thread()
def grid_levels(trap: TrapSum, mass: float, count: int) -> GridLevels | None:
    """Return the lowest `count` levels as far as they are bound; None if no grid holds them."""
    wells, way_out = low_wells(trap, mass, count), easiest_exit(trap, mass)
    if not wells:
        return None
    first = first_grid(trap, mass, wells, count)
    if (count + _SPARE) * first.size > _MOST_VALUES:
        return None
    quantum = math.prod(wells[0].frequencies(mass)) ** (1 / 3)
    top = way_out.energy - _FAINT * quantum
    if way_out.frequency:
        top = way_out.energy_at(_MOST_TRANSMISSION)

    def tolerances(energies: np.ndarray) -> np.ndarray:
        # A level above the threshold, or a spare one, only has to show that it will stay there.
        unbound = NOTICEABLE * (energies - max(top, energies[0]))
        spare = _SPARE_SHARE * (energies - energies[:count][-1])
        return np.maximum(2 * NEGLIGIBLE * quantum, np.maximum(unbound, spare))

    def solve(grid: Grid, start: np.ndarray) -> tuple[GridLevels, np.ndarray, Grid | None]:
        potential = capped(closed_trap(trap, mass)(grid.points), grid, mass)
        hamiltonian = GridHamiltonian(grid, mass, potential, quantum)
        if len(start) > count:
            start[-1] = _smoothed_noise(hamiltonian)
        found = hamiltonian.lowest_states(start, tolerances)
        energies, states = found.energies, found.states
        bound = int(np.count_nonzero(energies[:count] < top)) or int(energies[0] < way_out.energy)
        measured = grid.quantum(states[0], mass)
        levels = GridLevels(
            grid, potential, energies[:bound], states[:bound], measured, bound < count, way_out
        )
        squeezed = (energies - way_out.energy) / quantum
        if not bound and (way_out.frequency or squeezed[0] < _UNBOUND):
            return levels, states, grid
        # The ground state gets room even if it is so faint that the first box squeezes it out.
        needed = max(bound, 1)
        # States that only the box holds converge slowly once it is large, and are let go.
        if not way_out.frequency and 0 < squeezed[min(needed, len(states) - 1)] < _FAINT:
            states = states[:needed]
        # A state on a shelf beyond the box would be squeezed above the others, and go unnoticed.
        highest = energies[needed - 1]
        clear = min(highest + _CLEARANCE * measured, (highest + way_out.energy) / 2)
        faces = [plane_levels(grid, potential.take([0, -1], k), mass, k) for k in range(3)]
        better = grid.adapted(states[:needed], open_ends=np.array(faces) < clear)
        return levels, states, better if found.converged or better is not grid else None

    levels, fits = adapt(first, random_start(first, wells, count + _SPARE), solve, _MOST_VALUES)
    if not fits:
        return None
    if any(term.is_own for term in trap.terms) and len(levels.energies):
        changes, errors = _between_points(trap, mass, levels)
        return replace(levels, energies=levels.energies + changes, errors=errors)
    return levels


def _between_points(
    trap: TrapSum, mass: float, levels: GridLevels
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the levels gain from structure between the points, such as a table's kinks.

    The second array is the error of that.
    """
    grid, means = levels.grid, np.einsum("nxyz,xyz->n", levels.states**2, levels.potential)

    def changes(size: float) -> np.ndarray:
        ratio = (grid.size / size) ** (1 / 3)
        finer = Grid(tuple(replace(line, steps=ratio * line.steps) for line in grid.lines))
        potential = capped(closed_trap(trap, mass)(finer.points), grid, mass)
        densities = (grid.carried_to(finer, state[None]) ** 2 for state in levels.states)
        return np.array([np.vdot(each, potential) for each in densities]) - means

    if np.abs(first := changes(2 * grid.size)).max() < NOTICEABLE / 10 * levels.quantum:
        return 0 * first, np.abs(first)
    # Any one grid may beat with a table's own.
    found = [changes(3 * grid.size + _MOST_VALUES / parts) for parts in (2, 4, 8)]
    return np.median(found, axis=0), np.ptp(found, axis=0)


def binding_energy(trap: TrapSum, mass: float) -> float:
    """Return about the energy that frees an atom from its ground state."""
    well, threshold = low_wells(trap, mass, 1)[0], easiest_exit(trap, mass).energy
    softest = well.frequencies(mass).min()
    binding = threshold - well.energy if find_wells(trap, mass) else 0.0
    # A faint state has a long tail, and far more binding than a Gaussian.
    if binding < softest and (found := grid_levels(trap, mass, 1)) and len(found.energies):
        return threshold - float(found.energies[0])
    return float(max(binding, _FAINT * softest))
