"""Fingerprints: a system's potentials at the places where its atoms may be, in units of energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System

# The points in a trap: for each place, and at least and at most.
_PER_PLACE, _FEWEST, _MOST = 40, 300, 1200
# They are scattered over up to this many times the width of a well's ground state.
_SPREAD = 3.0
# Distances between two atoms, in oscillator lengths.
_RADII = np.geomspace(1e-4, 30, 150)


@dataclass(frozen=True)
class Probes:
    """`length` and `quantum` are those of the stiffest axis; `molecular` is as in `FCI`."""

    points: np.ndarray
    length: float
    quantum: float
    molecular: bool

    @classmethod
    def around(
        cls, centers: np.ndarray, wells: Sequence[Well], mass: float, molecular: bool
    ) -> "Probes":
        """Scatter points around the centres, with the widths of the wells in turn."""
        count = int(np.clip(_PER_PLACE * len(centers), _FEWEST, _MOST))
        random = np.random.default_rng(0)
        normal = random.normal(size=(count, 3)) * random.uniform(1, _SPREAD, (count, 1))
        places = np.arange(count) * len(centers) // count
        shapes = np.array([well.axes * 0.5 / np.sqrt(well.exponents) for well in wells])
        offsets = np.einsum("pij,pj->pi", shapes[places % len(wells)], normal)
        exponent = max(float(well.exponents.max()) for well in wells)
        points = centers[places] + offsets
        return cls(points, (2 * exponent) ** -0.5, 2 * exponent / mass, molecular)

    def traps(self, system: System) -> np.ndarray:
        """Return V at the points, for each species."""
        values = [
            np.broadcast_to(trap(self.points, kind.mass), len(self.points))
            for trap, kind in zip(system.traps, system.species, strict=True)
        ]
        return np.concatenate(values)

    def forces(self, system: System) -> np.ndarray:
        """Return the interactions that have a range, by the share of a well that they fill."""
        values = [
            each.without_contact()(self.length * _RADII) * np.minimum(_RADII, 1) ** 3
            for each in system.interactions.values()
        ]
        return np.concatenate([[0.0], *values])

    def contacts(self, system: System) -> np.ndarray:
        """Return measures of each Contact in which the levels that are kept are smooth."""
        angles = [angle for each in system.interactions.values() for angle in self._angles(each)]
        return self.quantum * np.array([0.0, *angles])

    def angles(self, system: System) -> list[float]:
        """Return each pair's scattering length as an angle, which is a / `length` while small."""
        return [self._angles(each)[0] for each in system.interactions.values()]

    def _angles(self, interaction: InteractionSum) -> tuple[float, float]:
        contact = interaction.contact
        if contact is None:
            return 0.0, 0.0
        angle = math.atan(contact.scattering_length / self.length)
        # With its dimer, a > 0 continues attraction beyond unitarity; without, it is repulsion.
        if angle > 0 and (self.molecular or math.isinf(contact.scattering_length)):
            angle -= math.pi
        return angle, contact.effective_range / self.length

    def __call__(self, system: System) -> list[np.ndarray]:
        return [self.traps(system), self.forces(system), self.contacts(system)]
