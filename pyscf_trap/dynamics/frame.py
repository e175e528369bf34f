"""The frame of reference that follows the traps, in which a transport is an inertial force.

Any path gives the same physics. One that stays near the traps needs the smallest grid.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator, PPoly

from pyscf_trap.model.coupled_system import felt_traps
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import Trap
from pyscf_trap.plugin.mole import TrapMole

# The traps are followed along an axis if they move by this many lengths of the ground state.
_FAR = 6.0


def well_centers(systems: Iterable[System]) -> list[np.ndarray]:
    """Return the centres [well, axis] of each system's wells, or else of its terms but tilts."""
    # Finding out what a user's own term is takes long, and is done once for its class.
    own: dict[type, int] = {}

    def rank(term: Trap) -> int:
        if type(term) in own:
            return own[type(term)]
        is_well = term.is_well
        shape = None if is_well else term.parabola(1.0)
        found = 2 if is_well else int(shape is None or shape[0].any())
        return own.setdefault(type(term), found) if term.is_own and found else found

    centers = []
    for system in systems:
        ranked = [(rank(term), term) for trap, _ in felt_traps(system) for term in trap.terms]
        best = max([1, *(each for each, _ in ranked)])
        points = [point for each, term in ranked if each == best for point in term.landmarks]
        centers.append(np.reshape(points, (-1, 3)))
    return centers


@dataclass(frozen=True)
class Frame:
    """`path` gives the shift [axis] from the laboratory at any time. None is at rest."""

    path: PPoly | None = None

    @classmethod
    def following(
        cls,
        mols: Mapping[float, TrapMole],
        start: float,
        velocity: np.ndarray,
        length: float,
        quantum: float,
    ) -> "Frame":
        """Return a frame that follows the wells as far as they move together, and smoothly.

        It has the `velocity` at the time `start`. It stays within about a `length` of their path,
        but ignores what is faster than the frequency `quantum`.
        """
        times, centers = np.array([*mols]), well_centers(mol.system for mol in mols.values())
        known = np.flatnonzero([*map(len, centers)])
        if len(known) < 2:
            return cls()
        # While there is no trap, the frame goes by the next one, or else the last.
        places = known[np.minimum(known.searchsorted(np.arange(len(times))), len(known) - 1)]
        ends = np.array([[centers[k].min(axis=0), centers[k].max(axis=0)] for k in places])
        middles, whole = ends.mean(axis=1), np.ptp(ends, axis=(0, 1))
        own = 0 if start == times[0] else -1
        together = 2 * np.ptp(np.diff(ends, axis=1), axis=(0, 1)) < np.ptp(middles, axis=0)
        shifts = (middles - middles[own]) * (together & (np.ptp(middles, axis=0) > _FAR * length))
        if not shifts.any():
            return cls()
        knots = [0, len(times) - 1]
        while True:
            slopes = PchipInterpolator(times[knots], shifts[knots])(times[knots], 1)
            slopes[own] = velocity * shifts.any(axis=0)
            path = CubicHermiteSpline(times[knots], shifts[knots], slopes)
            misses = np.linalg.norm(path(times) - shifts, axis=1)
            free = np.abs(times[:, None] - times[knots]).min(axis=1) * quantum > 1
            if (misses * free).max() < length / 4:
                return cls(path if 4 * misses.max() < whole.max() else None)
            knots = sorted([*knots, int((misses * free).argmax())])

    @property
    def knots(self) -> np.ndarray:
        """The times at which the acceleration jumps."""
        return np.zeros(0) if self.path is None else self.path.x

    @property
    def turns_back(self) -> bool:
        """Whether it ever heads for a place that it has left."""
        moves = np.diff([self.shift(time) for time in self.knots], axis=0).reshape(-1, 3)
        return bool(np.any(moves @ moves.T < 0))

    def shift(self, time: float, derivative: int = 0) -> np.ndarray:
        """Return the shift; or with a `derivative` of 1 or 2, the velocity or acceleration."""
        return np.zeros(3) if self.path is None else self.path(time, derivative)

    @cached_property
    def _action(self) -> PPoly:
        assert self.path is not None
        pieces = self.path.derivative().c.transpose(1, 2, 0)
        squares = [sum(np.convolve(each, each) for each in piece) / 2 for piece in pieces]
        return PPoly(np.transpose(squares), self.path.x).antiderivative()

    def phase(self, time: float) -> float:
        """Return θ, where an atom's wave function is exp(i m (θ + v·r)) times that in the frame."""
        if self.path is None:
            return 0.0
        return float(self._action(time) - self.shift(time, 1) @ self.shift(time))
