"""One run of all the atoms through all the legs, in a given number of orbitals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyscf_trap.dynamics.dressing import dressed
from pyscf_trap.dynamics.driven import Driven, Fold, occupied_labels
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.journal import Record
from pyscf_trap.dynamics.one_atom import EMPTY
from pyscf_trap.dynamics.propagation import Stepper
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.many_body.root_search import lowest_states
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

# A run is stored, and its progress shown, after each of this many even steps.
_STOPS = 20
# The search for the ground state: its tolerance on the energy, and the most iterations.
_CONV_TOL, _MAX_CYCLE = 1e-11, 300
# Levels closer than this share of a typical spacing count as one.
_DEGENERATE = 1e-4
# Drops in importance that agree to these digits are equal.
_DIGITS = 2
# With less of it left, a state is rounding.
_NOTHING_LEFT = 1e-8


@dataclass(frozen=True)
class Level:
    """Bounds on the orbitals of each species, and the snapshots at which a Contact is folded."""

    fewest: int
    most: int
    nodes: int


@dataclass
class Run:
    """The lists have an entry for each mark of each leg.

    Attributes:
        states: Normalised, and with their mean energies, but all in their leg's first system.
        step_errors: The sum of the steps' errors so far.
        lost: The share of the state that has not fitted into the orbitals so far.
        spreads: The standard deviation of the energy.
        remarks: What was done to the interactions, and doubts about them or the start.
        fold: How well any Contact was folded.
        quenched: The state just before a scattering length changes most sharply, if one does.
    """

    states: list[State] = field(default_factory=list)
    step_errors: list[float] = field(default_factory=list)
    lost: list[float] = field(default_factory=list)
    spreads: list[float] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)
    fold: Fold = field(default_factory=Fold)
    quenched: State | None = None


def _natural_count(importance: np.ndarray, level: Level) -> int:
    """Return the level's count at which the importance drops most: the end of a shell or a band."""
    if level.most >= len(importance):
        return len(importance)
    counts, shares = np.arange(level.most, level.fewest - 1, -1), np.maximum(importance, EMPTY)
    return int(counts[np.round(shares[counts - 1] / shares[counts], _DIGITS).argmax()])


def first_problem(job: Job, frame: Frame, level: Level) -> Problem:
    """Return the leg's first system in the orbitals of a level."""
    orbitals = [
        ranked.first(_natural_count(importance, level))
        for ranked, importance in zip(frame.orbitals, frame.importance, strict=True)
    ]
    return Problem(frame.one_body, orbitals, job.protocol.first.max_memory, job.treatment)


def ground_labels(problem: Problem) -> list[int]:
    """Return the parity labels that the ground state may have."""
    if all(kind.min_orbitals == 1 for kind in problem.system.species):
        return [0]  # Without the Pauli principle, it has no nodes.
    return np.unique(problem.space.labels).tolist()


def _ground_state(driven: Driven) -> Record:
    problem = driven.base
    driven.load(driven.weights[0])
    count = min(len(driven.members), 1 if driven.labels == [0] else 4)
    criteria = Criteria.for_energies(_CONV_TOL, problem.spacing, _MAX_CYCLE)
    found = lowest_states(driven.product, driven.labels, count, criteria)
    lowest = np.flatnonzero(found.energies - found.energies[0] < _DEGENERATE * problem.spacing)
    # Every level makes the same choice among degenerate states, if their parities differ.
    chosen = lowest[found.labels[lowest].argmin()]
    facts = {"degenerate": len(lowest) > 1, "converged": found.converged}
    return {"vector": found.vectors[chosen]} | {k: np.array(v) for k, v in facts.items()}


def _step(
    stepper: Stepper, driven: Driven, vector: np.ndarray, start: float, stop: float
) -> Record:
    before, result = stepper.error, np.zeros(len(vector), complex)
    part = result[driven.members] = stepper.advance(vector[driven.members] + 0j, start, stop)
    energy = spread = np.nan
    course = stepper.course
    for mark in np.flatnonzero(course.marks == stop).tolist():
        driven.load(driven.weights[course.mark(mark)])
        image = driven.apply(part)
        energy = np.vdot(part, image).real
        spread = float(np.linalg.norm(image - energy * part))
    numbers = {"energy": energy, "spread": spread, "error": stepper.error - before}
    return {"vector": result, "fold": np.array(driven.fold)} | {
        name: np.array(value) for name, value in numbers.items()
    }


def _entering(job: Job, run: Run, problem: Problem) -> tuple[np.ndarray, float]:
    """Return the vector with which a leg begins, and the share lost so far."""
    state = run.states[-1] if run.states else job.start
    assert state is not None
    part = state.projected(problem)
    kept = min((part.norm / state.norm) ** 2, 1)
    if kept < _NOTHING_LEFT:
        raise ValueError(
            f"Only a share of {kept:.0e} of the state lies within the orbitals. The atoms must "
            "start in or near the traps, and stay there."
        )
    if state is job.start and state.problem.system.has_contact:
        part = dressed(part, state)
    return part.normalized().vector, 1 - kept * (1 - (run.lost[-1] if run.lost else 0))


def carry(job: Job, frames: Sequence[Frame], level: Level) -> Run:
    """Evolve all the atoms."""
    run, error = Run(), 0.0
    for frame in frames:
        problem, course = first_problem(job, frame, level), frame.course
        operator = partial(Driven, problem, frame, frame.pair_expansion(level.nodes, job.slip))
        name, driven = f"{frame.name}/{level.fewest}-{level.most}/{level.nodes}", None
        if job.start is None and not run.states:
            driven = operator(ground_labels(problem), run.remarks)
            ground = job.journal.remember(f"start/{name}", partial(_ground_state, driven))
            vector, lost = ground["vector"], 0.0
            if ground["degenerate"]:
                cause = "The first ground state is degenerate, and one of its states was taken."
                run.remarks.doubts.append(Doubt("split-level", cause, "Choose with start=."))
            if not ground["converged"]:
                cause = "The search for the first ground state has NOT converged."
                run.remarks.doubts.append(Doubt("not-converged", cause))
        else:
            vector, lost = _entering(job, run, problem)
        labels = occupied_labels(problem, vector)
        driven = driven or operator(labels, run.remarks)
        driven.keep_to(labels)

        stepper = Stepper(driven, course, driven.weights, job.step_tolerance)
        stops = course.stops(_STOPS)
        for index, stop in enumerate(stops):
            step = partial(_step, stepper, driven, vector, stops[max(index - 1, 0)], stop)
            record = job.journal.remember(f"all atoms/{name}/{index}", step)
            vector, error = record["vector"], error + float(record["error"])
            run.fold = run.fold.worst(record["fold"].tolist())
            if job.quench and job.protocol.direction * (job.quench.sharpest - stop) >= 0:
                run.quenched = State(problem, vector)
            if stop in course.marks:
                run.states.append(State(problem, vector, float(record["energy"])))
                run.step_errors.append(error)
                run.lost.append(lost)
                run.spreads.append(float(record["spread"]))
            job.journal.show(f"all atoms in {max(map(len, problem.orbitals))} orbitals", stop)
    return run
