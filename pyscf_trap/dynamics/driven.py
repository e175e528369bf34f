"""The Hamiltonian of all the atoms on one leg, as a weighted sum of constant terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyscf_trap.dynamics.expansion import Expansion
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.one_atom import EMPTY
from pyscf_trap.dynamics.propagation import consecutive, real_times
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.matching import held_count
from pyscf_trap.effective.okubo import orthonormalised
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.many_body.hamiltonian import Product, Sector, needed_blocks
from pyscf_trap.many_body.pair_matrices import NO_BLOCK, PairBlock
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.states.problem import Problem


class Fold(NamedTuple):
    """The largest of these figures that any `FoldedContact` has had."""

    outside: float = 0.0
    defect: float = 0.0
    strength: float = 0.0

    def worst(self, other: Sequence[float]) -> "Fold":
        return Fold(*map(max, self, other))


def problem_at(base: Problem, system: System) -> Problem:
    """Return another system in the same orbitals."""
    if system == base.system:
        return base
    return replace(base, one_body=base.one_body.for_trap(base.one_body.mol.with_system(system)))


def occupied_labels(problem: Problem, vector: np.ndarray) -> list[int]:
    shares = np.bincount(problem.space.labels, np.abs(vector) ** 2)
    return np.flatnonzero(shares > EMPTY * shares.sum()).tolist()


def _with_true_levels(problem: Problem, species: int) -> np.ndarray:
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


class Driven:
    """The `Operator` of all the atoms, on the configurations `members` of some parity labels."""

    _sectors: list[Sector] | None

    def __init__(
        self,
        base: Problem,
        frame: Frame,
        pairs: Expansion,
        labels: Sequence[int],
        remarks: Remarks,
    ) -> None:
        self.base, self.fold, self._remarks = base, Fold(), remarks
        self.weights = np.hstack([frame.weights, pairs.weights])
        self._systems = [frame.course.systems[node] for node in pairs.nodes]
        self._folds = bool(frame.course.contacts.any())
        self._cores = [
            terms[:, : len(own), : len(own)] * (own.labels[:, None] == own.labels)
            for terms, own in zip(frame.terms, base.orbitals, strict=True)
        ]
        # What a corrected interaction adds to each species' one-body matrix, at each node.
        self._corrections = [np.zeros((len(pairs.nodes), *own.shape[1:])) for own in self._cores]
        self.keep_to(labels)

    def keep_to(self, labels: Sequence[int]) -> None:
        """Act on these labels only. Once H has been loaded, they can only become fewer."""
        members = [np.flatnonzero(self.base.space.labels == label) for label in labels]
        self.members, self.blocks = np.concatenate(members), consecutive([*map(len, members)])
        self.labels, self._sectors = list(labels), None

    @cached_property
    def _pair_terms(self) -> dict[tuple[Pair, int, int], tuple[PairBlock, np.ndarray]]:
        """By pair, sign and label: the block in use, and its matrix at each node."""
        needed = needed_blocks(self.base.space, self.labels)
        terms: dict[tuple[Pair, int, int], tuple[PairBlock, np.ndarray]] = {}
        for node, system in enumerate(self._systems if needed else []):
            problem = problem_at(self.base, system)
            whole = problem.hamiltonian(self._remarks)
            for pair, sign, label in needed:
                block = whole.pairs[pair].block(sign, label)
                if not node:
                    stack = np.empty((len(self._systems), *block.matrix.shape))
                    own = PairBlock(block.p, block.r, np.empty(block.matrix.shape))
                    terms[pair, sign, label] = own, stack
                terms[pair, sign, label][1][node] = block.matrix
            for term in whole.pairs.values():
                if isinstance(term, FoldedContact):
                    self.fold = self.fold.worst([term.outside, term.defect, term.strength])
            for species, plain in enumerate(problem.core_hamiltonians):
                core = whole.one_body[species]
                if self._folds and np.array_equal(core, plain):
                    core = _with_true_levels(problem, species)
                self._corrections[species][node] = core - plain
        return terms

    @cached_property
    def _blocks(self) -> dict[tuple[Pair, int], list[PairBlock]]:
        blocks: dict[tuple[Pair, int], list[PairBlock]] = {}
        for (pair, sign, label), (block, _) in self._pair_terms.items():
            blocks.setdefault((pair, sign), [NO_BLOCK] * 8)[label] = block
        return blocks

    def load(self, weights: np.ndarray) -> None:
        space, count = self.base.space, len(self._cores[0])
        cores = [np.tensordot(weights[:count], terms, 1) for terms in self._cores]
        if space.atom_count == 1:
            self.product, self._sectors = Product(space, {}, cores[0]), None
            self._lone = cores[0][np.ix_(self.members, self.members)]
            return
        pair_terms = self._pair_terms
        for core, corrections in zip(cores, self._corrections, strict=True):
            core += np.tensordot(weights[count:], corrections, 1)
        # In place, so that the sectors keep their tables of configurations.
        for (pair, sign, _), (block, stack) in pair_terms.items():
            np.dot(weights[count:], stack.reshape(len(stack), -1), out=block.matrix.reshape(-1))
            left, right = (cores[species] / (space.atom_count - 1) for species in pair)
            block.add_one_body(left, right, sign)
        self.product = Product(space, self._blocks)

    @property
    def sectors(self) -> list[Sector]:
        if self._sectors is None:
            self._sectors = [self.product.sector(label) for label in self.labels]
        return self._sectors

    def apply(self, vector: np.ndarray) -> np.ndarray:
        if self.product.lone is not None:
            return real_times(self._lone, vector)
        parts = zip(self.sectors, self.blocks, strict=True)
        return np.concatenate([sector.apply(vector[None, block])[0] for sector, block in parts])

    def matrices(self) -> list[np.ndarray]:
        return [sector.submatrix(np.arange(len(sector.members))) for sector in self.sectors]
