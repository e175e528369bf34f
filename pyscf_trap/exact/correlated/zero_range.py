"""A Contact as the limit of ever narrower Gaussian wells with its scattering length."""

import itertools
import math
from functools import lru_cache

import numpy as np

from pyscf_trap.exact.correlated.growth import Budget, Growth, Record
from pyscf_trap.exact.correlated.problem import Atom, Problem, atoms_of
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.scattering import tune_depth
from pyscf_trap.model.interactions import Gaussian, InteractionSum
from pyscf_trap.model.system import Pair, System

# The first width in units of the shortest length of the problem, and the ratio of each next one.
_FIRST_WIDTH, _NARROWING = 0.3, 0.55
# The energy is a parabola through so many widths, and no more widths than the second are tried.
_NODES, _MOST_WIDTHS = 3, 7
# Beyond this ratio of masses, the levels of two heavy fermions and a third atom may depend on the
# shape of the potential; from 13.6 on they collapse.
_LARGEST_MASS_RATIO = 8.6


def scattering_lengths(system: System) -> dict[Pair, float]:
    """Return a for each pair of species in which two atoms feel a Contact."""
    found = {}
    for pair, interaction in system.interactions.items():
        kind = system.species[pair[0]]
        alike = pair[0] == pair[1] and kind.exchange_sign < 0 and kind.total == max(kind.counts)
        if interaction.contact is not None and not alike:
            found[pair] = interaction.contact.scattering_length
    return found


def require_limit(system: System, molecular: bool) -> None:
    """Refuse a Contact whose lowest levels are not the limit of those of a narrow well."""
    lengths, atoms = scattering_lengths(system), atoms_of(system)

    def refuse(reason: str, remedy: str = "Use pt.FCI or pt.converge.") -> None:
        raise NotServedError(f"Correlated Gaussians cannot take this Contact: {reason}. {remedy}")

    def excluded(first: Atom, second: Atom) -> bool:
        return first == second and system.species[first[0]].exchange_sign < 0

    def meet(first: Atom, second: Atom) -> bool:
        pair = min(first[0], second[0]), max(first[0], second[0])
        return pair in lengths and not excluded(first, second)

    for pair in lengths:
        interaction = system.interactions[pair]
        if interaction.has_range or (interaction.contact and interaction.contact.effective_range):
            refuse("it has an effective range, or other terms beside it")
        if not system.traps[pair[0]].terms:
            refuse("there is no trap", "pt.bound_states has its dimer; clusters need a range.")
    for hub, first, second in itertools.permutations(atoms, 3):
        ratio = system.species[first[0]].mass / system.species[hub[0]].mass
        repelled = excluded(first, second) and ratio <= _LARGEST_MASS_RATIO
        if meet(hub, first) and meet(hub, second) and not repelled:
            refuse(
                "three of these atoms collapse at zero range, as in the Efimov effect",
                "Give a potential with a range (pt.tune_depth), or use pt.FCI or pt.converge.",
            )
    if not molecular and any(0 < length < math.inf for length in lengths.values()):
        refuse(
            "with a > 0 they find the levels that hold its dimer",
            "Pass molecular=True for those, or use pt.FCI or pt.converge for the others.",
        )


@lru_cache(maxsize=64)
def _stand_in(length: float, reduced_mass: float, width: float) -> InteractionSum:
    well = tune_depth(Gaussian(-1.0, width), length, int(length > 0), reduced_mass)
    return InteractionSum.of(well)


def _at_zero(widths: np.ndarray) -> np.ndarray:
    """Return the weights that extrapolate a polynomial through the widths to zero."""
    return np.linalg.inv(np.vander(widths))[-1]


class ZeroRange:
    """Like `Growth`, but extrapolated in the range, so that the errors go both ways."""

    def __init__(
        self, problem: Problem, parities: tuple[int, ...], tied: bool, threshold: float, seed: int
    ) -> None:
        self.problem, self.parities, self.tied = problem, parities, tied
        self.energies = self.errors = np.zeros(0)
        self.floor, self.exhausted = 0.0, ""
        self._lengths = scattering_lengths(problem.system)
        confinement = np.vstack(problem.wells)[:, 1].max() ** -0.5
        self._scale = min([confinement, *(a for a in self._lengths.values() if a > 0)])
        self._threshold, self._seed = threshold, seed
        self._members: list[Growth] = []
        self._from_range = np.zeros(0)
        #: The states whose weighted sum gives an observable.
        self.parts: list[tuple[float, Growth]] = []
        for _ in range(_NODES):
            self._narrow()

    @property
    def _widths(self) -> np.ndarray:
        return _FIRST_WIDTH * _NARROWING ** np.arange(len(self._members) + 1)

    def _narrow(self) -> None:
        system, width = self.problem.system, self._scale * self._widths[-1]
        wells = {
            pair: _stand_in(length, system.reduced_mass(pair), width)
            for pair, length in self._lengths.items()
        }
        soft = Problem(system, self.problem.atoms, False, wells)
        self._members.append(Growth(soft, self.parities, self.tied, self._threshold, self._seed))

    @property
    def size(self) -> int:
        return max(member.size for member in self._members)

    @property
    def has_spread(self) -> bool:
        return all(member.has_spread for member in self._members[-_NODES:])

    def count_below(self, energy: float) -> int:
        return int(np.sum(self.energies <= energy))

    def advance(self, weights: np.ndarray, budget: Budget) -> bool:
        """Work on whatever limits the accuracy, and tell whether time allowed finishing that."""
        count, factors = len(weights), _at_zero(self._widths[:_NODES])
        members = self._members[-_NODES:]
        if lacking := [member for member in self._members if len(member.energies) < count]:
            finished = min(member.advance(weights, budget) for member in lacking)
        elif len(self.energies) < count:
            finished = True  # The members have these levels from an earlier request.
        else:
            shares = np.abs(factors) * [member.errors[:count] @ weights for member in members]
            if shares.sum() >= self._from_range[:count] @ weights:
                worst = members[int(shares.argmax())]
                finished, self.exhausted = worst.advance(weights, budget), worst.exhausted
            elif len(self._members) < _MOST_WIDTHS:
                self._narrow()
                finished = self._members[-1].advance(weights, budget)
            else:
                finished, self.exhausted = True, "the narrowest range was reached"
        self._extrapolate(count)
        return finished

    def record(self) -> Record:
        return {str(k): member.record() for k, member in enumerate(self._members) if member.size}

    def restore(self, record: Record) -> None:
        while len(self._members) < len(record):
            self._narrow()
        for index, member in enumerate(self._members):
            member.restore(record.get(str(index), {}))
        if count := min(len(member.energies) for member in self._members):
            self._extrapolate(count)

    def _extrapolate(self, count: int) -> None:
        """Take the narrowest widths, unless the last is still too rough to be of use."""
        energies = np.array([member.energies[:count] for member in self._members])
        errors = np.array([member.errors[:count] for member in self._members])
        widths, factors = self._widths, _at_zero(self._widths[:_NODES])
        options: list[tuple[np.ndarray, np.ndarray, slice]] = []
        for first in range(len(energies) - _NODES + 1):
            used = slice(first, first + _NODES)
            limit = factors @ energies[used]
            if first:
                # The next order falls to a sixth with each width, so a fifth of the step is left.
                change = 0.5 * (limit - options[-1][1])
            else:
                change = limit - _at_zero(widths[1:_NODES]) @ energies[1:_NODES]
            # The change may be small by chance, but the cubic term is as large as the linear one.
            cubic = (energies[first] - limit) * widths[used][1:].prod()
            from_range = np.maximum(np.abs(change), np.abs(cubic))
            # Every energy is too high, so errors with factors of opposite sign cannot add up.
            parts = np.abs(factors)[:, None] * errors[used]
            from_basis = np.maximum(parts[factors > 0].sum(axis=0), parts[factors < 0].sum(axis=0))
            options.append((from_range + from_basis, limit, used))
        self._from_range = from_range
        self.errors, self.energies, used = min(options, key=lambda option: option[0].sum())
        self.parts = list(zip(factors.tolist(), self._members[used], strict=True))
