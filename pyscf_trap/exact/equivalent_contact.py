"""`Contact.like`: the zero-range interaction that scatters as a given potential does."""

from collections.abc import Sequence

from pyscf_trap.exact.scattering import effective_range, scattering_length
from pyscf_trap.model.interactions import Contact, Interaction


def like(interaction: Interaction | Sequence[Interaction], reduced_mass: float = 0.5) -> Contact:
    """Return the `Contact` with a potential's scattering length and effective range.

    It stands in for a potential of any depth or hardness whose range is short beside the trap.

    Args:
        interaction: A potential, or a list of terms.
        reduced_mass: The pair's; the default, 0.5, is that of two atoms of mass 1.
    """
    length = scattering_length(interaction, reduced_mass)
    return Contact(length, effective_range(interaction, reduced_mass) if length else 0.0)


Contact.like = staticmethod(like)
