"""Choose the number of orbitals, and measure what they lack by a run in fewer."""

import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.dynamics.all_atoms import Level, Run, carry
from pyscf_trap.dynamics.cost import Cost
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.states.state import State

# Each level has this many times the orbitals of the one before.
_GROWTH = 1.5
# What an interaction needs beyond n orbitals falls about as 1/n, so the step from one level to the
# next is less than all that is left.
_SLOW = 1.5
# The snapshots at which the levels fold a Contact, in turn.
_NODES = (5, 7, 9, 11, 13)
# Orbitals that hold more than the first share of an atom are in every run. Free atoms take all
# that hold more than the second share of the squared aim.
_ESSENTIAL, _NOTICEABLE = 0.02, 1e-5
# Unless full CI takes fewer, interacting atoms begin with this many orbitals.
_USUAL = 120


def _holding(frames: Sequence[Frame], share: float) -> int:
    return max(int(np.sum(each > share)) for frame in frames for each in frame.importance)


def _distance(larger: State, smaller: State) -> float:
    """Return √(1 − |overlap|²). The configurations of fewer orbitals come first."""
    shapes = (each.problem.space.shape for each in (larger, smaller))
    common = larger.vector.reshape(next(shapes))[tuple(map(slice, next(shapes)))]
    return math.sqrt(max(1 - abs(np.vdot(common, smaller.vector)) ** 2, 0))


def _wanted(job: Job, frames: Sequence[Frame]) -> int:
    if job.own_counts:
        return max(job.own_counts)
    if not job.interacts:
        return _holding(frames, _NOTICEABLE * job.aim**2)
    mol = job.legs[0].keyframes[0].mol
    counts = [keyframe.mol.layout.orbital_count or _USUAL for keyframe in job.legs[0].keyframes]
    return min(max(counts), mol.nao if is_automatic(mol.basis) else _USUAL)


def choose_orbitals(job: Job, frames: Sequence[Frame]) -> tuple[Run, np.ndarray]:
    """Return the best run, and the error of its orbitals at each mark of each leg."""
    cost, species = Cost(job, frames), job.protocol.first.system.species
    available = max(len(each) for frame in frames for each in frame.orbitals)
    fewest = max(_holding(frames, _ESSENTIAL), *job.bands, *(kind.min_orbitals for kind in species))
    least = min(math.ceil(_GROWTH * fewest), available)
    count = min(job.norb or max(_wanted(job, frames), least), available)
    while not job.norb and count > least and not cost.allows(Level(count, _NODES[1])):
        count -= 1
    cost.require(Level(count, _NODES[1]))

    smaller = max(round(count / _GROWTH), fewest if count > fewest or count == available else 1)
    smaller = min(count, max(smaller, *(kind.min_orbitals for kind in species)))
    run, rung = carry(job, frames, Level(smaller, _NODES[0])), 1
    while True:
        previous, run = run, carry(job, frames, Level(count, _NODES[rung]))
        errors = np.array([*map(_distance, run.states, previous.states)])
        errors *= _SLOW if job.interacts else 1
        rung = min(rung + 1, len(_NODES) - 1)
        larger = Level(min(math.ceil(_GROWTH * count), available), _NODES[rung])
        if errors.max() <= job.aim or job.norb or count == available or not cost.allows(larger):
            return run, errors
        count = larger.orbitals
