"""What can be measured on the first atom of a `PairFunction`. Nothing here is normalised."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from pyscf_trap.grids.grid import mesh
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs.function import (
    PairFunction,
    Parts,
    amplitudes_in,
    filtered,
    own_parts,
    times,
)
from pyscf_trap.states.pairs.profiles import Profiles


def _cusp_partners(function: PairFunction, parts: Parts, count: int) -> dict[int, np.ndarray]:
    """Return by label the second atom's functions [count, point] beside each of the first's."""
    found: dict[int, np.ndarray] = {}
    for variances, label, places, rows in function.meetings(parts):
        moved = filtered(function.grid, label, rows, function.shares[1] * variances)
        kind = np.result_type(moved, function.amplitudes)
        found.setdefault(label, np.zeros((count, function.grid.size), kind))[places] += moved
    return found


def partners(function: PairFunction, parts: Parts, count: int) -> dict[int, np.ndarray]:
    """Return by label ∫ conj(each of the `count` with the parts) Ψ dr₁, as [count, point]."""
    found, second = _cusp_partners(function, parts, count), function.orbitals[1]
    smooth = amplitudes_in(function.orbitals[0], parts, count).conj().T @ function.amplitudes
    for label, rows in second.rows.items():
        found[label] = found.get(label, 0) + times(smooth[:, second.labels == label], rows)
    return found


def _clouds(function: PairFunction) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
    """Yield signs and functions, by label, whose squares are all but the cusp's own square.

    They come in batches, one for each label of the other atom's orbitals.
    """
    other = function.swapped()
    for label, rows in other.orbitals[0].rows.items():
        cusp = _cusp_partners(other, {label: (np.arange(len(rows)), rows)}, len(rows))
        whole, amplitudes = dict(cusp), other.amplitudes[other.orbitals[0].labels == label]
        for own, values in function.orbitals[0].rows.items():
            if (block := amplitudes[:, function.orbitals[0].labels == own]).any():
                whole[own] = whole.get(own, 0) + times(block, values)
        yield from ((1, whole), (-1, cusp))


def density(function: PairFunction) -> GridFunctions:
    """Return the density, which is the sum of these functions."""
    grid, centres = function.grid, function.centres().rows
    total = {label: np.zeros(grid.size) for label in labels_within(grid.mirrors)}
    for sign, cloud in _clouds(function):
        for (a, left), (b, right) in product(cloud.items(), repeat=2):
            total[a ^ b] += sign * np.einsum("fp,fp->p", left.conj(), right).real
    profiles = function.profiles
    spreads, overlaps = function.shares[0] ** 2 * profiles.spreads, profiles.overlaps(profiles)
    for (a, left), (b, right) in product(centres.items(), repeat=2):
        for k, j in np.ndindex(overlaps.shape):
            own = overlaps[k, j] * (left[k].conj() * right[j]).real
            total[a ^ b] += filtered(grid, a ^ b, own, spreads[k, j])
    rows = {k: own[None] / function.cell**0.5 for k, own in total.items() if not k or own.any()}
    return GridFunctions(grid, rows).moved(function.sources.shift)


def sampled(density: GridFunctions) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole grid's points [x, y, z, axis], and the atoms in the cell of each."""
    lines = [np.linspace(each.low, each.high, each.count + 2)[1:-1] for each in density.factors]
    cell = np.prod([line[1] - line[0] for line in lines])
    return mesh(lines), cell * density.on_grid(np.ones((len(density), 1)), lines)[0]


def _momenta(centres: GridFunctions, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a quadrature over the pair's momentum, and the amplitudes [point, profile] there."""
    steps = [2 * np.pi / (each.high - each.low) for each in centres.factors]
    lines = [
        step * (np.arange(each.count) - (each.count - 1) / 2)
        for step, each in zip(steps, centres.factors, strict=True)
    ]
    points = mesh(lines).reshape(-1, 3)
    amplitudes = centres.at_momenta(columns, points) * np.prod(steps) ** 0.5
    shares = np.abs(amplitudes) ** 2
    kept = np.any(shares > NEGLIGIBLE / 100 * shares.max(axis=0), axis=1)
    return points[kept], amplitudes[kept]


def momentum_density(function: PairFunction, momenta: np.ndarray) -> np.ndarray:
    """Return the density at momenta[point, axis]."""
    grid, k = function.grid, momenta - function.masses[0] * function.velocity
    total, is_held = np.zeros(len(k)), np.all(np.abs(k) < np.pi / np.array(grid.steps), axis=1)
    for sign, cloud in _clouds(function):
        if cloud and is_held.any():
            own = GridFunctions(grid, cloud).moved(function.sources.shift)
            columns = np.tile(np.eye(len(own) // len(cloud)), (len(cloud), 1))
            total[is_held] += sign * np.sum(
                np.abs(own.at_momenta(columns, k[is_held])) ** 2, axis=1
            )
    if len(function.profiles):
        centres = function.centres()
        points, amplitudes = _momenta(centres, function.columns(centres))
        for part in pieces(len(k), len(points), 2 * CACHED):
            relative = (k[part, None] - function.shares[1] * points).reshape(-1, 3)
            values = function.profiles.transformed(relative).reshape(
                amplitudes.shape[1], -1, len(points)
            )
            summed = np.einsum("knp,pk->np", values, amplitudes)
            total[part] += np.sum(np.abs(summed) ** 2, axis=1) / (2 * np.pi) ** 3
    return total


def _times_coordinate(functions: GridFunctions, axis: int, origin: np.ndarray) -> Parts:
    """Return the functions times x, y or z from an origin on their mirrors."""
    x = (functions.grid.sector().points + functions.shift - origin)[..., axis].ravel()
    flip = functions.grid.mirrors & AXES[axis]
    return {k ^ flip: (places, rows * x) for k, (places, rows) in own_parts(functions).items()}


def middle(functions: GridFunctions) -> np.ndarray:
    return np.mean(functions.grid.walls, axis=1) + functions.shift


def position_product(function: PairFunction) -> float:
    """Return ⟨r₁·r₂⟩, with both from the `middle` of the grid."""
    origin, centres, profiles = middle(function.sources), function.centres(), function.profiles
    amplitudes, total = function.amplitudes, 0.0
    for axis in range(3):
        parts = [_times_coordinate(own, axis, origin) for own in function.orbitals]
        left, right = map(amplitudes_in, function.orbitals, parts, amplitudes.shape)
        cusp = function.cusp_within(parts[0], parts[1], amplitudes.shape)
        total += np.vdot(amplitudes, left @ amplitudes @ right.T + 2 * cusp).real
    squares = np.sum((function.grid.sector().points + centres.shift - origin) ** 2, axis=-1).ravel()
    spreads = function.shares.prod() * profiles.spreads.sum(axis=-1)
    for rows in centres.rows.values():
        means = (rows.conj() * squares) @ rows.T - spreads * (rows.conj() @ rows.T)
        total += np.sum(profiles.overlaps(profiles) * means).real
    return float(total)


def tan_contact(profiles: Profiles, strengths: np.ndarray) -> float:
    """Return 16π² ∫ |A|², where Ψ rises as A/r."""
    return float(16 * np.pi**2 * np.linalg.norm(strengths @ profiles.rises) ** 2)


def energy_without_trap(function: PairFunction, inverse_length: float) -> float:
    """Return the kinetic and the interaction energy together. Each alone is infinite."""
    grid, masses, profiles = function.grid, function.masses, function.profiles
    total, mass, amplitudes = 0.0, function.shares.prod() * sum(masses), function.amplitudes
    flat = np.zeros(grid.sector().shape)

    def kinetic(label: int, rows: np.ndarray, own: float) -> np.ndarray:
        return grid.sector(label).kinetic(rows.reshape(-1, *flat.shape), own).reshape(rows.shape)

    for each in (function, function.swapped()):
        first, second = map(own_parts, each.orbitals)
        moved = {k: (at, kinetic(k, rows, each.masses[0])) for k, (at, rows) in first.items()}
        smooth = amplitudes_in(each.orbitals[0], moved, len(each.amplitudes)) @ each.amplitudes
        cusp = each.cusp_within(moved, second, each.amplitudes.shape)
        total += np.vdot(each.amplitudes, smooth + 2 * cusp).real
    rises = function.strengths @ profiles.rises
    point = replace(
        function,
        profiles=replace(profiles, variances=0 * profiles.variances[:1]),
        strengths=rises[:, None],
    )
    if len(profiles):
        first, second = map(own_parts, function.orbitals)
        met = point.cusp_within(first, second, amplitudes.shape)
        total -= (
            2
            * np.pi
            / mass
            * (2 * np.vdot(amplitudes, met) + inverse_length * np.vdot(rises, rises)).real
        )
    for label, rows in function.centres().rows.items():
        relative = profiles.stiffness / (2 * mass) * (rows.conj() @ rows.T)
        moving = profiles.overlaps(profiles) * (rows.conj() @ kinetic(label, rows, sum(masses)).T)
        total += np.sum(relative + moving).real
    return float(total)
