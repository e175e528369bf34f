"""The error that a fast change of a scattering length brings.

A folded `Contact` gives each pair the cusp of its present a at once. True atoms cannot follow a
fast change: the part of the cusp that they lack excites them, or falls into a dimer that is left
out. More orbitals hardly show this, so it is estimated in first order.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.model.system import System
from pyscf_trap.states.spatial import distance_distribution
from pyscf_trap.states.state import State

# The relative momentum at which usual orbitals end, in inverse oscillator lengths; and some
# energies beyond, in quanta.
_CUTOFF, _ENERGIES = 2.5, np.array([4.0, 7.0, 13.0, 29.0])
# With a smaller `volumes`, in cubed oscillator lengths, no state errs by more than about 0.005.
_NEGLIGIBLE = 3e-4
# A distance that is as good as none, in oscillator lengths.
_TOUCHING = 0.02


@dataclass(frozen=True)
class Quench:
    """A share `volumes[time, pair]` × the density of pairs at no distance has gone astray."""

    times: np.ndarray
    volumes: np.ndarray
    length: float

    @classmethod
    def of(
        cls, protocol: Protocol, probes: Probes, edges: np.ndarray, before: System
    ) -> "Quench | None":
        """Return None if all is slow. The start is a state of the system `before`."""
        looks = protocol.ordered(protocol.looks(probes.quantum), edges)
        times, systems = np.append(looks[0], looks), [before, *map(protocol.system, looks)]
        angles = np.array([probes.angles(system) for system in systems])
        # The Fourier transform [time, energy, pair] of da/dt so far, for straight pieces.
        phases = probes.quantum * np.outer(times, _ENERGIES)
        waves = np.exp(0.5j * (phases[1:] + phases[:-1]))
        waves *= np.sinc(np.diff(phases, axis=0) / (2 * np.pi))
        changes = np.cumsum(waves[:, :, None] * np.diff(angles, axis=0)[:, None], axis=0)
        # For each squared change of a: the tail beyond the cutoff, and the overlap with the dimer.
        factors = 8 / _CUTOFF + 8 * np.pi * np.maximum(angles[1:], 0)
        volumes = np.maximum.accumulate(factors * np.mean(np.abs(changes) ** 2, axis=1))
        if volumes.max(initial=0) < _NEGLIGIBLE:
            return None
        return cls(looks, volumes * probes.length**3, probes.length)

    @property
    def sharpest(self) -> float:
        """The time at which most happens."""
        return float(self.times[np.diff(self.volumes.sum(axis=1), prepend=0).argmax()])

    def errors(self, state: State, times: np.ndarray) -> np.ndarray:
        """Return the error at some of the `times`, given the state at about the sharpest."""
        system, radius = state.problem.system, _TOUCHING * self.length
        shares = np.zeros(len(self.times))
        for pair, volumes in zip(system.interactions, self.volumes.T, strict=True):
            if volumes.any() and system.can_meet(pair):
                first, second = (system.species[k].total for k in pair)
                count = math.comb(first, 2) if pair[0] == pair[1] else first * second
                (near,) = distance_distribution(
                    state.problem, state.vector, pair, np.array([radius])
                )
                shares += volumes * count * near / (4 * np.pi * radius**2)
        order = self.times.argsort()
        return np.sqrt(np.interp(times, self.times[order], shares[order]).clip(0, 1))
