"""The relative motion of two atoms of mass 1 at zero range, in a round trap with ω = 1.

The wave functions are those of Busch, Englert, Rzążewski and Wilkens, Found. Phys. 28, 549 (1998).
"""

from functools import cache

import numpy as np
from scipy.integrate import quad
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
