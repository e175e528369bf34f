"""The density summed along lines of sight, as a camera sees it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE, ROUNDING
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.sites import OrbitalKey, orbital_grid

#: A problem, a species, and a density matrix over its orbitals.
Cloud = tuple[Problem, int, np.ndarray]

# Points along an axis: for each step of the orbitals' own grid, and at most.
_OVERSAMPLING, _MOST_POINTS = 4, 600


def column_density(
    problem: Problem,
    species: int,
    matrix: np.ndarray,
    axes: Sequence[int],
    lines: Sequence[np.ndarray],
) -> np.ndarray:
    """Return the density on the `lines` along `axes`, integrated along the other axes."""
    key = OrbitalKey(problem, species)
    primitives, tables = _factorised(key)
    tables = list(tables)
    for axis, line in zip(axes, lines, strict=True):
        tables[axis] = primitives.factors[axis](line)
    shares, vectors = np.linalg.eigh(matrix.real)
    kept = shares > NEGLIGIBLE
    orbitals = key.orbitals.coefficients @ (vectors[:, kept] * np.sqrt(shares[kept]))
    density = np.zeros([*map(len, lines)])
    for orbital in orbitals.T:
        (values,) = primitives.combined(orbital[:, None], tables)
        density += np.einsum(values, [0, 1, 2], values, [0, 1, 2], list(axes))
    return density


@lru_cache(maxsize=4)
def _factorised(key: OrbitalKey) -> tuple[ProductBasis, list[np.ndarray]]:
    """Return the basis, and for each axis its factors' amplitudes in orthonormal functions."""
    primitives, tables = key.one_body.primitives, []
    for factors in primitives.factors:
        overlap = factors.overlap
        norms = np.sqrt(overlap.diagonal())
        sizes, vectors = np.linalg.eigh(overlap / np.outer(norms, norms))
        kept = sizes > ROUNDING
        tables.append(norms[:, None] * vectors[:, kept] * np.sqrt(sizes[kept]))
    return primitives, tables


def cloud_lines(clouds: Sequence[Cloud], axes: Sequence[int]) -> list[np.ndarray]:
    """Return coordinates along each of the `axes` that show all the clouds whole."""
    lines = []
    for axis in axes:
        ends, step = [], np.inf
        for problem, species, matrix in clouds:
            line = orbital_grid(OrbitalKey(problem, species))[axis]
            profile = column_density(problem, species, matrix, [axis], [line])
            ends += line[profile > NOTICEABLE * profile.max()][[0, -1]].tolist()
            step = min(step, line[1] - line[0])
        low, high = min(ends) - step, max(ends) + step
        lines.append(
            np.linspace(low, high, min(int(_OVERSAMPLING * (high - low) / step), _MOST_POINTS))
        )
    return lines
