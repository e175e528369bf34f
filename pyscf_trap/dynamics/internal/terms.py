"""What one atom feels in each internal state, as a weighted sum of constant terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pyscf_trap.dynamics.expansion import farthest_first, linear_expansion
from pyscf_trap.dynamics.internal.reach import Potential
from pyscf_trap.dynamics.job import Job
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.tolerances import NOTICEABLE

# The most traps whose levels are sought, beyond those that the others are sums of.
_SNAPSHOTS = 5
# A trap that acts for no more radians than this is not followed through its levels.
_BRIEF = 2
# The most wave vectors of one species.
_RECOILS = 16


@dataclass(frozen=True, eq=False)
class Terms:
    """One species' H, over the internal `states` that its atoms reach.

    A row of `weights` [sample, term] has, for each state, the weight of each potential and the
    plain energy; and then the real and imaginary amplitude of each of the `couplings`. These are
    (lower, upper, k), with the two as places in `states`.
    """

    states: list[int]
    potentials: tuple[Potential, ...]
    couplings: list[tuple[int, int, Vector]]
    weights: np.ndarray

    @classmethod
    def of(cls, job: Job, species: int, states: list[int], first: int) -> "Terms":
        """The first potential is that of the state `first` at the first time."""
        samples = job.schedule.samples
        systems = [CoupledSystem.of_plain(each.mol.system) for each in samples]
        potentials, traps = _expanded_traps(job, species, states, first)
        energies = np.array([each.energies[species][states] for each in systems])
        found: dict[tuple[int, int, Vector], np.ndarray] = {}
        for index, (sample, system) in enumerate(zip(samples, systems, strict=True)):
            for drive in system.drives[species]:
                if drive.rabi and set(drive.states) <= set(states):
                    key = states.index(drive.states[0]), states.index(drive.states[1]), drive.k
                    own = found.setdefault(key, np.zeros(len(samples), complex))
                    own[index] += drive.amplitude * np.exp(1j * sample.shift @ drive.k)
        if len({k for *_, k in found}) > _RECOILS:
            raise ValueError(
                f"The drives have more than {_RECOILS} wave vectors. Keep each k constant, and "
                "give a chirp as a detuning or a phase that changes."
            )
        by_state = np.dstack([traps, energies]).reshape(len(samples), -1)
        parts = [part for own in found.values() for part in (own.real, own.imag)]
        return cls(states, potentials, [*found], np.column_stack([by_state, *parts]))

    @property
    def recoils(self) -> tuple[Vector, ...]:
        return tuple(sorted({k for *_, k in self.couplings if any(k)}))

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return rows of weights as [..., state, potential], [..., state] and [..., coupling]."""
        count = len(self.states) * (len(self.potentials) + 1)
        own = weights[..., :count].reshape(*weights.shape[:-1], len(self.states), -1)
        return (
            own[..., :-1],
            own[..., -1],
            weights[..., count::2] + 1j * weights[..., count + 1 :: 2],
        )

    def area(self, job: Job, power: int = 1) -> float:
        """Return about the integral over the run of a power of the couplings' summed size."""
        sizes = np.abs(self.split(self.weights)[2]).sum(axis=1) ** power
        return sum(
            each.repeats * (panel.stop - panel.start) * float(sizes[[*panel.samples]].mean())
            for each in job.schedule.rounds
            for panel in each.panels
        )

    def gain(self, job: Job) -> float:
        """Return the most by which a resonance magnifies a matrix element, roughly.

        That is the area of the pulses, or the radians for which the traps change.
        """
        schedule, traps, area = job.schedule, self.split(self.weights)[0], self.area(job)
        for panels, repeats in schedule.rounds:
            if repeats > 1 and np.ptp(traps[[p.samples[0] for p in panels]], axis=0).any():
                area += repeats
            for panel in (p for p in panels if np.ptp(traps[[*p.samples]], axis=0).any()):
                area += repeats * (panel.stop - panel.start) * schedule.fingerprints.quantum
        return 4.0 ** math.ceil(math.log(max(area, 1), 4))

    def matrix(
        self,
        weights: np.ndarray,
        kinetic: np.ndarray,
        potentials: np.ndarray,
        waves: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Return H [state, p, state, q], given the matrices of the potentials and the recoils."""
        (traps, energies, amplitudes), size = self.split(weights), len(kinetic)
        amplitudes = amplitudes if amplitudes.imag.any() else amplitudes.real
        result = np.zeros((len(traps), size) * 2, np.result_type(amplitudes, *waves))
        every, by_recoil = np.arange(size), dict(zip(self.recoils, waves, strict=True))
        for state, own in enumerate(traps @ potentials.reshape(len(potentials), -1)):
            result[state, :, state] = kinetic + own.reshape(size, size)
            result[state, every, state, every] += energies[state]
        for (lower, upper, k), amplitude in zip(self.couplings, amplitudes, strict=True):
            coupling = amplitude * (by_recoil[k] if any(k) else np.eye(size))
            result[upper, :, lower] += coupling
            result[lower, :, upper] += coupling.conj().T
        return result


def _expanded_traps(
    job: Job, species: int, states: list[int], first: int
) -> tuple[tuple[Potential, ...], np.ndarray]:
    """Return some potentials, and the weights [sample, state, potential] that make all of them."""
    schedule, kinds = job.schedule, job.protocol.first.system.species
    prints, samples = schedule.fingerprints, schedule.samples
    before = sum(len(kind.counts) for kind in kinds[:species])
    values = schedule.traps.reshape(len(samples), -1, len(prints.points))[:, np.add(states, before)]
    pulls = np.array([each.acceleration for each in samples])
    values += (kinds[species].mass * pulls @ prints.points.T * prints.weights)[:, None]
    # Equal rows must get equal weights, or a trap that stays would seem to change.
    rows = values.reshape(-1, len(prints.points))
    known = {rows[states.index(first)].tobytes(): states.index(first)}
    owners = [known.setdefault(row.tobytes(), index) for index, row in enumerate(rows)]
    distinct = [*known.values()]
    expansion = linear_expansion(rows[distinct], NOTICEABLE * job.aim / (schedule.duration or 1))
    chosen = [
        *dict.fromkeys([*expansion.nodes, *islice(farthest_first(rows[distinct]), _SNAPSHOTS)])
    ]
    by_row = np.zeros((len(rows), len(chosen)))
    by_row[distinct, : len(expansion.nodes)] = expansion.weights
    by_row[np.take(distinct, chosen)] = np.eye(len(chosen))
    weights, potentials = by_row[owners].reshape(len(samples), len(states), -1), []
    exposures = sum(
        each.repeats * (panel.stop - panel.start) * weights[[*panel.samples]].any(axis=(0, 1))
        for each in schedule.rounds
        for panel in each.panels
    ) + np.zeros(len(chosen))
    # They are rounded up, so that similar runs share their orbitals.
    radians = 2.0 ** np.ceil(np.log2(np.maximum(exposures * prints.quantum, NOTICEABLE)))
    exposures = np.where(radians > _BRIEF, np.inf, radians / prints.quantum)
    exposures[0] = np.inf
    for k, exposure in zip(chosen, exposures.tolist(), strict=True):
        index, place = divmod(distinct[k], len(states))
        _, mol, shift, pull = samples[index]
        trap = CoupledSystem.of_plain(mol.system).state_traps[species][states[place]]
        potentials.append(Potential(trap, tuple(shift.tolist()), tuple(pull.tolist()), exposure))
    return tuple(potentials), weights
