"""`basis="auto"`: shells placed and sized from the shape of the trap.

The Gaussians are round, so they take the exponent of a well's stiffest axis and stand in a chain
(or a sheet) along the softer ones. More diffuse shells make the tails of shallow wells, and
shells between neighbouring wells carry the tunnelling.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, product

import numpy as np

from pyscf_trap.basis.layout import Centers, Layout
from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.pruning import Candidate, prune
from pyscf_trap.basis.wells import Well, cloud_exponent, find_wells, symmetrised, wells_or_error
from pyscf_trap.integrals.shells import count_up_to
from pyscf_trap.model.escape import escape_energy
from pyscf_trap.model.system import System


@dataclass(frozen=True)
class Quality:
    """The highest degree of the main shells in each kind of well, and how far chains extend."""

    harmonic_degree: int
    round_degree: int
    chain_degree: int
    extent: float
    orbitals_per_well: int
    #: Whether attraction between the atoms tightens the shells even in anharmonic wells.
    tighten: bool = False


QUALITIES = {
    "auto-coarse": Quality(4, 2, 1, 2.6, 8),
    "auto": Quality(6, 4, 2, 3.4, 20),
    "auto-fine": Quality(8, 5, 3, 4.2, 40),
}

# The distance between the centres of a chain, in units of 1/√exponent.
_SPACING = 1.25
# A well is round if its exponents differ by less than this factor.
_ROUND = 1.12
# Each diffuse layer has this much smaller an exponent than the last.
_LAYER = 2.3
# Wells closer than this, in units of 1/√exponent, share their shells.
_MERGED = 1.2
# With more functions than this, the solvers keep only the lowest orbitals by default.
_ALL_ORBITALS = 170
_MOST_FUNCTIONS = 20_000


def _lattice(well: Well, exponent: float, extent: float) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the centres that spread round Gaussians over the well, and how far out each is."""
    step = _SPACING / math.sqrt(exponent)
    # A wide Gaussian is a narrow one smeared over this distance.
    smearing = np.sqrt(np.maximum(1 / well.exponents - 1 / exponent, 0))
    reach = np.where(
        min(exponent, well.exponents.max()) > _ROUND * well.exponents,
        extent * smearing + step / 2,
        step / 2,
    )
    counts = (reach / step).astype(int)
    for indices in product(*(range(-count, count + 1) for count in counts)):
        offset = step * np.array(indices)
        if (depth := np.linalg.norm(offset / reach)) <= 1:
            yield well.center + offset, float(depth)


def _well_shells(
    well: Well, quality: Quality, degree: int, tail: float, anharmonic: bool
) -> Iterator[Candidate]:
    """`tail` is the smallest exponent that the well's states need."""
    exponent = float(well.exponents.max())
    for center, depth in _lattice(well, exponent, quality.extent):
        highest = degree - (depth > 0.8)
        # High degrees go last: they nearly span the diffuse shells, but fall short of their tails.
        yield Candidate(0, tuple(center), exponent, min(highest, 2))
        yield Candidate(4, tuple(center), exponent, highest, 3)
        if anharmonic and depth < 0.8:
            yield Candidate(2, tuple(center), 2 * exponent, quality.chain_degree - 1)
    layer = exponent / _LAYER
    while anharmonic and (layer > tail or layer == exponent / _LAYER):
        for center, _ in _lattice(well, layer, quality.extent):
            yield Candidate(1, tuple(center), layer, max(degree - 2, quality.chain_degree - 1, 1))
        layer /= _LAYER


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
        exponents = np.sqrt(first.exponents * second.exponents)
        middle = Well((first.center + second.center) / 2, exponents, 0.0)
        distance = middle.separation(first.center)
        if distance > 6 or any(middle.separation(well.center) < 0.99 * distance for well in wells):
            continue
        # Under a wide barrier the orbitals are smooth and small, and want diffuse shells.
        exponent = float(exponents.max()) / min(max(distance / 1.5, 1), _LAYER)
        for center, _ in _lattice(middle, exponent, 0.8 * quality.extent):
            yield Candidate(3, tuple(center), exponent, quality.chain_degree)


def _merged(wells: Sequence[Well]) -> list[Well]:
    """Replace each cluster of wells that nearly coincide by one wider well."""
    clusters: list[list[Well]] = []
    for well in wells:
        near = [c for c in clusters if any(well.separation(other.center) < _MERGED for other in c)]
        clusters = [c for c in clusters if not any(c is n for n in near)] + [[well, *chain(*near)]]
    merged = []
    for cluster in clusters:
        centers = np.array([well.center for well in cluster])
        variances = np.mean([1 / (4 * well.exponents) for well in cluster], axis=0) + centers.var(
            axis=0
        )
        merged.append(
            Well(centers.mean(axis=0), 1 / (4 * variances), max(well.energy for well in cluster))
        )
    return merged


def _species_shells(
    system: System, species: int, quality: Quality, origin: np.ndarray, given: Centers | None
) -> list[Candidate]:
    trap, mass = system.traps[species], system.species[species].mass
    threshold = escape_energy(trap, mass)
    wells: Sequence[Well] = wells_or_error(system, species)
    check_units(system, species, wells)
    harmonic = trap.as_harmonic(mass) is not None
    if given is not None:
        nearest = [
            min(wells, key=lambda well: well.separation(np.array(point))) for _, point in given
        ]
        wells = [
            replace(well, center=np.array(point))
            for well, (_, point) in zip(nearest, given, strict=True)
        ]
    wells = symmetrised(_merged(wells), origin)

    candidates: list[Candidate] = []
    for well in wells:
        degree = quality.chain_degree
        if well.exponents.max() < _ROUND * well.exponents.min():
            degree = quality.harmonic_degree if harmonic else quality.round_degree
            if harmonic or quality.tighten:
                well = replace(well, exponents=np.full(3, cloud_exponent(system, species, well)))
        # The first excited states decay as exp(−κr); Gaussians follow that down to κ²/20.
        excitation = 4 * well.exponents.min() / mass
        binding = max(threshold - well.energy - excitation, 0.01 * excitation)
        own = _well_shells(well, quality, degree, 2 * mass * binding / 20, not harmonic)
        candidates += [each for each in own if _on_own_side(each, well, wells)]
    return [*candidates, *_bridges(wells, quality)]


def automatic_basis(system: System, quality: Quality, given: Centers | None = None) -> Layout:
    """Return a basis for all species, around the `given` centres if there are any."""
    origin = system.middle
    distinct = {
        (trap, kind.mass): k
        for k, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True))
    }
    candidates = [
        replace(candidate, rank=candidate.rank * len(system.species) + species)
        for species in distinct.values()
        for candidate in _species_shells(system, species, quality, origin, given)
    ]
    size = sum(
        count_up_to(candidate.max_degree)
        - count_up_to(min(candidate.min_degree - 1, candidate.max_degree))
        for candidate in candidates
    )
    if size > _MOST_FUNCTIONS:
        raise MemoryError(
            f"The automatic basis would have {size} functions, and its matrices would need "
            f"{size**2 * 8 * 6 // 10**6} MB. Use fewer wells, or basis='auto-coarse'."
        )
    centers, shells = prune(candidates, origin)

    wells = max(len(find_wells(trap, mass)) for trap, mass in distinct)
    size = sum(
        count_up_to(degree) - count_up_to(degree - 1)
        for each in shells.values()
        for degree, _ in each
    )
    if size <= _ALL_ORBITALS and len(centers) <= max(wells, 1) ** 2:
        return Layout(centers, shells)
    needed = max(kind.min_orbitals for kind in system.species)
    return Layout(
        centers,
        shells,
        max(
            quality.orbitals_per_well * min(max(wells, len(system.centers)), 3),
            2 * wells,
            2 * needed,
        ),
    )
