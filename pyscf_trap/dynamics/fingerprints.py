"""Fingerprints: a system's potentials at the places where its atoms may be, in units of energy."""

import math
from dataclasses import dataclass

import numpy as np

from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System

# The points in a trap: for each place, and at least and at most.
_PER_PLACE, _FEWEST, _MOST = 40, 300, 1200
# Distances between two atoms, in oscillator lengths.
_RADII = np.geomspace(1e-4, 30, 150)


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
        pairs = zip(system.traps, system.species, strict=True)
        return np.concatenate(
            [self.weights * trap(self.points + shift, k.mass) for trap, k in pairs]
        )

    def forces(self, system: System) -> np.ndarray:
        """Return the interactions that have a range, by the share of a well that they fill."""
        values = [
            each.without_contact()(self.length * _RADII) * np.minimum(_RADII, 1) ** 3
            for each in system.interactions.values()
        ]
        return np.concatenate([[0.0], *values])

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
