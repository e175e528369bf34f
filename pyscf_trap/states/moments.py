"""Sizes and angular momentum of a state, from one-body operators and their products."""

from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from pyscf_trap.model.system import Pair, System
from pyscf_trap.states.state import State


def isotropic_center(system: System) -> np.ndarray | None:
    """Return the point around which every species' trap is spherical, if there is one."""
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


def angular_momentum(state: State) -> float:
    """Return L from ⟨L²⟩ = L (L + 1)."""
    system = state.problem.one_body.system
    center = isotropic_center(system)
    if center is None:
        raise ValueError(
            "The total L is defined only in a trap that is isotropic around one centre."
        )
    with state.problem.one_body.mol.with_common_origin(center):
        curl = state.problem.one_body.mol.intor(
            "int1e_cg_irxp", hermi=2
        )  # r × ∇, which is i times the angular momentum.
    everyone = range(len(system.species))
    turned = [state.in_orbitals(species, curl) for species in everyone]
    square = -sum(np.vdot(state.rdm1(k), np.sum(turned[k] @ turned[k], axis=0)) for k in everyone)
    square -= sum(
        state.pair_mean((a, b), turned[a], turned[b]) for a, b in product(everyone, everyone)
    )
    return float(np.sqrt(max(square, 0) + 0.25) - 0.5)


def _positions(state: State) -> tuple[np.ndarray, np.ndarray]:
    mol = state.problem.one_body.mol
    with mol.with_common_origin(state.problem.one_body.symmetry.origin):
        return mol.intor("int1e_r", hermi=1), mol.intor("int1e_r2", hermi=1)


def rms_radius(state: State, species: int) -> float:
    """Return √⟨(r − ⟨r⟩)²⟩ of one atom."""
    position, square = _positions(state)
    atoms = state.problem.one_body.system.species[species].total
    mean = np.array([state.one_body_mean(species, axis) for axis in position]) / atoms
    return float(np.sqrt(state.one_body_mean(species, square) / atoms - mean @ mean))


def rms_distance(state: State, pair: Pair) -> float:
    """Return √⟨(r₁ − r₂)²⟩ of two atoms."""
    position, square = _positions(state)
    first, second = (state.problem.one_body.system.species[species].total for species in pair)
    own = (
        state.one_body_mean(pair[0], square) / first + state.one_body_mean(pair[1], square) / second
    )
    mixed = state.pair_mean(pair, *(state.in_orbitals(species, position) for species in pair))
    return float(np.sqrt(own - 2 * mixed / (first * (second - (pair[0] == pair[1])))))
