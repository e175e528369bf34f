"""The levels of two atoms with a `Contact` in any trap, with an estimate of their error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.exact.zero_range.general_pair import RESOLUTIONS, GeneralPair, Resolution
from pyscf_trap.exact.zero_range.harmonic_pair import HarmonicPair
from pyscf_trap.exact.zero_range.motion import Sector, TwoAtoms, pairs_with_label
from pyscf_trap.exact.zero_range.oscillator import oscillator_states, windows
from pyscf_trap.exact.zero_range.spectrum import LevelWindow, Spectrum
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.model.interactions import Contact
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import DEGENERATE, EQUAL, NEGLIGIBLE, ROUNDING

# In traps that are not harmonic, refining ends at this error, in the stiffest quanta.
_GOAL = 2e-4
# A finer setting is not begun if it takes more work.
_MOST_WORK = 25 * SECOND
# The states of the meeting point that are sources in any case, in each of eight sectors.
_SOURCES = 12


@dataclass(frozen=True)
class Wanted:
    """Which levels are asked for. `signs` has +1 for spatially symmetric states, −1 for others."""

    count: int
    labels: Sequence[int]
    signs: Sequence[int]
    molecular: bool


def _untouched(motion: HarmonicPair | GeneralPair, wanted: Wanted, sign: int) -> Spectrum:
    """Return the free levels of one exchange symmetry, as far as the listed states give all."""
    first, second = motion.states
    p, q = np.indices((len(first.energies), len(second.energies))).reshape(2, -1)
    energies, labels = first.energies[p] + second.energies[q], first.labels[p] ^ second.labels[q]
    kept = np.isin(labels, wanted.labels) & (energies <= motion.ground + motion.window)
    if motion.atoms.alike:
        kept &= p >= q if sign > 0 else p > q
    return Spectrum.exact(energies[kept], labels[kept])


def _levels(
    motion: HarmonicPair | GeneralPair,
    sectors: Callable[[], dict[int, Sector]],
    contact: Contact | None,
    wanted: Wanted,
    sought: LevelWindow,
) -> Spectrum:
    interacting = contact is not None and 1 in wanted.signs
    free = [_untouched(motion, wanted, s) for s in wanted.signs if s < 0 or not interacting]
    found = Spectrum.merged(free)
    found = found[found.energies < sought.top]
    if contact is not None and interacting:
        scattering = Scattering(1 / contact.scattering_length, contact.effective_range)
        for label, sector in sectors().items():
            found = sought.add(found, sector.green, scattering, label)
    return found


def _harmonic_sources(
    motion: HarmonicPair, wanted: Wanted, window: float, extra: int
) -> np.ndarray:
    """Return the quanta of the meeting point that can reach the wanted levels, and `extra` more."""
    omegas, mirrors = motion.joint_omegas, motion.atoms.mirrors
    # Each source binds a level of its own, which may lie far below the free ones.
    limit = window
    while True:
        labels = oscillator_states(omegas, limit, mirrors)[2]
        if np.isin(labels, wanted.labels).sum() >= wanted.count:
            break
        limit += max(0.2 * limit, omegas.min())
    return motion.sources(limit, extra)


def harmonic_levels(
    atoms: TwoAtoms, contact: Contact | None, wanted: Wanted, max_memory: float
) -> Spectrum:
    """Return the lowest levels in harmonic traps."""
    softest = HarmonicPair(atoms, 0.0).softest

    def solve(window: float, extra: int) -> Spectrum:
        motion = HarmonicPair(atoms, window)
        top, tolerance = motion.ground + window, EQUAL * softest
        sought = LevelWindow(wanted.count, top, wanted.molecular, motion.stiffest, tolerance)
        sources = _harmonic_sources(motion, wanted, window, extra)
        return _levels(
            motion,
            lambda: motion.sectors(wanted.labels, sources, top, top, max_memory),
            contact,
            wanted,
            sought,
        )

    for window in windows(softest):
        if len(found := solve(window, 0)) >= wanted.count:
            break
    motion, errors = HarmonicPair(atoms, 0.0), np.zeros(len(found))
    if contact is not None and not motion.separates:
        for extra in (2, 4, 6, 9, 12, 16):
            previous, found = found, solve(window + softest, extra)
            errors = np.abs(found.changes_from(previous))
            if errors[: wanted.count].max() < DEGENERATE * motion.stiffest:
                break
    floor = 10 * EQUAL * motion.stiffest + ROUNDING * np.abs(found.energies)
    return replace(found, errors=errors + floor)[: wanted.count]


def _general_once(
    motion: GeneralPair, contact: Contact | None, wanted: Wanted, top: float
) -> Spectrum:
    """Return the levels up to `top` above the free ground state."""

    def sectors() -> dict[int, Sector]:
        values = [each.values(motion.grid.lines) for each in motion.states]
        spanned = {}
        for label in wanted.labels:
            pairs = pairs_with_label([s.labels for s in motion.states], label, motion.atoms.alike)
            energies = sum(s.energies[k] for s, k in zip(motion.states, pairs, strict=True))
            spanned[label] = values, pairs[:, energies < motion.ground + motion.window]
        per_sector = 8 // 2 ** motion.atoms.mirrors.bit_count() * _SOURCES
        count = round(per_sector / motion.resolution.time) + wanted.count
        return motion.sectors(spanned, count, motion.ground + top)

    tolerance = NEGLIGIBLE * motion.softest
    sought = LevelWindow(
        wanted.count + 2, motion.ground + top, wanted.molecular, motion.stiffest, tolerance
    )
    return _levels(motion, sectors, contact, wanted, sought)


def general_levels(
    atoms: TwoAtoms,
    wells: Sequence[Sequence[Well]],
    contact: Contact | None,
    wanted: Wanted,
    max_memory: float,
) -> tuple[Spectrum, float]:
    """Return the lowest levels in any traps, and the escape threshold.

    The error is the change from the last resolution but one, and what the walls add.
    """
    omegas = np.array(
        [w.frequencies(m) for own, m in zip(wells, atoms.masses, strict=True) for w in own]
    )
    margin = max(omegas.max() / 3, omegas.min())

    def prepare(top: float, resolution: Resolution) -> GeneralPair:
        motion = GeneralPair(atoms, wells, top + margin, resolution)
        remedy = "ask for fewer levels, or use pt.FCI"
        require_memory("The exact two-atom problem", motion.memory, max_memory, remedy)
        return motion

    def is_affordable(resolution: Resolution) -> bool:
        trial = GeneralPair(atoms, wells, top + margin, resolution)
        return trial.work < _MOST_WORK and trial.memory < max_memory * 1e6

    # The roughest setting finds how high the wanted levels lie.
    for top in windows(margin):
        motion = prepare(top, RESOLUTIONS[0])
        if len(found := _general_once(motion, contact, wanted, top)) >= wanted.count:
            break
    top = max(found.ceiling(wanted.count) - motion.ground, 0) + margin / 4
    errors = np.full(len(found), np.inf)
    affordable = sum(map(is_affordable, RESOLUTIONS[1:4]))
    for step, resolution in enumerate(RESOLUTIONS[max(affordable - 1, 1) :]):
        if step and not is_affordable(resolution):
            break
        motion = prepare(top, resolution)
        previous, found = found, _general_once(motion, contact, wanted, top)
        errors = np.abs(found.changes_from(previous)) + found.errors
        errors += motion.wall_errors(found.energies)
        threshold = _threshold(motion, contact if wanted.molecular else None)
        # What is not bound depends on the box, and never settles.
        unsettled = (errors > _GOAL * motion.stiffest) & (found.energies < threshold)
        if step and not unsettled[: wanted.count].any():
            break
    return replace(found, errors=errors)[: wanted.count], threshold


def _threshold(motion: GeneralPair, contact: Contact | None) -> float:
    """Return the energy at which one atom can leave the other, or the `contact`'s dimer leave."""
    atoms, lowest = motion.atoms, [each.energies[0] for each in motion.states]
    escapes = [escape_energy(*each) for each in zip(atoms.traps, atoms.masses, strict=True)]
    energies = [lowest[0] + escapes[1], lowest[1] + escapes[0]]
    if contact is not None and contact.binds:
        energies.append(sum(escapes) - contact.dimer_momentum**2 / (2 * atoms.reduced_mass))
    return float(min(energies))
