"""A stretch of a protocol, cut into panels on each of which H is a polynomial in time."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.model.system import System

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# Their fingerprints would take more than a few hundred megabytes.
_MOST_PANELS = 4000


@dataclass(frozen=True)
class Course:
    """The samples of a stretch: the nodes of each panel, and then the `marks`.

    Attributes:
        edges: Where the panels begin and end, in the order of the run.
        steady: Whether H is constant on each panel.
        marks: The start, the times to report, and the end.
        systems: One for each sample.
        traps: The fingerprints [sample, probe] of the traps.
        forces: Those of the interactions that have a range.
        contacts: Those of the zero-range interactions.
        quantum: The energy that stands for one radian in `contacts`.
    """

    edges: np.ndarray
    steady: np.ndarray
    marks: np.ndarray
    systems: list[System]
    traps: np.ndarray
    forces: np.ndarray
    contacts: np.ndarray
    quantum: float

    @property
    def duration(self) -> float:
        return abs(float(self.edges[-1] - self.edges[0]))

    @property
    def largest_turn(self) -> float:
        """The largest change of a Contact's angle from one moment to the next."""
        return float(np.abs(np.diff(self.contacts[: self.mark(0)], axis=0)).max() / self.quantum)

    def mark(self, index: int) -> int:
        """Return the number of a mark's sample."""
        return len(self.systems) - len(self.marks) + index

    def interpolate(self, values: np.ndarray, panel: int, times: np.ndarray) -> np.ndarray:
        """Return values[sample, …] at some times within a panel."""
        own = values[panel * len(_NODES) : (panel + 1) * len(_NODES)]
        return _cardinals(self.edges[panel], self.edges[panel + 1], times) @ own

    def stops(self, count: int) -> np.ndarray:
        """Return the marks and `count` even steps, in the order of the run."""
        start, stop = self.edges[[0, -1]]
        ascending = np.union1d(self.marks, np.linspace(start, stop, count + 1))
        return ascending if start <= stop else ascending[::-1]


def _cardinals(start: float, stop: float, times: np.ndarray) -> np.ndarray:
    return chebyshev.chebvander(2 * (times - start) / (stop - start) - 1, _DEGREE) @ _TO_SERIES


def _nodes(start: float, stop: float) -> np.ndarray:
    # Clipped, so that rounding never asks `build` for a time outside the run.
    inner = (start + (stop - start) * (_NODES[1:-1] + 1) / 2).clip(
        min(start, stop), max(start, stop)
    )
    return np.array([start, *inner, stop])


def sample(protocol: Protocol, probes: Probes, start: float, stop: float, slip: float) -> Course:
    """Halve the panels until none errs by more than the phase `slip`; that corners any jump."""

    @cache
    def fingerprint(time: float) -> np.ndarray:
        return np.concatenate(probes(protocol.system(time)))

    looks = protocol.looks(probes.quantum)
    edges, pending = [start], [stop]
    steady: list[bool] = []
    while pending:
        left, right = edges[-1], pending[-1]
        scouts = protocol.within(looks, left, right)
        values = np.array([fingerprint(time) for time in (*_nodes(left, right), *scouts)])
        is_steady, middle = bool(np.all(values == values[0])), (left + right) / 2
        if not is_steady and middle not in (left, right):
            own, seen = np.split(values, [len(_NODES)])
            misses = np.vstack(
                [_TO_SERIES[-2:] @ own, _cardinals(left, right, scouts) @ own - seen]
            )
            if not np.isfinite(misses).all():
                raise ValueError(f"A potential is not finite between the times {left} and {right}.")
            if np.abs(misses).max() * abs(right - left) > slip:
                pending.append(middle)
                continue
        if is_steady and steady and steady[-1]:
            edges.pop()
        else:
            steady.append(is_steady)
        edges.append(pending.pop())
        if len(steady) > _MOST_PANELS:
            raise ValueError(
                f"The protocol turns or jumps too often: {_MOST_PANELS} smooth pieces only reach "
                f"the time {right:g}. Evolve in parts, each from the last state. If build draws "
                "random numbers, draw them beforehand and interpolate."
            )

    reports = protocol.within(protocol.times, start, stop)
    marks = protocol.ordered(np.array([start, stop]), reports)
    times = np.concatenate([*map(_nodes, edges, edges[1:]), marks])
    systems = [protocol.system(time) for time in times]
    cuts = np.cumsum([len(part) for part in probes(systems[0])[:-1]])
    traps, forces, contacts = np.hsplit(np.array([fingerprint(time) for time in times]), cuts)
    return Course(
        np.array(edges), np.array(steady), marks, systems, traps, forces, contacts, probes.quantum
    )
