"""From a state to its shots: the request, the internal states, and a frame that moves."""

from dataclasses import dataclass

import numpy as np

from pyscf_trap.many_body.density_matrices import plain_density
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.validation import whole
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.random_draws import draw_among
from pyscf_trap.states.pairs.cusps import without_cusps
from pyscf_trap.states.pairs.function import PairFunction
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.shots.many_atoms import ManyAtoms
from pyscf_trap.states.shots.one_atom import OneAtom
from pyscf_trap.states.shots.tight_pair import TightPair

Seed = int | np.random.Generator | None


@dataclass(frozen=True)
class Request:
    """How many shots, of what, and from which random numbers."""

    shots: int
    in_momentum: bool
    random: np.random.Generator

    @classmethod
    def checked(cls, problem: Problem, shots: int, space: str, seed: Seed) -> "Request":
        shots = whole("shots", shots, 1)
        if not isinstance(space, str) or space not in ("position", "momentum"):
            raise ValueError(f"space must be 'position' or 'momentum', not {space!r}.")
        if not (seed is None or isinstance(seed, np.random.Generator)):
            seed = whole("seed", seed)
        size = shots * (100.0 * problem.space.atom_count + 20)
        require_memory(f"Taking {shots:,} shots", size, problem.max_memory, "take fewer at a time")
        return cls(shots, space == "momentum", np.random.default_rng(seed))


def shots_of_vector(problem: Problem, vector: np.ndarray, request: Request) -> np.ndarray:
    """Return [shot, atom, axis] of a normalised CI vector."""
    species, random, atoms = problem.system.species, request.random, []
    for index, orbitals in enumerate(problem.orbitals):
        density, basis = plain_density(problem.space, vector, index), problem.one_body.primitives
        atoms.append(
            OneAtom(basis, orbitals.coefficients, density, request.in_momentum, problem.max_memory)
        )
    # The numbers in the internal states could be measured along with the places.
    blocks, points = problem.blocks, np.empty((request.shots, problem.space.atom_count, 3))
    weights = np.array([np.linalg.norm(vector[places]) ** 2 for _, places in blocks])
    found = draw_among(weights, request.shots, random)
    for number, count in zip(*np.unique(found, return_counts=True), strict=True):
        block, places = blocks[number]
        points[found == number] = ManyAtoms(block.space, vector[places], atoms).draw(count, random)
    totals = [kind.total for kind in species]
    if len(blocks) > 1:
        # Those numbers vary, so no atom's place in the result may depend on its internal state.
        keys = np.repeat(range(len(totals)), totals) + random.random(points.shape[:2])
        points = np.take_along_axis(points, keys.argsort(axis=1)[..., None], axis=1)
    masses = np.repeat([kind.mass for kind in species], totals)
    return points + request.in_momentum * np.outer(masses, problem.one_body.velocity)


def shots_of_pair(
    function: PairFunction, request: Request, max_memory: float
) -> tuple[np.ndarray, list[Doubt]]:
    """Return [shot, atom, axis] of two atoms with their short-range part, and any doubts."""
    pair = TightPair(function, request.in_momentum, max_memory)
    drift = request.in_momentum * np.outer(function.masses, function.velocity)
    reason = "The effective range puts it at the distance 0."
    return pair.draw(request.shots, request.random) + drift, without_cusps(pair.unseen, reason)
