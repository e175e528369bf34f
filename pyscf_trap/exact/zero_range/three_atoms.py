"""The internal levels of three atoms at zero range, in a harmonic trap of any shape.

In mass-scaled Jacobi coordinates, the atoms move along each axis as one round oscillator in a
plane. A pair meets on a line of that plane, and the sources are the third atom's states along it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.exact.zero_range.efimov import atoms_of, has_efimov_effect
from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.exact.zero_range.oscillator import (
    TimeRule,
    combinations,
    excitation_of,
    gaussian_kernel,
    mehler_logarithm,
    oscillator_functions,
    oscillator_states,
    tail,
    windows,
)
from pyscf_trap.exact.zero_range.spectrum import LevelWindow, Spectrum, Wanted
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.system import System
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

# The sources in each sector, step by step. Each step raises their highest energy by about √2.
_SOURCES = (60, 170, 480, 1200)
# What is left falls as that energy to the power −1.77 or −2.17 for fermions at unitarity, and
# nearer −1 for weak bosons. Extrapolating with this power errs by less than half the step it takes.
_POWER = 1.5
# Refining ends at this share of the levels' distance from the free ground state.
_GOAL = 3e-4
# Gauss points on each panel of τ, which makes G good to about 1e-7.
_ORDER = 7


@dataclass(frozen=True)
class _Channel:
    """One kind of pair that can meet: the angle of each such pair's line, and its weight."""

    contact: Contact
    reduced_mass: float
    angles: np.ndarray
    weights: np.ndarray


class ThreeAtoms:
    """Three atoms with the frequencies `omegas`. Energies leave out the centre of mass."""

    def __init__(self, system: System, omegas: np.ndarray, max_memory: float) -> None:
        self.omegas, self.max_memory, self.ground = omegas, max_memory, float(omegas.sum())
        atoms = atoms_of(system)
        masses = np.array([system.species[k].mass for k, _ in atoms])
        plane = np.linalg.svd(np.sqrt(masses)[None])[2][1:]
        angles = np.arctan2(*plane)
        commonest = max(atoms, key=atoms.count)
        self.identical, self.sign = (
            atoms.count(commonest),
            system.species[commonest[0]].exchange_sign,
        )
        self.channels = []
        for third in dict.fromkeys(atoms):
            first, second = (atom for k, atom in enumerate(atoms) if k != atoms.index(third))
            contact = system.interaction((first[0], second[0])).contact
            if contact is not None and (first != second or self.sign > 0):
                places = [k for k, atom in enumerate(atoms) if atom == third]
                weights = float(self.sign) ** np.arange(len(places)) / math.sqrt(len(places))
                mass = system.reduced_mass((first[0], second[0]))
                self.channels.append(_Channel(contact, mass, angles[places], weights))
        self.has_efimov_effect = has_efimov_effect(system)

    def _multiplicity(self, shells: np.ndarray) -> np.ndarray:
        """Return how many states with the quanta shells[axis, n] have the atoms' statistics."""
        size, swapped = np.prod(shells + 1, axis=0), np.prod(1 - shells % 2, axis=0)
        cycled = np.prod(np.array([1, -1, 0])[shells % 3], axis=0)
        if self.identical == 3:
            return (size + 3 * self.sign * swapped + 2 * cycled) // 6
        return (size + self.sign * swapped) // 2 if self.identical == 2 else size

    def free_levels(self, window: float) -> Spectrum:
        shells, energies, labels = oscillator_states(self.omegas, window, 7)
        counts = self._multiplicity(shells)
        return Spectrum.exact(self.ground + energies.repeat(counts), labels.repeat(counts))

    def _axis_couplings(
        self, axis: int, count: int, states: np.ndarray, angle: float
    ) -> np.ndarray:
        """Return [source, state] along a line, for the plane's states with quanta [2, state]."""
        highest = states.max() + 1
        reach = math.sqrt(2 * min(count, 2 * highest)) + tail()
        step = 2 * np.pi / (math.sqrt(2 * count) + 2 * math.sqrt(highest) + 2 * tail())
        x = np.arange(-reach, reach, step)
        across, along = (oscillator_functions(highest, f(angle) * x) for f in (np.sin, np.cos))
        products = across[states[0]] * along[states[1]]
        return self.omegas[axis] ** 0.25 * step * oscillator_functions(count, x) @ products.T

    def _propagators(self, sources: np.ndarray, cosine: float, times: np.ndarray) -> np.ndarray:
        """Return [τ, α, β] between two lines at the given angle."""
        result = np.ones(1)
        for omega, quanta in zip(self.omegas, sources, strict=True):
            slow, fast = np.tanh(omega * times / 2) / 2, 0.5 / np.tanh(omega * times / 2)
            table = gaussian_kernel(
                quanta.max() + 1,
                2 * mehler_logarithm(omega * times) + math.log(omega) / 2,
                fast * (1 - cosine) + slow * (1 + cosine),
                fast * (1 + cosine) + slow * (1 - cosine),
            )
            result = result * table[:, quanta[:, None], quanta]
        return result

    def _poles(
        self, label: int, sources: np.ndarray, reach: float, listed: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the free states' energies and couplings. Up to `listed`, no more than exist."""
        planes = [np.array(np.tril_indices(int(reach / omega) + 1)) for omega in self.omegas]
        require_memory(
            "The three-atom problem",
            3.0 * math.prod(p.shape[1] for p in planes),
            self.max_memory,
            "ask for fewer levels",
        )
        indices, energies, labels = combinations(
            [omega * plane[0] for omega, plane in zip(self.omegas, planes, strict=True)],
            reach,
            [plane[0] % 2 for plane in planes],
            7,
        )
        indices, energies = indices[:, labels == label], energies[labels == label]
        size = 32.0 * len(self.channels) * sources.shape[1] * len(energies)
        require_memory("The three-atom problem", size, self.max_memory, "ask for fewer levels")

        def on_line(angle: float) -> np.ndarray:
            tables = (
                self._axis_couplings(k, sources[k].max() + 1, np.array([p[1], p[0] - p[1]]), angle)
                for k, p in enumerate(planes)
            )
            x, y, z = (t[np.ix_(a, n)] for t, a, n in zip(tables, sources, indices, strict=True))
            return x * y * z

        couplings = np.vstack(
            [
                sum(w * on_line(angle) for w, angle in zip(each.weights, each.angles, strict=True))
                for each in self.channels
            ]
        )
        low = energies < listed
        shells = np.array([plane[0, index] for plane, index in zip(planes, indices, strict=True)])
        distinct = np.unique(shells[:, low], axis=1)
        poles, columns = [energies[~low]], [couplings[:, ~low]]
        for shell, count in zip(distinct.T, self._multiplicity(distinct), strict=True):
            block = couplings[:, np.all(shell == shells.T, axis=1)]
            columns.append(block @ np.linalg.eigh(block.T @ block)[1][:, ::-1][:, :count])
            poles.append(np.full(count, self.omegas @ shell))
        return self.ground + np.concatenate(poles), np.hstack(columns)

    def _green(self, label: int, cut: float, wanted: LevelWindow) -> tuple[Green, Scattering]:
        quanta, energies, labels = oscillator_states(self.omegas, cut, 7)
        sources, energies = quanta[:, labels == label], energies[labels == label]
        window = wanted.top - self.ground
        rule = TimeRule(window, self.omegas.min(), cut + self.ground, _ORDER)
        count = len(energies)
        size = 24.0 * len(rule.times) * (count * len(self.channels)) ** 2
        require_memory("The three-atom problem", size, self.max_memory, "use pt.FCI")

        propagators = np.zeros((len(rule.times), *(len(self.channels), count) * 2))
        for (i, left), (j, right) in itertools.product(enumerate(self.channels), repeat=2):
            cosines = np.cos(np.subtract.outer(left.angles, right.angles))
            weights, rounded = np.outer(left.weights, right.weights), cosines.round(12)
            for value in np.unique(rounded):
                table = self._propagators(sources, cosines[rounded == value][0], rule.times)
                propagators[:, i, :, j] += weights[rounded == value].sum() * table
        total = count * len(self.channels)
        green = rule.green(
            1.0,
            self.ground,
            np.tile(self.ground / 2 + energies, len(self.channels)),
            propagators.reshape(-1, total, total),
            *self._poles(
                label,
                sources,
                rule.reach,
                wanted.horizon(self.ground) - self.ground + 1e-9 * window,
            ),
        )
        scales = np.sqrt([each.reduced_mass for each in self.channels])
        lengths, ranges = scales * np.transpose(
            [(c.contact.scattering_length, c.contact.effective_range) for c in self.channels]
        )
        return green, Scattering((1 / lengths).repeat(count), ranges.repeat(count))

    def _cut(self, sources: int, window: float) -> float:
        """Return the sources' highest excitation. Every sector and listed state needs some."""
        affordable = excitation_of(self.omegas, 8 * sources // len(self.channels))
        return max(affordable, (window + self.ground) * (sources / _SOURCES[0]) ** (1 / 3))

    def _solve(
        self, count: int, labels: Sequence[int], window: float, sources: int, molecular: bool
    ) -> Spectrum:
        if not self.channels:
            return self.free_levels(window)
        cut, tolerance = self._cut(sources, window), NEGLIGIBLE * self.omegas.min()
        wanted = LevelWindow(count, self.ground + window, molecular, self.omegas.max(), tolerance)
        found = Spectrum.merged([])
        solved: dict[tuple, int] = {}
        for label in labels:
            # Sectors that differ by an exchange of equal axes have the same levels.
            kind = tuple(
                sorted((omega, bool(label & k)) for omega, k in zip(self.omegas, AXES, strict=True))
            )
            if solved.setdefault(kind, label) == label:
                found = wanted.add(found, *self._green(label, cut, wanted), label)
            else:
                twin = found[found.labels == solved[kind]]
                found = Spectrum.merged([found, replace(twin, labels=np.full(len(twin), label))])
        return found

    def rough_levels(self, count: int, molecular: bool) -> Spectrum:
        """Return the lowest levels, well enough to tell which are needed."""
        labels = sorted(range(8), key=lambda label: (label & 3).bit_count())
        for window in windows(self.omegas.min()):
            if len(found := self._solve(count, labels, window, _SOURCES[0], molecular)) >= count:
                break
        return found[:count]

    def refined(self, rough: Spectrum, molecular: bool) -> Spectrum:
        """Return the same levels, extrapolated from more sources, and the error that is left."""
        if not self.channels:
            return rough
        softest, labels = self.omegas.min(), np.unique(rough.labels).tolist()
        window = max(rough.energies.max() - self.ground, 0) + 0.53 * softest
        found = rough
        # With the Efimov effect, more sources would only stand for other short-range physics.
        ladder = _SOURCES[: 3 if self.has_efimov_effect else None]
        # Where the cut passes a dimer's binding, a recoiling atom joins in and the levels jump.
        unsteady = not molecular and any(each.contact.binds for each in self.channels)
        for fewer, more in itertools.pairwise(ladder):
            previous = found
            found = self._solve(len(rough), labels, window, more, molecular)[: len(rough)]
            ratio = self._cut(more, window) / self._cut(fewer, window)
            step = found.changes_from(previous) / (max(ratio, 1.2) ** _POWER - 1)
            errors = np.abs(step) / (1 if unsteady else 2) + NEGLIGIBLE * softest
            goal = _GOAL * np.abs(found.energies - self.free_ground) + 2 * NEGLIGIBLE * softest
            if np.all(errors < goal) and not (unsteady and fewer == ladder[0]):
                break
        energies = found.energies + np.where(np.isfinite(step), step, 0)
        return Spectrum.merged([Spectrum(energies, found.labels, errors + self.three_body_doubt)])

    @property
    def free_ground(self) -> float:
        """The lowest level without interaction that has the atoms' statistics."""
        return float(self.free_levels(3 * self.omegas.min()).energies[0])

    @property
    def three_body_doubt(self) -> float:
        """How far physics at short distances typically moves a level: D n², with D near a⁴."""
        if not self.has_efimov_effect:
            return 0.0
        area = max(
            2 * each.reduced_mass * each.contact.scattering_length**2 for each in self.channels
        )
        return float(min(area**2 * self.omegas.prod(), self.omegas.max()))


def three_atom_levels(atoms: ThreeAtoms, wanted: Wanted, floor: float) -> Spectrum:
    """Return the wanted levels, with the centre of mass's energy and the trap's `floor`."""
    omegas, rest = atoms.omegas, floor + atoms.omegas.sum() / 2
    wanted = replace(wanted, near=wanted.near - rest)
    start = max(wanted.near - atoms.ground, 0)
    wanted.require_within_limit(np.prod(start / omegas + 1) / 6)
    internal = rough = atoms.rough_levels(2, wanted.molecular)
    # Each internal level is refined that could be among the wanted ones, were it to fall by twice
    # as much as any has.
    margin, refined = omegas.min() / 10, 0
    while True:
        found = wanted.with_center(internal, omegas, 7)
        needed = rough[rough.energies <= found.ceiling(wanted.count, wanted.near) + margin]
        if len(needed) == len(rough):
            wanted.require_within_limit(len(rough))
            rough = atoms.rough_levels(2 * len(rough), wanted.molecular)
            internal = internal if refined else rough
        elif len(needed) > refined:
            internal, refined = atoms.refined(needed, wanted.molecular), len(needed)
            margin = max(margin, -2 * internal.changes_from(needed).min(initial=0))
        else:
            return replace(found, energies=found.energies + rest)
