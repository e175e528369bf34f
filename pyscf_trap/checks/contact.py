"""Whether a `Contact` can be trusted. Each check yields what the user must hear."""

from collections.abc import Iterator, Mapping

import numpy as np

from pyscf_trap.basis.wells import find_wells
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.system import Pair, System

# The dimer's momentum times the effective range, from which on the next term of the expansion,
# which is unknown, moves its energy by several per cent.
_DEEP_DIMER = 0.5
# The share of the shift from which on an error gets a warning.
_NOTICEABLE = 0.03
# The same for the estimate of a folding's error, which is typically three times the true one.
_NOTICEABLE_ESTIMATE = 0.04
# From this |a|, in trap lengths, three-body physics is a part of the error worth naming.
_LARGE = 0.1
# From this |a| on, the first order is off by 5% in a round trap, and by more in a long one.
_FIRST_ORDER = 0.2
# An error below this many level spacings is the eigensolver's, and no reason to warn.
_ROUNDING = 1e-6


def binds(system: System) -> bool:
    """Tell whether any pair of the atoms has a `Contact` with a dimer."""
    return any(
        each.contact is not None and each.contact.binds and system.can_meet(pair)
        for pair, each in system.interactions.items()
    )


def effective_ranges(system: System, molecular: bool) -> Iterator[str]:
    """Check that a dimer that is asked for is larger than the effective range."""
    show = system.show.scattering_length
    for contact in (each.contact for each in system.interactions.values() if molecular):
        if contact and contact.dimer_momentum * contact.effective_range > _DEEP_DIMER:
            yield (
                f"A scattering length of {show(contact.scattering_length)} with an effective range "
                f"of {show(contact.effective_range)} does not fix the dimer's energy, which needs "
                "an a of several times r_e. Use the potential itself, or leave the dimer out."
            )


def two_atom_solutions(
    system: System, terms: Mapping[Pair, FoldedContact], found: Eigenstates
) -> Iterator[str]:
    """Check the exact solution that was folded in and, for two atoms, that it reaches the roots."""
    for pair, term in terms.items():
        if term.defect > _NOTICEABLE:
            yield (
                f"This trap is so large or so rough that the levels of {system.pair_name(pair)} "
                f"are solved only roughly: interaction energies may be off by {term.defect:.0%}."
            )
        beyond = found.energies > term.complete_below
        if system.atom_count == 2 and beyond.any():
            yield (
                f"From root {beyond.argmax()} on, levels lie too high for these orbitals to follow "
                "the interaction: they may be off, or missing. Raise norb, or use pt.exact_levels."
            )


def many_atoms(
    system: System, shifts: np.ndarray, errors: np.ndarray, spacing: float, strength: float
) -> Iterator[str]:
    """Check the estimated `errors` of three atoms or more against the interaction's effect."""
    scale = np.maximum(np.abs(shifts), abs(shifts[0]))
    rough = errors > _NOTICEABLE_ESTIMATE * scale + _ROUNDING * spacing
    if rough.any():
        root = int(rough.argmax())
        remedy = "Raise norb, or use pt.converge."
        if has_efimov_effect(system) and strength > _LARGE:
            remedy += (
                " At a large scattering length these atoms also depend on three-body physics, "
                "which it does not fix, and which the orbitals then stand in for."
            )
        yield (
            f"The Contact is exact for two atoms, but for {system.atom_count} the energy of root "
            f"{root} may be off by {system.show.energy(errors[root], '.2g')}, which is "
            f"{errors[root] / scale[root]:.0%} of its shift. {remedy}"
        )


def first_order(system: System) -> Iterator[str]:
    """Check that each `Contact` is weak enough to be taken as a plain δ function."""
    for pair, interaction in system.interactions.items():
        if not (interaction.contact and system.can_meet(pair)):
            continue
        mass = system.species[pair[0]].mass
        if wells := find_wells(system.traps[pair[0]], mass):
            omega = np.prod(wells[0].frequencies(mass)) ** (1 / 3)
            size = abs(interaction.contact_length) * (2 * system.reduced_mass(pair) * omega) ** 0.5
            if size > _FIRST_ORDER:
                yield (
                    f"The scattering length of {system.pair_name(pair)} is {size:.2g} trap "
                    "lengths, and this solver takes a Contact to first order: the shift may be "
                    "far off. Use pt.FCI or pt.exact_levels, or check the length's units."
                )
