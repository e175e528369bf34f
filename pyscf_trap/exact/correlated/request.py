"""From a system and the levels that are asked for to a search, or to the reason why not."""

from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.search import LevelSearch, Request
from pyscf_trap.exact.correlated.threshold import threshold
from pyscf_trap.exact.correlated.trap_products import NotServedError
from pyscf_trap.exact.correlated.zero_range import require_limit
from pyscf_trap.exact.zero_range.efimov import atoms_of
from pyscf_trap.model.system import System
from pyscf_trap.numerics.budget import SECOND, Budget

#: The work grows as the factorial of the atoms, and as the cube of the levels.
MOST_ATOMS, MOST_ROOTS = 5, 200
# The fragments, whose energies set the threshold, may take the work of this share of max_time.
_FOR_FRAGMENTS = 0.3


def problem_of(system: System, molecular: bool) -> FewAtoms:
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
    problem = FewAtoms(system, atoms_of(system), free=not trapped.pop())
    if problem.free and not problem.may_bind:
        raise ValueError("Without a trap, only atoms that attract each other have levels.")
    return problem


def search_for(
    system: System, request: Request, budget: Budget, earlier: LevelSearch | None
) -> LevelSearch:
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
        search = LevelSearch(problem, request, earlier.threshold)
    else:
        share = budget.part(_FOR_FRAGMENTS * budget.max_time * SECOND)
        energy, is_rough = threshold(problem, seed, share)
        search = LevelSearch(problem, request, energy)
        search.has_rough_threshold = is_rough
    if search.is_empty:
        raise ValueError(f"The statistics of this pair allow no state with the parity {parity}.")
    if earlier:
        search.tracks |= {key: old for key, old in earlier.tracks.items() if key in search.tracks}
    return search
