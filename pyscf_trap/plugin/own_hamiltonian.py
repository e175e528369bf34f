"""The Hamiltonian that a user has put on an SCF object, where it is not the TrapMole's."""

from dataclasses import dataclass

import numpy as np

from pyscf import ao2mo, scf
from pyscf_trap.model.messages import muted
from pyscf_trap.numerics.tolerances import EQUAL


def _differs(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return bool(np.abs(theirs - ours).max() > EQUAL * np.abs(ours).max())


@dataclass(frozen=True)
class OwnHamiltonian:
    """One-body and two-body integrals over the basis; each is None unless it was replaced."""

    core: np.ndarray | None = None
    packed_pairs: np.ndarray | None = None

    @classmethod
    def of(cls, mean_field: object) -> "OwnHamiltonian":
        """Read `get_hcore`, `energy_nuc` and `_eri`, as PySCF's own FCI does."""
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
        return cls(core if _differs(core, scf.hf.get_hcore(mol)) else None, pairs)

    def __bool__(self) -> bool:
        return self.core is not None or self.packed_pairs is not None

    def pair_tensor(self, orbitals: np.ndarray) -> np.ndarray:
        """Return (pq|rs) over the columns of `orbitals`."""
        return ao2mo.restore(1, ao2mo.kernel(self.packed_pairs, orbitals), orbitals.shape[1])
