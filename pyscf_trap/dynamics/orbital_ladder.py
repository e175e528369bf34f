"""Choose the number of orbitals, and measure what they lack by runs in fewer."""

import math
from dataclasses import replace

import numpy as np

from pyscf_trap.dynamics.box_ladder import distance
from pyscf_trap.dynamics.cost import estimate
from pyscf_trap.dynamics.interacting import InteractingRun, Level, carry
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.orbitals import RunOrbitals
from pyscf_trap.dynamics.short_range import UnresolvedPairs
from pyscf_trap.dynamics.start import ESSENTIAL
from pyscf_trap.many_body.coupled_space import with_counts
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.overlap import in_other_orbitals

# Each level has this many times the orbitals of the one before.
_GROWTH = 1.5
# A level may have this many times fewer, so that it ends with a whole shell.
_LEEWAY = 1.2


def _distances(job: Job, larger: InteractingRun, smaller: InteractingRun) -> np.ndarray:
    """Return how far two runs have parted by each of their times."""
    distances, species = np.zeros(len(larger.times)), range(len(job.bands))
    mixing = [smaller.problem.overlaps_with(larger.problem, k, k) for k in species]
    for index, member in np.ndindex(larger.vectors.shape[:2]):
        ours, theirs = larger.vectors[index, member], smaller.vectors[index, member]
        parts = (
            in_other_orbitals(each.system, ours[own], mixing) for each, own in larger.problem.blocks
        )
        common, norm = np.concatenate([*parts]), np.linalg.norm(ours)
        # A folded Contact stands for the part of the cusp that the orbitals lack: that is no error.
        overlap = np.vdot(common, theirs) * (norm / (np.linalg.norm(common) or 1)) ** job.folds
        distances[index] += job.weights[member] * distance(
            norm**2, np.vdot(theirs, theirs).real, overlap
        )
    # Two runs that have parted can meet again by chance.
    return np.maximum.accumulate(distances)


def _errors(job: Job, larger: InteractingRun, smaller: InteractingRun) -> np.ndarray:
    """What n orbitals lack falls a little faster than 1/n, so a small step shows a part of it."""
    ours, theirs = (max(map(len, run.problem.orbitals)) for run in (larger, smaller))
    return max(0.75 / (max(ours / theirs, _LEEWAY) - 1), 1) * _distances(job, larger, smaller)


def _level(most: int, floor: int, rung: int) -> Level:
    return Level(min(max(math.ceil(most / _LEEWAY), floor), most), most, rung)


def _run(
    job: Job, ranked: RunOrbitals, level: Level, beyond: UnresolvedPairs | None = None
) -> InteractingRun:
    return carry(
        job, ranked, level, estimate(job, ranked, level)[0], beyond.couplings if beyond else {}
    )


def _is_affordable(job: Job, ranked: RunOrbitals, level: Level, share: float = 1.0) -> bool:
    work, size = estimate(job, ranked, level)
    return job.budget.allows(work / share) and size <= job.room


def _first_level(job: Job, ranked: RunOrbitals) -> tuple[Level, int]:
    """Return the first level that may serve, and the fewest orbitals that its checks may have."""
    available = max(map(len, ranked.orbitals))
    room = max(kind.min_orbitals for kind in job.before.species)
    if ranked.setting:
        room = max(
            max(k.min_orbitals for k in with_counts(job.before.species, c))
            for c in ranked.setting.counts
        )
    essential = max(
        *(int(np.sum(each > ESSENTIAL)) for each in ranked.importance), *job.bands, room
    )
    least = min(math.ceil(_GROWTH * essential), available)
    count = min(job.norb or max(ranked.wanted, least), available)
    while not (job.norb or count <= least or _is_affordable(job, ranked, _level(count, least, 1))):
        count -= 1 + count // 20
    count = count if job.norb else max(count, least)
    # A check drops essential orbitals only if the user has left no others, and there are more.
    return _level(
        count, job.norb or least, 1
    ), essential if count > essential or count == available else room


def choose_orbitals(job: Job, ranked: RunOrbitals) -> tuple[InteractingRun, dict[str, np.ndarray]]:
    """Return the first run within the aim, or the best affordable one; and its errors by cause."""
    (level, floor), available = _first_level(job, ranked), max(map(len, ranked.orbitals))
    size, remedy = estimate(job, ranked, level)[1], "ask for fewer times, or fewer orbitals (norb)"
    require_memory(
        f"Evolving the atoms in {level.most} orbitals", size, job.budget.max_memory, remedy
    )
    smaller: InteractingRun | None = None
    while True:
        beyond, run = UnresolvedPairs(job, level.problem(job, ranked)), _run(job, ranked, level)
        count = min(level.most, max(round(level.most / _GROWTH), floor))
        if beyond.couplings or not smaller:
            smaller = _run(job, ranked, _level(count, floor, level.rung - 1), beyond)
        errors = _errors(job, run, smaller)
        if job.folds and job.before.atom_count > 2:
            # A fold induces forces between three atoms. Even and odd shells mend them very
            # differently, so a run that lacks one shell more has to agree too.
            most = min(count, max(round(count / _GROWTH), floor))
            least = Level(min(max(round(most / _GROWTH**1.2), floor), most), most, level.rung - 1)
            errors = np.maximum(errors, _errors(job, run, _run(job, ranked, least, beyond)))
        causes = {
            "orbitals": errors,
            "short range": beyond.errors(smaller.problem, run.times, smaller.vectors),
        }
        # A level that is hardly larger would agree, and prove nothing. So none is left for last.
        fewest = math.ceil(_LEEWAY * max(map(len, run.problem.orbitals)))
        most = math.ceil(_GROWTH * level.most)
        larger = _level(available if _LEEWAY * most > available else most, fewest, level.rung + 1)
        # More orbitals do little for what lies far beyond them.
        rest = causes["short range"][-1]
        if errors[-1] ** 2 <= max(job.aim**2 - rest**2, rest**2) or job.norb or fewest > available:
            return run, causes
        # Without `tol`, an error that is nearly small enough is not worth much work.
        share = 1 if job.tol else min(max(errors[-1] / job.aim - 1, NOTICEABLE) / 2, 1)
        if not _is_affordable(job, ranked, larger, share):
            return run, causes
        level, smaller = larger, run


def in_own_orbitals(job: Job, run: InteractingRun) -> tuple[InteractingRun, np.ndarray] | None:
    """Return a run in the start's orbitals, if that is as good as `run`; and their distance.

    It applies to a system that stays. Full CI's states then stay put, and turn with its energies.
    """
    own = job.states[0].problem if job.states else None
    samples = job.schedule.samples
    if (
        not own
        or any(state.cusp for state in job.states or [])
        or job.is_coupled
        or job.tol
        or job.norb
        or isinstance(own.one_body, GridBasis)
        or replace(own.treatment, needed=None) != job.treatment
    ):
        return None
    counts = [len(each) for each in own.orbitals]
    if any(sample.mol.system != own.system for sample in samples) or max(counts) <= _GROWTH * max(
        job.bands
    ):
        return None
    ranked = RunOrbitals(
        own.one_body,
        [*own.orbitals],
        [*map(np.ones, counts)],
        max(counts),
        [core[None] for core in own.core_hamiltonians],
        np.ones((len(samples), 1)),
    )
    if not _is_affordable(job, ranked, level := Level(max(counts), max(counts), 4)):
        return None
    kept = _run(job, ranked, level)
    apart = _distances(job, run, kept)
    return (replace(kept, doubts=run.doubts), apart) if apart[-1] <= job.aim else None
