"""The three ways to the complete-basis limit, in a form in which `converge` can compare them."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.effective.pair_calibration import RenormalizationError
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.model.messages import AccuracyWarning, muted
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.correlated_gaussians import CorrelatedGaussians
from pyscf_trap.solvers.exact_levels import exact_levels
from pyscf_trap.studies.convergence import EXACT, FULL_CI, GAUSSIANS, Step, one_or_all
from pyscf_trap.studies.ladder import Rung, rungs
from pyscf_trap.studies.ladder_error import STEPS, Sample, ladder_error

# At least this share of a step's time grows with its work. The rest goes to fits and caches.
_LEAST_GROWING = 0.1
# About the seconds that an exact solver, and the smallest full CI, take in one well.
_EXACT_SECONDS, _FIRST_SECONDS = 0.5, 0.5
# In a pool with many centres, a step has taken up to so many times the estimate for its integrals.
_SLOWEST = 50.0
# Laying out a basis takes up to so many times as long as the last did, and far longer if it is the
# first to be measured on grids.
_NEXT_LAYOUT, _FIRST_MEASURED = 3.0, 15.0
# Spaces with up to so many quanta may just be too small for a fit, or for the roots.
_SMALL = 3

_ONLY_BARE = (
    "No one renormalised interaction serves this trap's wells, so the error bar of full CI is "
    "extrapolated from its bare energies. It may be too small for a potential with a narrow core."
)
_NO_FIT = (
    "Full CI has to renormalise a Contact that stands beside a potential with a range, and no one "
    "fit serves this trap's wells. Give converge the Contact alone, or one soft potential with "
    "the whole scattering length (tune_depth)."
)


@dataclass(frozen=True)
class Goal:
    """The levels that are wanted."""

    mol: TrapMole
    nroots: int
    parity: Sequence[int] | None
    molecular: bool


class Method:
    """`run` adds `steps` and may be repeated, or raises `NotServedError` if it does not apply."""

    name: str

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.steps: list[Step] = []
        self.parities: np.ndarray | None = None
        self.internal_states: np.ndarray | None = None
        #: What kept the last run from its tolerance, and what it warned of.
        self.obstacle = ""
        self.doubts: list[Warning] = []

    @property
    def error(self) -> float:
        """The largest error of a level."""
        return float(np.max(self.steps[-1].error)) if self.steps else math.inf

    @property
    def least_seconds(self) -> float:
        """About how long a first result takes, which cannot be cut short."""
        return 0.0

    def first_seconds(self, limit: float) -> float:
        """Return a closer estimate of that, as far as it takes to compare it with `limit`."""
        return self.least_seconds

    def run(self, tol: float, deadline: float) -> None:
        raise NotImplementedError

    def _step(self, quanta: int, size: int, values: np.ndarray, seconds: float) -> Step:
        bare, best, errors = map(one_or_all, values)
        return Step(quanta, size, bare, best, errors, seconds, self.name)


class Exact(Method):
    name = EXACT

    @property
    def least_seconds(self) -> float:
        system = self.goal.mol.system
        if any(each.has_range for each in system.interactions.values()):
            return 0.0
        if system.atom_count == 3 and system.shared_harmonic_trap:
            return _EXACT_SECONDS * self.goal.nroots**0.5
        return _EXACT_SECONDS * len(system.centers) ** 1.5 * (system.atom_count == 2)

    def run(self, tol: float, deadline: float) -> None:
        goal, start = self.goal, time.monotonic()
        if self.steps:
            return
        try:
            with muted() as doubts:
                found = exact_levels(goal.mol, goal.nroots, goal.molecular, parity=goal.parity)
        except ValueError as error:
            raise NotServedError(str(error)) from error
        self.doubts = [each for each in doubts if "See `error`" not in str(each)]
        errors = one_or_all(np.where(np.atleast_1d(found.bound), found.error, np.inf))
        self.steps = [
            Step(0, 0, found.e_tot, found.e_tot, errors, time.monotonic() - start, self.name)
        ]
        self.parities, self.obstacle = found.parities, "that is the exact solver's own error"


class Gaussians(Method):
    name = GAUSSIANS

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._solver = CorrelatedGaussians(goal.mol).set(
            nroots=goal.nroots, parity=goal.parity, molecular=goal.molecular
        )

    def run(self, tol: float, deadline: float) -> None:
        with muted() as doubts:
            solver = self._solver.run(conv_tol=tol, max_time=max(deadline - time.monotonic(), 1e-9))
        self.doubts = [each for each in doubts if "NOT converged" not in str(each)]
        self.steps = [
            self._step(0, size, np.array([energies, energies, errors]), seconds)
            for size, energies, errors, seconds in solver.history
        ]
        self.parities, self.internal_states = solver.parities, solver.internal_states
        self.obstacle = solver.obstacle or "a level is not bound"


class FullCI(Method):
    name = FULL_CI

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._rungs: Iterator[Rung] = rungs(goal.mol, goal.nroots)
        self._waiting: Rung | None = None
        self._samples: list[Sample] = []
        self._parity = goal.parity
        self._work = self._to_prepare = 0.0
        self._to_solve: list[float] = []

    @property
    def least_seconds(self) -> float:
        return _FIRST_SECONDS * len(self.goal.mol.system.centers) ** 2

    def first_seconds(self, limit: float) -> float:
        if self.least_seconds > limit or (rung := self._next_rung()) is None:
            return self.least_seconds
        return self.least_seconds + rung.integral_seconds

    def _next_rung(self) -> Rung | None:
        if self._waiting is None:
            start = time.monotonic()
            with muted():
                self._waiting = next(self._rungs, None)
            self._to_prepare = time.monotonic() - start
        return self._waiting

    def run(self, tol: float, deadline: float) -> None:
        try:
            while self.error > tol or len(self.steps) < STEPS:
                if not self._climb(deadline, is_check=math.isinf(tol)):
                    return
        except (MemoryError, ValueError) as error:
            if not self.steps:
                if isinstance(error, RenormalizationError):
                    raise RenormalizationError(_NO_FIT) from error
                raise
            self.obstacle = str(error)

    def surely_starts_within(self, seconds: float) -> bool:
        """Tell whether the first step, which cannot be cut short, is safe to take as a check."""
        if self.least_seconds > seconds:
            return False
        rung = self._next_rung()
        return rung is not None and _SLOWEST * rung.pool_seconds < seconds

    def _forecast(self, rung: Rung) -> float:
        """Return the seconds of a step. The quickest so far shows what any step costs."""
        *earlier, last = self._to_solve
        growing = max(last - min(earlier, default=last), _LEAST_GROWING * last)
        return max(last + growing * (rung.work / self._work - 1), rung.integral_seconds)

    def _climb(self, deadline: float, is_check: bool) -> bool:
        """Take the next step, unless it would end too late."""
        start, self.obstacle = time.monotonic(), "the next step would pass max_time"
        if self.steps and self._waiting is None:
            # A check's deadline leaves room to be late.
            is_new = math.isinf(self._samples[-1].pool_error) and not is_check
            layout = (_FIRST_MEASURED if is_new else _NEXT_LAYOUT) * self._to_prepare
            if start + layout + self._to_solve[-1] > deadline:
                return False
        if (rung := self._next_rung()) is None:
            self.obstacle = "the largest basis was reached"
            return False
        begun = time.monotonic()
        if self.steps and begun + self._forecast(rung) > deadline:
            return False
        self._waiting = None
        try:
            sample = self._solve(rung)
        except ValueError:
            if self.steps or rung.quanta > _SMALL:
                raise
            return True
        if self._samples and self._samples[-1].is_bare and not sample.is_bare:
            self._samples, self.steps = [], []  # The first spaces were just too small for a fit.
        self._samples.append(sample)
        seconds = time.monotonic() - begun
        self._work = rung.work
        self._to_solve.append(seconds)
        errors = ladder_error(self._samples, self.goal.mol.system)
        values, seconds = np.array([sample.bare, sample.best, errors]), seconds + self._to_prepare
        self.steps.append(self._step(rung.quanta, rung.orbital_count, values, seconds))
        return True

    def _solve(self, rung: Rung) -> Sample:
        goal, system = self.goal, self.goal.mol.system

        def solved(renormalize: bool | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Return the levels, their own errors, and infinity for each that is not bound."""
            with muted() as doubts:
                solver = rung.solver().run(
                    nroots=goal.nroots,
                    parity=self._parity,
                    molecular=goal.molecular,
                    renormalize=renormalize,
                )
            self.parities = solver.parities
            self.doubts = [each for each in doubts if "use pt.converge" not in str(each)]
            # Bosons have a ground state without nodes. With fermions, every sector is searched.
            bosons = all(kind.exchange_sign > 0 for kind in system.species)
            if bosons and goal.nroots == 1 and goal.parity is None:
                self._parity = np.abs(solver.parities[0]).tolist()
            own = 0.0 if solver.error is None else solver.error
            own = np.where(np.atleast_1d(solver.converged), own, np.inf)
            return np.atleast_1d(solver.e_tot), own, np.where(solver.bound, 0.0, np.inf)

        fits = not system.has_contact and any(
            each.has_range for each in system.interactions.values()
        )
        if fits and system.atom_count > 1:
            rung.require_room_for_a_fit(goal.nroots, self._parity is not None)
        bare, own_error, unbound = solved(None)
        best = bare
        if fits:
            try:
                fitted, other_error, unbound = solved(True)
            except RenormalizationError:
                if self._samples and not self._samples[-1].is_bare:
                    raise
                self.doubts.append(AccuracyWarning(_ONLY_BARE))
                return Sample(rung.quanta, bare, bare, own_error + unbound, rung.pool_error, True)
            best, own_error = np.minimum(fitted, bare), own_error + other_error
        return Sample(rung.quanta, bare, best, own_error + unbound, rung.pool_error)
