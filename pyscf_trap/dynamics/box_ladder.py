"""Find a box in which single atoms can follow the protocol; a poorer one measures its error."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.box import Box, Exits
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.single_atoms import Run, carry, memory
from pyscf_trap.dynamics.split_operator import time_step, work
from pyscf_trap.dynamics.start import Member, Start
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE
from pyscf_trap.states.grid_basis import extent, merged
from pyscf_trap.states.grid_functions import quadrature
from pyscf_trap.states.lowest_levels import mirrors_of
from pyscf_trap.states.overlap import in_other_orbitals

# Two runs are compared at no more than this many times.
_COMPARED = 64
# With so many times the allowed weight at an edge, a run is not worth comparing.
_CRAMPED = 30


def distance(first: float, second: float, overlap: complex) -> float:
    """Return the most by which a probability differs between two states with these squared norms.

    For normalised states it is √(1 − |overlap|²).
    """
    return abs(first - second) / 2 + math.sqrt(
        max((first + second) ** 2 / 4 - abs(overlap) ** 2, 0)
    )


def symmetry_of(job: Job) -> tuple[np.ndarray, int]:
    """Return an origin, and the mirrors through it that the traps have at all times."""
    schedule, trapped = job.schedule, [k for k, own in enumerate(job.centers) if len(own)]
    points, mirrors = schedule.fingerprints.points, 7
    origin = points.mean(axis=0)
    if trapped:
        origin = (job.centers[trapped[0]].min(axis=0) + job.centers[trapped[0]].max(axis=0)) / 2
    for sample in schedule.samples:
        mirrors &= ~int(((sample.shift != 0) | (sample.acceleration != 0)) @ np.array(AXES))
    for axis in range(3):
        flipped = np.where(np.arange(3) == axis, 2 * origin - points, points)
        images = replace(schedule.fingerprints, points=flipped)
        if mirrors & AXES[axis]:
            misses = np.abs(replace(schedule, fingerprints=images).traps - schedule.traps)
            sizes = np.abs(schedule.traps).max(axis=1)
            mirrors ^= AXES[axis] * bool(np.any(misses.max(axis=1) > EQUAL * sizes))
    # The fingerprints do not reach far, where a trap may yet be lopsided.
    for sample in (schedule.samples[k] for k in trapped[:1] + trapped[-1:]):
        mirrors &= mirrors_of(sample.mol.system, origin + sample.shift)
    return origin, mirrors


def _first_box(job: Job, start: Start, aim: float) -> Box:
    (origin, mirrors), time = symmetry_of(job), job.protocol.times[0]
    # Orbitals of interacting atoms must have good levels too.
    tail = min(aim, NOTICEABLE) ** 2 / 30
    groups = merged([each.weighted for each in start.orbitals])
    walls, steps = extent(groups, tail, job.schedule.frame.shift(time, 1))
    # That tail must not count as the edge yet.
    walls += np.diff(walls) * [-0.06, 0.06]
    # A ground state reaches over about five of its steps.
    centers = np.vstack(job.centers)[:, :, None] + 5 * steps[:, None] * [-1, 1]
    walls = np.sort(np.hstack([walls, *centers]), axis=1)[:, [0, -1]]
    origin = np.where(np.array(AXES) & mirrors, origin, walls.mean(axis=1))
    nothing = np.zeros((3, 2))
    return Box(origin, mirrors, Exits.of(job.schedule, origin), nothing, nothing, steps).covering(
        walls, steps
    )


def mixtures(start: Start, run: Run) -> Iterator[tuple[Member, list[np.ndarray]]]:
    """Yield each member, with its orbitals [packet, orbital] for each species."""
    amplitudes = iter(run.packets.amplitudes)
    for member in start.members:
        yield member, [*islice(amplitudes, len(member.orbitals))]


def _overlaps(bra: Run, ket: Run, interior: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return [time, packet, packet], integrated between the coordinates `interior`."""
    tables = []
    for first, second, ends in zip(
        bra.functions.factors, ket.functions.factors, interior, strict=True
    ):
        x, weights = quadrature(first, second, ends=ends)
        tables.append((first(x) * weights) @ second(x).T)
    result = np.zeros((len(indices), len(bra.last), len(ket.last)), complex)
    cross = bra.functions.against(ket.functions, np.eye(len(ket.functions)), tables)
    for left, ours in zip(bra.packets.groups, bra.amplitudes, strict=True):
        for right, theirs in zip(ket.packets.groups, ket.amplitudes, strict=True):
            if left[:2] == right[:2]:
                block = cross[
                    np.ix_(bra.functions.labels == left.label, ket.functions.labels == left.label)
                ]
                result[:, left.members, right.members] = ours[indices].conj().swapaxes(1, 2) @ (
                    block @ theirs[indices]
                )
    return result


def _errors(job: Job, start: Start, finer: Run, poorer: Run) -> np.ndarray:
    """Return how far two runs have parted by each time, where neither absorbs."""
    box, count = poorer.box, len(finer.times)
    walls = np.sort(np.hstack([finer.box.grid.walls, box.grid.walls]), axis=1)[:, [0, -1]]
    interior = np.where(box.layers + finer.box.layers > 0, box.interior, walls)
    indices = np.unique(np.linspace(0, count - 1, _COMPARED).round().astype(int))
    pairs = (0, 0), (1, 1), (0, 1)
    overlaps = [
        _overlaps((finer, poorer)[a], (finer, poorer)[b], interior, indices) for a, b in pairs
    ]
    errors = np.zeros(len(indices))
    for (member, ours), (_, theirs) in zip(
        mixtures(start, finer), mixtures(start, poorer), strict=True
    ):
        products = []
        for (a, b), own in zip(pairs, overlaps, strict=True):
            sides = zip((ours, theirs)[a], (ours, theirs)[b], strict=True)
            mixing = zip(*(left.conj().T @ (own @ right) for left, right in sides), strict=True)
            products.append(
                [
                    np.vdot(member.vector, in_other_orbitals(job.before, member.vector, each))
                    for each in mixing
                ]
            )
        errors += member.weight * np.array(
            [distance(a.real, b.real, c) for a, b, c in zip(*products, strict=True)]
        )
    if finer.box.grid != poorer.box.grid:
        errors[1:] = np.maximum(errors[1:], finer.at_edges**0.5)
    # Two runs that have parted can meet again by chance.
    return np.maximum.accumulate(errors)[indices.searchsorted(np.arange(count))]


class _Ladder:
    """Runs in ever better boxes. An edge may hold the square of the `aim`."""

    def __init__(self, job: Job, start: Start, aim: float) -> None:
        self.job, self.start, self.aim = job, start, aim
        self.count = sum(len(each.occupations) for each in start.orbitals)
        #: The error of the steps in time, once that has been measured by itself.
        self.by_steps = math.inf

    def work(self, box: Box) -> float:
        return work(box, self.job.schedule, self.count)

    def is_affordable(self, box: Box) -> bool:
        return memory(self.job, box, self.count) <= self.job.room and self.job.budget.allows(
            self.work(box)
        )

    def run(self, box: Box, limit: float = math.inf) -> Run:
        run = carry(self.job, self.start, box, limit)
        self.count = len(run.last)
        return run

    def paced(self, run: Run) -> Box | None:
        """Return the run's box with shorter steps in time, if those are to blame for its error."""
        if self.by_steps < 0.5:
            return None
        self.by_steps = _errors(self.job, self.start, self.run(run.box.finer(False, 1.6)), run)[-1]
        # Their error falls as the fourth power.
        box = run.box.finer(False, max(5 * self.by_steps / self.aim, 1) ** 0.25)
        return box if self.by_steps > self.aim / 2 and self.is_affordable(box.finer()) else None

    def finer(self, run: Run, grown: Box) -> Box:
        """Return a better box than one that has failed. What cannot be to blame stays as it is."""
        steps = self.job.schedule.duration / time_step(run.box, self.job.schedule)
        at_edges = np.maximum(run.at_walls.max(axis=1), run.at_top)
        axes = run.box.layers.any(axis=1) | (
            at_edges > self.aim * min(self.aim, 1 / (1 + steps)) / 100
        )
        return grown.finer(axes | ~axes.any(), 1 if self.by_steps < self.aim / 5 else 1.3)

    def climb(self, box: Box) -> tuple[Run, np.ndarray]:
        """Return the last run, and its distance from a poorer one."""
        allowed, poorer = self.aim**2, None
        while True:
            run = self.run(box, max(_CRAMPED * allowed, NOTICEABLE))
            grown = box.grown(run.at_walls / allowed, run.at_top / allowed)
            if run.at_edges > _CRAMPED * allowed:
                if not self.is_affordable(grown.finer()):
                    whole = run if run.is_whole else self.run(box)
                    run, poorer = (whole, poorer) if poorer else (self.run(box.finer()), whole)
                    return run, _errors(self.job, self.start, run, poorer)
                box, poorer = grown, None
            elif poorer is None:
                finer = grown.finer() if self.is_affordable(grown.finer()) else box.finer()
                # Steps that are too long also drive atoms to the edges, and are cheap to rule out.
                paced = (
                    self.paced(run) if self.work(finer) > max(10 * self.work(box), SECOND) else None
                )
                box, poorer = paced or finer, None if paced else run
            elif (errors := _errors(self.job, self.start, run, poorer))[-1] <= self.aim:
                return run, errors
            elif paced := self.paced(poorer):
                box, poorer = paced, None
            elif self.is_affordable(box := self.finer(run, grown)):
                poorer = run
            else:
                return run, errors


def follow(job: Job, start: Start, aim: float) -> tuple[Run, np.ndarray]:
    """Return the first run within `aim`, or the best that is affordable; and its errors."""
    box, ladder = _first_box(job, start, aim), _Ladder(job, start, aim)
    size, remedy = memory(job, box.finer(), ladder.count), "ask for fewer times, or use fewer wells"
    require_memory("Following the atoms on a grid", size, job.budget.max_memory, remedy)
    return ladder.climb(box)
