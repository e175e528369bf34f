"""Candidate shells for a harmonic trap that is not round: a cigar, a pancake, or in between.

With the exponent of the stiffest axis, a shell of degree l holds l quanta along that axis exactly.
The softer axes are covered by a lattice of such shells, as far as the lowest levels reach.
"""

import math

import numpy as np

from pyscf_trap.basis.pruning import Candidate, Rank
from pyscf_trap.basis.quality import ROUND, Quality
from pyscf_trap.basis.relaxation import Well
from pyscf_trap.integrals.shells import count_up_to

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


def held_quanta(well: Well, quality: Quality, occupied: int, ranged: bool) -> float:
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


def lattice_shells(well: Well, quality: Quality, quanta: float) -> list[Candidate]:
    """Return the shells that hold `quanta` of the softest quanta."""
    exponent = float(np.exp(np.log(well.exponents[~_is_soft(well)]).mean()))
    highest = 2 * (quality.chain_degree - 1) or 1
    for degree, spacing in _SPACINGS.items():
        sites = _sites(well, exponent, spacing, quanta)
        size = len(sites) * count_up_to(degree)
        if degree <= highest and size <= _FUNCTIONS[degree] * quality.orbitals_per_well:
            break
    shells = [Candidate(Rank.MAIN, tuple(site), exponent, degree) for site in sites]
    if degree == 0:  # One stiff quantum, roughly, over the ground state.
        sites = _sites(well, exponent, _SPACINGS[2], 0)
        shells += [Candidate(Rank.SECOND_CHAIN, tuple(site), exponent, 1, 1) for site in sites]
    return shells
