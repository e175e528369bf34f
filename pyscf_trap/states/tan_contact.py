"""Tan's contact of a state, from the two-atom solutions that were folded into its orbitals."""

import numpy as np

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.model.system import Pair
from pyscf_trap.states.problem import Problem


def tan_contact(problem: Problem, vector: np.ndarray, pair: Pair) -> float:
    """Return C = 8πμ dE/d(−1/a) for the scattering length of one pair of species."""
    system, pair = problem.system, (min(pair), max(pair))
    interaction, term = system.interactions[pair], problem.hamiltonian().pairs[pair]
    if not isinstance(term, FoldedContact):
        if interaction.has_range or (interaction.contact and system.can_meet(pair)):
            raise ValueError(
                f"Tan's contact needs a Contact by itself, without renormalize=False, and not "
                f"{interaction}."
            )
        return 0.0
    slope = problem.pair_means({pair: term.derivative()}, vector[None])[0]
    return float(8 * np.pi * system.reduced_mass(pair) * slope)
