"""Whether a `Contact` can be trusted. Each check yields what the user must hear."""

from collections.abc import Iterator, Mapping

import numpy as np

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.tolerances import (
    NEGLIGIBLE,
    TOLERATED,
)

# The dimer's momentum times the effective range, from which on the next term of the expansion,
# which is unknown, moves its energy by several per cent.
_DEEP_DIMER = 0.5
# The share of the shift from which on the estimate of a folding's error gets a warning. It is
# typically three times the true error.
_NOTICEABLE_ESTIMATE = 0.04
# From this |a|, in trap lengths, three-body physics is a part of the error worth naming.
_LARGE = 0.1


def binds(system: System) -> bool:
    """Tell whether any pair of the atoms has a `Contact` with a dimer."""
    return any(
        each.contact is not None and each.contact.binds and system.can_meet(pair)
        for pair, each in system.interactions.items()
    )


def effective_ranges(system: System, molecular: bool) -> Iterator[Doubt]:
    """Check that a dimer that is asked for is larger than the effective range."""
    show = system.show.scattering_length
    for contact in (each.contact for each in system.interactions.values() if molecular):
        if contact and contact.dimer_momentum * contact.effective_range > _DEEP_DIMER:
            yield Doubt(
                "stand-in",
                f"A scattering length of {show(contact.scattering_length)} with an effective range "
                f"of {show(contact.effective_range)} does not fix the dimer's energy, which needs "
                "an a of several times r_e.",
                "Use the potential itself, or leave the dimer out.",
            )


def two_atom_solutions(
    system: System, terms: Mapping[Pair, FoldedContact], found: Eigenstates
) -> Iterator[Doubt]:
    """Check the exact solution that was folded in and, for two atoms, that it reaches the roots."""
    for pair, term in terms.items():
        if term.defect > TOLERATED:
            yield Doubt(
                "two-atom-solution",
                f"This trap is so large or so rough that the levels of {system.pair_name(pair)} "
                f"are solved only roughly: interaction energies may be off by {term.defect:.0%}.",
            )
        beyond = found.energies > term.complete_below
        if system.atom_count == 2 and beyond.any():
            yield Doubt(
                "orbitals",
                f"From root {beyond.argmax()} on, levels lie too high for these orbitals to follow "
                "the interaction: they may be off, or missing.",
                "Raise norb, or use pt.exact_levels.",
            )


def many_atoms(
    system: System, shifts: np.ndarray, errors: np.ndarray, spacing: float, strength: float
) -> Iterator[Doubt]:
    """Check the estimated `errors` of three atoms or more against the interaction's effect."""
    scale = np.maximum(np.abs(shifts), abs(shifts[0]))
    rough = errors > _NOTICEABLE_ESTIMATE * scale + NEGLIGIBLE * spacing
    if rough.any():
        root = int(rough.argmax())
        cause = (
            f"The Contact is exact for two atoms, but for {system.atom_count} the energy of root "
            f"{root} may be off by {system.show.energy(errors[root], '.2g')}, which is "
            f"{errors[root] / scale[root]:.0%} of its shift."
        )
        remedy = "Raise norb, or use pt.converge."
        if has_efimov_effect(system) and strength > _LARGE:
            remedy += (
                " At a large scattering length these atoms also depend on three-body physics, "
                "which it does not fix, and which the orbitals then stand in for."
            )
        yield Doubt("orbitals", cause, remedy, errors[root])
