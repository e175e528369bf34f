"""The short-range parts of a state, and what they add to its observables.

Two atoms have one `PairFunction`, which replaces the vector. Among more, each pair in turn is given
its true form while the others keep theirs in the orbitals. That is right as far as pairs go.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.rooms import ContactInRooms
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE, TOLERATED
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.grid_functions import GridFunctions
from pyscf_trap.states.overlap import change_orbitals, counterparts
from pyscf_trap.states.pairs.channels import block_functions, have_alike_cusps
from pyscf_trap.states.pairs.function import PairFunction, amplitudes_in, own_parts, spanned
from pyscf_trap.states.pairs.profiles import Profiles
from pyscf_trap.states.pairs.unfolding import on_grid, unfolded
from pyscf_trap.states.problem import Problem

# Among more than two atoms, at most so many states of a pair get their true form, for each kind.
_MOST_TERMS = 12

Components = tuple[int, int]


class Cusp(NamedTuple):
    """The part of a `PairFunction` that is not made of orbitals. It lives on the orbitals' grid."""

    profiles: Profiles
    sources: GridFunctions
    strengths: np.ndarray

    def times(self, factor: complex) -> "Cusp":
        return self._replace(strengths=factor * self.strengths)


def folded_pairs(problem: Problem) -> dict[Pair, Contact]:
    """Return the pairs of species that feel a folded `Contact`."""
    if (system := problem.system).is_coupled or problem.own_pairs is not None:
        return {}
    return {
        pair: each.contact
        for pair, each in system.interactions.items()
        if problem.treatment.folds(each) and system.can_meet(pair)
        if each.contact is not None and each.contact.scattering_length
    }


@lru_cache(maxsize=4)
def folded_terms(problem: Problem) -> dict[Pair, FoldedContact]:
    terms = problem.hamiltonian().pairs if folded_pairs(problem) else {}
    return {pair: term for pair, term in terms.items() if isinstance(term, FoldedContact)}


def folds_alike(first: Problem, second: Problem) -> bool:
    """Tell whether a vector stands for the same wave function in two problems."""
    if first is second or first.system.is_coupled or second.system.is_coupled:
        return first is second
    folds = [(folded_pairs(each), each.treatment.molecular) for each in (first, second)]
    if folds[0][0] or folds[1][0]:
        if (
            first.system != second.system
            or folds[0][0] != folds[1][0]
            or dimers_differ(first, second)
        ):
            return False
    elif first.orbitals is not second.orbitals:
        return False
    bases = first.one_body, second.one_body
    is_same = bases[0].fingerprint == bases[1].fingerprint and np.array_equal(
        bases[0].velocity, bases[1].velocity
    )
    return is_same and first.has_orbitals(second.orbitals) and _same_configurations(first, second)


def _same_configurations(first: Problem, second: Problem) -> bool:
    return first.system.species == second.system.species and first.has_cut(second.cut)


def dimers_differ(first: Problem, second: Problem) -> bool:
    """Tell whether one problem keeps a dimer that the other leaves out."""
    both_bind = all(any(x.binds for x in folded_pairs(p).values()) for p in (first, second))
    return both_bind and first.treatment.molecular != second.treatment.molecular


def species_of(space: ConfigurationSpace, components: Components) -> Pair:
    return space.components[components[0]].species, space.components[components[1]].species


def pair_amplitudes(
    space: ConfigurationSpace, vector: np.ndarray, components: Components
) -> np.ndarray:
    """Return [orbital, orbital, rest], whose squares add up to the number of such pairs."""
    return space.remove(vector, components) / math.sqrt(1 + (components[0] == components[1]))


def with_amplitudes(
    space: ConfigurationSpace, amplitudes: np.ndarray, components: Components
) -> np.ndarray:
    """Return the transpose of `pair_amplitudes`."""
    orbitals = [*np.indices(amplitudes.shape[:2]).reshape(2, -1)]
    target, factor = space.create(components, orbitals, np.arange(amplitudes.shape[2]))
    vector = np.zeros(space.dimension, amplitudes.dtype)
    np.add.at(vector, target, factor * amplitudes.reshape(factor.shape))
    return vector / math.sqrt(1 + (components[0] == components[1]))


def _plain(problem: Problem, pair: Pair, amplitudes: np.ndarray) -> PairFunction:
    columns = [problem.orbitals[k].coefficients for k in pair]
    return on_grid(problem.one_body, pair, columns, amplitudes, problem.max_memory)


def _true(
    problem: Problem, pair: Pair, amplitudes: np.ndarray, term: FoldedContact | None = None
) -> PairFunction:
    """Under a cut, more than two atoms need the `term` of the pair's room."""
    if (term := term or folded_terms(problem).get(pair)) is None:
        return _plain(problem, pair, amplitudes)
    term = term.lowest if isinstance(term, ContactInRooms) else term
    # Among more atoms, what is left out is far larger.
    least = NEGLIGIBLE / 10 if problem.space.atom_count == 2 else NOTICEABLE / 10
    function = unfolded(problem.one_body, pair, term, amplitudes, problem.max_memory, least)
    return function * (np.linalg.norm(amplitudes) / (function.norm or 1))


def function_of(
    problem: Problem, vector: np.ndarray, outside: float, cusp: Cusp | None
) -> PairFunction:
    """Return the wave function of two atoms."""
    (components,) = problem.space.component_pairs
    pair, amplitudes = (
        species_of(problem.space, components),
        pair_amplitudes(problem.space, vector, components)[..., 0],
    )
    if cusp is None:
        return _true(problem, pair, amplitudes)
    basis = problem.one_body
    assert isinstance(basis, GridBasis)
    orders = {k: problem.orbitals[k].labels.argsort(kind="stable") for k in pair}
    own = {
        k: basis.primitives.subspace(problem.orbitals[k].coefficients[:, x])
        for k, x in orders.items()
    }
    masses = basis.system.species[pair[0]].mass, basis.system.species[pair[1]].mass
    inside = math.sqrt(1 - outside) * amplitudes[np.ix_(orders[pair[0]], orders[pair[1]])]
    moved = cusp._replace(sources=cusp.sources.moved(basis.primitives.shift))
    return PairFunction(
        masses, basis.velocity, (own[pair[0]], own[pair[1]]), inside, *moved
    ).with_part(inside)


def problem_for(orbitals: Sequence[GridFunctions], like: Problem, velocity: np.ndarray) -> Problem:
    """Return the system of a problem of two atoms in the given orbitals of each."""
    old, own = like.one_body, [*dict.fromkeys(orbitals)]
    functions = (
        own[0]
        if len(own) == 1
        else spanned(own[0].grid, [*map(own_parts, own)]).moved(own[0].shift)
    )
    given, home = (old.given, old.home) if isinstance(old, GridBasis) else (old.mol, old.mol)
    chosen = [
        Orbitals(amplitudes_in(functions, own_parts(each), len(each)), each.labels)
        for each in orbitals[: len(like.orbitals)]
    ]
    return Problem(
        GridBasis(functions, given, home, velocity), chosen, like.max_memory, like.treatment
    )


def state_parts(
    problem: Problem, inside: np.ndarray, function: PairFunction, norm: float
) -> tuple[np.ndarray, float, Cusp]:
    """Return the vector, the share outside and the cusp, given the part `inside` the orbitals."""
    share = float(np.linalg.norm(inside) / norm) if norm else 1.0
    vector = with_amplitudes(
        problem.space, inside[..., None] / share, problem.space.component_pairs[0]
    )
    return vector, 1 - share**2, Cusp(function.profiles, function.sources, function.strengths)


def left_over(size: float) -> list[Doubt]:
    cause = (
        "Pairs with a Contact have their short-range part here, but not what a further atom does "
        f"to it. This result may be off by about {size:.0%}."
    )
    remedy = "Use more orbitals, or pt.CorrelatedGaussians."
    return [Doubt("tight-pair", cause, remedy, size)] * int(size > TOLERATED / 4)


def without_cusps(size: float, reason: object = "") -> list[Doubt]:
    cause = (
        f"{size:.0%} of a pair's probability lies at distances that the orbitals miss. This result "
        f"leaves that part out, and may be off by a similar share. {reason}"
    )
    return [Doubt("tight-pair", cause.strip(), "Use more orbitals.", size)] * int(size > TOLERATED)


def _meeting_rests(
    terms: Sequence[tuple[FoldedContact | None, np.ndarray]],
) -> tuple[np.ndarray, float]:
    """Return the states [rest, n] of the other atoms beside which a pair meets most.

    The share of the meetings that they leave out comes with them.
    """
    sources = np.vstack([term.sources(amplitudes) for term, amplitudes in terms if term])
    _, sizes, rests = np.linalg.svd(sources, full_matrices=False)
    count, share = _leading(sizes)
    return rests[:count].conj().T, share


def _leading(sizes: np.ndarray) -> tuple[int, float]:
    """Return how many of the descending `sizes` to keep, and the share that this leaves out."""
    left = np.append(np.cumsum(sizes[::-1] ** 2)[::-1], 0) / (sizes @ sizes or 1)
    count = min(int(np.sum(left > NOTICEABLE)), _MOST_TERMS)
    return count, float(left[count])


def _meeting_pairs(
    problem: Problem, vector: np.ndarray, components: Components
) -> tuple[list[tuple[FoldedContact, np.ndarray]], float]:
    """Return the amplitudes of the pairs that meet most, with their terms, and the share left."""
    space, found = problem.space, []
    whole = folded_terms(problem)[species_of(space, components)]
    amplitudes = pair_amplitudes(space, vector, components)
    groups = [(whole, amplitudes)]
    if isinstance(whole, ContactInRooms) and isinstance(space, CutSpace):
        groups = [(term, amplitudes[..., own]) for term, own in whole.by_room(space, components)]
    for term, own in groups:
        _, sizes, rests = np.linalg.svd(term.sources(own), full_matrices=False)
        found += [(size, term, own, rest) for size, rest in zip(sizes, rests, strict=True)]
    found.sort(key=lambda each: -each[0])
    count, share = _leading(np.array([each[0] for each in found]))
    return [(term, own @ rest.conj()) for _, term, own, rest in found[:count]], share


def _kinds(problems: Sequence[Problem]) -> Iterator[tuple[Components, Pair]]:
    """Yield the pairs of components that have a cusp in any of the problems."""
    space = problems[0].space
    for components in space.component_pairs:
        pair, (first, second) = species_of(space, components), components
        can_meet = first != second or problems[0].system.species[pair[0]].exchange_sign > 0
        if can_meet and any(pair in folded_pairs(each) for each in problems):
            size = math.prod(len(problems[0].orbitals[k]) for k in pair) * space.dimension_without(
                components
            )
            require_memory(
                "Giving the pairs their cusp",
                100.0 * size,
                problems[0].max_memory,
                "use fewer atoms",
            )
            yield components, pair


def _second_order(sizes: Sequence[float]) -> float:
    """Return about what is missed by correcting one pair at a time."""
    return float(np.sum(np.abs(sizes)) ** 2 - np.sum(np.abs(sizes) ** 2))


@dataclass(frozen=True)
class Cusps:
    """An observable is that of the vector, unless that `is_replaced`, plus those of the `terms`.

    A term has a sign, the components of its two atoms, and their function.
    """

    terms: list[tuple[int, Components, PairFunction]] = field(default_factory=list)
    is_replaced: bool = False
    doubts: list[Doubt] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem, vector: np.ndarray, outside: float, cusp: Cusp | None) -> "Cusps":
        """The vector is normalised."""
        space = problem.space
        is_coupled_pair = bool(_is_coupled_pair(problem) and problem.system.has_contact)
        if not (cusp or folded_pairs(problem) or is_coupled_pair):
            return cls([], False, without_cusps(outside))
        try:
            if isinstance(problem, CoupledProblem):
                found = [
                    each for each in block_functions(problem, vector) if each[1] is not each[2]
                ]
                return cls([t for own, a, b in found for t in ((1, own, a), (-1, own, b))])
            if space.atom_count == 2:
                return cls(
                    [(1, space.component_pairs[0], function_of(problem, vector, outside, cusp))],
                    True,
                )
            terms, changes, left = [], [], 0.0
            for components, pair in _kinds([problem]):
                meeting, share = _meeting_pairs(problem, vector, components)
                for term, own in meeting:
                    true, plain = _true(problem, pair, own, term), _plain(problem, pair, own)
                    terms += [(1, components, true), (-1, components, plain)]
                    changes.append(2 * (np.linalg.norm(own) ** 2 - plain.overlap(true).real))
                left = max(left, share)
        except (MemoryError, ValueError) as error:
            return cls([], False, without_cusps(outside, error))
        # Each atom has its share of the pairs.
        crowd = 2 / space.atom_count
        return cls(
            terms,
            False,
            left_over(crowd * left * sum(changes) + crowd**2 * 2 * _second_order(changes)),
        )

    def added(
        self,
        plain: Callable[[], Any],
        measure: Callable[[PairFunction], Any],
        first: Sequence[int],
        second: Sequence[int] | None = None,
    ) -> Any:
        """Return an observable of the atoms of some components, or of their ordered pairs."""
        total = 0.0 if self.is_replaced else plain()
        for sign, (a, b), function in self.terms:
            sides = [(a, b, function), (b, a, function.swapped())]
            wanted = [f for p, q, f in sides if p in first and (second is None or q in second)]
            # Identical atoms are symmetric.
            values = [measure(each) for each in wanted[: 1 + (a != b)]]
            total = total + sign * (1 + (a == b)) * sum(values)
        return total


def overlap_correction(
    bra: tuple[Problem, np.ndarray, float], ket: tuple[Problem, np.ndarray, float]
) -> tuple[complex, list[Doubt]]:
    """Return what the pairs' true forms add to an overlap, given each vector and its `outside`."""
    if bra[0].system.is_coupled or ket[0].system.is_coupled:
        return _channel_by_channel(bra, ket)
    if not (folded_pairs(bra[0]) or folded_pairs(ket[0])):
        return 0.0, []
    size = 1.0 if dimers_differ(bra[0], ket[0]) else max(bra[2], ket[2])
    scale = np.linalg.norm(bra[1]) * np.linalg.norm(ket[1])
    if size < NOTICEABLE or not scale:
        return 0.0, []
    try:
        if any(a != b for a, b in (counterparts(bra[0].system, ket[0].system) or {}).items()):
            raise ValueError("Give the species in the same order.")
        if bra[0].space.atom_count > 2 and (bra[0].cut or ket[0].cut):
            raise ValueError("Overlaps under a cut-off do without it.")
        change, doubts = _pair_by_pair(*((p, v / np.linalg.norm(v)) for p, v, _ in (bra, ket)))
    except (MemoryError, ValueError) as error:
        return 0.0, without_cusps(size, error)
    return complex(scale * change), doubts


def _is_coupled_pair(problem: Problem) -> bool:
    return problem.system.is_coupled and problem.space.atom_count == 2


def _by_block(problem: Problem, vector: np.ndarray) -> dict[tuple, tuple[PairFunction, ...]]:
    """Return the true and the plain function of two atoms, by their species and internal states."""
    if isinstance(problem, CoupledProblem):
        found = list(block_functions(problem, vector))
    else:
        (both,) = problem.space.component_pairs
        own = species_of(problem.space, both), pair_amplitudes(problem.space, vector, both)[..., 0]
        found = [(both, _true(problem, *own), _plain(problem, *own))]
    atoms = [(each.species, each.state) for each in problem.space.components]
    return {(atoms[a], atoms[b]): (true, plain) for (a, b), true, plain in found}


def _channel_by_channel(
    bra: tuple[Problem, np.ndarray, float], ket: tuple[Problem, np.ndarray, float]
) -> tuple[complex, list[Doubt]]:
    problems, size = (bra[0], ket[0]), max(bra[2], ket[2])
    if not any(each.system.has_contact for each in problems) or have_alike_cusps(*problems):
        return 0.0, []
    if bra[0].space.atom_count != 2 or bra[0].system.names != ket[0].system.names:
        return 0.0, without_cusps(size)
    try:
        left, right = _by_block(*bra[:2]), _by_block(*ket[:2])
    except (MemoryError, ValueError) as error:
        return 0.0, without_cusps(size, error)
    products = [map(PairFunction.overlap, left[k], right[k]) for k in left if k in right]
    return complex(sum(true - plain for true, plain in products)), []


def _pair_by_pair(
    bra: tuple[Problem, np.ndarray], ket: tuple[Problem, np.ndarray]
) -> tuple[complex, list[Doubt]]:
    (ours, left), (theirs, right), changes, missed = bra, ket, [], 0.0
    for components, pair in _kinds([ours, theirs]):
        first = pair_amplitudes(ours.space, left, components)
        second = _with_rests_of(
            ours, theirs, pair_amplitudes(theirs.space, right, components), components
        )
        terms = [(folded_terms(p).get(pair), x) for p, x in ((ours, first), (theirs, second))]
        rests, share = _meeting_rests(terms)
        mixing = [ours.overlaps_with(theirs, k, k) for k in pair]
        for a, b in zip(*(np.moveaxis(x @ rests, 2, 0) for x in (first, second)), strict=True):
            if min(map(np.linalg.norm, (a, b))) > NOTICEABLE:
                true = _true(ours, pair, a).overlap(_true(theirs, pair, b))
                changes.append(true - np.vdot(a, mixing[0] @ b @ mixing[1].T))
        missed = max(missed, share)
    return sum(changes), left_over(missed * np.sum(np.abs(changes)) + _second_order(changes))


def _with_rests_of(
    ours: Problem, theirs: Problem, amplitudes: np.ndarray, components: Components
) -> np.ndarray:
    """Carry the other atoms of amplitudes[orbital, orbital, rest] into our orbitals."""
    if (
        ours.has_orbitals(theirs.orbitals)
        and ours.one_body.fingerprint == theirs.one_body.fingerprint
        and _same_configurations(ours, theirs)
    ):
        return amplitudes
    if ours.cut or theirs.cut:
        raise ValueError("States under a cut-off need the same orbitals and cut-off for it.")
    flat = amplitudes.reshape(-1, amplitudes.shape[2]).T
    for component, space in zip(
        theirs.space.components, theirs.space.spaces_without(components), strict=True
    ):
        # Each step handles the slowest component, and makes it the fastest.
        flat, overlap = (
            flat.reshape(space.dimension, -1),
            ours.overlaps_with(theirs, *[component.species] * 2),
        )
        flat = (change_orbitals(flat, space, [overlap] * space.atoms) if space.atoms else flat).T
    return flat.reshape(*amplitudes.shape[:2], -1)
