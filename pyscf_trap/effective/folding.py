"""What two atoms can do beyond a set of orbitals: all of a folded `Contact` but its a."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.effective.matching import Frame
from pyscf_trap.exact.zero_range.equation import Poles
from pyscf_trap.exact.zero_range.general_pair import RESOLUTIONS, GeneralPair
from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.exact.zero_range.harmonic_pair import HarmonicPair
from pyscf_trap.exact.zero_range.motion import (
    Lines,
    Sector,
    TwoAtoms,
    pair_couplings,
    pairs_with_label,
)
from pyscf_trap.exact.zero_range.oscillator import excitation_of, oscillator_states
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import labels_within
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.orbitals.one_body import OneBody

# Two-atom levels are exact up to this share of the way to the first pair that the orbitals lack.
# Nearer to it, the tangent that serves the higher levels would follow that one pair too much.
# It is no simple fraction, so that it splits no degenerate level.
_EXACT_SHARE = 0.53
# The most floating-point operations, finest first, at which each resolution is used. The finest
# then takes about a second.
_AFFORDABLE = ((RESOLUTIONS[3], 2e10), (RESOLUTIONS[2], 1e11), (RESOLUTIONS[1], 1e12))
# In other than harmonic traps, the listed states end at this many of the stiffest quanta, or at
# this share of the binding, above which they fill the box.
_MOST_QUANTA, _MOST_BINDING = 3.0, 0.5
# States of the meeting point that are sources beside the orbitals' products, in all sectors.
_LOW_SOURCES = 80
# In harmonic traps: the most sources in one sector, and their spare quanta if G is not diagonal.
_MOST_SOURCES, _SPARE_QUANTA = 300, 4
# Foldings that are remembered, for scans over a, and the size of the largest in bytes.
_REMEMBERED, _REMEMBERED_BYTES = 6, 50e6

_latest: dict[tuple, "Folding"] = {}


@dataclass(frozen=True)
class FoldedSector:
    """The pairs [2, n] of the frames' states with one label, as poles, beside the true ones."""

    green: Green
    true_pairs: np.ndarray
    pairs: np.ndarray
    poles: Poles
    #: As in `Sector`.
    values: Callable[[np.ndarray, Lines], np.ndarray]


@dataclass(frozen=True, eq=False)
class Folding:
    """The true G of two atoms, and their orbitals in its terms."""

    atoms: TwoAtoms
    #: One for each atom, or one for both if they are alike.
    frames: Sequence[Frame]
    sectors: dict[int, FoldedSector]
    #: The trap's true states are known up to this excitation.
    window: float
    #: The frequencies [well and atom, axis].
    omegas: np.ndarray
    #: By what share of the softest quantum the walls of the atoms' boxes lift their ground state.
    wall_share: float = 0.0

    @classmethod
    def of(
        cls, one_body: OneBody, orbitals: Sequence[Orbitals], pair: Pair, max_memory: float
    ) -> "Folding":
        symmetry = one_body.symmetry
        atoms = TwoAtoms.of(one_body.system, pair, symmetry.origin, symmetry.mirrors)
        arrays = [a for k in pair for a in (orbitals[k].coefficients, orbitals[k].labels)]
        digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()
        key = (atoms, one_body.fingerprint, digest, one_body.lindep)
        if (folding := _latest.get(key)) is not None:
            return folding

        frames = [Frame.of(one_body, k, orbitals[k], atoms.mirrors) for k in dict.fromkeys(pair)]
        sizes = np.array(
            [
                pairs_with_label([frames[0].labels, frames[-1].labels], k, atoms.alike).shape[1]
                for k in labels_within(atoms.mirrors)
            ],
            dtype=float,
        )
        job = f"Folding the Contact into {len(frames[0].energies)} orbitals"
        size = 8 * (sizes @ sizes + 10 * sizes.max() ** 2)
        require_memory(job, size, max_memory, "use fewer orbitals (norb)")
        if atoms.is_harmonic:
            folding = _in_harmonic_traps(atoms, frames, symmetry.mirrors, max_memory)
        else:
            folding = _in_any_traps(atoms, frames, one_body, pair, max_memory)
        if folding.bytes < _REMEMBERED_BYTES:
            for old in list(_latest)[: 1 - _REMEMBERED]:
                _latest.pop(old, None)
            _latest[key] = folding
        return folding

    def within(self, one_body: OneBody, orbitals: Sequence[Orbitals], pair: Pair) -> "Folding":
        """Return the folding into orbitals that span the frames' lowest states, with the same G."""
        frames = [
            frame.within(orbitals[species].coefficients, one_body.overlap)
            for frame, species in zip(self.frames, pair, strict=False)
        ]
        counts, sectors = [[len(frames[k].energies)] for k in (0, -1)], {}
        for label, sector in self.sectors.items():
            kept = np.all(sector.pairs < counts, axis=0)
            sectors[label] = replace(sector, pairs=sector.pairs[:, kept], poles=sector.poles[kept])
        return replace(self, frames=frames, sectors=sectors)

    def framed(self, amplitudes: np.ndarray, back: bool = False) -> np.ndarray:
        """Turn amplitudes[orbital, orbital, …] into those over the frames' states, or back."""
        left, right = (
            f.rotation if back else f.rotation.T for f in (self.frames[0], self.frames[-1])
        )
        return np.einsum("ap,bq,pq...->ab...", left, right, amplitudes, optimize=True)

    def gathered(self, framed: np.ndarray, label: int) -> np.ndarray:
        """Return the amplitudes of a sector's normalised pairs."""
        q, s = self.sectors[label].pairs
        if not self.atoms.alike:
            return framed[q, s]
        return ((framed[q, s] + framed[s, q]).T * np.where(q == s, 1 / 2, 0.5**0.5)).T

    def scatter(self, framed: np.ndarray, label: int, vectors: np.ndarray) -> None:
        """Add the transpose of `gathered`."""
        q, s = self.sectors[label].pairs
        if self.atoms.alike:
            vectors = (vectors.T * np.where(q == s, 1 / 2, 0.5**0.5)).T
            framed[s, q] += vectors
        framed[q, s] += vectors

    def are_held(self, pairs: np.ndarray) -> np.ndarray:
        """Tell for pairs [2, n] of the trap's states, or of the frames', whether both have them."""
        return _are_held(self.frames, pairs)

    @property
    def whole(self) -> "Folding":
        """The folding into all pairs of the same orbitals, if this one has only some."""
        return self

    @property
    def horizon(self) -> float:
        """The orbitals lack no pair of the trap's states below this energy."""
        return _horizon(self.frames, self.window)

    @property
    def top(self) -> float:
        """The energy up to which levels are solved exactly."""
        return _top(self.frames, self.horizon, self.omegas.min())

    @property
    def well_count(self) -> int:
        return max(len(self.omegas) // 2, 1)

    @property
    def bytes(self) -> int:
        return sum(
            each.green.kernels.nbytes + each.green.couplings.nbytes + each.poles.couplings.nbytes
            for each in self.sectors.values()
        )


def forget_foldings() -> None:
    """Drop what is remembered, as a benchmark must."""
    _latest.clear()


def _are_held(frames: Sequence[Frame], pairs: np.ndarray) -> np.ndarray:
    return np.all((pairs >= 0) & (pairs < [[frames[0].held], [frames[-1].held]]), axis=0)


def _horizon(frames: Sequence[Frame], window: float) -> float:
    gap = min(np.append(f.true_energies - f.true_energies[0], window)[f.held] for f in frames)
    return float(frames[0].true_energies[0] + frames[-1].true_energies[0] + gap)


def _top(frames: Sequence[Frame], horizon: float, softest: float) -> float:
    gap = horizon - frames[0].true_energies[0] - frames[-1].true_energies[0]
    return horizon - (1 - _EXACT_SHARE) * float(max(gap, softest))


def _folded_sector(
    sector: Sector, label: int, frames: Sequence[Frame], values: Sequence[np.ndarray], alike: bool
) -> FoldedSector:
    first, second = frames[0], frames[-1]
    pairs = pairs_with_label([first.labels, second.labels], label, alike)
    removed = _are_held(frames, sector.pairs)
    known = _are_held(frames, pairs) & (first.exact and second.exact)
    couplings = np.empty((len(sector.green.source_energies), pairs.shape[1]))
    both = values[0], values[-1]
    couplings[:, ~known] = pair_couplings(sector.project, both, pairs[:, ~known], alike)
    if known.any():
        order = np.lexsort(sector.pairs[::-1, removed])
        couplings[:, known] = sector.green.couplings[:, removed][:, order]
    energies = first.energies[pairs[0]] + second.energies[pairs[1]]
    return FoldedSector(
        sector.green, sector.pairs, pairs, Poles(energies, couplings), sector.values
    )


def _in_harmonic_traps(
    atoms: TwoAtoms, frames: list[Frame], basis_mirrors: int, max_memory: float
) -> Folding:
    bare = HarmonicPair(atoms, 0.0)
    beyond = [
        excitation_of(omegas, len(frame.energies) + 1)
        for omegas, frame in zip(bare.omegas, frames, strict=False)
    ]
    motion = HarmonicPair(atoms, min(max(beyond), 2 * min(beyond)))
    spreads = [float(np.ptp(frame.energies)) for frame in (frames[0], frames[-1])]
    # The products of two orbitals have at most their quanta together.
    most = _MOST_SOURCES * 2 ** (atoms.mirrors.bit_count() * 2 / 3)
    source_energy = min(
        sum(spreads) + bare.softest / 2, excitation_of(bare.joint_omegas, int(most))
    )
    grid = motion.grid(max(spreads), source_energy)
    frames = [
        frame.matched(states, grid, atoms.mirrors == basis_mirrors)
        for frame, states in zip(frames, motion.states, strict=False)
    ]
    top = _top(frames, _horizon(frames, motion.window), motion.softest)
    sources = oscillator_states(bare.joint_omegas, source_energy, 0)[0]
    if not motion.separates:
        low = motion.sources(max(top - motion.ground, 0), _SPARE_QUANTA)
        sources = np.unique(np.hstack([sources, low]), axis=1)
    listed = sum(
        states.energies[max(frame.held - 1, 0)]
        for states, frame in zip(motion.states, (frames[0], frames[-1]), strict=True)
    )
    labels = labels_within(atoms.mirrors)
    sectors = motion.sectors(labels, sources, top, listed + bare.softest / 2, max_memory, grid)
    values = [frame.values(grid.lines) for frame in frames]
    folded = {k: _folded_sector(s, k, frames, values, atoms.alike) for k, s in sectors.items()}
    return Folding(atoms, frames, folded, motion.window, motion.omegas)


def _in_any_traps(
    atoms: TwoAtoms, frames: list[Frame], one_body: OneBody, pair: Pair, max_memory: float
) -> Folding:
    wells = [wells_or_error(one_body.system, species) for species in pair]
    omegas = np.array(
        [w.frequencies(m) for own, m in zip(wells, atoms.masses, strict=True) for w in own]
    )
    softest = omegas.min(axis=1).max()
    window, momentum = _MOST_QUANTA * omegas.max(), 0.0
    for frame, species, trap, mass in zip(frames, pair, atoms.traps, atoms.masses, strict=False):
        binding = escape_energy(trap, mass) - frame.energies[0]
        window = min(window, np.ptp(frame.energies) + 1.2 * softest, _MOST_BINDING * binding)
        columns = frame.coefficients @ frame.rotation
        kinetic = np.sum(columns * (one_body.kinetic[species] @ columns), axis=0).max()
        momentum = max(momentum, 2 * math.sqrt(mass * kinetic))
    window = float(max(window, softest / 2))
    for resolution, work in (*_AFFORDABLE, (RESOLUTIONS[0], math.inf)):
        motion = GeneralPair(atoms, wells, window, resolution, momentum)
        if motion.work < work and motion.memory < max_memory * 1e6:
            break
    remedy = "use fewer or deeper wells, or renormalize=False for the first order in a"
    require_memory("Solving two atoms in this trap", motion.memory, max_memory, remedy)

    frames = [
        frame.matched(states, motion.grid, atoms.mirrors == one_body.symmetry.mirrors)
        for frame, states in zip(frames, motion.states, strict=False)
    ]
    top = _top(frames, _horizon(frames, motion.window), motion.softest)
    values = [frame.values(motion.grid.lines) for frame in frames]
    labels, both = labels_within(atoms.mirrors), [frames[0].labels, frames[-1].labels]
    spanned = {
        label: ((values[0], values[-1]), pairs_with_label(both, label, atoms.alike))
        for label in labels
    }
    sectors = motion.sectors(spanned, _LOW_SOURCES // len(labels) + len(wells[0]), top)
    folded = {k: _folded_sector(s, k, frames, values, atoms.alike) for k, s in sectors.items()}
    walls = motion.wall_errors(np.array([motion.ground])).item()
    return Folding(atoms, frames, folded, window, omegas, walls / softest)
