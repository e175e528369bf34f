"""Carry a batch of states along a schedule, by any method that can cross a part of one panel."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyscf_trap.dynamics.krylov import POWER_VECTORS, Powers
from pyscf_trap.dynamics.schedule import Panel, Round
from pyscf_trap.numerics.tolerances import EQUAL

#: With fewer repeats than this, a round is simply run again and again.
MANY = 30


def rounds_per_power(each: Round, unit: float) -> int:
    """Return how many rounds make one application for `Powers`: about the time `unit`."""
    return max(int(unit / each.period), 1)


def counted_repeats(each: Round, unit: float) -> int:
    """Return how often a round is expected to be run in earnest."""
    return min(each.repeats, POWER_VECTORS * rounds_per_power(each, unit))


class Propagator:
    """A pure function of a batch of states. A method derives from it, and defines `step`.

    Attributes:
        unit: A time in which the levels' phases spread all around the circle.
        tolerance: The error with which repeats may be skipped.
        room: The bytes that this may take.
    """

    def __init__(self, rounds: list[Round], unit: float, tolerance: float, room: float) -> None:
        self.rounds, self.unit, self.tolerance, self.room = rounds, unit, tolerance, room

    def step(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        """Return the states at `stop`, given those at `start`. Both lie within the panel."""
        raise NotImplementedError

    def __call__(self, states: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the states at each of the `times`, given those at the first."""
        yield states
        direction, now, done = (1 if times[-1] > times[0] else -1), float(times[0]), 1
        rounds = self.rounds[::direction]
        for each in rounds:
            end = each.start + each.repeats * each.period * (direction > 0)
            if each is rounds[-1] or direction * (end - times[-1]) > 0:
                end = float(times[-1])
            if direction * (end - now) > 0:
                own = times[done:][direction * (times[done:] - end) <= 0].tolist()
                path = self._within(each, states, now, [*own, end], direction)
                yield from (next(path) for _ in own)
                states, now, done = next(path), end, done + len(own)

    def repeated(
        self, each: Round, states: np.ndarray, direction: int
    ) -> Callable[[int], np.ndarray]:
        """Return a function from ever larger numbers of whole rounds to the states after them."""
        ends, batch = (
            (each.start, each.start + each.period)[::direction],
            rounds_per_power(each, self.unit),
        )

        def run(count: int, vector: np.ndarray) -> np.ndarray:
            for _ in range(count):
                vector = self._across(each, vector, *ends)
            return vector

        most, done = int(min(POWER_VECTORS, self.room / states.nbytes)), 0
        is_worth = min(each.repeats / batch, 4 * most) >= MANY
        powers = Powers(partial(run, batch), states, self.tolerance, most) if is_worth else None

        def after(count: int) -> np.ndarray:
            nonlocal states, done
            if powers and count // batch > done // batch:
                states, done = powers(count // batch), count - count % batch
            states, done = run(count - done, states), count
            return states

        return after

    def _within(
        self, each: Round, states: np.ndarray, now: float, times: list[float], direction: int
    ) -> Iterator[np.ndarray]:
        """Yield the states at times within one round and its repeats."""
        entry, departure = (each.start, each.start + each.period)[::direction]

        def place(time: float) -> tuple[int, float]:
            """Return the repeats that are done, and the time as one of the first round."""
            rounds = (time - each.start) / each.period
            rounds = rounds if direction > 0 else each.repeats - rounds
            whole = min(max(math.floor(rounds + EQUAL), 0), each.repeats - 1)
            before = whole if direction > 0 else each.repeats - 1 - whole
            return whole, time - before * each.period

        (done, now), after = place(now), None
        first = done + 1
        for repeats, time in map(place, times):
            if repeats > done:
                after = after or self.repeated(
                    each, self._across(each, states, now, departure), direction
                )
                states, now = after(repeats - first), entry
            states, done, now = self._across(each, states, now, time), repeats, time
            yield states

    def _across(self, each: Round, states: np.ndarray, start: float, stop: float) -> np.ndarray:
        low, high = sorted((start, stop))
        first = bisect_right(each.panels, low, key=lambda panel: panel.stop)
        last = bisect_left(each.panels, high, key=lambda panel: panel.start)
        for panel in each.panels[first:last][:: 1 if stop > start else -1]:
            ends = [min(max(time, panel.start), panel.stop) for time in (start, stop)]
            if ends[0] != ends[1]:
                states = self.step(states, panel, *ends)
        return states
