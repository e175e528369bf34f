"""Whether a `Contact` can stand for a potential in this trap.

Two atoms are solved with each of them, in a round trap in which they collide with the same energy.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.basis.wells import find_wells
from pyscf_trap.exact.relative_motion import nearest_level
from pyscf_trap.exact.zero_range.busch import s_level
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE, TOLERATED

# Levels are compared up to this angular momentum, and up to so many nodes.
_HIGHEST_WAVE, _MOST_NODES = 2, 20


def stand_in_doubts(system: System, energies: ArrayLike, molecular: bool) -> Iterator[Doubt]:
    """Yield a doubt for each `Contact` that fails in levels with these energies."""
    for pair, interaction in system.interactions.items():
        # One whose scattering length is zero does nothing, but its potential may.
        contact = next((term for term in interaction.terms if isinstance(term, Contact)), None)
        if contact is None or (contact.potential is None and contact.effective_range <= 0):
            continue
        wells = [find_wells(t, k.mass) for t, k in zip(system.traps, system.species, strict=True)]
        if not all(wells):
            continue
        omega = max(w.frequencies(system.species[k].mass).mean() for k in pair for w in wells[k])
        at_rest = sum(
            kind.total * min(well.energy for well in own)
            for kind, own in zip(system.species, wells, strict=True)
        )
        quanta = max(np.max(energies) - at_rest, 0) / omega
        if contact.potential is None:
            yield from _range_doubts(system, pair, contact, omega * (1.5 + quanta))
        elif miss := _largest_miss(system, pair, contact, omega, quanta, molecular):
            yield Doubt(
                "stand-in",
                f"In this trap, Contact.like does not stand for {contact.potential}: a level of "
                f"{system.pair_name(pair)} is off by about {system.show.energy(miss, '.2g')}, "
                "which `error` does not include.",
                "Give the potential itself. If it binds, exact_levels(near=...) reaches the atoms' "
                "level in a round trap. Check reduced_mass too.",
                miss,
            )


def _largest_miss(
    system: System, pair: Pair, contact: Contact, omega: float, quanta: float, molecular: bool
) -> float:
    """Return the largest difference that matters between the two spectra, or zero."""
    assert contact.potential is not None
    mass, kind = system.reduced_mass(pair), system.species[pair[0]]
    alike = pair[0] == pair[1] and kind.total in kind.counts
    waves = range(int(alike and kind.exchange_sign < 0), _HIGHEST_WAVE + 1, 1 + alike)

    def level_of(angular: int, nodes: int) -> float:
        if angular or not contact.scattering_length:
            return omega * (2 * nodes + angular + 1.5)
        return s_level(contact, mass, omega, nodes + contact.binds)

    shift = abs(level_of(0, 0) - 1.5 * omega)
    worst = 0.0
    for angular in waves:
        highest = math.floor((max(quanta, waves[0]) - angular) / 2 + NOTICEABLE)
        dimer = contact.binds and not angular
        for nodes in range(-(dimer and molecular), min(highest, _MOST_NODES) + 1):
            level = level_of(angular, nodes)
            miss = abs(nearest_level(contact.potential, mass, omega, angular, level) - level)
            allowed = min(NOTICEABLE * max(omega, -level), TOLERATED * max(shift, -level))
            worst = max(worst, miss * (miss > allowed + NEGLIGIBLE * omega))
    return worst


def _range_doubts(system: System, pair: Pair, contact: Contact, energy: float) -> Iterator[Doubt]:
    """Without the potential, there is only Wigner's bound on its range, from a and r_e."""
    a, r_e = contact.scattering_length, contact.effective_range
    if not a:
        return
    least = r_e / 2 if abs(a) * NEGLIGIBLE > r_e else a * (1 - np.cbrt(1 - 1.5 * r_e / a))
    # The expansion leaves out the fourth power of the momentum times the range.
    if (
        system.can_meet(pair)
        and (2 * system.reduced_mass(pair) * energy * least**2) ** 2 > TOLERATED
    ):
        show = system.show.scattering_length
        yield Doubt(
            "stand-in",
            f"Only a potential that reaches {show(least, '.2g')} or further has an effective range "
            f"of {show(r_e)}. That is not short beside this trap, so no Contact stands for it.",
            "Give the potential itself.",
        )
