"""Choose the number of orbitals, and measure what they lack by a run in fewer."""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.dynamics.all_atoms import Level, Run, carry
from pyscf_trap.dynamics.cost import estimate
from pyscf_trap.dynamics.frame import ESSENTIAL, Frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.states.state import State

# Each level has this many times the orbitals of the one before. One that costs too much shrinks by
# the second factor at a time.
_GROWTH, _SHRINKING = 1.5, 1.05
# A level may have this many times fewer, so that it ends with a whole shell.
_LEEWAY = 1.2
# What an interaction needs beyond n orbitals falls about as 1/n, so the step from one level to the
# next is less than all that is left.
_SLOW = 1.5
# The snapshots at which the levels fold a Contact, in turn.
_NODES = (5, 7, 9, 11, 13)
# Free atoms leave out orbitals that together hold this share of the squared aim. For a single
# atom they cost nothing, and the second share applies.
_NEGLIGIBLE, _NEGLIGIBLE_ALONE = 0.02, 1e-5
# Unless full CI takes fewer, interacting atoms begin with this many orbitals.
_USUAL = 120


def _distance(larger: State, smaller: State, folded: bool) -> float:
    """Return √(1 − |overlap|²). The configurations of fewer orbitals come first."""
    shape, part = larger.problem.space.shape, tuple(map(slice, smaller.problem.space.shape))
    common = larger.vector.reshape(shape)[part]
    # A folded Contact stands for the part of the cusp that the orbitals lack, so that is no error.
    norm = np.linalg.norm(common) if folded else 1
    return math.sqrt(max(1 - abs(np.vdot(common, smaller.vector) / (norm or 1)) ** 2, 0))


def _wanted(job: Job, frames: Sequence[Frame]) -> int:
    if job.own_counts:
        return max(job.own_counts)
    if not job.interacts:
        share = _NEGLIGIBLE if job.protocol.first.system.atom_count > 1 else _NEGLIGIBLE_ALONE
        tails = [np.cumsum(each[::-1]) for frame in frames for each in frame.importance]
        return max(int(np.sum(tail > share * job.aim**2)) for tail in tails)
    mol = job.legs[0].keyframes[0].mol
    counts = [keyframe.mol.layout.orbital_count or _USUAL for keyframe in job.legs[0].keyframes]
    return min(max(counts), mol.nao if is_automatic(mol.basis) else _USUAL)


def _is_affordable(job: Job, frames: Sequence[Frame], level: Level) -> bool:
    seconds, size = estimate(job, frames, level)
    return seconds <= job.effort and size <= 1e6 * job.protocol.first.max_memory


def _level(most: int, floor: int, rung: int) -> Level:
    fewest = min(max(math.ceil(most / _LEEWAY), floor), most)
    return Level(fewest, most, _NODES[min(rung, len(_NODES) - 1)])


def _first_levels(job: Job, frames: Sequence[Frame], available: int) -> tuple[Level, Level]:
    """Return the first level that may serve, after the one that checks it."""
    room = max(kind.min_orbitals for kind in job.protocol.first.system.species)
    held = [int(np.sum(each > ESSENTIAL)) for frame in frames for each in frame.importance]
    essential = max(*held, *job.bands, room)
    least = min(math.ceil(_GROWTH * essential), available)
    count = min(job.norb or max(_wanted(job, frames), least), available)
    while not (job.norb or count <= least or _is_affordable(job, frames, _level(count, least, 1))):
        count = max(int(count / _SHRINKING), least)
    # The check drops essential orbitals only if the user has left no others, and there are more.
    floor = essential if count > essential or count == available else room
    check = _level(min(count, max(round(count / _GROWTH), floor)), floor, 0)
    return check, _level(count, job.norb or least, 1)


def choose_orbitals(job: Job, frames: Sequence[Frame], aim: float) -> tuple[Run, np.ndarray]:
    """Return the first run within `aim`, and the error of its orbitals at each mark of each leg."""
    available = max(len(each) for frame in frames for each in frame.orbitals)
    check, level = _first_levels(job, frames, available)
    require_memory(
        f"Evolving the atoms in {level.most} orbitals",
        estimate(job, frames, level)[1],
        job.protocol.first.max_memory,
        "ask for fewer times, or fewer orbitals (norb)",
    )
    run = carry(job, frames, check)
    for rung in itertools.count(2):
        previous, run = run, carry(job, frames, level)
        errors = np.array([*map(partial(_distance, folded=job.folds), run.states, previous.states)])
        errors *= _SLOW if job.interacts else 1
        if errors.max() <= aim or job.norb or level.most == available:
            break
        level = _level(min(math.ceil(_GROWTH * level.most), available), level.most + 1, rung)
        if not _is_affordable(job, frames, level):
            break
    return run, errors
