"""The budget that all refinements share.

Work is counted, not timed, so that the same call takes the same steps on an idle and on a busy
machine. The clock only ends a run at `max_time`, and the result must then say so.
"""

import math
from collections.abc import Callable
from time import monotonic as clock

from pyscf_trap.model.messages import Doubt

#: Work is counted in floating-point operations. One core does about so many in a second.
SECOND = 4e10


class Budget:
    """Limits in seconds, megabytes and operations. Ask `allows` before a step, and `spend` after.

    Attributes:
        spent: The work that was counted so far.
        on_step: Called whenever work is counted, as by a progress bar.
    """

    def __init__(
        self, max_time: float = math.inf, max_memory: float = math.inf, max_work: float = math.inf
    ) -> None:
        self.max_time, self.max_memory, self.max_work = max_time, max_memory, max_work
        self.spent = 0.0
        self.on_step: Callable[[], object] = lambda: None
        self._start, self._out_of_time = clock(), False
        self._parents: tuple[Budget, ...] = ()

    def part(self, max_work: float) -> "Budget":
        """Return a share for one job. It has the same clock, and its work counts here too."""
        share = Budget(self.max_time, self.max_memory, min(max_work, self.max_work - self.spent))
        share._parents = (*self._parents, self)
        return share

    @property
    def _whole(self) -> "Budget":
        return (*self._parents, self)[0]

    @property
    def elapsed(self) -> float:
        """The seconds since the run began. They are for reports, and never for decisions."""
        return clock() - self._whole._start

    @property
    def out_of_time(self) -> bool:
        """Whether `max_time` has refused a step, here or in another part of the run."""
        return self._whole._out_of_time

    def spend(self, work: float) -> None:
        """Count the work of a step."""
        for budget in (self, *self._parents):
            budget.spent += work
            budget.on_step()

    def allows(self, work: float = 0.0) -> bool:
        """Tell whether a step fits into `max_work`, and should end before `max_time`."""
        if self.spent + work > self.max_work:
            return False
        # The pace of this run so far, as if it had begun with one second at the usual pace.
        elapsed = self.elapsed
        if elapsed + work * (elapsed + 1) / (self._whole.spent + SECOND) < self.max_time:
            return True
        self._whole._out_of_time = True
        return False

    def doubt(self, job: str) -> Doubt:
        """Return what a result must say if the run is `out_of_time`."""
        cause = f"{job} was cut short by max_time = {self.max_time:g} s."
        return Doubt("budget", cause, "Raise max_time.")
