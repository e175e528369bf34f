"""The depth at which a potential of a given shape has a chosen scattering length."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from pyscf_trap.exact.free_pair import size_of, up_to_pole, zero_energy
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.tolerances import EQUAL

# Depths at which a rising scattering length is bracketed: shares of the first pole, and for a
# repulsive potential multiples of 1/(μ size²), from the Born limit to a hard sphere.
_SHARES, _BARRIERS = np.arange(63) / 63, np.append(0, np.logspace(-2, 8, 11))


def depth_for(
    shape: InteractionSum, target: float, branch: int | None, reduced_mass: float
) -> tuple[float, float]:
    """Return the multiple of `shape` with `branch` bound levels, and its relative error."""
    attractive = bool(np.any(shape(shape.mesh()) < 0))
    branch = int(attractive and target > 0) if branch is None else branch

    def first_reached(length: Callable[[float], float], trials: np.ndarray) -> float:
        """Return where a scattering length that starts from zero first rises to the target."""
        for low, high in pairwise(trials) if 0 <= target < math.inf else ():
            if length(high) >= target:
                return brentq(lambda x: length(x) - target, low, high, xtol=1e-15 * high)
        raise ValueError(
            f"No depth with {branch} bound levels gives the scattering length {target:g}. "
            "A positive length usually needs branch=1, and a negative one an attractive potential."
        )

    if not (attractive or branch):
        trials = _BARRIERS / (reduced_mass * size_of(shape) ** 2)
        depth = first_reached(lambda x: zero_energy(shape.scaled(x), reduced_mass).length(), trials)
        return depth, zero_energy(shape.scaled(depth), reduced_mass).error
    solution = up_to_pole(shape, reduced_mass, branch + 1)
    low, high = np.append(0, solution.poles)[branch : branch + 2]
    # Closer to a pole, the scattering length cannot be computed.
    inner = low * (1 + EQUAL / 10), high * (1 - EQUAL / 10)
    if math.isinf(target):
        depth = low if target > 0 and branch else high
    elif target <= solution.length(inner[1]):
        depth = high
    elif target < solution.length(inner[0]):
        depth = brentq(lambda x: math.atan(solution.length(x) - target), *inner, xtol=1e-15 * high)
    elif branch or target == 0:
        depth = low
    else:
        depth = first_reached(solution.length, high * _SHARES)
    return depth, solution.error
