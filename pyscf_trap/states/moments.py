"""Sizes and angular momentum of a state, from one-body operators and their products."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from pyscf_trap.many_body.density_matrices import (
    component_pairs_between,
    one_body_density,
    removed_amplitudes,
)
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.system import Pair, System
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.problem import Problem


def one_body_mean(problem: Problem, vector: np.ndarray, species: int, matrix: np.ndarray) -> float:
    """Return ⟨Σ O(i)⟩ over one species, for a Hermitian O over its orbitals."""
    density = one_body_density(problem.space, vector, vector, problem.space.of_species(species))
    return float(np.vdot(density, matrix).real)


def pair_mean(
    problem: Problem, vector: np.ndarray, pair: Pair, left: np.ndarray, right: np.ndarray
) -> float:
    """Return ⟨Σ A(i)·B(j)⟩ over ordered pairs i ≠ j, for vectors A and B over the orbitals."""
    total = 0.0
    for component_pair in component_pairs_between(problem.space, pair):
        for amplitudes in removed_amplitudes(problem.space, vector, component_pair):
            for first, second in zip(left, right, strict=True):
                total += np.vdot(
                    np.tensordot(first.conj().T, amplitudes, 1), second @ amplitudes
                ).real
    return float(total)


def drift_energy(problem: Problem, vector: np.ndarray) -> float:
    """Return the kinetic energy that the motion of the basis adds: Σ v·p + m v²/2."""
    basis, velocity = problem.one_body, problem.one_body.velocity
    if not (isinstance(basis, GridBasis) and velocity.any()):
        return 0.0
    slopes = np.tensordot(velocity, basis.primitives.matrix("d"), 1)
    return sum(
        one_body_mean(problem, vector, k, -1j * problem.in_orbitals(k, slopes))
        + kind.total * kind.mass * float(velocity @ velocity) / 2
        for k, kind in enumerate(problem.system.species)
    )


def isotropic_center(system: System) -> np.ndarray | None:
    """Return the point around which every species' trap is spherical, if there is one."""
    if isinstance(system, CoupledSystem) and any(any(d.k) for own in system.drives for d in own):
        return None
    system = system.separated
    harmonic = system.traps[0].as_harmonic(system.species[0].mass)
    center = np.array(system.centers[0]) if harmonic is None else harmonic[1]
    turns = Rotation.from_rotvec([[0, 0, 0], [0.3, 1.1, -0.7], [2.0, -0.4, 0.9]])
    points = center + np.geomspace(1e-9, 1e9, 91)[:, None, None] * turns.apply([1.0, 0, 0])
    # Beside a centre far from the origin, the shortest offsets are lost in rounding.
    points = points[np.linalg.norm(points[:, 0] - center, axis=1) > 1e-4 * np.abs(center).max()]
    for trap, kind in zip(system.traps, system.species, strict=True):
        values = trap(points, kind.mass)
        scale = np.abs(values).max(axis=1) + abs(trap(center, kind.mass))
        if np.any(np.ptp(values, axis=1) > 1e-9 * scale):
            return None
    return center


def angular_momentum(problem: Problem, vector: np.ndarray) -> float:
    """Return L from ⟨L²⟩ = L (L + 1)."""
    center = isotropic_center(problem.system)
    if center is None:
        raise ValueError(
            "The total L is defined only in a trap that is isotropic around one centre, and "
            "without a recoil."
        )
    everyone, turned, square = range(len(problem.orbitals)), [], 0.0
    for species, orbitals in enumerate(problem.orbitals):
        curl, own = problem.one_body.rotations(species, orbitals.coefficients, center)
        turned.append(curl)
        square += one_body_mean(problem, vector, species, own)
    square -= sum(
        pair_mean(problem, vector, (a, b), turned[a], turned[b])
        for a, b in product(everyone, everyone)
    )
    return float(np.sqrt(max(square, 0) + 0.25) - 0.5)


def _positions(problem: Problem, species: int) -> tuple[np.ndarray, np.ndarray]:
    """Return r and r² over the orbitals, from the middle of the basis."""
    position, square = problem.one_body.positions()
    return problem.in_orbitals(species, position), problem.in_orbitals(species, square)


def position_sums(problem: Problem, vector: np.ndarray, components: Sequence[int]) -> np.ndarray:
    """Return the sums of 1, x, y, z and r² over some components, from the middle of the basis."""
    density = one_body_density(problem.space, vector, vector, components).real
    position, square = _positions(problem, problem.space.components[components[0]].species)
    return np.tensordot([np.eye(len(density)), *position, square], density, 2)


def mean_position(problem: Problem, vector: np.ndarray, species: int) -> np.ndarray:
    """Return ⟨r⟩ of one atom."""
    sums = position_sums(problem, vector, problem.space.of_species(species))
    return problem.one_body.symmetry.origin + sums[1:4] / problem.system.species[species].total


def position_product(problem: Problem, vector: np.ndarray, pair: Pair) -> float:
    """Return ⟨Σ rᵢ·rⱼ⟩ over ordered pairs, from the middle of the basis."""
    return pair_mean(problem, vector, pair, *(_positions(problem, k)[0] for k in pair))
