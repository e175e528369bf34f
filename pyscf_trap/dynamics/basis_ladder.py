"""Find a basis in which single atoms can follow the protocol, and measure what it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar

from pyscf import gto
from pyscf_trap.basis.automatic import QUALITIES, is_automatic
from pyscf_trap.dynamics.excursions import excursions
from pyscf_trap.dynamics.frame import Frame, ranked_frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.joint_basis import ENLARGED, GIVEN, Source, joint_mol
from pyscf_trap.dynamics.one_atom import Guides, Path, Stage, follow
from pyscf_trap.dynamics.propagation import real_times
from pyscf_trap.orbitals.choice import whole_levels
from pyscf_trap.states.state import State

# A natural orbital of interacting atoms that holds less is a part of their correlation, and does
# not move as a free atom would. Without interaction, all count that hold anything.
_OCCUPIED, _ANYTHING = 0.02, 1e-10
# A finer basis is tried only if the present one has at most this many functions.
_MOST_FUNCTIONS = 1800
# Each fold of a Contact solves for one atom anew, so for a ramp without `tol` it is this.
_MOST_IF_FOLDED = 1000
# After the finest basis, shells are added this many times more to where the atoms have gone.
_EXTENSIONS = 2
# The distance from a larger basis is only a part of the distance from the complete one.
_BEYOND_ENLARGED = 1.5


@dataclass(frozen=True)
class Trial:
    """A run of single atoms: for each leg, the frame that it suggests and the species' paths."""

    frames: list[Frame]
    paths: list[list[Path]]

    @property
    def size(self) -> int:
        return max(len(frame.one_body.overlap) for frame in self.frames)


def _natural_orbitals(start: State, species: int, least: float) -> Guides:
    """Return those of each internal state in turn."""
    counts, columns, occupations = start.problem.system.species[species].counts, [], []
    for state in np.flatnonzero(counts).tolist():
        values, vectors = np.linalg.eigh(np.asarray(start.make_rdm1(species, state)))
        kept = values >= min(least, values[-1] / 2)
        columns.append(start.problem.orbitals[species].coefficients @ vectors[:, kept])
        occupations.append(values[kept])
    return Guides(np.hstack(columns), np.concatenate(occupations))


def _lowest_states(stage: Stage, species: int, band: int) -> Guides:
    kind, (energies, states) = (
        stage.one_body.system.species[species],
        stage.one_body.eigenstates(species),
    )
    count = whole_levels(energies, max(kind.min_orbitals, band))
    return Guides(states.coefficients[:, :count], np.full(count, kind.total / count))


def _trial(job: Job, sources: Sequence[Sequence[Source]], quality: str, spare: int = 0) -> Trial:
    everyone, trial = range(len(job.bands)), Trial([], [])
    guides, whole, previous = None, None, None
    if job.start is not None:
        least, previous = _OCCUPIED if job.interacts else _ANYTHING, job.start.problem.one_body.mol
        guides = [_natural_orbitals(job.start, species, least) for species in everyone]
        whole = [_natural_orbitals(job.start, species, _ANYTHING) for species in everyone]
    for leg, own in zip(job.legs, sources, strict=True):
        mol = joint_mol(own, quality, job.protocol.first, leg.course.systems[0], spare)
        stage = Stage(mol, leg.course, job.slip)
        if guides is None:
            guides = [_lowest_states(stage, species, job.bands[species]) for species in everyone]
        else:
            cross = gto.intor_cross("int1e_ovlp", mol, previous)
            guides = [each.moved(cross, stage, k) for k, each in enumerate(guides)]
            whole = whole and [each.moved(cross, stage, k) for k, each in enumerate(whole)]
        paths = [follow(stage, k, guides[k], job.step_tolerance, job.journal) for k in everyone]
        trial.frames.append(ranked_frame(job, stage, paths, whole))
        trial.paths.append(paths)
        guides = [Guides(path.orbitals[-1], path.occupations) for path in paths]
        whole, previous = None, mol
    return trial


def _squared_distance(overlaps: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    """Return that of all atoms, from the overlaps [time, guide] of two versions of the guides."""
    # The phase of a full orbital is an overall one, but that of a half-filled one is not.
    shared = (occupations % 1) * (1 - occupations % 1) + 1e-300
    phases = overlaps / np.maximum(np.abs(overlaps), 1e-300)
    scatter = shared.sum() * (1 - np.abs(phases @ shared / shared.sum()) ** 2)
    return np.maximum((1 - np.abs(overlaps) ** 2) @ occupations + scatter, 0)


def _distances(first: Trial, second: Trial) -> np.ndarray:
    """Return how far apart two trials are at each mark of each leg."""
    distances = []
    alignments: dict[int, np.ndarray] = {}
    for ours, theirs, *paths in zip(
        first.frames, second.frames, first.paths, second.paths, strict=True
    ):
        cross = gto.intor_cross("int1e_ovlp", ours.one_body.mol, theirs.one_body.mol)
        squares = np.zeros(len(ours.course.marks))
        for species, (left, right) in enumerate(zip(*paths, strict=True)):
            marks = np.flatnonzero(np.isin(left.stops, ours.course.marks))
            overlaps = np.array(
                [left.orbitals[k].conj().T @ real_times(cross, right.orbitals[k]) for k in marks]
            )
            if species not in alignments:
                alignments[species] = _alignment(overlaps[0])
            own = np.einsum("tij,ji->ti", overlaps, alignments[species])
            squares += _squared_distance(own, left.occupations)
        distances.append(np.sqrt(squares))
    return np.concatenate(distances)


def _alignment(overlap: np.ndarray) -> np.ndarray:
    """Return the mixing that undoes any other choice of signs, or of degenerate states."""
    return polar(overlap)[0].conj().T


def choose_basis(job: Job) -> tuple[list[Frame], np.ndarray]:
    """Return the legs' frames, and the error of their bases at each mark of each leg."""
    sources = [[Source(keyframe.mol) for keyframe in leg.keyframes] for leg in job.legs]
    basis = job.protocol.first.basis
    if not is_automatic(basis):
        given = _trial(job, sources, GIVEN)
        return given.frames, _BEYOND_ENLARGED * _distances(given, _trial(job, sources, ENLARGED))

    qualities = [*QUALITIES][max([*QUALITIES].index(basis.lower()) - 1, 0) :]
    if job.own_counts:
        other = qualities[-2 if qualities[-1] == basis.lower() else -1]
        own, check = _trial(job, sources, GIVEN), _trial(job, sources, other)
        return own.frames, _BEYOND_ENLARGED * _distances(own, check)
    trial = _trial(job, sources, qualities[0])
    most = _MOST_IF_FOLDED if job.folds and not (job.insists or job.is_steady) else _MOST_FUNCTIONS
    for rung, quality in enumerate([*qualities[1:], *[None] * _EXTENSIONS], 1):
        added = [
            excursions(leg, frame.one_body, paths, own)
            for leg, frame, paths, own in zip(
                job.legs, trial.frames, trial.paths, sources, strict=True
            )
        ]
        if rung > len(qualities) and not any(added):
            break
        sources = [own + more for own, more in zip(sources, added, strict=True)]
        finer = _trial(job, sources, quality or qualities[-1], 0 if quality else most)
        if quality is None and finer.size == trial.size:
            break
        errors, trial = _distances(finer, trial), finer
        if errors.max() <= job.aim or trial.size > most:
            break
    return trial.frames, errors
