"""Overlaps between CI states that are written in different orbitals and bases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf import gto
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.plugin.mole import TrapMole


@dataclass(frozen=True)
class Snapshot:
    """CI vectors [root, configuration], with the orbitals of each species that they refer to."""

    mol: TrapMole
    orbitals: Sequence[np.ndarray]
    vectors: np.ndarray

    @property
    def spaces(self) -> ConfigurationSpace:
        labels = [np.zeros(each.shape[1], dtype=int) for each in self.orbitals]
        return ConfigurationSpace(self.mol.system.species, labels)


def _removal(space: FockSpace) -> sparse.csr_array:
    """Return the matrix [(p, K), I] = ⟨K| a(p) |I⟩."""
    target, factor = space.creation
    rows = np.arange(target.size + 1)
    return sparse.csr_array((factor.ravel(), target.ravel(), rows), (target.size, space.dimension))


def change_orbitals(
    amplitudes: np.ndarray, old: FockSpace, overlaps: Sequence[np.ndarray]
) -> np.ndarray:
    """Project amplitudes[configuration, …] on new orbitals, given each atom's overlap[new, old].

    The atoms move over one at a time, so that no tensor over all their orbitals is needed.
    """
    columns = amplitudes.shape[1]
    # The first atom that is taken out ends up last.
    reversal = old.sign ** (old.atoms * (old.atoms - 1) // 2)
    for moved, overlap in enumerate(overlaps, 1):
        new = FockSpace(len(overlap), moved, old.sign)
        # The axes are (old configuration, new configuration and column).
        taken = overlap @ (_removal(old) @ amplitudes).reshape(old.orbitals, -1)
        old = old.smaller
        taken = taken.reshape(new.orbitals, old.dimension, -1, columns).transpose(0, 2, 1, 3)
        placed = _removal(new).T @ taken.reshape(-1, old.dimension * columns) / moved
        amplitudes = (
            placed.reshape(-1, old.dimension, columns).swapaxes(0, 1).reshape(old.dimension, -1)
        )
    return reversal * amplitudes.reshape(-1, columns)


def inner_products(bra: Snapshot, ket: Snapshot) -> np.ndarray:
    """Return ⟨bra root|ket root⟩, which is zero if the atoms differ."""
    kinds = [
        [(kind.counts, kind.exchange_sign) for kind in side.mol.system.species]
        for side in (bra, ket)
    ]
    if kinds[0] != kinds[1]:
        return np.zeros((len(bra.vectors), len(ket.vectors)))
    return bra.vectors.conj() @ projected(ket, bra.mol, bra.orbitals).T


def projected(states: Snapshot, mol: TrapMole, orbitals: Sequence[np.ndarray]) -> np.ndarray:
    """Return the part [root, configuration] of the states that lies within other orbitals."""
    cross, space = gto.intor_cross("int1e_ovlp", mol, states.mol), states.spaces
    mixing = [new.T @ cross @ old for new, old in zip(orbitals, states.orbitals, strict=True)]
    rows = []
    for vector in states.vectors:
        # Each step handles the slowest component, and makes it the fastest.
        for component in space.components:
            amplitudes = vector.reshape(component.space.dimension, -1)
            each_atom = [mixing[component.species]] * component.space.atoms
            vector = change_orbitals(amplitudes, component.space, each_atom).T.ravel()
        rows.append(vector)
    return np.array(rows)
