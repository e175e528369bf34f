"""The total spin of a CI vector."""

import numpy as np

from pyscf_trap.many_body.spin import SpinSquare, with_spin
from pyscf_trap.model.system import Name
from pyscf_trap.states.problem import Problem


def spin_square(problem: Problem, vector: np.ndarray, species: Name | None) -> float:
    """Return ⟨S²⟩ of a species; by default of the only one that has two internal states."""
    system = problem.system
    found = with_spin(system.species)
    if species is not None:
        found = [index for index in found if index == system.index(species)]
    if not found:
        raise ValueError(
            "A spin needs a species with two internal states, as in Fermions(2, 1) or Bosons(3, 0)."
        )
    if len(found) > 1:
        names = [system.names[index] for index in found]
        raise ValueError(f"Several species have a spin. Give species= one of {names}.")
    total = 0.0
    for block, places in problem.blocks:
        members = np.flatnonzero(vector[places])
        total += SpinSquare(block.space, members, found[0]).mean(vector[places][members])
    return total
