"""The energy above which a state of several atoms can lose one of them, or a dimer."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from pyscf_trap.basis.escape import escape_energy
from pyscf_trap.exact.scattering import bound_states
from pyscf_trap.model.messages import muted
from pyscf_trap.model.system import System
from pyscf_trap.plugin.mole import M
from pyscf_trap.solvers.full_ci import FullCI, Problem

#: An atom's species and internal state.
_Atom = tuple[int, int]


def _fragments(system: System) -> Iterator[tuple[Sequence[_Atom], float]]:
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
        ranged = system.interaction(pair).without_contact()
        if (
            (first != second or kind.counts[first[1]] > 1)
            and outside < math.inf
            and ranged.reach < math.inf
        ):
            wave = int(first == second and kind.exchange_sign < 0)
            for binding in bound_states(ranged, system.reduced_mass(pair), wave)[:1]:
                yield [first, second], outside + binding


def _remaining_energy(solver: FullCI, problem: Problem, gone: Sequence[_Atom]) -> float:
    """Return the ground-state energy of the other atoms, in the same orbitals and interactions."""
    system, lost = problem.one_body.system, Counter(gone)
    particles, traps, orbitals = [], {}, {}
    for k, (name, kind) in enumerate(zip(system.names, system.species, strict=True)):
        counts = [count - lost[k, state] for state, count in enumerate(kind.counts)]
        if any(counts):
            particles.append(type(kind)(*counts, mass=kind.mass, name=name))
            traps[name], orbitals[name] = system.traps[k], problem.orbitals[k].coefficients
    if not particles:
        return 0.0
    named = {
        (system.names[a], system.names[b]): each for (a, b), each in problem.interactions.items()
    }
    interactions = {pair: each for pair, each in named.items() if set(pair) <= set(traps)}
    mol = problem.one_body.mol
    rest = M(
        traps,
        interactions,
        particles,
        mol.layout.shells,
        mol.layout.centers,
        mol.cart,
        verbose=0,
        max_memory=solver.max_memory,
    )
    with muted():  # What is to be said of this basis has been said for the whole system.
        return float(np.min(FullCI(rest, mo_coeff=orbitals).run(renormalize=False).e_tot))


def escape_threshold(solver: FullCI, problem: Problem) -> float:
    """Return the lowest energy at which an atom or a dimer is free."""
    return min(
        (
            outside + _remaining_energy(solver, problem, gone)
            for gone, outside in _fragments(problem.one_body.system)
            if outside < math.inf
        ),
        default=math.inf,
    )
