"""A system in its orbitals: what a CI vector refers to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.harmonic import is_made_for_attraction, oscillator_levels
from pyscf_trap.effective.folding import Folding
from pyscf_trap.effective.interactions import Treatment, effective_terms
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.effective.rooms import in_rooms
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_space import Cut, space_of
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairTerm
from pyscf_trap.many_body.parity import parities_of
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.validation import whole
from pyscf_trap.numerics.spectra import level_spacing
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states.grid_basis import orbital_overlaps


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines the CI matrix, short of the large arrays, which are made on request."""

    one_body: OneBody
    orbitals: Sequence[Orbitals]
    max_memory: float
    treatment: Treatment = field(default_factory=Treatment)
    #: Pair terms that stand in for the system's interactions.
    own_pairs: Mapping[Pair, PairTerm] | None = None
    #: Foldings into more orbitals, of which these are the lowest. They save solving anew.
    larger_foldings: Mapping[Pair, Folding] | None = None
    #: Which configurations are kept; by default all.
    cut: Cut | None = None

    @property
    def system(self) -> System:
        return self.one_body.system

    @cached_property
    def space(self) -> ConfigurationSpace:
        return space_of(self.system.species, [each.labels for each in self.orbitals], self.cut)

    @property
    def blocks(self) -> Sequence[tuple["Problem", slice]]:
        """The parts with fixed numbers of atoms in the internal states, and their places."""
        return [(self, slice(None))]

    @cached_property
    def core_hamiltonians(self) -> list[np.ndarray]:
        """T + V over each species' orbitals."""
        return [
            self.one_body.hamiltonian(species, orbitals.coefficients)
            for species, orbitals in enumerate(self.orbitals)
        ]

    @property
    def spacing(self) -> float:
        """A typical distance between low levels."""
        return min(level_spacing(core.diagonal()) for core in self.core_hamiltonians)

    def components(self, species: int, state: int | None) -> list[int]:
        """Return the positions of a species' components; for a `state`, only those in that."""
        space, state = self.space, None if state is None else whole("state", state)
        found = [k for k in space.of_species(species) if state in (None, space.components[k].state)]
        if not found:
            raise ValueError(f"No atom is in the internal state {state}; they count from 0.")
        return found

    def with_one_body(self, one_body: OneBody) -> "Problem":
        """Return the same atoms and orbitals in another system. The two share their `space`."""
        twin = replace(self, one_body=one_body)
        vars(twin)["space"] = self.space
        return twin

    def has_orbitals(self, others: Sequence[Orbitals]) -> bool:
        """Tell whether a CI vector means the same in the `others`, under the same cut."""
        return len(others) == len(self.orbitals) and all(
            np.array_equal(a.labels, b.labels) and np.array_equal(a.coefficients, b.coefficients)
            for a, b in zip(self.orbitals, others, strict=True)
        )

    def has_cut(self, other: Cut | None) -> bool:
        """Tell whether the `other` cut, or the lack of one, keeps the same configurations."""
        return other is None if self.cut is None else self.cut.equals(other)

    def overlaps_with(self, other: "Problem", ours: int, theirs: int) -> np.ndarray:
        """Return ⟨our orbital|their orbital⟩, for a species of each."""
        bra = self.one_body, ours, self.orbitals[ours].coefficients
        return orbital_overlaps(bra, (other.one_body, theirs, other.orbitals[theirs].coefficients))

    def hamiltonian(self, remarks: Remarks | None = None) -> Hamiltonian:
        """Return the terms of H. What was done to the interactions is added to `remarks`."""
        if self.own_pairs is not None:
            return Hamiltonian(self.space, self.core_hamiltonians, self.own_pairs)
        cores, pairs = effective_terms(
            self.one_body,
            self.orbitals,
            self.treatment,
            self.max_memory,
            remarks or Remarks(),
            self.larger_foldings,
        )
        if self.cut is not None:
            ranged = [pair for pair, each in self.system.interactions.items() if each.has_range]
            folded = ranged if self.treatment.renormalize else []
            cutoff = self.cut.excess(self.system.species)
            pairs = in_rooms(pairs, cores, self.cut.costs, cutoff, folded)
        return Hamiltonian(self.space, cores, pairs)

    def pair_means(self, terms: Mapping[Pair, PairTerm], vectors: np.ndarray) -> np.ndarray:
        """Return the mean of some pair `terms` alone, in each row of `vectors`."""
        orbitals = self.orbitals
        pairs = {
            (a, b): terms.get((a, b)) or LocalPairTerm(PairIntegrals(orbitals[a], orbitals[b]))
            for a, b in self.system.interactions
        }
        nothing = [np.zeros((len(each),) * 2) for each in orbitals]
        labels = np.unique(self.space.labels[np.any(vectors, axis=0)]).tolist()
        product, means = Hamiltonian(self.space, nothing, pairs).prepare(labels), 0.0
        for sector in map(product.sector, labels):
            parts = vectors[:, sector.members]
            means += np.sum(parts.conj() * sector.apply(parts), axis=1).real
        return np.asarray(means)

    def free_energy(self, hamiltonian: Hamiltonian) -> float:
        """Return the ground state without interaction: the basis's, corrected as H's terms are."""
        energy = 0.0
        for species, kind in enumerate(self.system.species):
            corrected, plain = (
                np.linalg.eigvalsh(cores[species])
                for cores in (hamiltonian.one_body, self.core_hamiltonians)
            )
            levels = self.one_body.eigenstates(species)[0][: kind.min_orbitals]
            levels = levels + (corrected - plain)[: len(levels)]
            if (true := self._true_levels(species)) is not None:
                levels = true
            energy += sum(
                n * levels[0] if kind.exchange_sign > 0 else levels[:n].sum() for n in kind.counts
            )
        return float(energy)

    def _true_levels(self, species: int) -> np.ndarray | None:
        """Return the true levels where the basis was tightened for a cloud, and puts them high."""
        system, kind = self.system, self.system.species[species]
        harmonic = system.traps[species].as_harmonic(kind.mass)
        is_tight = is_automatic(self.one_body.mol.basis) and is_made_for_attraction(system, species)
        if harmonic is None or not is_tight:
            return None
        return (
            oscillator_levels(harmonic[0], kind.min_orbitals)[0]
            + harmonic[0].sum() / 2
            + harmonic[2]
        )

    @property
    def mirrors(self) -> int:
        """The axes whose mirrors label the sectors."""
        return self.one_body.symmetry.mirrors

    def parities(self, labels: np.ndarray) -> np.ndarray:
        """Return [label, axis]: ±1 under each mirror, and 0 where there is none."""
        return parities_of(labels, self.mirrors)

    def in_orbitals(self, species: int, matrices: np.ndarray) -> np.ndarray:
        """Transform matrices over the basis functions to a species' orbitals."""
        coefficients = self.orbitals[species].coefficients
        return coefficients.T @ matrices @ coefficients

    def orbitals_at(self, species: int, points: np.ndarray) -> np.ndarray:
        """Return the values [point, orbital]."""
        return self.one_body.primitives.at_points(self.orbitals[species].coefficients, points)
