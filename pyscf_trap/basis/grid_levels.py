"""One atom's lowest levels on a grid, as the standard that a basis is held to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np

from pyscf_trap.basis.grid import Grid, Line, adapt, along_axes
from pyscf_trap.landscape.escape import Exit, easiest_exit, lift
from pyscf_trap.landscape.minima import values_at
from pyscf_trap.landscape.relaxation import DIRECTIONS, Well, principal_axes
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.threads import one_blas_thread

#: States times points. The search for them holds about 15 such arrays, or 150 MB.
MOST_VALUES = 1_250_000

# In a well's widths: the first grid's spacing, the core in which that holds, and its reach.
_STEP, _CORE, _REACH = 0.85, 5.0, 8.0
# Beside a barrier or a dimple, in its half-widths: the spacing, and the core in which that holds.
_FEATURE_STEP, _FEATURE_CORE = 0.6, 2.5
# Wells that lie this many of the lowest's stiffest quanta above it are left out, beyond one for
# each level that is sought.
_TOO_HIGH = 3.0
# More states than wanted are carried along, so that the last of those converges too.
_SPARE = 2
# Levels have converged when a step lowers them by less than this many quanta.
_CONVERGED = 2e-6
# For a level above the threshold, by less than this share of its distance from there.
_UNBOUND = 1e-3
# For a spare level, by less than this share of its distance from those sought.
_SPARE_SHARE = 0.02
_MOST_STEPS = 60
# The search starts from polynomials with this many powers, each weaker by this factor, and noise.
_POWERS, _EACH_POWER, _NOISE = 4, 0.3, 1e-3
# Steep walls are cut off at this many times the grid's largest kinetic energy.
_HIGHEST_WALL = 30.0
# A level this close below a threshold, in quanta, is too faint for the grid to follow.
_FAINT = 0.03
# If the ground state is not bound in a box so large that it has this many quanta, it never is.
_UNHELD = 3e-4
# The box ends where an atom would need this many quanta more than the highest level sought.
_CLEARANCE = 2.0
# This close below a barrier's top, in units of its ω, an atom gets out at every fifth attempt.
_BRIM = 0.22

Operator = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class GridLevels:
    """The bound ones among the lowest levels, and their states [level, x, y, z].

    `quantum` is the ground state's mean ω. `complete` says that no other level is bound.
    """

    grid: Grid
    energies: np.ndarray
    states: np.ndarray
    quantum: float
    complete: bool
    way_out: Exit


def closed_potential(
    trap: TrapSum, mass: float, grid: Grid, wall: float = _HIGHEST_WALL
) -> np.ndarray:
    """Return V on the grid, with no way out, and cut off at `wall` times its largest T."""
    points = grid.points
    values = values_at(partial(trap, mass=mass), points) + lift(trap, mass, points)
    largest = sum((np.pi / line.cells.min()) ** 2 for line in grid.lines) / (2 * mass)
    return np.minimum(values, values.min() + wall * largest)


def preconditioner(grid: Grid, potential: np.ndarray, mass: float, gap: float) -> Operator:
    """Return roughly 1/(H − its lowest level + gap), from the nearest separable potential."""
    levels, vectors, model = np.zeros(grid.shape), [], np.zeros(grid.shape)
    for axis, line in enumerate(grid.lines):
        others = tuple({0, 1, 2} - {axis})
        profile = potential.min(axis=others) - potential.min()
        values, columns = np.linalg.eigh(line.stiffness / (2 * mass) + np.diag(profile))
        levels += np.expand_dims(values, others)
        model += np.expand_dims(profile, others)
        vectors.append(columns)
    lowest = levels.min()
    damping = (
        1 + np.maximum(potential - potential.min() - model, 0) / (4 * (lowest + gap))
    ) ** -0.5

    def apply(functions: np.ndarray) -> np.ndarray:
        amplitudes = along_axes([each.T for each in vectors], damping * functions)
        return damping * along_axes(vectors, amplitudes / (levels - lowest + gap))

    return apply


def _face_levels(grid: Grid, potential: np.ndarray, mass: float) -> np.ndarray:
    """Return about the lowest level within each face [axis, side] of the box."""
    levels = np.empty((3, 2))
    for axis, side in product(range(3), (0, -1)):
        face = potential.take(side, axis)
        lines, levels[axis, side] = (grid.lines[k] for k in range(3) if k != axis), -face.min()
        for line, profile in zip(lines, (face.min(axis=1), face.min(axis=0)), strict=True):
            matrix = line.stiffness / (2 * mass) + np.diag(profile)
            levels[axis, side] += np.linalg.eigvalsh(matrix)[0]
    return levels


def lowest_states(
    hamiltonian: Operator,
    improve: Operator,
    start: np.ndarray,
    settled: Callable[[np.ndarray, np.ndarray], bool],
) -> tuple[np.ndarray, np.ndarray]:
    """Return levels and states by block conjugate gradients, until `settled(levels, drops)`."""
    count, shape = len(start), start.shape
    span, images = np.empty((2, 3 * count, start[0].size))
    span[:count], images[:count] = start.reshape(count, -1), hamiltonian(start).reshape(count, -1)
    used, energies = count, np.full(count, np.inf)
    for _ in range(_MOST_STEPS):
        overlap = span[:used] @ span[:used].T
        norms = np.sqrt(overlap.diagonal()) + 1e-150
        weights, combinations = np.linalg.eigh(overlap / np.outer(norms, norms))
        kept = weights > 1e-10
        orthonormal = combinations[:, kept] / np.sqrt(weights[kept]) / norms[:, None]
        matrix = orthonormal.T @ (span[:used] @ images[:used].T) @ orthonormal
        values, rotation = np.linalg.eigh(matrix)
        lowest = (orthonormal @ rotation[:, :count]).T
        # The step just taken is kept as a direction, beside the states themselves.
        both = np.vstack([lowest, lowest * (np.arange(used) >= count)])
        span[: 2 * count], images[: 2 * count] = both @ span[:used], both @ images[:used]
        energies, drops = values[:count], energies - values[:count]
        if settled(energies, drops):
            break
        corrections = improve((images[:count] - energies[:, None] * span[:count]).reshape(shape))
        span[2 * count :] = corrections.reshape(count, -1)
        images[2 * count :] = hamiltonian(corrections).reshape(count, -1)
        used = 3 * count
    return energies, span[:count].reshape(shape).copy()


def features(trap: TrapSum, mass: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the centre and the half-widths of each term that fades."""
    found, distances = [], np.geomspace(1e-8, 1e8, 320)
    for term in trap.terms:
        for center in np.array(term.landmarks if term.fades else ()):
            sizes = np.abs(term(center + distances[:, None, None] * DIRECTIONS[:3], mass))
            if (peak := abs(term(center, mass))) > 0.5 * np.nanmax(sizes):
                found.append((center, distances[np.argmax(~(sizes > peak / 2), axis=0)]))
    return found


def first_grid(trap: TrapSum, mass: float, wells: Sequence[Well], count: int) -> Grid:
    """Return a grid that suits the wells' ground states, and sees each narrow term near them."""
    potential = partial(trap, mass=mass)
    turned = [principal_axes(well, potential, mass) for well in wells]
    centers = np.array([well.center for well in wells])
    extents = np.array([np.sqrt(well.axes**2 @ well.widths**2) for well in turned])
    sections = np.array([(well.axes**2 @ well.widths**-2) ** -0.5 for well in turned])
    reach = (_REACH + (count / len(wells)) ** (1 / 3) - 1) * extents
    low, high = (centers - reach).min(axis=0), (centers + reach).max(axis=0)

    foci = [np.stack([centers, _STEP * sections, _CORE * extents], axis=-1)]
    for center, halves in features(trap, mass):
        if np.all((center + 2 * halves > low) & (center - 2 * halves < high)):
            foci.append(
                np.stack([center, _FEATURE_STEP * halves, _FEATURE_CORE * halves], -1)[None]
            )
    return Grid(tuple(Line(low[k], high[k], *np.concatenate(foci)[:, k].T) for k in range(3)))


def low_wells(trap: TrapSum, mass: float, count: int) -> list[Well]:
    """Return the wells that may hold one of the lowest `count` levels, the lowest first."""
    wells = sorted(held_wells(trap, mass), key=lambda well: well.energy)
    quantum = max(well.frequencies(mass).max() for well in wells[:1]) if wells else 0
    return [w for w in wells if w.energy <= wells[0].energy + (_TOO_HIGH + count) * quantum]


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
    functions = _NOISE * generator.normal(size=(count, *grid.shape)) / math.sqrt(grid.volumes.size)
    scales = _EACH_POWER ** np.indices([_POWERS] * 3).sum(axis=0)
    for well in wells:
        amplitudes = scales * generator.normal(size=(count, *scales.shape))
        functions += along_axes(_excitations(grid, well), amplitudes)
    return functions


def _scout(improve: Operator, shape: tuple[int, ...]) -> np.ndarray:
    """Return a smooth function with weight wherever V is low, in a known well or not."""
    # The mean overlaps with the nodeless ground state of any hollow, and the noise with the rest.
    function = improve(improve(np.random.default_rng(0).normal(1.0, 3.0, (1, *shape))))
    return function[0] / np.linalg.norm(function)


@lru_cache(maxsize=4)
@one_blas_thread()
def grid_levels(trap: TrapSum, mass: float, count: int) -> GridLevels | None:
    """Return the lowest `count` levels as far as they are bound; None if the grid is too large."""
    wells, way_out = low_wells(trap, mass, count), easiest_exit(trap, mass)
    if not wells:
        return None
    first = first_grid(trap, mass, wells, count)
    if (count + _SPARE) * math.prod(first.shape) > MOST_VALUES:
        return None
    quantum = math.prod(wells[0].frequencies(mass)) ** (1 / 3)
    top = way_out.energy - (_BRIM * way_out.frequency or _FAINT * quantum)

    def settled(energies: np.ndarray, drops: np.ndarray) -> bool:
        # A level above the threshold only has to show that it will stay there.
        allowed = np.maximum(_CONVERGED * quantum, _UNBOUND * (energies - max(top, energies[0])))
        # So does a spare one above those sought.
        last = energies[:count][-1]
        return bool(np.all(drops < np.maximum(allowed, _SPARE_SHARE * (energies - last))))

    def solve(grid: Grid, start: np.ndarray) -> tuple[GridLevels, np.ndarray, Grid]:
        potential = closed_potential(trap, mass, grid)
        improve = preconditioner(grid, potential, mass, quantum)
        if len(start) > count:
            start[-1] = _scout(improve, grid.shape)
        energies, states = lowest_states(
            lambda functions: grid.kinetic(functions, mass) + potential * functions,
            improve,
            start,
            settled,
        )
        bound = int(np.count_nonzero(energies[:count] < top))
        bound = bound or int(energies[0] < way_out.energy)
        measured = grid.quantum(states[0], mass)
        levels = GridLevels(
            grid, energies[:bound], states[:bound], measured, bound < count, way_out
        )
        squeezed = (energies - way_out.energy) / quantum
        if not bound and (way_out.frequency or squeezed[0] < _UNHELD):
            return levels, states, grid
        # The ground state gets room even if it is so faint that the first box squeezes it out.
        needed = max(bound, 1)
        # States that only the box holds converge slowly once it is large, and are let go.
        if not way_out.frequency and 0 < squeezed[min(needed, len(states) - 1)] < _FAINT:
            states = states[:needed]
        # A state on a shelf beyond the box would be squeezed above the others, and go unnoticed.
        highest = energies[needed - 1]
        clear = min(highest + _CLEARANCE * measured, (highest + way_out.energy) / 2)
        open_ends = _face_levels(grid, potential, mass) < clear
        return levels, states, grid.adapted(states[:needed], open_ends=open_ends)

    levels, fits = adapt(first, random_start(first, wells, count + _SPARE), solve, MOST_VALUES)
    return levels if fits else None
