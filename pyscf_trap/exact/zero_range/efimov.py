"""Which atoms need more than scattering lengths to fix their levels."""

import itertools
import math
from collections import Counter

from pyscf_trap.model.system import System

#: An atom's species and internal state.
Atom = tuple[int, int]

# Two heavy fermions and a light atom need a three-body parameter from this ratio of masses on:
# Nishida, Son and Tan, Phys. Rev. Lett. 100, 090405 (2008).
_HEAVY = 8.62


def atoms_of(system: System) -> tuple[Atom, ...]:
    return tuple(
        (species, state)
        for species, kind in enumerate(system.species)
        for state, count in enumerate(kind.counts)
        for _ in range(count)
    )


def has_efimov_effect(system: System) -> bool:
    """Tell whether some three atoms fall together, unless physics at short distances stops them."""
    alike = Counter(atoms_of(system))
    atoms = [atom for atom, count in alike.items() for _ in range(min(count, 3))]
    for triple in set(itertools.combinations(atoms, 3)):
        pairs = list(itertools.combinations(triple, 2))
        excluded = [a for a, b in pairs if a == b and system.species[a[0]].exchange_sign < 0]
        meeting = [
            a
            for a, b in pairs
            if system.interaction((a[0], b[0])).contact and not (a == b and excluded)
        ]
        masses = [system.species[k].mass for k, _ in triple]
        heavy = system.species[excluded[0][0]].mass if excluded else math.inf
        if len(meeting) > 1 and (not excluded or heavy > _HEAVY * (sum(masses) - 2 * heavy)):
            return True
    return False
