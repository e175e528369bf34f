"""The Hubbard model of a trap's lowest band."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyscf_trap.basis.escape import escape_energy
from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.basis.wells import find_wells, wells_or_error
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.model.messages import warn
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.base import by_species

# A state of the lowest band has at least this weight in the wells' own ground states.
_PURITY = 0.7
# Tunnelling below this many quanta of the stiffest axis is no longer good to a few per cent.
_NOISE = 5e-6


@dataclass(frozen=True)
class HubbardModel:
    """H = Σ onsiteᵢ nᵢ − Σ tᵢⱼ a†ᵢ aⱼ + ½ Σ tensorᵢⱼₖₗ a†ᵢ a†ₖ aₗ aⱼ.

    For a mixture, each attribute is a dict: by name, or for `u` and `tensor` by pair of names.

    Attributes:
        centers: [site, axis], the mean position of each localised orbital.
        onsite: The orbitals' energies.
        t: The tunnelling, positive between neighbours, with a zero diagonal.
        u: The energy of two atoms on one site, to first order in the interaction.
        tensor: All two-body integrals (ij|kl), in chemists' order; uᵢ = (ii|ii).
        gap: The distance from the bottom of the band to the bottom of the next.
        mo_coeff: The orbitals [basis function, site]; `FCI(mol, mo_coeff=...)` solves the model.
    """

    centers: Any
    onsite: Any
    t: Any
    u: Any
    tensor: Any = field(repr=False)
    gap: Any
    mo_coeff: Any = field(repr=False)
    mol: TrapMole = field(repr=False)


@dataclass(frozen=True)
class _Band:
    """The band's eigenstates, and the rotation [eigenstate, site] that localises them."""

    orbitals: Orbitals
    rotation: np.ndarray
    centers: np.ndarray
    hamiltonian: np.ndarray
    gap: float


def _localise(positions: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Minimise the orbitals' spread by Jacobi rotations, given ⟨i|r|j⟩ and a good start."""
    for _ in range(100):
        largest = 0.0
        for pair in map(list, itertools.combinations(range(len(rotation)), 2)):
            block = rotation[:, pair].T @ positions @ rotation[:, pair]
            apart, mixed = block[:, 0, 0] - block[:, 1, 1], 2 * block[:, 0, 1]
            angle = np.arctan2(2 * apart @ mixed, apart @ apart - mixed @ mixed) / 4
            rotation[:, pair] = rotation[:, pair] @ [
                [np.cos(angle), -np.sin(angle)],
                [np.sin(angle), np.cos(angle)],
            ]
            largest = max(largest, abs(angle))
        if largest < 1e-11:
            break
    return rotation


def _lowest_band(mol: TrapMole, one_body: OneBody, species: int) -> _Band:
    trap, mass = one_body.system.traps[species], one_body.system.species[species].mass
    # A very heavy atom finds the minima of V itself, however low the barriers between them.
    minima = find_wells(trap, 1e6 * mass)
    wells = wells_or_error(one_body.system, species)
    if len(minima) == 1 < len(trap.centers):
        warn(
            mol,
            "The wells have merged into one site. If they should not, check their centres' units.",
        )
    primitives = Primitives.of(one_body.shells)
    seeds = np.column_stack(
        [
            primitives.overlaps(
                site.center, min(wells, key=lambda well: well.separation(site.center)).exponents
            )
            for site in minima
        ]
    )

    # With a strong bias, one well's excited states lie below another's lowest, so the band is
    # picked by its likeness to a Gaussian in each well, not by energy.
    energies, states = one_body.eigenstates(species)
    projections = states.coefficients.T @ seeds
    weights = np.sum(np.linalg.svd(projections, full_matrices=False)[0] ** 2, axis=1)
    band = np.sort(weights.argsort()[-len(minima) :])
    if len(band) < len(minima) or np.linalg.norm(projections, axis=0).min() ** 2 < 0.5:
        raise ValueError("The basis does not describe every well. Use basis='auto'.")
    if energies[band].max() >= escape_energy(trap, mass):
        raise ValueError("The lowest band is not bound: some well is too shallow. Make it deeper.")
    if weights[band].min() < _PURITY:
        warn(mol, "The lowest band is mixed with higher states, so a Hubbard model is doubtful.")

    orbitals = Orbitals(states.coefficients[:, band], states.labels[band])
    with mol.with_common_origin((0, 0, 0)):
        positions = orbitals.coefficients.T @ mol.intor("int1e_r", hermi=1) @ orbitals.coefficients
    left, _, right = np.linalg.svd(projections[band])
    rotation = _localise(positions, left @ right)
    rotation *= np.sign(np.sum(rotation * projections[band], axis=0))
    hamiltonian = (rotation.T * energies[band]) @ rotation
    strongest = np.abs(hamiltonian - np.diag(hamiltonian.diagonal())).max(axis=1)
    if len(band) > 1 and strongest.min() < _NOISE * wells[0].frequencies(mass).max():
        warn(mol, "Some sites are so far apart that their tunnelling is lost in the basis's error.")
    gap = np.delete(energies, [*range(band[0]), *band]).min(initial=np.inf) - energies[band[0]]
    centers = np.einsum("pi,kpq,qi->ik", rotation, positions, rotation)
    return _Band(orbitals, rotation, centers, (hamiltonian + hamiltonian.T) / 2, float(gap))


def _site_tensor(integrals: PairIntegrals, left: _Band, right: _Band) -> np.ndarray:
    first, second = (band.orbitals.labels[:, None] ^ band.orbitals.labels for band in (left, right))
    allowed = np.equal.outer(first, second)
    tensor = allowed * integrals.values[allowed * np.add.outer(integrals.rows, integrals.columns)]
    for rotation in (left.rotation, left.rotation, right.rotation, right.rotation):
        tensor = np.tensordot(tensor, rotation, (0, 0))
    return tensor


def hubbard(mol: TrapMole) -> HubbardModel:
    """Return the lowest band's maximally localised orbitals and their Hubbard parameters.

    The sites are the minima of the trap, in the order of its terms.
    """
    one_body = OneBody(mol)
    system = one_body.system
    bands = [_lowest_band(mol, one_body, species) for species in range(len(system.species))]
    tensors, on_site = {}, {}
    for pair in itertools.combinations_with_replacement(range(len(bands)), 2):
        left, right = (bands[species] for species in pair)
        interaction, reduced_mass = (
            system.interaction((pair[0], pair[1])),
            system.reduced_mass((pair[0], pair[1])),
        )
        for message in mismatches(one_body.shells, interaction, reduced_mass):
            warn(mol, message)
        maker = OrbitalIntegrals(
            one_body.shells, left.orbitals, right.orbitals, one_body.symmetry, mol.max_memory
        )
        names = tuple(system.names[species] for species in pair)
        tensor = tensors[names] = _site_tensor(maker(interaction, reduced_mass), left, right)
        # Each site of the first species meets the nearest site of the second.
        nearest = np.linalg.norm(left.centers[:, None] - right.centers, axis=-1).argmin(axis=1)
        on_site[names] = np.einsum("iijj->ij", tensor)[range(len(nearest)), nearest]
        if np.abs(on_site[names]).max() > min(left.gap, right.gap):
            warn(mol, "U exceeds the gap to the next band, so the Hubbard model fails. Use pt.FCI.")

    def each(values: list) -> Any:
        return by_species(system, values)

    return HubbardModel(
        centers=each([band.centers for band in bands]),
        onsite=each([band.hamiltonian.diagonal().copy() for band in bands]),
        t=each([np.diag(band.hamiltonian.diagonal()) - band.hamiltonian for band in bands]),
        u=on_site if len(bands) > 1 else on_site[names],
        tensor=tensors if len(bands) > 1 else tensors[names],
        gap=each([band.gap for band in bands]),
        mo_coeff=each([band.orbitals.coefficients @ band.rotation for band in bands]),
        mol=mol,
    )
