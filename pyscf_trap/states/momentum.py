"""The distribution of one atom's momentum, which a time of flight shows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.model.validation import points_in_space
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.states.problem import Problem


def density(
    problem: Problem, vector: np.ndarray, components: Sequence[int], momenta: ArrayLike
) -> np.ndarray:
    """Return the density of the components' atoms at the momenta (..., 3)."""
    points, one_body = points_in_space(momenta), problem.one_body
    species = problem.space.components[components[0]].species
    matrix = one_body_density(problem.space, vector, vector, components)
    flat = points.reshape(-1, 3) - problem.system.species[species].mass * one_body.velocity
    result = np.empty(len(flat))
    for part in pieces(len(flat), len(matrix), 10 * CACHED):
        values = one_body.primitives.at_momenta(problem.orbitals[species].coefficients, flat[part])
        result[part] = np.sum(values @ matrix * values.conj(), axis=1).real
    return result.reshape(points.shape[:-1])
