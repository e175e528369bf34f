"""Radial derivatives of the basic integral, for each interaction.

The basic integral is B(Q) = (π/(p + q))^(3/2) b(Q), with the smeared potential
b(Q) = ∫ d³r U(r) exp(−ξ (r − Q)²) and ξ = pq/(p + q). The functions here return
D_Q^ν b = (Q⁻¹ ∂/∂Q)^ν b for ν = 0…order, as an array (ν, point). No form used divides by Q or
sums alternating series, so each holds at every Q.
"""

import math
from functools import singledispatch

import numpy as np
from scipy.special import hyp1f1

from pyscf_trap.integrals.fourier import fourier_derivatives
from pyscf_trap.integrals.hermite import RadialDerivatives
from pyscf_trap.model.interactions import (
    Contact,
    Coulomb,
    Gaussian,
    Interaction,
    InteractionSum,
    Morse,
)
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.quadrature import E_FOLDS


def radial_derivatives(interaction: InteractionSum, reduced_mass: float) -> RadialDerivatives:
    """Return the function (ξ, Q², order) -> D_Q^ν b for a whole potential."""

    def evaluate(xi: np.ndarray, q_squared: np.ndarray, order: int) -> np.ndarray:
        total = np.zeros((order + 1, len(xi)))
        for term in interaction.terms:
            # A user's subclass of a built-in term may have another formula than its parent.
            method = _derivatives.dispatch(Interaction if term.is_own else type(term))
            total += method(term, xi, q_squared, order, reduced_mass)
        return total

    return evaluate


@singledispatch
def _derivatives(
    term: Interaction, xi: np.ndarray, q_squared: np.ndarray, order: int, reduced_mass: float
) -> np.ndarray:
    return fourier_derivatives(term, xi, q_squared, order)


def _gaussian_sum(
    weights: np.ndarray, exponents: np.ndarray, xi: np.ndarray, q_squared: np.ndarray, order: int
) -> np.ndarray:
    """The derivatives for U = Σ weights · exp(−exponents · r²)."""
    result = np.empty((order + 1, len(xi)))
    for part in pieces(len(xi), 2 * len(exponents) + order):
        inverse = 1 / (xi[part, None] + exponents)
        slope = -2 * xi[part, None] * exponents * inverse
        # The floor keeps exp away from subnormal numbers, which are very slow.
        term = np.exp(np.maximum(0.5 * q_squared[part, None] * slope, -400))
        term *= inverse * np.sqrt(inverse)
        for nu in range(order + 1):
            result[nu, part] = term @ weights
            term *= slope
    return np.pi**1.5 * result


@_derivatives.register
def _gaussian(
    term: Gaussian, xi: np.ndarray, q_squared: np.ndarray, order: int, reduced_mass: float
) -> np.ndarray:
    return _gaussian_sum(
        np.array([term.strength]), np.array([term.width**-2]), xi, q_squared, order
    )


@_derivatives.register
def _morse(
    term: Morse, xi: np.ndarray, q_squared: np.ndarray, order: int, reduced_mass: float
) -> np.ndarray:
    # exp(−a r) = ∫ dt a/(2√π) t^(−3/2) exp(−a²/4t) exp(−t r²), by the trapezoidal rule in ln t.
    # Near r_min the repulsive part is exp(−2 alpha r_min) of its peak, which costs digits.
    stiffness = term.alpha * term.r_min
    e_folds = E_FOLDS + 2 * (2 + stiffness)
    step = np.pi**2 / (e_folds + 0.25 * order)
    first = math.log(term.alpha**2 / (4 * e_folds))
    # Past `bend` the integrand falls as t⁻², and the nodes may spread out exponentially.
    bend = math.log((order + 1) * xi.max() + term.alpha**2) + 3
    nodes = np.arange(first, bend + 3, step)
    stretch = np.exp(nodes - bend)
    t = np.exp(nodes + stretch)

    def transform(a: float) -> np.ndarray:
        return a / (2 * np.sqrt(np.pi * t)) * np.exp(a * term.r_min - a**2 / (4 * t))

    weights = step * (1 + stretch) * (transform(2 * term.alpha) - 2 * transform(term.alpha))
    return _gaussian_sum(term.depth * weights, t, xi, q_squared, order)


@_derivatives.register
def _coulomb(
    term: Coulomb, xi: np.ndarray, q_squared: np.ndarray, order: int, reduced_mass: float
) -> np.ndarray:
    # Boys' function, by downward recursion.
    argument = xi * q_squared
    boys = np.empty((order + 1, len(xi)))
    boys[order] = hyp1f1(order + 0.5, order + 1.5, -argument) / (2 * order + 1)
    decay = np.exp(-argument)
    for nu in range(order, 0, -1):
        boys[nu - 1] = (2 * argument * boys[nu] + decay) / (2 * nu - 1)
    return term.strength * 2 * np.pi / xi * (-2 * xi) ** np.arange(order + 1)[:, None] * boys


@_derivatives.register
def _contact(
    term: Contact, xi: np.ndarray, q_squared: np.ndarray, order: int, reduced_mass: float
) -> np.ndarray:
    smeared = term.coupling(reduced_mass) * np.exp(-xi * q_squared)
    return smeared * (-2 * xi) ** np.arange(order + 1)[:, None]
