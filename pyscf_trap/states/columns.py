"""The density summed along lines of sight, as a camera sees it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE, ROUNDING
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs.observed import first_density
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.sites import OrbitalKey, orbital_grid
from pyscf_trap.states.state import State, cusps_of

# Points along an axis: for each step of the orbitals' own grid, and at most.
_OVERSAMPLING, _MOST_POINTS = 4, 600


class Cloud(NamedTuple):
    """A species' density `matrix` over the orbitals, or for a pair with a cusp its true `parts`."""

    problem: Problem
    species: int
    matrix: np.ndarray
    parts: list[tuple[float, GridFunctions]]

    @classmethod
    def of(cls, state: State, species: int, internal: int | None, weight: float) -> "Cloud":
        """Among more than two atoms the cusps are left out, since they hardly show."""
        space, unit, own = (
            state.problem.space,
            state.vector / state.norm,
            state.problem.components(species, internal),
        )
        terms = cusps_of(state).terms if space.atom_count == 2 else []
        sides = [each for _, pair, f in terms for each in zip(pair, (f, f.swapped()), strict=True)]
        parts = [(weight, first_density(function)) for k, function in sides if k in own]
        return cls(state.problem, species, weight * one_body_density(space, unit, unit, own), parts)


def column_density(cloud: Cloud, axes: Sequence[int], lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return the density on the `lines` along `axes`, integrated along the other axes."""
    problem, species, matrix, parts = cloud
    if parts:
        return np.maximum(sum(weight * _summed(own, axes, lines) for weight, own in parts), 0)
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


def _summed(density: GridFunctions, axes: Sequence[int], lines: Sequence[np.ndarray]) -> np.ndarray:
    tables = [(2 * np.pi) ** 0.5 * sines.transformed(np.zeros(1)).real for sines in density.factors]
    for axis, line in zip(axes, lines, strict=True):
        tables[axis] = density.factors[axis](line)
    return np.einsum(density.combined(np.ones((len(density), 1)), tables)[0], [0, 1, 2], [*axes])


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
        for cloud in clouds:
            line = orbital_grid(OrbitalKey(cloud.problem, cloud.species))[axis]
            profile = column_density(cloud, [axis], [line])
            # An internal state may be empty at some times.
            ends += line[profile >= NOTICEABLE * profile.max()][[0, -1]].tolist()
            step = min(step, line[1] - line[0])
        low, high = min(ends) - step, max(ends) + step
        lines.append(
            np.linspace(low, high, min(int(_OVERSAMPLING * (high - low) / step), _MOST_POINTS))
        )
    return lines
