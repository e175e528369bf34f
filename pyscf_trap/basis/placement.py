"""Candidate shells for one species, placed and sized from the shape of its trap.

The Gaussians are round, so they take the exponent of a well's stiffest axis and stand in a chain
(or a sheet) along the softer ones. More diffuse shells make the tails of shallow wells, and
shells between neighbouring wells carry the tunnelling.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, product

import numpy as np

from pyscf_trap.basis.harmonic import harmonic_shells
from pyscf_trap.basis.pruning import Candidate, Rank
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.wells import (
    cloud_exponent,
    symmetrised,
    wells_or_error,
)
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.integrals.shells import count_up_to
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.landscape.relaxation import ROUND, Well, is_steep, principal_axes
from pyscf_trap.model.system import System

# The distance between the centres of a chain, in units of 1/√exponent.
_SPACING = 1.25
# Each diffuse layer has this much smaller an exponent than the last.
_LAYER = 2.3
# The largest distance between the chains of a bridge, in the same units.
_STATION = 1.3
# A second chain, for two quanta across it, has this much smaller an exponent.
_SECOND_CHAIN = 1.2
# In a round well with steep walls, the shells are tighter by this factor.
_STEEP = 1.4
# Wells closer than this, in units of 1/√exponent, share their shells.
_MERGED = 1.2
# A well's main shells have at most this many functions for each of the quality's orbitals. Beyond
# that they lose a degree, and this much of their extent; growth mends what is then lacking.
_FUNCTIONS, _SHORTER = 30, 0.8


def _lattice(well: Well, exponent: float, extent: float) -> Iterator[tuple[tuple, float]]:
    """Yield the centres that spread round Gaussians over the well, and how far out each is."""
    step = _SPACING / math.sqrt(exponent)
    soft = min(exponent, well.exponents.max()) > ROUND * well.exponents
    # A wide Gaussian is a narrow one smeared over this distance.
    smearing = np.sqrt(soft * (1 / well.exponents - 1 / exponent))
    reach = extent * smearing + step / 2
    for indices in product(*(range(-count, count + 1) for count in (reach / step).astype(int))):
        offset = step * np.array(indices)
        if (depth := np.linalg.norm(offset / reach)) <= 1:
            yield tuple(well.center + well.axes @ offset), float(depth)


def _affordable(well: Well, quality: Quality) -> Quality:
    """Return the quality, lowered for a well so flat or long that it needs very many centres."""
    while quality.chain_degree > 1 and not quality.tighten:
        sites = len(list(_lattice(well, float(well.exponents.max()), quality.extent)))
        if sites * count_up_to(quality.chain_degree) <= _FUNCTIONS * quality.orbitals_per_well:
            break
        quality = replace(
            quality, chain_degree=quality.chain_degree - 1, extent=quality.extent - _SHORTER
        )
    return quality


def _main_shells(well: Well, degree: int, extent: float) -> Iterator[Candidate]:
    exponent = float(well.exponents.max())
    for center, depth in _lattice(well, exponent, extent):
        highest = degree - (depth > 0.8)
        # High degrees go last: they nearly span the diffuse shells, but fall short of their tails.
        yield Candidate(Rank.MAIN, center, exponent, min(highest, 2))
        yield Candidate(Rank.HIGH_DEGREE, center, exponent, highest, 3)
    # Most of those d shells are pruned whole, since their neighbours span the part along the chain.
    if not well.is_round:
        for center, _ in _lattice(well, exponent / _SECOND_CHAIN, 0.8 * extent):
            yield Candidate(Rank.SECOND_CHAIN, center, exponent / _SECOND_CHAIN, degree, 2)


def _anharmonic_shells(
    well: Well, quality: Quality, degree: int, mass: float, threshold: float
) -> Iterator[Candidate]:
    """Yield a tighter layer, and diffuse ones as far as the well's tail goes."""
    exponent = float(well.exponents.max())
    # Walls that rise without end may be steeper than harmonic, and need more of the tight layer.
    tight_degree = degree if threshold == math.inf and degree > 1 else quality.chain_degree - 1
    for center, depth in _lattice(well, exponent, quality.extent):
        if depth < 0.8:
            yield Candidate(Rank.TIGHT, center, 2 * exponent, tight_degree)
    # The first excited states decay as exp(−κr); Gaussians follow that down to κ²/20.
    excitation = 2 * well.frequencies(mass).min()
    tail = 2 * mass * max(threshold - well.energy - excitation, 0.01 * excitation) / 20
    layer = exponent
    while layer == exponent or layer > _LAYER * tail:
        layer /= _LAYER
        for center, _ in _lattice(well, layer, quality.extent):
            yield Candidate(
                Rank.DIFFUSE, center, layer, max(degree - 2, quality.chain_degree - 1, 1)
            )


def _on_own_side(candidate: Candidate, well: Well, wells: Sequence[Well]) -> bool:
    """Tell whether a shell keeps clear of the planes halfway to the other wells.

    Two wells' lattices would otherwise crowd each other there.
    """
    margin = 0.4 * _SPACING / math.sqrt(candidate.exponent)
    for other in wells:
        if distance := np.linalg.norm(other.center - well.center):
            towards = (candidate.center - well.center) @ (other.center - well.center) / distance
            if towards > max(distance / 2 - margin, margin):
                return False
    return True


def _bridges(wells: Sequence[Well], quality: Quality) -> Iterator[Candidate]:
    for first, second in combinations(wells, 2):
        middle = Well(
            (first.center + second.center) / 2, np.sqrt(first.exponents * second.exponents), 0.0
        )
        distance = middle.separation(first.center)
        if distance > 6 or any(middle.separation(well.center) < 0.99 * distance for well in wells):
            continue
        # Under a wide barrier, the orbitals fall by many powers of ten, in several steps.
        steps = max(2, math.ceil(2 * distance / _STATION))
        exponent, own = float(middle.exponents.max()), _affordable(middle, quality)
        for step in range(1, steps):
            station = replace(
                middle, center=middle.center + (step / steps - 0.5) * (second.center - first.center)
            )
            for center, _ in _lattice(station, exponent, 0.8 * own.extent):
                yield Candidate(Rank.BRIDGE, center, exponent, own.chain_degree)
        if steps > 2:
            for center, _ in _lattice(middle, exponent / _LAYER, 0.8 * own.extent):
                yield Candidate(Rank.BRIDGE, center, exponent / _LAYER, own.chain_degree - 1)


def _merged(wells: Sequence[Well]) -> list[Well]:
    """Replace each cluster of wells that nearly coincide by one wider well."""
    clusters: list[list[Well]] = []
    for well in wells:
        near = [c for c in clusters if any(well.separation(other.center) < _MERGED for other in c)]
        clusters = [c for c in clusters if not any(c is n for n in near)] + [[well, *chain(*near)]]
    merged = []
    for cluster in clusters:
        centers = np.array([well.center for well in cluster])
        variances = centers.var(axis=0) + np.mean(
            [0.25 / each.exponents for each in cluster], axis=0
        )
        merged.append(
            Well(centers.mean(axis=0), 0.25 / variances, max(each.energy for each in cluster))
        )
    return merged


def highest_trusted_level(system: System, species: int, quality: Quality) -> float:
    """Return the one-atom energy up to which the candidates miss no level, and get none far off."""
    trap, mass = system.traps[species], system.species[species].mass
    limits = []
    for aligned in wells_or_error(system, species):
        well = principal_axes(aligned, partial(trap, mass=mass), mass)
        soft, _, stiff = np.sort(well.frequencies(mass))
        if not well.is_round:
            own = _affordable(well, quality)
            reach = min(2 * own.extent * soft, (min(own.chain_degree, 2) + 0.4) * stiff)
        elif trap.as_harmonic(mass):
            reach = (quality.harmonic_degree + 0.5) * soft
        else:
            reach = (quality.round_degree + 1) / 2 * soft
        limits.append(well.energy + reach)
    return float(min(limits))


def candidates(
    system: System, species: int, quality: Quality, given: Sequence[Sequence[float]] | None
) -> Iterator[Candidate]:
    """Yield a species' shells, around its wells or the `given` centres."""
    trap, mass = system.traps[species], system.species[species].mass
    closed, harmonic = closed_trap(trap, mass), trap.as_harmonic(mass) is not None
    wells: Sequence[Well] = wells_or_error(system, species)
    if harmonic and given is None and not quality.tighten:
        yield from harmonic_shells(system, species, wells[0], quality)
        return
    if given is not None:
        points = np.array(given)
        wells = [
            replace(min(wells, key=lambda well: well.separation(at)), center=at) for at in points
        ]
    wells = symmetrised(_merged(wells), system.middle)

    for aligned in wells:
        well = principal_axes(aligned, partial(trap, mass=mass), mass)
        own = _affordable(well, quality)
        degree = own.chain_degree
        if well.is_round:
            degree = quality.harmonic_degree if harmonic else quality.round_degree
            if harmonic or quality.tighten:
                well = replace(well, exponents=np.full(3, cloud_exponent(system, species, well)))
            if is_steep(aligned, partial(trap, mass=mass)):
                # Its states end more abruptly than a Gaussian, which no diffuse shell can mimic.
                tighter = replace(well, exponents=_STEEP * well.exponents)
                yield from _main_shells(tighter, quality.harmonic_degree + 1, quality.extent)
                continue
        shells = list(_main_shells(well, degree, own.extent))
        if not harmonic:
            shells += _anharmonic_shells(well, own, degree, mass, escape_energy(trap, mass))
        for each in shells:
            if _on_own_side(each, well, wells) and (
                not closed.leaks
                or closed.holds(np.array(each.center), each.exponent, each.max_degree)
            ):
                yield each
    yield from _bridges(wells, quality)
