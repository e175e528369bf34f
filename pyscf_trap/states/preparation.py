"""States as experiments prepare them: each atom in an orbital of its own."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pyscf import gto
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import is_flag, points_in_space, real_array
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.numerics.tolerances import ROUNDING
from pyscf_trap.orbitals.band import lowest_band
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states.grid_basis import GridBasis, spanning
from pyscf_trap.states.overlap import counterparts
from pyscf_trap.states.problem import Problem

# A point names a site if it is this many times nearer to it than to any other.
_NEARER = 1.5


def _spanning(one_body: OneBody, species: int, amplitudes: np.ndarray) -> Orbitals:
    """Return real orbitals of definite parity that span columns over the trap's own states."""
    states, columns, labels = one_body.eigenstates(species)[1], [], []
    for label in np.unique(states.labels):
        part = amplitudes[states.labels == label]
        vectors, sizes, _ = np.linalg.svd(np.hstack([part.real, part.imag]), full_matrices=False)
        columns.append(
            states.coefficients[:, states.labels == label] @ vectors[:, sizes**2 > ROUNDING]
        )
        labels += [label] * columns[-1].shape[1]
    coefficients = np.hstack(columns)
    return Orbitals(coefficients * leading_signs(coefficients), np.array(labels, dtype=int))


def widened(problem: Problem, other: Problem) -> Problem:
    """Return the problem with the other's orbitals added, as far as its basis holds them.

    Only one set of orbitals has a cut, so the result keeps all configurations.
    """
    remedy = "accept a loss with second.projected(first.problem)"
    problem = replace(problem, cut=None)
    bases = problem.one_body, other.one_body
    if any(isinstance(each, GridBasis) for each in bases):
        basis = spanning(bases, [problem.orbitals, other.orbitals])
        orbitals = [basis.eigenstates(species)[1] for species in range(len(problem.orbitals))]
        return _affordable(replace(problem, one_body=basis, orbitals=orbitals), remedy)
    one_body, orbitals = problem.one_body, []
    cross = gto.intor_cross("int1e_ovlp", one_body.mol, other.one_body.mol)
    places = counterparts(problem.system, other.system) or {}
    for species, ours in enumerate(problem.orbitals):
        matched = sorted({theirs for (own, _), (theirs, _) in places.items() if own == species})
        added = [cross @ other.orbitals[k].coefficients for k in matched]
        duals = np.hstack([one_body.overlap @ ours.coefficients, *added])
        states = one_body.eigenstates(species)[1].coefficients
        orbitals.append(_spanning(one_body, species, states.T @ duals))
    return _affordable(replace(problem, orbitals=orbitals), remedy)


def _affordable(problem: Problem, remedy: str = "use fewer atoms or orbitals") -> Problem:
    size = 48.0 * problem.space.dimension
    require_memory("This state", size, problem.max_memory, remedy)
    return problem


def _by_species(system: System, given: Sequence, what: str) -> list[Sequence]:
    if (
        isinstance(given, str | Set | Mapping)
        or not hasattr(given, "__len__")
        or len(given) != system.atom_count
    ):
        raise ValueError(
            f"Give a list with one {what} for each of the {system.atom_count} atoms, in the order "
            f"of {system.species}, not {given!r}."
        )
    ends = np.cumsum([0, *(kind.total for kind in system.species)])
    return [given[start:stop] for start, stop in pairwise(ends)]


def _created(space: FockSpace, orbitals: Sequence[np.ndarray]) -> np.ndarray:
    """Return a†(first) a†(second) … |0⟩, given each one's amplitudes."""
    if not space.atoms:
        return np.ones(1)
    target, factor = space.creation
    terms = factor * np.outer(orbitals[0], _created(space.smaller, orbitals[1:]))
    vector = np.zeros(space.dimension, terms.dtype)
    np.add.at(vector, target, terms)
    return vector


def _product(
    one_body: OneBody, orbitals: Sequence[Orbitals], atoms: Sequence[np.ndarray]
) -> tuple[Problem, np.ndarray]:
    """Return the state in which `atoms` holds [atom, orbital] for each species."""
    problem = _affordable(Problem(one_body, orbitals, one_body.mol.max_memory))
    rows, factors = [row for own in atoms for row in own], []
    for component in problem.space.components:
        count, kind = component.space.atoms, problem.system.species[component.species]
        factor = _created(component.space, rows[:count]) if component.space.dimension else 0
        if np.linalg.norm(factor) ** 2 < ROUNDING:
            raise ValueError(
                f"Of {kind}, two in the internal state {component.state} would share an orbital, "
                "which the Pauli principle forbids."
            )
        factors.append(factor / np.linalg.norm(factor))
        del rows[:count]
    return problem, reduce(np.kron, factors)


def on_sites(one_body: OneBody, sites: ArrayLike) -> tuple[Problem, np.ndarray, list[Doubt]]:
    """Put each atom into the localised orbital of the lowest band that is nearest to its point."""
    system, orbitals, atoms, doubts = one_body.system, [], [], []
    points = points_in_space(real_array("sites", sites))
    for species, own in enumerate(_by_species(system, points.reshape(-1, 3).tolist(), "point")):
        band = lowest_band(one_body, species)
        doubts += band.doubts
        distances = np.linalg.norm(np.array(own)[:, None] - band.centers, axis=-1)
        for point, (nearest, *others) in zip(own, np.sort(distances), strict=True):
            if others and others[0] <= _NEARER * nearest:
                raise ValueError(
                    f"The point {point} is not clearly nearest to one site. The sites are at "
                    f"{band.centers.round(4).tolist()}."
                )
        orbitals.append(band.orbitals)
        atoms.append(band.rotation.T[distances.argmin(axis=1)])
    return *_product(one_body, orbitals, atoms), doubts


def _amplitudes(one_body: OneBody, species: int, orbital: int | ArrayLike) -> np.ndarray:
    """Return an orbital over the trap's own states, normalised."""
    states = one_body.eigenstates(species)[1].coefficients
    if isinstance(orbital, Integral) and not is_flag(orbital):
        if not 0 <= int(orbital) < states.shape[1]:
            raise ValueError(f"The basis has the levels 0 to {states.shape[1] - 1}, not {orbital}.")
        return np.eye(1, states.shape[1], int(orbital))[0]
    given = np.asarray(orbital)
    is_numeric = given.dtype.kind in "biufc" and given.shape == states.shape[:1]
    if not (is_numeric and np.isfinite(given).all() and given.any()):
        raise ValueError(
            f"An orbital is the number of a level, or {len(states)} coefficients of the basis "
            f"functions, not {orbital!r}."
        )
    amplitudes = states.T @ (one_body.overlap @ given)
    return amplitudes / np.linalg.norm(amplitudes)


def in_orbitals(one_body: OneBody, given: Sequence[int | ArrayLike]) -> tuple[Problem, np.ndarray]:
    """Put each atom into a level of the trap, or into an orbital over the basis functions."""
    orbitals, atoms = [], []
    for species, own in enumerate(_by_species(one_body.system, given, "orbital")):
        columns = np.column_stack([_amplitudes(one_body, species, each) for each in own])
        # With the ground state, against which a Contact is folded.
        orbitals.append(_spanning(one_body, species, np.hstack([columns, np.eye(len(columns), 1)])))
        placed = one_body.eigenstates(species)[1].coefficients @ columns
        atoms.append(placed.T @ one_body.overlap @ orbitals[-1].coefficients)
    return _product(one_body, orbitals, atoms)
