"""H(t) made explicit: the protocol, cut into panels on each of which it is a polynomial in time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.dynamics.expansion import Expansion, linear_expansion
from pyscf_trap.dynamics.fingerprints import Fingerprints
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.protocol import Protocol, scattered
from pyscf_trap.dynamics.stages import Stage
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE, ROUNDING
from pyscf_trap.plugin.mole import TrapMole

_NODES = chebyshev.chebpts2(13)
# More panels and jumps would take minutes to find, and hundreds of megabytes.
_MOST_PIECES = 4000
# A long run is searched for pulses so often in each radian of the trap's fastest motion, and at
# most so often in all.
_PER_RADIAN, _MOST_TIMES = 20, 20_000


@cache
def _to_series(count: int) -> np.ndarray:
    """Return the matrix from the values at Chebyshev's points to the terms of their series."""
    nodes = chebyshev.chebpts2(count) if count > 1 else np.zeros(1)
    return np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


class Sample(NamedTuple):
    """The system at a time, in a frame that has the `shift` and the `acceleration`."""

    time: float
    mol: TrapMole
    shift: np.ndarray
    acceleration: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """From `start` up to `stop`, H follows from the `samples` with these numbers: one if it stays.

    `steps` of fourth order are needed for its change alone.
    """

    start: float
    stop: float
    samples: tuple[int, ...]
    steps: float = 0.0

    @property
    def is_steady(self) -> bool:
        return len(self.samples) == 1

    def cardinals(self, times: np.ndarray, count: int | None = None) -> np.ndarray:
        """Return the weights [time, node] that interpolate the samples, or `count` of them."""
        count = count or len(self.samples)
        x = 2 * (times - self.start) / (self.stop - self.start) - 1
        return chebyshev.chebvander(x, count - 1) @ _to_series(count)


class Round(NamedTuple):
    """Panels in ascending order, which are run `repeats` times."""

    panels: list[Panel]
    repeats: int

    @property
    def start(self) -> float:
        return self.panels[0].start

    @property
    def period(self) -> float:
        return self.panels[-1].stop - self.start


@dataclass(frozen=True, eq=False)
class Schedule:
    """The `rounds` are in ascending order. The first samples are those of the times to report."""

    protocol: Protocol
    frame: Frame
    fingerprints: Fingerprints
    rounds: list[Round]
    samples: list[Sample]
    #: The error of the states for which it is fine enough.
    aim: float

    @classmethod
    def of(
        cls, protocol: Protocol, frame: Frame, fingerprints: Fingerprints, aim: float
    ) -> "Schedule":
        """Sample a protocol finely enough for states with the error `aim`."""
        at_rest = np.zeros(3)
        samples = [
            Sample(t, protocol.mol(t), frame.shift(t), at_rest) for t in protocol.times.tolist()
        ]
        schedule = cls(protocol, frame, fingerprints, [], samples, aim)
        sampler = _Sampler(schedule, aim)
        for stages, repeats in protocol.cycles:
            panels = [panel for stage in stages for panel in sampler.panels(stage)]
            schedule.rounds.append(Round(panels, repeats))
        return schedule

    @property
    def panels(self) -> list[Panel]:
        return [panel for each in self.rounds for panel in each.panels]

    @property
    def duration(self) -> float:
        return float(np.ptp(self.protocol.times))

    @property
    def is_steady(self) -> bool:
        """Whether H is constant, but for jumps."""
        return all(panel.is_steady for panel in self.panels)

    def of_each(self, function: Callable[[Sample], np.ndarray]) -> np.ndarray:
        """Return a function of each sample's system and shift. Equal ones are done once."""
        keys = [(id(each.mol.system), each.shift.tobytes()) for each in self.samples]
        found = {
            key: function(each) for key, each in dict(zip(keys, self.samples, strict=True)).items()
        }
        return np.array([found[key] for key in keys])

    @cached_property
    def traps(self) -> np.ndarray:
        """The fingerprints [sample, point] of the traps. Likewise `forces` and `contacts`."""
        return self.of_each(lambda each: self.fingerprints.traps(each.mol.system, each.shift))

    @cached_property
    def forces(self) -> np.ndarray:
        return self.of_each(lambda each: self.fingerprints.forces(each.mol.system))

    @cached_property
    def contacts(self) -> np.ndarray:
        return self.of_each(lambda each: self.fingerprints.contacts(each.mol.system))

    @cached_property
    def is_off(self) -> np.ndarray:
        """For each sample, whether the traps are flat or only tilted."""
        points, weights = self.fingerprints.points, self.fingerprints.weights
        planes = np.linalg.qr(weights[:, None] * np.column_stack([points - points[0], weights**0]))[
            0
        ]
        values = self.traps.reshape(len(self.samples), -1, len(points))
        curved = np.abs(values - values @ planes @ planes.T).max(axis=(1, 2))
        return curved <= EQUAL * np.abs(values).max(axis=(1, 2))

    @cached_property
    def _expansion(self) -> Expansion:
        return linear_expansion(self.traps, NOTICEABLE * self.aim / (self.duration or 1))

    @cached_property
    def _pulls(self) -> np.ndarray:
        return np.array([sample.acceleration for sample in self.samples])

    @cached_property
    def weights(self) -> np.ndarray:
        """[sample, term]: one atom's H in the frame is this sum of T and the `potentials`."""
        pulls = self._pulls[:, self._pulls.any(axis=0)]
        return np.hstack([np.ones((len(pulls), 1)), self._expansion.weights, pulls])

    def potentials(self, species: int, points: np.ndarray) -> list[np.ndarray]:
        """Return the traps of a few samples, and then the inertial forces, at the points."""
        mass = self.protocol.first.system.species[species].mass
        nodes = (self.samples[node] for node in self._expansion.nodes)
        traps = [s.mol.system.traps[species].locally(points + s.shift, mass) for s in nodes]
        return traps + [mass * points[..., k] for k in np.flatnonzero(self._pulls.any(axis=0))]

    def interpolate(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return values[sample, k] at ascending times."""
        result = np.empty((len(times), values.shape[1]))
        firsts = times.searchsorted([each.start for each in self.rounds[1:]])
        for each, own in zip(self.rounds, np.split(np.arange(len(times)), firsts), strict=True):
            done = np.clip((times[own] - each.start) // each.period, 0, each.repeats - 1)
            local = times[own] - done * each.period
            places = np.searchsorted([panel.start for panel in each.panels[1:]], local, "right")
            for place in np.unique(places).tolist():
                panel, within = each.panels[place], places == place
                result[own[within]] = panel.cardinals(local[within]) @ values[[*panel.samples]]
        return result

    def stops(self, count: int) -> np.ndarray:
        """Return the times to report with about `count` more, in the order of the run."""
        times = self.protocol.times
        between = [
            np.linspace(a, b, 1 + math.ceil(max(count, 1) * abs(b - a) / self.duration))[1:]
            for a, b in pairwise(times.tolist())
            if a != b
        ]
        return np.concatenate([times[:1], *between])


class _Sampler:
    """Cuts stages into panels, and adds their samples to a schedule."""

    def __init__(self, schedule: Schedule, aim: float) -> None:
        self.schedule, self.aim = schedule, aim
        # The phase by which one panel may err. Hundreds of them add up.
        self.tolerance = 3 * NOTICEABLE * aim
        self._seen = lru_cache(maxsize=4 * len(_NODES))(self._look)
        self._steady: dict[bytes, int] = {}
        self._pieces = 0
        sampled = sum(stop - start for start, stop in schedule.protocol.survey)
        self._rate = min(_PER_RADIAN * schedule.fingerprints.quantum, _MOST_TIMES / (sampled or 1))

    def _look(self, time: float) -> tuple[TrapMole, np.ndarray]:
        schedule = self.schedule
        mol = self._surveyed.get(time) or schedule.protocol.mol(time, self._stage)
        values = schedule.fingerprints(mol.system, schedule.frame.shift(time))
        if not np.isfinite(values).all():
            raise ValueError(f"A potential is not finite at the time {time:g}.")
        return mol, values

    def _values(self, times: np.ndarray) -> np.ndarray:
        return np.array([self._seen(time)[1] for time in times.tolist()])

    def panels(self, stage: Stage) -> list[Panel]:
        schedule, (start, stop) = self.schedule, stage[:2]
        self._stage, self._surveyed = stage, schedule.protocol.survey[start, stop]
        self._seen.cache_clear()
        # The times at which pulses are sought. Those to report may mark the two ends of one.
        reports, count = schedule.protocol.times, int(self._rate * (stop - start))
        more = scattered(start, stop, count) if count > len(self._surveyed) else [*self._surveyed]
        self._searched = np.unique(np.hstack([more, reports, (reports[1:] + reports[:-1]) / 2]))
        if isinstance(stage.system, TrapMole):
            self._searched = self._searched[:0]
            if schedule.frame.path is None:
                return [self._steady_panel(start, stop, (start + stop) / 2)]

        panels: list[Panel] = []
        knots = schedule.frame.knots
        for ends in pairwise([start, *knots[(knots > start) & (knots < stop)].tolist(), stop]):
            for left, right, is_smooth in self._pieces_of(*ends):
                self._count(right)
                if is_smooth:
                    panel = self._panel(left, right)
                    # It takes up the sliver that a jump has left.
                    left = panels[-1].stop if panels else start
                    if panels and panel.is_steady and panel.samples == panels[-1].samples:
                        left = panels.pop().start
                    panels.append(Panel(left, right, panel.samples, panel.steps))
        last = panels.pop() if panels else self._panel(start, stop)
        return [*panels, Panel(last.start, stop, last.samples, last.steps)]

    def _count(self, time: float) -> None:
        """Refuse a protocol of too many pieces, as soon as that can be foreseen."""
        if isinstance(self._stage.system, TrapMole):
            return
        self._pieces += 1
        foreseen, (start, stop) = self._pieces, self._stage[:2]
        if self._pieces == _MOST_PIECES // 20:
            width, begins = (stop - start) / 400, scattered(start, stop, 21)[:-1].tolist()
            windows = (islice(self._pieces_of(t, t + width), 1, self._pieces // 4) for t in begins)
            foreseen = 400 // len(begins) * sum(len([*window]) for window in windows)
        if foreseen > _MOST_PIECES:
            raise ValueError(
                f"The protocol turns or jumps too often: it has more than {_MOST_PIECES} smooth "
                f"pieces and jumps, of which {self._pieces} only reach the time {time:g}. Give it "
                "as pt.Stages, or evolve in parts, each from the last state. If build draws random "
                "numbers, draw them beforehand and interpolate."
            )

    def _pieces_of(self, start: float, stop: float) -> Iterator[tuple[float, float, bool]]:
        """Yield the ends of each piece, and whether it is smooth and not the sliver at a jump."""
        pending = [(start, stop)]
        sliver = max(
            ROUNDING * (self._stage.stop - self._stage.start), 4 * math.ulp(abs(start) + abs(stop))
        )
        while pending:
            left, right = pending.pop()
            if right - left <= sliver:
                if right > left:
                    yield left, right, False
            elif cuts := self._cuts(left, right, sliver):
                pending += reversed([*pairwise([left, *cuts, right])])
            else:
                yield left, right, True

    def _cuts(self, left: float, right: float, sliver: float) -> list[float]:
        """Return the times at which to cut a panel; none if a polynomial fits it."""
        nodes, allowed = _nodes(left, right), self.tolerance / (right - left)
        values = self._values(nodes)
        if np.abs(_to_series(len(_NODES))[-2:] @ values).max() > allowed:
            steepest = np.abs(np.diff(values, axis=0)).max(axis=1).argmax()
            before, after = nodes[steepest : steepest + 2].tolist()
            return self._jump(before, after, sliver) or [(left + right) / 2]
        inside = self._searched[
            slice(*self._searched.searchsorted([left + sliver, right - sliver]))
        ]
        fit = Panel(left, right, ()).cardinals(inside, len(nodes))
        for time, weights in zip(inside.tolist(), fit, strict=True):
            if np.abs(weights @ values - self._seen(time)[1]).max() > allowed:
                return [time]
        return []

    def _jump(self, left: float, right: float, sliver: float) -> list[float]:
        """Return the two sides of a jump between two times, by bisection, if there is one."""
        while right - left > sliver:
            middle = (left + right) / 2
            first, second, third = self._values(np.array([left, middle, right]))
            early, late, whole = np.abs([second - first, third - second, third - first]).max(axis=1)
            if max(early, late) < 0.8 * whole:
                return []
            left, right = (left, middle) if early > late else (middle, right)
        return [left, right]

    def _steady_panel(self, left: float, right: float, time: float) -> Panel:
        samples, (mol, values) = self.schedule.samples, self._seen(time)
        if (number := self._steady.setdefault(values.tobytes(), len(samples))) == len(samples):
            samples.append(Sample(time, mol, self.schedule.frame.shift(time), np.zeros(3)))
        return Panel(left, right, (number,))

    def _panel(self, left: float, right: float) -> Panel:
        samples, frame = self.schedule.samples, self.schedule.frame
        nodes, length = _nodes(left, right), right - left
        values = self._values(nodes)
        # At a knot, the acceleration is that of this panel's side.
        pulls = np.array([frame.shift(np.nextafter(t, (left + right) / 2), 2) for t in nodes])
        if not pulls.any() and np.ptp(values, axis=0).max() * length <= NOTICEABLE * self.tolerance:
            return self._steady_panel(left, right, float(nodes[len(nodes) // 2]))
        # From the error of Simpson's rule, with the fourth derivative of the series.
        fourth = (
            np.abs(_to_series(len(_NODES)) @ values).max(axis=1) @ (2 * np.arange(len(nodes))) ** 4
        )
        samples += [
            Sample(time, self._seen(time)[0], frame.shift(time), pull)
            for time, pull in zip(nodes.tolist(), pulls, strict=True)
        ]
        numbers = tuple(range(len(samples) - len(nodes), len(samples)))
        return Panel(left, right, numbers, (length * fourth / (2880 * self.aim)) ** 0.25)


def _nodes(start: float, stop: float) -> np.ndarray:
    # Clipped, so that rounding never asks `build` for a time outside the run.
    inner = (start + (stop - start) * (_NODES[1:-1] + 1) / 2).clip(start, stop)
    return np.array([start, *inner, stop])
