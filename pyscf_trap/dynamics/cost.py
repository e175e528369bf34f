"""The time and memory that a run will take. It is counted, so that no result depends on a clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.dynamics.all_atoms import Level, first_problem
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.propagation import DENSE, KRYLOV
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.states.problem import Problem

# Rough seconds for: one pair amplitude, moved there and back; one real operation of a matrix
# product; one element read from memory; and the cube of a matrix's size, when it is diagonalised.
_AMPLITUDE, _OPERATION, _ELEMENT, _CUBE = 25e-9, 3e-11, 6e-10, 1.5e-10
# Folding a Contact into a snapshot takes so many seconds, and so many diagonalisations.
_FOLD, _FOLD_CUBES = 1.0, 3
# Products with H for each exponential, and for each radian between its highest and lowest level.
_PER_EXPONENTIAL, _PER_RADIAN = 6, 0.7
# Bytes for each pair amplitude: its tables, and the complex arrays of a product.
_AMPLITUDE_BYTES = 60


@dataclass(frozen=True)
class _Sizes:
    """Of a product with H: its operations and pair amplitudes; and sums over the pair blocks."""

    operations: float = 0.0
    amplitudes: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0

    @classmethod
    def of(cls, space: ConfigurationSpace, labels: int, sectors: int) -> "_Sizes":
        """`sectors` of the `labels` are occupied, and each has an even share of everything."""
        blocks, rows = sectors if space.atom_count == 2 else labels, []
        for channel in space.channels:
            first, second = (space.components[index].space.orbitals for index in channel)
            pairs = first * second / (2 if channel[0] == channel[1] else 1) / labels
            amplitudes = float(space.dimension_without(channel)) * pairs * sectors
            rows.append([4 * pairs * amplitudes, amplitudes, blocks * pairs**2, blocks * pairs**3])
        return cls(*map(sum, zip(*rows, strict=True)))


def _width(frame: Frame, problem: Problem) -> float:
    """Return the distance between the highest and the lowest level of the free atoms."""
    ranges = [
        np.ptp(np.linalg.eigvalsh(np.tensordot(frame.weights[0], terms[:, :count, :count], 1)))
        for terms, count in zip(frame.terms, map(len, problem.orbitals), strict=True)
    ]
    return float(np.dot(ranges, [kind.total for kind in problem.system.species]))


def _of_leg(job: Job, frame: Frame, level: Level) -> tuple[float, float, float]:
    """Return the seconds, the bytes that stay, and those that are freed."""
    problem, course = first_problem(job, frame, level), frame.course
    space, dimension = problem.space, float(problem.space.dimension)
    labels = len(np.unique(np.concatenate([each.labels for each in problem.orbitals])))
    sectors = 1 if job.start is None else min(labels, len(frame.essential_labels))
    sizes = _Sizes.of(space, labels, max(sectors, 1))
    nodes = len(frame.pair_expansion(level.nodes, job.slip).nodes)

    exponentials = 0 if course.steady.all() else frame.exponentials
    products = _PER_RADIAN * _width(frame, problem) * course.duration
    products += _PER_EXPONENTIAL * exponentials
    reading = sizes.squares * _ELEMENT
    seconds = products * (sizes.amplitudes * _AMPLITUDE + sizes.operations * _OPERATION + reading)
    if course.steady.all() and dimension / labels <= DENSE:
        seconds = sectors * _CUBE * (dimension / labels) ** 3
    seconds += nodes * (exponentials * reading + sizes.cubes * _CUBE)
    seconds += nodes * (_FOLD + _FOLD_CUBES * sizes.cubes * _CUBE) * job.folds

    # The states of this run and of the last.
    kept = 2 * 16 * dimension * len(course.marks)
    working = 16 * KRYLOV * dimension * sectors / labels + _AMPLITUDE_BYTES * sizes.amplitudes
    integrals = 4 * max(map(len, problem.orbitals)) ** 4 / labels * (space.atom_count > 1)
    return seconds, kept, working + 8 * (nodes + 2) * sizes.squares + integrals


def estimate(job: Job, frames: Sequence[Frame], level: Level) -> tuple[float, float]:
    """Return the seconds and the bytes of a run."""
    seconds, kept, working = np.array([_of_leg(job, frame, level) for frame in frames]).T
    return seconds.sum(), kept.sum() + working.max()
