"""The Hamiltonian of interacting atoms in given orbitals, as a weighted sum of constant terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyscf_trap.dynamics.expansion import Expansion, linear_expansion, smooth_expansion
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.orbitals import RunOrbitals
from pyscf_trap.dynamics.schedule import Panel, Sample
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.matching import held_count
from pyscf_trap.effective.okubo import orthonormalised
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.many_body.hamiltonian import Hamiltonian, Product, needed_blocks
from pyscf_trap.many_body.pair_matrices import NO_BLOCK, LocalPairTerm, PairBlock
from pyscf_trap.many_body.sector_roots import SectorOperator
from pyscf_trap.model.channels import Channel
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.problem import Problem

#: A pair of species, and one of its channels; None if it has no others.
PairChannel = tuple[Pair, Channel | None]


class Fold(NamedTuple):
    """The largest of these figures that any `FoldedContact` has had."""

    outside: float = 0.0
    defect: float = 0.0
    strength: float = 0.0
    #: The share that a pair loses between two channels, over the energy of what it goes into.
    mismatch: float = 0.0

    def worst(self, other: Sequence[float]) -> "Fold":
        return Fold(*map(max, self, other))


def problem_at(base: Problem, sample: Sample, velocity: np.ndarray) -> Problem:
    """Return a sample's system in the same orbitals, where the frame has taken them."""
    basis = base.one_body
    if not isinstance(basis, GridBasis):
        return base
    functions = basis.primitives.moved(sample.shift)
    has_moved = functions is not basis.primitives or not np.array_equal(velocity, basis.velocity)
    if not has_moved and sample.mol.system == base.system:
        return base
    # What has been derived from orbitals is remembered by their identity.
    orbitals = [replace(each) for each in base.orbitals] if has_moved else base.orbitals
    one_body = GridBasis(functions, sample.mol, basis.home, velocity)
    problem = replace(base, one_body=one_body, orbitals=orbitals)
    if isinstance(problem, CoupledProblem):
        return replace(problem, coupled=CoupledSystem.of_plain(sample.mol.system))
    return problem


def occupied_labels(problem: Problem, vectors: np.ndarray) -> list[int]:
    """Return the parity labels of vectors [state, configuration]."""
    shares = np.bincount(problem.space.labels, np.sum(np.abs(vectors) ** 2, axis=0))
    return np.flatnonzero(shares > ROUNDING * shares.sum()).tolist()


def contact_term(problem: Problem, pair: Pair) -> LocalPairTerm:
    """Return δ(r₁ − r₂) for a pair of species."""
    maker = problem.one_body.pair_integrals(problem.orbitals, pair, problem.max_memory)
    return LocalPairTerm(maker(InteractionSum.of(Contact(1.0)), 2 * np.pi))


def pair_expansion(job: Job, nodes: int) -> tuple[Expansion, list[Sample]]:
    """Expand the pair terms. Only a Contact, whose fold also feels the trap, takes `nodes`."""
    schedule, samples = job.schedule, job.schedule.samples
    if not job.folds:
        tolerance = NOTICEABLE * job.aim / (schedule.duration or 1)
        expansion = linear_expansion(schedule.forces, tolerance)
        return expansion, [samples[node] for node in expansion.nodes]
    # Where the trap is off, a Contact is folded as for the nearest time at which it is on.
    times, held = np.array([sample.time for sample in samples]), ~schedule.is_off
    traps = np.arange(len(samples))
    for off in np.flatnonzero(~held).tolist():
        traps[off] = np.where(held, np.abs(times - times[off]), np.inf).argmin()
    expansion = smooth_expansion([schedule.traps[traps], schedule.forces, schedule.contacts], nodes)
    chosen = []
    for node in expansion.nodes:
        mol = samples[traps[node]].mol.copy(deep=False) if held.any() else job.home.copy()
        mol.interaction = samples[node].mol.interaction
        chosen.append(samples[traps[node]]._replace(mol=mol))
    return expansion, chosen


def with_true_levels(problem: Problem, species: int) -> np.ndarray:
    """Return T + V over the orbitals, with the whole basis's energies for the states they hold.

    A Contact is folded for those energies. Orbitals that serve many snapshots miss them, and the
    pair's levels would then be off by several per cent of its interaction.
    """
    orbitals, core = problem.orbitals[species], problem.core_hamiltonians[species]
    levels, states = problem.one_body.eigenstates(species)
    energies, rotation, _ = blockwise_eigh(core, orbitals.labels)
    dual = problem.one_body.overlap @ (orbitals.coefficients @ rotation)
    overlap = states.coefficients[:, : len(core)].T @ dual
    if held := held_count(levels, overlap):
        rotation[:, :held] = rotation[:, :held] @ orthonormalised(overlap[:held, :held]).T
        energies[:held] = levels[:held]
    return (rotation * energies) @ rotation.T * (orbitals.labels[:, None] == orbitals.labels)


class DrivenHamiltonian:
    """The `Operator` of all the atoms, on the configurations `members` of some parity labels."""

    _sectors: list[SectorOperator] | None

    def __init__(
        self,
        job: Job,
        base: Problem,
        ranked: RunOrbitals,
        nodes: int,
        couplings: Mapping[PairChannel, np.ndarray],
    ) -> None:
        """`couplings` [sample] add bare contact terms. `keep_to` has to be called before use."""
        pairs, self._nodes = pair_expansion(job, nodes)
        self.base, self.fold, self.remarks = base, Fold(), Remarks()
        self.weights = np.column_stack([ranked.weights, pairs.weights, *couplings.values()])
        self._ranked, self._folds, self._added = ranked, job.folds, [pair for pair, _ in couplings]
        self._cores = self._within(ranked.terms)
        # What a corrected interaction adds to each species' one-body matrix, at each node.
        self._corrections = [np.zeros((len(self._nodes), *own.shape[1:])) for own in self._cores]

    def _within(self, matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [
            each[..., : len(own), : len(own)] * (own.labels[:, None] == own.labels)
            for each, own in zip(matrices, self.base.orbitals, strict=True)
        ]

    def keep_to(self, labels: Sequence[int]) -> None:
        """Act on these labels only. Once H has been loaded, they can only become fewer."""
        members = [np.flatnonzero(self.base.space.labels == label) for label in labels]
        ends = np.cumsum([0, *map(len, members)]).tolist()
        self.members, self.blocks = np.concatenate(members), [*map(slice, ends, ends[1:])]
        self.labels, self._sectors = list(labels), None

    @cached_property
    def _pair_terms(self) -> dict[tuple[Pair, int, int], tuple[PairBlock, np.ndarray]]:
        """By pair, sign and label: the block in use, and its matrix at each node."""
        needed = needed_blocks(self.base.space, self.labels)
        terms: dict[tuple[Pair, int, int], tuple[PairBlock, np.ndarray]] = {}
        for node, sample in enumerate(self._nodes):
            problem = problem_at(self.base, sample, self.base.one_body.velocity)
            whole = problem.hamiltonian(self.remarks)
            for pair, sign, label in needed:
                block = whole.pairs[pair].block(sign, label)
                if not node:
                    stack = np.zeros((len(self._nodes) + len(self._added), *block.matrix.shape))
                    own = PairBlock(block.p, block.r, np.empty(block.matrix.shape))
                    terms[pair, sign, label] = own, stack
                terms[pair, sign, label][1][node] = block.matrix
            for term in whole.pairs.values():
                if isinstance(term, FoldedContact):
                    self.fold = self.fold.worst([term.outside, term.defect, term.strength])
            for species, plain in enumerate(problem.core_hamiltonians):
                core = whole.one_body[species]
                if self._folds and np.array_equal(core, plain):
                    core = with_true_levels(problem, species)
                self._corrections[species][node] = core - plain
        for place, pair in enumerate(self._added, len(self._nodes)):
            contact = contact_term(self.base, pair)
            for key in (key for key in needed if key[0] == pair):
                terms[key][1][place] = contact.block(*key[1:]).matrix
        return terms

    @cached_property
    def _blocks(self) -> dict[tuple[Pair, int], list[PairBlock]]:
        blocks: dict[tuple[Pair, int], list[PairBlock]] = {}
        for (pair, sign, label), (block, _) in self._pair_terms.items():
            blocks.setdefault((pair, sign), [NO_BLOCK] * 8)[label] = block
        return blocks

    def load(self, weights: np.ndarray, added: Sequence[np.ndarray] = ()) -> None:
        """`added` are matrices to add to each species' T + V."""
        space, count, pair_terms = self.base.space, len(self._cores[0]), self._pair_terms
        cores = [
            np.tensordot(weights[:count], terms, 1)
            + np.tensordot(weights[count:][: len(own)], own, 1)
            for terms, own in zip(self._cores, self._corrections, strict=True)
        ]
        for core, matrix in zip(cores, added, strict=False):
            core += matrix
        # In place, so that the sectors keep their tables of configurations.
        for (pair, sign, _), (block, stack) in pair_terms.items():
            np.dot(weights[count:], stack.reshape(len(stack), -1), out=block.matrix.reshape(-1))
            left, right = (cores[species] / (space.atom_count - 1) for species in pair)
            block.add_one_body(left, right, sign)
        self.product = Product(space, self._blocks)

    @property
    def sectors(self) -> list[SectorOperator]:
        if self._sectors is None:
            self._sectors = [self.product.sector(label) for label in self.labels]
        return self._sectors

    def _applied(self, sectors: Sequence[SectorOperator], states: np.ndarray) -> np.ndarray:
        parts = zip(sectors, self.blocks, strict=True)
        return np.vstack([sector.apply(states[block].T).T for sector, block in parts])

    def apply(self, states: np.ndarray) -> np.ndarray:
        return self._applied(self.sectors, states)

    def matrices(self) -> list[np.ndarray]:
        return [sector.submatrix(np.arange(len(sector.members))) for sector in self.sectors]

    @cached_property
    def _absorber(self) -> list[SectorOperator]:
        if (matrices := self._ranked.absorbers()) is None:
            return []
        base, orbitals = self.base, self.base.orbitals
        none = {
            (a, b): LocalPairTerm(PairIntegrals(orbitals[a], orbitals[b]))
            for a, b in base.system.interactions
        }
        product = Hamiltonian(base.space, self._within(matrices), none).prepare(self.labels)
        return [product.sector(label) for label in self.labels]

    def absorbs(self, panel: Panel) -> bool:
        return bool(self._absorber and self._ranked.box and self._ranked.box.exits.are_open(panel))

    def absorbed(self, states: np.ndarray) -> np.ndarray:
        return self._applied(self._absorber, states)
