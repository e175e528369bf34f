"""What a run is asked to do."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.dynamics.checkpoints import Checkpoints
from pyscf_trap.dynamics.fingerprints import CoupledFingerprints, Fingerprints
from pyscf_trap.dynamics.frame import Frame, well_centers
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.dynamics.schedule import Schedule
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.model.coupled_system import felt_traps
from pyscf_trap.model.system import System
from pyscf_trap.numerics.budget import SECOND, Budget
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.plugin.basis_input import require_trap
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.grid_basis import GridBasis, extent
from pyscf_trap.states.moments import mean_position
from pyscf_trap.states.state import State

# Without `tol`, the error to reach: for one atom, for several, and for those that interact.
_ALONE, _FREE, _INTERACTING = NOTICEABLE, 0.005, 0.02
# The work that one run may take, without `tol` and with it.
_WORK, _WORK_WITH_TOL = 30 * SECOND, 1000 * SECOND


def interacts(system: System) -> bool:
    system = system.reference
    return any(
        (each.has_range and any(term.amplitude for term in each.without_contact().terms))
        or bool(each.contact and each.contact.scattering_length and system.can_meet(pair))
        for pair, each in system.interactions.items()
    )


@dataclass(frozen=True, eq=False)
class Job:
    """A protocol, and the `states` with their `weights` at its start. None is the ground state."""

    protocol: Protocol
    states: list[State] | None
    weights: np.ndarray
    treatment: Treatment
    tol: float | None
    norb: int | None
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    #: Whether `states` holds only a guess at the first ground state.
    is_ground: bool = False

    @property
    def before(self) -> System:
        """The system of which the start is a state."""
        return self.states[0].problem.system if self.states else self.protocol.first.system

    @property
    def is_coupled(self) -> bool:
        """Whether internal states matter, to the start or at any time."""
        return self.before.is_coupled or self.protocol.is_coupled

    @cached_property
    def home(self) -> TrapMole:
        """A system that has Gaussians."""
        if not self.states:
            return self.protocol.first
        basis = self.states[0].problem.one_body
        return basis.home if isinstance(basis, GridBasis) else basis.mol

    @cached_property
    def aim(self) -> float:
        """The error at which refining stops."""
        systems = self.before, *(mol.system for mol in self.protocol.surveyed.values())
        free = _ALONE if self.before.atom_count == 1 else _FREE
        return self.tol or (_INTERACTING if any(map(interacts, systems)) else free)

    @cached_property
    def budget(self) -> Budget:
        """What any one run may take."""
        work = _WORK_WITH_TOL if self.tol else _WORK
        return Budget(max_memory=self.protocol.first.max_memory, max_work=work)

    @property
    def room(self) -> float:
        """The bytes that are allowed."""
        return 1e6 * self.budget.max_memory

    @cached_property
    def first_cloud(self) -> tuple[np.ndarray, np.ndarray]:
        """Return places where the atoms may be at first, and a ground state's widths there."""
        system = self.protocol.first.system.reference
        try:
            require_trap(system)
            wells = [well for k in range(len(system.species)) for well in wells_or_error(system, k)]
            places = [well.center for well in wells]
            widths = np.min([(well.axes**2 @ well.widths**-2) ** -0.5 for well in wells], axis=0)
        except ValueError:
            if not self.states:
                raise
            problem = self.states[0].problem
            groups = [
                (problem.one_body, k, own.coefficients[:, :1])
                for k, own in enumerate(problem.orbitals)
            ]
            # At this tail, the steps for a Gaussian are about as long as its standard deviation.
            places, widths = [], extent(groups, NOTICEABLE**3, problem.one_body.velocity)[1]
        for state in (self.states or [])[:1]:
            places += [
                mean_position(state.problem, state.vector / state.norm, k)
                for k in range(len(system.species))
            ]
        return np.array(places), widths

    @cached_property
    def schedule(self) -> Schedule:
        (places, widths), mols = self.first_cloud, self.protocol.surveyed
        mass, molecular = self.protocol.first.system.species[0].mass, self.treatment.molecular
        scales = Fingerprints.around(places, widths, mass, molecular)
        velocity = self.states[0].problem.one_body.velocity if self.states else np.zeros(3)
        frame = Frame.following(
            mols, self.protocol.times[0], velocity, scales.length, scales.quantum
        )
        landmarks = [
            np.reshape(trap.landmarks, (-1, 3)) - frame.shift(time)
            for time, mol in mols.items()
            for trap, _ in felt_traps(mol.system)
        ]
        coarse = np.unique(np.round(np.vstack(landmarks) / widths), axis=0) * widths
        kind = CoupledFingerprints if self.is_coupled else Fingerprints
        fingerprints = kind.around(np.vstack([places, coarse]), widths, mass, molecular)
        return Schedule.of(self.protocol, frame, fingerprints, self.aim)

    @cached_property
    def centers(self) -> list[np.ndarray]:
        """The centres [well, axis] of the wells at each sample, in the frame."""
        samples = self.schedule.samples
        own = well_centers([sample.mol.system for sample in samples])
        return [centers - sample.shift for centers, sample in zip(own, samples, strict=True)]

    @cached_property
    def interacts(self) -> bool:
        return any(interacts(sample.mol.system) for sample in self.schedule.samples)

    @cached_property
    def folds(self) -> bool:
        """Whether there ever is a Contact that the atoms feel."""
        return self.interacts and bool(self.schedule.contacts.any())

    @cached_property
    def bands(self) -> list[int]:
        """For each species, the number of low states that an interaction mixes freely."""
        system, bands = self.protocol.first.system.reference, []
        for species, kind in enumerate(system.species):
            try:
                bands.append(max(len(wells_or_error(system, species)), kind.min_orbitals))
            except ValueError:
                bands.append(0)
        return bands
