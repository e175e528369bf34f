"""Energies near the complete-basis limit, each with an error bar."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence

import numpy as np
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.model.messages import warn
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import flag, parity_signs, positive, suggestion, whole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.studies.convergence import Convergence, Step, one_or_all
from pyscf_trap.studies.ladder import require_mole
from pyscf_trap.studies.methods import Exact, FullCI, Gaussians, Goal, Method

# Released pickles look for the results' classes here.
__all__ = ["Convergence", "Step", "converge"]

# The share of the time that the best method gets at first, and that a check may take at most. The
# best goes on afterwards, and so makes up for a check that was slower than foreseen.
_FIRST_SHARE, _CHECK_SHARE = 0.4, 0.15
# A check ends with the first sound error bar, or once it has taken as long as what it checks; but
# it may always take so many seconds.
_CHECK_SECONDS = 3.0
# Bars are estimates, and a check's is rough. Only a gap of so many of them is a disagreement.
_DISAGREEMENT = 3.0
# Energies of different methods agree no better than this share of their size.
_ROUNDING = 1e-7


def converge(
    mol: TrapMole,
    tol: float,
    max_time: float = 300.0,
    nroots: int = 1,
    parity: Sequence[int] | None = None,
    molecular: bool = False,
    method: str | None = None,
) -> Convergence:
    """Find the lowest levels to within `tol`, by the best method for the system.

    That is an exact solver where there is one, correlated Gaussians for up to five atoms, and
    otherwise full CI in ever more orbitals. A small full CI checks the other two, above all that
    no level is skipped; a disagreement draws a warning and widens the error bar. The bases are
    chosen here, so `mol.basis` is not used.

    Args:
        mol: The system, from `M`.
        tol: The error to reach in every level.
        max_time: The seconds that it may take; default 300. If they or `mol.max_memory` run out,
            `converged` is False, and `error` says what was reached.
        nroots: How many of the lowest states to find; default 1.
        parity: Keep to one sector, such as (1, 1, -1) for the mirrors normal to x, y and z, where
            0 allows either sign. By default all are searched.
        molecular: Whether to keep the dimer that a `Contact` with a > 0 binds; default False.
        method: "exact", "correlated Gaussians" or "full CI", to use that alone; default the best.

    Returns:
        A result with `e_tot` and `error`, which are arrays for several roots, and with `converged`,
        `method`, `parities`, `steps`, `checks`, and `difference(upper, lower)` for a spacing.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(3), verbose=0)
        >>> result = pt.converge(mol, tol=1e-5)
        >>> print(f"{result.e_tot:.4f} by {result.method}")
        2.7655 by correlated Gaussians
    """
    start, tol, max_time = time.monotonic(), positive("tol", tol), positive("max_time", max_time)
    require_mole(mol, "converge")
    quiet = mol.copy()
    quiet.verbose = 0
    signs = None if parity is None else parity_signs(parity)
    goal = Goal(quiet, whole("nroots", nroots, 1), signs, flag("molecular", molecular))
    methods: dict[str, Method] = {kind.name: kind(goal) for kind in (Exact, Gaussians, FullCI)}
    if method is not None and method not in methods:
        raise ValueError(f"There is no method {method!r}. {suggestion(method, methods)}")
    offered = list(methods.values()) if method is None else [methods[method]]
    if not mol.system.traps[0].terms and method is None:
        offered = [methods[Gaussians.name]]

    with tqdm(desc="Converge", disable=mol.verbose < logger.NOTE, leave=False) as progress:
        for doing in _work(offered, tol, start, max_time):
            progress.set_postfix_str(doing)
            progress.update()
    done = [each for each in offered if each.steps]
    # Full CI is fitted or folded to the exact solvers, so it cannot be better than they are.
    done.sort(key=lambda each: 0 if isinstance(each, Exact) else max(each.error, tol))
    if not done:
        raise ValueError("There are too many atoms for the largest basis.")
    best, *others = done

    errors, show = np.array(best.steps[-1].error, ndmin=1), mol.system.show
    for doubt in best.doubts:
        warn(mol, doubt)
    for other in others:
        for root, gap, message in _disagreements(best.steps[-1], other.steps[-1], mol.system):
            errors[root] = max(errors[root], gap)
            warn(mol, message)
    result = Convergence(
        *(best.steps[-1].e_tot, one_or_all(errors), bool(errors.max() <= tol), best.steps),
        *(best.name, best.parities, tuple(each.steps[-1] for each in others)),
        *(best.internal_states, show),
    )
    if best.error > tol:
        reached, wanted = show.energy(best.error, ".2g"), show.energy(tol, "g")
        warn(mol, f"converge reached an error of {reached}, NOT {wanted}: {best.obstacle}")
    for step in best.steps:
        logger.info(mol, "%s", step)
    checked = " and ".join(each.name for each in others) or "no other method"
    logger.note(mol, "%r, checked by %s", result, checked)
    return result


def _work(offered: list[Method], tol: float, start: float, max_time: float) -> Iterator[str]:
    """Run the best method that applies, and check it. Yield what is about to be done."""
    last, deadline = offered[-1], start + max_time
    for first in offered[:-1]:
        yield first.name
        with contextlib.suppress(NotServedError):
            _run(first, tol, start + _FIRST_SHARE * max_time, max_time)
            break
    else:
        yield last.name
        _run(last, tol, deadline, max_time)
        return

    spent = time.monotonic() - start
    seconds = min(_CHECK_SHARE * max_time, max_time - spent)
    assert isinstance(last, FullCI)
    yield f"checking by {last.name}"
    with contextlib.suppress(ValueError, MemoryError):  # What it cannot do is no objection.
        if last.surely_starts_within(seconds):
            last.run(math.inf, start + spent + min(seconds, max(spent, _CHECK_SECONDS)))
    better = min(first, last, key=lambda each: each.error)
    if better.error > tol and not isinstance(first, Exact):
        yield better.name
        better.run(tol, deadline)


def _run(method: Method, tol: float, deadline: float, max_time: float) -> None:
    if (seconds := method.first_seconds(max_time)) > max_time:
        message = (
            f"max_time = {max_time:g} s cannot be kept: a first result ({method.name}) takes about "
            f"{seconds:.2g} s for this system. It is computed all the same."
        )
        warn(None, UserWarning(message))
    method.run(tol, deadline)


def _disagreements(ours: Step, theirs: Step, system: System) -> Iterator[tuple[int, float, str]]:
    """Yield each root on which two methods disagree, a bar that covers both, and a message."""
    show = system.show.energy
    columns = np.atleast_1d(ours.e_tot, ours.error, theirs.e_tot, theirs.error, theirs.e_bare)
    for root, (energy, error, other, other_error, bound) in enumerate(zip(*columns, strict=True)):
        slack, gap = _DISAGREEMENT * error + _ROUNDING * abs(energy), abs(energy - other)
        is_above_a_bound = not system.has_contact and energy - slack > bound
        if is_above_a_bound or gap > slack + _DISAGREEMENT * other_error:
            hint = " A level may have been skipped." if other < energy else ""
            message = (
                f"Two methods disagree on root {root}: {show(energy, '.8g')} ± "
                f"{show(error, '.2g')} by {ours.method}, and {show(other, '.8g')} ± "
                f"{show(other_error, '.2g')} by {theirs.method}.{hint} The error bar covers both."
            )
            yield root, gap + other_error, message
