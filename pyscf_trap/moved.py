"""Classes that a released version had elsewhere. A pickle names each by its module."""

import importlib
import sys
from types import ModuleType

#: From the released name to the present one, both within the package.
MOVED = {
    "exact.correlated.problem.Problem": "exact.correlated.problem.FewAtoms",
    "exact.correlated.search.Search": "exact.correlated.search.LevelSearch",
    "exact.correlated.spectrum.Spectrum": "exact.correlated.spectrum.RitzPairs",
    "basis.grid.Grid": "grids.grid.Grid",
    "basis.grid.Line": "grids.line.Line",
    "orbitals.wannier.boxes.Boxes": "grids.boxes.Boxes",
    "orbitals.wannier.boxes.Line": "grids.boxes.Tiling",
    "solvers.hubbard_orbitals.GridOrbitals": "arrays.orbitals.GridOrbitals",
    "solvers.hubbard_orbitals.BasisOrbitals": "arrays.orbitals.BasisOrbitals",
    "basis.relaxation.Well": "landscape.relaxation.Well",
}


def register() -> None:
    """Let `pickle` find each class under its released name."""
    for old, new in MOVED.items():
        old_module, _, old_name = f"pyscf_trap.{old}".rpartition(".")
        new_module, _, new_name = f"pyscf_trap.{new}".rpartition(".")
        moved = getattr(importlib.import_module(new_module), new_name)
        try:
            module = importlib.import_module(old_module)
        except ModuleNotFoundError:
            module = sys.modules[old_module] = ModuleType(old_module)
        setattr(module, old_name, moved)
