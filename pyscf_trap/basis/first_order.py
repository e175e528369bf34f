"""Whether a `Contact` is weak enough to be taken as a plain δ function."""

from collections.abc import Iterator

import numpy as np

from pyscf_trap.basis.wells import find_wells
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System

# From this |a| in trap lengths on, the first order is off by 5%, and in a long trap by more.
_WEAK = 0.2


def first_order_doubts(system: System) -> Iterator[Doubt]:
    """Yield a doubt for each pair of species whose scattering length is too large."""
    for pair, interaction in system.interactions.items():
        if not (interaction.contact and system.can_meet(pair)):
            continue
        mass = system.species[pair[0]].mass
        if wells := find_wells(system.traps[pair[0]], mass):
            omega = np.prod(wells[0].frequencies(mass)) ** (1 / 3)
            size = abs(interaction.contact_length) * (2 * system.reduced_mass(pair) * omega) ** 0.5
            if size > _WEAK:
                yield Doubt(
                    "first-order",
                    f"The scattering length of {system.pair_name(pair)} is {size:.2g} trap "
                    "lengths, and this solver takes a Contact to first order: the shift may be "
                    "far off.",
                    "Use pt.FCI or pt.exact_levels, or check the length's units.",
                    size,
                )
