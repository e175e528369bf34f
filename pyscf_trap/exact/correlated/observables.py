"""Sizes and energy parts of a level."""

import math

import numpy as np

from pyscf_trap.exact.correlated.distances import distributions
from pyscf_trap.exact.correlated.elements import Matrices
from pyscf_trap.exact.correlated.growth import Growth
from pyscf_trap.exact.correlated.operators import Operator, Product, Term
from pyscf_trap.exact.correlated.search import Level
from pyscf_trap.model.system import Pair


def _state(growth: Growth, root: int) -> np.ndarray:
    return growth.basis.spectrum.coefficients(root + 1)[:, root]


def _mean(level: Level, operator: Operator) -> float:
    total = 0.0
    for weight, growth in level.track.parts:
        state = _state(growth, level.root)
        total += weight * state @ Matrices(growth.basis.functions, operator).values[1] @ state
    return float(total)


def _moment(level: Level, forms: np.ndarray, powers: np.ndarray) -> float:
    """Return the sum of some monomials, averaged over the forms."""
    product = Product.monomials(powers, np.ones(len(powers)), np.zeros(3))
    return _mean(level, Operator([Term(forms, [product])])) / len(forms)


def rms_distance(level: Level, pair: Pair) -> float:
    return math.sqrt(_moment(level, level.track.problem.distances(pair), 2 * np.eye(3, dtype=int)))


def rms_radius(level: Level, species: int) -> float:
    """Return the spread of a species about its mean position, or about a free centre of mass."""
    problem, units = level.track.problem, np.eye(3, dtype=int)
    forms = problem.positions[np.equal(problem.kinds, species)]
    square = _moment(level, forms, 2 * units)
    square -= sum(
        _moment(level, forms, units[[k]]) ** 2 for k in range(3) if not problem.mirrors[k]
    )
    if problem.omegas.any():
        square += np.sum((np.array(level.quanta) + 0.5) / problem.omegas) / problem.masses.sum()
    return math.sqrt(square)


def energy_parts(level: Level) -> dict[str, float]:
    problem = level.track.problem
    motion = float((np.array(level.quanta) + 0.5) @ problem.omegas) / 2
    nothing = Term(np.zeros((1, problem.size)), [])
    kinetic = motion + _mean(level, Operator([nothing], kinetic=True))
    trap = motion + float(problem.offset) + _mean(level, Operator([nothing, *problem.trap_terms]))
    return {"kinetic": kinetic, "trap": trap, "interaction": level.energy - kinetic - trap}


def pair_distribution(level: Level, pair: Pair, r: np.ndarray) -> np.ndarray:
    ((_, growth),), forms = level.track.parts, level.track.problem.distances(pair)
    states = _state(growth, level.root)[:, None]
    return distributions(growth.basis.functions, states, forms, r)[0] / len(forms)
