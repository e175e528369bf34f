"""A user's `build`, as a function from times to systems."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyscf_trap.model.messages import muted
from pyscf_trap.model.system import System
from pyscf_trap.plugin.basis_input import postponed
from pyscf_trap.plugin.mole import TrapMole

# So many times are looked at whatever happens. A pulse between two of them can go unseen.
_SCOUTS = 600
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Protocol:
    """`build`, and the `times` at which to report, which may run backwards."""

    build: Callable[[float], TrapMole]
    times: np.ndarray
    _systems: dict[float, System] = field(default_factory=dict)

    def mol(self, time: float) -> TrapMole:
        """Return the TrapMole of a time. Its basis is laid out only when it is read."""
        try:
            with postponed():
                mol = self.build(float(time))
        except Exception as error:
            if hasattr(error, "add_note"):
                error.add_note(f"This happened in build({time:g}).")
            raise
        if not isinstance(mol, TrapMole):
            raise TypeError(f"build must return a TrapMole, as pt.M does, not {type(mol)}.")
        return mol.copy(deep=False)

    @cached_property
    def first(self) -> TrapMole:
        return self.mol(self.times[0])

    def system(self, time: float) -> System:
        """Return the system of a time, after making sure that its atoms are those of the first."""
        if time not in self._systems:
            atoms = self.first.system.species
            with muted():  # The snapshots that give the basis speak for all.
                system = self._systems[time] = self.mol(time).system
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

    @cached_property
    def scouts(self) -> np.ndarray:
        """The times of the first survey; uneven, so that no periodic drive hides between them."""
        steps = np.arange(_SCOUTS)
        fractions = (steps + 0.25 + 0.5 * (steps * _GOLDEN % 1)) / _SCOUTS
        start, stop = self.times[[0, -1]]
        return self.ordered(start + (stop - start) * fractions, self.times)
