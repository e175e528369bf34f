"""The work and memory that a run of interacting atoms will take, counted beforehand."""

from dataclasses import dataclass

import numpy as np

from pyscf_trap.dynamics.hamiltonian import pair_expansion
from pyscf_trap.dynamics.interacting import Level
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.krylov import VECTORS
from pyscf_trap.dynamics.magnus import DENSE
from pyscf_trap.dynamics.orbitals import RunOrbitals
from pyscf_trap.dynamics.propagation import counted_repeats
from pyscf_trap.dynamics.start import ESSENTIAL
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.states.problem import Problem

# As long as so many operations take: one pair amplitude, moved there and back; one element read
# from memory; the cube of a matrix's size, when it is diagonalised; and one two-body integral.
_AMPLITUDE, _ELEMENT, _CUBE, _INTEGRAL = 1000, 24, 6, 1500
# The seconds that the many small steps of one product with coupled internal states take.
_CALLS = 5e-4


@dataclass(frozen=True)
class _Sizes:
    """Of a product with H: its operations and pair amplitudes; and sums over the pair blocks."""

    operations: float = 0.0
    amplitudes: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0

    @classmethod
    def of(cls, spaces: list[ConfigurationSpace], labels: int, sectors: int) -> "_Sizes":
        """`sectors` of the `labels` are occupied, and each has an even share of everything."""
        blocks, rows = sectors if spaces[0].atom_count == 2 else labels, []
        for space, component_pair in ((s, pair) for s in spaces for pair in s.component_pairs):
            first, second = (space.components[index].space.orbitals for index in component_pair)
            pairs = first * second / (2 if component_pair[0] == component_pair[1] else 1) / labels
            amplitudes = float(space.dimension_without(component_pair)) * pairs * sectors
            rows.append([4 * pairs * amplitudes, amplitudes, blocks * pairs**2, blocks * pairs**3])
        return cls(*map(sum, zip(*rows, strict=True)))


def _width(ranked: RunOrbitals, problem: Problem) -> float:
    """Return the distance between the highest and the lowest level of the free atoms."""
    first = ranked.weights[0]
    ranges = [
        np.ptp(np.linalg.eigvalsh(np.tensordot(first, terms[: len(first), :count, :count], 1)))
        for terms, count in zip(ranked.terms, map(len, problem.orbitals), strict=True)
    ]
    return float(np.dot(ranges, [kind.total for kind in problem.system.species]))


def estimate(job: Job, ranked: RunOrbitals, level: Level) -> tuple[float, float]:
    """Return the operations and the bytes of a run."""
    problem, schedule, members = level.problem(job, ranked), job.schedule, len(job.weights)
    dimension = float(problem.space.dimension)
    labels = len(np.unique(np.concatenate([each.labels for each in problem.orbitals])))
    pairs = zip(ranked.orbitals, ranked.importance, strict=True)
    essential = {k for own, shares in pairs for k in own.labels[shares > ESSENTIAL].tolist()}
    sectors = max(min(labels, len(essential)), 1) if job.states else 1
    # A recoil joins the sectors of so many labels into one.
    joined = max(labels // 2 ** problem.mirrors.bit_count(), 1) if ranked.setting else 1
    sectors = min(sectors * joined, labels)
    spaces = [block.space for block, _ in problem.blocks]
    sizes, nodes = _Sizes.of(spaces, labels, sectors), len(pair_expansion(job, level.nodes)[1])

    # A step and its two halves have six exponentials, and are about a radian of the trap long.
    exponentials = duration = 0.0
    for each in schedule.rounds:
        duration += counted_repeats(each, 1 / schedule.fingerprints.quantum) * each.period
        for panel in (panel for panel in each.panels if not panel.is_steady):
            radians = schedule.fingerprints.quantum * (panel.stop - panel.start)
            exponentials += (
                6
                * counted_repeats(each, 1 / schedule.fingerprints.quantum)
                * max(1, 3 * panel.steps, radians)
            )
    # Each rung has a quarter of the tolerance.
    exponentials *= 4 ** (level.rung / 4)
    products = members * (
        _width(ranked, problem) * min(duration, schedule.duration) + 6 * exponentials
    )
    reading = sizes.squares * _ELEMENT
    work = products * (sizes.amplitudes * _AMPLITUDE + sizes.operations + reading / members)
    if ranked.setting:
        work = (work + products * _CALLS * SECOND / members) * (1 if schedule.is_steady else nodes)
    if schedule.is_steady and (size := dimension * joined / labels) <= DENSE:
        work = sectors / joined * _CUBE * size**3 * (4 if joined > 1 else 1)
    # Folding a Contact takes about a second, and three diagonalisations.
    work += nodes * (exponentials * reading + sizes.cubes * _CUBE)
    count, points = max(map(len, problem.orbitals)), ranked.box.size if ranked.box else 0
    fourth = count**4 / labels
    integrals = _INTEGRAL * (fourth + 2 * count**2 * points)
    work += nodes * (SECOND + 3 * sizes.cubes * _CUBE if job.folds else integrals)

    # The states of this run and of another, and the tables and arrays of each pair amplitude.
    kept = 3 * 16 * dimension * members * (len(job.protocol.times) + 20)
    working = members * (16 * VECTORS * dimension * sectors / labels + 60 * sizes.amplitudes)
    return work, kept + working + 8 * (nodes + 2) * sizes.squares + 4 * fourth
