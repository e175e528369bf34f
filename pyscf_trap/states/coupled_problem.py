"""A system with coupled internal states, in orbitals that all the states share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyscf_trap.effective.channel_overlap import ChannelMismatch
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.many_body.coupled_hamiltonian import ChannelTerms, CoupledHamiltonian
from pyscf_trap.many_body.coupled_space import CoupledSpace, with_counts
from pyscf_trap.many_body.pair_matrices import PairTerm
from pyscf_trap.model.coupled_system import Counts, CoupledSystem
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING
from pyscf_trap.states.problem import Problem


def _plain_fields(problem: Problem) -> dict[str, Any]:
    return {each.name: getattr(problem, each.name) for each in fields(Problem)}


@dataclass(frozen=True, eq=False)
class CoupledProblem(Problem):
    """`one_body` and the orbitals are those of a plain system, by default the `reference`."""

    coupled: CoupledSystem = field(kw_only=True)
    #: The blocks of the space. They may be more than the system's own couplings reach.
    counts: Sequence[Counts] = field(kw_only=True)
    #: Those of the orbitals' mirrors that label the sectors; by default all that H has.
    given_mirrors: int | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, problem: Problem, system: System, counts: Sequence[Counts] | None = None
    ) -> "CoupledProblem":
        """Return any system in the orbitals of a problem; by default with all that it reaches."""
        coupled = CoupledSystem.of_plain(system)
        return cls(**_plain_fields(problem), coupled=coupled, counts=counts or coupled.reachable())

    @property
    def system(self) -> CoupledSystem:
        return self.coupled

    @cached_property
    def space(self) -> CoupledSpace:  # type: ignore[override]
        labels = [each.labels for each in self.orbitals]
        return CoupledSpace(self.coupled.species, labels, self.counts, self.mirrors)

    @cached_property
    def mirrors(self) -> int:
        """The mirrors that the recoil and every internal state's trap keep."""
        if self.given_mirrors is not None:
            return self.given_mirrors
        symmetry, system = self.one_body.symmetry, self.coupled
        kept = np.array(AXES) & symmetry.mirrors > 0
        for drive in (drive for own in system.drives for drive in own):
            kept &= np.equal(drive.k, 0)
        for species, _ in self._other_traps():
            for trap in system.state_traps[species]:
                kept &= trap.mirrors(symmetry.origin, system.species[species].mass)
        return int(np.dot(AXES, kept))

    @cached_property
    def blocks(self) -> Sequence[tuple[Problem, slice]]:
        """They serve to measure a vector's parts. Their Hamiltonians mean nothing."""
        plain = self.one_body.system
        return [
            (self.as_plain(replace(plain, species=with_counts(plain.species, counts))), places)
            for counts, places in zip(self.space.counts, self.space.slices, strict=True)
        ]

    def as_plain(self, system: System) -> Problem:
        """Return a plain system with the traps of `one_body` in these orbitals."""
        return replace(Problem(**_plain_fields(self)), one_body=self.one_body.with_atoms(system))

    # One atom

    def _other_traps(self) -> list[tuple[int, int]]:
        """Return the species and states whose trap is not that of `one_body`."""
        return [
            (k, state)
            for k, traps in enumerate(self.coupled.state_traps)
            for state, trap in enumerate(traps)
            if trap != self.one_body.system.traps[k] and any(each[k][state] for each in self.counts)
        ]

    @cached_property
    def trap_changes(self) -> dict[tuple[int, int], np.ndarray]:
        """Over the basis: each trap that differs from that of `one_body`, less that one."""
        one_body, system = self.one_body, self.coupled
        return {
            (k, state): one_body.potential(system.state_traps[k][state], system.species[k].mass)
            - one_body.trap[k]
            for k, state in self._other_traps()
        }

    def internal_terms(self, species: int) -> np.ndarray:
        """Return all that an atom has beyond `one_body`, as [state, orbital, state, orbital]."""
        system, identity = self.coupled, np.eye(len(self.orbitals[species]))
        matrix = np.einsum("st,pq->sptq", np.diag(system.energies[species]), identity) + 0j
        for (k, state), change in self.trap_changes.items():
            if k == species:
                matrix[state, :, state] += self.in_orbitals(k, change)
        for drive in system.drives[species]:
            (lower, upper), wave = drive.states, identity
            if any(drive.k):
                wave = self.in_orbitals(species, self.one_body.plane_wave(drive.k))
            matrix[upper, :, lower] += drive.amplitude * wave
            matrix[lower, :, upper] += np.conj(drive.amplitude * wave).T
        is_real = np.abs(matrix.imag).max() <= ROUNDING * np.abs(matrix).max()
        return matrix.real.copy() if is_real else matrix

    # Pairs

    def with_interaction(self, pair: Pair, interaction: InteractionSum) -> Problem:
        """Return a plain problem in which only that pair interacts, and can meet."""
        plain = self.one_body.system
        counts = [kind.counts for kind in plain.species]
        if pair[0] == pair[1] and not plain.can_meet(pair):
            counts[pair[0]] = plain.species[pair[0]].total - 1, 1
        species = with_counts(plain.species, tuple(counts))
        return self.as_plain(replace(plain, species=species, interactions={pair: interaction}))

    def channel_terms(self, remarks: Remarks) -> tuple[list[np.ndarray], dict[Pair, ChannelTerms]]:
        """Return each species' T + V as the terms need it, and each channel's term."""
        cores, pairs = list(self.core_hamiltonians), dict[Pair, ChannelTerms]()
        everyone = [each for own in self.coupled.channels.values() for each in own]
        has_range = any(each.interaction.has_range for each in everyone)
        for pair, channels in self.coupled.channels.items():
            terms: dict[InteractionSum, PairTerm] = {}
            for interaction in dict.fromkeys(each.interaction for each in channels if each.is_felt):
                found = self.with_interaction(pair, interaction).hamiltonian(remarks)
                terms[interaction] = found.pairs[pair]
                for species in pair:
                    plain, core = self.core_hamiltonians[species], found.one_body[species]
                    if not np.array_equal(plain, core):
                        # A potential with a range needs the orbitals' own spacings.
                        offset = np.linalg.eigvalsh(core)[0] - np.linalg.eigvalsh(plain)[0]
                        cores[species] = plain + offset * np.eye(len(core)) if has_range else core
            pairs[pair] = [(c, terms[c.interaction] if c.is_felt else None) for c in channels]
        remarks.notes[:] = dict.fromkeys(remarks.notes)
        return cores, pairs

    def hamiltonian(self, remarks: Remarks | None = None) -> CoupledHamiltonian:  # type: ignore[override]
        return self.hamiltonian_of(*self.channel_terms(remarks or Remarks()))

    def hamiltonian_of(
        self, cores: Sequence[np.ndarray], pairs: Mapping[Pair, ChannelTerms]
    ) -> CoupledHamiltonian:
        """Return H, given its `channel_terms`."""
        matrices = [self.internal_terms(species) for species in range(len(cores))]
        for matrix, core in zip(matrices, cores, strict=True):
            for state in range(len(matrix)):
                matrix[state, :, state] += core
        typical = [np.linalg.eigh(core)[1][:, 0] for core in cores]
        return CoupledHamiltonian(self.space, matrices, pairs, ChannelMismatch.of, typical)

    def means(
        self,
        vectors: np.ndarray,
        one_body: Sequence[np.ndarray] = (),
        pairs: Mapping[Pair, ChannelTerms] | None = None,
    ) -> np.ndarray:
        """Return the mean of some terms alone, in each row of `vectors`."""
        operator, means = (
            CoupledHamiltonian(self.space, one_body, pairs or {}),
            np.zeros(len(vectors)),
        )
        for label in np.unique(self.space.labels[np.any(vectors, axis=0)]).tolist():
            parts = vectors[:, (sector := operator.sector(label)).members]
            means += np.sum(parts.conj() * sector.apply(parts), axis=1).real
        return means

    def pair_means(self, terms: Mapping[Pair, PairTerm], vectors: np.ndarray) -> np.ndarray:
        channels = self.coupled.channels
        pairs = {pair: [(each, term) for each in channels[pair]] for pair, term in terms.items()}
        return self.means(vectors, pairs=pairs)

    def free_energy(self, hamiltonian: CoupledHamiltonian) -> float:  # type: ignore[override]
        """Return the ground state without interaction, among the counts of the space."""
        totals = np.zeros(len(self.space.counts))
        for k, (kind, matrix) in enumerate(
            zip(self.coupled.species, hamiltonian.one_body, strict=True)
        ):
            # Drives join the states into groups, within which only the atoms' total is fixed.
            links = np.abs(matrix).max(axis=(1, 3)) > EQUAL * np.abs(matrix).max()
            count, groups = connected_components(links, directed=False)
            for members in (groups == group for group in range(count)):
                own = matrix[members][:, :, members]
                levels = np.linalg.eigvalsh(own.reshape(own[:, :, 0, 0].size, -1))
                atoms = [sum(np.compress(members, each[k])) for each in self.space.counts]
                totals += [
                    n * levels[0] if kind.exchange_sign > 0 else levels[:n].sum() for n in atoms
                ]
        return float(totals.min())
