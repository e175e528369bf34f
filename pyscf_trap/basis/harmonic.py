"""Candidate shells for a harmonic trap: round, a cigar, a pancake, or in between.

A nearly round trap gets the oscillator's states on one centre. Otherwise, shells with the exponent
of the stiffest axis, which hold its first quanta exactly, stand in a lattice along the softer axes.
"""

import math
from dataclasses import replace

import numpy as np

from pyscf_trap.basis.large_cloud import cloud_well
from pyscf_trap.basis.pruning import Candidate, Rank
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.resolution import HIGHEST_EXACT_DEGREE
from pyscf_trap.basis.shell_lists import MAX_DEGREE
from pyscf_trap.basis.wells import cloud_exponent, find_wells
from pyscf_trap.integrals.shells import count_up_to
from pyscf_trap.landscape.relaxation import ROUND, Well
from pyscf_trap.model.system import System

# Up to this ratio of its frequencies, a trap is served by one centre with two more quanta; up to
# the second, with four more, if it would otherwise need a sheet. A large cloud gets four too.
_ONE_CENTRE, _ONE_CENTRE_SHEET = 2.05, 3.1
# A cloud reaches as far as this many quanta of the well that suits it.
_CLOUD_QUANTA = 3.0
# A Thomas–Fermi profile ends abruptly, and takes shells that are tighter than a Gaussian of its own
# size: by this power of the swelling, up to a limit that is lower if they have to stand in a chain.
_ONSET, _ABRUPT, _ABRUPT_IN_CHAIN = 0.6, 3.8, 2.3
# By highest degree, the closest spacing, in 1/√exponent, at which the shells stay independent.
_SPACINGS = {4: 2.35, 2: 1.5, 1: 1.15, 0: 0.95}
# How far the lattice goes beyond the classical turning point, in oscillator lengths.
_TAIL = 1.2
# A chain and a sheet hold at most this many soft quanta for each of the quality's orbitals.
_CHAIN_QUANTA, _SHEET_QUANTA = 1.5, 0.35
# The degree is lowered until there are at most this many functions for each of those orbitals.
_FUNCTIONS = {4: 75, 2: 80, 1: 140, 0: math.inf}
# Without a force that has a range, the lattice holds this many times the quality's orbitals.
_FOLDED = 5


def oscillator_levels(omegas: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest excitation energies of an oscillator, and their quanta [level, axis]."""
    top = omegas.min()
    while True:
        quanta = np.indices((top / omegas + 1).astype(int)).reshape(3, -1).T
        energies = quanta @ omegas
        if np.count_nonzero(energies <= top) >= count:
            order = energies.argsort(kind="stable")[:count]
            return energies[order], quanta[order]
        top *= 1.5


def _is_soft(well: Well) -> np.ndarray:
    return well.exponents.max() > ROUND * well.exponents


def _held_quanta(well: Well, quality: Quality, occupied: int, ranged: bool) -> float:
    """Return the excitation, in the softest quanta, up to which the lattice holds every level."""
    omegas = well.exponents / well.exponents.min()
    orbitals = quality.orbitals_per_well
    levels = oscillator_levels(omegas, max(orbitals * (1 if ranged else _FOLDED), 2 * occupied))[0]
    # Between a chain and a sheet, by how many quanta of the middle axis lie that low.
    most = min(_CHAIN_QUANTA, _SHEET_QUANTA * np.sort(omegas)[1]) * orbitals
    return float(max(min(levels[-1], most), levels[2 * occupied - 1]))


def _sites(well: Well, exponent: float, spacing: float, quanta: float) -> np.ndarray:
    step = spacing / math.sqrt(exponent)
    turning = np.sqrt(2 * quanta * well.exponents.min() / well.exponents + 1)
    reach = _is_soft(well) * (turning + _TAIL) / np.sqrt(2 * well.exponents) + step / 2
    counts = (reach / step).astype(int)
    offsets = step * (np.indices(2 * counts + 1).reshape(3, -1).T - counts)
    return well.center + offsets[np.linalg.norm(offsets / reach, axis=1) <= 1]


def _stiff_exponent(well: Well) -> float:
    return float(np.exp(np.log(well.exponents[~_is_soft(well)]).mean()))


def _lattice_shells(well: Well, quanta: float, highest: int, orbitals: int) -> list[Candidate]:
    """Return shells up to the `highest` degree that hold `quanta` of the softest quanta."""
    exponent = _stiff_exponent(well)
    for degree, spacing in _SPACINGS.items():
        sites = _sites(well, exponent, spacing, quanta)
        size = len(sites) * count_up_to(degree)
        if degree <= highest and size <= _FUNCTIONS[degree] * orbitals:
            break
    shells = [Candidate(Rank.MAIN, tuple(site), exponent, degree) for site in sites]
    if degree == 0:  # One stiff quantum, roughly, over the ground state.
        sites = _sites(well, exponent, _SPACINGS[2], 0)
        shells += [Candidate(Rank.SECOND_CHAIN, tuple(site), exponent, 1, 1) for site in sites]
    return shells


def _needs_lattice(well: Well) -> bool:
    soft, middle, stiff = np.sort(well.exponents)
    return bool(stiff > (_ONE_CENTRE_SHEET if stiff > ROUND * middle else _ONE_CENTRE) * soft)


def is_made_for_attraction(system: System, species: int) -> bool:
    """Tell whether a species' shells suit its attracting atoms, and not one atom by itself."""
    trap, mass = system.traps[species], system.species[species].mass
    if trap.as_harmonic(mass) is None or _needs_lattice(well := find_wells(trap, mass)[0]):
        return False
    return cloud_exponent(system, species, well) > ROUND * math.prod(well.exponents) ** (1 / 3)


def _tightened(cloud: Well, well: Well) -> Well:
    """Return the cloud's Gaussian, made as tight as its edge requires."""
    most = (
        _ABRUPT if cloud.exponents.max() < _ONE_CENTRE * cloud.exponents.min() else _ABRUPT_IN_CHAIN
    )
    factors = np.clip((well.exponents / cloud.exponents) ** _ONSET, 1, most)
    return replace(cloud, exponents=factors * cloud.exponents)


def _cloud_lattice(cloud: Well, tight: Well, orbitals: int) -> list[Candidate]:
    """Return shells over a long or flat cloud."""
    # Growth is slow to mend a chain, which therefore starts with twice as many functions.
    budget = orbitals * (2 if _is_soft(tight).sum() == 1 else 1)
    shells = _lattice_shells(tight, _CLOUD_QUANTA, max(_SPACINGS), budget)
    if shells[0].max_degree >= 2:
        return shells
    # If d shells are too many, the profile across is one Gaussian, and growth mends the rest.
    exponent = _stiff_exponent(cloud)
    sites = _sites(cloud, exponent, _SPACINGS[0], 0)
    return [Candidate(Rank.MAIN, tuple(site), exponent, 0) for site in sites]


def harmonic_shells(system: System, species: int, well: Well, quality: Quality) -> list[Candidate]:
    """Return the shells for one species in its harmonic trap."""
    cloud, occupied = cloud_well(system, species, well), system.species[species].min_orbitals
    well, orbitals = _tightened(cloud, well) if cloud else well, quality.orbitals_per_well
    if _needs_lattice(well):
        if cloud:
            return _cloud_lattice(cloud, well, orbitals)
        ranged = any(each.has_range for each in system.interactions.values())
        quanta = _held_quanta(well, quality, occupied, ranged)
        return _lattice_shells(well, quanta, 2 * (quality.chain_degree - 1) or 1, orbitals)

    soft, stiff = well.exponents.min(), well.exponents.max()
    extra = 4 if cloud or stiff > _ONE_CENTRE * soft else 0 if well.is_round else 2
    filled = int(oscillator_levels(well.exponents, occupied)[1].sum(axis=1).max())
    alone = len(system.species) == 1 and not cloud
    degree = max(quality.harmonic_degree, filled + 2) + extra
    degree = min(degree, MAX_DEGREE if alone else HIGHEST_EXACT_DEGREE)
    if not well.is_round:
        well = replace(well, exponents=np.full(3, math.sqrt(soft * stiff)))
    exponent, center = cloud_exponent(system, species, well), tuple(well.center)
    # High degrees go last, so that they do not crowd out another species' lowest states.
    return [
        Candidate(Rank.MAIN, center, exponent, 2),
        Candidate(Rank.HIGH_DEGREE, center, exponent, degree, 3),
    ]
