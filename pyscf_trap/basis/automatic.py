"""`basis="auto"`: one well-conditioned basis for all species."""

from dataclasses import replace

from pyscf_trap.basis.layout import Centers, Layout
from pyscf_trap.basis.placement import candidates
from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.pruning import prune
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.wells import unbound_error, wells_or_error
from pyscf_trap.integrals.shells import count_of_degree
from pyscf_trap.model.system import System

QUALITIES = {
    "auto-coarse": Quality(4, 2, 1, 2.6, 8),
    "auto": Quality(6, 4, 2, 3.4, 20),
    "auto-fine": Quality(8, 5, 3, 4.2, 40),
}

# With more functions than this, the solvers keep only the lowest orbitals by default.
_ALL_ORBITALS = 170
# About a third survive pruning, whose time grows as the cube of this.
_MOST_CANDIDATES = 30_000


def is_automatic(basis: object) -> bool:
    return isinstance(basis, str) and basis.lower() in QUALITIES


def automatic_basis(system: System, quality: Quality, given: Centers | None = None) -> Layout:
    """Return a basis for all species, around the `given` centres if there are any."""
    offered, wells = [], 0
    for species in range(len(system.species)):
        check_units(system, species)
        wells = max(wells, len(wells_or_error(system, species)))
        own = list(candidates(system, species, quality, given))
        if not own:
            raise unbound_error(system, species)
        offered += [replace(each, rank=each.rank * len(system.species) + species) for each in own]
    size = sum(count_of_degree(degree) for each in offered for degree in each.degrees)
    if size > _MOST_CANDIDATES:
        raise MemoryError(
            f"The automatic basis would be chosen from {size} functions, and its limit is "
            f"{_MOST_CANDIDATES}. Use fewer wells, or basis='auto-coarse'."
        )
    centers, shells = prune(offered, system.middle)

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
