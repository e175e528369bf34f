"""Carry a state with a folded `Contact` over into other orbitals.

Its vector holds as much of the cusp as its own orbitals do. Merely projected on others, it would
have a kink where those end, which is a spurious excitation of high energy. So all is filtered out
that lies above the energies that the state had.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pyscf_trap.dynamics.hamiltonian import occupied_labels
from pyscf_trap.dynamics.krylov import Map, spectrum
from pyscf_trap.states.dimers import converted, misfit
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.lowest_levels import mirrors_of
from pyscf_trap.states.pairs.cusps import dimers_differ
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

# A state ends at the energy above which it has less than this weight.
_TAIL = 1e-5
# The cusp's tail is a small part of a state. If the filter would take more, it is not applied.
_MOST_FILTERED = 0.3


def _hamiltonian(problem: Problem, vectors: np.ndarray) -> Map:
    """Return the product with H, within the parities that the vectors have."""
    labels = occupied_labels(problem, vectors)
    product = problem.hamiltonian().prepare(labels)
    sectors = [product.sector(label) for label in labels]

    def apply(vector: np.ndarray) -> np.ndarray:
        image = np.zeros_like(vector)
        for sector in sectors:
            image[sector.members] = sector.apply(vector[None, sector.members])[0]
        return image

    return apply


@lru_cache(maxsize=1)
def _highest_energies(states: tuple[State, ...]) -> list[float]:
    """Return the energies up to which states of one problem have weight in it."""
    vectors = np.array([state.normalized().vector for state in states])
    apply, highest = _hamiltonian(states[0].problem, vectors), []
    for energies, parts in (spectrum(apply, vector) for vector in vectors):
        above = np.cumsum(np.linalg.norm(parts, axis=1)[::-1] ** 2)[::-1]
        highest.append(float(energies[above > _TAIL][-1]))
    return highest


def filtered(
    problem: Problem, vectors: np.ndarray, starts: Sequence[State], molecular: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the projected starts without what lies well above them, in their own system.

    They come out as vectors under the option `molecular`, with the share that failed to.
    """
    own, symmetry = starts[0].problem, problem.one_body.symmetry
    home, result = replace(problem, treatment=own.treatment), vectors + 0j
    lacks_mirrors = symmetry.mirrors & ~mirrors_of(own.system, symmetry.origin)
    if not (lacks_mirrors or own.system.species != problem.system.species or starts[0].cusp):
        mol = own.one_body.given if isinstance(own.one_body, GridBasis) else own.one_body.mol
        home = replace(home, one_body=problem.one_body.for_trap(mol))
        apply = _hamiltonian(home, vectors)
        for vector, highest in zip(result, _highest_energies(tuple(starts)), strict=True):
            energies, parts = spectrum(apply, vector)
            kept = parts[energies < highest + own.spacing].sum(axis=0)
            if np.linalg.norm(kept) ** 2 > 1 - _MOST_FILTERED:
                vector[:] = kept
    if not dimers_differ(own, replace(own, treatment=replace(own.treatment, molecular=molecular))):
        return result, 0.0
    moved = np.array([converted(home, each, molecular) for each in result])
    return moved, np.minimum(misfit(result, moved), 1)
