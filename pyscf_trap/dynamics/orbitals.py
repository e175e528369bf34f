"""The orbitals of interacting atoms, in the order of their importance.

They span the paths of single atoms on the grid, the start, and the low states of a few snapshots of
the trap. Those come from Gaussians, whose higher states stay where the atoms meet, unlike a box's.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.dynamics.box import Box
from pyscf_trap.dynamics.expansion import farthest_first
from pyscf_trap.dynamics.internal.setting import Setting
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.schedule import Sample
from pyscf_trap.dynamics.single_atoms import Run, path_columns
from pyscf_trap.dynamics.start import Member
from pyscf_trap.grids.line import spread_along
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.messages import muted
from pyscf_trap.numerics.memory import CACHED, require_memory
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.grid_basis import Columns, GridBasis, extent, onto_grid
from pyscf_trap.states.grid_functions import GridFunctions, Span

# Unless full CI takes fewer, a run begins with this many orbitals. It ends with twice or thrice.
_USUAL = 120
# The most snapshots whose states are offered to the interaction.
_SNAPSHOTS = 9
# It is taken to put this share of an atom into a low state, and into a high one a share that falls
# with this power of the excitation.
SCATTERED, _FALL = 0.01, 4

#: Orbitals, each times the root of its share of an atom; and the frame's shift and velocity.
Candidates = tuple[Columns, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class RunOrbitals:
    """All that the atoms together need of single atoms. The lists are by species.

    Attributes:
        basis: In the first system.
        orbitals: The most important first.
        importance: The share of an atom that each orbital is expected to hold, on average.
        wanted: The number of orbitals to begin with.
        terms: T + V(t) over the orbitals is Σₖ weights[sample, k] · terms[k].
        weights: See `terms`.
        box: Where the orbitals live, if on a grid.
        setting: That of a run with internal states. Its potentials then make the `terms`, and the
            `weights` serve only for the first of them.
        waves: With it, exp(i k·r) over the orbitals for each recoil.
    """

    basis: OneBody
    orbitals: list[Orbitals]
    importance: list[np.ndarray]
    wanted: int
    terms: list[np.ndarray]
    weights: np.ndarray
    box: Box | None = None
    setting: Setting | None = None
    waves: Sequence[list[np.ndarray]] = ()

    def absorbers(self) -> list[np.ndarray] | None:
        """Return W over each species' orbitals, if anything absorbs."""
        if not (self.box and self.box.layers.any() and isinstance(self.basis, GridBasis)):
            return None
        values = [
            sum(spread_along(axis, self.box.absorber(axis, kind.mass)) for axis in range(3))
            for kind in self.basis.system.species
        ]
        local = self.basis.primitives.local
        return [
            local(np.asarray(a), b.coefficients) for a, b in zip(values, self.orbitals, strict=True)
        ]


def _narrowed(mol: TrapMole) -> TrapMole:
    """Return the system with all exponents doubled, which reach higher momenta."""
    twin, layout = mol.copy(deep=False), mol.layout
    twin.atom = layout.centers
    twin.basis = {
        label: [[row if np.ndim(row) == 0 else [2 * row[0], *row[1:]] for row in s] for s in shells]
        for label, shells in layout.shells.items()
    }
    return twin


def _snapshots(job: Job) -> Iterator[tuple[OneBody, Sample]]:
    """Yield Gaussians for the traps that differ most: the automatic ones, and any that are given.

    Narrower ones are added for a run that may need more orbitals than those have.
    """
    schedule = job.schedule
    floor = 0.03 * schedule.fingerprints.quantum * schedule.traps.shape[1] ** 0.5
    for sample in (
        schedule.samples[k] for k in islice(farthest_first(schedule.traps, floor), _SNAPSHOTS)
    ):
        mols, bases = [sample.mol], []
        if not is_automatic(sample.mol.basis):
            mols.append(sample.mol.copy(deep=False))
            mols[-1].basis, mols[-1].atom, mols[-1].cart = "auto", None, True
        for mol in mols:
            # A trap that is off has no basis, and one that was given may have had to be.
            with muted(), suppress(ValueError):
                bases.append(OneBody(mol, system=mol.system.reference))
        if bases and (job.tol or (job.norb or 0) > bases[-1].mol.nao):
            bases.append(OneBody(_narrowed(bases[-1].mol), system=bases[-1].system))
        yield from ((basis, sample) for basis in bases)


def scattered_states(job: Job) -> tuple[list[Candidates], int]:
    """Return the states that the interaction is expected to reach, and how many full CI takes."""
    found, counts, most = [], [], most_orbitals(job)
    for basis, sample in _snapshots(job):
        if basis.mol.basis == sample.mol.basis:
            counts.append(min(basis.mol.layout.orbital_count or _USUAL, int(basis.mol.nao)))
        for species, kind in enumerate(basis.system.species):
            levels, states = basis.eigenstates(species)
            top = levels[: max(job.bands[species], kind.min_orbitals)][-1]
            shares = (1 + np.maximum(levels[:most] - top, 0) / level_spacing(levels)) ** -_FALL
            columns = basis, species, states.coefficients[:, :most] * np.sqrt(SCATTERED * shares)
            found.append((columns, sample.shift, np.zeros(3)))
    scale = (len(job.bands) / max(len(found), 1)) ** 0.5
    return [((c[0], c[1], scale * c[2]), a, b) for c, a, b in found], max(counts, default=_USUAL)


def _paths(job: Job, run: Run) -> Iterator[Candidates]:
    basis = GridBasis(run.functions, job.protocol.first, job.home)
    return ((columns, np.zeros(3), np.zeros(3)) for columns in path_columns(basis, run))


def _starts(job: Job) -> Iterator[Candidates]:
    frame, time = job.schedule.frame, job.protocol.times[0]
    for state, weight in zip(job.states or [], job.weights, strict=False):
        for each in Member.of(state, weight, EQUAL).orbitals:
            yield each.weighted, frame.shift(time), frame.shift(time, 1)


def _covering(first: Box, candidates: list[Candidates]) -> Box:
    """Return a box that holds the candidates; or if that is dear, the first one made finer.

    Faint tails and tight cores can ask for a hundred times the points. What the box cuts off of the
    start counts as lost, and what it cuts off of the others is beyond the orbitals.
    """
    box = first
    for columns, shift, velocity in candidates:
        walls, steps = extent([columns], NEGLIGIBLE / 30, velocity)
        box = box.covering(walls - shift[:, None], steps)
    if box.size <= max(2 * first.size, CACHED / 8):
        return box
    return replace(first, steps=np.maximum(box.steps, first.steps / 1.3))


def _gathered(
    job: Job, box: Box, candidates: list[Candidates], most: int
) -> tuple[GridFunctions, list[np.ndarray]]:
    """Return functions that hold each species' `most` important orbitals; and its density there."""
    span, parts = Span(box.grid, 0.03 * NOTICEABLE), []
    for columns, shift, velocity in candidates:
        size = 8.0 * box.size * (4 * columns[2].shape[1] + 2 * sum(map(len, span.rows.values())))
        require_memory(
            "Finding the orbitals", size, job.budget.max_memory, "use fewer orbitals (norb)"
        )
        for label, values in onto_grid(box.grid, shift, velocity, columns):
            values = values[np.linalg.norm(values, axis=1) > span.floor]
            span.add(label, values)
            parts.append((columns[1], label, span.amplitudes(label, values).view(float)))
    functions = span.functions()
    labels, densities = functions.labels, np.zeros((len(job.bands), len(functions), len(functions)))
    for species, label, amplitudes in parts:
        own = np.flatnonzero(labels == label)[: len(amplitudes)]
        densities[species][np.ix_(own, own)] += amplitudes @ amplitudes.T

    important = np.hstack([blockwise_eigh(-each, labels)[1][:, :most] for each in densities])
    shares, vectors, own = blockwise_eigh(-important @ important.T, labels)
    kept = np.flatnonzero(shares < -EQUAL)
    kept = kept[own[kept].argsort(kind="stable")]
    return functions.subspace(vectors[:, kept]), [
        vectors[:, kept].T @ each @ vectors[:, kept] for each in densities
    ]


def most_orbitals(job: Job) -> int:
    most = max(job.norb or 0, (3 if job.tol else 2) * _USUAL)
    return min(most, 2 * (job.norb or most) + _USUAL // 2)


def by_importance(
    job: Job, box: Box, within: list[Candidates], others: list[Candidates]
) -> tuple[Box, GridBasis, list[Orbitals], list[np.ndarray]]:
    """Diagonalise the density matrix that is expected on average. The box grows for `others`."""
    schedule, most, box = job.schedule, most_orbitals(job), _covering(box, others)
    functions, densities = _gathered(job, box, within + others, most)
    basis = GridBasis(
        functions, job.protocol.first, job.home, schedule.frame.shift(job.protocol.times[0], 1)
    )

    orbitals, importance = [], []
    for species, density in enumerate(densities):
        states = Orbitals(basis.overlap, functions.labels)
        if job.folds and np.all(schedule.traps == schedule.traps[0]):
            # A Contact is folded best into the trap's own states.
            states = basis.eigenstates(species)[1]
            density = np.diag(np.sum(states.coefficients * (density @ states.coefficients), axis=0))
        values, vectors, labels = (
            each[..., :most] for each in blockwise_eigh(-density, states.labels)
        )
        orbitals.append(Orbitals(states.coefficients @ vectors, labels))
        importance.append(-values)
    return box, basis, orbitals, importance


def one_body_terms(
    basis: GridBasis, species: int, own: Orbitals, values: Iterable[np.ndarray]
) -> np.ndarray:
    """Return T, and each of the potentials with these values, over some orbitals."""
    kinetic = own.coefficients.T @ basis.kinetic[species] @ own.coefficients
    return np.array([kinetic, *(basis.primitives.local(v, own.coefficients) for v in values)])


def orbitals_along(job: Job, run: Run) -> RunOrbitals:
    """Return the orbitals for atoms that keep their internal states, from single ones' paths."""
    (others, wanted), schedule = scattered_states(job), job.schedule
    box, basis, orbitals, importance = by_importance(
        job, run.box, [*_paths(job, run)], [*_starts(job), *others]
    )
    terms = [
        one_body_terms(basis, k, own, schedule.potentials(k, box.grid.sector().points))
        for k, own in enumerate(orbitals)
    ]
    return RunOrbitals(basis, orbitals, importance, wanted, terms, schedule.weights, box)
