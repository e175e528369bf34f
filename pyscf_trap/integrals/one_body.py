"""Matrix elements of the traps.

Every trap is a sum of products f(x) g(y) h(z), and so is every primitive. A trap therefore only
has to supply integrals along each axis, between the few distinct one-dimensional factors.
"""

import math
from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.integrals.primitives import Factors, Primitives, Tables
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.integrals.sampled_trap import SampledTrap
from pyscf_trap.integrals.shells import Shell
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.traps import (
    GaussianWell,
    Harmonic,
    Lattice,
    Polynomial,
    Trap,
    TrapSum,
    Tweezer,
)
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, ROUNDING


def trap_integrals(
    shells: Sequence[Shell], trap: TrapSum, mass: float
) -> tuple[np.ndarray, list[Doubt]]:
    """Return ⟨i|V|j⟩, and a doubt if a user's own term is too rough to integrate."""
    primitives, doubts = Primitives.of(shells), []
    known = [term for term in trap.terms if _has_formula(term)]
    result = primitives.matrix(_tables(term, primitives.factors, mass) for term in known)
    if len(known) < len(trap.terms):
        rest = TrapSum(tuple(term for term in trap.terms if not _has_formula(term)))
        sampled = SampledTrap(lambda points: rest(points, mass), primitives, mass)
        result += primitives.matrix(sampled.tables())
        result = _with_exact_mirrors(result, shells, trap, mass, sampled.error)
        # The estimate is from above, so it is given some slack.
        if sampled.error > 10 * NEGLIGIBLE:
            names = " + ".join(dict.fromkeys(type(term).__name__ for term in rest.terms))
            cause = (
                f"The trap {names} has edges or fine structure that its integrals do not resolve: "
                f"energies may be off by up to {sampled.error:.0e} of their size."
            )
            remedy = (
                "Round off its edges, as with np.tanh. Interpolate a table with method='cubic': "
                "straight pieces have kinks, and lift a well by step² V″/12 along each axis."
            )
            doubts.append(Doubt("rough-trap", cause, remedy))
    return (result + result.T) / 2, doubts


def trap_matrix(shells: Sequence[Shell], trap: TrapSum, mass: float) -> np.ndarray:
    """Return ⟨i|V|j⟩ alone, for an estimate, or where `trap_integrals` is asked as well."""
    return trap_integrals(shells, trap, mass)[0]


def _has_formula(term: Trap) -> bool:
    is_oblique = isinstance(term, Tweezer) and not isinstance(term.axis, str)
    return not (term.is_own or is_oblique)


def _with_exact_mirrors(
    matrix: np.ndarray, shells: Sequence[Shell], trap: TrapSum, mass: float, error: float
) -> np.ndarray:
    """Average over the trap's reflections, where that changes no more than sampling did."""
    of_basis = Reflections.find(shells, [], range(1, 8))
    allowed = max(error, EQUAL) * np.abs(matrix).max()
    for flipped, operator in list(of_basis.operators.items())[1:]:
        image = operator @ (operator @ matrix).T
        signs = [-1 if flipped & axis else 1 for axis in AXES]
        if np.abs(image - matrix).max() <= allowed and trap.is_symmetric(
            np.diag(signs), of_basis.origin, mass
        ):
            matrix = (matrix + image) / 2
    return matrix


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
def _lattice(term: Lattice, factors: list[Factors], mass: float) -> Tables:
    tables = [np.dstack([along.integrals(0.0)] * 3) for along in factors]
    for axis, (_, spacing, sites) in enumerate(term.waves):
        half_periods = term.center[axis] + spacing / 2 * np.arange(-sites, sites + 1)
        edges = np.union1d(half_periods, factors[axis].resolving(*half_periods[[0, -1]]))
        x, weights = gauss_rule(edges, Factors.nodes)
        values, wave = factors[axis](x), term.along(axis, x - term.center[axis])
        tables[axis][:, :, axis] = (values * (weights * wave)) @ values.T
    return tables


@_tables.register
def _tweezer(term: Tweezer, factors: list[Factors], mass: float) -> Tables:
    # Across the beam V is a Gaussian, analytic in ln s within a strip of half-width π/2, where s
    # is the spread along the shorter Rayleigh range. Interpolating in ln s gives a few products.
    *across, along = term.frame.argmax(axis=1)
    axial, focus, shortest = factors[along], term.center[along], term.rayleigh_ranges.min()
    e_folds = 2 - math.log(ROUNDING)
    start, stop = axial.span(e_folds)
    # The beam has poles a Rayleigh range off the real axis; the rule counts on most of that strip.
    step = 2 * np.pi / (math.sqrt(2) * axial.bandwidth + e_folds / (0.8 * shortest))
    offsets = step * np.arange(math.floor((start - focus) / step), (stop - focus) / step + 1)
    log_spread = np.log1p((offsets / shortest) ** 2)

    degree = math.ceil(e_folds / math.asinh(np.pi / log_spread.max()))
    nodes = chebyshev.chebpts2(degree + 1)
    cardinal = np.linalg.solve(
        chebyshev.chebvander(nodes, degree).T,
        chebyshev.chebvander(2 * log_spread / log_spread.max() - 1, degree).T,
    )
    peaks = np.prod(1 + (offsets[:, None] / term.rayleigh_ranges) ** 2, axis=1) ** -0.5
    values = axial(focus + offsets)
    weights = (-term.depth * step * peaks * cardinal).T
    tables = {along: np.empty((len(values), len(values), degree + 1))}
    for index, row in enumerate(values):
        products = (values[: index + 1] * row) @ weights
        tables[along][index, : index + 1] = tables[along][: index + 1, index] = products
    squares = shortest**2 * np.expm1(log_spread.max() * (1 + nodes) / 2)
    for axis, waist, length in zip(across, term.waists, term.rayleigh_ranges, strict=True):
        exponents = 2 / (waist**2 * (1 + squares / length**2))
        tables[axis] = np.dstack(
            [factors[axis].integrals(term.center[axis], 0, value) for value in exponents]
        )
    return [tables[axis] for axis in range(3)]
