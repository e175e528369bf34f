"""Systems and tools that several test modules use."""

from pathlib import Path

import numpy as np

import pyscf_trap as pt
from reference.cases.systems import (  # noqa: F401 (The tests import these from here.)
    DOUBLE_WELL,
    DOUBLE_WELL_BASIS,
    LITHIUM,
    lithium_tweezer,
    make,
    morse,
)

DATA = Path(__file__).parent / "data"


def scattered(particles=None, seed=0, centers=3, **changes):
    """A small system without any symmetry, with a contracted shell."""
    points = np.random.default_rng(seed).normal(size=(centers, 3)) * 0.7
    basis = [[0, [0.6, 0.5], [1.7, 0.6]], [1, [0.9, 1.0]]]
    options = {
        "trap": [pt.Harmonic((1.0, 1.2, 0.8)), pt.GaussianWell(2, 1.3, (0.3, -0.2, 0.4))],
        "atom": [(f"X{k}", point.tolist()) for k, point in enumerate(points, 1)],
        "basis": basis,
    }
    return make(particles, **options | changes)


def springs(constant):
    """U = K r², tabulated beyond the reach of the bases."""
    r = np.linspace(0, 30, 61)
    return pt.Tabulated(r, constant * r**2)


def cube(half_width, count):
    """Return the points [x, y, z, 3] of a uniform grid, and the volume of one cell."""
    line = np.linspace(-half_width, half_width, count)
    return np.stack(np.meshgrid(line, line, line, indexing="ij"), axis=-1), (line[1] - line[0]) ** 3


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)
