"""Integrals over sites. A site is all of space that is nearer to its point than to another."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.integrals.orbital_grid import FINEST, fit_axes
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.model.validation import real_array
from pyscf_trap.numerics.memory import CACHED, pieces, require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.numerics.voronoi import cell_weights
from pyscf_trap.states.problem import Problem

#: The number of atoms on each site.
Pattern = tuple[int, ...]

# A grid of more points serves only the bulk of the orbitals, and a coarse one their faint tails.
_MOST_POINTS = 1_500_000


def checked_sites(sites: ArrayLike) -> np.ndarray:
    points = real_array("sites", sites)
    if points.ndim != 2 or points.shape[1] != 3 or not points.size:
        raise ValueError(f"sites must list points, such as [(-1, 0, 0), (1, 0, 0)], not {sites!r}.")
    if len(np.unique(points, axis=0)) < len(points):
        raise ValueError("Two of the sites are the same point. Give each site once.")
    return points


class OrbitalKey:
    """Orbitals and their basis, which compare equal if they are the same orbitals.

    The states of one run share them, and so share what is cached under this key.
    """

    def __init__(self, problem: Problem, species: int) -> None:
        self.one_body = problem.one_body
        self.orbitals: Orbitals = problem.orbitals[species]

    def __hash__(self) -> int:
        return id(self.orbitals)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OrbitalKey) and self.orbitals is other.orbitals


@lru_cache(maxsize=4)
def orbital_grid(key: OrbitalKey, mirrors: int = 0, tail: float = FINEST) -> tuple[np.ndarray, ...]:
    """Return even lines along x, y and z that resolve the product of any two of the orbitals.

    They lie on one side of the `mirrors`.
    """
    primitives, coefficients = key.one_body.primitives, key.orbitals.coefficients
    axes = fit_axes(primitives, coefficients, key.one_body.symmetry.keeping(mirrors), tail)
    return tuple(axis.origin + axis.offsets for axis in axes)


def _integrals(
    key: OrbitalKey, mirrors: int, lines: Sequence[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """Return [site, p, q], given the share [site, x, y, z] that each point has in each site."""
    (x, y, z), orbitals, labels = lines, key.orbitals, key.orbitals.labels & mirrors
    weights = np.broadcast_to(weights, (len(weights), *map(len, lines)))
    matrices = np.zeros((len(weights), len(orbitals), len(orbitals)))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        columns = orbitals.coefficients[:, members]
        for slab in pieces(len(x), len(members) * len(y) * len(z), 100 * CACHED):
            values = key.one_body.primitives.on_grid(columns, (x[slab], y, z))
            values = values.reshape(len(members), -1)
            for matrix, own in zip(matrices, weights, strict=True):
                matrix[np.ix_(members, members)] += (values * own[slab].ravel()) @ values.T
    return matrices * 2 ** mirrors.bit_count() * math.prod(line[1] - line[0] for line in lines)


def _of_tails(
    key: OrbitalKey, mirrors: int, sites: np.ndarray, bulk: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the integrals beyond the lines of the `bulk`, where the orbitals are smooth."""
    lines, shares = [line[1::4] for line in orbital_grid(key, mirrors)], []
    for x, fine in zip(lines, bulk, strict=True):
        # The share of each coarse cell that the fine cells cover.
        step, half = x[1] - x[0], (fine[1] - fine[0]) / 2
        low, high = np.clip([x - step / 2, x + step / 2], fine[0] - half, fine[-1] + half)
        shares.append((high - low) / step)
    beyond = 1 - math.prod(np.ix_(*shares))
    return _integrals(key, mirrors, lines, cell_weights(sites, lines) * beyond)


@lru_cache(maxsize=4)
def _site_matrices(key: OrbitalKey, flat_sites: tuple[float, ...], max_memory: float) -> np.ndarray:
    sites, count = np.reshape(flat_sites, (-1, 3)), len(key.orbitals)
    # No border cuts an axis on which all sites agree, so a mirror there saves half of the grid.
    is_cut = np.ptp(sites, axis=0) > 0
    mirrors = key.one_body.symmetry.mirrors & int(~is_cut @ AXES)
    lines = whole = orbital_grid(key, mirrors)
    for tail in (NOTICEABLE / 10, 10 * NOTICEABLE, 0.5):
        if math.prod(map(len, lines)) > _MOST_POINTS:
            bulk = zip(whole, orbital_grid(key, mirrors, tail), strict=True)
            lines = tuple(x[(x > 2 * ends[0] - ends[1]) & (x < ends[-1])] for x, ends in bulk)
    size = 8.0 * len(sites) * (np.prod([*map(len, lines)], where=is_cut) + count**2)
    require_memory(f"Counting on {len(sites)} sites", size, max_memory, "give fewer sites")
    matrices = _integrals(key, mirrors, lines, cell_weights(sites, lines))
    if lines is not whole:
        matrices += _of_tails(key, mirrors, sites, lines)
        matrices += (np.eye(count) - matrices.sum(axis=0)) / len(sites)
    return matrices


def site_matrices(problem: Problem, species: int, sites: np.ndarray) -> np.ndarray:
    """Return [site, p, q], the integral of two orbitals over each site."""
    return _site_matrices(OrbitalKey(problem, species), tuple(sites.ravel()), problem.max_memory)
