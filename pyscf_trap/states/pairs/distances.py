"""The distribution of the distance in a `PairFunction`, by way of centre and distance."""

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.ndimage import map_coordinates, spline_filter

from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE
from pyscf_trap.states.pairs.function import PairFunction


def _leading(density: np.ndarray) -> np.ndarray:
    """Return the real columns that hold all but a negligible part of a density matrix."""
    weights, vectors = np.linalg.eigh(density.real)
    return vectors[:, np.cumsum(weights) > NEGLIGIBLE * weights.sum()]


def _separated(
    function: PairFunction, max_memory: float
) -> tuple[np.ndarray, list[np.ndarray], list[tuple[np.ndarray, np.ndarray]]]:
    """Return the orbitals' part as [centre, x, y, z], over functions along each axis.

    With it come those of the centre as [sine, function], and those of the distance as their
    coordinates and their values [coordinate, function].
    """
    left, sizes, right = np.linalg.svd(function.amplitudes, full_matrices=False)
    count, modes, cores = int(np.sum(sizes > 100 * NEGLIGIBLE * sizes[0])) or 1, [], []
    for own, columns in zip(function.orbitals, (left[:, :count], right[:count].T), strict=True):
        weighted = columns * sizes[:count]
        modes.append([*map(_leading, own.marginals(np.hstack([weighted.real, weighted.imag])))])
        cores.append(own.combined(columns * np.sqrt(sizes[:count]), modes[-1]))
    size = 80.0 * cores[0][0].size * cores[1][0].size
    require_memory("The distribution of distances", size, max_memory, "use rms_distance")
    tensor = np.tensordot(cores[0], cores[1], (0, 0)).transpose(0, 3, 1, 4, 2, 5)
    centres, distances, (alpha, beta) = [], [], function.shares
    for sines, first, second in zip(function.sources.factors, *modes, strict=True):
        length, step = sines.high - sines.low, np.pi / sines.bandwidth
        middle = sines.low + step * np.arange(1, sines.count + 1)
        apart = np.linspace(-length, length, 3 * sines.count + 4)
        values = [
            (own.T @ sines(np.add.outer(middle, share * apart).ravel())).reshape(
                -1, len(middle), len(apart)
            )
            for own, share in ((first, alpha), (second, -beta))
        ]
        table = step**0.5 * (values[0][:, None] * values[1]).reshape(-1, *values[0].shape[1:])
        flat = tensor.reshape(len(table), -1)
        weights, vectors = np.linalg.eigh((flat @ flat.conj().T).real)
        seen = np.tensordot(vectors * np.sqrt(weights.clip(0)), table, (0, 0))
        inner, outer = (_leading(np.tensordot(seen, seen, ((0, k), (0, k)))) for k in (2, 1))
        tensor = flat.T @ (inner.T @ table @ outer).reshape(len(table), -1)
        centres.append(step**0.5 * sines(middle) @ inner)
        distances.append((apart, outer))
    shape = [
        n for a, (_, b) in zip(centres, distances, strict=True) for n in (a.shape[1], b.shape[1])
    ]
    tensor = tensor.reshape(shape).transpose(0, 2, 4, 1, 3, 5)
    return tensor.reshape(-1, *shape[1::2]), centres, distances


def distance_distribution(
    function: PairFunction, radii: np.ndarray, max_memory: float
) -> np.ndarray:
    """Return ∫ |Ψ|² r² over all but the distance r."""
    tensor, modes, distances = _separated(function, max_memory)
    tables, weights = [each for _, each in distances], np.sum(np.abs(tensor) ** 2, axis=(1, 2, 3))
    density = np.zeros([*map(len, tables)])
    for own in tensor[weights > NEGLIGIBLE / len(weights) * weights.sum()]:
        density += np.abs(along_axes(tables, own[None])[0]) ** 2
    centres, profiles = function.centres(), function.profiles
    shares = centres.combined(function.columns(centres), modes).reshape(len(profiles), len(tensor))
    mixed = [along_axes(tables, np.tensordot(x.conj(), tensor, 1)[None])[0].real for x in shares]
    squares = sum((rows.conj() @ rows.T).real for rows in centres.rows.values())
    splines = [spline_filter(each, 5, mode="mirror") for each in (density, *mixed)]
    first, steps = np.array([[x[0], x[1] - x[0]] for x, _ in distances]).T
    # A shell must resolve the narrowest direction of the cloud.
    width = min(
        np.sqrt(np.average(x**2, weights=w))
        for (x, _), w in zip(distances, _marginals(density), strict=True)
    )
    result = np.empty(len(radii))
    for index, radius in enumerate(np.maximum(radii, EQUAL * width)):
        directions, areas = lebedev_rule(min(17 + 6 * int(radius / width), 131))
        points = radius * directions.T
        places = ((points - first) / steps).T
        values = profiles(points)
        felt = [0, *(1 + np.flatnonzero(np.abs(values).max(axis=1, initial=0) > EQUAL / width**3))]
        there = np.zeros((len(splines), len(points)))
        there[felt] = [map_coordinates(splines[k], places, order=5, prefilter=False) for k in felt]
        cusp = np.sum(values * (2 * there[1:] + np.dot(squares, values)), axis=0)
        result[index] = radius**2 * areas @ (there[0] + cusp)
    return result


def _marginals(density: np.ndarray) -> list[np.ndarray]:
    return [np.moveaxis(density, axis, 0).sum(axis=(1, 2)) + 1e-300 for axis in range(3)]
