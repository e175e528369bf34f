"""The distribution of the distance between two atoms, in states of correlated Gaussians."""

import math

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from pyscf_trap.exact.correlated.elements import batches
from pyscf_trap.exact.correlated.functions import Functions
from pyscf_trap.exact.correlated.operators import Bells
from pyscf_trap.exact.zero_range.oscillator import tail
from pyscf_trap.numerics.quadrature import gauss_rule

# The density is found on so many points along each axis, evenly spaced in asinh(x/narrowest),
# and interpolated from there. Round states need one axis alone, and can afford more.
_POINTS, _POINTS_IF_ROUND = 56, 240
# The directions in an octant, for each of the two angles.
_ANGLES = 16


def _span(functions: Functions, forms: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the narrowest width of the density, and where it ends along each axis."""
    sector = functions.sector
    covariances = np.linalg.inv(2 * functions.matrices)[:, sector.group_of]
    widths = np.sqrt(np.einsum("fkij,pi,pj->kfp", covariances, forms, forms))
    ends = tail() * widths
    for index, axis in enumerate(sector.vector_axes):
        if sector.shifted[axis]:
            ends[axis] += np.abs(functions.vectors[:, index] @ forms.T).max(axis=1, keepdims=True)
    return float(widths.min()), ends.max(axis=(1, 2))


def _octant() -> tuple[np.ndarray, np.ndarray]:
    """Return [axis, direction], and weights that add up to the whole solid angle."""
    angles, weights = gauss_rule(np.array([0, np.pi / 2]), _ANGLES)
    cosine, sine = np.cos(angles), np.sin(angles)
    directions = np.outer(sine, cosine), np.outer(sine, sine), np.outer(cosine, angles**0)
    return np.reshape(directions, (3, -1)), 8 * np.outer(weights * sine, weights).ravel()


def distributions(
    functions: Functions, states: np.ndarray, forms: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Return [state, r] for `states[function, state]`, summed over the distances `forms`."""
    sector = functions.sector
    is_round = len(sector.groups) == 1 and not sector.vector_axes
    count = _POINTS_IF_ROUND if is_round else _POINTS
    narrowest, ends = _span(functions, forms)
    steps = np.arcsinh(np.minimum(ends, 1.5 * r.max() + 5 * narrowest) / narrowest) / (count - 1)
    lines = narrowest * np.sinh(np.outer(steps, np.arange(count)))
    # Only the part of the density that is even along each axis survives the mean over angles.
    spikes = [
        [Bells(np.zeros(count), side * line) for side in (1, -1)[: 1 + shifted]]
        for line, shifted in zip(lines, sector.shifted, strict=True)
    ]

    density = np.zeros((states.shape[1], count, 1 if is_round else count**2))
    for batch in batches(functions, functions, *np.tril_indices(len(functions)), forms):
        shares = (
            states[batch.rows].T * states[batch.columns].T * (2 - (batch.rows == batch.columns))
        )
        shares = np.repeat(shares, len(sector.signs), axis=1) * batch.weight / (2 * math.pi) ** 1.5
        for form in range(len(forms)):
            rows = slice(form, form + 1)
            x, *others = (
                np.mean([axis.mean(spike, rows, False)[0] for spike in sides], axis=0)
                for axis, sides in zip(batch.axes[: 1 if is_round else 3], spikes, strict=False)
            )
            if is_round:
                density[:, :, 0] += (shares * x[0] ** 2) @ x.T
                continue
            weighted = (shares[:, None] * x).reshape(-1, x.shape[1])
            for index, y in enumerate(others[0]):
                plane = (weighted * y) @ others[1].T
                density[:, :, index * count : (index + 1) * count] += plane.reshape(
                    -1, count, count
                )

    directions, weights = (np.ones((1, 1)), np.array([4 * math.pi])) if is_round else _octant()
    end = min(r.max() + narrowest, float(np.linalg.norm(ends)))
    nodes = np.linspace(0, math.asinh(end / narrowest), 2 * count)
    places = np.arcsinh(directions[:, None] * np.sinh(nodes)[:, None])
    places /= steps[: len(places), None, None]
    inside = np.all(places <= count - 1, axis=0)
    grids = density.reshape(len(density), *[count] * len(places))
    spheres = [map_coordinates(grid, places, order=5, mode="mirror") * inside for grid in grids]
    profile = make_interp_spline(nodes, np.array(spheres) @ weights, k=5, axis=1)
    return profile(np.arcsinh(np.minimum(r, end) / narrowest)) * np.where(r <= end, r, 0) ** 2
