"""What can be learnt about a potential from its values alone, without knowing its size."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE

Potential = Callable[[np.ndarray], np.ndarray]

# Every unit of length that anyone uses puts a trap's size within this factor of 1.
_FARTHEST = 1e6
# About 2000 points for each factor of ten in distance.
_CLOUD_SIZE = 24_000
# An oscillator's low states live within this many oscillator lengths.
_OSCILLATOR_REACH = 6.0


@cache
def _ball() -> np.ndarray:
    """Return fixed, irregular points that fill the unit ball evenly."""
    generator = np.random.default_rng(0)
    points = generator.normal(size=(_CLOUD_SIZE, 3))
    radii = generator.random(_CLOUD_SIZE) ** (1 / 3)
    return points * (radii / np.linalg.norm(points, axis=1))[:, None]


@cache
def _offsets() -> np.ndarray:
    """Return points at all distances, in ascending order; some are on the axes, as beams are."""
    directions = _ball() / np.linalg.norm(_ball(), axis=1, keepdims=True)
    directions[::20] = np.resize(np.vstack([np.eye(3), -np.eye(3)]), directions[::20].shape)
    return directions * np.geomspace(1 / _FARTHEST, _FARTHEST, _CLOUD_SIZE)[:, None]


def cloud(landmarks: np.ndarray) -> np.ndarray:
    """Return points at all distances from the landmarks, which take turns."""
    return np.resize(landmarks, (_CLOUD_SIZE, 3)) + _offsets()


def extent(potential: Potential, landmarks: np.ndarray) -> float:
    """Return the distance from the landmarks beyond which V has faded, which may be infinite."""
    sizes = np.abs(potential(cloud(landmarks)))
    # A formula may overflow to inf/inf long after it has faded.
    felt = np.isinf(sizes) | (sizes > NOTICEABLE * sizes[np.isfinite(sizes)].max(initial=0))
    farthest = np.linalg.norm(_offsets()[felt], axis=1).max(initial=0)
    remains = np.nan_to_num(sizes[-_CLOUD_SIZE // 100 :]).max() > NEGLIGIBLE * np.nanmax(sizes)
    return np.inf if remains or farthest > _FARTHEST / 10 else float(farthest)


def is_well(potential: Potential, landmarks: np.ndarray) -> bool:
    """Tell whether V is higher all around than at the landmarks, and has no rim if it fades."""
    values = potential(cloud(landmarks))
    bottom = potential(landmarks).max()
    if np.isfinite(extent(potential, landmarks)):
        return bool(bottom < 0 and np.nanmax(values) <= 0)
    return bool(np.all(values[-_CLOUD_SIZE // 10 :] > bottom))


def parabola(
    potential: Potential, landmark: np.ndarray, mass: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (a, b) if V = Σ aₖ xₖ² + bₖ xₖ + constant at every point that is tried."""
    steps = np.stack([np.eye(3), -np.eye(3)])
    constant = potential(landmark)
    with np.errstate(all="ignore"):
        # Far out the curvature outweighs all else, and so suffers least from rounding.
        far = potential(landmark + _FARTHEST * steps) - constant
        curvature = far.sum(axis=0) / (2 * _FARTHEST**2)
        curvature[np.abs(far.sum(axis=0)) <= EQUAL * np.abs(far).sum(axis=0)] = 0
        held = curvature > 0
        lengths = np.where(held, (2 * mass * curvature) ** -0.25, 1.0)
        ahead, behind = potential(landmark + lengths * steps)
        slope = (ahead - behind) / (2 * lengths)
        bottom = np.where(held, -slope / (2 * curvature), 0.0)
        if not np.isfinite([curvature, slope]).all():
            return None
    for offsets in (
        _offsets(),
        bottom + _offsets(),
        bottom + _OSCILLATOR_REACH * lengths * _ball(),
    ):
        points = landmark + offsets
        offsets = points - landmark
        misfit = potential(points) - (constant + offsets @ slope + offsets**2 @ curvature)
        spans = np.abs(offsets) + lengths
        size = abs(constant) + spans @ np.abs(slope) + spans**2 @ np.abs(curvature)
        if not np.all(np.abs(misfit) <= EQUAL * size):
            return None
    return curvature, slope - 2 * curvature * landmark


def is_invariant(
    potential: Potential, landmarks: np.ndarray, move: Callable[[np.ndarray], np.ndarray]
) -> bool:
    """Tell whether V is the same at each point that is tried and at its image under `move`."""
    points = cloud(landmarks)
    return _agree(potential(points), potential(move(points)))


def is_separable(potential: Potential, landmarks: np.ndarray) -> bool:
    """Tell whether V is the sum of its cuts along x, y and z at each point that is tried."""
    points, through = cloud(landmarks), landmarks[0]
    cuts = np.sum([potential(np.where(axis, points, through)) for axis in np.eye(3)], axis=0)
    return _agree(potential(points) + 2 * potential(through), cuts)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two sets of values on the cloud differ only by rounding."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known], second[known]
    # Rounding goes with the largest values met so far, and the cloud runs from near to far.
    size = np.maximum.accumulate(np.abs(first))
    size = np.maximum(size, size[len(size) // 2 :][:1])
    return bool(np.all(np.abs(first - second) <= EQUAL * size))
