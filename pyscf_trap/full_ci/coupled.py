"""The steps of a full CI that differ when the internal states are coupled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from pyscf_trap.full_ci.footprint import Footprint
from pyscf_trap.full_ci.threshold import dimer_energies, lowest_energy
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.many_body.coupled_space import CoupledSpace
from pyscf_trap.model.coupled_system import Atom, CoupledSystem, changed
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.spectra import closed_shells, leading_signs
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.orbitals.choice import needed_count, whole_levels
from pyscf_trap.states.coupled_problem import CoupledProblem

# The default orbitals shrink until all blocks together have at most so many configurations, but not
# below the second number.
_AFFORDABLE, _FEWEST = 300_000, 10
# Terms that move the atoms double the default number of the trap's levels, up to this.
_DOUBLED = 35


def with_default_orbitals(problem: CoupledProblem, nroots: int) -> CoupledProblem:
    """Adapt the orbitals that one block would get to all blocks, all traps and the recoil."""
    if problem.space.atom_count == 1:
        return problem
    one_body, everyone = problem.one_body, range(len(problem.orbitals))
    has_recoil = any(any(drive.k) for own in problem.system.drives for drive in own)
    if (has_recoil or problem.trap_changes) and problem.treatment.needed is None:
        counts = [max(len(each), min(2 * len(each), _DOUBLED)) for each in problem.orbitals]
        spectra = zip(map(one_body.eigenstates, everyone), counts, strict=True)
        more = [states.first(whole_levels(levels, count)) for (levels, states), count in spectra]
        problem = replace(problem, orbitals=more)
    fewest = max(_FEWEST, 2 * max(kind.min_orbitals for kind in problem.system.separated.species))
    while problem.space.dimension > _AFFORDABLE:
        fewer = []
        for orbitals, core in zip(problem.orbitals, problem.core_hamiltonians, strict=True):
            levels = core.diagonal()
            ends = closed_shells(levels)
            count = ends[ends < len(orbitals)].max(initial=0)
            fewer.append(orbitals.first(max(count, whole_levels(levels, fewest))))
        if [*map(len, fewer)] == [*map(len, problem.orbitals)]:
            break
        problem = replace(problem, orbitals=fewer)
    needed = [
        needed_count(one_body, k, nroots, (0, 0, 0), len(problem.orbitals[k])) for k in everyone
    ]
    return replace(problem, orbitals=[_widened(problem, k, needed[k]) for k in everyone])


def _wanted(problem: CoupledProblem, species: int, count: int) -> np.ndarray:
    """Return the lowest states in each trap, and where the recoil takes them, over the levels."""
    energies, states = problem.one_body.eigenstates(species)
    levels, columns = states.coefficients, [np.eye(len(energies), count)]
    for (k, _), change in problem.trap_changes.items():
        if k == species:
            found, vectors = np.linalg.eigh(np.diag(energies) + levels.T @ change @ levels)
            columns.append(vectors[:, : whole_levels(found, count)])
    low = np.hstack(columns)
    for drive in (each for each in problem.system.drives[species] if any(each.k)):
        kicked = levels.T @ (problem.one_body.plane_wave(drive.k) @ (levels @ low))
        columns += [kicked.real, kicked.imag]
    return np.hstack(columns)


def _widened(problem: CoupledProblem, species: int, count: int) -> Orbitals:
    """Return the orbitals, and those that they lack for the lowest states in every trap."""
    one_body, own = problem.one_body, problem.orbitals[species]
    states = one_body.eigenstates(species)[1]
    held = states.coefficients.T @ one_body.overlap @ own.coefficients
    lacking = _wanted(problem, species, count)
    lacking -= held @ (held.T @ lacking)
    columns, labels = [own.coefficients], own.labels.tolist()
    for label in np.unique(states.labels).tolist():
        members = states.labels == label
        vectors, sizes, _ = np.linalg.svd(lacking[members], full_matrices=False)
        added = states.coefficients[:, members] @ vectors[:, sizes**2 > 100 * NEGLIGIBLE]
        if added.size:
            columns.append(added * leading_signs(added))
            labels += [label] * added.shape[1]
    return Orbitals(np.hstack(columns), np.array(labels))


class CoupledFootprint(Footprint):
    """The memory of the largest block by itself, scaled to all blocks, channels and sectors."""

    def __init__(self, problem: CoupledProblem, nroots: int, copies: int, one_sector: bool) -> None:
        felt = [sum(each.is_felt for each in own) for own in problem.system.channels.values()]
        largest = max((block for block, _ in problem.blocks), key=lambda b: b.space.dimension)
        super().__init__(largest.one_body, problem.orbitals, nroots, copies, one_sector)
        self.problem, self.channels = problem, max([1, *felt])

    def bytes(self, norb: int | None = None) -> float:
        problem = self.problem
        space = replace(
            problem, orbitals=[each.first(norb or len(each)) for each in self.orbitals]
        ).space
        if space.dimension > 1e100:
            return 1e100
        broken = 2 ** (problem.one_body.symmetry.mirrors & ~problem.mirrors).bit_count()
        # The vectors may be complex, and a pair amplitude may have two entries.
        factor = 3 * broken * space.dimension / max(self._space(norb).dimension, 1)
        return super().bytes(norb) * (factor if space.atom_count > 2 else self.channels)


def _leaving(system: CoupledSystem, species: int) -> Iterator[tuple[list[Atom], float]]:
    """Yield the states that the drives join, and the least energy of an atom that has left."""
    kind, matrix = system.species[species], np.diag(system.energies[species])
    for drive in system.drives[species]:
        # Without its phase and its recoil, a drive lowers the energy most.
        matrix[drive.states, drive.states[::-1]] -= abs(drive.amplitude)
    visited = [state for k, state in system.visited if k == species]
    groups = connected_components(matrix[np.ix_(visited, visited)] != 0, directed=False)[1]
    for group in np.unique(groups):
        states = np.compress(groups == group, visited)
        escapes = np.array(
            [escape_energy(system.state_traps[species][s], kind.mass) for s in states]
        )
        if len(free := states[escapes < math.inf]):
            outside = matrix[np.ix_(free, free)] + np.diag(escapes[escapes < math.inf])
            yield [(species, int(s)) for s in states], float(np.linalg.eigvalsh(outside)[0])


def escape_threshold(problem: CoupledProblem, criteria: Criteria) -> tuple[float, list[Doubt]]:
    """Return the lowest energy at which an atom or a dimer may be free, and any doubt about it."""
    system, terms, doubts = problem.system, cache(problem.hamiltonian), list[Doubt]()

    def remaining_energy(choices: Sequence[Sequence[Atom]]) -> float:
        left = {
            own for each in problem.counts for gone in choices if (own := changed(each, gone, -1))
        }
        space = CoupledSpace(
            system.species, problem.space.orbital_labels, sorted(left), problem.mirrors
        )
        if not space.atom_count:
            return 0.0 if left else math.inf
        return lowest_energy(replace(terms(), space=space), space.labels, criteria, doubts)

    leaving = [list(_leaving(system, species)) for species in range(len(system.species))]
    energies = [
        out + remaining_energy([[a] for a in atoms]) for own in leaving for atoms, out in own
    ]
    for pair, channels in system.channels.items():
        bindings = [
            energy
            for each in (channels if all(leaving[k] for k in pair) else ())
            for energy in dimer_energies(
                each.interaction,
                system.reduced_mass(pair),
                int(each.sign < 0),
                problem.treatment.molecular,
            )
        ]
        for firsts, one in leaving[pair[0]] if bindings else ():
            for seconds, other in leaving[pair[1]]:
                rest = remaining_energy([[a, b] for a in firsts for b in seconds])
                energies.append(one + other + min(bindings) + rest)
    return min(energies, default=math.inf), doubts
