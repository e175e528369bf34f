"""Integrals over the cells of space that are nearest to each of some points.

A function that a grid resolves is a sum of waves, and a wave's integral over a polyhedron has a
closed form. So the borders of a cell may run in any direction, and cost no accuracy.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.fft import irfftn
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from pyscf_trap.numerics.tolerances import NEGLIGIBLE, ROUNDING


def cell_weights(sites: np.ndarray, lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return [site, x, y, z]: the share that each point of an even grid has in each site's cell.

    Along an axis on which all sites agree, the result has the length 1.
    """
    is_cut = np.ptp(sites, axis=0) > 0
    shape = np.where(is_cut, [*map(len, lines)], 1)
    # Lengths are in steps of the grid, from its first point.
    start, steps = np.array([[line[0], line[1] - line[0]] for line in lines]).T
    box = np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), [*(0.5 - shape), *[-0.5] * 3]])
    frequencies = [*map(np.fft.fftfreq, shape[:2]), np.fft.rfftfreq(shape[2])]
    k = np.ix_(*(2 * np.pi * each for each in frequencies))
    # The wave of two points a period has no direction, and would break the grid's mirrors.
    is_resolved = math.prod(np.abs(each) < np.pi for each in k)
    weights = np.empty((len(sites), *shape))
    for index, site in enumerate(sites):
        others = np.delete(sites, index, axis=0)
        offsets = np.sum((others - site) * (start - (others + site) / 2), axis=1)
        borders = np.column_stack([(others - site) * steps, offsets])
        borders /= np.linalg.norm(borders[:, :3], axis=1, keepdims=True)
        weights[index] = irfftn(_transform(np.vstack([box, borders]), k) * is_resolved, shape)
    return weights


def _faces(halfspaces: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each face's normal n, and its corners anticlockwise, for the rows n·r + offset ≤ 0."""
    normals, offsets = halfspaces[:, :3], halfspaces[:, 3]
    # The largest ball in the polyhedron, as its centre and radius.
    rows = np.column_stack([normals, np.ones(len(normals))])
    ball = linprog([0, 0, 0, -1], rows, -offsets, bounds=(None, None))
    if not ball.success:
        raise RuntimeError(f"A site's cell was not found: {ball.message} Give nearer sites.")
    if ball.x[3] < NEGLIGIBLE:
        return
    polyhedron = HalfspaceIntersection(halfspaces, ball.x[:3])
    for face in sorted(set().union(*polyhedron.dual_facets)):
        corners = polyhedron.intersections[[face in each for each in polyhedron.dual_facets]]
        arms = corners - corners.mean(axis=0)
        angles = np.arctan2(np.cross(arms[0], arms) @ normals[face], arms @ arms[0])
        yield normals[face], corners[angles.argsort()]


def _transform(halfspaces: np.ndarray, k: Sequence[np.ndarray]) -> np.ndarray:
    """Return the integral of exp(−ik·r), which Gauss's theorem takes to the faces and the edges."""

    def along(vector: np.ndarray) -> np.ndarray:
        return k[0] * vector[0] + k[1] * vector[1] + k[2] * vector[2]

    def wave(point: np.ndarray) -> np.ndarray:
        x, y, z = (np.exp(-1j * k[axis] * point[axis]) for axis in range(3))
        return x * y * z

    square = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
    flux, volume = np.zeros(square.shape, complex), 0.0
    for normal, corners in _faces(halfspaces):
        ends = np.roll(corners, -1, axis=0)
        outward = np.cross(ends - corners, normal)
        area = np.sum(outward * (corners - corners[0])) / 2
        volume += area * (normal @ corners[0]) / 3
        if not (across := along(normal)).any():
            continue
        rim = sum(
            along(out) * np.sinc(along(end - corner) / (2 * np.pi)) * wave((corner + end) / 2)
            for corner, end, out in zip(corners, ends, outward, strict=True)
        )
        within = sum(along(row) ** 2 for row in np.eye(3) - np.outer(normal, normal))
        # A wave that meets the face head-on is constant on it.
        face = area * wave(corners.mean(axis=0))
        flux += across * np.divide(1j * rim, within, out=face, where=within > ROUNDING)
    return np.divide(1j * flux, square, out=np.full_like(flux, volume), where=square > 0)
