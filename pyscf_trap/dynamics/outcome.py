"""A whole run: choose the basis, then the orbitals, and add up the errors."""

from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.dynamics.basis_ladder import choose_basis
from pyscf_trap.dynamics.driven import Fold, problem_at
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.orbital_ladder import choose_orbitals
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.states.state import State


@dataclass(frozen=True)
class Outcome:
    """The states and arrays have an entry for each time to report. `errors` is by cause."""

    states: list[State]
    errors: dict[str, np.ndarray]
    lost: np.ndarray
    remarks: Remarks
    fold: Fold

    @property
    def error(self) -> np.ndarray:
        # What the basis and the orbitals lack are different states, but the steps err within both.
        lacking = [values for cause, values in self.errors.items() if cause != "steps"]
        return np.minimum(np.linalg.norm(lacking, axis=0) + self.errors["steps"], 1)


def solve(job: Job) -> Outcome:
    frames, basis_errors = choose_basis(job)
    # Orbitals that are far better than their basis would only cost time.
    aim = job.aim if job.is_steady else max(job.aim, basis_errors.max() / 2)
    run, orbital_errors = choose_orbitals(job, frames, aim)
    marks = np.concatenate([frame.course.marks for frame in frames])
    reported = np.searchsorted(*(job.protocol.direction * t for t in (marks, job.protocol.times)))
    if job.is_steady:
        # Single atoms move even if all are in an eigenstate. That strays no further than it goes.
        basis_errors = np.minimum(
            basis_errors, basis_errors[0] + run.spreads[0] * abs(marks - marks[0])
        )
    errors = {
        "basis": basis_errors,
        "orbitals": orbital_errors,
        "steps": np.array(run.step_errors),
        "loss": np.sqrt(run.lost),
    }
    if job.quench and run.quenched:
        errors["quench"] = job.quench.errors(run.quenched, marks)
    states = [
        replace(state, problem=problem_at(state.problem, job.protocol.system(time)))
        for state, time in zip((run.states[k] for k in reported), job.protocol.times, strict=True)
    ]
    return Outcome(
        states,
        # Two runs that have parted can meet again by chance.
        {cause: np.maximum.accumulate(values)[reported] for cause, values in errors.items()},
        np.array(run.lost)[reported],
        run.remarks,
        run.fold,
    )
