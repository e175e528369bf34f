"""`Stages`: a protocol that says where its pieces begin and end."""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from pyscf_trap.model.validation import finite, non_negative, whole
from pyscf_trap.numerics.tolerances import ROUNDING
from pyscf_trap.plugin.mole import TrapMole

#: A system that stays, or a function from the time to a system.
Build = Callable[[float], TrapMole] | TrapMole


class Stage(NamedTuple):
    """A system from `start` to `stop`. A function gets the time since `origin`."""

    start: float
    stop: float
    system: Build
    origin: float = 0.0
    #: Rounding must not hand a function a time beyond these.
    limits: tuple[float, float] = (-math.inf, math.inf)

    def at(self, time: float) -> TrapMole:
        if isinstance(self.system, TrapMole):
            return self.system
        return self.system(min(max(float(time) - self.origin, self.limits[0]), self.limits[1]))


class Cycle(NamedTuple):
    """Stages that follow each other, and are run `repeats` times."""

    stages: list[Stage]
    repeats: int


class Stages:
    """A protocol in stages, to be given to `evolve` as `build`. It begins at the time 0.

    However short a stage is, it cannot be missed. ``a + b`` joins two protocols, and ``a * 600``
    repeats one at little cost. At the moment between two stages the earlier one holds, so a first
    stage of the duration 0 sets the system in which the atoms start.

    Args:
        *stages: Pairs (duration, system). A system is a `TrapMole`, or a function from the time
            since its stage began to a `TrapMole`.

    Examples:
        A trap that is switched off for a moment, ten times:

        >>> on, off = (pt.M(trap, None, pt.Bosons(1), verbose=0) for trap in (pt.Harmonic(), None))
        >>> blinking = pt.Stages((0.9, on), (0.1, off)) * 10
        >>> result = pt.evolve(blinking, [0, blinking.duration])
        >>> print(f"{result.states[-1].populations(result.states[:1])[0]:.3f}")
        1.000
    """

    def __init__(self, *stages: tuple[float, Build]) -> None:
        if not stages:
            raise ValueError("Stages needs at least one pair (duration, system).")
        # Each block is some stages, and how often they are run.
        self._blocks = [([_checked(stage) for stage in stages], 1)]

    @classmethod
    def _of(cls, blocks: list[tuple[list[tuple[float, Build]], int]]) -> "Stages":
        joined = cls.__new__(cls)
        joined._blocks = blocks
        return joined

    def __repr__(self) -> str:
        return f"<Stages: {self._count}, lasting {self.duration:g}>"

    @property
    def _count(self) -> int:
        return sum(len(stages) * repeats for stages, repeats in self._blocks)

    @property
    def duration(self) -> float:
        """The time that all the stages take."""
        return math.fsum(time * repeats for stages, repeats in self._blocks for time, _ in stages)

    def __add__(self, other: "Stages") -> "Stages":
        return (
            self._of(self._blocks + other._blocks) if isinstance(other, Stages) else NotImplemented
        )

    def __radd__(self, other: int) -> "Stages":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __mul__(self, repeats: int) -> "Stages":
        repeats = whole("The number of repeats", repeats, 1)
        if len(self._blocks) == 1:
            return self._of([(self._blocks[0][0], self._blocks[0][1] * repeats)])
        # Of two repetitions within each other, the shorter is written out.
        if self._count > repeats * sum(len(stages) for stages, _ in self._blocks):
            return self._of(self._blocks * repeats)
        return self._of([([each for stages, n in self._blocks for each in stages * n], repeats)])

    __rmul__ = __mul__

    def cycles(self) -> Iterator[Cycle]:
        """Yield the stages with their times; of those that repeat, the first round."""
        start = 0.0
        for stages, repeats in self._blocks:
            edges = [*accumulate((duration for duration, _ in stages), initial=start)]
            timed = zip(pairwise(edges), stages, strict=True)
            yield Cycle(
                [Stage(*ends, own, ends[0], (0, time)) for ends, (time, own) in timed], repeats
            )
            start = edges[-1] if repeats == 1 else start + repeats * (edges[-1] - start)

    def __call__(self, time: float) -> TrapMole:
        """Return the system at a time."""
        time, slack = finite("The time", time), 10 * ROUNDING * self.duration
        for stages, repeats in self.cycles() if time >= -slack else ():
            start, period = stages[0].start, stages[-1].stop - stages[0].start
            if time <= start + repeats * period + slack:
                done = math.ceil((time - slack - start) / period) - 1 if period else 0
                time -= min(max(done, 0), repeats - 1) * period
                return next((s for s in stages if time <= s.stop + slack), stages[-1]).at(time)
        raise ValueError(f"These Stages last from 0 to {self.duration:g}, and not to {time:g}.")


def _checked(stage: object) -> tuple[float, Build]:
    if not (isinstance(stage, tuple | list) and len(stage) == 2 and callable(stage[1])):
        raise TypeError(
            f"A stage is a pair (duration, system), such as (0.5, mol), not {stage!r}. The system "
            "is a TrapMole, or a function from the time to one."
        )
    duration, system = stage
    if isinstance(system, Stages):
        raise TypeError("Join Stages with +, and not as a stage of others.")
    own = system.copy(deep=False) if isinstance(system, TrapMole) else system
    return non_negative("A stage's duration", duration), own
