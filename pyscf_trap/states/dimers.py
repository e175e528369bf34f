"""Carry a state of more than two atoms over to a `Contact` that is folded with its dimer, or back.

The dimer takes up directions in the orbitals, so two atoms in one well have another vector in each
case. Atoms that are apart have the same.
"""

from dataclasses import replace

import numpy as np

from pyscf_trap.numerics.tolerances import TOLERATED
from pyscf_trap.states.pairs.cusps import folded_terms, pair_amplitudes, species_of, with_amplitudes
from pyscf_trap.states.problem import Problem


def converted(problem: Problem, vector: np.ndarray, molecular: bool) -> np.ndarray:
    """Return the vector that stands for the same state under another option `molecular`.

    Each pair is converted by itself, which holds as long as only one is close at a time.
    """
    space, result = problem.space, vector.copy()
    old = folded_terms(problem)
    new = folded_terms(replace(problem, treatment=replace(problem.treatment, molecular=molecular)))
    for components in space.component_pairs:
        if (pair := species_of(space, components)) in old:
            change = new[pair].taken_over(old[pair], pair_amplitudes(space, vector, components))
            result = result + with_amplitudes(space, change, components)
    return result


def misfit(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return the share by which a conversion has failed, which shows in the norm."""
    return np.abs(np.sum(np.abs(after) ** 2, axis=-1) / np.sum(np.abs(before) ** 2, axis=-1) - 1)


def with_dimers(problem: Problem, vector: np.ndarray) -> np.ndarray:
    """Return the vector under molecular=True, or refuse."""
    if misfit(vector, result := converted(problem, vector, True)) > TOLERATED:
        raise ValueError(
            f"This state of {problem.space.atom_count} atoms cannot be added to one with dimers: "
            "it has several close pairs at once, or levels for which the orbitals have no room "
            "then. Take all states from runs with molecular=True, where the unbound atoms are a "
            "higher root."
        )
    return result
