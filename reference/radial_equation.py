"""The relative motion of two atoms with a central potential, by Chebyshev collocation."""

import numpy as np
from scipy.integrate import solve_ivp


def radial_levels(potential, angular=0, reduced_mass=0.5, omega=1.0, radius=12.0, points=160):
    """Return the ascending levels in a round harmonic trap, without the centre of mass."""
    nodes = np.cos(np.pi * np.arange(points + 1) / points)
    weights = (-1.0) ** np.arange(points + 1) * np.r_[2, np.ones(points - 1), 2]
    slope = np.outer(weights, 1 / weights) / (np.subtract.outer(nodes, nodes) + np.eye(points + 1))
    slope = (slope - np.diag(slope.sum(axis=1))) * 2 / radius
    r = radius * (1 + nodes[1:-1]) / 2
    barrier = angular * (angular + 1) / (2 * reduced_mass * r**2)
    heights = potential(r) + barrier + reduced_mass * (omega * r) ** 2 / 2
    matrix = np.diag(heights) - (slope @ slope)[1:-1, 1:-1] / (2 * reduced_mass)
    return np.sort(np.linalg.eigvals(matrix).real)


def scattering_length(potential, reduced_mass=0.5, radius=15.0):
    """Return a from the solution at zero energy. The potential is cut off at `radius`."""

    def equation(r, values):
        return [values[1], 2 * reduced_mass * potential(r) * values[0]]

    u, slope = solve_ivp(equation, (0, radius), [0, 1], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return radius - u / slope
