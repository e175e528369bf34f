"""Fingerprints: a system's potentials at the places where its atoms may be, in units of energy."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyscf_trap.model.channels import Channel
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System

# The points in a trap: for each place, and at least and at most.
_PER_PLACE, _FEWEST, _MOST = 40, 300, 1200
# Distances between two atoms, in oscillator lengths.
_RADII = np.geomspace(1e-4, 30, 150)
# So many of the points tell one drive from another.
_FOR_DRIVES = 8


@dataclass(frozen=True)
class Fingerprints:
    """V counts with the `weights` at the `points`.

    `length` and `quantum` are the oscillator's along the stiffest axis; `molecular` is as in `FCI`.
    """

    points: np.ndarray
    weights: np.ndarray
    length: float
    quantum: float
    molecular: bool

    @classmethod
    def around(
        cls, places: np.ndarray, widths: np.ndarray, mass: float, molecular: bool
    ) -> "Fingerprints":
        """Scatter points around the places, for clouds with the standard deviations `widths`."""
        count = int(np.clip(_PER_PLACE * len(places), _FEWEST, _MOST))
        random = np.random.default_rng(0)
        # Most lie within the cloud. A few lie far out, where the atoms may yet go, and count less.
        normal = random.normal(size=(count, 3)) * (1 + random.pareto(1.2, (count, 1)))
        points = places[np.arange(count) * len(places) // count] + normal * widths
        weights = 1 / (1 + np.mean(normal**2, axis=1) / 6)
        length = math.sqrt(2) * float(widths.min())
        return cls(points, weights, length, 1 / (mass * length**2), molecular)

    def traps(self, system: System, shift: np.ndarray) -> np.ndarray:
        """Return V at the points, moved by the `shift`, for each species."""
        if system.is_coupled:
            raise ValueError(
                "build has a Drive, an InState or Channels only for a moment. Keep them at all "
                "times, with a rabi of 0 between pulses, or use pt.Stages."
            )
        pairs = zip(system.traps, system.species, strict=True)
        return np.concatenate(
            [self.weights * trap(self.points + shift, k.mass) for trap, k in pairs]
        )

    def force(self, interaction: InteractionSum) -> np.ndarray:
        """Return the part with a range, by the share of a well that it fills."""
        return interaction.without_contact()(self.length * _RADII) * np.minimum(_RADII, 1) ** 3

    def forces(self, system: System) -> np.ndarray:
        return np.concatenate([[0.0], *map(self.force, system.interactions.values())])

    def contacts(self, system: System) -> np.ndarray:
        """Return measures of each Contact in which the levels that are kept are smooth."""
        pairs = [each for pair, each in system.interactions.items() if system.can_meet(pair)]
        return self.quantum * np.array([0.0, *(x for each in pairs for x in self.angles(each))])

    def angles(self, interaction: InteractionSum) -> tuple[float, float]:
        """Return a as an angle, which is a / `length` while small; and the effective range."""
        contact = interaction.contact
        if contact is None:
            return 0.0, 0.0
        angle = math.atan(contact.scattering_length / self.length)
        # With its dimer, a > 0 continues attraction beyond unitarity; without, it is repulsion.
        if angle > 0 and (self.molecular or math.isinf(contact.scattering_length)):
            angle -= math.pi
        return angle, contact.effective_range / self.length

    def __call__(self, system: System, shift: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.traps(system, shift), self.forces(system), self.contacts(system)]
        )


class CoupledFingerprints(Fingerprints):
    """Those of a run in which internal states matter. Its plain systems get them too."""

    def traps(self, system: System, shift: np.ndarray) -> np.ndarray:
        """Return V at the points for each internal state of each species."""
        values: list[np.ndarray] = []
        for kind, own in zip(
            system.species, CoupledSystem.of_plain(system).state_traps, strict=True
        ):
            distinct = {
                trap: self.weights * trap(self.points + shift, kind.mass) for trap in {*own}
            }
            values += [distinct[trap] for trap in own]
        return np.concatenate(values)

    def by_channel(self, system: System, values: Callable[[Channel], np.ndarray]) -> np.ndarray:
        """Return the matrices between the pairs' internal states that have the channels' values.

        They do not depend on how equal channels are grouped.
        """
        found = [np.zeros(1)]
        for channels in CoupledSystem.of_plain(system).channels.values():
            # The matrix times a fixed vector stands for all its elements.
            probe = np.cos(np.arange(channels[0].states[0].size) ** 2)
            parts = (
                np.outer(c.projector.reshape(len(probe), -1) @ probe, values(c)) for c in channels
            )
            found.append(np.ravel(sum(parts)))
        return np.concatenate(found)

    def forces(self, system: System) -> np.ndarray:
        return self.by_channel(system, lambda each: self.force(each.interaction))

    def contacts(self, system: System) -> np.ndarray:
        return self.quantum * self.by_channel(
            system, lambda c: np.array(self.angles(c.interaction))
        )

    def energies(self, system: System) -> np.ndarray:
        return np.concatenate(CoupledSystem.of_plain(system).energies)

    def drives(self, system: System, shift: np.ndarray) -> np.ndarray:
        """Return the couplings between internal states at some points."""
        coupled, found = CoupledSystem.of_plain(system), []
        points = self.points[:: len(self.points) // _FOR_DRIVES] + shift
        for kind, drives in zip(system.species, coupled.drives, strict=True):
            count = len(kind.counts)
            couplings = np.zeros((count, count, len(points)), complex)
            for drive in drives:
                values = drive.amplitude * np.exp(1j * points @ drive.k)
                couplings[drive.states[::-1]] += values
                couplings[drive.states] += values.conj()
            found.append(couplings[np.tril_indices(count, -1)].ravel().view(float))
        return np.concatenate(found)

    def __call__(self, system: System, shift: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [super().__call__(system, shift), self.energies(system), self.drives(system, shift)]
        )
