"""Which orbitals a solver works in by default, and how many."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.basis.wells import find_wells
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.system import System
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.numerics.tolerances import (
    DEGENERATE,
    NOTICEABLE,
    ROUNDING,
    TOLERATED,
)
from pyscf_trap.orbitals.interacting import RankedOrbitals, ranked_orbitals
from pyscf_trap.orbitals.one_body import OneBody

# The default count grows while full CI has at most this many configurations, which take seconds,
_QUICK = 400_000
# but not beyond this count, whose pair matrices take as long.
_MOST_GROWN = 100
#: It shrinks until there are at most this many configurations, which take about a minute. A force
#: with a range converges more slowly than a folded Contact, and may have twice as many.
AFFORDABLE = 1_200_000
# With a Contact that is for four atoms. Each product costs as the number of pairs, and strong
# repulsion crowds the spin states, so that the number of products grows about as its root.
_USUAL_PAIRS = 6
# Two unlike atoms have the most pair states, and a Contact is folded into a dense matrix of them.
_MOST_FOLDED = 56
# It keeps this many empty orbitals, and at least this many in all, even if that is refused.
_FEWEST_EMPTY, _FEWEST = 4, 10
# From so many atoms on, a cut is the default where the full space lacks so many orbitals for each
# filled one, or in a single well with a Contact this many in all.
_MANY_ATOMS, _FOR_EACH_FILLED, _FEWEST_FOLDED = 6, 4, 20
# Orbitals that reach so many of the softest quanta above the filled ones are enough too.
_HIGH_ENOUGH = 6
# Natural orbitals are enough when they leave this share of the correlation energy.
_ENOUGH = 6e-3
# So many are cheap in any case, and more with mirrors. They are too dear when one product with H
# takes so many operations.
_CHEAP, _DEAREST = 40, 1.2e10


def _arrangements(orbitals: int, atoms: int, bosons: bool) -> int:
    return math.comb(orbitals + (atoms - 1) * bosons, atoms) if atoms else 1


def configuration_count(system: System, orbitals: int) -> int:
    """Return the size of full CI if each species has that many orbitals."""
    return math.prod(
        _arrangements(orbitals, atoms, kind.exchange_sign > 0)
        for kind in system.species
        for atoms in kind.counts
    )


def _affordable_configurations(system: System) -> float:
    pairs = max(math.comb(system.atom_count, 2), _USUAL_PAIRS)
    return AFFORDABLE * ((_USUAL_PAIRS / pairs) ** 1.5 if system.has_contact else 2)


def needs_cut(system: System) -> bool:
    """Tell whether the space of all configurations cannot hold enough orbitals for the atoms."""
    if system.atom_count < _MANY_ATOMS:
        return False
    found = [find_wells(t, k.mass) for t, k in zip(system.traps, system.species, strict=True)]
    wells = max(map(len, found))
    filled = max(wells, *(kind.min_orbitals for kind in system.species))
    fewest = _FEWEST_FOLDED if system.has_contact and wells == 1 else _FEWEST
    enough = max(_FOR_EACH_FILLED * filled, fewest)
    if wells == 1 and found[0]:
        # In a long trap a few orbitals reach as high as a cut does, and cost less.
        omegas = found[0][0].frequencies(system.species[0].mass)
        levels = oscillator_levels(omegas, enough)[0][:enough]
        reached = np.sum(levels <= levels[filled - 1] + (_HIGH_ENOUGH + 0.5) * omegas.min())
        enough = max(int(reached), _FEWEST)
    return configuration_count(system, enough) > _affordable_configurations(system)


def whole_levels(energies: np.ndarray, count: int | None, tolerance: float = DEGENERATE) -> int:
    """Return the fewest orbitals, from `count` on, that end with a whole level; all for None."""
    closed = closed_shells(energies, tolerance)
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
    if system.has_contact and len(system.species) > 1:
        most = _MOST_FOLDED if system.atom_count == 2 else _MOST_GROWN
        usual = min(usual, max([ends[0], *(n for n in ends if n <= most)]))
    affordable = _affordable_configurations(system)
    if configuration_count(system, usual) > affordable:
        fewest = max(_FEWEST, system.species[species].min_orbitals + _FEWEST_EMPTY)
        fitting = [n for n in ends if n < usual and configuration_count(system, n) <= affordable]
        return min(usual, max([whole_levels(energies, fewest), *fitting]))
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


def bound_count(one_body: OneBody, species: int) -> int:
    """Return how many of the basis's levels lie below the escape threshold."""
    system = one_body.system
    threshold = escape_energy(system.traps[species], system.species[species].mass)
    return int(np.sum(one_body.eigenstates(species)[0] < threshold))


def needed_count(
    one_body: OneBody, species: int, nroots: int, parity: Sequence[int], room: int
) -> int:
    """Return how many of the trap's states the roots need, out of `room` orbitals in all.

    They are one for each well or fermion, and one more for each further root, or as many as
    reach the sector with that `parity`.
    """
    system, (energies, states) = one_body.system, one_body.eigenstates(species)
    trap, kind = system.traps[species], system.species[species]
    wells, bound = find_wells(trap, kind.mass), bound_count(one_body, species)
    # Counting the trap's terms too keeps the number from jumping when two wells merge.
    filled = max(len(wells), min(len(trap.centers), bound), kind.min_orbitals)
    signs = np.array(parity) * (1 - 2 * (states.labels[:, None] & AXES > 0))
    # A sector's roots may excite one atom along all its odd axes, or several along one each.
    alone = np.flatnonzero(np.all(signs >= 0, axis=1))[:nroots].max(initial=0)
    shared = np.argmax(signs >= 0, axis=0).max()
    excited = int(max(alone + 1, max(filled, shared + 1) + nroots - 1))
    count = max(filled, min(excited, bound, room // 2))
    # A basis splits a shell a little, and a root may need any part of it.
    return min(whole_levels(energies, count, NOTICEABLE), max(count, 2 * room // 3), room)


def _product_operations(system: System, orbitals: int, sectors: int) -> float:
    """Return the operations of one product with H in each sector, if each species has so many."""
    groups = [(kind.exchange_sign > 0, n) for kind in system.species for n in kind.counts if n]
    total = 0.0
    for taken in combinations_with_replacement(range(len(groups)), 2):
        left = [(bosons, n - taken.count(k)) for k, (bosons, n) in enumerate(groups)]
        if min(n for _, n in left) >= 0:
            rests = math.prod(_arrangements(orbitals, n, bosons) for bosons, n in left)
            pairs = orbitals**2 / (2 if taken[0] == taken[1] else 1)
            total += 2 * pairs**2 * rests
    return total / sectors


def _affordable_count(one_body: OneBody) -> int:
    """Return the most orbitals for each species in which a potential with a range is solved."""
    system, sectors = one_body.system, 2 ** one_body.symmetry.mirrors.bit_count()
    fewest = max(_FEWEST, *(kind.min_orbitals + _FEWEST_EMPTY for kind in system.species))
    fitting = [
        count
        for count in range(1, _MOST_GROWN * (1 + (sectors > 2)) + 1)
        if configuration_count(system, count) <= 2 * AFFORDABLE
        and _product_operations(system, count, sectors) <= _DEAREST
    ]
    return max([fewest, *fitting])


def takes_natural_orbitals(one_body: OneBody, counts: Sequence[int | None]) -> bool:
    """Tell whether full CI takes orbitals that are made for the interaction, not trap levels.

    A `Contact` is folded into the trap's own states, and a small basis is simply taken whole.
    """
    mol, system = one_body.mol, one_body.system
    ranged = any(each.has_range for each in system.interactions.values())
    if not (ranged and is_automatic(mol.basis)) or system.has_contact:
        return False
    size = len(one_body.eigenstates(0)[0])
    if all(counts):
        return any(count is not None and count < size for count in counts)
    return any(counts) or mol.natm > 1 or size > _affordable_count(one_body)


def integral_threshold(one_body: OneBody) -> float:
    """Return how well natural orbitals need their integrals: far better than they are themselves.

    On one centre they are quick anyway, and must keep the degeneracies of a round trap.
    """
    return NOTICEABLE / 100 if one_body.mol.natm > 1 else ROUNDING


def _default_count(ranked: RankedOrbitals, cheap: int, room: int) -> int:
    """Return enough orbitals, or more if they are cheap and of any use, as far as there is room."""
    wanted = max(ranked.count_leaving(_ENOUGH), min(cheap, ranked.count_leaving(_ENOUGH**2)))
    most = min(round(1.1 * wanted), max(room, ranked.needed), len(ranked.orbitals))
    return ranked.count_at_gap(round(0.85 * min(wanted, most)), most)


def natural_orbitals(
    one_body: OneBody,
    counts: Sequence[int | None],
    nroots: int,
    parity: Sequence[int],
    max_memory: float,
    for_full_ci: bool = True,
    affordable: int | None = None,
) -> tuple[list[Orbitals], list[int]]:
    """Return each species' orbitals, and how many of them are states of the trap.

    Where its count is None, a species gets the default, up to what is `affordable`. For other
    methods than full CI, that does not fall with the number of atoms so far as to be noticed.
    """
    affordable, size = affordable or _affordable_count(one_body), len(one_body.eigenstates(0)[0])
    wells = len(one_body.system.centers)
    rooms = [min(count or max(affordable, 2 * wells), size) for count in counts]
    needed = [needed_count(one_body, k, nroots, parity, room) for k, room in enumerate(rooms)]
    cheap = round(_CHEAP * 2 ** (one_body.symmetry.mirrors.bit_count() / 4))
    orbitals = []
    for ranked, count, room in zip(
        ranked_orbitals(one_body, needed, max_memory), counts, rooms, strict=True
    ):
        if not (count or for_full_ci):
            room = max(room, min(ranked.count_leaving(2 * TOLERATED), _MOST_GROWN))
        orbitals.append(ranked.first(room if count else _default_count(ranked, cheap, room)))
    return orbitals, needed
