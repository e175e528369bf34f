"""The option `total_spin`: what it may be, and whether the Hamiltonian allows it."""

from numbers import Real

import numpy as np

from pyscf_trap.many_body.root_search import BlockDiagonal
from pyscf_trap.many_body.spin import Spin, SpinSquare, possible_spins, spin_label, with_spin
from pyscf_trap.model.particles import Bosons, Fermions, Species
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tolerances import DEGENERATE

_NOT_KEPT = "Leave total_spin out, and read each root's spin_square()."


def chosen_spin(system: System, total_spin: object) -> Spin | None:
    """Return the spin to search with. It is None if the system has no one spin that H keeps."""
    found = with_spin(system.species)
    if total_spin is None:
        return Spin(found[0]) if len(found) == 1 and not system.is_coupled else None
    if isinstance(total_spin, bool) or not isinstance(total_spin, Real):
        raise TypeError(f"total_spin must be a number, such as 0 or 1.5, not {total_spin!r}.")
    if len(found) != 1:
        raise ValueError(
            "total_spin needs exactly one species with two internal states, as in Fermions(2, 1), "
            f"not {', '.join(map(repr, system.species))}."
        )
    if system.is_coupled:
        raise ValueError(
            "total_spin needs a Hamiltonian that treats both internal states alike, which a Drive, "
            f"an InState or unequal Channels do not. {_NOT_KEPT}"
        )
    kind = system.species[found[0]]
    if float(total_spin) not in (spins := possible_spins(kind.counts)):
        allowed = ", ".join(spin_label(spin * (spin + 1)) for spin in spins)
        raise ValueError(
            f"total_spin = {total_spin} is impossible for {kind}: take one of {allowed}."
        )
    return Spin(found[0], float(total_spin))


def further_levels(system: System, spin: Spin | None) -> int:
    """Return how many more of the trap's levels the lowest state of the wanted spin fills."""
    if spin is None or spin.wanted is None:
        return 0
    kind = system.species[spin.species]
    if kind.exchange_sign > 0:
        return int(spin.wanted < kind.total / 2)
    return round(kind.total / 2 + spin.wanted) - kind.min_orbitals


def in_one_state(system: System, total_spin: object) -> list[Species] | None:
    """Return species with the same levels as those of that spin, but one internal state; or None.

    The highest spin is symmetric in all atoms, and the singlet of two is antisymmetric.
    """
    if total_spin is None or (spin := chosen_spin(system, total_spin)) is None:
        return None
    species = list(system.species)
    kind = species[spin.species]
    is_highest = spin.wanted == kind.total / 2
    if not is_highest and kind.total > 2:
        return None
    statistics = Bosons if is_highest == (kind.exchange_sign > 0) else Fermions
    species[spin.species] = statistics(kind.total, mass=kind.mass, name=kind.name)
    return species


def require_kept(hamiltonian: BlockDiagonal, label: int, spin: Spin | None) -> None:
    """Measure in one sector that H commutes with S², if a spin is wanted."""
    if spin is None or spin.wanted is None:
        return
    sector = hamiltonian.sector(label)
    square = SpinSquare(hamiltonian.space, sector.members, spin.species)
    vector = np.random.default_rng(0).normal(size=(1, len(sector.members)))
    image, swapped = sector.apply(np.vstack([vector, square.apply(vector)]))
    change = np.linalg.norm(square.apply(image[None]) - swapped) / (np.linalg.norm(image) or 1)
    if change > DEGENERATE:
        raise ValueError(
            "In these orbitals and configurations, H does not keep the total spin: it changes S² "
            f"by about {change:.1e}. {_NOT_KEPT}"
        )
