"""A user's `build`, as a function from times to systems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyscf_trap.model.messages import muted
from pyscf_trap.model.system import System
from pyscf_trap.plugin.basis_input import postponed
from pyscf_trap.plugin.mole import TrapMole

# So many times are looked at whatever happens, and choose the basis.
_SCOUTS = 600
# A long run is also searched for pulses, so often in each radian of the trap's fastest motion, and
# at most so often in all. One that lies between two looks goes unseen.
_LOOKS_PER_RADIAN, _MOST_LOOKS = 20, 20_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Protocol:
    """`build`, and the `times` at which to report, which may run backwards."""

    build: Callable[[float], TrapMole] | TrapMole
    times: np.ndarray
    _systems: dict[float, System] = field(default_factory=dict)

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.build, TrapMole)

    def _built(self, time: float) -> TrapMole:
        if isinstance(self.build, TrapMole):
            return self.build
        try:
            with postponed():
                mol = self.build(float(time))
        except Exception as error:
            if hasattr(error, "add_note"):
                error.add_note(f"This happened in build({time:g}).")
            raise
        if not isinstance(mol, TrapMole):
            raise TypeError(f"build must return a TrapMole, as pt.M does, not {type(mol)}.")
        return mol

    def mol(self, time: float) -> TrapMole:
        """Return the TrapMole of a time. Its basis is laid out only when it is read."""
        return self._built(time).copy(deep=False)

    @cached_property
    def first(self) -> TrapMole:
        return self.mol(self.times[0])

    def system(self, time: float) -> System:
        """Return the system of a time, after making sure that its atoms are those of the first."""
        if self.is_fixed:
            time = self.times[0]
        if time not in self._systems:
            atoms = self.first.system.species
            with muted():  # The snapshots that give the basis speak for all.
                system = self._systems[time] = self._built(time).system
            if system.species != atoms:
                raise ValueError(
                    f"build must keep the same atoms, but has {atoms} at first and "
                    f"{system.species} at the time {system.show.time(time)}."
                )
        return self._systems[time]

    @property
    def direction(self) -> int:
        return -1 if self.times[-1] < self.times[0] else 1

    def ordered(self, *times: np.ndarray) -> np.ndarray:
        """Return the distinct times in the order in which the run passes them."""
        return np.unique(np.concatenate(times))[:: self.direction]

    def within(self, times: np.ndarray, start: float, stop: float) -> np.ndarray:
        return times[(times >= min(start, stop)) & (times <= max(start, stop))]

    def _scattered(self, count: int) -> np.ndarray:
        """Return times that are uneven, so that no periodic drive hides between them."""
        steps, (start, stop) = np.arange(count), self.times[[0, -1]]
        return start + (stop - start) * (steps + 0.25 + 0.5 * (steps * _GOLDEN % 1)) / count

    @cached_property
    def scouts(self) -> np.ndarray:
        """The times of the first survey."""
        return self.ordered(self._scattered(_SCOUTS), self.times)

    def looks(self, omega: float) -> np.ndarray:
        """Return the times at which to search for pulses, in a trap of this frequency."""
        count = min(int(_LOOKS_PER_RADIAN * omega * np.ptp(self.times)), _MOST_LOOKS)
        more = self._scattered(count) if count > _SCOUTS and not self.is_fixed else self.times
        # Times to report may mark the two ends of a pulse, and both lie outside it.
        return self.ordered(self.scouts, more, (self.times[1:] + self.times[:-1]) / 2)
