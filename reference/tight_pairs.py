"""The relative motion of two atoms of mass 1 at zero range, in a round trap with ω = 1.

The wave functions are those of Busch, Englert, Rzążewski and Wilkens, Found. Phys. 28, 549 (1998).
"""

from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal, solve_banded
from scipy.optimize import brentq
from scipy.special import hyperu, rgamma


@cache
def busch_function(a, level):
    """Return the energy and the normalised u(r) = r ψ(r) of a level. For a > 0, 0 is the dimer."""

    def condition(nu):
        return 2**0.5 * rgamma(-nu - 0.5) - rgamma(-nu) / a

    nu = brentq(condition, level - 1 if level else -1 - max(1 / a, 0) ** 2, level)

    def plain(r):
        return r * np.exp(-(r**2) / 4) * hyperu(-nu, 1.5, r**2 / 2)

    norm = quad(lambda r: plain(r) ** 2, 0, 14)[0] ** 0.5
    return 2 * nu + 1.5, lambda r: plain(r) / norm


def busch_overlap(first, second):
    """Return the overlap of two levels, each given as (a, level)."""
    left, right = busch_function(*first)[1], busch_function(*second)[1]
    return quad(lambda r: left(r) * right(r), 0, 14)[0]


def radial_populations(first, inverse_length, duration, levels, points=1500, steps=2000):
    """Return the probabilities of `levels`, each (1/a, number), after 1/a has changed in time.

    The atoms start in the lowest level at 1/a = `first`. u(r) has linear finite elements, which are
    short near r = 0, and takes the steps of Crank and Nicolson.
    """
    r = 16 * np.linspace(0, 1, points) ** 2
    widths = np.diff(r)
    masses = (np.append(widths, 0) + np.append(0, widths)) / 2
    diagonal = (np.append(1 / widths, 0) + np.append(0, 1 / widths)) / masses + r**2 / 4
    beside = -1 / widths / np.sqrt(masses[1:] * masses[:-1])
    boundary = np.eye(1, points)[0] / masses[0]

    def level(inverse, number):
        own = diagonal - inverse * boundary
        return eigh_tridiagonal(own, beside, select="i", select_range=(number, number), tol=1e-9)[
            1
        ][:, 0]

    u, step = level(first, 0) + 0j, duration / steps
    for time in step * (np.arange(steps) + 0.5):
        own = diagonal - inverse_length(time) * boundary
        bands = 0.5j * step * np.array([np.append(0, beside), own, np.append(beside, 0)])
        bands[1] += 1
        u = 2 * solve_banded((1, 1), bands, u) - u
    return np.array([abs(level(*each) @ u) ** 2 for each in levels])
