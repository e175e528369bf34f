"""How many of the trap's states a solver works in."""

import math

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.model.system import System
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.numerics.tolerances import (
    TOLERATED,
)
from pyscf_trap.orbitals.one_body import OneBody

# The default count grows while full CI has at most this many configurations, which take seconds,
_QUICK = 400_000
# but not beyond this count, whose pair matrices take as long.
_MOST_GROWN = 100
# It shrinks until there are at most this many configurations, which take about a minute. A force
# with a range converges more slowly than a folded Contact, and may have twice as many.
_AFFORDABLE = 1_200_000
# With a Contact that is for four atoms. Each product costs as the number of pairs, and strong
# repulsion crowds the spin states, so that the number of products grows about as its root.
_USUAL_PAIRS = 6
# Two unlike atoms have the most pair states, and a Contact is folded into a dense matrix of them.
_MOST_FOLDED = 56
# It keeps this many empty orbitals, and at least this many in all, even if that is refused.
_FEWEST_EMPTY, _FEWEST = 4, 10


def configuration_count(system: System, orbitals: int) -> int:
    """Return the size of full CI if each species has that many orbitals."""
    return math.prod(
        math.comb(orbitals + (atoms - 1 if kind.exchange_sign > 0 else 0), atoms)
        for kind in system.species
        for atoms in kind.counts
    )


def whole_levels(energies: np.ndarray, count: int | None) -> int:
    """Return the fewest orbitals, from `count` on, that end with a whole level; all for None."""
    closed = closed_shells(energies)
    return int(closed[np.searchsorted(closed, min(count or len(energies), len(energies)))])


def orbital_count(one_body: OneBody, species: int, wanted: int | None) -> int:
    """Return `wanted` as far as the basis allows; for None, the default for full CI."""
    energies, system = one_body.eigenstates(species)[0], one_body.system
    if wanted or system.atom_count == 1:
        return min(wanted or len(energies), len(energies))
    usual = whole_levels(energies, one_body.mol.layout.orbital_count)
    if not is_automatic(one_body.mol.basis):
        return usual

    ends = closed_shells(energies).tolist()
    pairs = max(math.comb(system.atom_count, 2), _USUAL_PAIRS)
    affordable = _AFFORDABLE * ((_USUAL_PAIRS / pairs) ** 1.5 if system.has_contact else 2)
    if configuration_count(system, usual) > affordable:
        fewest = max(_FEWEST, system.species[species].min_orbitals + _FEWEST_EMPTY)
        fitting = [n for n in ends if n < usual and configuration_count(system, n) <= affordable]
        return min(usual, max([whole_levels(energies, fewest), *fitting]))
    if system.atom_count == 2 and system.has_contact and len(system.species) == 2:
        return min(usual, max([ends[0], *(n for n in ends if n <= _MOST_FOLDED)]))
    if system.atom_count == 2 or not system.has_contact:
        return usual
    most, quick = _faithful_count(one_body, species), min(_QUICK, affordable)
    return max([usual, *(n for n in ends if n <= most and configuration_count(system, n) <= quick)])


def _faithful_count(one_body: OneBody, species: int) -> int:
    """Return how many of the lowest levels of a harmonic trap the basis has; 0 for other traps."""
    harmonic = one_body.system.traps[species].as_harmonic(one_body.system.species[species].mass)
    if harmonic is None:
        return 0
    energies = one_body.eigenstates(species)[0][:_MOST_GROWN]
    exact = oscillator_levels(harmonic[0], len(energies))[0]
    wrong = np.flatnonzero(energies - energies[0] > (1 + TOLERATED) * exact)
    return int(wrong[0]) if len(wrong) else len(energies)
