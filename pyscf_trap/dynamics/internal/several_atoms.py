"""The Hamiltonian of several atoms with internal states, in given orbitals and at any time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyscf_trap.dynamics.hamiltonian import (
    Fold,
    PairChannel,
    contact_term,
    pair_expansion,
    problem_at,
    with_true_levels,
)
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.orbitals import RunOrbitals
from pyscf_trap.dynamics.schedule import Panel
from pyscf_trap.effective.channel_overlap import ChannelMismatch
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.many_body.coupled_hamiltonian import CoupledHamiltonian, CoupledSector
from pyscf_trap.numerics.tolerances import EQUAL
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.problem import Problem


@dataclass(frozen=True)
class _WeightedSectors:
    """A sum of sectors with the same members."""

    parts: list[tuple[float, CoupledSector]]

    @property
    def members(self) -> np.ndarray:
        return self.parts[0][1].members

    def apply(self, vectors: np.ndarray) -> Any:
        return sum(weight * each.apply(vectors) for weight, each in self.parts)

    def diagonal(self) -> Any:
        return sum(weight * each.diagonal() for weight, each in self.parts)

    def submatrix(self, chosen: np.ndarray) -> Any:
        return sum(weight * each.submatrix(chosen) for weight, each in self.parts)


class CoupledOperator:
    """The twin of `DrivenHamiltonian`. It is its own `product`.

    H is a weighted mean of Hamiltonians, each with the channels of one node and all with the
    one-body terms of the moment, since the channels also weaken the drives.
    """

    def __init__(
        self,
        job: Job,
        base: Problem,
        ranked: RunOrbitals,
        nodes: int,
        couplings: Mapping[PairChannel, np.ndarray],
    ) -> None:
        """`couplings` [sample] add bare contact terms. `keep_to` has to be called before use."""
        assert ranked.setting and isinstance(base, CoupledProblem)
        pairs, self._nodes = pair_expansion(job, nodes)
        self.base, self.space, self.product, self.remarks = base, base.space, self, Remarks()
        self._terms, self._folds, self._added = ranked.setting.terms, job.folds, [*couplings]
        columns = [each.weights for each in self._terms]
        self._ends = np.cumsum([each.shape[1] for each in columns])
        # What the nodes lack of a whole goes to atoms that do not interact.
        rest = 1 - pairs.weights.sum(axis=1)
        self.weights = np.column_stack([*columns, pairs.weights, rest, *couplings.values()])
        self._matrices = [
            (own[:, : len(kept), : len(kept)], [wave[: len(kept), : len(kept)] for wave in waves])
            for own, waves, kept in zip(ranked.terms, ranked.waves, base.orbitals, strict=True)
        ]
        self._sectors: dict[tuple[int, int], CoupledSector] = {}

    def keep_to(self, labels: Sequence[int]) -> None:
        members = [np.flatnonzero(self.space.labels == label) for label in labels]
        ends = np.cumsum([0, *map(len, members)]).tolist()
        self.members, self.blocks = np.concatenate(members), [*map(slice, ends, ends[1:])]
        self.labels = list(labels)

    @cached_property
    def _parts(self) -> list[tuple[CoupledHamiltonian, list[np.ndarray] | None]]:
        """Each part, and what it adds to each species' one-body matrix if it takes those."""
        base, found = self.base, list[tuple[CoupledHamiltonian, list[np.ndarray] | None]]()
        for sample in self._nodes:
            problem = problem_at(base, sample, base.one_body.velocity)
            assert isinstance(problem, CoupledProblem)
            cores, pairs = problem.channel_terms(self.remarks)
            changes = []
            for species, (core, plain) in enumerate(
                zip(cores, problem.core_hamiltonians, strict=True)
            ):
                is_plain = self._folds and np.array_equal(core, plain)
                changes.append((with_true_levels(problem, species) if is_plain else core) - plain)
            found.append((problem.hamiltonian_of(cores, pairs), changes))
        nothing = [0 * each for each in found[0][0].one_body]
        free = CoupledHamiltonian(self.space, nothing, {})
        found.append((free, [0 * each for each in changes]))
        for pair, channel in self._added:
            assert channel
            found.append((replace(free, pairs={pair: [(channel, contact_term(base, pair))]}), None))
        return found

    @property
    def fold(self) -> Fold:
        fold = Fold()
        for channels in (own for part, _ in self._parts for own in part.pairs.values()):
            meeting = [term for channel, term in channels if channel.sign >= 0]
            for term in (term for term in meeting if isinstance(term, FoldedContact)):
                changes = filter(None, (ChannelMismatch.of(term, other) for other in meeting))
                lost = max((each.of_lowest_level()[1] for each in changes), default=0)
                lowest = sum(term.folding.frames[k].energies[0] for k in (0, -1))
                gap = max(term.folding.horizon - lowest, self.base.spacing)
                fold = fold.worst([term.outside, term.defect, term.strength, lost / gap])
        return fold

    def load(self, weights: np.ndarray, added: Sequence[np.ndarray] = ()) -> None:
        """`added` are matrices to add to each species' T + V."""
        *by_species, shares = np.split(weights, self._ends)
        self._active = [(share, k) for k, share in enumerate(shares.tolist()) if abs(share) > EQUAL]
        self._one_body, self._loaded = [], dict[int, _WeightedSectors]()
        for species, (terms, (own, waves)) in enumerate(
            zip(self._terms, self._matrices, strict=True)
        ):
            changes = ((share, self._parts[k][1]) for share, k in self._active)
            kinetic = own[0] + sum(share * each[species] for share, each in changes if each)
            kinetic += added[species] if added else 0
            reached = terms.matrix(by_species[species], kinetic, own[1:], waves)
            matrix = np.zeros(
                (len(self.space.species[species].counts), len(kinetic)) * 2, reached.dtype
            )
            matrix[np.ix_(*(terms.states, range(len(kinetic))) * 2)] = reached
            self._one_body.append(matrix)

    def sector(self, label: int) -> _WeightedSectors:
        if label not in self._loaded:
            self._loaded[label] = _WeightedSectors([])
            for share, k in self._active:
                if (k, label) not in self._sectors:
                    self._sectors[k, label] = self._parts[k][0].sector(label)
                own = self._sectors[k, label]
                own = own.with_one_body(self._one_body) if self._parts[k][1] else own
                self._loaded[label].parts.append((share, own))
        return self._loaded[label]

    def apply(self, states: np.ndarray) -> np.ndarray:
        parts = zip(self.labels, self.blocks, strict=True)
        return np.vstack([self.sector(label).apply(states[block].T).T for label, block in parts])

    def matrices(self) -> list[np.ndarray]:
        sectors = map(self.sector, self.labels)
        return [sector.submatrix(np.arange(len(sector.members))) for sector in sectors]

    def absorbs(self, panel: Panel) -> bool:
        return False

    def absorbed(self, states: np.ndarray) -> np.ndarray:
        return 0 * states
