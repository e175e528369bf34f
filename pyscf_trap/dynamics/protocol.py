"""A user's `build`, as stages that give the system of any time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_trap.dynamics.stages import Build, Cycle, Stage, Stages
from pyscf_trap.model.messages import muted
from pyscf_trap.plugin.basis_input import postponed
from pyscf_trap.plugin.mole import TrapMole

# The survey looks at the whole protocol so many times, and at each stage at least so many.
_SURVEY, _PER_STAGE = 600, 8
_GOLDEN = (5**0.5 - 1) / 2


def scattered(start: float, stop: float, count: int) -> np.ndarray:
    """Return times that are uneven, so that no periodic drive hides between them."""
    steps = np.arange(count)
    return start + (stop - start) * (steps + 0.25 + 0.5 * (steps * _GOLDEN % 1)) / count


def _called(build: Callable[[float], TrapMole], time: float) -> TrapMole:
    try:
        with postponed():
            mol = build(float(time))
    except Exception as error:
        if hasattr(error, "add_note"):
            error.add_note(f"This happened in build({time:g}).")
        raise
    if not isinstance(mol, TrapMole):
        raise TypeError(f"build must return a TrapMole, as pt.M does, not {type(mol)}.")
    # A function may edit one TrapMole, and return it again and again.
    return mol.copy(deep=False)


@dataclass(frozen=True, eq=False)
class Protocol:
    """`build`, and the `times` at which to report, which may run backwards."""

    build: Build
    times: np.ndarray

    @property
    def direction(self) -> int:
        return -1 if self.times[-1] < self.times[0] else 1

    def places_among(self, stops: np.ndarray) -> np.ndarray:
        """Return the places of the times to report among others, in the order of the run."""
        return np.searchsorted(self.direction * stops, self.direction * self.times)

    @cached_property
    def first(self) -> TrapMole:
        """The system of the first time. Like all others, it has no basis until that is read."""
        if isinstance(self.build, TrapMole):
            return self.build.copy(deep=False)
        return _called(self.build, self.times[0])

    def mol(self, time: float, stage: Stage | None = None) -> TrapMole:
        """Return the system of a time, or that of a stage, which differs at its ends."""
        if isinstance(self.build, TrapMole):
            return self.first
        if stage and isinstance(stage.system, TrapMole):
            mol = stage.system
        else:
            with muted():  # The first system speaks for all.
                mol = _called(stage.at if stage else self.build, time)
        if mol.system.species != self.first.system.species:
            raise ValueError(
                f"build must keep the same atoms, but has {self.first.system.species} at first and "
                f"{mol.system.species} at the time {mol.system.show.time(time)}."
            )
        return mol

    @cached_property
    def cycles(self) -> list[Cycle]:
        """The stages through which the run passes, in ascending order. None is without duration."""
        low, high = float(self.times.min()), float(self.times.max())
        cycles = [Cycle([Stage(low, high, self.build)], 1)]
        if isinstance(self.build, Stages):
            self.mol(self.times[-1])
            cycles = [*self.build.cycles()]
        passed = []
        for stages, repeats in cycles:
            start, period = stages[0].start, stages[-1].stop - stages[0].start
            if repeats == 1:
                stages = [
                    s._replace(start=max(s.start, low), stop=min(s.stop, high)) for s in stages
                ]
            stages = [stage for stage in stages if stage.start < stage.stop]
            if stages and start < high and start + repeats * period > low:
                passed.append(Cycle(stages, repeats))
        return passed

    @cached_property
    def survey(self) -> dict[tuple[float, float], dict[float, TrapMole]]:
        """By the two ends of each stage: its systems at those, and at times in between."""
        stages = [stage for cycle in self.cycles for stage in cycle.stages]
        changing = sum(s.stop - s.start for s in stages if not isinstance(s.system, TrapMole))
        found = {}
        for stage in stages:
            start, stop = stage[:2]
            share = 0 if isinstance(stage.system, TrapMole) else (stop - start) / changing
            times = start, *scattered(start, stop, max(int(_SURVEY * share), _PER_STAGE)), stop
            found[start, stop] = {time: self.mol(time, stage) for time in times}
        return found

    @cached_property
    def is_coupled(self) -> bool:
        """Whether internal states matter to any system of the survey."""
        return any(mol.system.is_coupled for mol in self.surveyed.values())

    @property
    def surveyed(self) -> dict[float, TrapMole]:
        """All systems of the survey by their ascending times, and that of the first time."""
        found = {time: mol for own in self.survey.values() for time, mol in own.items()}
        return dict(sorted((found | {self.times[0]: self.first}).items()))
