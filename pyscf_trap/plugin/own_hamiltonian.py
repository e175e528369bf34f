"""The Hamiltonian that a user has put on an SCF object, where it is not the TrapMole's."""

from dataclasses import dataclass

import numpy as np

from pyscf import ao2mo, scf
from pyscf_trap.model.messages import muted
from pyscf_trap.numerics.tolerances import EQUAL
from pyscf_trap.plugin.compact import CompactMole


def _differs(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return bool(np.abs(theirs - ours).max() > EQUAL * np.abs(ours).max())


@dataclass(frozen=True)
class OwnHamiltonian:
    """One-body and two-body integrals over the basis; each is None unless it was replaced."""

    core: np.ndarray | None = None
    packed_pairs: np.ndarray | None = None
    #: Takes orbitals over the whole basis to those of `packed_pairs`, if that is a compact one.
    duals: np.ndarray | None = None

    @classmethod
    def of(cls, mean_field: object, as_solved: bool = False) -> "OwnHamiltonian":
        """Read `get_hcore`, `energy_nuc` and `_eri`, as PySCF's own FCI does.

        With `as_solved`, the local stand-in for a `Contact` counts as the object's own too.
        """
        if not isinstance(mean_field, scf.hf.SCF):
            return cls()
        mol, core, pairs = mean_field.mol, np.asarray(mean_field.get_hcore()), mean_field._eri
        overlap = mol.intor("int1e_ovlp")
        if core.shape != overlap.shape or np.iscomplexobj(core) or _differs(core, core.T):
            raise ValueError(
                "pt.FCI needs one real, symmetric get_hcore() for all internal states. Give those "
                "that feel different traps as separate species."
            )
        if _differs(np.asarray(mean_field.get_ovlp()), overlap):
            raise ValueError("The SCF object has an overlap of its own. Use PySCF's fci.FCI.")
        core = core + mean_field.energy_nuc() / mol.system.atom_count * overlap
        if pairs is not None:
            pairs = ao2mo.restore(8, pairs, mol.nao)
            with muted():  # The SCF object has been through these warnings.
                pairs = pairs if _differs(pairs, mol.intor("int2e", aosym="s8")) else None
        own_core = core if _differs(core, scf.hf.get_hcore(mol)) else None
        if not isinstance(mol, CompactMole):
            return cls(own_core, pairs)
        if as_solved and pairs is None and mol.system.has_contact:
            pairs = mol.reduction.packed_integrals(mol.max_memory)
        duals = mol.reduction.functions.T @ mol.whole.intor("int1e_ovlp")
        if own_core is not None:
            own_core = (
                scf.hf.get_hcore(mol.whole) + duals.T @ (core - scf.hf.get_hcore(mol)) @ duals
            )
        return cls(own_core, pairs, duals)

    def __bool__(self) -> bool:
        return self.core is not None or self.packed_pairs is not None

    def pair_tensor(self, orbitals: np.ndarray) -> np.ndarray:
        """Return (pq|rs) over the columns of `orbitals`."""
        orbitals = orbitals if self.duals is None else self.duals @ orbitals
        return ao2mo.restore(1, ao2mo.kernel(self.packed_pairs, orbitals), orbitals.shape[1])
