"""The region that an atom's states fill, and a first grid for it.

An atom passes a plane freely if its energy exceeds the lowest level within that plane. Unlike V
along a straight line, that level follows a ring or a bent valley, and has the zero-point energy.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.leaks import ClosedTrap
from pyscf_trap.grids.line import Line, other_axes
from pyscf_trap.landscape.relaxation import DIRECTIONS, Well, principal_axes
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum

#: No state is followed further than this many of a well's widths from it.
FARTHEST = 80.0

# In a well's widths: the first grid's spacing, the core in which that holds, and its reach.
_STEP, _CORE, _REACH = 0.85, 5.0, 8.0
# Beside a barrier or a dimple, in its half-widths: the spacing, and the core in which that holds.
_FEATURE_STEP, _FEATURE_CORE = 0.6, 2.5


def _features(trap: TrapSum, mass: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the centre and the half-widths of each term that fades."""
    found, distances = [], np.geomspace(1e-8, 1e8, 320)
    for term in trap.terms:
        for center in np.array(term.landmarks if term.fades else ()):
            sizes = np.abs(term(center + distances[:, None, None] * DIRECTIONS[:3], mass))
            if (peak := abs(term(center, mass))) > 0.5 * np.nanmax(sizes):
                found.append((center, distances[np.argmax(~(sizes > peak / 2), axis=0)]))
    return found


def first_grid(
    trap: TrapSum, mass: float, wells: Sequence[Well], count: int = 1, reach: float = _REACH
) -> Grid:
    """Return a grid for about `count` states in the wells, which sees each narrow term there."""
    turned = [principal_axes(well, partial(trap, mass=mass), mass) for well in wells]
    centers = np.array([well.center for well in wells])
    extents = np.array([np.sqrt(well.axes**2 @ well.widths**2) for well in turned])
    sections = np.array([(well.axes**2 @ well.widths**-2) ** -0.5 for well in turned])
    margins = (reach + (count / len(wells)) ** (1 / 3) - 1) * extents
    low, high = (centers - margins).min(axis=0), (centers + margins).max(axis=0)

    foci = list(np.stack([centers, _STEP * sections, _CORE * extents], axis=-1))
    for center, halves in _features(trap, mass):
        if np.all((center + 2 * halves > low) & (center - 2 * halves < high)):
            foci.append(np.stack([center, _FEATURE_STEP * halves, _FEATURE_CORE * halves], -1))
    return Grid(tuple(Line(low[k], high[k], *np.array(foci)[:, k].T) for k in range(3)))


def joined(grids: Sequence[Grid]) -> Grid:
    """Return a grid that is as large and as fine as each of the stretched `grids`."""
    lines = []
    for own in zip(*(grid.lines for grid in grids), strict=True):
        low, high = min(line.low for line in own), max(line.high for line in own)
        lines.append(Line(low, high, *np.hstack([[x.foci, x.steps, x.cores] for x in own])))
    return Grid(tuple(lines))


def capped(potential: np.ndarray, grid: Grid, mass: float, wall: float = 30.0) -> np.ndarray:
    """Cut V off at `wall` times the grid's largest kinetic energy, above which all is a wall."""
    largest = sum((np.pi / line.spacings.min()) ** 2 for line in grid.lines) / (2 * mass)
    return np.minimum(potential, potential.min() + wall * largest)


def plane_levels(grid: Grid, potential: np.ndarray, mass: float, axis: int) -> np.ndarray:
    """Return about the lowest level within each plane of V[x, y, z] that is normal to an axis."""
    planes = np.moveaxis(potential, axis, 0)
    levels = -planes.min(axis=(1, 2))
    for other, across in zip(other_axes(axis), (2, 1), strict=True):
        line, profiles = grid.lines[other], planes.min(axis=across)
        matrices = line.stiffness / (2 * mass) + profiles[:, None] * np.eye(len(line))
        levels += np.linalg.eigvalsh(matrices)[:, 0]
    return levels


@lru_cache(maxsize=8)
def _profiles(traps: tuple[ClosedTrap, ...]) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return for each axis its points, the planes' levels above the ground state, and the wells."""
    wells, mass = [held_wells(each.trap, each.mass) for each in traps], sum(t.mass for t in traps)
    distinct = dict(zip(traps, wells, strict=True)).items()
    grid = joined([first_grid(each.trap, each.mass, own, 1, FARTHEST) for each, own in distinct])
    # Atoms that move as one are narrower than each alone.
    grid = Grid(tuple(replace(line, steps=line.steps / len(traps) ** 0.5) for line in grid.lines))
    values = {each: each(grid.points) for each, _ in distinct}
    potential = capped(np.sum([values[each] for each in traps], axis=0), grid, mass)
    centers, profiles = np.array([well.center for own in wells for well in own]), []
    for axis, line in enumerate(grid.lines):
        levels = plane_levels(grid, potential, mass, axis)
        ground = np.linalg.eigvalsh(line.stiffness / (2 * mass) + np.diag(levels))[0]
        profiles.append((line.points, levels - ground, centers[:, axis]))
    return profiles


def filled_bounds(
    traps: Sequence[ClosedTrap], window: float, binding: float, action: float
) -> np.ndarray:
    """Return bounds[axis, side] beyond which the states have fallen by exp(−action).

    The states are those of one atom in each of the `traps`, all at one point, up to `window` above
    the lowest. `binding` is the energy that frees the lowest, and limits how fast they can decay.
    """
    mass, bounds = sum(each.mass for each in traps), np.empty((3, 2))
    if any(each.leaks for each in traps):
        binding = np.inf  # Beyond a barrier, the closed trap rises again.
    for axis, (points, levels, wells) in enumerate(_profiles(tuple(traps))):
        x = np.linspace(points[:-1], points[1:], 8, endpoint=False).T.ravel()
        # The planes put a narrow well's ground state too high, by part of its zero-point energy.
        excess = binding - levels[[0, -1]].min()
        heights = np.interp(x, points, levels) + (excess if 0 < excess < -levels.min() else 0)
        heights = np.minimum(heights, binding) - window
        for side, sign in enumerate((-1, 1)):
            outermost = max((sign * wells).max(), (sign * x)[heights < 0].max(initial=-np.inf))
            beyond = np.flatnonzero(sign * x >= outermost)[::sign]
            decays = np.sqrt(2 * mass * np.maximum(heights[beyond], 0))
            actions = cumulative_trapezoid(decays, sign * x[beyond], initial=0)
            bounds[axis, side] = np.interp(action, actions, x[beyond])
    return bounds
