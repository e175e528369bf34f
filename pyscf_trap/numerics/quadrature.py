"""Composite Gauss–Legendre rules along the radius."""

import math

import numpy as np
from numpy.polynomial import legendre

#: An integrand that has fallen by exp(−E_FOLDS) is lost in double precision.
E_FOLDS = -math.log(np.finfo(float).eps)


def subdivide(mesh: np.ndarray, end: float, longest: float) -> np.ndarray:
    """Return `mesh` up to `end`, with the multiples of `longest` added."""
    return np.unique(np.concatenate([mesh[mesh < end], np.arange(0, end, longest), [end]]))


def gauss_rule(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss–Legendre nodes and weights on each interval between the edges."""
    nodes, weights = legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
