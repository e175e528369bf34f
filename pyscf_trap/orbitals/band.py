"""The lowest band within a basis of Gaussians, and its maximally localised orbitals."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.wells import find_wells, wells_or_error
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.verification import HELD

#: A state of the lowest band has at least this weight in the wells' own ground states.
PURITY = 0.7
MIXED = Doubt(
    "bands", "The lowest band is mixed with higher states, so a Hubbard model is doubtful."
)
UNBOUND = "The lowest band is not bound: some well is too shallow. Make it deeper."

# A beam this much wider than the narrowest is a background, and not meant to make a site.
_WIDER = 1.5
# An atom this much heavier finds the minima of V itself, however low the barriers between them.
_CLASSICAL = 1e6
# Tunnelling below this many quanta of the stiffest axis is no longer good to a few per cent.
_NOISE = 5e-6
# Jacobi's sweeps converge in far fewer than this.
_MOST_SWEEPS = 100


@dataclass(frozen=True)
class Band:
    """The band's eigenstates, and the rotation [eigenstate, site] that localises them."""

    orbitals: Orbitals
    rotation: np.ndarray
    centers: np.ndarray
    hamiltonian: np.ndarray
    gap: float
    doubts: list[Doubt]


def strongest_couplings(hamiltonian: np.ndarray) -> np.ndarray:
    """Return each orbital's largest |t|."""
    return np.abs(hamiltonian - np.diag(hamiltonian.diagonal())).max(axis=1)


def site_positions(trap: TrapSum, mass: float) -> np.ndarray:
    """Return the minima of V, in the order of the trap's terms."""
    wells = find_wells(trap, mass, heavier=_CLASSICAL)
    return np.array([well.center for well in wells]).reshape(-1, 3)


def lost_wells(trap: TrapSum, sites: int) -> list[Doubt]:
    """Return a doubt if there are fewer sites than wells of one kind."""
    wells = [term for term in trap.terms if term.is_well]
    waists = [np.max(getattr(term, "waist", np.inf)) for term in wells]
    narrowest = min(waists, default=np.inf)
    kinds: dict[tuple, set] = defaultdict(set)
    for term, waist in zip(wells, waists, strict=True):
        if len(term.landmarks) == 1 and waist <= _WIDER * narrowest:
            kinds[type(term), getattr(term, "axis", None)].update(term.landmarks)
    meant = max(map(len, [(), *kinds.values(), *(term.landmarks for term in wells)]))
    if sites >= meant:
        return []
    if sites == 1:
        remedy = "If they should not, check their centres' units."
        return [Doubt("sites", "The wells have merged into one site.", remedy)]
    cause = (
        f"The {meant} wells make only {sites} sites: some have merged, or a slope has emptied them."
    )
    return [Doubt("sites", cause, "`centers` tells which are left.")]


def _localise(positions: np.ndarray, rotation: np.ndarray) -> bool:
    """Turn `rotation` to the least spread, given ⟨i|r|j⟩, and tell whether it has come to rest."""
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for pair in map(list, itertools.combinations(range(len(rotation)), 2)):
            block = rotation[:, pair].T @ positions @ rotation[:, pair]
            apart, mixed = block[:, 0, 0] - block[:, 1, 1], 2 * block[:, 0, 1]
            angle = np.arctan2(2 * apart @ mixed, apart @ apart - mixed @ mixed) / 4
            cosine, sine = np.cos(angle), np.sin(angle)
            rotation[:, pair] = rotation[:, pair] @ [[cosine, -sine], [sine, cosine]]
            largest = max(largest, abs(angle))
        if largest < EQUAL:
            break
    return largest < NEGLIGIBLE


def lowest_band(one_body: OneBody, species: int) -> Band:
    """Return the band with one orbital in each minimum of a species' trap."""
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    wells = wells_or_error(one_body.system, species)
    sites = site_positions(trap, mass)
    doubts = lost_wells(trap, len(sites))
    primitives = Primitives.of(one_body.shells)
    nearest = [min(wells, key=lambda well: well.separation(site)) for site in sites]
    seeds = np.column_stack(
        [primitives.overlaps(at, well.exponents) for at, well in zip(sites, nearest, strict=True)]
    )

    # With a strong bias, one well's excited states lie below another's lowest, so the band is
    # picked by its likeness to a Gaussian in each well, not by energy.
    energies, states = one_body.eigenstates(species)
    projections = states.coefficients.T @ seeds
    weights = np.sum(np.linalg.svd(projections, full_matrices=False)[0] ** 2, axis=1)
    band = np.sort(weights.argsort()[-len(sites) :])
    if len(band) < len(sites) or np.linalg.norm(projections, axis=0).min() ** 2 < HELD:
        raise ValueError("The basis does not describe every well. Use basis='auto'.")
    if energies[band].max() >= escape_energy(trap, mass):
        raise ValueError(UNBOUND)
    if weights[band].min() < PURITY:
        doubts.append(MIXED)

    orbitals = Orbitals(states.coefficients[:, band], states.labels[band])
    with one_body.mol.with_common_origin((0, 0, 0)):
        dipoles = one_body.mol.intor("int1e_r", hermi=1)
    positions = orbitals.coefficients.T @ dipoles @ orbitals.coefficients
    left, _, right = np.linalg.svd(projections[band])
    if not _localise(positions, rotation := left @ right):
        cause = "The localisation of the orbitals has not converged, so the sites are ill-defined."
        doubts.append(Doubt("not-converged", cause))
    rotation *= np.sign(np.sum(rotation * projections[band], axis=0))
    hamiltonian = (rotation.T * energies[band]) @ rotation
    noise = _NOISE * wells[0].frequencies(mass).max()
    if len(band) > 1 and strongest_couplings(hamiltonian).min() < noise:
        cause = "Some sites are so far apart that their tunnelling is lost in the basis's error."
        doubts.append(Doubt("weak-tunnelling", cause, size=noise))
    gap = np.delete(energies, [*range(band[0]), *band]).min(initial=np.inf) - energies[band[0]]
    centers = np.einsum("pi,kpq,qi->ik", rotation, positions, rotation)
    return Band(orbitals, rotation, centers, (hamiltonian + hamiltonian.T) / 2, float(gap), doubts)
