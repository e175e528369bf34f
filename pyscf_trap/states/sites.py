"""Integrals over sites. A site is all of space that is nearer to its point than to another."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.integrals.orbital_grid import fit_axes
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.states.problem import Problem

#: The number of atoms on each site.
Pattern = tuple[int, ...]

# The borders are drawn on a grid of at most this many points, and this much finer than the
# orbitals' own. The error falls as the square of its step.
_FINE_POINTS, _FINEST = 2_000_000, 64
# Values of orbitals that are made at once.
_BATCH = 10_000_000


def checked_sites(sites: ArrayLike) -> np.ndarray:
    points = np.asarray(sites, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or not (points.size and np.isfinite(points).all()):
        raise ValueError(f"sites must list points, such as [(-1, 0, 0), (1, 0, 0)], not {sites!r}.")
    if len(np.unique(points, axis=0)) < len(points):
        raise ValueError("Two of the sites are the same point. Give each site once.")
    return points


def _share(sites: np.ndarray, site: np.ndarray, lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return the part of each cell of a grid that belongs to a site."""
    steps = np.array([line[1] - line[0] if len(line) > 1 else 0.0 for line in lines])
    share, grid = np.ones([*map(len, lines)]), np.ix_(*lines)
    for other in sites[np.any(sites != site, axis=1)]:
        normal = (site - other) / np.linalg.norm((site - other) * steps)
        height = sum(
            n * (x - mid) for n, x, mid in zip(normal, grid, (site + other) / 2, strict=True)
        )
        share *= np.clip(height + 0.5, 0, 1)
    return share


def _weights(sites: np.ndarray, lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return [site, x, y, z], which integrate over a site whatever the grid resolves.

    Along an axis on which all sites agree, the result has the length 1.
    """
    cut = np.ptp(sites, axis=0) > 0
    coarse = math.prod(len(line) for line, is_cut in zip(lines, cut, strict=True) if is_cut)
    ratio = int(np.clip((_FINE_POINTS / coarse) ** (1 / max(cut.sum(), 1)), 2, _FINEST))
    fine, smoothing = [], []
    for line, is_cut, place in zip(lines, cut, sites[0], strict=True):
        between = (np.arange(len(line) * ratio) + 0.5) / ratio - 0.5
        fine.append(line[0] + (line[1] - line[0]) * between if is_cut else np.array([place]))
        sincs = np.sinc(between[:, None] - np.arange(len(line))) / ratio
        smoothing.append(sincs if is_cut else np.ones((1, 1)))
    weights = []
    for site in sites:
        share = _share(sites, site, fine)
        for sincs in smoothing:
            share = np.tensordot(share, sincs, (0, 0))
        weights.append(share)
    # The little that the cut tails of the sincs and the corners miss is shared out evenly.
    return np.array(weights) + (1 - np.sum(weights, axis=0)) / len(sites)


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
def orbital_grid(key: OrbitalKey, mirrors: int = 0) -> tuple[np.ndarray, ...]:
    """Return even lines along x, y and z that resolve the product of any two of the orbitals.

    They lie on one side of the `mirrors`.
    """
    primitives, coefficients = key.one_body.primitives, key.orbitals.coefficients
    axes = fit_axes(primitives, coefficients, key.one_body.symmetry.keeping(mirrors))
    return tuple(axis.origin + axis.offsets for axis in axes)


@lru_cache(maxsize=4)
def _site_matrices(key: OrbitalKey, flat_sites: tuple[float, ...]) -> np.ndarray:
    sites, orbitals = np.reshape(flat_sites, (-1, 3)), key.orbitals
    # No border cuts an axis on which all sites agree, so a mirror there saves half of the grid.
    mirrors = key.one_body.symmetry.mirrors & int((np.ptp(sites, axis=0) == 0) @ AXES)
    x, y, z = lines = orbital_grid(key, mirrors)
    weights = np.broadcast_to(_weights(sites, lines), (len(sites), *map(len, lines)))
    primitives, labels = key.one_body.primitives, orbitals.labels & mirrors
    matrices = np.zeros((len(sites), len(orbitals), len(orbitals)))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        slabs = min(len(x), 1 + len(members) * weights[0].size // _BATCH)
        for slab in np.array_split(np.arange(len(x)), slabs):
            values = primitives.on_grid(orbitals.coefficients[:, members], (x[slab], y, z))
            values = values.reshape(len(members), -1)
            for matrix, own in zip(matrices, weights, strict=True):
                matrix[np.ix_(members, members)] += (values * own[slab].ravel()) @ values.T
    return matrices * 2 ** mirrors.bit_count() * math.prod(line[1] - line[0] for line in lines)


def site_matrices(problem: Problem, species: int, sites: np.ndarray) -> np.ndarray:
    """Return [site, p, q], the integral of two orbitals over each site."""
    return _site_matrices(OrbitalKey(problem, species), tuple(sites.ravel()))
