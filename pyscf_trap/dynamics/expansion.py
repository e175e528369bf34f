"""Write many snapshots as weighted sums of a few, given a fingerprint of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.linalg import solve_triangular

from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

# The width of the kernel, in diameters of the path. So wide a one acts like a polynomial.
_WIDTH = 2.5


@dataclass(frozen=True)
class Expansion:
    """Sample i is Σₖ weights[i, k] · sample[nodes[k]]. The first sample is the first node."""

    nodes: list[int]
    weights: np.ndarray


def farthest_first(fingerprints: np.ndarray, floor: float = 0.0) -> Iterator[int]:
    """Yield the first row, and then the one least like those before, down to a distance."""
    floor = max(floor, EQUAL * np.linalg.norm(fingerprints, axis=1).max())
    distances, chosen = np.full(len(fingerprints), np.inf), 0
    while distances[chosen] > floor:
        yield chosen
        apart = np.linalg.norm(fingerprints - fingerprints[chosen], axis=1)
        distances = np.minimum(distances, apart)
        chosen = int(distances.argmax())


def linear_expansion(fingerprints: np.ndarray, tolerance: float) -> Expansion:
    """Expand what is linear in its fingerprint, as a matrix is in the values of its potential.

    No fingerprint is missed by more than `tolerance` in the root mean square.
    """
    residual, chosen = fingerprints.copy(), 0
    nodes: list[int] = []
    sizes = np.linalg.norm(residual, axis=1)
    floor = max(tolerance * residual.shape[1] ** 0.5, EQUAL * sizes.max())
    while not nodes or sizes[chosen] > floor:
        nodes.append(chosen)
        if sizes[chosen]:
            unit = residual[chosen] / sizes[chosen]
            residual -= np.outer(residual @ unit, unit)
        sizes = np.linalg.norm(residual, axis=1)
        chosen = int(sizes.argmax())
    weights = np.linalg.lstsq(fingerprints[nodes].T, fingerprints.T, rcond=None)[0].T
    return Expansion(nodes, weights)


def smooth_expansion(groups: Sequence[np.ndarray], count: int) -> Expansion:
    """Interpolate what depends smoothly on some groups of fingerprints, with `count` nodes.

    The interpolation is not in time, so a jump or a thousand periods cost no more than one ramp.
    """
    scaled = [np.zeros((len(groups[0]), 1))]
    for group in groups:
        if len(ends := list(islice(farthest_first(group), 2))) == 2:
            scaled.append((group - group[0]) / np.linalg.norm(group[ends[1]] - group[0]))
    points = np.hstack(scaled)
    # Kriging, with each node where those before leave the most variance: a pivoted Cholesky factor.
    nodes: list[int] = []
    factor, variance, chosen = np.zeros((0, len(points))), np.ones(len(points)), 0
    while len(nodes) < count and variance[chosen] > ROUNDING:
        kernel = np.exp(-np.sum((points - points[chosen]) ** 2, axis=1) / _WIDTH**2)
        row = (kernel - factor[:, chosen] @ factor) / np.sqrt(variance[chosen])
        nodes.append(chosen)
        factor, variance = np.vstack([factor, row]), variance - row**2
        chosen = int(variance.argmax())
    weights = solve_triangular(factor[:, nodes], factor).T
    return Expansion(nodes, weights / weights.sum(axis=1, keepdims=True))
