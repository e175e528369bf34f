"""The ground-state energy near the complete-basis limit, with an error bar."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.basis.shell_lists import MAX_DEGREE
from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.effective.pair_calibration import RenormalizationError
from pyscf_trap.integrals.shells import powers_up_to
from pyscf_trap.model.messages import muted, warn
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import positive
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.studies.ladder import Rung, rungs

# The seconds that the first step may spend on filling caches.
_WARM_UP = 1.0


@dataclass(frozen=True)
class Step:
    """One orbital space. `e_bare` has the real interaction, and `e_tot` the renormalised one.

    Unless there is a `Contact`, `e_bare` is an upper bound.
    """

    quanta: int
    norb: int
    e_bare: float
    e_tot: float
    error: float
    seconds: float


@dataclass(frozen=True)
class Convergence:
    """The result of `converge`: the true energy is expected within `e_tot ± error`."""

    e_tot: float
    error: float
    converged: bool
    steps: list[Step] = field(repr=False)


def _mean_quanta(system: System) -> float:
    """Return the oscillator quanta for each atom that Pauli's principle forces in a round well."""
    quanta = powers_up_to(MAX_DEGREE).sum(axis=1)
    fermions = [kind for kind in system.species if kind.exchange_sign < 0]
    return sum(quanta[:n].sum() for kind in fermions for n in kind.counts) / system.atom_count


def _error(steps: Sequence[Step], system: System, pool_error: float) -> float:
    """Return the error bar of the last step. docs/accuracy.md explains it, and tests it."""
    if len(steps) < 3:
        return math.inf
    well = wells_or_error(system, 0)[0]
    quantum = well.frequencies(system.species[0].mass).min()
    # Three steps are compared, because even and odd shells contribute very differently.
    last, change = steps[-1], float(np.ptp([step.e_tot for step in steps[-3:]]))
    earlier, correction = (abs(step.e_bare - step.e_tot) for step in (steps[-3], last))
    if system.atom_count == 2 and change < 1e-9 * quantum < correction:
        return 1e-7 * quantum  # The fit made this level exact.
    floor = pool_error + 1e-8 * (quantum + abs(last.e_tot))
    if any(each.contact_length for each in system.interactions.values()):
        # What one coupling cannot mend falls as quanta^(−1/2), while the correction rises so.
        # The coupling is fitted to a pair at rest, so it suits excited pairs less.
        return (0.5 + _mean_quanta(system)) * correction / last.quanta + 2 * change + floor
    # The correction knows, from the exact two-body problem, how far a plateau has yet to fall.
    # The energy is expected to go on following it as it has, and never to be quite free of it.
    floor += last.e_bare - min(step.e_bare for step in steps)  # An earlier bound may be better.
    following = 1.5 * change / max(abs(earlier - correction), 1.5 * change, floor)
    return (following + 1 / last.quanta) * correction + change / 2 + floor


def _pace(steps: Sequence[Step]) -> float:
    """Return those of the last step's seconds that will grow with the work."""
    seconds = steps[-1].seconds
    return seconds if len(steps) > 1 else max(seconds - _WARM_UP, seconds / 10)


def _take_step(rung: Rung, parity: Any, zero_range: bool) -> tuple[Step, Any, list[str]]:
    """Return the step without its error, the parity for the next one, and any warnings."""
    start = time.monotonic()
    bare = rung.solver().run(renormalize=False, parity=parity)
    # Bosons have a ground state without nodes. With fermions, every sector must be searched.
    if all(kind.exchange_sign > 0 for kind in rung.mol.system.species):
        parity = np.abs(bare.parities[0]).tolist()
    e_bare, converged, norb = bare.e_tot, bare.converged, rung.orbital_count
    del bare
    fitted = rung.solver().run(renormalize=True, parity=parity)
    e_tot = fitted.e_tot if zero_range else min(fitted.e_tot, e_bare)
    error = 0.0 if converged and fitted.converged else math.inf
    return (
        Step(rung.quanta, norb, e_bare, e_tot, error, time.monotonic() - start),
        parity,
        fitted.warnings,
    )


def converge(mol: TrapMole, tol: float, max_time: float = 300.0) -> Convergence:
    """Grow the basis until the ground-state energy is known to within `tol`.

    The bases are chosen here; `mol.basis` is not used. No step is begun that would run past
    `max_time` seconds or `mol.max_memory`. If that ends the run, `converged` is False and `error`
    says what was reached.
    """
    positive("tol", tol)
    deadline, system = time.monotonic() + positive("max_time", max_time), mol.system
    zero_range = any(each.contact_length for each in system.interactions.values())
    quiet = mol.copy()
    quiet.verbose = 0
    steps: list[Step] = []
    messages: list[str] = []
    parity, work = None, 0.0
    obstacle: Exception | str = "the largest basis was reached"
    with muted(), tqdm(desc="Converge", disable=mol.verbose < logger.NOTE, leave=False) as progress:
        try:
            for rung in rungs(quiet):
                if steps and time.monotonic() + _pace(steps) * rung.work / work > deadline:
                    obstacle = f"the next step would pass max_time = {max_time:g} s"
                    break
                try:
                    step, parity, messages = _take_step(rung, parity, zero_range)
                except RenormalizationError as error:
                    obstacle = error
                    if steps or rung.quanta > 3:
                        break
                    continue  # The first spaces may just be too small.
                step = replace(
                    step,
                    error=float(max(step.error, _error([*steps, step], system, rung.pool_error))),
                )
                steps.append(step)
                work = rung.work
                logger.info(mol, "%s", step)
                progress.set_postfix_str(
                    f"{step.norb} orbitals: {step.e_tot:.8g} ± {step.error:.1e}"
                )
                progress.update()
                if step.error <= tol:
                    break
        except MemoryError as error:
            obstacle = error
    if not steps:
        raise (
            obstacle if isinstance(obstacle, Exception) else ValueError("There are too many atoms.")
        )

    result = Convergence(steps[-1].e_tot, steps[-1].error, bool(steps[-1].error <= tol), steps)
    for message in messages:
        warn(mol, message)
    if not result.converged:
        warn(mol, f"converge reached an error of {result.error:.2g}, NOT {tol:g}: {obstacle}")
    logger.note(
        mol, "Energy = %.10g ± %.2g, with %d orbitals", result.e_tot, result.error, steps[-1].norb
    )
    return result
