"""`symmetry=True`: the point group of the trap and the basis together, up to D2h."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from pyscf.lib.exceptions import PointGroupSymmetryError
from pyscf.symm import param

from pyscf import gto, symm
from pyscf_trap.integrals.reflections import AXES, Reflections, character
from pyscf_trap.plugin.arrays import shells_of

_LARGEST_FIRST = ("D2h", "D2", "C2v", "C2h", "C2", "Cs", "Ci", "C1")


def _place(group: str, symmetry: Reflections) -> tuple[np.ndarray, list[int]] | None:
    """Return axes in which `group` is a symmetry, and the axes that each operation flips."""
    for order in permutations(range(3)):
        axes = np.eye(3)[list(order)]
        if np.linalg.det(axes) > 0:
            flips = [
                int((np.diag(param.D2H_OPS[operation]) < 0) @ axes @ AXES)
                for operation in param.OPERATOR_TABLE[group]
            ]
            if set(flips) <= set(symmetry.operators):
                return axes, flips
    return None


def build_symmetry(mol: gto.Mole, trap_matrices: Sequence[np.ndarray]) -> None:
    """Set the attributes that PySCF's symmetry-adapted solvers read."""
    symmetry = Reflections.find(shells_of(mol), trap_matrices, range(1, 8))
    placed = {group: place for group in _LARGEST_FIRST if (place := _place(group, symmetry))}
    mol.topgroup = next(iter(placed))
    wanted = mol.symmetry if isinstance(mol.symmetry, str) else mol.symmetry_subgroup
    mol.groupname = str(symm.std_symb(wanted)) if wanted else mol.topgroup
    if mol.groupname not in placed:
        raise PointGroupSymmetryError(
            f"The symmetry {wanted!r} is not available: along x, y and z, the trap and the basis "
            f"have {', '.join(placed)}. Choose one of these, or symmetry=True."
        )
    mol._symm_axes, flips = placed[mol.groupname]
    mol._symm_orig = symmetry.origin

    subgroup = Reflections(symmetry.origin, {axes: symmetry.operators[axes] for axes in flips})
    mol.symm_orb, mol.irrep_id, mol.irrep_name = [], [], []
    for name, *characters in param.CHARACTER_TABLE[mol.groupname]:
        label = next(k for k in range(8) if [character(k, axes) for axes in flips] == characters)
        functions = subgroup.adapted_functions(label).toarray()
        if functions.size:
            mol.symm_orb.append(functions)
            mol.irrep_id.append(symm.irrep_name2id(mol.groupname, name))
            mol.irrep_name.append(name)
