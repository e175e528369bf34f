"""What a run is asked to do."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyscf_trap.dynamics.journal import Journal
from pyscf_trap.dynamics.legs import Keyframe, Leg, plan, survey
from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.dynamics.quench import Quench
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.orbitals.choice import orbital_count
from pyscf_trap.states.state import State

# The shares of the aim for one step, and for one panel or expansion. They come cheap, and many
# hundreds of them add up.
_STEP_SHARE, _SLIP_SHARE = 5e-4, 1e-3


@dataclass(frozen=True, eq=False)
class Job:
    """A protocol and its start; None is the ground state.

    Attributes:
        aim: The error at which refining stops.
        effort: The work, in rough seconds of one core, that a run of all the atoms may take.
        insists: Whether the user has asked for that error.
        norb: The number of orbitals, if it is not to be chosen.
    """

    protocol: Protocol
    start: State | None
    treatment: Treatment
    aim: float
    effort: float
    insists: bool
    norb: int | None
    journal: Journal = field(default_factory=Journal)

    @property
    def step_tolerance(self) -> float:
        return _STEP_SHARE * self.aim

    @property
    def slip(self) -> float:
        """The phase by which a fit of H(t) may err."""
        return _SLIP_SHARE * self.aim

    @cached_property
    def _origin(self) -> Keyframe | None:
        return None if self.start is None else Keyframe.of(self.start.mol)

    @cached_property
    def survey(self) -> Probes:
        return survey(self.protocol, self._origin, self.treatment.molecular)

    @cached_property
    def legs(self) -> list[Leg]:
        return plan(self.protocol, self._origin, self.survey, self.slip)

    @cached_property
    def interacts(self) -> bool:
        return any(leg.course.forces.any() or leg.course.contacts.any() for leg in self.legs)

    @cached_property
    def folds(self) -> bool:
        """Whether there ever is a Contact."""
        return any(leg.course.contacts.any() for leg in self.legs)

    @cached_property
    def is_steady(self) -> bool:
        """Whether H is constant, but for jumps."""
        return all(leg.course.steady.all() for leg in self.legs)

    @cached_property
    def quench(self) -> Quench | None:
        before = self.protocol.first.system if self.start is None else self.start.problem.system
        if not (self.folds or before.has_contact):
            return None
        edges = np.concatenate([leg.course.edges for leg in self.legs])
        return Quench.of(self.protocol, self.survey, edges, before)

    @cached_property
    def bands(self) -> list[int]:
        """For each species, the states that an interaction mixes freely; 0 if there is none."""
        keyframe = self.legs[0].keyframes[0]
        species = self.protocol.first.system.species
        wells = max(1, len(keyframe.wells) // len(species))
        return [self.interacts * max(wells, kind.min_orbitals) for kind in species]

    @cached_property
    def own_counts(self) -> list[int] | None:
        """The numbers of the start's orbitals, if it was solved for the one and only system.

        The run then keeps to them, so that full CI's states stay put and turn with its energies.
        """
        if self.start is None or self.insists or self.norb or not self.is_steady:
            return None
        problem, mol = self.start.problem, self.legs[0].keyframes[0].mol
        one_body = problem.one_body
        if len(self.legs) > 1 or (problem.system, one_body.mol.layout) != (mol.system, mol.layout):
            return None
        for species, core in enumerate(problem.core_hamiltonians):
            lowest = one_body.eigenstates(species)[0][: len(core)]
            if len(core) < orbital_count(one_body, species, None) or not np.allclose(
                core, np.diag(lowest), atol=1e-8 * problem.spacing
            ):
                return None
        return [len(each) for each in problem.orbitals]
