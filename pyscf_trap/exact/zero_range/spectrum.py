"""The lowest levels over all symmetry sectors, for two atoms or three."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.exact.zero_range.equation import Equation, Poles, Scattering
from pyscf_trap.exact.zero_range.green import Green

# Two pairs that attract, but do not bind, lower a level by less than this many stiffest quanta.
_OTHER_PAIRS = 4


def lowest_unbound(ground: float, stiffest: float) -> float:
    """Return an energy below which, for a > 0, there are only dimers.

    Only a dimer that lies above it can push a level of unbound atoms down, and by less than this.
    """
    return ground - 0.47 * stiffest


@dataclass(frozen=True)
class Spectrum:
    """Levels with their parity labels, and the errors known so far."""

    energies: np.ndarray
    labels: np.ndarray
    errors: np.ndarray

    def __len__(self) -> int:
        return len(self.energies)

    def __getitem__(self, which: np.ndarray | slice) -> "Spectrum":
        return Spectrum(*(array[which] for array in vars(self).values()))

    @classmethod
    def exact(cls, energies: np.ndarray, labels: np.ndarray) -> "Spectrum":
        """Return levels without an error."""
        return cls(energies, labels, np.zeros(len(energies)))

    @classmethod
    def merged(cls, parts: Sequence["Spectrum"]) -> "Spectrum":
        """Return all levels in ascending order."""
        parts = [cls.exact(np.zeros(0), np.zeros(0, dtype=int)), *parts]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined = cls(*map(np.concatenate, columns))
        return joined[joined.energies.argsort(kind="stable")]

    def ceiling(self, count: int) -> float:
        """Return the energy of level number `count`, or infinity if there are fewer."""
        return float(self.energies[count - 1]) if len(self) >= count else math.inf

    def changes_from(self, other: "Spectrum") -> np.ndarray:
        """Return how far each level lies above its counterpart, or infinity if it has none."""
        result = np.full(len(self), np.inf)
        for label in np.unique(self.labels):
            ours, theirs = (
                np.flatnonzero(self.labels == label),
                other.energies[other.labels == label],
            )
            ours = ours[: len(theirs)]
            result[ours] = self.energies[ours] - theirs[: len(ours)]
        return result


@dataclass(frozen=True)
class LevelWindow:
    """What is wanted: `count` levels below `top`, and whether those of a bound pair count."""

    count: int
    top: float
    molecular: bool
    stiffest: float
    tolerance: float

    def horizon(self, ground: float) -> float:
        """Return the energy up to which poles are kept apart, so that the rest of G is smooth."""
        return self.top + (self.top - ground) / 2

    def add(self, found: Spectrum, green: Green, scattering: Scattering, label: int) -> Spectrum:
        """Return the lowest levels of `found` and of one more sector together."""
        top = min(self.top, found.ceiling(self.count) + 100 * self.tolerance)
        horizon = min(green.horizon, self.horizon(green.ground))
        removed = green.poles < horizon
        free = Poles(green.poles[removed], green.couplings[:, removed])
        equation = Equation(green, scattering, free, removed, horizon)
        floor, binding = -math.inf, np.asarray(scattering.inverse_length) > 0
        if not self.molecular and binding.any():
            attraction = 0 if binding.all() else _OTHER_PAIRS * self.stiffest
            floor = lowest_unbound(green.ground, self.stiffest) - attraction
        if floor >= top:
            return found
        for levels in equation.solve(floor, top, self.tolerance):
            highest = levels.energies[-1]
            if not self.molecular:
                levels = levels[~equation.is_dimer(levels, self.stiffest)]
            errors = np.zeros(len(levels))
            if green.defect is not None:
                errors = np.abs(np.sum(levels.sources * (green.defect @ levels.sources), axis=0))
            labels = np.full(len(levels), label)
            found = Spectrum.merged([found, Spectrum(levels.energies, labels, errors)])
            if highest > found.ceiling(self.count):
                break
        return found
