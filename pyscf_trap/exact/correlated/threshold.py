"""The energy above which an atom, or a cluster of them, can leave."""

import itertools
import math
from collections import Counter
from functools import cache

from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.search import LevelSearch, Request
from pyscf_trap.exact.free_pair import dimer_levels
from pyscf_trap.exact.zero_range.efimov import Atom
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.numerics.budget import Budget


def threshold(whole: FewAtoms, seed: int, budget: Budget) -> tuple[float, bool]:
    """Return the least energy of two fragments, and whether the budget ran out on one of them."""
    system, obstacles = whole.system, []
    escapes = [
        0.0 if whole.free else math.inf if whole.separates else escape_energy(trap, kind.mass)
        for trap, kind in zip(system.traps, system.species, strict=True)
    ]

    @cache
    def parted(atoms: tuple[Atom, ...], free: bool) -> float:
        least = math.inf
        for count in range(1, len(atoms) + 1 - free):
            for gone in set(itertools.combinations(atoms, count)):
                outside = 0.0 if free else sum(escapes[species] for species, _ in gone)
                rest = tuple((Counter(atoms) - Counter(gone)).elements())
                if outside < math.inf:
                    least = min(least, outside + lowest(gone, True) + lowest(rest, free))
        return least

    @cache
    def lowest(atoms: tuple[Atom, ...], free: bool) -> float:
        if len(atoms) <= free:
            return 0.0
        if free and len(atoms) == 2:
            pair = atoms[0][0], atoms[1][0]
            interaction, kind = system.interactions[pair], system.species[pair[0]]
            wave = int(atoms[0] == atoms[1] and kind.exchange_sign < 0)
            if interaction.reach < math.inf:
                return min(dimer_levels(interaction, system.reduced_mass(pair), wave), default=0.0)
        part, apart = FewAtoms(system, atoms, free), parted(atoms, free)
        if free and not part.may_bind:
            return apart
        search = LevelSearch(part, Request(seed=seed), apart)
        obstacles.append(search.run(None, budget))
        (level,) = search.levels()
        if level.energy >= apart:
            return apart
        # The low end of the error bar, so that a level which counts as bound surely is.
        return level.energy - (level.error if math.isfinite(level.error) else 0.0)

    return float(parted(whole.atoms, whole.free)), any(
        each and each.code == "budget" for each in obstacles
    )
