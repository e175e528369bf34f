"""The energy above which an atom leaves the trap."""

from functools import lru_cache
from itertools import product

import numpy as np

from pyscf_trap.model.traps import TrapSum


@lru_cache(maxsize=16)
def escape_energy(trap: TrapSum, mass: float) -> float:
    """Return the lowest barrier along straight lines from a well to infinity.

    It is zero for wells that fade away, lower if they are tilted, and infinite if V grows.
    """
    if all(term.fades and term.is_well for term in trap.terms):
        return 0.0
    directions = np.array(
        [step for step in product((0, 1, -1, 3, -3, 9, -9), repeat=3) if any(step)], dtype=float
    )
    distances = np.geomspace(1e-10, 1e12, 800)
    lowest = np.inf
    for center in trap.centers:
        with np.errstate(over="ignore", invalid="ignore"):
            along = trap(center + distances[:, None, None] * directions, mass)
        # Within a well, V may first fall from the nominal centre; the barrier lies beyond that.
        beyond = np.maximum.accumulate(np.diff(along, axis=0) > 0, axis=0)
        barriers = np.where(beyond, along[1:], -np.inf).max(axis=0)
        growing = along[-1] > along[-30] + 1e-6 * np.abs(along[-30]) + 1e-15 * np.abs(along[0])
        open_ways = np.where(beyond[-1], barriers, along[-1])
        lowest = min(lowest, np.where(growing, np.inf, open_ways).min())
    return float(lowest)
