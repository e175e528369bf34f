"""The bonds and symmetries of an array of points."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from pyscf_trap.numerics.tolerances import DEGENERATE

# Two sites are no neighbours if a third sees them under about a right angle, or more: the squares
# of its distances then add up to less than this multiple of the square of theirs.
_BLOCKED = 1.2
# Nor are they if both have other sites that are nearer by this factor.
_LONGEST = 1.7
# Bonds within 15° of each other have the same direction.
_PARALLEL = math.cos(math.radians(15))


def neighbours(points: np.ndarray) -> np.ndarray:
    """Return the pairs [bond, 2] of neighbouring points, the lower first."""
    if len(points) < 2:
        return np.zeros((0, 2), dtype=int)
    tree = KDTree(points)
    nearest, bonds = tree.query(points, k=2)[0][:, 1], set()
    for first, near in enumerate(tree.query_ball_point(points, _LONGEST * nearest)):
        for second in set(near) - {first}:
            others = points[list(set(near) - {first, second})]
            squares = np.sum((others[:, None] - points[[first, second]]) ** 2, axis=(1, 2))
            if np.all(squares > _BLOCKED * math.dist(points[first], points[second]) ** 2):
                bonds.add((min(first, second), max(first, second)))
    return np.array(sorted(bonds))


def directions(points: np.ndarray, bonds: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return each bond's direction as a number, and the name of each direction."""
    known: list[np.ndarray] = []
    numbers = []
    for step in points[bonds[:, 1]] - points[bonds[:, 0]]:
        unit = step / np.linalg.norm(step)
        alike = [number for number, other in enumerate(known) if abs(other @ unit) > _PARALLEL]
        numbers.append(alike[0] if alike else len(known))
        known += [] if alike else [unit]
    names = [
        "xyz"[np.abs(unit).argmax()]
        if np.abs(unit).max() > _PARALLEL
        else str(tuple((unit.round(2) + 0.0).tolist()))
        for unit in known
    ]
    return np.array(numbers, dtype=int), names


def _candidates(offsets: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the symmetries of a cube, and the turns and flips about the array's thinnest axis."""
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            yield np.eye(3)[list(order)] * signs
    normal, radii = np.linalg.eigh(offsets.T @ offsets)[1][:, 0], np.linalg.norm(offsets, axis=1)
    outermost = offsets[radii.argmax()]
    for other in offsets[np.isclose(radii, radii.max(), rtol=DEGENERATE, atol=0)]:
        angle = math.atan2(np.cross(outermost, other) @ normal, outermost @ other)
        turn = Rotation.from_rotvec(angle * normal).as_matrix()
        across = np.cross(normal, outermost)
        yield turn
        if across.any():
            yield turn @ (np.eye(3) - 2 * np.outer(across, across) / (across @ across))


def symmetries(points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the matrices that map the points onto themselves about their mean, with the images."""
    offsets = points - points.mean(axis=0)
    tree, seen = KDTree(offsets), np.zeros((0, 3, 3))
    for matrix in _candidates(offsets):
        distances, images = tree.query(offsets @ matrix.T)
        is_new = np.all(np.abs(seen - matrix).max(axis=(1, 2), initial=0) > DEGENERATE)
        if is_new and distances.max() <= DEGENERATE * np.abs(offsets).max():
            seen = np.append(seen, [matrix], axis=0)
            yield matrix, images
