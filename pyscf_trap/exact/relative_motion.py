"""The relative motion of two atoms in a harmonic trap, solved without a Gaussian basis."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh
from scipy.special import sph_harm_y

from pyscf_trap.exact.radial_elements import RadialElements, RadialStates, lowest_states, refine
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE


def _potential(
    elements: RadialElements, reduced_mass: float, omega: float, angular: int
) -> np.ndarray:
    r = elements.r
    centrifugal = angular * (angular + 1) / (2 * reduced_mass * r**2)
    return elements.ranged(r) + 0.5 * reduced_mass * (omega * r) ** 2 + centrifugal


def _solve_on(
    elements: RadialElements, reduced_mass: float, omega: float, angular: int, count: int
) -> RadialStates:
    potential = _potential(elements, reduced_mass, omega, angular)
    return lowest_states(elements, reduced_mass, potential, count, omega)


def radial_states(
    interaction: InteractionSum,
    reduced_mass: float,
    omega: float,
    angular: int,
    count: int,
    skipped: int = 0,
) -> RadialStates:
    """Return the lowest states of one l in an isotropic trap, the first `skipped` roughly."""
    length = 1 / math.sqrt(reduced_mass * omega)
    turning = math.sqrt(4 * count + 2 * angular)
    # A long-range repulsion lifts the bottom of the potential, and moves it outwards.
    r = length * np.geomspace(1e-2, 1e3, 2000)
    total = interaction.without_contact()(r) + 0.5 * reduced_mass * (omega * r) ** 2
    lowest = int(np.argmin(total)) if math.isinf(interaction.reach) else 0
    floor, start = (total[lowest], r[lowest]) if total[lowest] > 0 < lowest else (0.0, 0.0)
    end = start + (turning + 5.5) * length

    def solve(density: float) -> RadialStates:
        nonlocal end
        for _ in range(12):
            wavenumber = (turning + 1) * (turning + 5.5) / (end - start)
            elements = RadialElements(
                interaction, reduced_mass, end, wavenumber, density, angular == 0, floor
            )
            states = _solve_on(elements, reduced_mass, omega, angular, count)
            # A long-range repulsion pushes the atoms beyond the trap's own turning point.
            if states.fit_inside(start).all():
                return states
            end += 0.4 * (end - start)
        raise ValueError(f"The trap does not hold two atoms that repel as {interaction}.")

    def difference(old: RadialStates, new: RadialStates) -> float:
        changes = np.abs(old.energies - new.energies) / (omega + np.abs(new.energies))
        return float(changes[skipped:].max())

    states, change = refine(solve, difference)
    return replace(states, error=change)


@lru_cache(maxsize=256)
@one_blas_thread()
def nearest_level(
    interaction: InteractionSum, reduced_mass: float, omega: float, angular: int, energy: float
) -> float:
    """Return the level of one l that is nearest to an energy, however many lie below it."""
    length, turning = 1 / math.sqrt(reduced_mass * omega), math.sqrt(2 * max(energy / omega, 0) + 4)
    elements = RadialElements(
        interaction, reduced_mass, (turning + 5.5) * length, turning / length, 1.4, angular == 0
    )
    potential = elements.sparse_matrix(_potential(elements, reduced_mass, omega, angular))
    hamiltonian = (elements.sparse_stiffness() / (2 * reduced_mass) + potential)[:-1, :-1]
    overlap, start = elements.sparse_matrix()[:-1, :-1], np.ones(elements.size - 1)
    # The shift avoids the energy itself, which may be a level to the last digit.
    return float(eigsh(hamiltonian, 1, overlap, energy - NOTICEABLE * omega, v0=start)[0][0])


def molecular_levels(interaction: InteractionSum) -> int:
    """Return 1 if the lowest s level is the dimer of a zero-range interaction, else 0."""
    return int(interaction.contact is not None and interaction.contact.binds)


def _expansion(omegas: np.ndarray) -> tuple[float, int, float]:
    """Return the round trap in which another is expanded, the quanta used, and what they leave."""
    omega = math.sqrt(omegas.max() * omegas.min())
    squeezing = max((omegas.max() - omega) / (omegas.max() + omega), EQUAL)
    quanta = min(2 * math.ceil(-8 / math.log(squeezing)) + 6, 70)
    return omega, quanta, squeezing**quanta


def long_trap_doubts(omegas: np.ndarray) -> Iterator[Doubt]:
    """Yield a doubt if a trap is too long, or too flat, for `ground_shift`."""
    if (error := _expansion(omegas)[2]) > NEGLIGIBLE:
        cause = f"In so long a trap, the two-atom energy is good only to {error:.0e} ω."
        yield Doubt("not-converged", cause)


def _coupled_energy(
    interaction: InteractionSum, reduced_mass: float, omegas: np.ndarray, odd: bool
) -> float:
    """Expand the ground state of an anisotropic trap in the states of an isotropic one."""
    omegas = np.sort(omegas)[::-1]  # The odd ground state lies along the softest axis, z.
    omega, quanta, _ = _expansion(omegas)
    skipped = 0 if odd else molecular_levels(interaction)
    degrees = range(int(odd), quanta + 1, 2)

    # Real harmonics that are even in x and y, and the quadrupole potential between them.
    cosines, polar_weights = legendre.leggauss(quanta + 3)
    azimuths = np.pi * (np.arange(quanta + 3) + 0.5) / (quanta + 3)
    polar, azimuth = np.meshgrid(np.arccos(cosines), azimuths, indexing="ij")
    directions = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    quadrupole = sum((w**2 - omega**2) * x**2 for w, x in zip(omegas, directions, strict=True))
    harmonics = {}
    for degree in degrees:
        orders = np.arange(0, 1 if math.isclose(*omegas[:2]) else degree + 1, 2)
        values = sph_harm_y(degree, orders[:, None, None], polar, azimuth).real
        values = (values * np.sqrt(polar_weights)[:, None]).reshape(len(orders), -1)
        harmonics[degree] = values / np.linalg.norm(values, axis=1)[:, None]

    free_states = radial_states(
        interaction, reduced_mass, omega, int(odd), quanta // 2 + 3, skipped
    )
    bound = int(np.count_nonzero(free_states.energies < 0))
    radial = {}
    for degree in degrees:
        elements = free_states.elements
        if degree and elements.contact_length:
            elements = elements.without_contact()
        states = _solve_on(
            elements, reduced_mass, omega, degree, (quanta - degree) // 2 + 5 + bound
        )
        first = skipped if degree == 0 else 0
        radial[degree] = states.energies[first:], states.on_nodes()[:, first:]

    sizes = [len(harmonics[degree]) * len(radial[degree][0]) for degree in degrees]
    places = dict(zip(degrees, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))
    matrix = np.diag(np.concatenate([np.tile(radial[d][0], len(harmonics[d])) for d in degrees]))
    weights = 0.5 * reduced_mass * elements.weights * elements.r**2
    for upper in degrees:
        for lower in {upper, upper - 2} & set(degrees):
            angular = (harmonics[upper] * np.ravel(quadrupole)) @ harmonics[lower].T
            along_r = (radial[upper][1].T * weights) @ radial[lower][1]
            matrix[np.ix_(places[upper], places[lower])] += np.kron(angular, along_r)
    return float(eigh(matrix, eigvals_only=True, subset_by_index=(0, 0))[0])


@lru_cache(maxsize=64)
@one_blas_thread()
def ground_shift(
    interaction: InteractionSum, reduced_mass: float, omega: Vector, odd: bool
) -> float:
    """Return the shift of the lowest even or odd level of any harmonic trap."""
    omegas = np.array(omega)
    free = omegas.sum() / 2 + odd * omegas.min()
    if np.ptp(omegas) > 1e-9 * omegas.max():
        return _coupled_energy(interaction, reduced_mass, omegas, odd) - free
    level = 0 if odd else molecular_levels(interaction)
    states = radial_states(interaction, reduced_mass, omegas.mean(), int(odd), level + 1, level)
    return float(states.energies[level]) - free
