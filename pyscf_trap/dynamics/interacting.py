"""One run of interacting atoms, in a given number of orbitals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.checkpoints import Record, intervals, signature
from pyscf_trap.dynamics.cusp_filter import filtered
from pyscf_trap.dynamics.hamiltonian import (
    DrivenHamiltonian,
    Fold,
    PairChannel,
    occupied_labels,
    problem_at,
)
from pyscf_trap.dynamics.internal.several_atoms import CoupledOperator
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.magnus import Magnus
from pyscf_trap.dynamics.orbitals import RunOrbitals
from pyscf_trap.dynamics.start import DEGENERATE
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.many_body.root_search import lowest_states
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE, ROUNDING
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.lowest_levels import ONE_LEVEL
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

# Besides the times to report, runs are compared at about this many.
_STOPS = 20

Driven = DrivenHamiltonian | CoupledOperator


@dataclass(frozen=True)
class Level:
    """Bounds on the orbitals of each species. Each `rung` has finer steps and more snapshots."""

    fewest: int
    most: int
    rung: int

    @property
    def nodes(self) -> int:
        """The number of snapshots at which a Contact is folded."""
        return min(5 + 2 * self.rung, 13)

    def problem(self, job: Job, ranked: RunOrbitals) -> Problem:
        """Return the first system in the orbitals of this level."""
        pairs = zip(ranked.orbitals, ranked.importance, strict=True)
        orbitals = [own.first(self._count(importance)) for own, importance in pairs]
        problem = Problem(ranked.basis, orbitals, job.budget.max_memory, job.treatment)
        return ranked.setting.coupled(problem) if ranked.setting else problem

    def _count(self, importance: np.ndarray) -> int:
        """Return the count at which the importance drops most: the end of a shell or a band."""
        if self.most >= len(importance):
            return len(importance)
        counts, shares = np.arange(self.most, self.fewest - 1, -1), np.maximum(importance, ROUNDING)
        return int(counts[np.round(shares[counts - 1] / shares[counts], 2).argmax()])


@dataclass(frozen=True)
class InteractingRun:
    """The `vectors` [time, member, configuration] at the `times`, which include those to report.

    Attributes:
        energies: The mean energies [time to report, member], in the frame.
        spread: The standard deviation of the energy at the first time.
        lost: The share of the start that did not fit into the orbitals.
        fold: How well any Contact was folded.
    """

    problem: Problem
    times: np.ndarray
    vectors: np.ndarray
    energies: np.ndarray
    spread: float
    lost: float
    fold: Fold
    doubts: list[Doubt]

    def reported(self, job: Job) -> np.ndarray:
        """Return the places of the times to report."""
        return job.protocol.places_among(self.times)

    def snapshots(self, job: Job) -> list[State]:
        """Return the heaviest member at a few times at which there is a trap."""
        schedule, found = job.schedule, []
        times = np.where(schedule.is_off, np.inf, [each.time for each in schedule.samples])
        for index in np.unique(np.linspace(0, len(self.times) - 1, 5).round().astype(int))[1:]:
            sample = schedule.samples[np.abs(times - self.times[index]).argmin()]
            problem = problem_at(self.problem, sample, self.problem.one_body.velocity)
            found.append(State(problem, self.vectors[index, job.weights.argmax()]))
        return found if np.isfinite(times).any() else []

    def states(self, job: Job) -> list[list[State]]:
        """Return the states [time, member], with their norms and as the frame sees them."""
        states = []
        for sample, index, energies in zip(
            job.schedule.samples, self.reported(job), self.energies, strict=False
        ):
            problem = problem_at(self.problem, sample, job.schedule.frame.shift(sample.time, 1))
            own = zip(self.vectors[index], energies.tolist(), strict=True)
            states.append([State(problem, *each, self.fold.outside) for each in own])
        return states


def _ground_state(driven: Driven) -> Record:
    problem, basis, lifts = driven.base, driven.base.one_body, []
    assert isinstance(basis, GridBasis)
    # The orbitals may reach beyond the barrier of a trap that leaks, where the energy is lower.
    for trap, kind, own in zip(
        basis.system.traps, basis.system.species, problem.orbitals, strict=True
    ):
        values = closed_trap(trap, kind.mass).lift(basis.primitives.grid.sector().points)
        lifts.append(basis.primitives.local(values, own.coefficients))
    driven.load(driven.weights[0], lifts)
    count = min(len(driven.members), 1 if driven.labels == [0] else 4)
    criteria = Criteria.for_energies(EQUAL / 10, problem.spacing, 300)
    found = lowest_states(driven.product, driven.labels, count, criteria)
    lowest = np.flatnonzero(found.energies - found.energies[0] < ONE_LEVEL * problem.spacing)
    # Every level makes the same choice among degenerate states, if their parities differ.
    chosen = lowest[found.labels[lowest].argmin()]
    facts = {"degenerate": len(lowest) > 1, "converged": found.converged}
    return {"vector": found.vectors[chosen]} | {k: np.array(v) for k, v in facts.items()}


def _ground_vectors(job: Job, driven: Driven, name: str) -> tuple[np.ndarray, list[Doubt]]:
    problem = driven.base
    # Without the Pauli principle, or a drive's phases, the ground state has no nodes.
    nodeless = all(kind.min_orbitals == 1 for kind in problem.system.species) and not job.is_coupled
    driven.keep_to([0] if nodeless else np.unique(problem.space.labels).tolist())
    ground = job.checkpoints.remember(f"start/{name}", partial(_ground_state, driven))
    doubts = [DEGENERATE] * int(ground["degenerate"])
    if not ground["converged"]:
        cause = "The search for the first ground state has NOT converged."
        doubts.append(Doubt("not-converged", cause))
    return ground["vector"][None], doubts


def _given_vectors(job: Job, problem: Problem) -> tuple[np.ndarray, float]:
    """Return the normalised vectors [member, configuration], and the share that does not fit."""
    assert job.states
    vectors = np.array([state.normalized().projected(problem).vector for state in job.states])
    kept = np.minimum(np.linalg.norm(vectors, axis=1) ** 2, 1)
    if kept @ job.weights < NOTICEABLE:
        raise ValueError(
            f"Only a share of {kept @ job.weights:.0e} of the start lies within the orbitals. Use "
            "more of them (norb)."
        )
    if job.before.has_contact and isinstance(problem.one_body, GridBasis):
        vectors, failed = filtered(problem, vectors, job.states, job.treatment.molecular)
        kept *= 1 - failed
    norms = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), ROUNDING)
    return vectors / norms, float(1 - kept @ job.weights)


def carry(
    job: Job,
    ranked: RunOrbitals,
    level: Level,
    work: float,
    couplings: Mapping[PairChannel, np.ndarray],
) -> InteractingRun:
    """Evolve all the atoms, with bare contact terms of the `couplings` added."""
    schedule, problem = job.schedule, level.problem(job, ranked)
    kind = CoupledOperator if job.is_coupled else DrivenHamiltonian
    driven = kind(job, problem, ranked, level.nodes, couplings)
    coefficients = (each.coefficients for each in problem.orbitals)
    name = f"{level}/{len(couplings)}/{signature(*coefficients, *ranked.terms)}"
    # The start is found among its own counts, and may lack those that a later pulse reaches.
    own = ranked.setting.of_start(problem) if ranked.setting else problem
    if job.states:
        (vectors, lost), doubts = _given_vectors(job, own), list[Doubt]()
    else:
        first = driven if own is problem else kind(job, own, ranked, level.nodes, couplings)
        (vectors, doubts), lost = _ground_vectors(job, first, name), 0.0
    vectors = np.array([State(own, each).projected(problem).vector for each in vectors])
    driven.keep_to(occupied_labels(problem, vectors))

    # Many hundreds of steps add up.
    propagate = Magnus(
        driven, driven.weights, schedule, job.aim / 500 / 4**level.rung, job.room / 8
    )
    roots, stops = np.sqrt(job.weights), schedule.stops(_STOPS)
    task = f"all atoms in {max(map(len, problem.orbitals))} orbitals"

    def advance(states: np.ndarray, own: np.ndarray, is_first: bool) -> Record:
        path, moments = [], []
        timed = zip(own.tolist(), propagate(states, own), strict=True)
        for time, states in islice(timed, not is_first, None):
            path.append(states)
            for sample in np.flatnonzero(job.protocol.times == time).tolist():
                driven.load(driven.weights[sample])
                image, norms = (
                    driven.apply(states),
                    np.maximum(np.sum(np.abs(states) ** 2, axis=0), 1e-300),
                )
                means = np.sum(states.conj() * image, axis=0).real / norms
                moments.append([*means, np.linalg.norm(image - means * states)])
            job.checkpoints.show(task, time)
        return {
            "path": np.array(path),
            "moments": np.reshape(moments, (-1, len(roots) + 1)),
            "fold": np.array(driven.fold),
        }

    states, records = (vectors[:, driven.members].T + 0j) * roots, []
    for index, part in enumerate(intervals(stops, work)):
        key = f"all atoms/{name}/{signature(vectors)}/{index}"
        records.append(job.checkpoints.remember(key, partial(advance, states, part, not index)))
        states = records[-1]["path"][-1]
    path = np.zeros((len(stops), *vectors.shape), complex)
    path[..., driven.members] = (
        np.concatenate([each["path"] for each in records]) / roots
    ).swapaxes(1, 2)
    moments = np.vstack([each["moments"] for each in records])
    fold = Fold(*np.max([each["fold"] for each in records], axis=0).tolist())
    return InteractingRun(
        problem,
        stops,
        path,
        moments[:, :-1],
        float(moments[0, -1]),
        lost,
        fold,
        doubts + driven.remarks.doubts,
    )
