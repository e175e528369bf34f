"""One atom with internal states: dense matrices in the orbitals that it can reach."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.checkpoints import Record, intervals, signature
from pyscf_trap.dynamics.hamiltonian import problem_at
from pyscf_trap.dynamics.internal.dyson import Dyson
from pyscf_trap.dynamics.internal.reach import Reach, reach_of
from pyscf_trap.dynamics.internal.setting import Setting, counts_of
from pyscf_trap.dynamics.magnus import times_columns
from pyscf_trap.dynamics.propagation import Propagator, counted_repeats
from pyscf_trap.dynamics.schedule import Panel
from pyscf_trap.dynamics.start import DEGENERATE
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.numerics.tolerances import ROUNDING
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.lowest_levels import ONE_LEVEL
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

# Besides the times to report, runs are compared at about this many.
_STOPS = 2
# So few orbitals cost nothing, and are always reduced to those that a run has occupied.
_FEW = 100
# This rung keeps amplitudes down to about 1e-32.
_LAST_RUNG = 10


@lru_cache(maxsize=6)
def _in_real_form(reach: Reach) -> list[tuple[np.ndarray, list[np.ndarray]]]:
    """Return each sector's phases of the orbitals, and its exp(i k·r) between orbitals with those.

    With a factor i for each odd axis, that is real if all axes with a recoil have a mirror.
    """
    found, kicked = [], reach.motion.kicked
    for sector in reach.sectors.values():
        phases = np.array([1j ** (k & kicked).bit_count() for k in sector.orbitals.labels.tolist()])
        waves = [phases.conj()[:, None] * each * phases for each in sector.waves]
        found.append((phases, waves if kicked & ~reach.motion.mirrors else [w.real for w in waves]))
    return found


class AtomHamiltonian:
    """The `Operator`, with a block [internal state, orbital] for each sector."""

    def __init__(self, setting: Setting, reach: Reach) -> None:
        self.terms, self.sectors, self.rung = (
            setting.terms[0],
            [*reach.sectors.values()],
            reach.rung,
        )
        self.phases, self._waves = zip(*_in_real_form(reach), strict=True)
        ends = len(self.terms.states) * np.cumsum([0, *map(len, self.phases)])
        self.blocks, self._loaded = [*map(slice, ends, ends[1:])], b""

    def load(self, weights: np.ndarray) -> None:
        if weights.tobytes() != self._loaded:
            self._loaded, self._matrices = weights.tobytes(), []
            for sector, waves in zip(self.sectors, self._waves, strict=True):
                matrix = self.terms.matrix(weights, sector.kinetic, sector.potentials, waves)
                self._matrices.append(matrix.reshape(math.isqrt(matrix.size), -1))

    def matrices(self) -> list[np.ndarray]:
        return self._matrices

    def apply(self, states: np.ndarray) -> np.ndarray:
        parts = zip(self._matrices, self.blocks, strict=True)
        return np.concatenate([times_columns(matrix, states[block]) for matrix, block in parts])

    def absorbs(self, panel: Panel) -> bool:
        return False

    def absorbed(self, states: np.ndarray) -> np.ndarray:
        return 0 * states


@dataclass(frozen=True)
class AtomRun:
    """By each sector's label, the `members` that have a part in it, and those `parts`.

    Attributes:
        parts: As [time, internal state, orbital, member], times the roots of the members' weights.
        energies: The mean energies [time to report, member], in the frame.
    """

    reach: Reach
    times: np.ndarray
    members: dict[int, np.ndarray]
    parts: dict[int, np.ndarray]
    energies: np.ndarray
    doubts: list[Doubt]

    @cached_property
    def norms(self) -> np.ndarray:
        """Each member's squared norm."""
        found = np.zeros(self.energies.shape[1])
        for label, own in self.members.items():
            found[own] += np.sum(np.abs(self.parts[label][0]) ** 2, axis=(0, 1))
        return found

    def vectors(self, index: int) -> np.ndarray:
        """Return [member, internal state, orbital] at one of the times."""
        parts = [each[index] for each in self.parts.values()]
        ends = np.cumsum([0, *(each.shape[1] for each in parts)])
        result = np.zeros((len(self.norms), len(parts[0]), ends[-1]), complex)
        for own, part, block in zip(
            self.members.values(), parts, map(slice, ends, ends[1:]), strict=True
        ):
            result[own, :, block] = part.transpose(2, 0, 1)
        return result


def _given_start(setting: Setting, reach: Reach) -> list[np.ndarray]:
    """Return for each sector [internal state, orbital, member]."""
    job, states = setting.job, setting.terms[0].states
    species = job.protocol.first.system.species
    owners = [
        (states.index(counts[0].index(1)), member)
        for member, state in enumerate(job.states or [])
        for counts in counts_of(state, species)
    ]
    (places, members), found = np.transpose(owners), []
    for sector in reach.sectors.values():
        found.append(np.zeros((len(states), len(sector.orbitals), len(job.weights)), complex))
        found[-1][places, :, members] = (sector.sources * np.sqrt(job.weights[members])).T
    return found


def _ground_state(
    setting: Setting, operator: AtomHamiltonian
) -> tuple[list[np.ndarray], list[Doubt]]:
    """Return it as `_given_start` does."""
    states, levels, found = operator.terms.states, [], []
    allowed = np.isin(states, [counts[0].index(1) for counts in setting.first_counts])
    operator.load(operator.terms.weights[0])
    for matrix, phases, sector in zip(
        operator.matrices(), operator.phases, operator.sectors, strict=True
    ):
        own, vector = allowed.repeat(len(phases)), np.zeros((len(matrix), 1), complex)
        energies, modes = np.linalg.eigh(matrix[np.ix_(own, own)])
        modes = modes * np.resize(phases, (len(modes), 1))
        # Beyond the barrier of a trap that leaks there are lower levels, which hold no source.
        shares = np.abs(sector.sources.conj().T @ modes.reshape(-1, len(phases), len(modes))) ** 2
        inside = np.flatnonzero((shares := shares.sum(axis=(0, 1))) >= shares.max() / 10)
        vector[own] = modes[:, inside[:1]]
        levels.append(energies[inside[:2]])
        found.append((vector * leading_signs(vector)).reshape(len(states), -1, 1))
    # Among levels that count as one, that of the lowest label is taken.
    top = min(each[0] for each in levels) + ONE_LEVEL * setting.job.schedule.fingerprints.quantum
    chosen = next(k for k, each in enumerate(levels) if each[0] < top)
    doubts = [DEGENERATE] * int(np.sum(levels[chosen] < top) > 1 and allowed.sum() > 1)
    return [each * (k == chosen) for k, each in enumerate(found)], doubts


def _cost(setting: Setting, reach: Reach) -> tuple[float, float]:
    """Return the operations and the bytes of a run."""
    job, schedule = setting.job, setting.job.schedule
    sizes = np.array([len(sector.orbitals) for sector in reach.sectors.values()], dtype=float)
    sizes *= len(setting.terms[0].states)
    unit, columns = 1 / schedule.fingerprints.quantum, len(job.weights) / len(sizes) + 4
    # Steps make about a hundred products with H in a radian of the trap.
    radians = sum(
        counted_repeats(each, unit) * (panel.stop - panel.start) / unit
        for each in schedule.rounds
        for panel in each.panels
        if not panel.is_steady
    )
    steady = len({panel.samples for panel in schedule.panels if panel.is_steady})
    work = (
        10 * steady * np.sum(sizes**3)
        + 8 * columns * (100 * radians + 3 * len(job.protocol.times)) * sizes @ sizes
    )
    kept = 3 * (len(job.protocol.times) + _STOPS) * len(job.weights) * sizes.sum()
    return float(work), float(16 * (kept + 6 * sizes @ sizes) + 8 * sizes.sum() * reach.box.size)


def propagator(setting: Setting, operator: AtomHamiltonian) -> Propagator:
    job, weights = setting.job, operator.terms.weights
    tolerance = job.aim / 100 / 4**operator.rung
    return Dyson(operator, weights, job.schedule, tolerance, job.room / 8, is_dense=True)


def _run(setting: Setting, reach: Reach) -> AtomRun:
    job, operator = setting.job, AtomHamiltonian(setting, reach)
    work, size = _cost(setting, reach)
    require_memory("Keeping the states", size, job.budget.max_memory, "ask for fewer times")
    starts, doubts = (
        (_given_start(setting, reach), []) if job.states else _ground_state(setting, operator)
    )
    # Members in different sectors share the columns.
    floor = reach.motion.noise**2 * job.weights
    members = [np.flatnonzero(np.sum(np.abs(each) ** 2, axis=(0, 1)) > floor) for each in starts]
    states = np.zeros((operator.blocks[-1].stop, max(map(len, members))), complex)
    for block, start, phases, own in zip(
        operator.blocks, starts, operator.phases, members, strict=True
    ):
        states[block, : len(own)] = np.vstack(start[..., own] * phases.conj()[:, None])

    weights, stops = operator.terms.weights, job.schedule.stops(_STOPS)
    propagate = propagator(setting, operator)
    task = f"one atom in {sum(map(len, operator.phases))} orbitals"

    def advance(states: np.ndarray, own: np.ndarray, is_first: bool) -> Record:
        path, timed = [], zip(own.tolist(), propagate(states, own), strict=True)
        for time, later in islice(timed, not is_first, None):
            path.append(later)
            job.checkpoints.show(task, time)
        return {"path": np.array(path)}

    paths: list[np.ndarray] = []
    name = f"one atom/{reach.rung}/{signature(states, *(s.kinetic for s in operator.sectors))}"
    for index, own in enumerate(intervals(stops, work)):
        record = job.checkpoints.remember(
            f"{name}/{index}", partial(advance, states, own, not index)
        )
        paths.append(record["path"])
        states = paths[-1][-1]
    path, parts = np.concatenate(paths), {}
    for label, block, phases, own in zip(
        reach.sectors, operator.blocks, operator.phases, members, strict=True
    ):
        shape = len(stops), len(operator.terms.states), len(phases), len(own)
        parts[label] = path[:, block, : len(own)].reshape(shape) * phases[:, None]
    energies = np.zeros((len(job.protocol.times), len(job.weights)))
    for sample, index in enumerate(job.protocol.places_among(stops)):
        operator.load(weights[sample])
        products = (path[index].conj() * operator.apply(path[index])).real
        for block, own in zip(operator.blocks, members, strict=True):
            energies[sample, own] += products[block, : len(own)].sum(axis=0)
    return AtomRun(
        reach, stops, dict(zip(reach.sectors, members, strict=True)), parts, energies, doubts
    )


@lru_cache(maxsize=3)
def _overlaps(bra: Reach, ket: Reach) -> dict[int, np.ndarray]:
    """Return ⟨orbital|orbital⟩ for each sector that both have."""
    return {
        label: a.orbitals.coefficients.T @ a.products.overlap(b.products) @ b.orbitals.coefficients
        for label, a in bra.sectors.items()
        if (b := ket.sectors.get(label))
    }


def _distances(setting: Setting, finer: AtomRun, poorer: AtomRun) -> np.ndarray:
    """Return how far two runs have parted by each of their times."""
    weights = setting.job.weights
    products = np.zeros((len(finer.times), len(weights)), complex)
    for label, overlap in _overlaps(finer.reach, poorer.reach).items():
        both, ours, theirs = np.intersect1d(finer.members[label], poorer.members[label], True, True)
        carried = overlap @ poorer.parts[label][..., theirs]
        products[:, both] += np.sum(finer.parts[label][..., ours].conj() * carried, axis=(1, 2))
    squares = np.abs(products) ** 2 / np.maximum(finer.norms * poorer.norms, 1e-300)
    # The finer run's error includes what it lacks of the start.
    squares *= np.minimum(finer.norms / weights, 1)
    # Two runs that have parted can meet again by chance.
    return np.maximum.accumulate(np.sqrt(np.maximum(1 - squares, ROUNDING)) @ weights)


def follow_one(setting: Setting) -> tuple[AtomRun, np.ndarray]:
    """Return the first run within the aim, or the best affordable one; and its errors."""
    job, motion = setting.job, setting.motions[0]
    size, remedy = reach_of(motion, 1).cost[1], "use a colder start"
    require_memory("Finding the orbitals", size, job.budget.max_memory, remedy)
    poorer, run = (_run(setting, reach_of(motion, rung)) for rung in (0, 1))
    spent = 0.0
    for rung in range(2, _LAST_RUNG + 1):
        if (errors := _distances(setting, run, poorer))[-1] <= job.aim:
            return run, errors
        reach = reach_of(motion, rung)
        # The cost of the run is known only once the orbitals have been found.
        for cost in (lambda own: own.cost, partial(_cost, setting)):
            work, size = cost(reach)
            if not job.budget.allows(spent := spent + work) or size > job.room:
                return run, errors
        poorer, run = run, _run(setting, reach)
    return run, _distances(setting, run, poorer)


def _occupied(run: AtomRun, floor: float) -> tuple[GridFunctions, Orbitals, np.ndarray | None]:
    """Return orbitals that hold a run, and their amplitudes [sectors' orbital, orbital].

    Those are None if they are the sectors' own. Few orbitals make all observables quick.
    """
    sectors, rows, columns = run.reach.sectors, {}, {}
    counts = [len(sector.orbitals) for sector in sectors.values()]
    if 2 * sum(part[:, :, 0].size for part in run.parts.values()) > sum(counts) > _FEW:
        return *run.reach.on_grid, None
    for (label, sector), first in zip(sectors.items(), np.cumsum([0, *counts]), strict=False):
        weights = np.sqrt(run.norms[run.members[label]])
        path = np.moveaxis(run.parts[label] / weights, 2, 0).reshape(len(sector.orbitals), -1)
        for parity in np.unique(sector.orbitals.labels).tolist():
            own = np.flatnonzero(sector.orbitals.labels == parity)
            vectors, sizes, _ = np.linalg.svd(np.hstack([path[own].real, path[own].imag]), False)
            if len(kept := (vectors * leading_signs(vectors))[:, sizes > floor].T):
                rows[parity] = sector.products.on_grid(
                    sector.orbitals.coefficients[:, own] @ kept.T
                )
                columns[parity] = np.zeros((sum(counts), len(kept)))
                columns[parity][first + own] = kept.T
    functions = GridFunctions(run.reach.box.grid, rows)
    orbitals = Orbitals(np.eye(len(functions)), functions.labels)
    return functions, orbitals, np.hstack([columns[parity] for parity in functions.rows])


def atom_states(setting: Setting, run: AtomRun) -> list[list[State]]:
    """Return the normalised states [time, member], as the frame sees them."""
    job, states = setting.job, []
    functions, orbitals, mixing = _occupied(run, run.reach.motion.noise / 100)
    basis = GridBasis(functions, job.protocol.first, job.home)
    base = setting.coupled(Problem(basis, [orbitals], job.budget.max_memory, job.treatment))
    norms = np.maximum(run.norms, 1e-300)
    places = job.protocol.places_among(run.times)
    for sample, index, energies in zip(job.schedule.samples, places, run.energies, strict=False):
        vectors = run.vectors(index) if mixing is None else run.vectors(index) @ mixing
        vectors = vectors.reshape(len(norms), -1) / np.sqrt(norms)[:, None]
        # Of a member that does not fit at all, any state is as good as another.
        vectors[run.norms == 0, 0] = 1
        problem = problem_at(base, sample, job.schedule.frame.shift(sample.time, 1))
        own = zip(vectors, (energies / norms).tolist(), strict=True)
        states.append([State(problem, *each) for each in own])
    return states
