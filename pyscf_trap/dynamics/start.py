"""The start of a run as single atoms: each state over its own natural orbitals."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pyscf_trap.dynamics.job import Job
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.density_matrices import plain_density
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING
from pyscf_trap.states.grid_basis import Columns, GridBasis
from pyscf_trap.states.lowest_levels import ONE_LEVEL, lowest_levels
from pyscf_trap.states.overlap import in_other_orbitals
from pyscf_trap.states.state import State

#: An orbital of interacting atoms that holds less is a part of their correlation. It does not move
#: as a free atom would, and a poorer run may do without it.
ESSENTIAL = 0.02
# What each configuration takes while a state is carried to other orbitals.
_BYTES = 500

DEGENERATE = Doubt(
    "split-level",
    "The first ground state is degenerate, and one of its states was taken.",
    "Choose with start=.",
)


class Occupied(NamedTuple):
    """Orbitals of one species, and how many atoms each holds."""

    columns: Columns
    occupations: np.ndarray

    @property
    def weighted(self) -> Columns:
        basis, species, orbitals = self.columns
        return basis, species, orbitals * np.sqrt(self.occupations)


class Member(NamedTuple):
    """A CI vector over each species' `orbitals`, whose occupations include its `weight`."""

    weight: float
    orbitals: list[Occupied]
    vector: np.ndarray

    @classmethod
    def of(cls, state: State, weight: float, least: float) -> "Member":
        """Leave out the orbitals that hold fewer atoms than `least`."""
        problem, unit, orbitals, mixing = state.problem, state.normalized(), [], []
        for species, own in enumerate(problem.orbitals):
            values, vectors = np.ones(1), unit.vector[:, None]
            if problem.space.atom_count > 1:
                values, vectors = np.linalg.eigh(plain_density(problem.space, unit.vector, species))
            kept = values >= min(least, values[-1] / 2)
            columns = problem.one_body, species, own.coefficients @ vectors[:, kept]
            orbitals.append(Occupied(columns, weight * values[kept]))
            mixing.append(vectors[:, kept].conj().T)
        if problem.cut:
            whole = ConfigurationSpace(problem.system.species, [each[:, 0] for each in mixing])
            job = "Here the atoms cannot stay under the start's cutoff, and the whole space"
            remedy = "for a free flight, take the start's momentum_distribution"
            require_memory(job, _BYTES * float(whole.dimension), problem.max_memory, remedy)
        return cls(
            weight, orbitals, in_other_orbitals(problem.system, unit.vector, mixing, problem.cut)
        )


@dataclass(frozen=True)
class Start:
    """The `members`, and `others`: orbitals into which an interaction can move them at no cost."""

    members: list[Member]
    others: list[Occupied]
    doubts: list[Doubt]
    #: That of a ground state which was solved for here.
    error: float = 0.0

    @property
    def orbitals(self) -> list[Occupied]:
        return [*(own for member in self.members for own in member.orbitals), *self.others]

    @classmethod
    def of(cls, job: Job) -> "Start":
        least = ESSENTIAL if job.interacts else max(10 * NOTICEABLE * job.aim**2, ROUNDING)
        members = [
            Member.of(*each, least) for each in zip(job.states or [], job.weights, strict=False)
        ]
        if members and not job.interacts:
            return cls(members, [], [])
        mol, lowest, others, doubts = job.protocol.first, [], [], []
        tail = max(NOTICEABLE * min(job.aim, NOTICEABLE) ** 2, ROUNDING)
        for species, kind in enumerate(mol.system.species):
            count = job.bands[species] if job.interacts else kind.min_orbitals
            if not count:
                continue
            levels = lowest_levels(mol, species, partial(filled, count), tail, nodeless=count == 1)
            basis, fewest = GridBasis(levels.functions, mol, job.home), kind.min_orbitals
            atoms = np.sum(np.arange(fewest)[:, None] < np.array(kind.counts), axis=1) + 0.0
            lowest.append(
                Occupied((basis, species, levels.columns(fewest)), atoms * kind.total / atoms.sum())
            )
            doubts += levels.doubts
            if job.interacts:
                shares = np.full(count, 2 * ESSENTIAL)
                others.append(Occupied((basis, species, levels.columns(count)), shares))
                continue
            # A mirror tells the ground state of a double well from its twin, however close.
            gaps = np.diff(levels.energies, append=np.inf) / levels.quantum
            tops = np.array([*filter(None, kind.counts)]).clip(1, fewest) - 1
            doubts += [DEGENERATE] * int(gaps[tops].min() < ONE_LEVEL and fewest > 1)
        if not members:
            labels = [np.zeros(len(each.occupations), int) for each in lowest]
            dimension = ConfigurationSpace(mol.system.species, labels).dimension
            members = [Member(1.0, lowest, np.eye(1, dimension)[0])]
        return cls(members, others, doubts, 0.0 if job.states else (3 * tail) ** 0.5)


def filled(count: int, energies: np.ndarray) -> np.ndarray:
    """Return the weights of one atom in each of the lowest levels."""
    return (np.arange(len(energies)) < count) + 0.0
