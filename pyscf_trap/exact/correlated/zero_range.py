"""A Contact as the limit of ever narrower Gaussian wells with its scattering length."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pyscf_trap.exact.correlated.growth import Growth, Record
from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.depth_tuning import depth_for
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.model.interactions import Gaussian, InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.budget import Budget

# The first width in units of the shortest length of the problem, and the ratio of each next one.
_FIRST_WIDTH, _NARROWING = 0.3, 0.55
# The energy is a parabola through so many widths, and no more widths than the second are tried.
_NODES, _MOST_WIDTHS = 3, 7


def scattering_lengths(system: System) -> dict[Pair, float]:
    """Return a for each pair of species in which two atoms feel a Contact."""
    pairs = system.interactions.items()
    return {k: each.contact_length for k, each in pairs if each.contact and system.can_meet(k)}


def require_limit(system: System, molecular: bool) -> None:
    """Refuse a Contact whose lowest levels are not the limit of those of a narrow well."""
    lengths = scattering_lengths(system)

    def refuse(reason: str, remedy: str = "Use pt.FCI or pt.converge.") -> None:
        raise NotServedError(f"Correlated Gaussians cannot take this Contact: {reason}. {remedy}")

    for pair in lengths:
        interaction = system.interactions[pair]
        if interaction.has_range or (interaction.contact and interaction.contact.effective_range):
            refuse("it has an effective range, or other terms beside it")
        if not system.traps[pair[0]].terms:
            refuse("there is no trap", "pt.bound_states has its dimer; clusters need a range.")
    if has_efimov_effect(system):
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
    shape = InteractionSum.of(Gaussian(-1.0, width))
    return shape.scaled(depth_for(shape, length, int(length > 0), reduced_mass)[0])


def _at_zero(widths: np.ndarray) -> np.ndarray:
    """Return the weights that extrapolate a polynomial through the widths to zero."""
    return np.linalg.inv(np.vander(widths))[-1]


class ZeroRange:
    """Like `Growth`, but extrapolated in the range, so that the errors go both ways."""

    def __init__(
        self, problem: FewAtoms, parities: tuple[int, ...], tied: bool, threshold: float, seed: int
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
        soft = FewAtoms(system, self.problem.atoms, False, wells)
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
        """Work on whatever limits the accuracy, and tell whether the budget let that end."""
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

    def try_placements(self, cutoff: float, tolerance: float, budget: Budget) -> bool:
        return self._try(Growth.try_placements, cutoff, tolerance, budget)

    def try_any_shape(self, cutoff: float, budget: Budget) -> bool:
        return self._try(Growth.try_any_shape, cutoff, budget)

    def _try(self, check: Callable[..., bool], cutoff: float, *arguments: object) -> bool:
        """Apply a check to each width, with the cutoff as far above its own levels."""
        count = len(self.energies)
        changed = [
            check(each, cutoff + np.max(each.energies[:count] - self.energies), *arguments)
            for each in self._members[-_NODES:]
        ]
        if any(changed):
            self.exhausted, self.tied = "", all(each.tied for each in self._members)
            self._extrapolate(count)
        return any(changed)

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
