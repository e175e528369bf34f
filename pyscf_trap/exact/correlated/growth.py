"""The levels of one sector, in a basis that grows by stages, and the error that is left."""

import itertools
import json
import math
import sys
from functools import cached_property
from typing import Any

import numpy as np

from pyscf_trap.exact.correlated.candidates import Candidates
from pyscf_trap.exact.correlated.distances import distributions
from pyscf_trap.exact.correlated.elements import Matrices, work, working_bytes
from pyscf_trap.exact.correlated.functions import Functions, Sector
from pyscf_trap.exact.correlated.improve import Basis, grown, started, tuned
from pyscf_trap.exact.correlated.pair_fit import INTERPOLATED
from pyscf_trap.exact.correlated.placements import MOST_PLACEMENTS, PlacedBasis, placements
from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.numerics.budget import Budget
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import (
    EQUAL,
    TOLERATED,
)

# Each stage multiplies the functions by this, which about doubles the work and gains a factor of 3.
_GROWTH = 1.4
_FUNCTIONS_PER_LEVEL, _LARGEST_SIZE = 3, 2000
# A stage adds its functions in rounds, from so many candidates for each, and then tunes them all.
_ROUNDS, _CANDIDATES = 3, 24
_TUNINGS, _STEPS = 2, 30
# In search of a weakly bound level, the functions may widen by this factor with each stage, up to
# so many times their first limit. A bound level's tail needs so many of its decay lengths.
_WIDENING, _WIDEST, _DECAY_LENGTHS = 2.5, 500.0, 4.0
# Tuning may widen a function to so many times the widest that is drawn.
_FLOOR_WIDTHS = 3.0
# A state that follows the ripples of a fitted potential is too high by their second order. That,
# and what the margins for rounding cost, is known to this factor.
_SAFETY = 1.5
# The gains are taken to go on falling by the ratio of the last two, held within these limits. It
# is mostly below the first, but near the second where atoms spread along a ring.
_RATIOS = 0.25, 0.7
# More is left if the last tuning still gained much. With this weight on it, and the least ratio,
# the sum covered 98% of 228 stages of 56 random systems.
_UNSETTLED = 7.0
# A gain below this share of the one before is put down to bad luck.
_FASTEST = 0.03
# The levels are checked in so many more random functions for each coordinate, and for each level.
_PROBES = 30, 6
# Intermediate results beyond this many bytes are as quick to compute again as to fetch.
_LARGEST_ROOM = 4e8

#: Arrays, numbers, strings and further records, by name.
Record = dict[str, Any]


def remaining_error(history: np.ndarray, last_tuning: np.ndarray) -> np.ndarray:
    """Return how far the last of `history[stage, level]` may still lie above its limit."""
    if len(history) < 3:
        return np.full(history.shape[1], np.inf)
    earlier, last = np.abs(np.diff(history[-3:], axis=0))
    ratio = np.clip(last / np.maximum(earlier, last + sys.float_info.min), *_RATIOS)
    to_come = np.maximum(last, _FASTEST * earlier) * ratio / (1 - ratio)
    return to_come + _UNSETTLED * np.abs(last_tuning)


class Growth:
    """`energies` are upper bounds on a sector's lowest levels, within `errors` of them.

    They leave out `problem.offset` and a centre of mass that separates, and so does `threshold`.
    """

    _seed = 0  # For released pickles.

    def __init__(
        self, problem: FewAtoms, parities: tuple[int, ...], tied: bool, threshold: float, seed: int
    ) -> None:
        self.problem, self.parities, self.tied, self.threshold = problem, parities, tied, threshold
        self.random = np.random.default_rng([seed, *(sign + 1 for sign in parities)])
        self._seed, self.energies, self.errors = seed, np.zeros(0), np.zeros(0)
        #: The part of the errors that is due to rounding and to the fit of the potentials.
        self.floor = 0.0
        self.size = 0
        #: Why further stages would be of no use.
        self.exhausted = ""
        #: The energies after each stage, for all levels that the basis has.
        self.history: list[np.ndarray] = []
        # Around a hard core, the first few functions would rather part than form a cluster.
        extents = [fit.extent * (0.5 if fit.has_hard_core else 3) for fit, _ in problem.fits]
        self._first_widest = self._widest = (
            max(extents, default=1.0) if problem.free else problem.cloud
        )
        self._basis: Basis | None = None
        self._lower = self._before_last_tuning = np.zeros(0)
        self._target = self._steps = 0

    @property
    def basis(self) -> Basis:
        assert self._basis is not None
        return self._basis

    @property
    def parts(self) -> list[tuple[float, "Growth"]]:
        """The states whose weighted sum gives an observable."""
        return [(1.0, self)]

    @property
    def has_spread(self) -> bool:
        """Whether the functions have had room enough to find any level that is bound."""
        return self.problem.leaks or self._widest >= _WIDEST * self._first_widest

    def count_below(self, energy: float) -> int:
        """Return how many levels of the basis lie at or below an energy, tuned or not."""
        others = self.basis.spectrum.energies[len(self.energies) :]
        return int(np.sum(self.energies <= energy) + np.sum(others <= energy))

    def advance(self, weights: np.ndarray, budget: Budget) -> bool:
        """Work on a stage that lowers Σ weights · E, and tell whether the budget let it end."""
        if not self._steps or self._target < len(weights):
            self._plan(len(weights))
        room = self._room(len(weights), budget)
        candidates = Candidates(self.problem, self._sector(), self._widest, self.random)
        if self._basis is None:
            self._basis = started(candidates.fresh(2 * _CANDIDATES), self.problem.hamiltonian)
        before, refused = self.basis, False

        def affords(pairs: float) -> bool:
            """Tell whether the budget has room for so many pairs of functions, and count them."""
            nonlocal refused
            cost = work(pairs, candidates.sector, self.problem.hamiltonian)
            refused = refused or not budget.allows(cost)
            budget.spend(0 if refused else cost)
            return not refused

        # Even without time, there has to be one function for each level.
        share = math.ceil(self._target * (1 - 1 / _GROWTH) / _ROUNDS)
        while (size := len(self.basis.functions)) < self._target:
            count = min(share, self._target - size)
            half = _CANDIDATES * max(count, 2) // 2
            if not affords(half * size) and size >= len(weights):
                break
            importance = np.sqrt(self.basis.spectrum.importance(weights))
            parents = self.random.choice(size, half, p=importance / importance.sum())
            pool = candidates.fresh(half) + candidates.variants(self.basis.functions[parents])
            self._basis = grown(self.basis, pool, count, weights)
        while self._steps and size == self._target and not refused:
            if self._steps >= _STEPS:
                self._before_last_tuning = self.basis.spectrum.energies
            steps = (self._steps - 1) % _STEPS + 1
            self._basis, made = tuned(
                self.basis, weights, steps, room, lambda: affords(size**2 / 2)
            )
            self._steps -= made if refused else steps
        if self.basis is not before or not self._steps or len(self.energies) < len(weights):
            self._measure(len(weights), not self._steps)
        return not self._steps

    def try_placements(self, cutoff: float, tolerance: float, budget: Budget) -> bool:
        """Take in what atoms in other wells gain for levels below `cutoff`. Tell whether any did.

        A placement is followed until it lies clearly higher, or is a part of these levels.
        """
        before, count, waiting = self.basis, len(self.energies), list(self._placed)
        while waiting:
            placed = min(waiting, key=lambda each: (bool(each.gains), each.energy))
            cutoff = min(cutoff, self.basis.spectrum.energies[count - 1] + tolerance)
            if placed.least_energy(self._placed) >= cutoff or (
                placed.gains and self._holds(placed, cutoff, tolerance)
            ):
                waiting.remove(placed)
            elif budget.allows(placed.next_work):
                budget.spend(placed.next_work)
                placed.improve(min(_LARGEST_ROOM, budget.max_memory * 1e6 / 4))
            else:
                break
        if changed := bool(waiting or self.basis is not before):
            self._take(self.basis, count)  # No bar holds until all have been tried.
        return changed

    def _holds(self, placed: PlacedBasis, cutoff: float, tolerance: float) -> bool:
        """Take in a placement's functions if they help, and tell whether it needs no more work."""
        size, own = len(self.basis.functions), placed.basis
        both = self.basis.joined(own.functions.moved_to(self._sector()))
        if self._is_lower(both, cutoff):
            self._basis = both
            return True
        states = self.basis.spectrum.coefficients(max(self.count_below(cutoff), 1))
        overlaps = own.spectrum.coefficients(1).T @ both.values[0, size:, :size] @ states
        return placed.gains[-1] < tolerance or np.sum(overlaps**2) > TOLERATED

    def try_any_shape(self, cutoff: float, budget: Budget) -> bool:
        """Look for a level below `cutoff` that the basis has missed. Tell whether there was one.

        A state with many nodes needs several functions at once, and no single one leads to it. So
        many random ones are added, which need not be round. The basis keeps those that it needs.
        """
        count, size = len(self.energies), len(self.basis.functions)
        sector = self.problem.sector(self.parities, False, _FLOOR_WIDTHS * self._widest)
        random = np.random.default_rng([self._seed, size])
        candidates = Candidates(self.problem, sector, self._widest, random)
        own = self.basis.replaced(self.basis.functions.moved_to(sector), self.basis.values)
        number = int(np.dot(_PROBES, [self.problem.size, count]))
        parents = own.functions[np.arange(number // 2) % size]
        wide = own.joined(candidates.fresh(number) + candidates.variants(parents))
        budget.spend(work(len(wide.functions) ** 2 / 4, sector, own.hamiltonian))
        if not self._is_lower(wide, cutoff):
            return False
        self.tied = False
        self._take(wide.pruned(size + _FUNCTIONS_PER_LEVEL * count, count), count)
        return True

    @cached_property
    def _placed(self) -> list[PlacedBasis]:
        random, sector = np.random.default_rng(self._seed), self._sector()
        chosen = itertools.islice(placements(self.problem), MOST_PLACEMENTS)
        return [PlacedBasis(self.problem, sector, self._widest, each, random) for each in chosen]

    def _is_lower(self, larger: Basis, cutoff: float) -> bool:
        """Tell whether a larger basis has a level below `cutoff` that no error bar allows for."""
        ours, theirs = (each.spectrum.energies[: len(self.errors)] for each in (self.basis, larger))
        return bool(np.any((theirs < cutoff) & (ours - theirs > self.errors + EQUAL * abs(ours))))

    def _take(self, basis: Basis, count: int) -> None:
        """Go on from another basis. The errors are unknown until its next stage has ended."""
        self._basis, self._target, self._steps = basis, len(basis.functions), 0
        self._lower, self.exhausted = np.zeros(0), ""
        self._measure(count, finished=False)

    def record(self) -> Record:
        """Return all that is needed to go on, or nothing before the first result."""
        if not self.size:
            return {}
        functions = self.basis.functions
        return {
            "roots": functions.roots,
            "vectors": functions.vectors,
            "matrices": functions.matrices,
            "scales": [self._widest, self.basis.guess, self.basis.gap],
            "counts": [len(self.energies), self._target, self._steps],
            "lower": self._lower,
            "before_last_tuning": self._before_last_tuning,
            "history": {str(stage): each for stage, each in enumerate(self.history)},
            "random": json.dumps(self.random.bit_generator.state),
        }

    def restore(self, record: Record) -> None:
        """Take up a record, unless its functions are of another form than today's."""
        if not record:
            return
        widest, guess, gap = record["scales"]
        sector = self.problem.sector(self.parities, self.tied, _FLOOR_WIDTHS * widest)
        functions = Functions(sector, record["roots"], record["vectors"])
        shape = len(sector.groups), len(sector.vector_axes)
        if (functions.roots.shape[1], functions.vectors.shape[1]) != shape or not np.allclose(
            functions.matrices, record["matrices"], rtol=1e-6, atol=0
        ):
            return
        operator = self.problem.hamiltonian
        self._basis = Basis(functions, operator, Matrices(functions, operator).values, guess, gap)
        count, self._target, self._steps = map(int, record["counts"])
        self._widest, self._lower = widest, record["lower"]
        self._before_last_tuning = record["before_last_tuning"]
        self.history = [record["history"][str(stage)] for stage in range(len(record["history"]))]
        self.random.bit_generator.state = json.loads(record["random"])
        self._measure(count, finished=False)

    def _sector(self) -> Sector:
        if self._basis is not None:
            return self.basis.functions.sector
        return self.problem.sector(self.parities, self.tied, _FLOOR_WIDTHS * self._widest)

    def _plan(self, count: int) -> None:
        wanted = max(math.ceil(_GROWTH * self._target), _FUNCTIONS_PER_LEVEL * (count + 1))
        self._target, self._steps = wanted, _TUNINGS * _STEPS
        if self._basis is None or self.threshold == math.inf or self.has_spread:
            return
        binding = self.threshold - self.energies[:count][-1]
        needed = (
            _DECAY_LENGTHS / math.sqrt(self.problem.masses.min() * binding)
            if binding > 0
            else math.inf
        )
        is_compact = self.problem.has_hard_core and self._widest == self._first_widest
        if is_compact and self.errors[0] > self.energies[0] - self.threshold > 0:
            return  # The functions have yet to learn the core.
        if needed > self._widest:
            self._widest = min(needed, _WIDENING * self._widest)
            sector = self.problem.sector(self.parities, self.tied, _FLOOR_WIDTHS * self._widest)
            self._basis = self.basis.replaced(
                self.basis.functions.moved_to(sector), self.basis.values
            )

    def _room(self, count: int, budget: Budget) -> float:
        """Refuse a stage that needs too much memory, and return the bytes that it leaves."""
        sector, size = self._sector(), self._target
        pool = _CANDIDATES * max(size * (1 - 1 / _GROWTH) / _ROUNDS, 2)
        parameters = len(sector.groups) * self.problem.size**2 + 3 * self.problem.size
        numbers = size * (
            24 * size + pool * (8 + 3 * count) + parameters * (80 + 4 * len(sector.signs))
        )
        needed = 8 * numbers + working_bytes(sector, self.problem.hamiltonian)
        job = f"A basis of {size} correlated Gaussians"
        require_memory(job, needed, budget.max_memory, "ask for less accuracy")
        return min(_LARGEST_ROOM, (budget.max_memory * 1e6 - needed) / 2)

    def _measure(self, count: int, finished: bool) -> None:
        basis = self.basis
        energies, states = basis.spectrum.energies, basis.spectrum.coefficients(count)
        # The margins cost about as much again by keeping the state from where they would be large.
        floor = 2 * (_SAFETY * basis.raised @ states**2 + basis.hamiltonian.error)
        corrected = energies[:count] + basis.hamiltonian.error
        for fit, forms in self.problem.fits:
            if len(fit.r):
                found = distributions(basis.functions, states, forms, fit.r)
                first, second = fit.correction(found)
                corrected, floor = (
                    corrected + first,
                    floor + _SAFETY * second + INTERPOLATED * np.abs(first),
                )
        if finished:
            self.history.append(np.append(corrected, energies[count:]))
            recent = np.array([each[:count] for each in self.history if len(each) >= count][-3:])
            falling = remaining_error(recent, (self._before_last_tuning - energies)[:count])
            self._lower = corrected - falling - floor
            if np.all(falling < floor / 4):
                self.exhausted = "rounding, or the fit of the potentials, allows no more"
            elif _GROWTH * self._target > _LARGEST_SIZE:
                self.exhausted = "the largest basis was reached"
        lower = np.append(self._lower, [-np.inf] * count)[:count]
        self.energies, self.floor, self.size = corrected, float(floor.max()), len(basis.functions)
        # Within a stage the energy nears the last stage's lower limit, which makes that no surer.
        gained = np.append(self.history[-1:], [np.inf] * count)[:count] - corrected
        self.errors = np.where(corrected > lower, np.maximum(corrected - lower, gained), np.inf)
