"""The lowest levels over all symmetry sectors, for two atoms or three."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.exact.zero_range.equation import Equation, Poles, Scattering
from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.exact.zero_range.oscillator import even_states
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.numerics.budget import Budget
from pyscf_trap.numerics.memory import require_memory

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

    def ceiling(self, count: int, near: float = -math.inf) -> float:
        """Return up to which energy any further level would be among the `count` nearest.

        By default that is the energy of level number `count`. It is infinite if there are fewer.
        """
        if len(self) < count:
            return math.inf
        ends = self.nearest(count, near).energies[[0, -1]]
        return float(max(ends[1], 2 * near - ends[0]))

    def nearest(self, count: int, near: float = -math.inf) -> "Spectrum":
        """Return the `count` levels that are nearest to an energy, in ascending order."""
        distances = np.abs(self.energies - max(near, self.energies.min(initial=math.inf)))
        return self[np.sort(distances.argsort(kind="stable")[:count])]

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
class Wanted:
    """The `count` levels with the given `labels` that are nearest to `near`, or the lowest.

    `signs` has +1 for states that are symmetric in space, and −1 for the others. No more than
    `limit` levels are followed on the way up. A `tolerance` may ask for more than the usual
    accuracy.
    """

    count: int
    near: float
    molecular: bool
    budget: Budget
    tolerance: float = math.inf
    limit: int = 0
    labels: Sequence[int] = ()
    signs: Sequence[int] = (1,)

    def require_within_limit(self, count: float) -> None:
        if count > self.limit:
            raise ValueError(
                f"More than {self.limit} levels lie below those that are asked for, which is the "
                "limit for such a system. Choose a lower `near`, or fewer roots."
            )

    def all_below(self, lowest: Callable[[int], Spectrum]) -> Spectrum:
        """Return the wanted levels and all below them, from a solver for the `lowest` so many."""
        count = self.count
        while len(found := lowest(count)) == count:
            if found.ceiling(self.count, self.near) <= found.energies[-1]:
                break
            self.require_within_limit(count + 1)
            count = min(2 * count, self.limit)
        return found

    def with_center(self, internal: Spectrum, omegas: np.ndarray, mirrors: int) -> Spectrum:
        """Return the wanted levels, from those in which the centre of mass is at rest."""
        start = np.max(self.near - internal.energies, initial=0)
        size, remedy = 16 * np.prod(start / omegas + 1), "choose a lower `near`"
        require_memory("The centre of mass's levels", size, self.budget.max_memory, remedy)
        even, parts = even_states(omegas, mirrors, self.count, start)[1], []
        for label in labels_within(mirrors):
            ladder = even + omegas @ np.sign(np.bitwise_and(label, AXES))
            own = internal[np.isin(internal.labels ^ label, self.labels)]
            steps = np.searchsorted(ladder, self.near - own.energies)[:, None]
            steps = steps + np.arange(-self.count, self.count)
            rows, columns = np.nonzero((steps >= 0) & (steps < len(ladder)))
            energies = own.energies[rows] + ladder[steps[rows, columns]]
            parts.append(Spectrum(energies, own.labels[rows] ^ label, own.errors[rows]))
        return Spectrum.merged(parts).nearest(self.count, self.near)


@dataclass(frozen=True)
class LevelWindow:
    """What one solve seeks: `count` levels below `top`, and whether those of a bound pair count."""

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
