"""`evolve`: the atoms' state in time, while the traps and the interaction change."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger

from pyscf_trap.checks import evolution as evolution_checks
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.outcome import solve
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.files.writing import chosen_path
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.validation import flag, positive, whole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states import dimers
from pyscf_trap.states.state import State
from pyscf_trap.stores.evolution import watched

# Without `tol`, refining stops at the first error, and the second is worth a warning. The estimate
# is the error of a poorer run, and that of a probability is often ten times smaller.
_AIM, _DOUBTFUL = 0.02, 0.1
# The rough seconds that one run of all the atoms may take, without `tol` and with it.
_EFFORT, _INSISTENT_EFFORT = 30.0, 1000.0
# Below this, the error is lost in the rounding of an overlap.
_SMALLEST_TOL = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Evolution:
    """The result of `evolve`. The states and the arrays have an entry for each time.

    Attributes:
        times: The times that were asked for.
        states: A normalised `State` for each, in the system of its time.
        e_tot: The mean energy.
        error: An estimate of ``√(1 − |⟨true state|state⟩|²)``, which no probability's error
            exceeds. It covers the basis, the orbitals, the steps and any loss, and never falls.
        lost: The share of the state that has not fitted into the orbitals so far.
        warnings: What the run warned of.
        converged: Whether `error` has reached `tol`, or without it a size that needs no warning.
    """

    times: np.ndarray
    states: list[State]
    e_tot: np.ndarray
    error: np.ndarray
    lost: np.ndarray
    warnings: list[Doubt] = field(default_factory=list)
    converged: bool = True

    def __repr__(self) -> str:
        show = self.states[0].problem.system.show
        return (
            f"<Evolution from {show.time(self.times[0])} to {show.time(self.times[-1])}: "
            f"{len(self.times)} states, e_tot = {show.energy(self.e_tot[0], '.6g')} → "
            f"{show.energy(self.e_tot[-1], '.6g')}, error {self.error[-1]:.1g}>"
        )


def _checked_times(times: ArrayLike) -> np.ndarray:
    array = np.array(times)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise ValueError(
            f"times must list real times, beginning with that of the start, as in [0, 5] or "
            f"np.linspace(0, 5, 51), not {times!r}."
        )
    array = array.astype(float)
    if not np.isfinite(array).all():
        raise ValueError("times must all be finite.")
    if np.any(np.diff(array) > 0) and np.any(np.diff(array) < 0):
        raise ValueError("times must all rise, or all fall. To go back, evolve a second time.")
    return array


def _check_start(start: State, mol: TrapMole) -> None:
    if not isinstance(start, State):
        raise TypeError(
            f"start must be a State, such as pt.FCI(mol).run().states[0] or "
            f"pt.State.on_sites(mol, ...), not {type(start).__name__}."
        )
    ours, theirs = start.normalized().problem.system.species, mol.system.species
    if [(k.counts, k.exchange_sign) for k in ours] != [(k.counts, k.exchange_sign) for k in theirs]:
        raise ValueError(f"start is a state of {ours}, but build has {theirs}. Use the same atoms.")


def evolve(
    build: Callable[[float], TrapMole] | TrapMole,
    times: ArrayLike,
    start: State | None = None,
    *,
    tol: float | None = None,
    norb: int | None = None,
    molecular: bool | None = None,
    path: str | os.PathLike | None = None,
    progress: bool = True,
    chkfile: str | os.PathLike | None = None,
) -> Evolution:
    """Solve the Schrödinger equation in traps that move, merge or change depth.

    The interaction may change too, and anything may change suddenly. The basis, the orbitals and
    the steps are chosen to follow the atoms, and a second, poorer run measures the error.

    Args:
        build: A function from the time to a `TrapMole`, as for `scan`; or a `TrapMole` that stays.
        times: When to report, beginning with the time of `start`. They may run backwards. List
            the ends of any pulse that lasts less than 1/400 of the run, or it may go unseen.
        start: Any `State` of the same atoms, from any basis. The default, None, is the ground
            state at the first time.
        tol: The `Evolution.error` to reach, in up to about an hour. The default, None, refines
            towards 0.02 for about a minute at most, and warns above 0.1.
        norb: The number of orbitals for each species. The default, None, chooses it.
        molecular: Whether to keep the dimer that a `Contact` with a > 0 binds. The default, None,
            does so if `start` was solved with it.
        path: A file that keeps the run as it goes. Calling again computes only what is missing.
            Default None.
        progress: Whether to show a bar once the run has taken some seconds. Default True.
        chkfile: Another name for `path`. Default None.

    Returns:
        An `Evolution`, with ``.times``, ``.states``, ``.e_tot`` and ``.error``.

    Examples:
        A trap that jumps aside leaves the atom swinging, to twice as far:

        >>> def build(t):
        ...     trap = pt.Harmonic(center=(0.5 if t > 0 else 0, 0, 0))
        ...     return pt.M(trap, None, pt.Bosons(1), verbose=0)
        >>> result = pt.evolve(build, [0, math.pi])
        >>> print(f"{result.states[-1].mean_position()[0]:.3f}, {result.e_tot[-1]:.3f}")
        1.000, 1.625
    """
    path = chosen_path(path, chkfile)
    if not (isinstance(build, TrapMole) or callable(build)):
        raise TypeError(f"build must be a function from the time to a TrapMole, not {build!r}.")
    protocol = Protocol(build, _checked_times(times))
    if start is not None:
        _check_start(start, protocol.first)
    if tol is not None and not _SMALLEST_TOL <= positive("tol", tol) < 1:
        raise ValueError(f"tol is the error of a state, from {_SMALLEST_TOL} to 1, not {tol}.")
    if norb is not None:
        norb = whole("norb", norb, max(kind.min_orbitals for kind in protocol.first.system.species))
    if molecular is None:
        molecular = start is not None and start.problem.treatment.molecular
    treatment = Treatment(molecular=flag("molecular", molecular))
    if start is not None and dimers.is_misread(start.problem, start.normalized().vector, molecular):
        raise ValueError(f"start was not solved with molecular={molecular}. {dimers.ADVICE}")

    effort = _EFFORT if tol is None else _INSISTENT_EFFORT
    asked = Job(protocol, start, treatment, tol or _AIM, effort, tol is not None, norb)
    with watched(asked, path, flag("progress", progress)) as job:
        outcome = solve(job)

    states = [replace(state, outside=outcome.fold.outside) for state in outcome.states]
    energies = np.array([state.e_tot for state in states])
    converged = bool(outcome.error[-1] <= (tol or _DOUBTFUL))
    result = Evolution(protocol.times, states, energies, outcome.error, outcome.lost, [], converged)
    parts = {cause: values[-1] for cause, values in outcome.errors.items()}
    logger.note(protocol.first, "%s in %s", result, outcome.states[-1])
    logger.info(protocol.first, "Errors by cause: %s", parts)
    doubts = [
        *evolution_checks.branches(job),
        *evolution_checks.contacts(job, outcome.fold),
        *outcome.remarks.doubts,
        *evolution_checks.losses(job, outcome.states, outcome.lost),
        *evolution_checks.accuracy(result.error[-1], parts, tol or _DOUBTFUL),
    ]
    report(result, doubts)
    return result
