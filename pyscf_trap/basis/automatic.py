"""`basis="auto"`: one well-conditioned basis for all species."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache, partial
from itertools import count

import numpy as np

from pyscf_trap.basis.fitting import Gaussians
from pyscf_trap.basis.growth import LARGEST, Targets, additions
from pyscf_trap.basis.internal_states import basis_demands
from pyscf_trap.basis.large_cloud import has_many_bosons
from pyscf_trap.basis.layout import Centers, Layout
from pyscf_trap.basis.placement import candidates
from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.pruning import Candidate, prune
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.targets import cloud_targets, level_targets
from pyscf_trap.basis.wells import unbound_error, wells_or_error
from pyscf_trap.integrals.shells import count_of_degree
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import TrapSum

QUALITIES = {
    "auto-coarse": Quality(4, 2, 1, 2.6, 8, slack=8.0),
    "auto": Quality(6, 4, 2, 3.4, 20),
    "auto-fine": Quality(8, 5, 3, 4.2, 40, slack=0.2),
}

# With more functions than this, the solvers keep only the lowest orbitals by default.
_ALL_ORBITALS = 170
# About a third survive pruning, whose time grows as the cube of this.
_MOST_CANDIDATES = 30_000
# No well gets fewer, so a large array is refused before its wells are sought.
_FEWEST_PER_WELL = 100
# Grown functions are offered for pruning after all others.
_GROWN_RANK = 10**6


def is_automatic(basis: object) -> bool:
    return isinstance(basis, str) and basis.lower() in QUALITIES


def _too_large(size: str) -> MemoryError:
    return MemoryError(
        f"The automatic basis would be chosen from {size} functions, and its limit is "
        f"{_MOST_CANDIDATES}. Use fewer wells, or basis='auto-coarse'."
    )


def _origin(system: System) -> np.ndarray:
    """Return the point through which any mirror of the traps goes."""
    centers: list[Sequence[float]] = []
    for trap, kind in zip(system.traps, system.species, strict=True):
        harmonic = trap.as_harmonic(kind.mass)
        centers += [list(harmonic[1])] if harmonic else trap.centers
    return (np.min(centers, axis=0) + np.max(centers, axis=0)) / 2


def _targets(system: System, slack: float) -> Iterator[tuple[int, Targets]]:
    for species, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True)):
        if not trap.as_harmonic(kind.mass) and (targets := level_targets(system, species, slack)):
            yield species, targets
    yield from cloud_targets(system, slack)


def _growth(system: System, quality: Quality, layout: Layout) -> Iterator[Candidate]:
    """Yield the Gaussians that the layout lacks for the states that a grid finds."""
    basis, origin, ranks = Gaussians.of(layout), _origin(system), count(_GROWN_RANK)
    for species, targets in _targets(system, quality.slack) if len(basis) <= LARGEST else ():
        mirrors = partial(system.traps[species].mirrors, origin, targets.mass)
        for images in additions(basis, targets, origin, mirrors):
            basis, rank = basis + images, next(ranks)
            for center, exponent in zip(images.centers, images.exponents, strict=True):
                yield Candidate(rank, tuple(center), float(exponent), 0)


def automatic_basis(system: System, quality: Quality, given: Centers | None = None) -> Layout:
    """Return a basis for all species, around the `given` centres if there are any."""
    if isinstance(system, CoupledSystem):
        system, quality = basis_demands(system, quality)
    if len(system.centers) > _MOST_CANDIDATES // _FEWEST_PER_WELL:
        raise _too_large(f"about {_FEWEST_PER_WELL * len(system.centers)} or more")
    check_units(system)
    # A few atoms get the same basis at any scattering length, so a scan lays it out once.
    felt = tuple(
        (pair, interaction if has_many_bosons(system) else interaction.without_contact())
        for pair, interaction in system.interactions.items()
    )
    points = given and tuple(tuple(point) for _, point in given)
    return deepcopy(_layout(system.species, system.traps, felt, quality, points or None))


@lru_cache(maxsize=4)
def _layout(
    kinds: tuple[Species, ...],
    traps: tuple[TrapSum, ...],
    interactions: tuple[tuple[Pair, InteractionSum], ...],
    quality: Quality,
    given: Sequence[Sequence[float]] | None,
) -> Layout:
    system, offered, wells = System(kinds, traps, dict(interactions), {}), [], 0
    for species in range(len(kinds)):
        wells = max(wells, len(wells_or_error(system, species)))
        own = list(candidates(system, species, quality, given))
        if not own:
            raise unbound_error(system, species)
        offered += [replace(each, rank=each.rank * len(system.species) + species) for each in own]
    size = sum(count_of_degree(degree) for each in offered for degree in each.degrees)
    if size > _MOST_CANDIDATES:
        raise _too_large(str(size))
    layout = Layout(*prune(offered, _origin(system)))
    if given is None and (grown := list(_growth(system, quality, layout))):
        layout = Layout(*prune(offered + grown, _origin(system)))
    centers, shells = layout.centers, layout.shells

    size = sum(count_of_degree(degree) for each in shells.values() for degree, _ in each)
    without_chains = len(centers) <= wells**2 and all(
        well.is_round
        for species in range(len(system.species))
        if system.traps[species].as_harmonic(system.species[species].mass)
        for well in wells_or_error(system, species)
    )
    if size <= _ALL_ORBITALS and without_chains:
        return Layout(centers, shells)
    # Counting the trap's terms too keeps the number from jumping when two wells merge.
    usual = quality.orbitals_per_well * min(max(wells, len(system.centers)), 3)
    needed = max(wells, *(kind.min_orbitals for kind in system.species))
    return Layout(centers, shells, max(usual, 2 * needed))
