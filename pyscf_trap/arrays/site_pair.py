"""Two atoms with a `Contact` on one site of an array, with all higher bands but without hopping.

Near the site, one atom's Hamiltonian is made to have the localised orbital as an eigenstate, and
to lack those of the other sites. Two atoms in it are solved as in `exact.zero_range`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from pyscf_trap.exact.zero_range.box import Box
from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.exact.zero_range.green import Green, free_density
from pyscf_trap.exact.zero_range.motion import Grid, TwoAtoms, pair_couplings
from pyscf_trap.exact.zero_range.short_times import Cumulants
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tolerances import NEGLIGIBLE
from pyscf_trap.orbitals.wannier.bands import Bands

#: Where short times end, in units of 1/ω of the stiffest axis: for the result, and for its check.
FINE, ROUGH = 1.3, 2.0

# Pairs of states are kept until they are damped by exp(−_DIGITS) at that time.
_DIGITS = 6.0
# The half-width of the box, in oscillator lengths, for an atom and for the point where two meet.
_ATOM_REACH, _MEETING_REACH = 5.0, 3.5
# The meeting point stays within this share of the way to the next site.
_MEETING_SHARE = 0.7
# States of the meeting point up to this many of the stiffest quanta are sources, and free pairs up
# to this many of the softest are kept out of the linearisation.
_QUANTA = 4.5
# Another site's orbital is removed if the box holds this share of it.
_HELD = 0.25
# Gauss points in √τ for the short times.
_SHORT_ORDER = 5
# An effective range can take the metric below this share of its value without; it is held there.
_LEAST_METRIC = 0.1
# Newton's method needs a handful of steps.
_MOST_STEPS = 30


@dataclass(frozen=True)
class Occupant:
    """One of the two atoms: its species' bands, and the site that it is on."""

    bands: Bands
    site: int

    @property
    def center(self) -> np.ndarray:
        return self.bands.centers[self.site]

    @property
    def lengths(self) -> np.ndarray:
        return self.bands.sites.lengths[self.site]

    @property
    def extents(self) -> np.ndarray:
        return self.bands.sites.extents[self.site]

    def bounds(self, reach: float, share: float) -> np.ndarray:
        """Return bounds[axis, 2] at `reach` lengths, or at a share of the way to the next site."""
        ends = np.outer(reach * self.extents, [1, 1])
        steps = np.delete(self.bands.sites.positions, self.site, axis=0) - self.center
        for step in steps[np.all(share * np.abs(steps) < ends[:, 0], axis=1)]:
            axis = np.abs(step / self.extents).argmax()
            side = int(step[axis] > 0)
            ends[axis, side] = min(ends[axis, side], share * np.linalg.norm(step))
        return self.center[:, None] + ends * [-1, 1]


@dataclass(frozen=True)
class SiteEnergy:
    """`error` is from Newton's last step, and from the part of the pair that the box cuts off."""

    energy: float
    error: float
    converged: bool


def _union(bounds: Sequence[np.ndarray]) -> np.ndarray:
    return np.sort(np.hstack(bounds), axis=1)[:, [0, -1]]


def _two_atoms(system: System, pair: Pair, occupants: Sequence[Occupant]) -> TwoAtoms:
    """Return the atoms with only the terms that reach the site, and the mirrors of all sites."""
    low, high = _union([each.bounds(_ATOM_REACH, 1.0) for each in occupants]).T
    traps = tuple(
        TrapSum(tuple(t for t in trap.terms if np.all(np.less(*t.felt_within(low, high)))))
        for trap in system.traps
    )
    flat = np.ptp(np.vstack([each.bands.sites.positions for each in occupants]), axis=0) == 0
    origin = occupants[0].bands.sites.positions[occupants[0].site]
    return TwoAtoms.of(replace(system, traps=traps), pair, origin, int(flat @ np.array(AXES)))


def _states(
    box: Box, occupant: Occupant, grid: Grid, window: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the excitations, labels and values of an atom that cannot hop, its orbital first."""
    bands, (low, high) = occupant.bands, box.bounds.T
    positions = bands.sites.positions
    margin = 2 * occupant.extents
    near = np.flatnonzero(np.all((low - margin < positions) & (positions < high + margin), axis=1))
    orbitals = np.array([bands.patch(site).on_grid(grid.lines) for site in near.tolist()])
    held = grid.cell * box.amplitudes(0, orbitals, grid.lines)
    own = bands.hamiltonian[occupant.site, occupant.site]
    parts = [(np.zeros(1), np.zeros(1, dtype=int), orbitals[near == occupant.site])]
    for label in labels_within(box.mirrors):
        energies, vectors = box.spectrum(label)
        if label == 0:
            rest = null_space(held[:, np.sum(held**2, axis=0) > _HELD].T @ vectors)
            energies, turned = np.linalg.eigh((rest.T * energies) @ rest)
            vectors = vectors @ (rest @ turned[:, energies < own + window])
        count = np.count_nonzero(energies < own + window)
        if count:
            values = box.values(label, vectors[:, :count], grid.lines)
            parts.append((energies[:count] - own, np.full(count, label), values))
    energies, labels, values = map(np.concatenate, zip(*parts, strict=True))
    return energies, labels, values


class OnSite:
    """The Green's function of a doubly occupied site, with energies counted from its free pair."""

    def __init__(
        self,
        system: System,
        pair: Pair,
        occupants: Sequence[Occupant],
        time: float,
        max_memory: float,
    ) -> None:
        atoms = _two_atoms(system, pair, occupants)
        omegas = [
            1 / (m * each.lengths**2) for m, each in zip(atoms.masses, occupants, strict=True)
        ]
        self._softest, stiffest = np.min(omegas), np.max(omegas)
        split, zero_points = time / stiffest, np.sum(omegas, axis=1) / 2
        window = _DIGITS / split
        distinct = occupants[: 1 if atoms.alike else 2]
        around = _union([each.bounds(_MEETING_REACH, _MEETING_SHARE) for each in distinct])
        meeting = Box(
            atoms,
            lambda at: atoms.potential(0)(at) + atoms.potential(1)(at),
            atoms.total_mass,
            around,
            zero_points.max(),
            _QUANTA * stiffest,
        )
        boxes = [
            Box(
                atoms,
                atoms.potential(k),
                atoms.masses[k],
                bounds,
                zero_points[k],
                window + stiffest,
            )
            for k, each in enumerate(distinct)
            for bounds in [_union([each.bounds(_ATOM_REACH, 1.0), around])]
        ]
        step = 2 * np.pi / (meeting.momentum + boxes[0].momentum + boxes[-1].momentum)
        grid = atoms.grid(_union([box.bounds for box in boxes]), [step] * 3)
        size = sum(
            8 * (6 * box.sizes.max() ** 2 + 2 * box.sizes.sum() * grid.size) for box in boxes
        )
        require_memory("The on-site energy with all bands", size, max_memory, "use u")

        states = [
            _states(box, each, grid, window) for box, each in zip(boxes, distinct, strict=True)
        ]
        (first, labels, left), (second, other_labels, right) = states[0], states[-1]
        allowed = (np.add.outer(first, second) < window) & np.equal.outer(labels, other_labels)
        p, q = np.nonzero(np.tril(allowed) if atoms.alike else allowed)
        levels, sources = meeting.spectrum(0)
        couplings = pair_couplings(
            lambda values: grid.cell * sources.T @ meeting.amplitudes(0, values, grid.lines),
            [left, right],
            (p, q),
            atoms.alike,
        )
        levels = levels - sum(each.bands.hamiltonian[each.site, each.site] for each in occupants)

        roots, weights = gauss_rule(np.array([0, math.sqrt(split)]), _SHORT_ORDER)
        cumulants = Cumulants(atoms, grid.points, math.sqrt(split / atoms.reduced_mass) / 2)
        values = meeting.values(0, sources, grid.lines).reshape(len(levels), -1)
        kernels = []
        for tau, weight in zip(roots**2, 2 * roots * weights, strict=True):
            halves = np.exp(-tau / 2 * levels)[:, None] * values
            change = weight * free_density(atoms.reduced_mass, tau) * np.expm1(cumulants(tau))
            kernels.append(grid.cell * (halves * change.ravel()) @ halves.T)
        self._green = Green(
            reduced_mass=atoms.reduced_mass,
            ground=0.0,
            source_energies=levels,
            free_time=split,
            times=roots**2,
            kernels=np.array(kernels),
            poles=first[p] + second[q],
            couplings=couplings,
            damping=split,
            horizon=window,
        )

    def energy(self, contact: Contact, density: float) -> SiteEnergy:
        """Return the shift of the level that the free pair turns into as a grows from zero.

        `density` is ∫ w₁² w₂², of which the sources miss a little.
        """
        green, length = self._green, contact.scattering_length
        explicit = green.poles < _QUANTA * self._softest
        couplings = green.couplings[:, explicit]
        held = couplings[:, 0] @ couplings[:, 0] / density
        couplings[:, 0] /= math.sqrt(held)
        scattering, energy = Scattering(1 / length, contact.effective_range), 0.0
        for _ in range(_MOST_STEPS):
            value, slope = green.without(explicit, energy)
            inverse, rate = scattering.inverse_coupling(
                green.reduced_mass, energy - green.source_energies
            )
            sizes, directions = np.linalg.eigh(np.diag(rate) - slope)
            unit = directions / np.sqrt(
                np.maximum(sizes, _LEAST_METRIC * np.abs(slope.diagonal()).min())
            )
            closed = unit.T @ (value - np.diag(inverse)) @ unit + energy * np.eye(len(unit))
            mixed = unit.T @ couplings
            levels, vectors = np.linalg.eigh(
                np.block([[np.diag(green.poles[explicit]), mixed.T], [mixed, closed]])
            )
            on_its_side = (levels > 0) == contact.binds
            previous, energy = energy, float(levels[np.argmax(on_its_side * vectors[0] ** 2)])
            if converged := abs(energy - previous) < NEGLIGIBLE * self._softest:
                break
        return SiteEnergy(energy, abs(energy - previous) + abs((1 - held) * energy), converged)
