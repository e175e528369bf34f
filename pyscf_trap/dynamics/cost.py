"""The time and memory that a run will take. It is counted, so that no result depends on a clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pyscf_trap.dynamics.all_atoms import Level, first_problem
from pyscf_trap.dynamics.driven import pair_expansion
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.propagation import DENSE, KRYLOV
from pyscf_trap.numerics.memory import require_memory

# Rough seconds for: one pair amplitude, moved there and back; one real operation of a matrix
# product; one element read from memory; and the cube of a matrix's size, when it is diagonalised.
_AMPLITUDE, _OPERATION, _ELEMENT, _CUBE = 25e-9, 3e-11, 6e-10, 1.5e-10
# Products with H for each exponential, and for each radian between its highest and lowest level.
_PER_EXPONENTIAL, _PER_RADIAN = 6, 0.7
# Bytes for each pair amplitude: its tables, and the complex arrays of a product.
_AMPLITUDE_BYTES = 60


@dataclass(frozen=True)
class Cost:
    job: Job
    frames: Sequence[Frame]
    _known: dict[tuple[int, int], int] = field(default_factory=dict)

    def allows(self, level: Level) -> bool:
        seconds, size = self._estimate(level)
        return seconds <= self.job.effort and size <= 1e6 * self.job.protocol.first.max_memory

    def require(self, level: Level) -> None:
        require_memory(
            f"Evolving the atoms in {level.orbitals} orbitals",
            self._estimate(level)[1],
            self.job.protocol.first.max_memory,
            "ask for fewer times, or fewer orbitals (norb)",
        )

    def _estimate(self, level: Level) -> tuple[float, float]:
        """Return the seconds and the bytes."""
        seconds, kept, working = np.array([self._of_leg(each, level) for each in self.frames]).T
        return seconds.sum(), kept.sum() + working.max()

    def _of_leg(self, frame: Frame, level: Level) -> tuple[float, float, float]:
        problem, course = first_problem(self.job, frame, level), frame.course
        space, dimension = problem.space, float(problem.space.dimension)
        labels = len(np.unique(np.concatenate([each.labels for each in problem.orbitals])))
        occupied = {
            label
            for own, shares in zip(frame.orbitals, frame.importance, strict=True)
            for label in own.labels[shares > 0.02]
        }
        sectors = 1 if self.job.start is None else len(occupied) or 1
        nodes = self._nodes(frame, level)

        product = amplitudes = elements = cubes = 0.0
        for channel in space.channels:
            first, second = (space.components[index].space for index in channel)
            pairs = (
                first.orbitals * second.orbitals / (2 if channel[0] == channel[1] else 1) / labels
            )
            blocks = sectors if space.atom_count == 2 else labels
            own = float(space.dimension_without(channel)) * pairs * sectors
            product += own * (_AMPLITUDE + 4 * pairs * _OPERATION)
            amplitudes, elements = amplitudes + own, elements + blocks * pairs**2
            cubes += blocks * pairs**3
        product += elements * _ELEMENT

        ranges = [
            np.ptp(np.linalg.eigvalsh(np.tensordot(frame.weights[0], terms[:, :n, :n], 1)))
            for terms, n in zip(frame.terms, map(len, problem.orbitals), strict=True)
        ]
        width = sum(each.space.atoms * ranges[each.species] for each in space.components)
        is_steady = course.steady.all()
        exponentials = 0 if is_steady else max(frame.exponentials, 6 * len(course.marks), 200)
        seconds = product * (
            _PER_RADIAN * width * course.duration + _PER_EXPONENTIAL * exponentials
        )
        if is_steady and dimension / labels <= DENSE:
            seconds = sectors * _CUBE * (dimension / labels) ** 3
        seconds += nodes * (exponentials * elements * _ELEMENT + cubes * _CUBE)

        kept = 2 * 16 * dimension * len(course.marks)
        working = 16 * KRYLOV * dimension * sectors / labels + _AMPLITUDE_BYTES * amplitudes
        integrals = 8 * max(map(len, problem.orbitals)) ** 4 / labels * (space.atom_count > 1)
        return seconds, kept, working + 8 * (nodes + 2) * elements + integrals / 2

    def _nodes(self, frame: Frame, level: Level) -> int:
        key = (id(frame), level.nodes)
        if key not in self._known:
            self._known[key] = len(pair_expansion(self.job, frame, level.nodes).nodes)
        return self._known[key]
