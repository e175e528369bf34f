"""What a run with internal states works in: the states that are reached, and each one's motion."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial, reduce
from operator import or_

import numpy as np

from pyscf_trap.dynamics.box_ladder import symmetry_of
from pyscf_trap.dynamics.internal.reach import Motion, Sources, tunnelling_rate
from pyscf_trap.dynamics.internal.terms import Terms
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.start import ESSENTIAL, filled
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.model.coupled_system import Counts, CoupledSystem, reachable
from pyscf_trap.model.internal_terms import Drive
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import Columns, GridBasis, merged
from pyscf_trap.states.lowest_levels import in_one_trap, lowest_levels
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State


def counts_of(state: State, species: tuple[Species, ...]) -> list[Counts]:
    """Return the counts of a state's blocks, with an entry for each internal state of `species`."""
    problem = state.problem
    if isinstance(problem, CoupledProblem):
        return [_padded(counts, species) for counts in problem.space.counts]
    return [_padded(tuple(kind.counts for kind in problem.system.species), species)]


@lru_cache(maxsize=256)
def _padded(counts: Counts, species: tuple[Species, ...]) -> Counts:
    sizes = [len(kind.counts) for kind in species]
    return tuple((*row, *[0] * size)[:size] for row, size in zip(counts, sizes, strict=True))


def can_hold(system: System, states: Sequence[State]) -> bool:
    """Tell whether a system has some states' atoms in their order, and their internal states."""
    ours, theirs = states[0].problem.system, system.species
    if sorted(ours.names) == sorted(system.names) and ours.names != system.names:
        return False
    kinds = [[(k.exchange_sign, k.total) for k in own] for own in (ours.species, theirs)]
    return kinds[0] == kinds[1] and all(
        sum(map(sum, counts)) == system.atom_count
        for counts in {c for s in states for c in counts_of(s, theirs)}
    )


def _internal_states(counts: list[Counts], species: int) -> list[int]:
    return np.flatnonzero(np.any([each[species] for each in counts], axis=0)).tolist()


@lru_cache(maxsize=4)
def _given(
    states: tuple[State, ...], weights: tuple[float, ...], species: int, least: float
) -> Sources:
    """One atom has a column for each member and block, and several their natural orbitals."""
    groups, shares = [], []
    for state, weight in zip(states, weights, strict=True):
        problem, unit = state.problem, state.normalized().vector
        own = problem.orbitals[species].coefficients
        if (space := problem.space).atom_count == 1:
            columns = unit.reshape(-1, own.shape[1]).T
        else:
            density = one_body_density(space, unit, unit, space.of_species(species))
            values, vectors = np.linalg.eigh(density)
            kept = values >= min(least, values[-1] / 2)
            columns = vectors[:, kept] * np.sqrt(values[kept])
        groups.append((problem.one_body, species, own @ columns))
        shares += [weight] * columns.shape[1]
    return Sources(merged(groups), np.array(shares))


@dataclass(frozen=True)
class _LowLevels:
    """The lowest `count` levels in each of some traps. Any `mol` serves to find them."""

    traps: tuple[TrapSum, ...]
    species: int
    kind: Species
    count: int
    tail: float
    mol: TrapMole = field(compare=False)


@lru_cache(maxsize=4)
def _lowest(wanted: _LowLevels) -> tuple[Sources, list[Doubt]]:
    groups: list[Columns] = []
    doubts, count = [], wanted.count
    # Beside a state that is bound, one that is not need not be found.
    bound = [trap for trap in wanted.traps if trap.terms and held_wells(trap, wanted.kind.mass)]
    for trap in bound or wanted.traps:
        mol = in_one_trap(wanted.mol, wanted.kind, trap)
        levels = lowest_levels(mol, 0, partial(filled, count), wanted.tail, nodeless=count == 1)
        basis = GridBasis(levels.functions, wanted.mol, wanted.mol)
        groups.append((basis, wanted.species, levels.columns(count)))
        doubts += levels.doubts
    return Sources(groups, np.ones(count * len(groups))), doubts


@dataclass(frozen=True, eq=False)
class Setting:
    """The lists are by species."""

    job: Job

    @cached_property
    def first_counts(self) -> list[Counts]:
        """The counts of the start. A drive that is still off takes no part in a ground state."""
        first = CoupledSystem.of_plain(self.job.protocol.first.system)
        if self.job.states:
            problems = {id(each.problem): each for each in self.job.states}.values()
            return sorted({c for s in problems for c in counts_of(s, first.species)}, reverse=True)
        on = [[t for t in own if not isinstance(t, Drive) or t.rabi] for own in first.terms]
        return CoupledSystem(first.common, on, first.given_channels).reachable()

    @cached_property
    def counts(self) -> list[Counts]:
        """All that the run reaches."""
        systems = {id(s.mol.system): s.mol.system for s in self.job.schedule.samples}
        return reachable(systems.values(), self.first_counts)

    @cached_property
    def terms(self) -> list[Terms]:
        found = []
        for species in range(len(self.job.before.species)):
            first = _internal_states(self.first_counts, species)[0]
            found.append(Terms.of(self.job, species, _internal_states(self.counts, species), first))
        return found

    @cached_property
    def _sources(self) -> list[tuple[Sources, list[Doubt]]]:
        job, found = self.job, list[tuple[Sources, list[Doubt]]]()
        first = CoupledSystem.of_plain(job.protocol.first.system)
        for species, kind in enumerate(first.species):
            if job.states:
                found.append((self.occupied(species, ESSENTIAL), []))
                continue
            states = _internal_states(self.first_counts, species)
            traps = tuple(dict.fromkeys(first.state_traps[species][state] for state in states))
            count = 1 if first.atom_count == 1 else job.bands[species]
            if kind.exchange_sign < 0:
                count = max(count, *(max(each[species]) for each in self.first_counts))
            tail = max(NEGLIGIBLE * job.aim, EQUAL / 100)
            found.append(
                _lowest(_LowLevels(traps, species, kind, max(count, 1), tail, job.protocol.first))
            )
        return found

    def coupled(self, problem: Problem) -> CoupledProblem:
        """Return the first system in a problem's orbitals, with all that the run reaches."""
        kicked = reduce(or_, (each.kicked for each in self.motions))
        found = CoupledProblem.of(problem, self.job.protocol.first.system, self.counts)
        return replace(found, given_mirrors=problem.mirrors & ~kicked)

    def of_start(self, problem: Problem) -> Problem:
        """Return the start's own system and counts, in the same orbitals."""
        if not self.job.states:
            assert isinstance(problem, CoupledProblem)
            is_whole = self.first_counts == self.counts
            return problem if is_whole else replace(problem, counts=self.first_counts)
        own = self.job.states[0].problem
        mol = own.one_body.given if isinstance(own.one_body, GridBasis) else own.one_body.mol
        basis = problem.one_body.for_trap(mol)
        plain = Problem(basis, problem.orbitals, problem.max_memory, problem.treatment)
        if not own.system.is_coupled:
            return plain
        counts = {c for s in self.job.states for c in counts_of(s, own.system.species)}
        return CoupledProblem.of(plain, own.system, sorted(counts, reverse=True))

    def occupied(self, species: int, least: float = EQUAL) -> Sources:
        """Return the start's orbitals that hold at `least` so many atoms."""
        if not self.job.states:
            return self._sources[species][0]
        # However light a member is, it has to become a state.
        weights = np.maximum(self.job.weights, 2 * self._aim**2)
        return _given(tuple(self.job.states), tuple(weights.tolist()), species, least)

    @property
    def _aim(self) -> float:
        """That of a single atom's motion."""
        return min(self.job.aim, NOTICEABLE)

    @property
    def doubts(self) -> list[Doubt]:
        return [doubt for _, own in self._sources for doubt in own]

    @property
    def tunnelling(self) -> float:
        """About the number of atoms that would tunnel out, if the leakiest trap always held."""
        return self.job.schedule.duration * sum(map(tunnelling_rate, self.motions))

    @cached_property
    def motions(self) -> list[Motion]:
        job, found = self.job, []
        (origin, mirrors), widths = symmetry_of(job), job.first_cloud[1]
        frame = [tuple(job.schedule.frame.shift(job.protocol.times[0], k).tolist()) for k in (0, 1)]
        centers = np.vstack([origin, *job.centers])
        for kind, terms, (sources, _) in zip(
            job.protocol.first.system.species, self.terms, self._sources, strict=True
        ):
            # A ground state reaches over about five of its widths, and a recoil makes it swing.
            margin = widths * (5 + 2 * widths * np.abs([(0, 0, 0), *terms.recoils]).max(axis=0))
            walls = np.column_stack([centers.min(axis=0) - margin, centers.max(axis=0) + margin])
            found.append(
                Motion(
                    sources,
                    kind.mass,
                    terms.potentials,
                    terms.recoils,
                    terms.gain(job),
                    tuple(map(tuple, walls.tolist())),
                    tuple(origin.tolist()),
                    mirrors,
                    (frame[0], frame[1]),
                    self._aim,
                )
            )
        return found
