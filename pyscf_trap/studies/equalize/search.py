"""Least squares over the tweezers' settings."""

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import least_squares

from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE
from pyscf_trap.studies.equalize.goals import Goal
from pyscf_trap.studies.equalize.response import Point, Response

# A pull on the mean tunnelling, so that equality is not bought by switching it off.
_HOLD = 0.05
# The first step changes the settings by no more than about this share.
_FIRST_STEP = 0.05
# A search ends when a step gains less than this share of the squared misfit.
_LEAST_GAIN = 1e-2
# Perturbative derivatives reach the goal in this many steps, if they do at all.
_QUICK_STEPS = 12
# Then derivatives are measured, if that takes no more orbitals than this for each step.
_MOST_MEASURED = 2000

Slopes = Callable[[Point], dict[str, np.ndarray]]


class _Reached(Exception):
    """Ends SciPy's search, which has no callback in the oldest version that is supported."""


class SettingsFit:
    """Hands misfits to SciPy, and keeps the best point. `observe` gets its spread at each step."""

    def __init__(
        self,
        response: Response,
        goals: Sequence[Goal],
        start: Point,
        tol: float,
        observe: Callable[[float], None],
    ) -> None:
        self.response, self.goals, self.tol, self._observe = response, goals, tol, observe
        self.best = self._latest = start
        self.steps, self._unit = 0, self.unit(start)
        self._first_t = start.parameters["t"]
        free = sum(len(goal.members) for goal in goals if goal.kind == "t" and goal.values is None)
        count = len(self._first_t)
        self._holds = np.full((1, count), _HOLD / max(count, 1) ** 0.5 * (free == count))

    def unit(self, point: Point) -> float:
        """Return what on-site energies are measured against: the weakest direction's t."""
        t = point.parameters["t"]
        if not len(t):
            return float(point.bands.sites.frequencies(self.response.mass).min())
        means = [t[goal.members].mean() for goal in self.goals if goal.kind == "t"]
        return float(min(means, default=t.mean()))

    def spreads(self, point: Point) -> list[float]:
        """Return how far each goal is from being met."""
        return [goal.spread(point.parameters[goal.kind], self.unit(point)) for goal in self.goals]

    def run(self, max_cycle: int) -> None:
        """SettingsFit until the goals are met, nothing more is gained, or the steps are used up."""
        self._descend(self.response.slopes, min(_QUICK_STEPS, max_cycle))
        affordable = len(self.best.values) * len(self.best.bands) <= _MOST_MEASURED
        slopes = self.response.measured_slopes if affordable else self.response.slopes
        self._descend(slopes, max_cycle - self.steps)

    def _misfits(self, point: Point) -> np.ndarray:
        parts = [goal.deviations(point.parameters[goal.kind], self._unit) for goal in self.goals]
        drift = self._holds @ np.log(point.parameters["t"] / self._first_t)
        # A pull towards the start, too weak to show, picks the nearest of many solutions.
        return np.concatenate([*parts, drift, NOTICEABLE * point.values])

    def _jacobian(self, slopes: Slopes) -> np.ndarray:
        found, by_kind = self._latest.parameters, slopes(self._latest)
        parts = [g.derivatives(found[g.kind], by_kind[g.kind], self._unit) for g in self.goals]
        drift = (self._holds / found["t"]) @ by_kind["t"]
        return np.vstack([*parts, drift, NOTICEABLE * np.eye(len(self._latest.values))])

    def _try(self, values: np.ndarray) -> np.ndarray:
        least = self._misfits(self.best)
        # SciPy starts by asking for the start, which needs no new model.
        if np.abs(values - self.best.values).max() < DEGENERATE:
            self._latest = self.best
            return least
        point = self.response.moved(self.best, np.clip(values, *self.response.variables.limits))
        self.steps += 1
        if point is None:
            return np.full_like(least, np.inf)
        self._latest, found = point, self._misfits(point)
        reached = max(self.spreads(point)) < self.tol
        if reached or found @ found < least @ least:
            self.best = point
        self._observe(max(self.spreads(self.best)))
        if reached:
            raise _Reached
        return found

    def _descend(self, slopes: Slopes, steps: int) -> None:
        if steps < 1 or max(self.spreads(self.best)) < self.tol:
            return
        # SciPy takes the size of its first step from the distance of the start from zero.
        offset = _FIRST_STEP - self.best.values
        with contextlib.suppress(_Reached):
            least_squares(
                lambda shifted: self._try(shifted - offset),
                self.best.values + offset,
                lambda _: self._jacobian(slopes),
                tuple(self.response.variables.limits + offset),
                ftol=_LEAST_GAIN,
                max_nfev=steps + 1,  # The first is the start.
            )
