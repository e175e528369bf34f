"""Whether the basis and the orbitals can be trusted. Each check yields what the user must hear."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyscf_trap.basis.automatic import QUALITIES, is_automatic
from pyscf_trap.basis.escape import escape_energy
from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.basis.placement import highest_trusted_level
from pyscf_trap.basis.quality import Quality
from pyscf_trap.basis.resolution import mismatches, unresolved_distortion
from pyscf_trap.basis.wells import find_wells
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.model.system import System
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.orbitals.grid_check import level_errors
from pyscf_trap.orbitals.one_body import OneBody

# An error of a one-atom level, in quanta, that gets a warning.
_POOR = 1e-3
# The relative error of an interaction energy that the default orbitals may cause unannounced.
_NOTICEABLE = 0.03
# An overlap eigenvalue s magnifies rounding by up to 1/s², which below this reaches the energies.
_ILL_CONDITIONED = 1e-7


def require_room(system: System, orbitals: Sequence[Orbitals]) -> None:
    """Refuse too few orbitals for the atoms."""
    for kind, available in zip(system.species, orbitals, strict=True):
        if len(available) < kind.min_orbitals:
            raise ValueError(
                f"{kind} need at least {kind.min_orbitals} orbitals, but there are "
                f"{len(available)}. Raise norb, or use a larger basis."
            )


def interactions(one_body: OneBody) -> Iterator[str | Warning]:
    """Check that the basis suits each interaction."""
    for pair, interaction in one_body.system.interactions.items():
        yield from mismatches(
            one_body.shells, interaction, one_body.system.reduced_mass(pair), first_order=False
        )


def conditioning(one_body: OneBody) -> Iterator[str]:
    """Check that `lindep` keeps rounding in bounds."""
    if one_body.overlap_eigenvalues[len(one_body.dropped) :].min(initial=1) < _ILL_CONDITIONED:
        yield f"With lindep = {one_body.lindep:g}, rounding may spoil the energies. Raise it."


def cut(energies: np.ndarray, count: int) -> Iterator[str]:
    """Check that the lowest `count` orbitals end with a whole level."""
    closed = closed_shells(energies)
    if count < len(energies) and count not in closed:
        nearest = closed[: np.searchsorted(closed, count) + 1][-2:].tolist()
        yield (
            f"norb = {count} splits a degenerate level, which breaks the trap's symmetry. "
            f"Whole levels end at {nearest}."
        )


def one_atom_levels(one_body: OneBody, species: int) -> Iterator[str]:
    """Check, before solving, that the one-atom levels are those of the trap."""
    trap, kind = one_body.system.traps[species], one_body.system.species[species]
    energies, orbitals = one_body.eigenstates(species)
    threshold = escape_energy(trap, kind.mass)
    if energies[0] >= threshold:
        yield f"The trap binds nothing: in this basis, {kind} has no bound level."
    if all(term.fades and term.is_well for term in trap.terms) or trap.as_harmonic(kind.mass):
        return
    wells = find_wells(trap, kind.mass)
    quantum = max((well.frequencies(kind.mass).max() for well in wells), default=math.inf)
    lowest = min((well.energy for well in wells), default=0)
    if threshold < math.inf and energies[0] < lowest - quantum:
        yield (
            "The basis reaches over the barrier of a tilted trap, and its lowest states lie "
            "outside. Leave out its most diffuse functions."
        )
    elif threshold == math.inf and is_automatic(one_body.mol.basis):
        # The automatic basis is made for wells and harmonic traps. Others are checked.
        error = level_errors(one_body, species, orbitals.coefficients[:, :1])[0]
        if _POOR * quantum < error < math.inf:
            yield (
                f"The automatic basis suits this trap poorly: one atom's lowest level is too "
                f"high by at least {error:.2g}. Try 'auto-fine', or centres of your own."
            )


def default_orbitals(one_body: OneBody, orbitals: Sequence[Orbitals]) -> Iterator[str]:
    """Check that the orbitals that were chosen by default resolve each bare interaction."""
    system = one_body.system
    if all(len(own) == len(one_body.eigenstates(k)[0]) for k, own in enumerate(orbitals)):
        return
    for pair, interaction in system.interactions.items():
        kept = orbitals[pair[0]].coefficients
        kinetic = np.sum(kept * (one_body.kinetic[pair[0]] @ kept), axis=0).max()
        momentum = math.sqrt(2 * system.species[pair[0]].mass * kinetic)
        if unresolved_distortion(momentum, interaction, system.reduced_mass(pair)) > _NOTICEABLE:
            yield (
                f"The {kept.shape[1]} orbitals used by default do not resolve {interaction}, "
                "and its effect will be noticeably off. Use renormalize=True, or pt.converge."
            )


def _trusted_level(one_body: OneBody, species: int, quality: Quality) -> float:
    system = one_body.system
    harmonic = system.traps[species].as_harmonic(system.species[species].mass)
    if harmonic is None:
        return highest_trusted_level(system, species, quality)
    energies = one_body.eigenstates(species)[0]
    exact = oscillator_levels(harmonic[0], len(energies))[0]
    wrong = np.flatnonzero(energies - energies[0] > 1.01 * exact)
    return energies[0] + (exact[wrong[0]] * (1 - 1e-6) if len(wrong) else exact[-1] * 1.01)


def solved_states(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    space: ConfigurationSpace,
    energies: np.ndarray,
    vectors: np.ndarray,
) -> Iterator[str]:
    """Check, after solving in the trap's own states, that the basis holds the roots."""
    system, basis = one_body.system, one_body.mol.basis
    if not is_automatic(basis):
        return
    quality = QUALITIES[basis.lower()]
    levels = [
        one_body.hamiltonian(species, each.coefficients).diagonal()
        for species, each in enumerate(orbitals)
    ]
    room = min(
        _trusted_level(one_body, species, quality) - levels[species][kind.min_orbitals - 1]
        for species, kind in enumerate(system.species)
    )
    ground = space.energy_of(0, levels)
    for root, vector in enumerate(vectors):
        if space.energy_of(int(np.abs(vector).argmax()), levels) - ground > room:
            yield (
                f"From root {root} on, atoms are excited beyond what basis={basis!r} "
                "is laid out for: levels may be too high, or missing. Try a larger basis."
            )
            return
