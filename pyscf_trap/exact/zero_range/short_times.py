"""Two atoms that meet again after a short imaginary time τ, before they can have gone far.

Their propagator is then that of free relative motion, times exp(−τh/2) exp(φ) exp(−τh/2), where
h moves the meeting point in V₁ + V₂. φ holds the cumulants of the potential along the way.
"""

from itertools import combinations

import numpy as np

from pyscf_trap.exact.zero_range.motion import TwoAtoms

# The expansion only corrects. Where it would grow beyond this, the walls let no source through.
_LARGEST = 1.0


class Cumulants:
    """φ at the given points, from differences of the traps over `step`."""

    def __init__(self, atoms: TwoAtoms, points: np.ndarray, step: float) -> None:
        mass, steps = atoms.reduced_mass, step * np.eye(3)
        # A relative displacement r moves the atoms by these multiples of it.
        shares = atoms.masses[1] / atoms.total_mass, -atoms.masses[0] / atoms.total_mass

        def change(offset: np.ndarray) -> np.ndarray:
            return np.add(*(atoms.potential(k)(points + shares[k] * offset) for k in range(2)))

        here = change(np.zeros(3))
        force, curvature, squares, quartic = np.zeros((4, *here.shape))
        sums = []
        for along in steps:
            ahead, behind = change(along), change(-along)
            sums.append(ahead + behind - 2 * here)
            fourth = change(2 * along) + change(-2 * along) - 2 * here - 4 * sums[-1]
            force += (ahead - behind) ** 2 / 4
            curvature += sums[-1] - fourth / 12
            squares += sums[-1] ** 2
            quartic += fourth
        for i, j in combinations(range(3), 2):
            plus, minus = (
                change(across) + change(-across) - 2 * here
                for across in (steps[i] + steps[j], steps[i] - steps[j])
            )
            squares += (plus - minus) ** 2 / 8
            quartic += 2 * (plus + minus - 2 * sums[i] - 2 * sums[j])
        unit = mass * step**2
        self._second = -curvature / (12 * unit)
        self._third = force / (24 * unit) - quartic / (240 * unit**2)
        self._squares = squares / unit**2

    def __call__(self, time: float) -> np.ndarray:
        # The denominator makes the last term follow ln(sinh ωτ/ωτ) where a wall is steep.
        fourth = self._squares * time**4 / (360 + 18 * time**2 * np.sqrt(self._squares))
        return np.minimum(self._second * time**2 + self._third * time**3 + fourth, _LARGEST)
