"""The radial equation by finite differences, extrapolated from two steps."""

import numpy as np
from scipy.linalg import eigh_tridiagonal


def radial_levels(potential, mass, end, count, angular=0, points=4000):
    """Return the lowest levels of −u″/2m + (potential(r) + l(l + 1)/2mr²) u, with u(end) = 0."""

    def solve(points):
        r, step = np.linspace(0, end, points + 1, retstep=True)
        r, hop = r[1:-1], 1 / (2 * mass * step**2)
        diagonal = 2 * hop + potential(r) + angular * (angular + 1) / (2 * mass * r**2)
        beside = np.full(len(r) - 1, -hop)
        return eigh_tridiagonal(diagonal, beside, True, "i", (0, count - 1))

    return (4 * solve(2 * points) - solve(points)) / 3
