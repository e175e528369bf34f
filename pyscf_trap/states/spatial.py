"""A CI vector in space: its wave function, densities and pair distances."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.density_matrices import (
    component_pairs_between,
    one_body_density,
    removed_amplitudes,
)
from pyscf_trap.many_body.pair_matrices import pair_states
from pyscf_trap.model.system import Pair
from pyscf_trap.model.validation import points_in_space
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.states.problem import Problem


def flattened(points: Sequence[ArrayLike]) -> tuple[list[np.ndarray], tuple[int, ...]]:
    arrays = np.broadcast_arrays(*map(points_in_space, points))
    return [array.reshape(-1, 3) for array in arrays], arrays[0].shape[:-1]


def _amplitudes(
    space: ConfigurationSpace, vector: np.ndarray, owners: list[int], values: list[np.ndarray]
) -> np.ndarray:
    """Take the atoms out one by one, given each one's component and `values` [point, orbital]."""
    # The components come in order, so the one being emptied is the slowest index of what remains.
    first = space.remove(vector, owners[:1])
    result = np.empty(len(values[0]), vector.dtype)
    for part in pieces(len(result), first.shape[1], max(CACHED, first.size)):
        remaining = values[0][part] @ first
        for step in range(1, len(owners)):
            fock = space.spaces_without(owners[:step])[owners[step]]
            target, factor = fock.creation
            gathered = remaining.reshape(len(remaining), fock.dimension, -1)[:, target]
            remaining = np.einsum("np,pk,npkr->nkr", values[step][part], factor, gathered)
        result[part] = remaining.ravel()
    return result


def _amplitudes_under_cut(
    space: CutSpace, vector: np.ndarray, owners: list[int], values: list[np.ndarray]
) -> np.ndarray:
    """The same from the values of each component's strings."""
    result = np.empty(len(values[0]), vector.dtype)
    size = sum(each.smaller.dimension + each.dimension for each in space.strings)
    for part in pieces(len(result), size, max(CACHED, 8 * size, space.dimension)):
        own = [np.ascontiguousarray(each[part].T) for each in values]
        strings = [
            each.values(own[owners.index(k) :][: each.atoms])
            for k, each in enumerate(space.strings)
        ]
        result[part] = space.numbering.contracted(vector, strings)
    return result


def wave_function(
    problem: Problem, vector: np.ndarray, positions: Sequence[ArrayLike]
) -> np.ndarray:
    space = problem.space
    if len(positions) != space.atom_count:
        raise ValueError(
            f"Give one position for each of the {space.atom_count} atoms, not {len(positions)}."
        )
    points, shape = flattened(positions)
    owners = [k for k, each in enumerate(space.components) for _ in range(each.space.atoms)]
    values = [
        problem.orbitals_at(space.components[owner].species, at)
        for owner, at in zip(owners, points, strict=True)
    ]
    if isinstance(space, CutSpace):
        result = _amplitudes_under_cut(space, vector, owners, values)
    else:
        result = _amplitudes(space, vector, owners, values)
    orderings = math.prod(math.factorial(each.space.atoms) for each in space.components)
    if (velocity := problem.one_body.velocity).any():
        masses = [problem.system.species[space.components[owner].species].mass for owner in owners]
        result = result * np.exp(1j * np.tensordot(masses, points, 1) @ velocity)
    return result.reshape(shape) / math.sqrt(orderings)


def density(
    problem: Problem, vector: np.ndarray, components: Sequence[int], points: ArrayLike
) -> np.ndarray:
    ((flat,), shape), species = flattened([points]), problem.space.components[components[0]].species
    rdm1 = one_body_density(problem.space, vector, vector, components)
    result = np.empty(len(flat))
    for part in pieces(len(flat), len(rdm1), 10 * CACHED):
        values = problem.orbitals_at(species, flat[part])
        result[part] = np.sum(values @ rdm1.real * values, axis=1)
    return result.reshape(shape)


def pair_density(
    problem: Problem,
    vector: np.ndarray,
    sides: Sequence[Sequence[int]],
    r1: ArrayLike,
    r2: ArrayLike,
) -> np.ndarray:
    """The two `sides` list the components that count at each point."""
    points, shape = flattened([r1, r2])
    pair = (
        problem.space.components[sides[0][0]].species,
        problem.space.components[sides[1][0]].species,
    )
    first, second = map(problem.orbitals_at, pair, points)
    result = np.zeros(len(first))
    for component_pair in component_pairs_between(problem.space, pair):
        if component_pair[0] not in sides[0] or component_pair[1] not in sides[1]:
            continue
        for amplitudes in removed_amplitudes(problem.space, vector, component_pair):
            for part in pieces(len(result), amplitudes[0].size, max(CACHED, amplitudes.size)):
                placed = second[part, None] @ np.tensordot(first[part], amplitudes, 1)
                result[part] += np.sum(np.abs(placed) ** 2, axis=(1, 2))
    return result.reshape(shape)


def distance_distribution(
    problem: Problem, vector: np.ndarray, pair: Pair, radii: np.ndarray
) -> np.ndarray:
    """Return the probability density of the distance between two atoms of the given species."""
    left, right = (problem.orbitals[species] for species in pair)
    weights, pair_count = PairIntegrals(left, right), 0.0
    for component_pair in component_pairs_between(problem.space, pair):
        for amplitudes in removed_amplitudes(problem.space, vector, component_pair):
            pair_count += np.vdot(amplitudes, amplitudes).real
            for label in range(8):
                p, r = pair_states(left.labels, right.labels, 0, label)
                for part in pieces(len(p), len(p), max(CACHED, amplitudes.size)):
                    places = weights.rows[p[part]][:, p] + weights.columns[r[part]][:, r]
                    density = amplitudes[p[part], r[part]] @ amplitudes[p, r].conj().T
                    np.add.at(weights.values, places.ravel(), density.real.ravel())
    integrals = problem.one_body.pair_integrals(problem.orbitals, pair, problem.max_memory)
    return integrals.distance_distribution(weights, radii) / pair_count
