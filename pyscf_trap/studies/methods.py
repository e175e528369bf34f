"""The three ways to the complete-basis limit, in a form in which `converge` can compare them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.checks.missing_energy import missing_energy, ranged_pairs
from pyscf_trap.effective.pair_calibration import RenormalizationError
from pyscf_trap.exact.correlated.request import search_for
from pyscf_trap.exact.correlated.search import LevelSearch, Request, parities_and_states
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.levels import one_or_all
from pyscf_trap.exact.zero_range.spectrum import Wanted
from pyscf_trap.full_ci.total_spin import chosen_spin, further_levels
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.model.validation import parity_signs
from pyscf_trap.numerics.budget import SECOND, Budget
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.exact_levels import solve_exactly
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.studies.convergence import EXACT, FULL_CI, GAUSSIANS, Step
from pyscf_trap.studies.ladder import Rung, rungs, setup_work
from pyscf_trap.studies.ladder_error import STEPS, Sample, ladder_error

# About the work of an exact solver in one well.
_EXACT_WORK = 0.5 * SECOND
# In a pool with many centres, a step has taken up to so many times the estimate for its integrals.
_SLOWEST = 50.0
# Bars are estimates, and a check's is rough. A true level is sure only within so many of them.
_SURE = 3.0
# Spaces with up to so many quanta may just be too small for a fit, or for the roots.
_SMALL = 3


@dataclass(frozen=True)
class Goal:
    """The levels that are wanted."""

    mol: TrapMole
    nroots: int
    parity: Sequence[int] | None
    molecular: bool
    total_spin: float | None = None


class Method:
    """`run` adds `steps` and may be repeated, or raises `NotServedError` if it does not apply."""

    name: str

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.steps: list[Step] = []
        self.parities: np.ndarray | None = None
        self.internal_states: np.ndarray | None = None
        #: What kept the last run from its tolerance, as a clause.
        self.obstacle = Doubt("not-converged", "that is the method's own error")
        #: The doubts about the last step that its error bars do not express.
        self.doubts: list[Doubt] = []

    @property
    def error(self) -> float:
        """The largest error of a level."""
        return float(np.max(self.steps[-1].error)) if self.steps else math.inf

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies between which each true level surely lies."""
        energies, errors = np.atleast_1d(self.steps[-1].e_tot, self.steps[-1].error)
        return energies - _SURE * errors, energies + _SURE * errors

    def first_work(self, limit: float) -> float:
        """Return the work of a first result, which cannot be cut short; roughly, above `limit`."""
        return 0.0

    def run(self, tol: float, budget: Budget) -> None:
        raise NotImplementedError

    def _step(self, quanta: int, size: int, values: np.ndarray, seconds: float) -> Step:
        bare, best, errors = map(one_or_all, values)
        return Step(quanta, size, bare, best, errors, seconds, self.name)


class Exact(Method):
    name = EXACT

    def first_work(self, limit: float) -> float:
        system = self.goal.mol.system
        if any(each.has_range for each in system.interactions.values()):
            return 0.0
        if system.atom_count == 3 and system.shared_harmonic_trap:
            return _EXACT_WORK * self.goal.nroots**0.5
        return _EXACT_WORK * len(system.centers) ** 1.5 * (system.atom_count == 2)

    def run(self, tol: float, budget: Budget) -> None:
        goal, start = self.goal, budget.elapsed
        try:
            wanted = Wanted(goal.nroots, -math.inf, goal.molecular, budget, tol)
            found = solve_exactly(goal.mol, wanted, goal.parity or (0, 0, 0))
        except ValueError as error:
            raise NotServedError(str(error)) from error
        budget.spend(self.first_work(math.inf))
        self.doubts = [each for each in found.warnings if each.code != "not-converged"]
        errors = one_or_all(np.where(np.atleast_1d(found.bound), found.error, np.inf))
        seconds, self.parities = budget.elapsed - start, found.parities
        self.steps = [Step(0, 0, found.e_tot, found.e_tot, errors, seconds, self.name)]


class Gaussians(Method):
    name = GAUSSIANS
    _search: LevelSearch | None = None

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().limits()
        is_variational = not self.goal.mol.system.has_contact
        return lower, np.atleast_1d(self.steps[-1].e_tot) if is_variational else upper

    @one_blas_thread()
    def run(self, tol: float, budget: Budget) -> None:
        goal = self.goal
        request = Request(goal.nroots, tuple(goal.parity or (0, 0, 0)), goal.molecular)
        self._search = search = search_for(goal.mol.system, request, budget, self._search)
        obstacle = search.run(tol, budget)
        self.obstacle, self.doubts = obstacle or self.obstacle, list(search.doubts(obstacle))
        self.steps = [
            self._step(0, size, np.array([energies, energies, errors]), seconds)
            for size, energies, errors, seconds in search.history
        ]
        self.parities, self.internal_states = parities_and_states(search.levels())


class FullCI(Method):
    name = FULL_CI

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        system = goal.mol.system
        self._further = further_levels(system, chosen_spin(system, goal.total_spin))
        self._rungs: Iterator[Rung] = rungs(
            goal.mol, goal.nroots + self._further, parity_signs(goal.parity)
        )
        self._waiting: Rung | None = None
        self._samples: list[Sample] = []
        self._parity = goal.parity
        self._last_work = setup_work(goal.mol.system)

    def first_work(self, limit: float) -> float:
        if self._last_work > limit or (rung := self._next_rung()) is None:
            return self._last_work
        return rung.work(self.goal.nroots)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().limits()
        last = self._samples[-1]
        # What the basis lacks only raises the levels, so there is an upper limit without any bar.
        ceiling = last.bare
        if self.goal.mol.system.has_contact:
            ceiling = last.best + _SURE * last.own_error + abs(last.shift) / last.quanta
        return lower, np.minimum(upper, ceiling)

    def _next_rung(self) -> Rung | None:
        if self._waiting is None:
            with muted():
                self._waiting = next(self._rungs, None)
        return self._waiting

    def run(self, tol: float, budget: Budget) -> None:
        try:
            while self.error > tol or len(self.steps) < STEPS:
                if not self._take_step(budget):
                    return
        except (MemoryError, ValueError) as error:
            if self.steps:
                code = "budget" if isinstance(error, MemoryError) else "not-converged"
                self.obstacle = Doubt(code, str(error).rstrip("."))
            elif isinstance(error, RenormalizationError):
                raise RenormalizationError(
                    "Full CI has to renormalise a Contact that stands beside a potential with a "
                    "range, and no one fit serves this trap's wells. Give converge the Contact "
                    "alone, or one soft potential with the whole scattering length (tune_depth)."
                ) from error
            else:
                raise

    def surely_starts_within(self, budget: Budget) -> bool:
        """Tell whether the first step, which cannot be cut short, is safe to take as a check."""
        if not budget.allows(self._last_work) or (rung := self._next_rung()) is None:
            return False
        is_small = _SLOWEST * rung.pool_work < budget.max_work
        return is_small and budget.allows(rung.work(self.goal.nroots))

    def _take_step(self, budget: Budget) -> bool:
        """Take the next step, unless the budget has no room for it."""
        start, self.obstacle = budget.elapsed, Doubt("budget", "the next step would pass max_time")
        if self.steps and not budget.allows(self._last_work):
            return False
        if (rung := self._next_rung()) is None:
            self.obstacle = Doubt("not-converged", "the largest basis was reached")
            return False
        work = rung.work(self.goal.nroots)
        if self.steps and not budget.allows(work):
            return False
        self._waiting, self._last_work = None, work
        budget.spend(work)
        try:
            sample = self._solve(rung)
        except ValueError:
            if self.steps or rung.quanta > _SMALL:
                raise
            return True
        if self._samples and self._samples[-1].is_measured and not sample.is_measured:
            self._samples, self.steps = [], []  # The first spaces were just too small for a fit.
        self._samples.append(sample)
        errors = ladder_error(self._samples, self.goal.mol.system)
        errors = np.maximum(errors, rung.missing(self._excitations(sample)))
        values, seconds = np.array([sample.bare, sample.best, errors]), budget.elapsed - start
        self.steps.append(self._step(rung.quanta, rung.orbital_count, values, seconds))
        return True

    def _excitations(self, sample: Sample) -> np.ndarray:
        """Return the most energy that one atom may have gained in each level."""
        above, shift = sample.best - sample.best[0], max(sample.shift, 0)
        # Even the lowest of these levels may be an excited one.
        if -1 in (self.goal.parity or ()) or self._further:
            return above + shift
        # An excited atom may shed its share of the repulsion.
        return above + (above > 0) * shift * min(2 / self.goal.mol.system.atom_count, 1)

    def _solve(self, rung: Rung) -> Sample:
        system = self.goal.mol.system
        solver, bare = self._solved(rung, None)
        if system.has_contact or not ranged_pairs(system):
            own_error = bare.own_error + (0.0 if solver.error is None else solver.error)
            return replace(bare, own_error=own_error)
        # In a harmonic trap two atoms are known exactly, and a fit to them does best.
        if rung.orbitals is None:
            try:
                fitted = self._solved(rung, True)[1]
                return replace(fitted, bare=bare.bare, best=np.minimum(fitted.best, bare.best))
            except RenormalizationError:
                if self._samples and not self._samples[-1].is_measured:
                    raise
        states = solver.states
        missing = missing_energy(states[0].problem, np.array([each.vector for each in states]))
        own_error = bare.own_error + missing.errors(bare.bare - missing.likely, missing.likely)
        return replace(bare, best=bare.bare - missing.likely, own_error=own_error, is_measured=True)

    def _solved(self, rung: Rung, renormalize: bool | None) -> tuple[FCI, Sample]:
        goal = self.goal
        with muted() as doubts:
            solver = rung.solver().run(
                nroots=goal.nroots,
                parity=self._parity,
                total_spin=goal.total_spin,
                molecular=goal.molecular,
                renormalize=renormalize,
            )
        self.parities = solver.parities
        # A doubt about the orbitals that has a size is the solver's own error, and in the bar.
        self.doubts = [each for each in doubts if each.code != "orbitals" or each.size is None]
        # Bosons have a ground state without nodes. With fermions, every sector is searched.
        bosons = all(kind.exchange_sign > 0 for kind in goal.mol.system.species)
        if bosons and goal.nroots == 1 and goal.parity is None and not self._further:
            self._parity = np.abs(solver.parities[0]).tolist()
        energies, shifts = np.atleast_1d(solver.e_tot, np.asarray(solver.shift))
        unknown = np.where(np.atleast_1d(solver.bound & solver.converged), 0.0, np.inf)
        return solver, Sample(rung.quanta, energies, energies, unknown, rung.pool_error, shifts[0])
