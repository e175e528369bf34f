"""Single atoms carried through a leg in a whole basis. Their paths say which orbitals matter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyscf_trap.dynamics.course import Course
from pyscf_trap.dynamics.expansion import linear_expansion
from pyscf_trap.dynamics.journal import Journal, Record
from pyscf_trap.dynamics.propagation import Stepper, consecutive, real_times
from pyscf_trap.integrals.one_body import trap_matrix
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import Reflections
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole

#: A parity that holds less than this share of a state is left out.
EMPTY = 1e-13
# The paths are looked at after this many even steps, besides the times to report.
_STOPS = 48


class Stage:
    """A leg in one basis, where T + V(t) is Σₖ weights[sample, k] · terms[species][k]."""

    def __init__(self, mol: TrapMole, course: Course, slip: float) -> None:
        self.course, self.one_body = course, OneBody(mol)
        one_body = self.one_body
        expansion = linear_expansion(course.traps, slip / (course.duration or 1))
        self.weights = np.pad(expansion.weights, ((0, 0), (1, 0)), constant_values=1)
        size = 16.0 * len(one_body.trap) * (len(expansion.nodes) + 4) * one_body.overlap.size
        job = f"Following the traps in {len(one_body.overlap)} functions"
        require_memory(job, size, mol.max_memory)
        self.terms = [
            [one_body.kinetic[species], one_body.trap[species]]
            + [
                trap_matrix(one_body.shells, course.systems[node].traps[species], kind.mass)
                for node in expansion.nodes[1:]
            ]
            for species, kind in enumerate(one_body.system.species)
        ]
        traps = [matrix for own in self.terms for matrix in own[1:]]
        one_body.symmetry = Reflections.find(one_body.shells, traps)

    @property
    def is_still(self) -> bool:
        """Whether the traps never change."""
        return bool(np.all(self.course.traps == self.course.traps[0]))

    @property
    def name(self) -> str:
        """What tells this stage from the others of a run."""
        size = sum(
            shell.exponents.sum() + shell.center @ shell.center for shell in self.one_body.shells
        )
        return f"{self.course.edges[0]:.9g}/{len(self.one_body.overlap)}/{size:.6g}"

    def states(self, species: int) -> Orbitals:
        """Return all orbitals: the states of one atom at the start of the leg."""
        return self.one_body.eigenstates(species)[1]

    def between(self, species: int, orbitals: np.ndarray) -> np.ndarray:
        """Return the terms [k, orbital, orbital]."""
        return np.array([orbitals.T @ (term @ orbitals) for term in self.terms[species]])

    @cached_property
    def blocks(self) -> list[dict[int, np.ndarray]]:
        """The terms between each species' `states`, by parity label."""
        return [
            {
                label: self.between(species, states.coefficients[:, states.labels == label])
                for label in np.unique(states.labels).tolist()
            }
            for species, states in enumerate(map(self.states, range(len(self.terms))))
        ]

    def amplitudes(self, species: int, orbitals: np.ndarray) -> np.ndarray:
        """Return orbitals over the basis functions as amplitudes of the `states`."""
        dual = real_times(self.one_body.overlap, orbitals.astype(complex))
        return real_times(self.states(species).coefficients.T, dual)


@dataclass(frozen=True)
class Guides:
    """Orbitals [basis function, guide] of one species, and how many atoms each stands for."""

    orbitals: np.ndarray
    occupations: np.ndarray

    def moved(self, cross: np.ndarray, stage: Stage, species: int) -> "Guides":
        """Return their parts within a stage, given the overlap [its function, present function]."""
        states = stage.states(species).coefficients
        return replace(self, orbitals=states @ (states.T @ (cross @ self.orbitals)))


@dataclass(frozen=True)
class Path:
    """Where the guides went: orbitals[stop, basis function, guide], and the effort that it took."""

    stops: np.ndarray
    orbitals: np.ndarray
    occupations: np.ndarray
    exponentials: int


class _Blocks:
    """The `Operator` of one atom."""

    def __init__(self, terms: Sequence[np.ndarray]) -> None:
        self._terms, self.blocks = terms, consecutive([each.shape[1] for each in terms])

    def load(self, weights: np.ndarray) -> None:
        self._matrices = [np.tensordot(weights, each, 1) for each in self._terms]

    def apply(self, vector: np.ndarray) -> np.ndarray:
        parts = zip(self._matrices, self.blocks, strict=True)
        return np.concatenate([real_times(matrix, vector[block]) for matrix, block in parts])

    def matrices(self) -> Sequence[np.ndarray]:
        return self._matrices


def follow(stage: Stage, species: int, guides: Guides, tolerance: float, journal: Journal) -> Path:
    """Carry the guides through the leg, without any interaction."""
    labels, course = stage.states(species).labels, stage.course
    shares = np.sum(np.abs(stage.amplitudes(species, guides.orbitals)) ** 2, axis=1)
    by_label = np.bincount(labels, shares)
    active = np.flatnonzero(by_label >= EMPTY * by_label.sum()).tolist()
    active = [label for label in active if label in stage.blocks[species]]
    members = np.concatenate([np.flatnonzero(labels == label) for label in active])
    operator = _Blocks([stage.blocks[species][label] for label in active])
    # Where only the interaction changes, one atom coasts.
    own = replace(course, steady=course.steady | stage.is_still)
    stepper = Stepper(operator, own, stage.weights, tolerance)
    states, roots = stage.states(species).coefficients[:, members], np.sqrt(guides.occupations)

    def step(orbitals: np.ndarray, start: float, stop: float) -> Record:
        before, vector = stepper.exponentials, stage.amplitudes(species, orbitals)[members]
        if vector.any():
            vector = stepper.advance(vector * roots, start, stop) / roots
        effort = np.array(stepper.exponentials - before)
        return {"orbitals": real_times(states, vector), "exponentials": effort}

    stops, path, exponentials = course.stops(_STOPS), [guides.orbitals.astype(complex)], 0
    for index in range(1, len(stops)):
        key = f"one atom/{stage.name}/{species}/{index}"
        record = journal.remember(key, partial(step, path[-1], stops[index - 1], stops[index]))
        path.append(record["orbitals"])
        exponentials += int(record["exponentials"])
        journal.show(f"single atoms in {len(states)} functions", stops[index])
    return Path(stops, np.array(path), guides.occupations, exponentials)
