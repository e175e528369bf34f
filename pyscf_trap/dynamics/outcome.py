"""A whole run: single atoms on a grid, then all the atoms if they interact, and the errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyscf_trap.dynamics.box_ladder import follow
from pyscf_trap.dynamics.free_atoms import free_states, unbound_atoms
from pyscf_trap.dynamics.hamiltonian import Fold
from pyscf_trap.dynamics.internal.one_atom import atom_states, follow_one
from pyscf_trap.dynamics.internal.orbitals import orbitals_within_reach
from pyscf_trap.dynamics.internal.setting import Setting
from pyscf_trap.dynamics.job import Job, interacts
from pyscf_trap.dynamics.orbital_ladder import choose_orbitals, in_own_orbitals
from pyscf_trap.dynamics.orbitals import orbitals_along
from pyscf_trap.dynamics.short_range import UnresolvedPairs
from pyscf_trap.dynamics.single_atoms import Run
from pyscf_trap.dynamics.start import Start
from pyscf_trap.dynamics.two_atoms import evolve_pair, has_only_a_contact, in_own_levels
from pyscf_trap.dynamics.under_cut import under_cut
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.states.moments import drift_energy
from pyscf_trap.states.state import State, pair_function


@dataclass(frozen=True)
class Outcome:
    """The lists and arrays have an entry for each time to report.

    Attributes:
        states: Normalised, as [time, member].
        weights: Their shares [time, member] among the runs in which no atom has left.
        survival: The probability that none has.
        errors: By cause.
        lost: The share of the start that did not fit into the orbitals.
        unbound: The mean number of single atoms that end above the escape threshold, in the box.
            With internal states, it is about the number that would have tunnelled out.
        at_edges: The most single atoms that were seen at the box's walls or top momenta.
    """

    states: list[list[State]]
    weights: np.ndarray
    survival: np.ndarray
    errors: dict[str, np.ndarray]
    lost: float
    unbound: float
    at_edges: float
    doubts: list[Doubt]
    fold: Fold = field(default_factory=Fold)
    #: Whether the dimer was kept, whatever the option `molecular` says.
    has_dimers: bool = False
    #: With internal states, the heaviest member of several atoms at a few times along the run.
    snapshots: Sequence[State] = ()

    @property
    def error(self) -> np.ndarray:
        # What the grid, the orbitals and the short range lack are different states.
        return np.minimum(np.linalg.norm([*self.errors.values()], axis=0), 1)


def _in_laboratory(job: Job, states: list[State], time: float) -> list[State]:
    """Normalise states, and give them the phase and the energy that the frame's motion adds."""
    frame, mass = (
        job.schedule.frame,
        sum(kind.mass * kind.total for kind in job.protocol.first.system.species),
    )
    phase, found = np.exp(1j * mass * (frame.phase(time) - frame.phase(job.protocol.times[0]))), []
    for state in states:
        # Of a state that has gone altogether, any is as good as another.
        unit = (
            state * (phase / state.norm)
            if state.norm
            else replace(state, vector=np.eye(1, len(state.vector))[0])
        )
        found.append(
            replace(unit, known_energy=state.e_tot + drift_energy(state.problem, unit.vector))
        )
    return found


def _outcome(
    job: Job,
    single: Run,
    states: list[list[State]],
    errors: dict[str, np.ndarray],
    lost: float,
    doubts: list[Doubt],
    fold: Fold,
) -> Outcome:
    kept = np.array([[state.norm**2 for state in own] for own in states])
    kept = np.minimum(kept / np.maximum(kept[0], 1e-300), 1) if single.box.layers.any() else kept**0
    shares = np.maximum(job.weights * np.minimum.accumulate(kept), 1e-300)
    survival = shares.sum(axis=1) / shares[0].sum()
    states = [_in_laboratory(job, *each) for each in zip(states, job.protocol.times, strict=True)]
    errors["loss"] = np.full(len(states), lost**0.5)
    weights = shares / shares.sum(axis=1, keepdims=True)
    return Outcome(
        states,
        weights,
        survival,
        errors,
        lost,
        unbound_atoms(job, single),
        single.at_edges,
        doubts,
        fold,
    )


def _of_pair(job: Job, start: Start) -> Outcome | None:
    """Return that of two atoms with their cusp, unless they leave the trap."""
    if states := in_own_levels(job):
        ones = np.ones(len(states))
        # That is the accuracy of the wave functions for which the levels stand.
        causes = {"orbitals": NOTICEABLE * ones}
        return Outcome(states, np.outer(ones, job.weights), ones, causes, 0, 0, 0, [], Fold(), True)
    # The paths of single atoms only suggest the orbitals.
    single = follow(job, start, 2 * job.aim)[0]
    kept = np.linalg.norm(single.last.reshape(len(single.last), -1), axis=1) ** 2
    gone = single.packets.occupations @ (1 - kept)
    if not job.states or (single.box.layers.any() and gone > job.aim / 4):
        return None
    run, errors = evolve_pair(job, single, [pair_function(state) for state in job.states])
    places = job.protocol.places_among(run.times)
    left = max(float(gone), 0.0) * single.box.layers.any() * (places > 0)
    causes = {"orbitals": errors[places], "steps": run.damped[places] ** 0.5, "grid": left}
    outcome = _outcome(job, single, run.states(job, places), causes, run.lost, start.doubts, Fold())
    return replace(outcome, has_dimers=True)


def _with_internal_states(job: Job) -> Outcome:
    """Nothing is absorbed here."""
    setting, fold, snapshots = Setting(job), Fold(), list[State]()
    if job.before.atom_count == 1:
        atom, errors = follow_one(setting)
        states, causes = atom_states(setting, atom), {"motion": errors}
        times, lost, doubts = atom.times, max(1 - float(atom.norms.sum()), 0), atom.doubts
    else:
        run, causes = choose_orbitals(job, orbitals_within_reach(setting))
        states, times, lost = run.states(job), run.times, run.lost
        doubts, fold, snapshots = run.doubts, run.fold, run.snapshots(job)
        # More orbitals hardly show the light shift from the cusps that a drive has to change.
        pairs = job.before.atom_count * (job.before.atom_count - 1)
        phase = pairs * fold.mismatch * max(each.area(job, 2) for each in setting.terms)
        causes |= {"loss": np.full(len(times), lost**0.5), "channels": phase * (times != times[0])}
    if job.schedule.frame.path is not None:
        states = [
            _in_laboratory(job, *each) for each in zip(states, job.protocol.times, strict=True)
        ]
    causes = {cause: values[job.protocol.places_among(times)] for cause, values in causes.items()}
    survival = np.ones(len(states))
    weights, doubts = np.outer(survival, job.weights / job.weights.sum()), setting.doubts + doubts
    outcome = Outcome(states, weights, survival, causes, lost, setting.tunnelling, 0, doubts, fold)
    return replace(outcome, snapshots=snapshots)


def solve(job: Job) -> Outcome:
    if job.is_coupled:
        return _with_internal_states(job)
    if kept := under_cut(job):
        ones = np.ones(len(kept.states))
        return Outcome(
            kept.states, np.outer(ones, job.weights), ones, kept.errors, 0, 0, 0, [], kept.fold
        )
    start, times = Start.of(job), job.protocol.times
    if has_only_a_contact(job) and (outcome := _of_pair(job, start)):
        return outcome
    single, by_grid = follow(job, start, job.aim / (1 + job.interacts))
    places = job.protocol.places_among(single.times)
    by_grid = np.hypot(by_grid[places], start.error)
    if not job.interacts:
        states, errors = free_states(job, start, single), {"grid": by_grid}
        lost = max(1 - float(job.weights @ [state.norm**2 for state in states[0]]), 0)
        if job.states and interacts(job.before):
            problem = job.states[0].problem
            vectors = np.array(
                [[state.normalized().projected(problem).vector for state in job.states]]
            )
            errors["short range"] = UnresolvedPairs(job, problem).errors(problem, times, vectors)
        return _outcome(job, single, states, errors, lost, start.doubts, Fold())

    run, causes = choose_orbitals(job, orbitals_along(job, single))
    errors = {cause: values[run.reported(job)] for cause, values in causes.items()}
    if (
        job.schedule.is_steady
        and len({panel.samples for panel in job.schedule.panels}) == 1
        and job.schedule.samples[0].mol.system == job.schedule.samples[-1].mol.system
    ):
        # Single atoms move even if all are in an eigenstate. That strays no further than it goes.
        by_grid = np.minimum(by_grid, by_grid[0] + run.spread * abs(times - times[0]))
    if own := in_own_orbitals(job, run):
        errors["orbitals"] = errors["orbitals"] + own[1][run.reported(job)]
        run = own[0]
    return _outcome(
        job,
        single,
        run.states(job),
        errors | {"grid": by_grid},
        run.lost,
        start.doubts + run.doubts,
        run.fold,
    )
