"""Two atoms with a `Contact`, evolved with their cusp in ever larger spaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from pyscf.lib import logger

from pyscf_trap.dynamics.box_ladder import distance
from pyscf_trap.dynamics.checkpoints import Record, intervals, signature
from pyscf_trap.dynamics.collocation import Collocation
from pyscf_trap.dynamics.hamiltonian import occupied_labels, problem_at
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.pair_space import Atoms, PairSpaces, Seen
from pyscf_trap.dynamics.single_atoms import Run
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs.cusps import problem_for, state_parts
from pyscf_trap.states.pairs.function import PairFunction, times
from pyscf_trap.states.pairs.sector import PairSector
from pyscf_trap.states.state import State

# The orbitals of the first run, at least. Each further run has twice as many.
_FEWEST = 60
# Runs are compared at about this many times.
_COMPARED = 12
# Twice the orbitals take this many times the work. A run may take so many budgets.
_GROWTH, _LONGER = 5, 3


def has_only_a_contact(job: Job) -> bool:
    """Tell whether the job is for two atoms that feel a `Contact` with one effective range."""
    systems = [job.before, *(sample.mol.system for sample in job.schedule.samples)]
    if any(each.is_coupled for each in systems):
        return False
    if job.before.atom_count != 2 or not all(map(job.before.can_meet, job.before.interactions)):
        return False
    interactions = [each for system in systems for each in system.interactions.values()]
    ranges = {each.contact.effective_range if each.contact else 0.0 for each in interactions}
    if len(job.before.species) != len(job.protocol.first.system.species):
        return False
    is_felt = any(each.contact and each.contact.scattering_length for each in interactions)
    return is_felt and len(ranges) == 1 and not any(each.has_range for each in interactions)


def in_own_levels(job: Job) -> list[list[State]] | None:
    """Return the states [time, member], if they are made of exact levels of a system that stays."""
    if not job.states or job.norb or job.tol or any(state.cusp for state in job.states):
        return None
    problem, elapsed = job.states[0].problem, job.protocol.times - job.protocol.times[0]
    is_own = all(each.problem is problem for each in job.states) and not problem.cut
    # In the lowest band alone, as from `on_sites`, no level is exact.
    is_own &= max(map(len, problem.orbitals)) > max(job.bands)
    if not is_own or any(sample.mol.system != problem.system for sample in job.schedule.samples):
        return None
    vectors = np.array([state.vector / state.norm for state in job.states])
    terms, labels = problem.hamiltonian(), occupied_labels(problem, vectors)
    (term,), product = terms.pairs.values(), terms.prepare(labels)
    if not isinstance(term, FoldedContact):
        return None
    paths = np.zeros((len(elapsed), *vectors.shape), complex)
    shares, energies = [], []
    for sector in map(product.sector, labels):
        levels, modes = np.linalg.eigh(sector.submatrix(np.arange(len(sector.members))))
        amplitudes = vectors[:, sector.members] @ modes
        turned = amplitudes * np.exp(-1j * elapsed[:, None, None] * levels)
        paths[..., sector.members] = times(turned, modes.T)
        shares.append(np.abs(amplitudes) ** 2)
        energies.append(levels)
    weights, levels = np.hstack(shares), np.concatenate(energies)
    means = weights @ levels
    # In other than harmonic traps the levels are not exact, and only a single one stays as it is.
    spreads = np.sum(weights * (levels - means[:, None]) ** 2, axis=1) * elapsed[-1] ** 2
    is_exact = term.folding.atoms.is_harmonic and all(each.exact for each in term.folding.frames)
    doubtful = weights @ (levels > term.complete_below) + spreads * (not is_exact)
    if doubtful.max() > NOTICEABLE * job.aim**2:
        return None
    outside = job.states[0].outside
    return [
        [State(problem, *each, outside) for each in zip(own, means.tolist(), strict=True)]
        for own in paths
    ]


@dataclass(frozen=True)
class PairRun:
    """The functions are as the frame sees them, and not quite normalised.

    Attributes:
        paths: For each sector, the vectors [time, member, :].
        norms: Their squared norms together, as [time, member].
        energies: The mean energies [time, member].
        damped: The weight that the steps have lost by each time.
        lost: The share of the start that did not fit.
        work: The operations that it took.
        fineness: That of the profiles.
    """

    sectors: list[PairSector]
    times: np.ndarray
    paths: list[np.ndarray]
    norms: np.ndarray
    energies: np.ndarray
    damped: np.ndarray
    lost: float
    work: float
    fineness: float

    def parts(self, index: int, member: int) -> tuple[np.ndarray, PairFunction]:
        """Return a normalised state's part within the orbitals, and the function."""
        shape, scale = self.sectors[0].shape, self.norms[index, member] ** -0.5
        inside, smooth = np.zeros((2, *map(len, shape.orbitals)), complex)
        rows, strengths = dict[int, np.ndarray](), [shape.strengths[:0]]
        for sector, path in zip(self.sectors, self.paths, strict=True):
            vector = scale * path[index, member]
            inside[sector.places] += vector[: sector.open_count]
            smooth[sector.places] += sector.smooth_part(vector)
            if len(sector.shape.sources):
                rows |= sector.shape.sources.rows
                strengths.append(sector.strengths(vector))
        sources = GridFunctions(shape.grid, rows)
        return inside, replace(
            shape, amplitudes=smooth, sources=sources, strengths=np.vstack(strengths)
        )

    def states(self, job: Job, places: np.ndarray) -> list[list[State]]:
        """Return those [time, member] at the places of the times to report."""
        assert job.states
        like = replace(
            job.states[0].problem, max_memory=job.budget.max_memory, treatment=job.treatment
        )
        base = problem_for(self.sectors[0].shape.orbitals, like, np.zeros(3))
        states: list[list[State]] = []
        for sample, index in zip(job.schedule.samples, places, strict=False):
            problem = problem_at(base, sample, job.schedule.frame.shift(sample.time, 1))
            states.append([])
            for member, energy in enumerate(self.energies[index].tolist()):
                vector, outside, cusp = state_parts(problem, *self.parts(index, member), 1.0)
                states[-1].append(State(problem, vector, energy, outside, cusp))
        return states

    @cached_property
    def compared(self) -> np.ndarray:
        """The places of the times at which the run is looked at."""
        return np.unique(np.linspace(0, len(self.times) - 1, _COMPARED + 1).round().astype(int))

    def seen(self, weights: np.ndarray) -> list[Seen]:
        """Return the density matrices at those times. That of the meetings has the trace 1."""
        found = []
        for index in self.compared:
            densities: list = [0.0] * 3
            for member, weight in enumerate(weights):
                inside, function = self.parts(index, member)
                rises = function.strengths @ function.profiles.rises
                for k, own in enumerate([inside, inside.T, rises[:, None]]):
                    densities[k] = densities[k] + weight * (own @ own.conj().T).real
            if function.orbitals[0] is function.orbitals[1]:
                densities[0] = (densities[0] + densities[1]) / 2
            found.append(Seen(self.times[index], [*function.orbitals, function.sources], densities))
        largest = max(np.trace(each.densities[2]) for each in found) or 1
        return [
            each._replace(densities=[*each.densities[:2], each.densities[2] / largest])
            for each in found
        ]


def _in_frame(job: Job, shape: PairFunction) -> PairFunction:
    """Return a function where the frame has it at the start."""
    frame, time = job.schedule.frame, job.protocol.times[0]
    first, second, sources = (x.moved(frame.shift(time)) for x in (*shape.orbitals, shape.sources))
    second = first if shape.orbitals[0] is shape.orbitals[1] else second
    return replace(shape, velocity=frame.shift(time, 1), orbitals=(first, second), sources=sources)


def _first_vectors(
    atoms: Atoms, starts: Sequence[PairFunction], fineness: float
) -> list[tuple[PairSector, np.ndarray]]:
    """Return the sectors in which the starts have weight, and their vectors [member, :] there."""
    job, (first, second) = atoms.maker.job, atoms.spaces
    empty = PairFunction.smooth(
        (first.mass, second.mass), np.zeros(3), (first.orbitals, second.orbitals), np.zeros(0)
    )
    frame = _in_frame(job, empty)
    insides = np.array([start.within(frame.orbitals, frame.velocity) for start in starts])
    labels, floor = first.orbitals.labels[:, None] ^ second.orbitals.labels, NOTICEABLE * job.aim**2
    total, found = np.tensordot(job.weights, np.abs(insides) ** 2, 1).sum(), []
    for sign in (1, -1) if first is second else (0,):
        parts = (insides + sign * insides.swapaxes(1, 2)) / 2 if sign else insides
        shares = np.tensordot(job.weights, np.abs(parts) ** 2, 1)
        for label in np.unique(labels).tolist():
            if shares[labels == label].sum() > floor * total:
                sector = atoms.sector(label, sign >= 0, fineness)
                frame = _in_frame(job, sector.shape)
                vectors = [
                    sector.coordinates(a, frame, b) for a, b in zip(starts, insides, strict=True)
                ]
                found.append((sector, np.array(vectors)))
    return found


def _settled(steps: Collocation, vectors: np.ndarray) -> np.ndarray:
    """Return the sector's own eigenstate that is nearest to a nearly stationary start."""
    # Long steps damp all else. They do not count as a loss, and leave the phase alone.
    for _ in range(2):
        found = steps.relaxed(vectors)
        vectors = found * np.exp(-1j * np.angle(np.vdot(vectors, found)))
        vectors *= (steps.norms(found)[:, None]) ** -0.5
    return vectors


def _carry(job: Job, steps: Collocation, vectors: np.ndarray, stops: np.ndarray) -> Record:
    """Return the path through one sector, and what is known of it at each stop."""
    sector, reports = steps.sector, {t: k for k, t in enumerate(job.protocol.times.tolist())}
    task = f"two atoms in {len(sector.atoms[0].orbitals)} orbitals"
    levels, turned = sector.levels(steps.weights[0])
    shares = np.sum(np.abs(turned(vectors[:, : sector.open_count], False)) ** 2, axis=0)
    steps.energy = float(shares**2 @ levels / np.sum(shares**2))
    if job.states and job.is_ground:
        steps.energy = job.states[0].e_tot
        vectors = _settled(steps, vectors)

    def advance(states: np.ndarray, own: np.ndarray, is_first: bool) -> Record:
        path, energies, lost = [], [], []
        timed = zip(own.tolist(), steps(states, own), strict=True)
        for time, states in islice(timed, not is_first, None):
            path.append(states)
            damped = steps.damped_energy * steps.norms(states)
            energies.append(
                damped + (steps.energies(states, reports[time]) if time in reports else 0)
            )
            lost.append(steps.lost)
            job.checkpoints.show(task, time)
        return {
            "path": np.array(path),
            "energies": np.array(energies),
            "lost": np.array(lost),
            "steps": steps.memory,
        }

    name, records = f"{task}/{sector.label}/{sector.size}/{signature(vectors)}", []
    for index, own in enumerate(intervals(stops, 1000 * _work(sector, len(vectors)))):
        records.append(
            job.checkpoints.remember(f"{name}/{index}", partial(advance, vectors, own, not index))
        )
        vectors, steps.memory = records[-1]["path"][-1], records[-1]["steps"]
    return {
        key: np.concatenate([each[key] for each in records]) for key in ("path", "energies", "lost")
    }


def _work(sector: PairSector, members: int) -> float:
    """Return the operations of one product, which has to read its matrices."""
    orbitals = len(sector.atoms[0].orbitals) / len(sector.atoms[0].orbitals.rows)
    return SECOND / 500 + sector.open_count * (30 + 30 * members) * (
        len(sector.metric) + 12 * orbitals
    )


def _run(maker: PairSpaces, count: int, poorer: PairRun | None, aim: float) -> PairRun:
    """The steps in time are made for the error `aim`."""
    job = maker.job
    atoms = maker.atoms(count, poorer.seen(job.weights) if poorer else [])
    schedule, roots = job.schedule, np.sqrt(job.weights)[:, None]
    stops, sectors, records, work = schedule.stops(_COMPARED), [], [], 0.0
    fastest = max(atoms.momentum, min(maker.dimer, 5 * atoms.momentum)) ** 2 / atoms.reduced_mass
    # The profiles have to improve too, or their error would not show in any comparison.
    fineness = min(poorer.fineness + 0.2, 1.8) if poorer else 0.85
    norms = np.zeros((len(stops), len(roots)))
    for sector, vectors in _first_vectors(atoms, maker.starts, fineness):
        steps = Collocation(sector, schedule.weights, schedule, aim**2 / 10, fastest)
        steps.begin(job.before.interactions[maker.pair])
        records.append(_carry(job, steps, roots * vectors, stops))
        sectors.append(sector)
        norms += steps.norms(records[-1]["path"])
        work += steps.products * _work(sector, len(roots))
    energies, damped = (sum(each[key] for each in records) for key in ("energies", "lost"))
    paths, lost = [each["path"] for each in records], max(1 - norms[0].sum(), 0)
    return PairRun(
        sectors, stops, paths, norms, energies / norms, np.asarray(damped), lost, work, fineness
    )


def _distances(job: Job, larger: PairRun, smaller: PairRun) -> np.ndarray:
    """Return how far two runs have parted by each of their times."""
    count, indices = len(larger.times), larger.compared[::-2][::-1]
    distances = np.zeros(len(indices))
    for place, member in np.ndindex(len(indices), len(job.weights)):
        ours, theirs = (
            f.compressed(0 * inside)
            for inside, f in (run.parts(indices[place], member) for run in (larger, smaller))
        )
        overlap = theirs.overlap(ours) / (ours.norm * theirs.norm)
        distances[place] += job.weights[member] * distance(1, 1, overlap)
    # Two runs that have parted can meet again by chance.
    return np.maximum.accumulate(distances)[indices.searchsorted(np.arange(count))]


def _size(maker: PairSpaces, count: int) -> float:
    """Return about the bytes that a run in so many orbitals takes."""
    job, grid = maker.job, maker.grid(count)
    pairs, stops = count**2 / 2 ** grid.mirrors.bit_count(), len(job.protocol.times) + _COMPARED
    states = len(job.weights) * (count**2 * len(job.protocol.times) + pairs * (2 * stops + 200))
    return 16 * states + 20 * pairs * count + 150.0 * grid.size * count


def evolve_pair(
    job: Job, single: Run, starts: Sequence[PairFunction]
) -> tuple[PairRun, np.ndarray]:
    """Return the first run within the aim, or the best affordable one; and its errors."""
    maker = PairSpaces(job, single, starts)
    count = max(job.norb or 2 * max(_FEWEST, 4 * len(single.last)), 4)
    remedy = "ask for fewer times, or fewer orbitals (norb)"
    require_memory(
        f"Evolving the atoms in {count} orbitals",
        _size(maker, count),
        job.budget.max_memory,
        remedy,
    )
    smaller, before = _run(maker, count // 2, None, job.aim), math.inf
    while True:
        # The steps need not be much better than the orbitals will be.
        run = _run(maker, count, smaller, max(job.aim, before / 5 if before <= 1 else 0))
        errors = _distances(job, run, smaller)
        logger.info(job.protocol.first, "In %d orbitals the error is %.3g", count, errors[-1])
        # Without `tol`, an error that is small and hardly falls is not worth much work.
        is_slow = errors[-1] > 0.7 * before and errors[-1] < 5 * job.aim
        share = 1 if job.tol else min((errors[-1] / job.aim - 1) / 2, 1) * (not is_slow)
        is_affordable = _GROWTH * run.work < share * _LONGER * job.budget.max_work
        if (
            errors[-1] <= job.aim
            or job.norb
            or not is_affordable
            or _size(maker, 2 * count) > job.room
        ):
            return run, errors
        smaller, count, before = run, 2 * count, errors[-1]
