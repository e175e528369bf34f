"""From a system and the levels that are asked for to a search, or to the reason why not."""

import time
from dataclasses import replace

from pyscf_trap.exact.correlated.growth import Budget
from pyscf_trap.exact.correlated.problem import Problem, atoms_of
from pyscf_trap.exact.correlated.search import Request, Search
from pyscf_trap.exact.correlated.threshold import threshold
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.correlated.zero_range import require_limit
from pyscf_trap.model.system import System

#: The work grows as the factorial of the atoms, and as the cube of the levels.
MOST_ATOMS, MOST_ROOTS = 5, 200
# The share of the time that may go to the fragments, whose energies set the threshold.
_FOR_FRAGMENTS = 0.3


def problem_of(system: System, molecular: bool) -> Problem:
    """Return the problem of all atoms, or raise `NotServedError`."""
    if system.atom_count > MOST_ATOMS:
        raise NotServedError(
            f"Correlated Gaussians take up to {MOST_ATOMS} atoms, not {system.atom_count}. "
            "Use pt.FCI or pt.converge."
        )
    trapped = {bool(trap.terms) for trap in system.traps}
    if len(trapped) > 1:
        raise NotServedError("Either every species has a trap, or none. Pass trap=None for none.")
    require_limit(system, molecular)
    problem = Problem(system, atoms_of(system), free=not trapped.pop())
    if problem.free and not problem.may_bind:
        raise ValueError("Without a trap, only atoms that attract each other have levels.")
    return problem


def search_for(system: System, request: Request, budget: Budget, earlier: Search | None) -> Search:
    """Return a search that keeps what it can of an earlier one."""
    nroots, parity, molecular, at_rest, seed = request
    if nroots > MOST_ROOTS:
        raise NotServedError(f"nroots may be up to {MOST_ROOTS}, not {nroots}. Use pt.FCI.")
    problem = problem_of(system, molecular)
    if at_rest and not problem.separates:
        raise ValueError(
            "at_rest needs a centre of mass that separates: two atoms or more in one harmonic "
            "trap, with the same frequencies for all. Leave it out."
        )
    for name, sign, mirror in zip("xyz", parity, problem.mirrors, strict=True):
        if sign and not mirror:
            raise ValueError(f"The trap has no mirror normal to {name}. Set that parity to 0.")
    if earlier and (earlier.problem.system, earlier.request.seed) != (system, seed):
        earlier = None
    if earlier and not earlier.has_rough_threshold:
        if earlier.request == request:
            return earlier
        search = Search(problem, request, earlier.threshold)
    else:
        now = time.monotonic()
        share = replace(budget, deadline=now + _FOR_FRAGMENTS * (budget.deadline - now))
        energy, is_rough = threshold(problem, seed, share)
        search = Search(problem, request, energy)
        search.has_rough_threshold = is_rough
    if search.is_empty:
        raise ValueError(f"The statistics of this pair allow no state with the parity {parity}.")
    if earlier:
        search.tracks |= {key: old for key, old in earlier.tracks.items() if key in search.tracks}
    return search
