"""What a CI vector with coupled internal states needs beyond the observables of its blocks."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.effective.folded_contact import ContactOperator, FoldedContact
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.model.coupled_system import Atom, CoupledSystem
from pyscf_trap.model.internal_terms import InState
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.validation import whole
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states import counting
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.overlap import counterparts
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.sites import Pattern, site_matrices


def for_preparing(mol: TrapMole) -> OneBody:
    """Return the levels that the atoms have before any drive acts."""
    system = mol.system
    if isinstance(system, CoupledSystem):
        for kind, traps in zip(system.species, system.state_traps, strict=True):
            if len({trap for trap, count in zip(traps, kind.counts, strict=True) if count}) > 1:
                raise ValueError(
                    f"The atoms of {kind} have different traps, by InState, and so no common "
                    "levels or sites. Prepare them without it, or take a root of pt.FCI."
                )
    return OneBody(mol, system=system.reference)


def populations(problem: Problem, vector: np.ndarray, species: int) -> np.ndarray:
    """Return the mean number of a species' atoms in each internal state."""
    if not isinstance(problem, CoupledProblem):
        return np.array(problem.system.species[species].counts, dtype=float)
    return problem.space.weights(vector) @ [each[species] for each in problem.space.counts]


def matching_blocks(
    source: Problem, target: Problem
) -> Iterator[tuple[tuple[Problem, slice], tuple[Problem, slice]]]:
    """Yield the blocks of two problems that have the same atoms in the same internal states."""
    for ours, theirs in product(source.blocks, target.blocks):
        if counterparts(ours[0].system, theirs[0].system) is not None:
            yield ours, theirs


def in_block_order(
    system: System, positions: Sequence[ArrayLike], states: Any
) -> tuple[list[Atom], list[ArrayLike], float]:
    """Sort the atoms by their internal `states`, and give the factor on their block's Ψ."""
    species = system.species
    owners = [k for k, kind in enumerate(species) for _ in range(kind.total)]
    if np.shape(states) != (len(owners),) or len(positions) != len(owners):
        raise ValueError(
            f"Give a position and an internal state for each of the {len(owners)} atoms, as in "
            f"wave_function(*positions, states={(0,) * len(owners)})."
        )
    atoms = [
        (k, whole("states", s)) for k, s in zip(owners, np.asarray(states).tolist(), strict=True)
    ]
    if any(state >= len(species[k].counts) for k, state in atoms):
        raise ValueError(f"{species} lack one of the internal states {states}; they count from 0.")
    order = sorted(range(len(atoms)), key=atoms.__getitem__)
    sign = math.prod(species[a[0]].exchange_sign for a, b in combinations(atoms, 2) if a > b)
    share = math.prod(map(math.factorial, Counter(atoms).values())) / math.prod(
        math.factorial(kind.total) for kind in species
    )
    return sorted(atoms), [positions[k] for k in order], sign * math.sqrt(share)


def patterns(
    problem: CoupledProblem, vector: np.ndarray, sites: np.ndarray
) -> dict[tuple[Pattern, ...], float]:
    """Return the probability of each pattern, with a count for each component of the space."""
    found: dict[tuple[Pattern, ...], float] = defaultdict(float)
    empty = {(each.species, each.state): (0,) * len(sites) for each in problem.space.components}
    for block, places in problem.blocks:
        atoms = [(each.species, each.state) for each in block.space.components]
        for parts, probability in counting.patterns(block, vector[places], sites).items():
            found[tuple((empty | dict(zip(atoms, parts, strict=True))).values())] += probability
    return dict(found)


def double_flips(
    problem: CoupledProblem, vector: np.ndarray, species: int, sites: np.ndarray
) -> np.ndarray:
    """Return ⟨S⁺ᵢ S⁺ⱼ + S⁻ᵢ S⁻ⱼ⟩/4, which a correlation gains along x and loses along y."""
    space, result = problem.space, np.zeros((len(sites),) * 2)
    matrices, size = site_matrices(problem, species, sites), len(problem.orbitals[species])
    orbitals = list(np.indices((size, size)).reshape(2, -1))
    both = [[(species, state)] * 2 for state in (0, 1)]
    for rest, labels in space.rests([species] * 2).items():
        for rests in (
            np.arange(len(labels))[:, None] if all(space.has(rest, a) for a in both) else ()
        ):
            made = (space.add(rest, atoms, orbitals, rests) for atoms in both)
            up, down = ((vector[target] * factor).reshape(size, size) for target, factor in made)
            result += np.tensordot(matrices @ up.conj(), down @ matrices, ((1, 2), (1, 2))).real
    return result / 2


def energy_parts(problem: CoupledProblem, vector: np.ndarray, trap: float) -> dict[str, float]:
    """Return all parts but the kinetic one, given the energy in the `trap` of the orbitals."""
    system, rows = problem.system, vector[None]
    terms = [[term for term in own if isinstance(term, InState)] for own in system.terms]
    undriven, driven = (
        problem.means(rows, [each.internal_terms(k) for k in range(len(terms))]).item()
        for each in (replace(problem, coupled=CoupledSystem(system.common, terms)), problem)
    )
    interaction = 0.0
    for pair, channels in problem.channel_terms(Remarks())[1].items():
        for channel, term in channels:
            factor = 1.0
            if isinstance(term, FoldedContact):
                factor, term = 1 / term.contact.scattering_length, ContactOperator(term)
            interaction += factor * problem.means(rows, pairs={pair: [(channel, term)]}).item()
    return {"trap": trap + undriven, "interaction": interaction, "drive": driven - undriven}


def tan_contact(problem: CoupledProblem, vector: np.ndarray, pair: Pair) -> float:
    """Return the sum of Tan's contacts in all channels of a pair of species."""
    pair = min(pair), max(pair)
    operators = []
    for channel, term in problem.channel_terms(Remarks())[1][pair]:
        if term is not None and not isinstance(term, FoldedContact):
            raise ValueError(
                "Tan's contact needs a Contact by itself, without renormalize=False, and not "
                f"{channel.interaction}."
            )
        operators.append((channel, term and ContactOperator(term)))
    slope = problem.means(vector[None], pairs={pair: operators})[0]
    return float(8 * np.pi * problem.system.reduced_mass(pair) * slope)
