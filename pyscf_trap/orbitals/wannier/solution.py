"""The bands of one species by the quickest route, with the reasons to doubt them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.plausibility import check_tweezers, scattering_length_doubts
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.orbitals.band import MIXED, PURITY, UNBOUND, lost_wells, strongest_couplings
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.on_grid import WEAKEST_TUNNELLING, BandSolver
from pyscf_trap.orbitals.wannier.separable import SeparableSolver
from pyscf_trap.orbitals.wannier.sites import Quanta, Sites, lowest_quanta, threshold

#: The most orbitals, sites times bands, that a model may have.
MOST_ORBITALS = 2500

# An error gets a warning from this share of the tunnelling on.
_DOUBTFUL = 1e-2


@dataclass(frozen=True)
class BandSolution:
    """The bands, and the distance from their bottom to that of the first one left out."""

    bands: Bands
    gap: float
    doubts: list[Doubt]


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
) -> BandSolution:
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
    doubts = list(scattering_length_doubts(system, species, math.sqrt(2) * sites.lengths.min()))
    frequencies = sites.frequencies(mass)
    quanta = lowest_quanta(frequencies, wanted) if isinstance(wanted, int) else list(wanted)

    if separable:
        bands, next_bottom, converged = separable.solve(quanta, max_memory)
    else:
        limit = threshold(trap, mass)
        solver = BandSolver(trap, mass, sites, quanta, max_memory)
        bands = solver.solve(limit)
        unbound = np.flatnonzero(bands.hamiltonian.diagonal() >= limit)
        if len(unbound) and unbound[0] < len(sites):
            raise ValueError(UNBOUND)
        if len(unbound):
            first = quanta[unbound[0] // len(sites)]
            raise ValueError(f"The band with the quanta {first} is not bound. Ask for fewer bands.")
        next_bottom, converged = solver.next_bottom(bands)
        next_bottom = min(next_bottom, limit)
    gap = next_bottom - np.linalg.eigvalsh(bands.hamiltonian)[0]
    doubts += band_doubts(system, species, bands)
    if gap < 0:
        cause = "A state that is no site's lies below the band, so atoms may not stay in it."
        doubts.append(Doubt("bands", cause, "pt.plot.trap shows where it is."))
    elif not converged:
        cause = "The search for the next band has not converged, so the gap may be too large."
        doubts.append(Doubt("not-converged", cause, "The other parameters hold."))
    return BandSolution(bands, float(gap), doubts)


def band_doubts(system: System, species: int, bands: Bands) -> Iterator[Doubt]:
    """Yield each reason to distrust the bands."""
    trap, mass = system.traps[species], system.species[species].mass
    frequencies, show = bands.sites.frequencies(mass), system.show.energy
    yield from lost_wells(trap, len(bands.sites))
    if bands.sites.lie_in_a_valley(trap, mass):
        cause = "The trap's minimum is a valley without barriers, so the sites in it are arbitrary."
        yield Doubt("sites", cause, "Use pt.FCI.")
    # Orbitals that do not settle have met a level that they cannot be parted from.
    if bands.unsettled > NOTICEABLE or bands.purity < PURITY:
        cause = "A band is mixed with one that is left out, so its parameters are doubtful."
        remedy = "Include the bands of like energy too."
        yield MIXED if len(bands.quanta) == 1 else Doubt("bands", cause, remedy)
    tunnelling = strongest_couplings(bands.hamiltonian)
    resolved = tunnelling > (weakest := WEAKEST_TUNNELLING * frequencies.max())
    if len(bands.sites) > 1 and not resolved.all():
        yield Doubt(
            "weak-tunnelling",
            f"Some sites are so far apart or so deep that their tunnelling is lost in the grid's "
            f"error, which is about {show(weakest, '.1g')}.",
            size=weakest,
        )
    doubtful = bands.errors > NOTICEABLE * frequencies.min()
    doubtful |= resolved & (bands.coupling_errors > _DOUBTFUL * tunnelling)
    if doubtful.any():
        yield Doubt(
            "box",
            f"The energies of {doubtful.sum()} of the {len(bands)} orbitals may be off by "
            f"{show(worst := bands.errors[doubtful].max(), '.1g')}: they leak out of the "
            "trap, mix with other states, reach further than max_memory allows, or feel a sharp "
            "edge.",
            size=worst,
        )
