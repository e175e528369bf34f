"""Matrix elements of the traps.

Every trap is a sum of products f(x) g(y) h(z), and so is every primitive. A trap therefore only
has to supply integrals along each axis, between the few distinct one-dimensional factors.
"""

import math
from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import BarycentricInterpolator

from pyscf_trap.integrals.primitives import Factors, Primitives
from pyscf_trap.integrals.shells import Shell
from pyscf_trap.model.traps import GaussianWell, Harmonic, Polynomial, Trap, TrapSum, Tweezer

#: For each axis, the integrals [factor, factor, product term].
Tables = list[np.ndarray]


def trap_matrix(shells: Sequence[Shell], trap: TrapSum, mass: float) -> np.ndarray:
    """Return ⟨i|V|j⟩."""
    primitives = Primitives.of(shells)
    result = primitives.matrix(_tables(term, primitives.factors, mass) for term in trap.terms)
    return (result + result.T) / 2


@singledispatch
def _tables(term: Trap, factors: list[Factors], mass: float) -> Tables:
    raise NotImplementedError(f"{type(term).__name__} has no matrix elements.")


@_tables.register
def _polynomial(term: Polynomial, factors: list[Factors], mass: float) -> Tables:
    tables = [
        np.dstack([factors[axis].integrals(center, powers[axis]) for powers in term.coefficients])
        for axis, center in enumerate(term.center)
    ]
    tables[0] *= list(term.coefficients.values())
    return tables


@_tables.register
def _harmonic(term: Harmonic, factors: list[Factors], mass: float) -> Tables:
    x, y, z = 0.5 * mass * np.broadcast_to(term.omega, 3) ** 2
    polynomial = Polynomial({(2, 0, 0): x, (0, 2, 0): y, (0, 0, 2): z}, term.center)
    return _polynomial(polynomial, factors, mass)


@_tables.register
def _gaussian_well(term: GaussianWell, factors: list[Factors], mass: float) -> Tables:
    tables = [
        along.integrals(center, exponent=2 / waist**2)[..., None]
        for along, center, waist in zip(
            factors, term.center, np.broadcast_to(term.waist, 3), strict=True
        )
    ]
    tables[0] *= -term.depth
    return tables


@_tables.register
def _tweezer(term: Tweezer, factors: list[Factors], mass: float) -> Tables:
    # At each z the beam is a round Gaussian, analytic in ln s within a strip of half-width π/2.
    # Interpolating in ln s turns it into a few products.
    digits = 32.0
    axial = factors[2]
    start, stop = axial.span(digits)
    step = 2 * np.pi / (math.sqrt(2) * axial.bandwidth + digits / (0.8 * term.rayleigh_range))
    reach = math.ceil(max(term.center[2] - start, stop - term.center[2]) / step)
    offsets = step * np.arange(-reach, reach + 1)
    offsets = offsets[(offsets + term.center[2] > start) & (offsets + term.center[2] < stop)]
    log_spread = np.log1p((offsets / term.rayleigh_range) ** 2)

    count = math.ceil(digits / math.asinh(np.pi / log_spread.max())) + 1
    nodes = log_spread.max() * (1 + chebyshev.chebpts2(count)) / 2
    cardinal = BarycentricInterpolator(nodes, np.eye(count))(log_spread)
    values = axial(term.center[2] + offsets)
    weights = -term.depth * step * np.exp(-log_spread)[:, None] * cardinal

    exponents = 2 * np.exp(-nodes) / term.waist**2
    tables = [
        np.dstack([factors[axis].integrals(term.center[axis], 0, value) for value in exponents])
        for axis in range(2)
    ]
    return [*tables, np.dstack([(values * weight) @ values.T for weight in weights.T])]
