"""The Gaussian with the lowest energy near a point of a trap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import hermite_e
from scipy.optimize import minimize

#: V at points of shape (..., 3), for one species.
Potential = Callable[[np.ndarray], np.ndarray]

DIRECTIONS = np.vstack([np.eye(3), -np.eye(3)])
#: A well is round if its exponents differ by less than this factor.
ROUND = 1.12

# Gauss–Hermite nodes on each axis: exact for polynomials, and good to 1e-6 in a tweezer.
_NODES = 12
# A Gaussian may move this many of its first widths, and change its width by e to this power.
_FARTHEST, _STRETCH = 1e4, 6.0
# In a well, the forces on the widths cancel to this fraction of 1/(mass width²).
_BALANCED = 0.02
# A well lies askew if its curvature has a correlation between two axes above this.
_ASKEW = 0.2


@dataclass(frozen=True)
class Well:
    """The orbital exp(−Σ exponentsₖ (xₖ − centerₖ)²) with the lowest energy near a minimum.

    It defines the well's harmonic approximation, ωₖ = 2 exponentsₖ/m. Unlike the curvature at
    the minimum, this allows for a well that is shallow, quartic, or merging with another.
    """

    center: np.ndarray
    exponents: np.ndarray
    energy: float
    #: The directions, as columns, to which the exponents refer.
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))

    @property
    def widths(self) -> np.ndarray:
        """The standard deviation of the density along each of the well's axes."""
        return 0.5 / np.sqrt(self.exponents)

    @property
    def is_round(self) -> bool:
        return bool(self.exponents.max() < ROUND * self.exponents.min())

    def frequencies(self, mass: float) -> np.ndarray:
        """Return the harmonic approximation's ω along each of the well's axes."""
        return 2 * self.exponents / mass

    def separation(self, point: np.ndarray) -> float:
        """Return the distance to a point in units of 1/√exponent."""
        return float(self.separations(point))

    def separations(self, points: np.ndarray) -> np.ndarray:
        """Return `separation` for each of the points [..., axis]."""
        return np.sqrt(((points - self.center) @ self.axes) ** 2 @ self.exponents)


@cache
def normal_rule(dimensions: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights for averages over a standard normal distribution."""
    nodes, weights = hermite_e.hermegauss(_NODES)
    return np.array(list(product(nodes, repeat=dimensions))), np.prod(
        list(product(weights / weights.sum(), repeat=dimensions)), axis=1
    )


def first_width(potential: Potential, mass: float, start: np.ndarray) -> float | None:
    """Return roughly the best width of a round Gaussian at `start`, if there is one."""
    trials = np.geomspace(1e-12, 1e12, 241)
    # The narrowest local minimum belongs to this well; wider ones may span several.
    with np.errstate(all="ignore"):
        around = potential(start + math.sqrt(3) * trials[:, None, None] * DIRECTIONS)
        energies = around.mean(axis=1) - potential(start) + 3 / (8 * mass * trials**2)
        rising = np.flatnonzero(np.diff(energies) > 0)
    return float(trials[rising[0]]) if len(rising) else None


@dataclass(frozen=True)
class Descent:
    """Where a Gaussian ends up. It is `held` if it neither drifted off nor spread without end."""

    center: np.ndarray
    widths: np.ndarray
    energy: float
    held: bool


def descend(
    potential: Potential, mass: float, start: np.ndarray, width: float, axes: np.ndarray
) -> Descent:
    """Lower the energy of a Gaussian that extends, and moves, along the rows of `axes`."""
    count, unit = len(axes), 1 / (mass * width**2)
    points, weights = normal_rule(count)

    def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
        widths = width * np.exp(variables[count:])
        values = weights * potential(start + (width * variables[:count] + widths * points) @ axes)
        kinetic = 1 / (8 * mass * widths**2)
        by_center, by_width = values @ points * width / widths, values @ (points**2 - 1)
        gradient = np.concatenate([by_center, by_width - 2 * kinetic])
        return (values.sum() + kinetic.sum()) / unit, gradient / unit

    with np.errstate(all="ignore"):
        best = minimize(
            objective,
            np.zeros(2 * count),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_FARTHEST, _FARTHEST)] * count + [(-_STRETCH, _STRETCH)] * count,
            options={"ftol": 1e-15, "gtol": 1e-9},
        )
        widths = width * np.exp(best.x[count:])
        imbalance = np.abs(objective(best.x)[1][count:] * unit * mass * widths**2).max()
    held = imbalance <= _BALANCED and np.abs(best.x[:count]).max() < 0.9 * _FARTHEST
    return Descent(start + width * best.x[:count] @ axes, widths, best.fun * unit, bool(held))


def relax(potential: Potential, mass: float, start: np.ndarray, width: float) -> Well | None:
    """Return the well that a Gaussian at `start` settles in, or None if it leaves."""
    end = descend(potential, mass, start, width, np.eye(3))
    return Well(end.center, 1 / (4 * end.widths**2), end.energy) if end.held else None


def settle(potential: Potential, mass: float, start: np.ndarray) -> Well | None:
    """Relax a Gaussian whose first width suits `start`."""
    width = first_width(potential, mass, start)
    return None if width is None else relax(potential, mass, start, width)


def is_steep(well: Well, potential: Potential) -> bool:
    """Tell whether V rises clearly faster than harmonically in every direction."""
    steps = DIRECTIONS / np.sqrt(well.exponents)
    near, far = (potential(well.center + k * steps) - potential(well.center) for k in (0.75, 1.5))
    # A parabola would rise by a factor of 4.
    return bool(np.all(far > 5 * np.abs(near)))


def mean_curvature(potential: Potential, center: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the second derivatives of V, averaged over a Gaussian."""
    points, weights = normal_rule()
    values = weights * potential(center + widths * points)
    return ((points.T * values) @ points - values.sum() * np.eye(3)) / np.outer(widths, widths)


def askew_pairs(curvatures: np.ndarray) -> np.ndarray:
    """Mark the pairs of axes [..., axis, axis] between which a well lies clearly askew."""
    scales = np.sqrt(np.abs(np.einsum("...ii->...i", curvatures)))
    return np.abs(np.triu(curvatures, 1)) > _ASKEW * scales[..., None] * scales[..., None, :]


def principal_axes(well: Well, potential: Potential, mass: float) -> Well:
    """Return the well along its own axes, if it lies clearly askew to x, y and z."""
    curvature = mean_curvature(potential, well.center, well.widths)
    values, axes = np.linalg.eigh(curvature)
    if values[0] <= 0 or not askew_pairs(curvature).any():
        return well
    # In a bent valley, the curvature alone would let the Gaussian run on along the tangent.
    turned = descend(potential, mass, well.center, float(well.widths.min()), axes.T)
    if not turned.held:
        return well
    # Rounded, so that mirror images get the very same exponents.
    exponents = np.array([float(f"{value:.4g}") for value in 0.25 / turned.widths**2])
    return Well(well.center, exponents, well.energy, axes)
