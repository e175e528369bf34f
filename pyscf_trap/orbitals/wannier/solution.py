"""The bands of one species by the quickest route, with the reasons to doubt them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.plausibility import check_scattering_lengths, check_tweezers
from pyscf_trap.model.system import System
from pyscf_trap.orbitals.band import MIXED, PURITY, UNBOUND, lost_wells
from pyscf_trap.orbitals.wannier.bands import Bands, strongest_couplings
from pyscf_trap.orbitals.wannier.next_band import bottom_of_next_band
from pyscf_trap.orbitals.wannier.on_grid import WEAKEST_TUNNELLING, GridSolver
from pyscf_trap.orbitals.wannier.separable import SeparableSolver
from pyscf_trap.orbitals.wannier.sites import Quanta, Sites, lowest_quanta, threshold

#: The most orbitals, sites times bands, that a model may have.
MOST_ORBITALS = 2500

# Errors count when they exceed this share of the tunnelling, or this many of the softest quanta.
_DOUBTFUL, _DOUBTFUL_QUANTA = 1e-2, 1e-3
# Orbitals that would still change by this much have met a level that they cannot be parted from.
_UNSETTLED = 1e-3


@dataclass(frozen=True)
class Solution:
    """The bands, and the distance from their bottom to that of the first one left out."""

    bands: Bands
    gap: float
    doubts: list[str]


def require_few(sites: int, bands: int) -> None:
    """Refuse a model with more orbitals than the stated limit."""
    if sites * bands > MOST_ORBITALS:
        raise ValueError(
            f"{sites} sites with {bands} band{'s' * (bands > 1)} are too many: a Hubbard model may "
            f"have {MOST_ORBITALS} orbitals. The inner sites of a smaller array have the same "
            "parameters."
        )


def solve_bands(
    system: System, species: int, wanted: int | Sequence[Quanta], max_memory: float
) -> Solution:
    """Return a number of the lowest bands, or those with the given quanta."""
    trap, mass = system.traps[species], system.species[species].mass
    count = wanted if isinstance(wanted, int) else len(wanted)
    require_few(len(trap.centers), count)
    # A large array has not been through these checks, which come with its basis.
    check_tweezers(trap, mass)
    periodic = any(term.is_own or len(term.landmarks) > 1 for term in trap.terms)
    separable = SeparableSolver(trap, mass) if periodic and trap.is_separable(mass) else None
    sites = separable.sites if separable else Sites.of(trap, mass)
    require_few(len(sites), count)
    check_scattering_lengths(system, species, math.sqrt(2) * sites.lengths.min())
    frequencies = sites.frequencies(mass)
    quanta = lowest_quanta(frequencies, wanted) if isinstance(wanted, int) else list(wanted)

    if separable:
        bands, next_bottom = separable.solve(quanta, max_memory)
    else:
        limit = threshold(trap, mass)
        bands = GridSolver(trap, mass, sites, quanta, max_memory).solve(limit)
        unbound = np.flatnonzero(bands.hamiltonian.diagonal() >= limit)
        if len(unbound) and unbound[0] < len(sites):
            raise ValueError(UNBOUND)
        if len(unbound):
            first = quanta[unbound[0] // len(sites)]
            raise ValueError(f"The band with the quanta {first} is not bound. Ask for fewer bands.")
        next_bottom = min(bottom_of_next_band(trap, mass, bands), limit)
    gap = next_bottom - np.linalg.eigvalsh(bands.hamiltonian)[0]
    doubts = list(band_doubts(system, species, bands))
    if gap < 0:
        doubts.append("A state that is no site's lies below the band, so atoms may not stay in it.")
    return Solution(bands, float(gap), doubts)


def band_doubts(system: System, species: int, bands: Bands) -> Iterator[str]:
    """Yield a message for each reason to distrust the bands."""
    trap, mass = system.traps[species], system.species[species].mass
    frequencies = bands.sites.frequencies(mass)
    yield from lost_wells(trap, len(bands.sites))
    if bands.sites.lie_in_a_valley(trap, mass):
        yield "The trap's minimum is a valley without barriers, so the sites in it are arbitrary."
    if bands.unsettled > _UNSETTLED or bands.purity < PURITY:
        yield (
            MIXED
            if len(bands.quanta) == 1
            else "A band is mixed with one that is left out, so its parameters are doubtful. "
            "Include the bands of like energy too."
        )
    tunnelling = strongest_couplings(bands.hamiltonian)
    resolved = tunnelling > (weakest := WEAKEST_TUNNELLING * frequencies.max())
    if len(bands.sites) > 1 and not resolved.all():
        yield (
            f"Some sites are so far apart or so deep that their tunnelling is lost in the grid's "
            f"error, which is about {system.show.energy(weakest, '.1g')}."
        )
    doubtful = bands.errors > _DOUBTFUL_QUANTA * frequencies.min()
    doubtful |= resolved & (bands.coupling_errors > _DOUBTFUL * tunnelling)
    if doubtful.any():
        yield (
            f"The energies of {doubtful.sum()} of the {len(bands)} orbitals may be off by "
            f"{system.show.energy(bands.errors[doubtful].max(), '.1g')}: they leak out of the "
            "trap, reach further than max_memory allows, or feel a sharp edge."
        )
