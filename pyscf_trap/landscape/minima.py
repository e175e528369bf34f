"""The local minima of a potential, near and far, found from its values alone."""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.landscape.relaxation import Potential
from pyscf_trap.numerics.tolerances import ROUNDING

#: The 26 steps to the neighbours in a cubic lattice.
NEIGHBOURS = np.array([step for step in product((0.0, 1.0, -1.0), repeat=3) if any(step)])

# Samples lie on spheres, each larger than the last by this factor.
_GROWTH = 1.1
# Newton's method takes derivatives over this fraction of a sample's cell, and tries its step at
# each of these lengths: long ones cross the concave flank of a well.
_DIFFERENCE = 0.01
_STEP_LENGTHS = 2.0 ** np.arange(-6, 5)
_MOST_STEPS = 60
# A curvature below this fraction of the largest marks the floor of a valley, such as a ring.
_FLAT = 1e-4
# One below minus this fraction marks a saddle.
_SADDLE = 0.05
# This many points stand for all of a valley.
_VALLEY_POINTS = 24


@cache
def sphere(count: int) -> np.ndarray:
    """Return evenly spread unit vectors, on Fibonacci's spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, radii = math.pi * (3 - math.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


@cache
def _adjacent(count: int) -> np.ndarray:
    return KDTree(sphere(count)).query(sphere(count), k=7)[1][:, 1:]


def values_at(potential: Potential, points: np.ndarray) -> np.ndarray:
    """Return V, taking a formula that fails far out for an endless wall."""
    with np.errstate(all="ignore"):
        values = potential(points)
    return np.where(np.isnan(values), np.inf, values)


def dips(
    potential: Potential, anchor: np.ndarray, radii: tuple[float, float], directions: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that lie lower than their neighbours, and the size of each one's cell.

    They lie on spheres around `anchor`, so they see whatever is wider than a fixed fraction of its
    distance. Along the axes and diagonals, where narrow valleys tend to run, every dip counts.
    """
    distances = np.geomspace(*radii, math.ceil(math.log(radii[1] / radii[0], _GROWTH)))
    rays = np.vstack([sphere(directions), NEIGHBOURS / np.linalg.norm(NEIGHBOURS, axis=1)[:, None]])
    points = anchor + distances[:, None, None] * rays
    values = values_at(potential, points)
    middle = values[1:-1]
    with np.errstate(invalid="ignore"):
        margin = ROUNDING * np.abs(middle)
        lowest = (middle + margin < values[:-2]) & (middle + margin < values[2:])
        sideways = middle[:, _adjacent(directions)].min(axis=2)
        lowest[:, :directions] &= (middle - margin)[:, :directions] <= sideways
    return points[1:-1][lowest], (_GROWTH - 1) * distances[1:-1][np.nonzero(lowest)[0]]


def _derivatives(
    potential: Potential, points: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's gradient and Hessian, by differences, with its step as the unit."""
    values = values_at(potential, points[:, None] + steps[:, None, None] * NEIGHBOURS)
    pairs = np.einsum("ni,nj->nij", NEIGHBOURS, NEIGHBOURS).reshape(-1, 9)
    fit = np.linalg.pinv(np.hstack([NEIGHBOURS, pairs / 2]))
    with np.errstate(all="ignore"):
        slopes = (values - values_at(potential, points)[:, None]) @ fit.T
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    return slopes[:, :3], slopes[:, 3:].reshape(-1, 3, 3)


def curvatures_at(potential: Potential, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the second derivatives [point, axis, axis], each point's in a unit of its own."""
    return _derivatives(potential, points, _DIFFERENCE * cells)[1]


def _slide(
    potential: Potential, points: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move all points downhill at once. Return them, and which have come to rest."""
    points, moving = points.copy(), np.arange(len(points))
    for _ in range(_MOST_STEPS):
        if not len(moving):
            break
        here, unit = points[moving], _DIFFERENCE * cells[moving]
        gradient, hessian = _derivatives(potential, here, unit)
        curvatures, axes = np.linalg.eigh(hessian)
        # No step is longer than a cell before it is stretched, however flat V is.
        floor = _DIFFERENCE * np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-300
        along = np.einsum("nij,ni->nj", axes, gradient) / np.maximum(np.abs(curvatures), floor)
        step = -unit[:, None] * np.einsum("nij,nj->ni", axes, along)
        trials = here[:, None] + np.append(0, _STEP_LENGTHS)[:, None] * step[:, None]
        points[moving] = trials[np.arange(len(here)), values_at(potential, trials).argmin(axis=1)]
        moving = moving[np.linalg.norm(points[moving] - here, axis=1) > 0.1 * unit]
    return points, ~np.isin(np.arange(len(points)), moving)


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of up to `count` points, each as far as can be from those before."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return np.array(chosen)


def minima(potential: Potential, samples: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the distinct minima into which the samples slide, the lowest first."""
    if not len(samples):
        return samples
    points, at_rest = _slide(potential, samples, cells)
    values = values_at(potential, points)
    # A point that still creeps is in a flat-bottomed well, unless it is on its way out.
    near = np.linalg.norm(points - samples, axis=1) < _MOST_STEPS * cells
    order = np.flatnonzero((at_rest | near) & np.isfinite(values))
    order = order[values[order].argsort(kind="stable")]
    points, cells = points[order], cells[order]

    distinct = np.ones(len(points), dtype=bool)
    tree = KDTree(points)
    for index in range(len(points)):
        if distinct[index]:
            distinct[tree.query_ball_point(points[index], 0.1 * cells[index])] = False
            distinct[index] = True
    points, cells = points[distinct], cells[distinct]

    curvatures = np.linalg.eigvalsh(curvatures_at(potential, points, cells))
    kept = curvatures[:, 0] > _FLAT * curvatures[:, 2]
    # A sample on a mirror plane stays on it, and may come to rest on a saddle.
    saddles = at_rest[order][distinct] & (curvatures[:, 0] < -_SADDLE * np.abs(curvatures[:, 2]))
    if len(valley := np.flatnonzero(~kept & ~saddles)):
        kept[valley[_spread(points[valley], _VALLEY_POINTS)]] = True
    return points[kept]
