"""The orbitals in which one atom of a pair lives, and the states that a collision can put it in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from pyscf_trap.exact.zero_range.motion import contract, expand
from pyscf_trap.grids.line import other_axes
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.numerics.spectra import closed_shells, leading_signs
from pyscf_trap.numerics.tensors import between_products
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions, Span

#: By label, functions [function, point], each times the root of its share of an atom.
Candidates = dict[int, np.ndarray]

# The share of a level falls with this power of its height above those that are easily reached.
_FALL = 4


class Surroundings(NamedTuple):
    """V at the grid's points [x, y, z], and how likely the atoms are to meet there.

    A collision easily reaches the levels up to the excitation `plateau`. The levels that make up
    the functions `filled` are known to be reached, with their weights.
    """

    potential: np.ndarray
    meeting: np.ndarray
    plateau: float
    filled: Mapping[int, np.ndarray] = MappingProxyType({})


def _reached(
    hamiltonians: Sequence[np.ndarray],
    meetings: Sequence[np.ndarray],
    filled: Sequence[np.ndarray],
    plateau: float,
    escape: float,
    quantum: float,
) -> list[np.ndarray]:
    """Return a density matrix for each block: its levels, by their height and where they meet.

    Bound levels count by themselves. Those above `escape` would fill the box, and count only in the
    combinations that stay where the atoms meet. `filled` has rows that are known to be reached.
    """
    spectra = [np.linalg.eigh(each) for each in hamiltonians]
    lowest = min(levels.min(initial=np.inf) for levels, _ in spectra)
    densities = []
    for (levels, states), meeting, rows in zip(spectra, meetings, filled, strict=True):
        roots = (1 + np.maximum(levels - lowest - plateau, 0) / quantum) ** (-_FALL / 2)
        places = np.minimum(levels, max(escape, lowest + plateau)) / (0.03 * quantum)
        known = rows @ states
        density = np.outer(roots, roots) * (states.T @ meeting @ states + known.T @ known)
        densities.append(states @ (density * np.exp(-((places[:, None] - places) ** 2))) @ states.T)
    return densities


def _factors(
    grid: EvenGrid, axis: int, mass: float, snapshots: Sequence[Surroundings], quantum: float
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Return by parity the functions [function, point] along an axis, and about their heights."""
    lines = {k: grid.line(axis, k) for k in labels_within(grid.mirrors & AXES[axis])}
    total = np.zeros((len(lines), len(lines[0]), len(lines[0])))
    for potential, meeting, plateau, filled in snapshots:
        valley, seen = potential.min(axis=other_axes(axis)), meeting.max(axis=other_axes(axis))
        hamiltonians = [line.stiffness / (2 * mass) + np.diag(valley) for line in lines.values()]
        escape = valley[-1] if len(lines) > 1 else min(valley[0], valley[-1])
        rows = {parity: [np.zeros((0, len(seen)))] for parity in lines}
        for label, own in filled.items():
            along = np.moveaxis(own.reshape(-1, *potential.shape), axis + 1, -1)
            triangle = np.linalg.qr(along.reshape(-1, len(seen)), mode="r")
            rows[label & AXES[axis]].append(np.asarray(triangle))
        known, meetings = [*map(np.vstack, rows.values())], [np.diag(seen)] * len(lines)
        total += _reached(hamiltonians, meetings, known, plateau, escape, quantum)
    weights, vectors = np.linalg.eigh(total)
    heights = np.maximum(weights / weights.max(), EQUAL**2) ** (-1 / _FALL) - 1
    return dict(zip(lines, zip(vectors.swapaxes(1, 2), heights, strict=True), strict=True))


def scattered(
    grid: EvenGrid, mass: float, snapshots: Sequence[Surroundings], quantum: float, count: int
) -> Candidates:
    """Return the `count` functions that collisions reach most.

    They are sought among products of the functions that do so along each axis.
    """
    axes = [_factors(grid, axis, mass, snapshots, quantum) for axis in range(3)]
    labels = labels_within(grid.mirrors)
    own = [[each[label & bit] for each, bit in zip(axes, AXES, strict=True)] for label in labels]
    heights = np.array([sum(np.ix_(*(each for _, each in three))) for three in own])
    highest = np.sort(heights, axis=None)[: 3 * count + 200][-1] * (1 + NOTICEABLE)
    blocks = []
    for label, three, block in zip(labels, own, heights, strict=True):
        used = [np.unique(each, return_inverse=True) for each in np.nonzero(block <= highest)]
        factors = [functions[k] for (functions, _), (k, _) in zip(three, used, strict=True)]
        members = np.array([places for _, places in used])
        if members.size:
            same, kinetic = members[:, :, None] == members[:, None], 0.0
            for axis, (factor, k) in enumerate(zip(factors, members, strict=True)):
                stiffness = factor @ grid.line(axis, label).stiffness @ factor.T
                kinetic += stiffness[np.ix_(k, k)] * same[axis - 1] * same[axis - 2] / (2 * mass)
            blocks.append((label, factors, members, kinetic))
    totals: list = [0.0] * len(blocks)
    for potential, meeting, plateau, filled in snapshots:
        hamiltonians = [t + between_products(f, k, potential) for _, f, k, t in blocks]
        meetings = [between_products(f, k, meeting) for _, f, k, _ in blocks]
        sides = [[-1] if grid.mirrors & bit else [0, -1] for bit in AXES]
        escape = min(potential.take(ends, axis).min() for axis, ends in enumerate(sides))
        known = [
            contract(f, k, filled.get(label, np.zeros(0)).reshape(-1, *potential.shape)).T
            for label, f, k, _ in blocks
        ]
        found = _reached(hamiltonians, meetings, known, plateau, escape, quantum)
        totals = [a + b for a, b in zip(totals, found, strict=True)]
    mixtures = _leading([*map(np.linalg.eigh, totals)], count, weighted=True)
    return {
        label: expand(factors, members, columns / len(snapshots) ** 0.5).reshape(-1, grid.size)
        for (label, factors, members, _), columns in zip(blocks, mixtures, strict=True)
        if columns.size
    }


def _leading(
    spectra: Sequence[tuple[np.ndarray, np.ndarray]], count: int, weighted: bool, floor: float = 0.0
) -> list[np.ndarray]:
    """Return each block's columns among about `count` with the most weight, in whole levels."""
    weights = np.sort(np.concatenate([[0.0], *(own for own, _ in spectra)]))[::-1]
    weights = weights[weights > max(floor, EQUAL**1.3 * weights[0])]
    if not (len(weights) and count):
        return [vectors[:, :0] for _, vectors in spectra]
    ends = closed_shells(np.log(weights / weights[0]) - 1, NOTICEABLE)
    least = (1 - EQUAL) * weights[ends[np.abs(ends - count).argmin()] - 1]
    return [
        (vectors * np.sqrt(own.clip(0)) ** weighted)[:, own >= least][:, ::-1]
        for own, vectors in spectra
    ]


def most_important(
    grid: EvenGrid, groups: Sequence[Candidates], count: int, floor: float = 0.0
) -> tuple[GridFunctions, np.ndarray]:
    """Return about `count` real functions that hold the candidates best, and the share of each."""
    spans, spectra = {}, []
    for label in sorted({label for each in groups for label in each}):
        rows = np.vstack([each[label] for each in groups if label in each])
        rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        spans[label] = rows
        spectra.append(np.linalg.eigh(rows @ rows.T))
    found, shares = {}, []
    chosen = _leading(spectra, count, weighted=False, floor=floor)
    for (label, rows), mixtures in zip(spans.items(), chosen, strict=True):
        if mixtures.size:
            own = mixtures.T @ rows
            shares += [*np.sum(own**2, axis=1)]
            # Rounding has left the faint ones not quite orthogonal.
            own /= np.linalg.norm(own, axis=1, keepdims=True)
            own = np.linalg.inv(np.linalg.cholesky(own @ own.T)) @ own
            found[label] = own * leading_signs(own.T)[:, None]
    return GridFunctions(grid, found), np.array(shares)


def applied(
    grid: EvenGrid, label: int, rows: np.ndarray, mass: float, potential: np.ndarray
) -> np.ndarray:
    """Return T + V applied to rows[function, point]."""
    shaped = rows.reshape(-1, *potential.shape)
    return (grid.sector(label).kinetic(shaped, mass) + potential * shaped).reshape(rows.shape)


@dataclass(frozen=True)
class AtomSpace:
    """An atom's `orbitals`, and by label the functions `beyond` into which H takes them.

    H is a weighted sum of T and the `potentials`. `terms[label]` has their matrices, as
    [term, orbital or function beyond, orbital].
    """

    mass: float
    potentials: np.ndarray
    orbitals: GridFunctions
    beyond: Candidates
    terms: Mapping[int, np.ndarray]

    @classmethod
    def of(
        cls,
        mass: float,
        potentials: np.ndarray,
        orbitals: GridFunctions,
        shares: np.ndarray,
        snapshots: Sequence[np.ndarray],
        quantum: float,
    ) -> "AtomSpace":
        """What lies beyond is sought for the potentials of the `snapshots`."""
        grid, random, residuals = orbitals.grid, np.random.default_rng(0), {}
        for label, rows in orbitals.rows.items():
            weighted = rows * np.sqrt(shares[orbitals.labels == label])[:, None]
            # Random mixtures of all snapshots' residuals span the largest of them.
            shape = (len(rows) * min(len(snapshots), 2), len(rows))
            images = sum(
                random.normal(size=shape) @ applied(grid, label, weighted, mass, potential)
                for potential in snapshots
            ) / (quantum * (shape[0] * len(snapshots)) ** 0.5)
            for _ in range(2):
                images -= images @ rows.T @ rows
            residuals[label] = images
        floor = NOTICEABLE * min(shares.min(), NEGLIGIBLE)
        beyond = most_important(grid, [residuals], len(orbitals), floor)[0].rows
        terms = {}
        for label, rows in orbitals.rows.items():
            span = Span(grid, NOTICEABLE)
            span.rows[label] = rows
            span.add(label, beyond.get(label, rows[:0]))
            every, beyond[label] = span.rows[label], span.rows[label][len(rows) :]
            kinetic = every @ applied(grid, label, rows, mass, 0 * potentials[0]).T
            terms[label] = np.array([kinetic, *(every @ (rows * v.ravel()).T for v in potentials)])
        return cls(mass, potentials, orbitals, beyond, terms)
