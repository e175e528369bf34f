"""The distribution of one atom's momentum, which a time of flight shows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_hermite

from pyscf_trap.integrals.primitives import Factors, Primitives
from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.model.validation import points_in_space
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.states.problem import Problem


def _transformed(factors: Factors, k: np.ndarray) -> np.ndarray:
    """Return [factor, k], the integral of the factor times exp(−ikx)/√(2π)."""
    scale, powers = 0.5 / np.sqrt(factors.exponents[:, None]), factors.powers[:, None]
    envelope = np.exp(-((scale * k) ** 2) - 1j * factors.centers[:, None] * k)
    return 2**0.5 * scale * (-1j * scale) ** powers * eval_hermite(powers, scale * k) * envelope


def density(
    problem: Problem, vector: np.ndarray, components: Sequence[int], momenta: ArrayLike
) -> np.ndarray:
    """Return the density of the components' atoms at the momenta (..., 3)."""
    points, primitives = points_in_space(momenta), Primitives.of(problem.one_body.shells)
    species = problem.space.components[components[0]].species
    amplitudes = primitives.contraction @ problem.orbitals[species].coefficients
    matrix = one_body_density(problem.space, vector, vector, components)
    flat = points.reshape(-1, 3)
    result = np.empty(len(flat))
    for piece in pieces(len(flat), len(amplitudes), max(CACHED, amplitudes.size)):
        part = flat[piece]
        values = np.ones((len(amplitudes), len(part)), complex)
        for factors, own, k in zip(primitives.factors, primitives.factor_of, part.T, strict=True):
            distinct, inverse = np.unique(k, return_inverse=True)
            values *= _transformed(factors, distinct)[own][:, inverse]
        values = values.T @ amplitudes
        result[piece] = np.sum(values @ matrix * values.conj(), axis=1).real
    return result.reshape(points.shape[:-1])
