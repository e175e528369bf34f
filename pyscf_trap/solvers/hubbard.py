"""The Hubbard model of a trap's lowest band."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.model.messages import warn
from pyscf_trap.orbitals.band import Band, lowest_band
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole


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


def _site_tensor(integrals: PairIntegrals, left: Band, right: Band) -> np.ndarray:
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
    bands = [lowest_band(one_body, species) for species in range(len(system.species))]
    for band in bands:
        for doubt in band.doubts:
            warn(mol, doubt)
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
        return system.by_species(values)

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
