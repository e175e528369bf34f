"""`State`: one state of all the atoms, apart from any solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.many_body.density_matrices import one_body_density, plain_density, two_body_density
from pyscf_trap.many_body.spin import spin_of
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.system import Name, Names, System
from pyscf_trap.model.validation import distances, flag, require_kind
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import blockwise_eigh, leading_signs
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states import counting, dimers, internal, moments, preparation
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis, in_gaussians
from pyscf_trap.states.internal import matching_blocks
from pyscf_trap.states.overlap import Snapshot, carried, counterparts, require_comparable
from pyscf_trap.states.pairs import measures
from pyscf_trap.states.pairs.channels import have_alike_cusps
from pyscf_trap.states.pairs.counted import Counted
from pyscf_trap.states.pairs.cusps import (
    Cusp,
    Cusps,
    dimers_differ,
    folded_pairs,
    folds_alike,
    function_of,
    overlap_correction,
    problem_for,
    state_parts,
    without_cusps,
)
from pyscf_trap.states.pairs.function import PairFunction
from pyscf_trap.states.pairs.observed import (
    Observed,
    other_interactions,
    part_within,
    transition_matrix,
)
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.shots.sampling import Request, Seed, shots_of_pair, shots_of_vector
from pyscf_trap.states.sites import Pattern, checked_sites
from pyscf_trap.states.tan_contact import tan_contact
from pyscf_trap.states.total_spin import spin_square

#: A result for one species or pair; in a mixture with none named, a dict of all by name.
ArrayBySpecies = np.ndarray | dict[str, np.ndarray]
ArrayByPair = np.ndarray | dict[tuple[str, str], np.ndarray]
NaturalOrbitals = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """One state of all the atoms, real or complex, with every observable as a method.

    States come from ``FCI(...).run().states``, `evolve`, `on_sites` and `in_orbitals`, and from
    adding multiples of others. Observables are those of the normalised state. Points have the shape
    (..., 3). In a mixture, ``species`` is a name or a pair of names; without it, a method returns a
    dict of all. ``state`` picks one internal state, counted from 0; by default all count.

    Attributes:
        problem: The system and the orbitals to which the vector refers.
        vector: The amplitude of each configuration, in the order of ``FCI.ci``.
        known_energy: The mean energy if the solver gave it, else None (the default).
        outside: The share of a pair with a `Contact` that lies at distances too short for the
            orbitals; default 0. The observables include that part.
        cusp: That part, for two atoms from `evolve` or from a sum. The default, None, leaves it to
            be found from the folded `Contact`.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), pt.oscillator_basis(2, 0.5), verbose=0)
        >>> ground, excited = pt.FCI(mol).run(nroots=2).states
        >>> mixed = (ground + 1j * excited).normalized()
        >>> round(mixed.e_tot, 6), round(abs(ground.overlap(mixed)) ** 2, 6)
        (3.5, 0.5)
    """

    problem: Problem
    vector: np.ndarray
    known_energy: float | None = None
    outside: float = 0.0
    cusp: Cusp | None = None

    # NumPy's scalars then leave `factor * state` to this class.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        require_kind("State", self.problem, Problem, "another state's .problem, and a vector")
        vector, dimension = np.asarray(self.vector), self.problem.space.dimension
        if vector.shape != (dimension,) or vector.dtype.kind not in "iufc":
            raise ValueError(f"A CI vector has {dimension} numbers, not the shape {vector.shape}.")
        # A copy that is locked, so that what has been derived from it stays true.
        vector = vector.astype(np.result_type(vector, float))
        vector.flags.writeable = False
        object.__setattr__(self, "vector", vector)

    def __repr__(self) -> str:
        atoms = ", ".join(map(repr, self._system.species))
        known = self.known_energy
        energy = "" if known is None else f", e_tot = {self._system.show.energy(known, '.8g')}"
        return f"<State of {atoms} in {max(map(len, self.problem.orbitals))} orbitals{energy}>"

    @property
    def _system(self) -> System:
        return self.problem.system

    @property
    def _unit(self) -> np.ndarray:
        if not 0 < self.norm < np.inf:
            raise ValueError(f"This state has the norm {self.norm}, so it has no observables.")
        return self.vector / self.norm

    def _scaled(self, factor: complex) -> "State":
        cusp = self.cusp and self.cusp.times(factor)
        return replace(self, vector=self.vector * factor, cusp=cusp)

    @property
    def _cusps(self) -> Cusps:
        found = cusps_of(self)
        report(None, found.doubts)
        return found

    @property
    def _observed(self) -> Observed:
        """What gives means over the cloud. Weak cusps of many atoms are dear, and hardly show."""
        is_weak = self._system.atom_count > 2 and 0 < self.outside < 5 * NOTICEABLE
        return Observed(self.problem, self._unit, Cusps() if is_weak else self._cusps)

    @property
    def _observed_closely(self) -> Observed:
        """What gives results at short distances and high momenta."""
        cusps = self._cusps
        if not (cusps.terms or cusps.doubts) and self.outside > NOTICEABLE:
            cause = "This result lacks the pairs' 1/r rise, and the momenta their 1/k⁴ tail."
            report(None, [Doubt("tight-pair", cause, "Use tan_contact for those.", self.outside)])
        return Observed(self.problem, self._unit, cusps)

    @property
    def mol(self) -> TrapMole:
        """The system as it was when the state was made."""
        return self.problem.one_body.mol.copy()

    @property
    def mo_coeff(self) -> ArrayBySpecies:
        """The orbitals [basis function, orbital] to which `vector` refers.

        Those of `evolve` live on a grid, and these are the nearest in the Gaussians of `mol`.
        """
        return self._system.by_species(self._coefficients)

    @cached_property
    def _coefficients(self) -> list[np.ndarray]:
        problem = self.problem
        if not isinstance(problem.one_body, GridBasis):
            return [each.coefficients for each in problem.orbitals]
        densities = [
            plain_density(problem.space, self._unit, k) for k in range(len(problem.orbitals))
        ]
        coefficients, doubts = in_gaussians(problem.one_body, problem.orbitals, densities)
        report(None, doubts)
        return coefficients

    # Preparing

    @classmethod
    def on_sites(cls, mol: TrapMole, sites: ArrayLike) -> "State":
        """Return the state with each atom at rest in a well: in a Wannier orbital, as `hubbard`'s.

        Args:
            mol: The system.
            sites: For each atom, a point in or near its well. The atoms come in the order of
                ``particles`` and of their internal states: up, up, down for ``Fermions(2, 1)``.

        Examples:
            >>> left, right = (-1.5, 0, 0), (1.5, 0, 0)
            >>> wells = [pt.GaussianWell(12, 1.5, left), pt.GaussianWell(12, 1.5, right)]
            >>> mol = pt.M(wells, None, pt.Fermions(1, 1), "auto-coarse", verbose=0)
            >>> up_down = pt.State.on_sites(mol, [left, right])
            >>> singlet = up_down + pt.State.on_sites(mol, [right, left])
            >>> print(singlet.spin_correlations([left, right], "x")[0, 1].round(2))
            -0.25
        """
        require_kind("on_sites", mol, TrapMole, "a system, as pt.M returns it")
        problem, vector, doubts = preparation.on_sites(internal.for_preparing(mol), sites)
        report(mol, [*problem.one_body.doubts, *doubts])
        return cls(problem, vector)._of(mol.system)

    @classmethod
    def in_orbitals(cls, mol: TrapMole, orbitals: Sequence[int | ArrayLike]) -> "State":
        """Return the state with each atom in a given orbital, properly symmetrised.

        Args:
            mol: The system.
            orbitals: For each atom, in the order of `on_sites`: the number of a one-atom level,
                from 0, or real or complex coefficients of the basis functions.

        Examples:
            >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), verbose=0)
            >>> round(pt.State.in_orbitals(mol, [0, 1]).e_tot, 6)
            4.0
        """
        require_kind("in_orbitals", mol, TrapMole, "a system, as pt.M returns it")
        problem, vector = preparation.in_orbitals(internal.for_preparing(mol), orbitals)
        report(mol, problem.one_body.doubts)
        return cls(problem, vector)._of(mol.system)

    def _of(self, system: System) -> "State":
        """Return a prepared state among all the internal states that the system's terms reach."""
        return (
            self.projected(CoupledProblem.of(self.problem, system)) if system.is_coupled else self
        )

    # Linear algebra

    @cached_property
    def norm(self) -> float:
        """The length of `vector`."""
        return float(np.linalg.norm(self.vector))

    def normalized(self) -> "State":
        """Return the state with the norm 1."""
        return replace(self._scaled(1 / (self.norm or 1)), vector=self._unit)

    def snapshot(self) -> Snapshot:
        """Return the vector with only what is needed to compare it with others."""
        problem = self.problem
        return Snapshot(problem.one_body.mol, self._coefficients, self.vector[None], problem.cut)

    def overlap(self, other: "State") -> complex:
        """Return ⟨self|other⟩, also between different bases; it is 0 if the atoms differ.

        Species are matched by name, or else in order. ``Fermions(1, 1)`` are the same atoms as two
        species of one fermion each.
        """
        require_kind("overlap", other, State, "a State, such as fci.states[0]")
        require_comparable(self._system, other.problem.system)
        if other.problem is not self.problem and not any(
            matching_blocks(other.problem, self.problem)
        ):
            return 0.0
        if self._share_vectors(other):
            return np.vdot(self.vector, other.vector).item()
        if self._are_pairs(other):
            value = self.norm * other.norm * self._function(self).overlap(other._function(self))
            is_real = all(
                np.isrealobj(x.vector) and not x.problem.one_body.velocity.any()
                for x in (self, other)
            )
            return value.real if is_real else value
        plain = np.vdot(self.vector, other.projected(self.problem).vector)
        if (self.cusp or other.cusp) and (self._system.is_coupled or other._system.is_coupled):
            report(None, without_cusps(max(self.outside, other.outside)))
            return plain.item()
        change, doubts = overlap_correction(
            *((x.problem, x.vector, x.outside) for x in (self, other))
        )
        report(None, doubts)
        return (plain + (change if np.iscomplexobj(plain) else np.real(change))).item()

    def _share_vectors(self, other: "State") -> bool:
        """Tell whether a vector stands for the same wave function in both."""
        return not (self.cusp or other.cusp) and folds_alike(self.problem, other.problem)

    def _are_pairs(self, other: "State") -> bool:
        """Tell whether both are two atoms whose true wave functions have to be compared."""
        states = self, other
        if self._system.atom_count != 2 or any(x._system.is_coupled or not x.norm for x in states):
            return False
        if not any(each.cusp or folded_pairs(each.problem) for each in states):
            return False
        return all(cusps_of(x).is_replaced or not folded_pairs(x.problem) for x in states)

    def _function(self, like: "State") -> PairFunction:
        """Return the normalised function of two atoms, in the order that they have in `like`."""
        function, places = pair_function(self), counterparts(self._system, like._system) or {}
        targets = [places[each.species, each.state] for each in self.problem.space.components]
        return function if targets == sorted(targets) else function.swapped()

    def populations(self, states: Sequence["State"]) -> np.ndarray:
        """Return the probability of each of the `states`, such as ``FCI(...).run().states``."""
        if not (isinstance(states, Sequence) and all(isinstance(s, State) for s in states)):
            raise TypeError(
                f"populations takes a list of States, such as fci.states, not {states!r}."
            )
        unit = self.normalized()
        if any(each.outside or each.cusp or folded_pairs(each.problem) for each in (self, *states)):
            sizes = np.array([self.norm * each.normalized().norm * each.norm for each in states])
            return np.abs(np.array([each.overlap(self) for each in states]) / sizes) ** 2
        parts = {problem: unit.projected(problem) for problem in {each.problem for each in states}}
        return np.array(
            [abs(each.normalized().overlap(parts[each.problem])) ** 2 for each in states]
        )

    def projected(self, problem: Problem) -> "State":
        """Return the part of the state that lies within the orbitals of `problem`."""
        require_kind("projected", problem, Problem, "another state's .problem")
        if problem is self.problem:
            return self
        if problem.system.is_coupled or self._system.is_coupled:
            return self._projected_by_blocks(problem)
        overlaps = cache(partial(problem.overlaps_with, self.problem))
        cuts = self.problem.cut, problem.cut
        return State(problem, carried(self.vector, self._system, problem.system, overlaps, cuts))

    def _projected_by_blocks(self, problem: Problem) -> "State":
        totals = (sorted(kind.total for kind in p.system.species) for p in (self.problem, problem))
        parts = [
            (places, State(source, self.vector[own]).projected(target).vector)
            for (source, own), (target, places) in matching_blocks(self.problem, problem)
        ]
        if not parts and next(totals) != next(totals):
            raise ValueError(
                f"A state of {self._system.species} is none of {problem.system.species}. "
                "Give both the same particles."
            )
        vector = np.zeros(problem.space.dimension, np.result_type(float, *(v for _, v in parts)))
        for places, part in parts:
            vector[places] = part
        return State(problem, vector)

    def __add__(self, other: "State") -> "State":
        if not isinstance(other, State):
            return NotImplemented
        if len(other.problem.blocks) > len(self.problem.blocks):
            return other + self
        if self._share_vectors(other):
            outside = max(self.outside, other.outside)
            return State(self.problem, self.vector + other.vector, outside=outside)
        if not other.norm:
            return self
        if self._are_pairs(other) and counterparts(other._system, self._system):
            return _state_of(
                self._function(self) * self.norm + other._function(self) * other.norm, self.problem
            )
        if dimers_differ(self.problem, other.problem):
            if not self.problem.treatment.molecular:
                return other + self
            # Only in orbitals with room for the dimer and the unbound atoms.
            wide = preparation.widened(other.problem, self.problem)
            vector = dimers.with_dimers(wide, other.projected(wide).vector)
            kept = replace(wide, treatment=self.problem.treatment)
            other = State(kept, vector, outside=other.outside)
        first, term = self, other.projected(self.problem)
        if other.problem.cut and term.norm**2 < (1 - NEGLIGIBLE) * other.norm**2:
            # Widening would drop the cut, whose space may well hold this state.
            ours = self.projected(other.problem)
            if self._system == other._system and ours.norm**2 >= (1 - NEGLIGIBLE) * self.norm**2:
                first, term = ours, other
        if term.norm**2 < (1 - NEGLIGIBLE) * other.norm**2:
            problem = preparation.widened(self.problem, other.problem)
            first, term = self.projected(problem), other.projected(problem)
        if term.norm**2 < (1 - NEGLIGIBLE) * other.norm**2:
            raise ValueError(
                f"A share of {1 - (term.norm / other.norm) ** 2:.1e} of the second state lies "
                "outside the basis of the first. Put the state with the larger basis first, or "
                "accept the loss with second.projected(first.problem)."
            )
        outside = max(self.outside, other.outside)
        if self._system.is_coupled and not have_alike_cusps(self.problem, other.problem):
            report(None, without_cusps(outside))
        return State(first.problem, first.vector + term.vector, outside=outside)

    def __radd__(self, other: int) -> "State":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __mul__(self, factor: complex) -> "State":
        if not isinstance(factor, Number):
            return NotImplemented
        return self._scaled(factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "State":
        return self * (1 / divisor)

    def __neg__(self) -> "State":
        return self * -1

    def __sub__(self, other: "State") -> "State":
        return self + -other

    # Density matrices, over the orbitals `mo_coeff` and in PySCF's conventions

    def trans_rdm1(
        self, ket: "State", species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """Return [p, q] = ⟨self| a†(q) a(p) `ket`⟩, for one internal `state` or summed over all."""
        require_kind("trans_rdm1", ket, State, "a State, such as fci.states[0]")

        def compute(index: int) -> np.ndarray:
            components = self.problem.components(index, state)
            if ket is self and self.norm:
                return self.norm**2 * self._observed.density_matrix(components)
            if self._are_pairs(ket) and counterparts(ket._system, self._system):
                functions = (each._function(self) * each.norm for each in (self, ket))
                return transition_matrix(self.problem, components, *functions)
            report(None, without_cusps(max(self.outside, ket.outside)))
            vector = ket.projected(self.problem).vector
            return one_body_density(self.problem.space, self.vector, vector, components)

        return self._system.each_species(compute, species)

    def make_rdm1(
        self, species: Name | None = None, state: int | None = None, ao_repr: bool = False
    ) -> ArrayBySpecies:
        """Return the one-body density matrix; with `ao_repr`, over the basis functions."""

        def compute(index: int) -> np.ndarray:
            density = np.asarray(self.trans_rdm1(self, index, state)) / self.norm**2
            if not flag("ao_repr", ao_repr):
                return density
            return self._coefficients[index] @ density @ self._coefficients[index].conj().T

        return self._system.each_species(compute, species)

    def trans_rdm2(self, ket: "State", species: Names | None = None) -> ArrayByPair:
        """Return [p, q, r, s] = ⟨self| a†(p) b†(r) b(s) a(q) `ket`⟩, over all internal states."""
        require_kind("trans_rdm2", ket, State, "a State, such as fci.states[0]")
        problem, vectors = self.problem, [self.vector, ket.projected(self.problem).vector]
        sizes: list[int] = []
        counts = [len(each) for each in problem.orbitals]
        self._system.each_pair(lambda p: sizes.append((counts[p[0]] * counts[p[1]]) ** 2), species)
        size = np.result_type(*vectors).itemsize * sum(sizes)
        require_memory("The two-body density matrix", size, problem.max_memory, "use pair_density")
        if self._are_pairs(ket):
            vectors = [part_within(problem, x._function(self) * x.norm) for x in (self, ket)]
        else:
            report(None, without_cusps(max(self.outside, ket.outside)))
        return self._system.each_pair(
            lambda pair: two_body_density(problem.space, vectors[0], vectors[1], pair), species
        )

    def make_rdm2(self, species: Names | None = None) -> ArrayByPair:
        """Return the two-body density matrix, whose trace is the number of ordered pairs."""
        unit = self.normalized()
        return unit.trans_rdm2(unit, species)

    def natural_orbitals(
        self, species: Name | None = None
    ) -> NaturalOrbitals | dict[str, NaturalOrbitals]:
        """Return the occupations, largest first, and the orbitals [basis function, orbital].

        If the state has a parity, so has each orbital. Its largest coefficient is positive.
        """

        def compute(index: int) -> NaturalOrbitals:
            if self._system.atom_count == 2 and self._cusps.is_replaced:
                return self._observed.natural_orbitals(index)
            density, orbitals = np.asarray(self.make_rdm1(index)), self.problem.orbitals[index]
            mixes = np.abs(density[orbitals.labels[:, None] != orbitals.labels]) > EQUAL
            labels = np.zeros_like(orbitals.labels) if mixes.any() else orbitals.labels
            negated, rotation, _ = blockwise_eigh(-density, labels)
            natural = self._coefficients[index] @ rotation
            return -negated, natural * leading_signs(natural)

        return self._system.each_species(compute, species)

    # In space

    def wave_function(
        self, *positions: ArrayLike, states: Sequence[int] | None = None
    ) -> np.ndarray:
        """Return the normalised Ψ(r₁, r₂, …), with the atoms in the order of `particles`.

        Coupled internal states need each atom's internal state too, as `states`. The norm then
        includes the sum over all of these.
        """
        if self._system.atom_count == 2:
            return self._observed.amplitude(positions, states)
        report(None, without_cusps(self.outside))
        return Observed(self.problem, self._unit, Cusps()).amplitude(positions, states)

    def density(
        self, points: ArrayLike, species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """Return the one-body density at the `points`; it integrates to the number of atoms."""
        return self._system.each_species(partial(self._observed.density, points, state), species)

    def pair_density(
        self,
        r1: ArrayLike,
        r2: ArrayLike,
        species: Names | None = None,
        state: int | tuple[int, int] | None = None,
    ) -> ArrayByPair:
        """Return the density of one atom at `r1` and another at `r2`; its integral is N (N − 1).

        `state` may also be two internal states, one for each point.
        """
        return self._system.each_pair(
            partial(self._observed_closely.pair_density, r1, r2, state), species
        )

    def pair_distribution(self, r: ArrayLike, species: Names | None = None) -> ArrayByPair:
        """Return the probability density of the distance `r` between two atoms: ∫ P dr = 1."""
        radii = distances(r)
        return self._system.each_pair(
            partial(self._observed_closely.distance_distribution, radii), species
        )

    def momentum_distribution(
        self, k: ArrayLike, species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """Return the density at the momenta `k` (..., 3); it integrates to the number of atoms."""

        def compute(index: int) -> np.ndarray:
            return self._observed_closely.momentum_density(self.problem.components(index, state), k)

        return self._system.each_species(compute, species)

    def sample(self, shots: int, space: str = "position", seed: Seed = None) -> np.ndarray:
        """Return independent single shots [shot, atom, 3] of all the atoms, drawn from `|Ψ|²`.

        The atoms come in the order of ``particles`` and of their internal states. If a `Drive`
        changes those, the atoms of a species come in random order.

        Args:
            shots: How many.
            space: "position", the default, or "momentum", as a time of flight shows it.
            seed: A whole number or a NumPy generator. The default, None, gives new shots each time.

        Examples:
            >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), verbose=0)
            >>> points = pt.State.in_orbitals(mol, [0, 0]).sample(4000, seed=1)
            >>> print(points.shape, points.var().round(1))
            (4000, 2, 3) 0.5
        """
        problem, doubts = self.problem, without_cusps(self.outside)
        request = Request.checked(problem, shots, space, seed)
        if problem.space.atom_count == 2 and (cusps := cusps_of(self)).is_replaced:
            points, doubts = shots_of_pair(cusps.terms[0][2], request, problem.max_memory)
        else:
            points = shots_of_vector(problem, self._unit, request)
        report(None, doubts)
        return points

    # On sites. An atom counts for the nearest of the points `sites`, a list of (x, y, z).

    @property
    def _counted(self) -> Counted:
        if self._system.atom_count != 2 or not self._cusps.is_replaced:
            report(None, without_cusps(self.outside))
            return Counted(self.problem, self._unit)
        whole = self if self.cusp else _explicit(self)
        return Counted(
            whole.problem, whole._unit, whole.outside, pair_function(self), partial(report, None)
        )

    def site_occupations(
        self, sites: ArrayLike, species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """Return the mean number of atoms that are nearest to each of the points `sites`."""
        points = checked_sites(sites)

        def compute(index: int) -> np.ndarray:
            components = self.problem.components(index, state)
            return self._counted.occupations(components, points)

        return self._system.each_species(compute, species)

    def site_patterns(
        self, sites: ArrayLike, resolved: bool = False
    ) -> dict[Pattern, float] | dict[tuple[Pattern, ...], float]:
        """Return the probability of each outcome of counting the atoms on all `sites` at once.

        Args:
            sites: Points; an atom counts for the nearest.
            resolved: By default False, and a key such as (2, 0) counts all atoms alike. If True,
                a key such as ((1, 0), (0, 1)) has a count for each species and internal state
                that has atoms.
        """
        resolved = flag("resolved", resolved)
        probabilities = self._counted.patterns(checked_sites(sites))
        return probabilities if resolved else counting.merged(probabilities)

    def density_correlations(self, sites: ArrayLike, species: Names | None = None) -> ArrayByPair:
        """Return [i, j] = ⟨nᵢ nⱼ⟩ between the `sites`, without taking off ⟨nᵢ⟩⟨nⱼ⟩."""
        points = checked_sites(sites)
        return self._system.each_pair(partial(self._counted.density_correlations, points), species)

    def spin_correlations(
        self, sites: ArrayLike, axis: str = "z", species: Name | None = None
    ) -> ArrayBySpecies:
        """Return [i, j] = ⟨Sᵢ Sⱼ⟩ between the `sites`, along the `axis` "x", "y" or "z".

        The two internal states are a spin of +½ and −½ along z.
        """
        points = checked_sites(sites)
        return self._system.each_species(
            partial(self._counted.spin_correlations, points, axis), species
        )

    # Numbers

    def internal_populations(self, species: Name | None = None) -> ArrayBySpecies:
        """Return the mean number of atoms in each internal state."""
        return self._system.each_species(
            lambda index: internal.populations(self.problem, self._unit, index), species
        )

    def mean_position(
        self, species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """Return the centre (x, y, z) of the cloud."""
        return self._system.each_species(partial(self._observed.mean_position, state), species)

    def rms_radius(
        self, species: Name | None = None, state: int | None = None
    ) -> float | dict[str, float]:
        """Return the root-mean-square distance of an atom from its cloud's centre."""
        return self._system.each_species(partial(self._observed.rms_radius, state), species)

    def rms_distance(self, species: Names | None = None) -> float | dict[tuple[str, str], float]:
        """Return the root-mean-square distance between two atoms."""
        return self._system.each_pair(self._observed.rms_distance, species)

    def angular_momentum(self) -> float:
        """Return the total L in an isotropic trap. It is whole unless different L are mixed."""
        return moments.angular_momentum(self.problem, self._unit)

    def spin_square(self, species: Name | None = None) -> tuple[float, float]:
        """Return (⟨S²⟩, 2S + 1) as PySCF does, where two internal states are a spin of ±½.

        Name the `species` if several have two internal states.
        """
        square = spin_square(self.problem, self._unit, species)
        if self.cusp and len(self.problem.space.components) == 2:
            # The vector lacks the short-range part, which only one of the two spins has.
            function, sign = pair_function(self), self._system.species[0].exchange_sign
            if len(self._system.species) == 1:
                square = 1 + sign * function.overlap(function.swapped()).real
        return square, 2 * spin_of(square) + 1

    def tan_contact(self, species: Names | None = None) -> float | dict[tuple[str, str], float]:
        """Return Tan's contact C = 8πμ dE/d(−1/a), for atoms with a `Contact`.

        Each of two unlike components has the momentum tail C/k⁴, and identical bosons 2C/k⁴.
        """
        if self.cusp:
            own = measures.tan_contact(self.cusp.profiles, self.cusp.strengths) / self.norm**2
            return self._system.each_pair(lambda pair: own, species)
        if isinstance(problem := self.problem, CoupledProblem):
            return self._system.each_pair(
                partial(internal.tan_contact, problem, self._unit), species
            )
        return self._system.each_pair(partial(tan_contact, problem, self._unit), species)

    @cached_property
    def e_tot(self) -> float:
        """The mean energy."""
        if self.known_energy is not None:
            return self.known_energy
        if self.cusp:
            return self._observed.pair_energy() + moments.drift_energy(self.problem, self._unit)
        operator = self.problem.hamiltonian().prepare().linear_operator()
        at_rest = float(np.vdot(self._unit, operator @ self._unit).real)
        return at_rest + moments.drift_energy(self.problem, self._unit)

    def energy_parts(self) -> dict[str, float]:
        """Return the kinetic, trap and interaction energies, which add up to `e_tot`.

        At zero range the first and the last are infinite. A `Contact` then counts with a dE/da.
        With coupled internal states there is a fourth part, "drive", which includes the detunings.
        """
        problem, trap = self.problem, self._observed.trap_energy()
        if isinstance(problem, CoupledProblem):
            parts = internal.energy_parts(problem, self._unit, trap)
            return {"kinetic": self.e_tot - sum(parts.values())} | parts
        if (contacts := folded_pairs(problem)) or self.cusp:
            interaction = other_interactions(problem, self._unit, contacts)
            for pair, contact in contacts.items():
                scale = 8 * np.pi * problem.system.reduced_mass(pair) * contact.scattering_length
                interaction += np.asarray(self.tan_contact(pair)).item() / scale
            kinetic = self.e_tot - trap - interaction
            return {"kinetic": kinetic, "trap": trap, "interaction": interaction}
        kinetic = moments.drift_energy(problem, self._unit) + sum(
            moments.one_body_mean(problem, self._unit, k, problem.in_orbitals(k, matrix))
            for k, matrix in enumerate(problem.one_body.kinetic)
        )
        return {"kinetic": kinetic, "trap": trap, "interaction": self.e_tot - kinetic - trap}


# What is found of a state's short range is too large to keep with each of a long run's states.
_found: dict[State, Cusps] = {}


def cusps_of(state: State) -> Cusps:
    """Return what the pairs' short range adds to the observables of the normalised state."""
    found = _found.pop(state, None)
    if found is None:
        unit = state.normalized()
        found = Cusps.of(state.problem, unit.vector, state.outside, unit.cusp)
    if found.terms:
        _found[state] = found
        # A state with a cusp of its own has its own orbitals too. Other states share theirs.
        sizes = np.cumsum([len(x.terms) * (4 if s.cusp else 1) for s, x in _found.items()][::-1])
        for old in [*_found][: max(np.sum(sizes > 60) - (sizes[0] > 60), 0)]:
            del _found[old]
    return found


def pair_function(state: State) -> PairFunction:
    """Return the normalised wave function of two atoms, with the cusp of any `Contact`."""
    if (found := cusps_of(state)).is_replaced:
        return found.terms[0][2]
    return function_of(state.problem, state.vector / state.norm, 0.0, None)


def _state_of(function: PairFunction, like: Problem) -> State:
    problem = problem_for(function.orbitals, like, function.velocity)
    inside = function.within(function.orbitals, function.velocity)
    vector, outside, cusp = state_parts(problem, inside, function, function.norm)
    return State(problem, vector, None, outside, cusp)


@lru_cache(maxsize=2)
def _explicit(state: State) -> State:
    return _state_of(pair_function(state), state.problem)
