"""A system under a cut-off: the orbitals that follow from it, and their costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.full_ci.cutting import Costs, CutFootprint
from pyscf_trap.many_body.cut_space import Cut
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.orbitals.choice import (
    integral_threshold,
    natural_orbitals,
    takes_natural_orbitals,
    whole_levels,
)
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.oscillator_basis import is_harmonic, oscillator_orbitals, shared_mirrors
from pyscf_trap.states.problem import Problem


def obstacle(system: System) -> str | None:
    """Say what a cut cannot be made for in this system, if anything."""
    if system.is_coupled:
        return "coupled internal states"
    if any(each.contact and each.has_range for each in system.interactions.values()):
        return "a Contact beside a potential with a range"
    return None


@dataclass(frozen=True)
class PosedCut:
    """A problem under a cut, the `costs` under any other, and what its user is to be told."""

    problem: Problem
    costs: Costs
    spare_bytes: float
    note: str
    doubts: list[Doubt]


@dataclass(frozen=True)
class CutRequest:
    """The options of `FCI` that bear on a cut. A `cutoff` of None is to be chosen."""

    cutoff: float | None
    counts: Sequence[int | None]
    nroots: int
    parity: Sequence[int]
    symmetry: bool
    max_memory: float

    def _footprint(self, system: System, mirrors: int) -> CutFootprint:
        return CutFootprint(system, self.nroots, 2 ** mirrors.bit_count())

    def _cut(self, costs: Costs, mirrors: int) -> Cut:
        footprint = self._footprint(costs.system, mirrors)
        cutoff = costs.default(footprint, self.max_memory) if self.cutoff is None else self.cutoff
        return costs.require(cutoff, footprint, self.max_memory)

    def pose(
        self, mol: TrapMole, treatment: Treatment, in_gaussians: Callable[[], OneBody]
    ) -> PosedCut:
        """Choose the orbitals and the cut. Harmonic traps do without an automatic basis."""
        system = mol.system
        one_body: OneBody
        if is_automatic(mol.basis) and is_harmonic(system):
            costs = Costs.of_oscillators(system, self.counts)
            mirrors = shared_mirrors(system) * self.symmetry
            cut = self._cut(costs, mirrors)
            counts = [*map(len, cut.costs)]
            one_body, orbitals = oscillator_orbitals(mol.copy(), counts, mirrors, self.max_memory)
        elif takes_natural_orbitals(one_body := in_gaussians(), self.counts):
            mirrors = one_body.symmetry.mirrors
            most = self._footprint(system, mirrors).most_orbitals
            orbitals, needed = natural_orbitals(
                one_body, self.counts, self.nroots, self.parity, self.max_memory, affordable=most
            )
            one_body.threshold = integral_threshold(one_body)
            # Without folding, the atoms that stay in the lowest band would have no correlation.
            renormalize = treatment.renormalize
            if renormalize is self.cutoff is None:
                renormalize = True
            treatment = replace(treatment, renormalize=renormalize, needed=tuple(needed))
            costs = Costs.of_natural_orbitals(one_body, needed, [*map(len, orbitals)])
            cut = self._cut(costs, mirrors)
            orbitals = [own.first(len(c)) for own, c in zip(orbitals, cut.costs, strict=True)]
        else:
            costs = Costs.of_trap_levels(one_body, self.counts)
            cut = self._cut(costs, one_body.symmetry.mirrors)
            orbitals = [one_body.eigenstates(k)[1].first(len(c)) for k, c in enumerate(cut.costs)]
        basis_checks.require_room(system, orbitals)
        doubts: list[Doubt] = []
        for k, own in enumerate(orbitals if treatment.needed is None else ()):
            doubts += basis_checks.cut(costs.first(k, 2 * len(own) + 3), len(own))
        if treatment.needed is None and any(v.has_range for v in system.interactions.values()):
            # Geminals then correct the potential, as a fit to all pairs of the orbitals would not.
            kinds = zip(cut.costs, system.species, strict=True)
            filled = tuple(whole_levels(levels, kind.min_orbitals) for levels, kind in kinds)
            treatment = replace(treatment, needed=filled)
        problem = Problem(one_body, orbitals, self.max_memory, treatment)
        problem = replace(problem, cut=cut if system.atom_count > 1 else None)
        note = (
            f"Keeping the {problem.space.dimension:,} configurations of {max(map(len, orbitals))} "
            f"orbitals under cutoff={cut.excess(system.species):.10g}"
        )
        if self.cutoff is None:
            note += ", since the full space cannot hold enough orbitals"
        used = self._footprint(system, one_body.symmetry.mirrors).bytes(cut)
        return PosedCut(problem, costs, (self.max_memory * 1e6 - used) / 2, note, doubts)
