"""The true wave function of two atoms with coupled internal states, channel by channel."""

import math
from collections.abc import Iterator
from dataclasses import astuple
from functools import lru_cache, reduce
from operator import add

import numpy as np

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.many_body.coupled_hamiltonian import ChannelTerms
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.internal import matching_blocks
from pyscf_trap.states.pairs.function import PairFunction
from pyscf_trap.states.pairs.unfolding import on_grid, unfolded
from pyscf_trap.states.problem import Problem


@lru_cache(maxsize=2)
def _channels(problem: CoupledProblem) -> ChannelTerms:
    (channels,) = problem.channel_terms(Remarks())[1].values()
    return channels


def _amplitudes(problem: CoupledProblem, vector: np.ndarray) -> np.ndarray:
    """Return [state, state, orbital, orbital] of two atoms, in both orders if they are alike."""
    space, (pair,) = problem.space, problem.system.pairs
    (nobody,), sizes = space.rests(pair), [len(problem.orbitals[k]) for k in pair]
    orbitals = list(np.indices(sizes).reshape(2, -1))
    found = np.zeros([*(len(nobody[k]) for k in pair), *sizes], vector.dtype)
    for states in np.ndindex(found.shape[:2]):
        if space.has(nobody, atoms := list(zip(pair, states, strict=True))):
            target, factor = space.add(nobody, atoms, orbitals, np.zeros(1, int))
            found[states] = (vector[target] * factor).reshape(sizes)
    return found


def block_functions(
    problem: CoupledProblem, vector: np.ndarray
) -> Iterator[tuple[tuple[int, int], PairFunction, PairFunction]]:
    """Yield the components of each block, its true function, and the one in the orbitals.

    These are one object if the block has no cusp.
    """
    space, (pair,), whole = problem.space, problem.system.pairs, _amplitudes(problem, vector)
    parts = [
        (term, np.tensordot(channel.projector, whole, 2))
        for channel, term in _channels(problem)
        if isinstance(term, FoldedContact)
    ]
    columns = [problem.orbitals[k].coefficients for k in pair]
    places = [(each.species, each.state) for each in space.components]
    floor = NEGLIGIBLE**0.5 / 10 * np.linalg.norm(vector)
    for block in space.blocks:
        first, second = ((c.species, c.state) for c in (block.components[0], block.components[-1]))
        states, factor = (first[1], second[1]), 1 / math.sqrt(1 + (first == second))
        plain = rest = factor * whole[states]
        functions = []
        for term, part in parts:
            if (size := np.linalg.norm(own := factor * part[states])) > floor:
                function = unfolded(problem.one_body, pair, term, own, problem.max_memory)
                functions.append(function * (size / function.norm))
                rest = rest - own
        if functions and np.linalg.norm(rest) > floor:
            functions.append(on_grid(problem.one_body, pair, columns, rest, problem.max_memory))
        if np.linalg.norm(plain) > floor:
            smooth = on_grid(problem.one_body, pair, columns, plain, problem.max_memory)
            components = places.index(first), places.index(second)
            yield components, reduce(add, functions or [smooth]), smooth


def _felt(
    problem: Problem, pair: Pair, states: tuple[int, int]
) -> dict[InteractionSum, np.ndarray]:
    """Return the parts of two internal states that feel each folded `Contact`."""
    return {
        each.interaction: each.projector[states]
        for each in CoupledSystem.of_plain(problem.system).channels[pair]
        if problem.treatment.folds(each.interaction) and each.projector[states].any()
    }


def have_alike_cusps(first: Problem, second: Problem) -> bool:
    """Tell whether, in the blocks that both have, a vector stands for the same wave function."""
    one, other = first.one_body, second.one_body
    if not (
        first.has_orbitals(second.orbitals)
        and (one.fingerprint, one.system.traps) == (other.fingerprint, other.system.traps)
        and first.treatment.molecular == second.treatment.molecular
    ):
        return False
    for (block, _), (twin, _) in matching_blocks(first, second):
        if block.system.species != twin.system.species:
            return False
        for both in block.space.component_pairs:
            pair, states = zip(*(astuple(block.space.components[k])[:2] for k in both), strict=True)
            ours, theirs = _felt(first, pair, states), _felt(second, pair, states)
            if ours.keys() != theirs.keys() or not all(
                np.allclose(ours[k], theirs[k]) for k in ours
            ):
                return False
    return True
