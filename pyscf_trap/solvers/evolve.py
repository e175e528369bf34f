"""`evolve`: the atoms' state in time, while the traps and the interaction change."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.checks.evolution import doubts_about
from pyscf_trap.dynamics.internal.setting import can_hold
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.outcome import solve
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.dynamics.stages import Stages
from pyscf_trap.dynamics.two_atoms import has_only_a_contact
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.files.writing import chosen_path
from pyscf_trap.model.messages import Doubt, muted, report, warn
from pyscf_trap.model.validation import flag, positive, whole
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.ensemble import Ensemble, members_of
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.overlap import counterparts
from pyscf_trap.states.state import State
from pyscf_trap.stores.evolution import EvolutionFile, Finished

# The bytes of a state's system and other small things.
_BYTES_PER_STATE = 12_000


@dataclass(frozen=True, repr=False, eq=False)
class Evolution:
    """The result of `evolve`. The states and the arrays have an entry for each time.

    Attributes:
        times: The times that were asked for.
        states: A normalised `State` for each, in the system of its time: that of the runs in which
            no atom has left. If the start was an `Ensemble`, so is each of these.
        e_tot: The mean energy of those states.
        error: An estimate of the most by which a probability errs, counted among all runs. While
            no atom leaves it is ``√(1 − |⟨true state|state⟩|²)``. It never falls.
        lost: The share of the start that did not fit onto the grid or into the orbitals.
        warnings: What the run warned of.
        converged: Whether `error` has reached `tol`, or without it a size that needs no warning.
        survival: The probability that no atom has left the trap.
    """

    times: np.ndarray
    states: list[Any]
    e_tot: np.ndarray
    error: np.ndarray
    lost: np.ndarray
    warnings: list[Doubt] = field(default_factory=list)
    converged: bool = True
    survival: np.ndarray = field(default_factory=partial(np.ones, 0))

    def __post_init__(self) -> None:
        if not len(vars(self).get("survival", ())):
            vars(self)["survival"] = np.ones(len(self.times))

    def __setstate__(self, state: dict[str, object]) -> None:
        # Older pickles have no survival.
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        show, kept = self.states[0].problem.system.show, self.survival[-1]
        return (
            f"<Evolution from {show.time(self.times[0])} to {show.time(self.times[-1])}: "
            f"{len(self.times)} states, e_tot = {show.energy(self.e_tot[0], '.6g')} → "
            f"{show.energy(self.e_tot[-1], '.6g')}, {f'survival {kept:.4g}, ' * int(kept < 1)}"
            f"error {self.error[-1]:.1g}>"
        )


def _evolution(run: Finished) -> Evolution:
    states: list[Any] = [own[0] for own in run.states]
    if run.is_ensemble:
        states = [*map(Ensemble, run.weights, run.states, run.error.tolist())]
    energies, lost = np.array([state.e_tot for state in states]), np.full(len(states), run.lost)
    return Evolution(run.times, states, energies, run.error, lost, [], run.converged, run.survival)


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


def _checked_start(start: State | Ensemble, protocol: Protocol) -> tuple[list[State], np.ndarray]:
    if not isinstance(start, State | Ensemble):
        raise TypeError(
            f"start must be a State, such as pt.FCI(mol).run().states[0] or "
            f"pt.State.on_sites(mol, ...), or an Ensemble, not {type(start).__name__}."
        )
    weights, states = zip(*members_of(start), strict=True)
    ours, mol = states[0].normalized().problem.system, protocol.first
    if ours.is_coupled or protocol.is_coupled:
        is_same = can_hold(mol.system, states)
    else:
        places = counterparts(ours, mol.system)
        is_same = bool(places and all(own == other for own, other in places.items()))
    if not is_same:
        raise ValueError(
            f"start is a state of {ours.species}, but build has {mol.system.species}. Use the "
            "same atoms, in the same order."
        )
    return [*states], np.array(weights)


def _finished(job: Job, start: State | Ensemble | None) -> Finished:
    if not job.states and not job.is_coupled and has_only_a_contact(job):
        # Full CI knows which level is the ground state without the dimer.
        solver = FCI(job.protocol.first)
        with muted():
            solver.run(molecular=job.treatment.molecular, verbose=0)
        job = replace(job, states=solver.states, is_ground=True)
    outcome = solve(job)
    parts = {cause: float(values[-1]) for cause, values in outcome.errors.items()}
    logger.info(job.protocol.first, "Errors by cause: %s", parts)
    is_ensemble = isinstance(start, Ensemble)
    # The levels that an ensemble leaves out may do anything.
    error = np.minimum(outcome.error + (start.error if isinstance(start, Ensemble) else 0), 1)
    doubts = [*doubts_about(job, outcome)]
    converged = not {"not-converged", "box"} & {doubt.code for doubt in doubts}
    return Finished(
        job.protocol.times,
        outcome.states,
        outcome.weights,
        outcome.survival,
        error,
        outcome.lost,
        doubts,
        converged,
        is_ensemble,
    )


def evolve(
    build: Callable[[float], TrapMole] | Stages | TrapMole,
    times: ArrayLike,
    start: State | Ensemble | None = None,
    *,
    tol: float | None = None,
    norb: int | None = None,
    molecular: bool | None = None,
    path: str | os.PathLike | None = None,
    progress: bool = True,
    chkfile: str | os.PathLike | None = None,
) -> Evolution:
    """Solve the Schrödinger equation in traps that move, merge, change depth or let atoms go.

    The interaction and any `Drive` may change too, and anything may change suddenly. Single atoms
    move on a grid that follows the trap, or if driven in its levels; and interacting ones in
    orbitals made from those. A second, poorer run measures the error.

    Args:
        build: A function from the time to a `TrapMole`, as for `scan`; or `Stages`; or a `TrapMole`
            that stays. A function may hide a pulse that lasts less than 1/400 of the run.
        times: When to report, beginning with the time of `start`. They may run backwards.
        start: Any `State` of the same atoms, from any basis, or an `Ensemble`. The default, None,
            is the ground state at the first time, dressed by any `Drive` that is on then.
        tol: The `Evolution.error` to reach, in up to about an hour. The default, None, refines
            for a few minutes at most: towards 0.001 for one atom, 0.005 for several, and 0.02 if
            they interact. It warns above 0.1.
        norb: The number of orbitals for each species of interacting atoms. The default, None,
            chooses it.
        molecular: Whether to keep the dimer that a `Contact` with a > 0 binds. The default, None,
            does so if `start` was solved with it.
        path: A file that keeps the run as it goes. Calling again computes only what is missing,
            and `load_evolution` reads the result. Default None.
        progress: Whether to show a bar once the run has taken some seconds. Default True.
        chkfile: Another name for `path`. Default None.

    Returns:
        An `Evolution`, with ``.times``, ``.states``, ``.survival``, ``.e_tot`` and ``.error``.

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
    mol = protocol.first
    states, weights = (None, np.ones(1)) if start is None else _checked_start(start, protocol)
    # Below the smallest, the error is lost in the rounding of an overlap.
    if tol is not None and not NEGLIGIBLE <= (tol := positive("tol", tol)) < 1:
        raise ValueError(f"tol is the error of a state, from {NEGLIGIBLE} to 1, not {tol}.")
    if norb is not None:
        norb = whole("norb", norb, max(kind.min_orbitals for kind in mol.system.species))
    if molecular is None:
        molecular = states is not None and states[0].problem.treatment.molecular
    treatment = Treatment(molecular=flag("molecular", molecular))
    before = states[0].problem if states else None
    if (
        before
        and before.system.is_coupled
        and before.system.has_contact
        and before.treatment.molecular != molecular
    ):
        raise ValueError(
            f"start has coupled internal states, and was not solved with molecular={molecular}. "
            "Leave that option out, or give it to FCI too."
        )
    size = len(protocol.times) * (_BYTES_PER_STATE + 2000 * len(weights))
    require_memory("Keeping the states", size, mol.max_memory, "ask for fewer times")

    # The bar appears only in a run that takes some seconds.
    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    options = {"delay": 5, "disable": not flag("progress", progress), "leave": False, "miniters": 0}
    troubles: list[Doubt] = []

    def listener(doubt: Doubt) -> None:
        troubles.append(doubt)
        warn(None, doubt)

    with (
        tqdm(desc="Evolving", total=1, bar_format=style, **options) as bar,
        EvolutionFile(path, listener) as file,
    ):
        job = Job(
            protocol, states, weights, treatment, tol, norb, file.checkpoints(protocol.times, bar)
        )
        run = file.resume(job) or file.keep(job, _finished(job, start))
    result = _evolution(run)
    logger.note(mol, "%s", result)
    result.warnings.extend(troubles)
    report(result, run.warnings)
    return result


def load_evolution(
    path: str | os.PathLike | None = None, *, chkfile: str | os.PathLike | None = None
) -> Evolution:
    """Return a finished run of `evolve` from its file, without the script that made it.

    Args:
        path: The file that was given to `evolve`. Default None.
        chkfile: Another name for `path`. Default None.

    Returns:
        An `Evolution`. The run's doubts are in its `warnings`, and are not issued again.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0)
        >>> _ = pt.evolve(mol, [0, 1], path="rest.h5")
        >>> print(pt.load_evolution("rest.h5").e_tot.round(4))
        [1.5 1.5]
    """
    if (path := chosen_path(path, chkfile)) is None:
        raise TypeError("load_evolution needs the path of the file that was given to evolve.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with EvolutionFile(path, None) as file:
        run = file.load()
    return replace(_evolution(run), warnings=run.warnings)
