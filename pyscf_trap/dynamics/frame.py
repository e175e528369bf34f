"""The orbitals of a leg, in the order of their importance."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.course import Course
from pyscf_trap.dynamics.expansion import (
    Expansion,
    farthest_first,
    linear_expansion,
    smooth_expansion,
)
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.journal import Record
from pyscf_trap.dynamics.one_atom import Guides, Path, Stage
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing
from pyscf_trap.orbitals.one_body import OneBody

#: Orbitals that hold more than this share of an atom are in every run.
ESSENTIAL = 0.02
# No run of several atoms can afford more orbitals, and none of one atom needs more.
_MOST_ORBITALS = 400
# The states of this many snapshots are offered to the interaction.
_SNAPSHOTS = 9
# It is taken to put this share of an atom into a low state, and into a high one a share that falls
# with this power of the excitation.
_SCATTERED, _FALL = 0.01, 4


@dataclass(frozen=True)
class Frame:
    """All that the atoms together need of a leg. The lists are by species.

    Attributes:
        course: The leg's samples.
        one_body: The leg's basis, with the mirrors that all its times share.
        orbitals: The most important first.
        importance: The share of an atom that each orbital is expected to hold, on average.
        terms: T + V(t) over the orbitals is Σₖ weights[sample, k] · terms[k].
        weights: See `terms`.
        exponentials: How many it took to carry a single atom through the leg.
        name: What tells this frame from the others of a run.
    """

    course: Course
    one_body: OneBody
    orbitals: list[Orbitals]
    importance: list[np.ndarray]
    terms: list[np.ndarray]
    weights: np.ndarray
    exponentials: int
    name: str

    @property
    def essential_labels(self) -> set[int]:
        pairs = zip(self.orbitals, self.importance, strict=True)
        return {label for own, shares in pairs for label in own.labels[shares > ESSENTIAL].tolist()}

    def pair_expansion(self, nodes: int, slip: float) -> Expansion:
        """Expand the pair terms. Only a Contact, whose fold also feels the trap, takes `nodes`."""
        course = self.course
        if course.contacts.any():
            return smooth_expansion([course.traps, course.forces, course.contacts], nodes)
        return linear_expansion(course.forces, slip / (course.duration or 1))


def _scattered(stage: Stage, species: int, band: int) -> np.ndarray:
    """Return the density matrix that the interaction is expected to add."""
    labels, blocks = stage.states(species).labels, stage.blocks[species]
    density = np.zeros((len(labels),) * 2)
    samples = list(islice(farthest_first(stage.course.traps), _SNAPSHOTS))
    for weights in stage.weights[samples]:
        spectra = {
            k: np.linalg.eigh(np.tensordot(weights, terms, 1)) for k, terms in blocks.items()
        }
        levels = np.sort(np.concatenate([energies for energies, _ in spectra.values()]))
        top, spacing = levels[:band][-1], level_spacing(levels)
        for label, (energies, vectors) in spectra.items():
            shares = _SCATTERED * (1 + np.maximum(energies - top, 0) / spacing) ** -_FALL
            density[np.ix_(*[labels == label] * 2)] += (vectors * shares) @ vectors.T
    return density / len(samples)


def _rank(job: Job, stage: Stage, species: int, path: Path, start: Guides | None) -> Record:
    """Diagonalise the density matrix that is expected on average."""
    states = stage.states(species)
    shares = np.tile(path.occupations, len(path.stops)) / len(path.stops)
    columns = np.hstack(list(path.orbitals)) * np.sqrt(shares)
    if start is not None:
        columns = np.hstack([columns, start.orbitals * np.sqrt(start.occupations)])
    parts = stage.amplitudes(species, columns).view(float)
    density = parts @ parts.T
    if job.interacts:
        density += _scattered(stage, species, job.bands[species])
    if stage.is_still:
        # With time, the trap's own states dephase; and a Contact is folded best into them.
        density = np.diag(density.diagonal())
    if job.own_counts:
        count = job.own_counts[species]
        states, density = states.first(count), density[:count, :count]
    spectrum = blockwise_eigh(-density, states.labels)
    values, vectors, labels = (each[..., :_MOST_ORBITALS] for each in spectrum)
    return {"coefficients": states.coefficients @ vectors, "labels": labels, "importance": -values}


def ranked_frame(job: Job, stage: Stage, paths: list[Path], starts: list[Guides] | None) -> Frame:
    """Choose the orbitals that hold the `paths`, the `starts`, and what the interaction adds."""
    records = [
        job.journal.remember(
            f"orbitals/{stage.name}/{species}",
            partial(_rank, job, stage, species, path, starts[species] if starts else None),
        )
        for species, path in enumerate(paths)
    ]
    orbitals = [Orbitals(each["coefficients"], each["labels"]) for each in records]
    return Frame(
        stage.course,
        stage.one_body,
        orbitals,
        [each["importance"] for each in records],
        [stage.between(species, each.coefficients) for species, each in enumerate(orbitals)],
        stage.weights,
        max(path.exponentials for path in paths),
        stage.name,
    )
