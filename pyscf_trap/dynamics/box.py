"""The box in which single atoms move: its walls, its absorbing layers, and how it grows.

A face is a wall at first, and moves out when atoms reach it. Once it lies beyond the rim of a trap
that leaks there, atoms that reach it have left, and it gets a layer that absorbs them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from pyscf_trap.dynamics.schedule import Panel, Sample, Schedule
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.states.grid_functions import EvenGrid

#: The direction out of each face, as [axis, side, coordinate].
OUTWARDS = np.eye(3)[:, None] * np.array([-1.0, 1.0])[:, None]
# A trap has faded where this share of its depth is left.
_FADED = 0.05
# Rays are followed to these multiples of the ground state's length, and the last three are far.
_DISTANCES = np.append(np.geomspace(0.5, 3e3, 150), [1e6, 2e6, 4e6])
# The first absorbing layer is so many steps of the grid thick.
_LAYER = 14
# What a box that is too small or too coarse grows by, and a finer one in any case.
_GROWTH, _FINER = 1.3, 1.12
# A step in time is at first so many periods of the grid's highest kinetic energy. From 4 on, the
# splitting would be in resonance with the waves along one axis.
_PACE, _LONGEST_PACE = 2.2, 3.2


def _rims(sample: Sample, origin: np.ndarray, length: float) -> np.ndarray:
    """Return [axis, side], the distance from the origin beyond which atoms have left; or inf."""
    system, rims = sample.mol.system, np.zeros((3, 2))
    centers = np.reshape(system.centers or [origin + sample.shift], (-1, 3))
    # Each ray starts from the outermost centre.
    starts, r = centers[np.argmax(OUTWARDS @ centers.T, axis=-1)], length * _DISTANCES
    offsets = np.sum((starts - origin - sample.shift) * OUTWARDS, axis=-1)
    for trap, kind in zip(system.traps, system.species, strict=True):
        with np.errstate(all="ignore"):
            values = trap(starts + r[:, None, None, None] * OUTWARDS, kind.mass) - trap(
                starts, kind.mass
            )
            near, slopes = (
                values[:-3],
                np.diff(values[-3:], axis=0) / np.diff(r[-3:])[:, None, None],
            )
            # An even slope, such as gravity's, is no part of the trap unless it rises both ways.
            level = np.abs(near - values[-1] - slopes[-1] * (r[:-3, None, None] - r[-1]))
            rises = values[-1] - values[-2] > NEGLIGIBLE * np.abs(near).max(axis=0)
            closed = rises & ((slopes[1] > 1.5 * slopes[0]) | rises[:, ::-1]) | ~(
                values[-1] < np.inf
            )
            felt = level > _FADED * level.max(axis=0) + NEGLIGIBLE * np.abs(slopes[-1]) * length
            # Nothing is held where V has fallen, beyond its last barrier, below the well's bottom.
            climbs = np.logical_or.accumulate((np.diff(values[:-2], axis=0) > 0)[::-1])[::-1]
            holds = felt & (near >= np.where(climbs, near, np.inf).min(axis=0))
        last = len(near) - 1 - holds[::-1].argmax(axis=0)
        own = np.where(holds.any(axis=0), offsets + r[last + 1], 0)
        rims = np.maximum(rims, np.where(closed | holds[-1], np.inf, own))
    return rims


@dataclass(frozen=True)
class Exits:
    """Where and when atoms leave for good: beyond the `rims` [axis, side], during the `panels`."""

    rims: np.ndarray
    #: Each by its samples.
    panels: frozenset[tuple[int, ...]] = frozenset()

    @classmethod
    def of(cls, schedule: Schedule, origin: np.ndarray) -> "Exits":
        """An exit counts once it stays open until the end. A trap that ends up off has none."""
        direction, closed = schedule.protocol.direction, cls(np.full((3, 2), np.inf))
        # From the end backwards. Panels that repeat come both before and after each other.
        groups = [
            {panel.samples for panel in group}
            for each in schedule.rounds[::-direction]
            for group in ([each.panels] if each.repeats > 1 else zip(each.panels[::-direction]))
        ]
        samples = {key: schedule.samples[key[len(key) // 2]] for own in groups for key in own}
        if not groups or all(schedule.is_off[key[len(key) // 2]] for key in groups[0]):
            return closed
        known = cache(lambda key: _rims(samples[key], origin, schedule.fingerprints.length))
        rims = np.max([*map(known, groups[0])], axis=0)
        for index, group in enumerate(groups):
            own = np.max([*map(known, group)], axis=0)
            if np.any(np.isinf(own) & np.isfinite(rims)):
                return cls(rims, frozenset(samples.keys() - set().union(*groups[index:])))
            rims = np.maximum(rims, own)
        return cls(rims, frozenset(samples))

    def are_open(self, panel: Panel) -> bool:
        return panel.samples in self.panels


@dataclass(frozen=True)
class Box:
    """Arrays are [axis, side]. The atoms move freely to `reaches` from the origin.

    Attributes:
        layers: The thickness of the absorbing layer beyond, or 0 where the wall comes at once.
        steps: The grid's spacing along each axis.
        pace: A step in time, in periods of the grid's highest kinetic energy.
        rung: How often the steps in time have been shortened.
    """

    origin: np.ndarray
    mirrors: int
    exits: Exits
    reaches: np.ndarray
    layers: np.ndarray
    steps: np.ndarray
    pace: float = _PACE
    rung: int = 0

    def _symmetric(self, values: np.ndarray) -> np.ndarray:
        mirrored = np.array(AXES)[:, None] & self.mirrors > 0
        return np.where(mirrored, values.max(axis=1, keepdims=True), values)

    def _ends(self, reaches: np.ndarray) -> np.ndarray:
        return self.origin[:, None] + self._symmetric(reaches) * [-1, 1]

    @property
    def interior(self) -> np.ndarray:
        """The coordinates between which nothing is absorbed."""
        return self._ends(self.reaches)

    @cached_property
    def grid(self) -> EvenGrid:
        return EvenGrid.of(self._ends(self.reaches + self.layers), self.steps, self.mirrors)

    @property
    def counts(self) -> np.ndarray:
        """About the number of points along each axis, without laying them out."""
        lengths = np.ptp(self._ends(self.reaches + self.layers), axis=1)
        return lengths / self.steps / np.where(np.array(AXES) & self.mirrors, 2, 1)

    @property
    def size(self) -> float:
        return float(self.counts.prod())

    def time_step(self, mass: float) -> float:
        return float(self.pace * 2 * np.pi / np.sum((np.pi / self.steps) ** 2 / (2 * mass)))

    def absorber(self, axis: int, mass: float) -> np.ndarray:
        """Return W at an axis's points. It rises as the cube of the depth in a layer.

        That is gentle on slow waves, and leaves e⁻⁷ of the grid's fastest after the way back.
        """
        x, layers = self.grid.line(axis, 0).points, self._symmetric(self.layers)[axis]
        beyond = np.maximum((x[:, None] - self.interior[axis]) * [-1, 1], 0)
        return 44 / (mass * self.steps[axis]) * beyond**3 @ np.where(layers, layers, np.inf) ** -4

    def covering(self, walls: np.ndarray, steps: Sequence[float] | np.ndarray) -> "Box":
        """Return the box with those walls and steps at least. Absorbing layers stay."""
        wanted = np.maximum(self.reaches, (walls - self.origin[:, None]) * [-1, 1])
        reaches = np.where(self.layers > 0, self.reaches, wanted)
        return replace(self, reaches=self._symmetric(reaches), steps=np.minimum(self.steps, steps))

    def grown(self, at_walls: np.ndarray, at_top: np.ndarray) -> "Box":
        """Make room where the atoms have reached a wall [axis, side], or the top momentum [axis].

        Both hold the weight that was found there, in units of what is allowed.
        """
        factors = [
            np.where(excess > 1, _GROWTH ** (0.6 + np.log10(np.maximum(excess, 1)) / 4), 1)
            for excess in (self._symmetric(at_walls), at_top)
        ]
        extra = (factors[0] - 1) * self.reaches.mean(axis=1, keepdims=True)
        rims = self._symmetric(self.exits.rims)
        opens = (extra > 0) & (self.layers == 0) & (self.reaches + extra >= rims)
        return replace(
            self,
            reaches=np.where(opens, np.maximum(self.reaches, rims), self.reaches + extra),
            layers=np.where(opens, _LAYER * self.steps[:, None], self.layers),
            steps=self.steps / factors[1],
        )

    def finer(self, axes: np.ndarray | bool = True, shorter: float = 1.3) -> "Box":
        """Return a box that is larger and finer along the `axes`, with `shorter` steps in time."""
        chosen = np.full(3, axes)[:, None]
        extra = (_FINER - 1) * np.minimum(self.reaches, self.reaches.mean(axis=1, keepdims=True))
        box = replace(
            self,
            reaches=self.reaches + chosen * extra,
            layers=self.layers * _GROWTH**chosen,
            steps=self.steps / _FINER ** chosen[:, 0],
        )
        pace = self.pace * self.time_step(1) / box.time_step(1) / shorter
        return replace(box, pace=min(pace, _LONGEST_PACE), rung=self.rung + (shorter > 1))
