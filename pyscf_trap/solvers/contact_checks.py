"""Whether a `Contact` can be trusted. Each check yields what the user must hear."""

from collections.abc import Iterator

from pyscf_trap.model.system import System

# The dimer's momentum times the effective range, from which on the next term of the expansion,
# which is unknown, moves its energy by several per cent.
_DEEP_DIMER = 0.5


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
