"""Carry a state with a folded `Contact` over into other orbitals.

Its vector holds as much of the cusp as its own orbitals do. Merely projected on others, it would
have a kink where those end, which is a spurious excitation of high energy. So all is filtered out
that lies above the energies that the state had.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pyscf_trap.dynamics.driven import needed_blocks, occupied_labels, problem_at
from pyscf_trap.dynamics.propagation import KRYLOV
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.many_body.pair_matrices import NO_BLOCK, PairBlock, PairTerm
from pyscf_trap.states.state import State

# A state ends at the energy above which it has less than this weight.
_TAIL = 1e-5
# The cusp's tail is a small part of a state. If the filter would take more, it is not applied.
_MOST_FILTERED = 0.3
# The recursion has exhausted a state when its next vector is this small a share of the energies.
_EXHAUSTED = 1e-9


@dataclass(frozen=True)
class _Partial:
    """A pair term of which only some blocks are made."""

    term: PairTerm
    needed: set[tuple[int, int]]

    def block(self, sign: int, label: int) -> PairBlock:
        return self.term.block(sign, label) if (sign, label) in self.needed else NO_BLOCK


def _hamiltonian(state: State) -> Callable[[np.ndarray], np.ndarray]:
    """Return the product with H, within the parities that the state has."""
    whole, labels = state.problem.hamiltonian(), occupied_labels(state.problem, state.vector)
    needed = needed_blocks(whole.space, labels)
    pairs = {
        pair: _Partial(term, {(sign, label) for own, sign, label in needed if own == pair})
        for pair, term in whole.pairs.items()
    }
    product = replace(whole, pairs=pairs).prepare()
    sectors = [product.sector(label) for label in labels]

    def apply(vector: np.ndarray) -> np.ndarray:
        image = np.zeros_like(vector)
        for sector in sectors:
            image[sector.members] = sector.apply(vector[None, sector.members])[0]
        return image

    return apply


def _spectrum(state: State) -> tuple[np.ndarray, np.ndarray]:
    """Split the normalised state by Lanczos's recursion; return the energies and the parts."""
    apply, basis = _hamiltonian(state), np.zeros((KRYLOV, len(state.vector)), state.vector.dtype)
    matrix, vector = np.zeros((KRYLOV, KRYLOV)), state.vector
    for count in range(1, KRYLOV + 1):
        known = basis[:count]
        known[-1] = vector / np.linalg.norm(vector)
        vector = apply(known[-1])
        matrix[count - 1, :count] = (known @ vector.conj()).real
        for _ in range(2):
            vector -= (known @ vector.conj()).conj() @ known
        if np.linalg.norm(vector) <= _EXHAUSTED * np.abs(matrix).max():
            break
    energies, modes = np.linalg.eigh(matrix[:count, :count])
    return energies, (modes * modes[0]).T @ known


@lru_cache(maxsize=1)
def _highest_energy(state: State) -> float:
    """Return the energy up to which a state has weight in its own system."""
    energies, parts = _spectrum(state)
    above = np.cumsum(np.linalg.norm(parts, axis=1)[::-1] ** 2)[::-1]
    return float(energies[above > _TAIL][-1])


def dressed(projected: State, start: State) -> State:
    """Return `projected` without what lies well above `start`, in the system of the latter."""
    symmetry, system = projected.problem.one_body.symmetry, start.problem.system
    for trap, kind in zip(system.traps, system.species, strict=True):
        if symmetry.mirrors & ~int(np.dot(trap.mirrors(symmetry.origin, kind.mass), AXES)):
            return projected
    if system.species != projected.problem.system.species:
        return projected
    home = replace(problem_at(projected.problem, system), treatment=start.problem.treatment)
    energies, parts = _spectrum(State(home, projected.vector))
    limit = _highest_energy(start) + start.problem.spacing
    kept = State(projected.problem, parts[energies < limit].sum(axis=0))
    return kept if kept.norm**2 > 1 - _MOST_FILTERED else projected
