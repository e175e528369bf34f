"""A state's observables in space: those of its vector, with what its pairs' cusps add."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import polar

from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.model.system import Pair
from pyscf_trap.model.validation import points_in_space
from pyscf_trap.numerics.spectra import blockwise_eigh, leading_signs
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, ROUNDING
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states import internal, moments, momentum, spatial
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.pairs import measures
from pyscf_trap.states.pairs.cusps import Cusps, species_of, with_amplitudes
from pyscf_trap.states.pairs.distances import distance_distribution
from pyscf_trap.states.pairs.function import (
    PairFunction,
    Parts,
    amplitudes_in,
    on_one_grid,
    own_parts,
    parts_on,
)
from pyscf_trap.states.problem import Problem


def _orbitals_on(
    function: PairFunction, basis: OneBody, coefficients: np.ndarray, mass: float
) -> Parts:
    momentum = mass * (basis.velocity - function.velocity)
    return parts_on(function.sources, basis.primitives, coefficients, momentum)


def _products(bra: PairFunction, ket: PairFunction, parts: Parts, count: int) -> np.ndarray:
    """Return [p, q] = ⟨bra| a†(q) a(p) |ket⟩ for the first atom, on one grid."""
    right = measures.partners(ket, parts, count)
    left = right if bra is ket else measures.partners(bra, parts, count)
    return sum(
        (right[k] @ left[k].conj().T for k in left.keys() & right.keys()), np.zeros((count, count))
    )


def _matrix(problem: Problem, species: int, bra: PairFunction, ket: PairFunction) -> np.ndarray:
    own = problem.orbitals[species]
    return _products(
        bra, ket, _orbitals_on(bra, problem.one_body, own.coefficients, bra.masses[0]), len(own)
    )


def transition_matrix(
    problem: Problem, components: Sequence[int], bra: PairFunction, ket: PairFunction
) -> np.ndarray:
    """Return the one-body matrix between two functions, over a problem's orbitals."""
    (bra, ket), (first, second) = on_one_grid(bra, ket), problem.space.component_pairs[0]
    sides = [(first, bra, ket), (second, bra.swapped(), ket.swapped())]
    species = problem.space.components[components[0]].species
    return np.sum([_matrix(problem, species, a, b) for k, a, b in sides if k in components], axis=0)


def part_within(problem: Problem, function: PairFunction) -> np.ndarray:
    """Return the vector of the part of two atoms' function that lies in a problem's orbitals."""
    (components,) = problem.space.component_pairs
    own = [problem.orbitals[k] for k in species_of(problem.space, components)]
    left, right = (
        _orbitals_on(function, problem.one_body, x.coefficients, m)
        for x, m in zip(own, function.masses, strict=True)
    )
    inside = function.within_parts(left, right, (len(own[0]), len(own[1])))
    return with_amplitudes(problem.space, inside[..., None], components)


def other_interactions(problem: Problem, vector: np.ndarray, contacts: Collection[Pair]) -> float:
    """Return the mean of the interactions of all but some pairs of species."""
    if not any(
        each.terms for pair, each in problem.system.interactions.items() if pair not in contacts
    ):
        return 0.0
    terms = {k: term for k, term in problem.hamiltonian().pairs.items() if k not in contacts}
    return float(problem.pair_means(terms, vector[None])[0])


@lru_cache(maxsize=8)
def first_density(function: PairFunction) -> GridFunctions:
    return measures.density(function)


def _integral(function: PairFunction, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return that of the first atom's density with a field [..., point] of points [point, axis]."""
    points, values = measures.sampled(first_density(function))
    return field(points.reshape(-1, 3)) @ values.ravel() * (function.norm**2 / (values.sum() or 1))


@dataclass(frozen=True)
class Observed:
    """The `vector` is normalised."""

    problem: Problem
    vector: np.ndarray
    cusps: Cusps

    def _of(self, species: int, state: int | None = None) -> list[int]:
        return self.problem.components(species, state)

    def amplitude(self, positions: Sequence[ArrayLike], states: Sequence[int] | None) -> np.ndarray:
        """Return Ψ for atoms in the given internal states, which are needed if they can vary."""
        system, blocks = self.problem.system, self.problem.blocks
        if states is None and len(blocks) == 1:
            return self._in_block(0, positions)
        atoms, positions, factor = internal.in_block_order(system, positions, states)
        for number, (block, _) in enumerate(blocks):
            own = block.space.components
            if atoms == [(c.species, c.state) for c in own for _ in range(c.space.atoms)]:
                return factor * self._in_block(number, positions)
        return np.zeros(spatial.flattened(positions)[1])

    def _in_block(self, number: int, positions: Sequence[ArrayLike]) -> np.ndarray:
        block, places = self.problem.blocks[number]
        if block is self.problem:
            return self.wave_function(positions)
        values = spatial.wave_function(block, self.vector[places], positions)
        (points, shape), components = spatial.flattened(positions), self.problem.space.components
        atoms = {(each.species, each.state) for each in block.space.components}
        for sign, both, function in self.cusps.terms:
            if atoms == {(components[k].species, components[k].state) for k in both}:
                values = values + sign * function(*points).reshape(shape)
        return values

    def wave_function(self, positions: Sequence[ArrayLike]) -> np.ndarray:
        if not (self.cusps.is_replaced and len(positions) == 2):
            return spatial.wave_function(self.problem, self.vector, positions)
        points, shape = spatial.flattened(positions)
        return self.cusps.terms[0][2](*points).reshape(shape)

    def density(self, points: ArrayLike, state: int | None, species: int) -> np.ndarray:
        ((flat,), shape), components = spatial.flattened([points]), self._of(species, state)

        def measure(function: PairFunction) -> np.ndarray:
            own = first_density(function)
            return own.at_points(np.ones((len(own), 1)), flat).reshape(shape)

        return np.maximum(
            self.cusps.added(
                lambda: spatial.density(self.problem, self.vector, components, points),
                measure,
                components,
            ),
            0,
        )

    def pair_density(
        self, r1: ArrayLike, r2: ArrayLike, state: int | Sequence[int] | None, pair: Pair
    ) -> np.ndarray:
        points, shape = spatial.flattened([r1, r2])
        if np.array(state).shape not in ((), (2,)):
            raise ValueError(
                f"state must be one internal state, or one for each atom, not {state!r}."
            )
        sides = [*map(self._of, pair, np.broadcast_to(np.array(state), 2).tolist())]
        total = self.cusps.added(
            lambda: spatial.pair_density(self.problem, self.vector, sides, r1, r2),
            lambda function: np.abs(function(*points).reshape(shape)) ** 2,
            *sides,
        )
        return np.maximum(total, 0)

    def _pair_count(self, pair: Pair) -> int:
        first, second = (self.problem.system.species[k].total for k in pair)
        return first * (second - (pair[0] == pair[1]))

    def distance_distribution(self, radii: np.ndarray, pair: Pair) -> np.ndarray:
        problem, flat, count = self.problem, radii.ravel(), self._pair_count(pair)
        # It is the same from either atom.
        known: dict[int, np.ndarray] = {}

        def measure(function: PairFunction) -> np.ndarray:
            key = id(function.strengths)
            if key not in known:
                known[key] = distance_distribution(function, flat, problem.max_memory) / count
            return known[key]

        total = self.cusps.added(
            lambda: spatial.distance_distribution(problem, self.vector, pair, flat),
            measure,
            *map(self._of, pair),
        )
        return (np.maximum(total, 0) if self.cusps.terms else total).reshape(radii.shape)

    def momentum_density(self, components: Sequence[int], momenta: ArrayLike) -> np.ndarray:
        points = points_in_space(momenta)
        total = self.cusps.added(
            lambda: momentum.density(self.problem, self.vector, components, points),
            lambda f: measures.momentum_density(f, points.reshape(-1, 3)).reshape(
                points.shape[:-1]
            ),
            components,
        )
        return np.maximum(total, 0)

    def density_matrix(self, components: Sequence[int]) -> np.ndarray:
        space = self.problem.space
        species = space.components[components[0]].species
        return self.cusps.added(
            lambda: one_body_density(space, self.vector, self.vector, components),
            lambda function: _matrix(self.problem, species, function, function),
            components,
        )

    def natural_orbitals(self, species: int) -> tuple[np.ndarray, np.ndarray]:
        """Return those of two atoms, as many as the problem has, nearest in its Gaussians."""
        (_, (first, _), function), basis = self.cusps.terms[0], self.problem.one_body
        function = function if first in self._of(species) else function.swapped()
        own, count = function.orbitals[0], len(self.problem.orbitals[species])
        density = self.cusps.added(
            float, lambda f: _products(f, f, own_parts(own), len(own)), self._of(species)
        )
        mixes = np.abs(density[own.labels[:, None] != own.labels]).max(initial=0) > NEGLIGIBLE
        negated, rotation, _ = blockwise_eigh(-density, own.labels * (not mixes))
        gaussians = OneBody(basis.mol, symmetry=False) if isinstance(basis, GridBasis) else basis
        states = gaussians.eigenstates(species)[1].coefficients
        count = min(count, len(own), states.shape[1])
        parts = _orbitals_on(function, gaussians, states, function.masses[0])
        overlap = amplitudes_in(own, parts, states.shape[1]).conj().T @ rotation[:, :count]
        natural = states @ polar(overlap * (NEGLIGIBLE - negated[:count]))[0]
        return -negated[:count], natural * leading_signs(natural)

    @property
    def _origin(self) -> np.ndarray:
        return self.problem.one_body.symmetry.origin

    def _moments(self, species: int, state: int | None = None) -> np.ndarray:
        """Return the means of x, y, z and r² of one atom, from the middle of the basis."""

        def field(points: np.ndarray) -> np.ndarray:
            offsets = (points - self._origin).T
            return np.vstack([np.ones(len(points)), offsets, np.sum(offsets**2, axis=0)])

        components = self._of(species, state)
        plain = partial(moments.position_sums, self.problem, self.vector, components)
        sums = self.cusps.added(plain, partial(_integral, field=field), components)
        if sums[0] < ROUNDING:
            raise ValueError(f"No atom is in the internal state {state}.")
        return sums[1:] / sums[0]

    def _mean_square(self, species: int) -> float:
        return float(self._moments(species)[3])

    def mean_position(self, state: int | None, species: int) -> np.ndarray:
        return self._origin + self._moments(species, state)[:3]

    def rms_radius(self, state: int | None, species: int) -> float:
        means = self._moments(species, state)
        return float(np.sqrt(means[3] - means[:3] @ means[:3]))

    def rms_distance(self, pair: Pair) -> float:
        def measure(function: PairFunction) -> float:
            shift = measures.middle(function.sources) - self._origin
            ends = (
                _integral(f, lambda r: (r - self._origin - shift / 2) @ shift)
                for f in (function, function.swapped())
            )
            return measures.position_product(function) + float(sum(ends) if shift.any() else 0)

        mixed = self.cusps.added(
            lambda: moments.position_product(self.problem, self.vector, pair),
            measure,
            *map(self._of, pair),
        )
        return float(
            np.sqrt(sum(map(self._mean_square, pair)) - 2 * mixed / self._pair_count(pair))
        )

    def _in_trap(self, species: int) -> float:
        problem, system = self.problem, self.problem.one_body.system
        matrix = problem.in_orbitals(species, problem.one_body.trap[species])
        field = partial(system.traps[species].locally, mass=system.species[species].mass)
        plain = partial(moments.one_body_mean, problem, self.vector, species, matrix)
        return float(self.cusps.added(plain, partial(_integral, field=field), self._of(species)))

    def trap_energy(self) -> float:
        return sum(map(self._in_trap, range(len(self.problem.orbitals))))

    def pair_energy(self) -> float:
        """Return the mean energy of two atoms with a cusp, in their frame."""
        (interaction,) = self.problem.system.interactions.values()
        if interaction.has_range or not (
            interaction.contact and interaction.contact.scattering_length
        ):
            return np.inf  # Nothing makes up for the kinetic energy of a 1/r.
        inverse = 1 / interaction.contact.scattering_length
        return measures.energy_without_trap(self.cusps.terms[0][2], inverse) + self.trap_energy()
