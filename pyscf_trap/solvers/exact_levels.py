"""`exact_levels`: two or three atoms without a basis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pyscf.lib import logger

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.checks import contact as contact_checks
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.exact.levels import ExactLevels, one_or_all
from pyscf_trap.exact.principal_axes import along_principal_axes
from pyscf_trap.exact.round_trap import round_trap_levels
from pyscf_trap.exact.zero_range.motion import TwoAtoms
from pyscf_trap.exact.zero_range.spectrum import Spectrum, Wanted
from pyscf_trap.exact.zero_range.three_atoms import ThreeAtoms, three_atom_levels
from pyscf_trap.exact.zero_range.two_atoms import general_levels, harmonic_levels
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.many_body.parity import labels_with, parities_of
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import finite, flag, parity_signs, whole
from pyscf_trap.numerics.budget import Budget
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING
from pyscf_trap.plugin.mole import TrapMole

# The most roots, far above real use: two atoms in a round, any harmonic and any trap; three atoms.
_MOST_ROOTS = {"round": 10_000, "harmonic": 1000, "general": 200, "three": 200}
# An error gets a warning from this share of the stiffest quantum on; for three atoms, whose error
# lies in the interaction alone, of the distance to the nearest free level.
_DOUBTFUL, _DOUBTFUL_OF_SHIFT = 2e-3, 5e-3


def exact_levels(
    mol: TrapMole,
    nroots: int = 1,
    molecular: bool = False,
    parity: Sequence[int] | None = None,
    near: float | None = None,
) -> ExactLevels:
    """Return the levels of two or three atoms, without using the basis.

    It solves two atoms with any interaction in a round harmonic trap; two with a `Contact` in any
    traps; and three with `Contact` interactions in one harmonic trap of any shape. Every state is
    listed once, also those that do not feel the force.

    Args:
        mol: The system.
        nroots: How many states to find; default 1.
        molecular: Whether to list the dimer that a `Contact` with a > 0 binds, and its
            excitations. As in `FCI`, the default, False, leaves them out.
        parity: Keep to one sector, such as (1, 1, -1), under the mirrors normal to x, y and z,
            where 0 allows either sign. The default, None, takes all.
        near: Find the levels that are nearest to this energy. The default, None, finds the lowest.

    Returns:
        An object with ``e_tot``, its estimated ``error``, ``parities``, ``bound``, ``converged``
        and ``warnings``. For two atoms in a round harmonic trap it also has quantum numbers and
        wave functions.

    Examples:
        >>> cigar = pt.M(pt.Harmonic((1, 1, 0.2)), pt.Contact(0.1), pt.Bosons(2), verbose=0)
        >>> round(pt.exact_levels(cigar).e_tot, 6)
        2.234563
    """
    if not isinstance(mol, TrapMole):
        raise TypeError(f"exact_levels takes a TrapMole, as pt.M returns it, not {type(mol)}.")
    target = -math.inf if near is None else finite("near", near)
    budget = Budget(max_memory=mol.max_memory)
    wanted = Wanted(whole("nroots", nroots, 1), target, flag("molecular", molecular), budget)
    levels = solve_exactly(mol, wanted, parity_signs(parity))
    report(mol, levels.warnings)
    return levels


def solve_exactly(mol: TrapMole, wanted: Wanted, signs: Sequence[int]) -> ExactLevels:
    """Return the levels with their doubts, which are not yet reported."""
    turned, same_axes = aligned(mol, signs)
    system, route = turned.system, _route(turned.system)
    wanted = replace(wanted, limit=_MOST_ROOTS[route])
    if wanted.count > wanted.limit:
        raise ValueError(
            f"nroots = {wanted.count} is above the limit of {wanted.limit} for such a system. "
            "Ask for fewer, or for one parity at a time."
        )
    if not wanted.molecular and contact_checks.binds(system):
        logger.note(mol, "The Contact's dimer, which lies lower, is left out; see `molecular`")
    levels: ExactLevels
    if route == "round":
        levels, at_rest = round_trap_levels(system, wanted, signs)
        if math.isfinite(wanted.near) and at_rest not in np.atleast_1d(levels.e_tot):
            energy = system.show.energy(at_rest, ".10g")
            logger.note(mol, "The nearest level with the centre of mass at rest is %s", energy)
    else:
        levels = (_three_atoms if route == "three" else _two_atoms)(system, wanted, signs)
    levels.warnings.extend(contact_checks.effective_ranges(system, wanted.molecular))
    levels.warnings.extend(stand_in_doubts(system, levels.e_tot, wanted.molecular))
    return replace(levels, parities=levels.parities * same_axes, system=mol.system)


def aligned(mol: TrapMole, parity: Sequence[int]) -> tuple[TrapMole, np.ndarray]:
    """Return the system with a turned harmonic trap laid along x, y and z, and which axes stay."""
    if (found := along_principal_axes(mol.system, parity)) is None:
        return mol, np.ones(3, dtype=bool)
    twin = mol.copy()
    twin.trap = dict(zip(mol.system.names, found[0], strict=True))
    return twin, found[1]


def _result(
    system: System, spectrum: Spectrum, nroots: int, mirrors: int, threshold: float = math.inf
) -> ExactLevels:
    if len(spectrum) < nroots:
        raise ValueError(
            f"Only {len(spectrum)} of the {nroots} levels could be followed as the calculation "
            "was refined: the others depend on what it leaves out. Ask for fewer."
        )
    e_tot, error = one_or_all(spectrum.energies), one_or_all(spectrum.errors)
    return ExactLevels(e_tot, error, parities_of(spectrum.labels, mirrors), threshold, system)


def _route(system: System) -> str:
    """Return which solver applies, or say why none does."""
    if system.atom_count not in (2, 3) or not system.traps[0].terms:
        raise ValueError(
            f"exact_levels is for two atoms or three in a trap, not {system.atom_count} in "
            f"{'one' if system.traps[0].terms else 'none'}. Use pt.FCI or pt.CorrelatedGaussians."
        )
    shared = system.shared_harmonic_trap
    if system.atom_count == 2 and shared and np.ptp(shared[0]) <= 10 * ROUNDING * shared[0].max():
        return "round"
    if any(each.has_range for each in system.interactions.values()):
        raise ValueError(
            "With a potential that has a range, exact_levels is for two atoms in an isotropic "
            "harmonic trap with one frequency and one centre. Use pt.converge, or Contact.like."
        )
    if system.atom_count == 2:
        pairs = zip(system.traps, system.species, strict=True)
        return "harmonic" if all(t.as_harmonic(kind.mass) for t, kind in pairs) else "general"
    if not shared:
        raise ValueError(
            "Unlike two atoms, three need one harmonic trap, with the same frequencies and centre "
            "for all: only then does their centre of mass separate. Use pt.FCI or pt.converge."
        )
    return "three"


def _two_atoms(system: System, wanted: Wanted, signs: Sequence[int]) -> ExactLevels:
    ((pair, interaction),) = system.interactions.items()
    wells = [wells_or_error(system, species) for species in pair]
    centers = np.array([well.center for own in wells for well in own])
    # A mirror lies midway between the terms' centres or, if a tilt has moved them, the wells.
    nominal = TwoAtoms.of(system, pair, system.middle).mirrors & np.array(AXES) > 0
    origin = np.where(nominal, system.middle, (centers.min(axis=0) + centers.max(axis=0)) / 2)
    atoms, kind = TwoAtoms.of(system, pair, origin), system.species[0]
    exchange = [kind.exchange_sign] if 2 in kind.counts else [1, -1] if atoms.alike else [1]
    wanted = replace(wanted, labels=labels_with(signs, atoms.mirrors, "the trap"), signs=exchange)
    contact, threshold, of_boxes = interaction.contact, math.inf, 0.0
    if atoms.is_harmonic:
        spectrum = harmonic_levels(atoms, contact, wanted)
    else:
        spectrum, threshold, of_boxes = general_levels(atoms, wells, contact, wanted)
    quantum = max(
        w.frequencies(m).max() for own, m in zip(wells, atoms.masses, strict=True) for w in own
    )
    levels = _result(system, spectrum, wanted.count, atoms.mirrors, threshold)
    levels.warnings.extend(_two_atom_doubts(system, spectrum, threshold, quantum))
    if of_boxes:
        cause = (
            "The boxes in which the atoms are solved cut off their states, or miss fine structure "
            f"of the trap. That moves levels by up to {system.show.energy(of_boxes, '.1g')}."
        )
        levels.warnings.append(Doubt("box", cause, "`error` includes it.", of_boxes))
    return levels


def _two_atom_doubts(
    system: System, spectrum: Spectrum, threshold: float, quantum: float
) -> Iterator[Doubt]:
    show, bound = system.show.energy, spectrum.energies < threshold
    if not bound.all():
        yield Doubt(
            "escape",
            f"From root {bound.argmin()} on, the energies lie above the escape threshold of "
            f"{show(threshold)}, and are no levels of the trap.",
            "See `bound`.",
        )
    rough = bound & (
        spectrum.errors > _DOUBTFUL * quantum + 10 * ROUNDING * np.abs(spectrum.energies)
    )
    if rough.any():
        yield Doubt(
            "not-converged",
            f"Root {rough.argmax()} is the first whose energy is rough: the errors reach "
            f"{show(spectrum.errors[rough].max(), '.1g')}.",
            "See `error`.",
        )


def _three_atoms(system: System, wanted: Wanted, signs: Sequence[int]) -> ExactLevels:
    assert system.shared_harmonic_trap is not None
    omegas, _, floor = system.shared_harmonic_trap
    atoms = ThreeAtoms(system, omegas, wanted.budget.max_memory)
    levels = three_atom_levels(
        atoms, replace(wanted, labels=labels_with(signs, 7, "the trap")), floor
    )
    free = atoms.free_ground + omegas.sum() / 2 + floor
    scale = np.maximum(np.abs(levels.energies - free), NOTICEABLE * omegas.min())
    worst = system.show.energy(levels.errors.max(initial=0), ".1g")
    rough = np.any(levels.errors > _DOUBTFUL_OF_SHIFT * scale)
    result = _result(system, levels, wanted.count, 7)
    if atoms.has_efimov_effect and (rough or (wanted.molecular and contact_checks.binds(system))):
        cause = (
            f"These levels depend on three-body physics that a scattering length does not fix, by "
            f"{worst} or more, and Efimov trimers may be missing or misplaced."
        )
        remedy = "Use a potential with a range in pt.CorrelatedGaussians."
        result.warnings.append(Doubt("three-body", cause, remedy))
    elif rough:
        cause = f"The three-atom levels are converged only to {worst}."
        result.warnings.append(Doubt("not-converged", cause, "See `error`."))
    return result
