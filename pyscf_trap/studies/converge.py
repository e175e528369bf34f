"""Energies near the complete-basis limit, each with an error bar."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.levels import one_or_all
from pyscf_trap.full_ci.cut_problem import obstacle
from pyscf_trap.full_ci.total_spin import in_one_state
from pyscf_trap.model.coupled_system import require_plain
from pyscf_trap.model.messages import Doubt, report, warn
from pyscf_trap.model.validation import flag, parity_signs, positive, suggestion, whole
from pyscf_trap.numerics.budget import SECOND, Budget
from pyscf_trap.numerics.tolerances import DEGENERATE
from pyscf_trap.orbitals.choice import needs_cut
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.exact_levels import aligned
from pyscf_trap.studies.convergence import Convergence, Step
from pyscf_trap.studies.coupled_method import CoupledFullCI
from pyscf_trap.studies.cut_ladder import CutCI
from pyscf_trap.studies.ladder import require_mole
from pyscf_trap.studies.methods import Exact, FullCI, Gaussians, Goal, Method

# Released pickles look for the results' classes here.
__all__ = ["Convergence", "Step", "converge"]

# The work that the best method gets at first, and that a check may take at most, as shares of what
# a core does in max_time. The best goes on afterwards.
_FIRST_SHARE, _CHECK_SHARE = 0.4, 0.15
# A check ends with the first sound error bar, or once it has done as much work as what it checks;
# but it may always do this much.
_CHECK_WORK = 3 * SECOND


def converge(
    mol: TrapMole,
    tol: float,
    max_time: float = 300.0,
    nroots: int = 1,
    parity: Sequence[int] | None = None,
    molecular: bool = False,
    method: str | None = None,
    total_spin: float | None = None,
) -> Convergence:
    """Find the lowest levels to within `tol`, by the best method for the system.

    That is an exact solver where there is one, correlated Gaussians for up to five atoms, and
    otherwise full CI in ever more orbitals; or under an ever higher cut, where there are too many
    atoms for that. A small full CI checks the first two, above all that no level is skipped; a
    disagreement draws a warning and widens the error bar. The bases are chosen here, so
    `mol.basis` is not used. Coupled internal states have only full CI.

    Args:
        mol: The system, from `M`.
        tol: The error to reach in every level.
        max_time: The seconds that it may take; default 300. If they or `mol.max_memory` run out,
            `converged` is False, and `error` says what was reached.
        nroots: How many of the lowest states to find; default 1.
        parity: Keep to one sector, such as (1, 1, -1) for the mirrors normal to x, y and z, where
            0 allows either sign. By default all are searched.
        molecular: Whether to keep the dimer that a `Contact` with a > 0 binds; default False.
        method: "exact", "correlated Gaussians", "full CI" or "cut CI", to use that alone; default
            the best.
        total_spin: Keep to one total spin of atoms in two internal states; by default all count.
            Only full and cut CI can, but for the highest spin and for two atoms.

    Returns:
        A result with `e_tot` and `error`, which are arrays for several roots, and with `converged`,
        `warnings`, `method`, `parities`, `steps`, `checks`, and `difference(upper, lower)` for a
        spacing.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(3), verbose=0)
        >>> result = pt.converge(mol, tol=1e-5)
        >>> print(f"{result.e_tot:.4f} by {result.method}")
        2.7655 by correlated Gaussians
    """
    tol, max_time = positive("tol", tol), positive("max_time", max_time)
    require_mole(mol, "converge")
    budget = Budget(max_time, positive("max_memory", mol.max_memory))
    doubts: list[Doubt] = []
    signs = None if parity is None else parity_signs(parity)
    is_coupled = mol.system.is_coupled
    quiet, same_axes = mol.copy(), np.ones(3, int)
    if not is_coupled:
        quiet, same_axes = aligned(quiet, parity_signs(parity))
    quiet.verbose = 0
    if (species := in_one_state(quiet.system, total_spin)) is not None:
        quiet.particles, total_spin = species, None
    goal = Goal(quiet, whole("nroots", nroots, 1), signs, flag("molecular", molecular), total_spin)
    offered = _offered(goal, method)

    with tqdm(desc="Converge", disable=mol.verbose < logger.NOTE, leave=False) as progress:
        for doing in _schedule(offered, tol, budget, doubts):
            progress.set_postfix_str(doing)
            progress.update()
    done = [each for each in offered if each.steps]
    # Full CI is fitted or folded to the exact solvers, so it cannot be better than they are.
    done.sort(key=lambda each: 0 if isinstance(each, Exact) else max(each.error, tol))
    if not done:
        raise ValueError("There are too many atoms for the largest basis.")
    best, *others = done

    errors, show = np.array(best.steps[-1].error, ndmin=1), mol.system.show
    said = len(doubts)
    doubts += best.doubts
    if not is_coupled:
        doubts += stand_in_doubts(quiet.system, best.steps[-1].e_tot, goal.molecular)
    for other in others:
        for root, doubt in _disagreements(best, other):
            errors[root] = max(errors[root], doubt.size or 0.0)
            doubts.append(doubt)
    if best.error > tol:
        reached, wanted = show.energy(best.error, ".2g"), show.energy(tol, "g")
        cause = f"converge reached an error of {reached}, NOT {wanted}: {best.obstacle}."
        doubts.append(Doubt(best.obstacle.code, cause, size=best.error))
    if budget.out_of_time and all(doubt.code != "budget" for doubt in doubts):
        doubts.append(budget.doubt("The work that confirms this result"))
    report(mol, doubts[said:])
    result = Convergence(
        *(best.steps[-1].e_tot, one_or_all(errors), bool(errors.max() <= tol), best.steps),
        *(best.name, best.parities * same_axes, tuple(each.steps[-1] for each in others)),
        *(best.internal_states, show, list(dict.fromkeys(doubts))),
    )
    for step in best.steps:
        logger.info(mol, "%s", step)
    checked = " and ".join(each.name for each in others) or "no other method"
    logger.note(mol, "%r, checked by %s", result, checked)
    return result


def _offered(goal: Goal, method: str | None) -> list[Method]:
    """Return the methods to try, best first."""
    system, kinds = goal.mol.system, list[type[Method]]((Exact, Gaussians, FullCI))
    named = {kind.name: kind for kind in kinds} | {CutCI.name: CutCI}
    if system.is_coupled:
        named[FullCI.name], kinds = CoupledFullCI, [CoupledFullCI]
    if method is not None:
        if method not in named:
            raise ValueError(f"There is no method {method!r}. {suggestion(method, named)}")
        if method != FullCI.name:
            require_plain(system, f"The method {method!r} of converge")
        kinds = [named[method]]
    elif not system.is_coupled and not system.traps[0].terms:
        kinds = [Gaussians]
    elif not obstacle(system) and needs_cut(system):
        kinds = [CutCI]
    if goal.total_spin is not None:
        kinds = [kind for kind in kinds if kind not in (Exact, Gaussians)]
        if not kinds:
            raise ValueError(f"This total_spin needs a trap and method={FullCI.name!r}.")
    return [kind(goal) for kind in kinds]


def _schedule(
    offered: list[Method], tol: float, budget: Budget, doubts: list[Doubt]
) -> Iterator[str]:
    """Run the best method that applies, and check it. Yield what is about to be done."""
    last, whole_work = offered[-1], budget.max_time * SECOND

    def begin(method: Method, share: Budget) -> None:
        if (work := method.first_work(whole_work)) > whole_work:
            cause = (
                f"max_time = {budget.max_time:g} s cannot be kept: a first result ({method.name}) "
                f"takes about {work / SECOND:.2g} s for this system. It is computed all the same."
            )
            doubts.append(Doubt("option", cause))
            warn(None, doubts[-1])  # At once, so that the user can still interrupt.
        method.run(tol, share)

    for first in offered[:-1]:
        yield first.name
        with contextlib.suppress(NotServedError):
            begin(first, budget.part(_FIRST_SHARE * whole_work))
            break
    else:
        yield last.name
        begin(last, budget)
        return

    assert isinstance(last, FullCI)
    yield f"checking by {last.name}"
    check = budget.part(_CHECK_SHARE * whole_work)
    with contextlib.suppress(ValueError, MemoryError):  # What it cannot do is no objection.
        if last.surely_starts_within(check):
            last.run(math.inf, check.part(max(budget.spent, _CHECK_WORK)))
    if isinstance(first, Exact):
        return
    # Correlated Gaussians start slowly and then gain fast, so they get a second chance.
    if first.error > last.error > tol:
        yield first.name
        first.run(tol, budget.part((whole_work - budget.spent) / 2))
    if (better := min(first, last, key=lambda each: each.error)).error > tol:
        yield better.name
        better.run(tol, budget)


def _disagreements(best: Method, check: Method) -> Iterator[tuple[int, Doubt]]:
    """Yield each root on which two methods disagree, and a doubt whose size covers both."""
    show, ours, theirs = best.goal.mol.system.show.energy, best.steps[-1], check.steps[-1]
    (lower, upper), (floors, ceilings) = best.limits(), check.limits()
    columns = np.atleast_1d(ours.e_tot, ours.error, theirs.e_tot, theirs.error)
    for root, (energy, error, other, other_error) in enumerate(zip(*columns, strict=True)):
        rounding = 10 * DEGENERATE * abs(energy)
        is_too_high = lower[root] - rounding > ceilings[root]
        if is_too_high or upper[root] + rounding < floors[root]:
            width = other_error if math.isfinite(other_error) else ceilings[root] - other
            hint = " A level may have been skipped." if is_too_high else ""
            cause = (
                f"Two methods disagree on root {root}: {show(energy, '.8g')} ± "
                f"{show(error, '.2g')} by {ours.method}, and {show(other, '.8g')} ± "
                f"{show(other_error, '.2g')} by {theirs.method}."
                f"{hint} The error bar covers both."
            )
            yield root, Doubt("disagreement", cause, size=abs(energy - other) + width)
