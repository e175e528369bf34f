"""The levels of two atoms with a `Contact` in any trap, with an estimate of their error."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyscf_trap.exact.zero_range.equation import Scattering
from pyscf_trap.exact.zero_range.general_pair import RESOLUTIONS, GeneralPair, Resolution
from pyscf_trap.exact.zero_range.harmonic_pair import HarmonicPair
from pyscf_trap.exact.zero_range.motion import Sector, TwoAtoms, pairs_with_label
from pyscf_trap.exact.zero_range.oscillator import oscillator_states, windows
from pyscf_trap.exact.zero_range.separated_pair import separated_levels
from pyscf_trap.exact.zero_range.spectrum import LevelWindow, Spectrum, Wanted
from pyscf_trap.grids.levels import grid_levels
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import DEGENERATE, EQUAL, NEGLIGIBLE, ROUNDING

# In traps that are not harmonic, refining ends at this error, in the stiffest quanta.
_GOAL = 2e-4
# The measured error of the atoms' own levels counts so many times.
_MARGIN = 1.5
# A finer setting is not begun if it takes more work.
_MOST_WORK = 25 * SECOND
# The operations for one level in harmonic traps, over the cube of its sector's sources.
_WORK_PER_LEVEL = 300
# The states of the meeting point that are sources in any case, in each of eight sectors.
_SOURCES = 12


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
        for label, sector in sectors().items():
            found = sought.add(found, sector.green, Scattering.of(contact), label)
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


def harmonic_levels(atoms: TwoAtoms, contact: Contact | None, wanted: Wanted) -> Spectrum:
    """Return the wanted levels in harmonic traps."""
    motion = HarmonicPair(atoms, 0.0)
    if motion.separates:
        found = separated_levels(motion, contact, wanted)
    else:
        found = wanted.all_below(
            lambda count: _coupled_levels(motion, contact, replace(wanted, count=count))
        ).nearest(wanted.count, wanted.near)
    floor = 10 * EQUAL * motion.stiffest + ROUNDING * np.abs(found.energies)
    return replace(found, errors=found.errors + floor)


def _coupled_levels(free: HarmonicPair, contact: Contact | None, wanted: Wanted) -> Spectrum:
    """Return the lowest levels where the relative motion and the centre of mass are coupled."""
    atoms, softest = free.atoms, free.softest

    def solve(window: float, extra: int) -> Spectrum:
        motion = HarmonicPair(atoms, window)
        top, tolerance = motion.ground + window, EQUAL * softest
        sought = LevelWindow(wanted.count, top, wanted.molecular, motion.stiffest, tolerance)
        sources = _harmonic_sources(motion, wanted, window, extra)
        return _levels(
            motion,
            lambda: motion.sectors(wanted.labels, sources, top, top, wanted.budget.max_memory),
            contact,
            wanted,
            sought,
        )

    for window in windows(softest):
        if len(found := solve(window, 0)) >= wanted.count:
            break
    errors = np.zeros(len(found))
    if contact is not None:
        for extra in (2, 4, 6, 9, 12, 16):
            previous, found = found, solve(window + softest, extra)
            errors = np.abs(found.changes_from(previous))
            share = errors[: wanted.count].max() / free.stiffest
            # The next step has about twice the sources. Digits beyond the sixth are worth less.
            sources = _harmonic_sources(free, wanted, window + softest, extra).shape[1]
            work = (
                _WORK_PER_LEVEL * wanted.count * (2 * sources / 2 ** atoms.mirrors.bit_count()) ** 3
            )
            if share < DEGENERATE or work > _MOST_WORK / (10 if share < NEGLIGIBLE else 1):
                break
    return replace(found, errors=errors)[: wanted.count]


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


def _stiffened(wells: Sequence[Well], trap: TrapSum, mass: float) -> Sequence[Well]:
    """Return wells as stiff as the true ground state, which a narrow dimple makes no Gaussian."""
    grid = grid_levels(trap, mass, 1)
    if grid is None or grid.quantum < 2 * max(w.frequencies(mass).max() for w in wells):
        return wells
    return [*wells, replace(wells[0], exponents=np.full(3, mass * grid.quantum / 2))]


def general_levels(
    atoms: TwoAtoms,
    wells: Sequence[Sequence[Well]],
    contact: Contact | None,
    wanted: Wanted,
) -> tuple[Spectrum, float, float]:
    """Return the wanted levels in any traps, the escape threshold, and the error of the boxes.

    A level's error is the change from the last resolution but one, and what the boxes add. Theirs
    is returned if it kept a level from its goal, and is zero otherwise.
    """
    wells = list(map(_stiffened, wells, atoms.traps, atoms.masses))
    omegas = np.array(
        [w.frequencies(m) for own, m in zip(wells, atoms.masses, strict=True) for w in own]
    )
    margin, max_memory = max(omegas.max() / 3, omegas.min()), wanted.budget.max_memory

    prepared: list[GeneralPair] = []

    def prepare(top: float, resolution: Resolution) -> GeneralPair:
        motion = GeneralPair(atoms, wells, top + margin, resolution)
        remedy = "ask for fewer levels, or use pt.FCI"
        require_memory("The exact two-atom problem", motion.memory, max_memory, remedy)
        wanted.budget.spend(motion.work)
        prepared[:] = [motion]
        return motion

    def is_affordable(resolution: Resolution) -> bool:
        trial = GeneralPair(atoms, wells, top + margin, resolution)
        is_small = trial.work < _MOST_WORK and trial.memory < max_memory * 1e6
        return is_small and wanted.budget.allows(trial.work)

    def roughly(count: int) -> Spectrum:
        for window in windows(margin):
            motion = prepare(window, RESOLUTIONS[0])
            found = _general_once(motion, contact, replace(wanted, count=count), window)
            if len(found) >= count:
                break
        return found[:count]

    # The roughest setting finds how high the wanted levels lie, and how many are below them.
    found, (motion,) = wanted.all_below(roughly), prepared
    ceiling = found.ceiling(wanted.count, wanted.near)
    excitation = max(ceiling - motion.ground, 0)
    top = excitation + margin / 4
    lowest = replace(wanted, count=int(np.sum(found.energies <= ceiling)))
    excited = max(int(np.sum(s.energies - s.energies[0] <= excitation)) for s in motion.states)
    affordable = sum(map(is_affordable, RESOLUTIONS[1:4]))
    for step, resolution in enumerate(RESOLUTIONS[max(affordable - 1, 1) :]):
        if step and not is_affordable(resolution):
            break
        motion = prepare(top, resolution)
        previous, found = found, _general_once(motion, contact, lowest, top)
        changes = np.abs(found.changes_from(previous)) + found.errors
        walls = motion.wall_errors(found.energies)
        misses = _MARGIN * motion.one_atom_errors(found.energies, excited)
        errors = np.maximum(changes + walls, misses)
        threshold = _threshold(motion, contact if wanted.molecular else None)
        # What is not bound depends on the box, and never settles.
        unsettled = (errors > min(_GOAL * motion.stiffest, wanted.tolerance)) & (
            found.energies < threshold
        )
        if step and not unsettled[: lowest.count].any():
            break
    of_boxes = np.maximum(walls, misses)
    of_boxes = of_boxes * (unsettled & (of_boxes > np.maximum(changes, _GOAL * motion.stiffest)))
    # A higher level with a wider bar, of any sector, may belong below these.
    known = np.isfinite(errors) & (found.energies < threshold)
    errors = np.maximum(
        errors, found.energies - np.sort(found.energies - np.where(known, errors, 0))
    )
    found = replace(found, errors=errors)[: lowest.count + 2]
    return found.nearest(wanted.count, wanted.near), threshold, of_boxes[: lowest.count].max()


def _threshold(motion: GeneralPair, contact: Contact | None) -> float:
    """Return the energy at which one atom can leave the other, or the `contact`'s dimer leave."""
    atoms, lowest = motion.atoms, [each.energies[0] for each in motion.states]
    escapes = [escape_energy(*each) for each in zip(atoms.traps, atoms.masses, strict=True)]
    energies = [lowest[0] + escapes[1], lowest[1] + escapes[0]]
    if contact is not None and contact.binds:
        energies.append(sum(escapes) - contact.dimer_momentum**2 / (2 * atoms.reduced_mass))
    return float(min(energies))
