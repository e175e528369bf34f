"""The energy above which a state of several atoms can lose one of them, or a dimer."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from pyscf_trap.exact.free_pair import dimer_levels
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.density_matrices import plain_density
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.root_search import BlockDiagonal, lowest_states
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.orbitals.verification import HELD, levels_outside
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

#: An atom's species and internal state.
_Atom = tuple[int, int]


def _fragments(system: System, molecular: bool) -> Iterator[tuple[Sequence[_Atom], float]]:
    """Yield what can leave, and its least energy once it has."""
    escapes = [
        escape_energy(trap, kind.mass)
        for trap, kind in zip(system.traps, system.species, strict=True)
    ]
    atoms = [
        (k, state)
        for k, kind in enumerate(system.species)
        for state, n in enumerate(kind.counts)
        if n
    ]
    for atom in atoms:
        yield [atom], escapes[atom[0]]
    for first, second in combinations_with_replacement(atoms, 2):
        kind, pair = system.species[first[0]], (first[0], second[0])
        outside = escapes[first[0]] + escapes[second[0]]
        if (first != second or kind.counts[first[1]] > 1) and outside < math.inf:
            wave, mass = int(first == second and kind.exchange_sign < 0), system.reduced_mass(pair)
            for binding in dimer_energies(system.interaction(pair), mass, wave, molecular):
                yield [first, second], outside + binding


def dimer_energies(
    interaction: InteractionSum, reduced_mass: float, wave: int, molecular: bool
) -> Iterator[float]:
    """Yield the lowest energy of a free dimer, for the potential and for the `Contact`."""
    ranged, contact = interaction.without_contact(), interaction.contact
    if ranged.reach < math.inf:
        yield from dimer_levels(ranged, reduced_mass, wave)[:1]
        if molecular and contact is not None and contact.binds and not wave:
            yield -(contact.dimer_momentum**2) / (2 * reduced_mass)


def lowest_energy(
    product: BlockDiagonal, labels: np.ndarray, criteria: Criteria, doubts: list[Doubt]
) -> float:
    """Return the ground state of the atoms that remain, and add to the `doubts`."""
    found = lowest_states(product, np.unique(labels).tolist(), 1, criteria)
    if not found.converged:
        cause = "The escape threshold is too high, since its search has NOT converged."
        doubts.append(Doubt("not-converged", cause, "Raise max_cycle, and run again."))
    return float(found.energies[0])


def escape_threshold(problem: Problem, criteria: Criteria) -> tuple[float, list[Doubt]]:
    """Return the lowest energy at which an atom or a dimer is free, and any doubt about it."""
    terms, doubts = cache(problem.hamiltonian), list[Doubt]()

    def remaining_energy(gone: Sequence[_Atom]) -> float:
        """The other atoms stay in the same orbitals, with the same interactions."""
        space = ConfigurationSpace(problem.system.species, problem.space.orbital_labels, gone)
        if isinstance(whole := problem.space, CutSpace) and space.atom_count:
            places = [(each.species, each.state) for each in whole.components]
            space = whole.without([places.index(atom) for atom in gone])
        if not space.atom_count:
            return 0.0
        pairs = terms().pairs if space.atom_count > 1 else {}
        product = Hamiltonian(space, problem.core_hamiltonians, pairs).prepare()
        return lowest_energy(product, space.labels, criteria, doubts)

    threshold = min(
        (
            outside + remaining_energy(gone)
            for gone, outside in _fragments(problem.system, problem.treatment.molecular)
            if outside < math.inf
        ),
        default=math.inf,
    )
    return threshold, doubts


def are_inside(states: Sequence[State]) -> np.ndarray:
    """Tell which roots have all atoms on this side of any barrier, over which a basis may reach."""
    problem, outside = states[0].problem, np.zeros(len(states))
    one_body = problem.one_body
    for k, own in enumerate(problem.orbitals):
        if len(levels := levels_outside(one_body, k)):
            columns = one_body.eigenstates(k)[1].coefficients[:, levels]
            shares = own.coefficients.T @ one_body.overlap @ columns
            densities = (plain_density(problem.space, state.vector, k) for state in states)
            outside += [np.vdot(shares, each @ shares).real for each in densities]
    return outside < HELD
