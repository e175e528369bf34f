"""A solver's `chkfile`, which PySCF's own solvers may share."""

from types import MappingProxyType
from typing import BinaryIO

import h5py

from pyscf_trap.files.hdf5 import Tree, read_tree
from pyscf_trap.files.store import Store
from pyscf_trap.model.serialization import physics
from pyscf_trap.plugin.mole import TrapMole, stored_outline


class Checkpoint(Store):
    """A store that is written whole: at the start, when a save is due, and at any end.

    PySCF's solvers overwrite `mol`, and their results refer to it. So the run has its own copy,
    `system`, and leaves the `mol` of a shared file alone. Without a path, nothing is stored.
    """

    #: What the file held.
    stored: Tree = MappingProxyType({})
    _is_shared = _has_started = False

    def _may_join(self, file: h5py.File) -> bool:
        return "mol" in file and not set(file) & {"system", *self.members}

    def _read(self, file: h5py.File, stream: BinaryIO) -> None:
        ours = {"mol", "system", *self.members}
        self.stored = {name: read_tree(file[name]) for name in ours & set(file)}
        self.stored |= {
            name: file.attrs[name] for name in ours & set(file.attrs)
        }  # As in old files.
        self._is_shared = "mol" in file and bool(set(file) - ours)
        if not self.stored.keys() & {"mol", "system"}:
            raise KeyError("it holds no system")

    def _stored_mole(self, mol: TrapMole) -> TrapMole | None:
        """Return the TrapMole of the stored run, if there is one. It must be of this system."""
        self.open_files.close()
        if not self.stored:
            return None
        stored = stored_outline(self.stored.get("system") or self.stored["mol"])
        self.require_same({"another system": (physics(stored.system), physics(mol.system))})
        return stored

    def _start(self, mol: TrapMole) -> None:
        names = ["system"] if self._is_shared else ["system", "mol"]
        self._moles = dict.fromkeys(names, mol.dumps())
        self.members = {*self.members, *self._moles}
        with self.attempt(is_first=True):
            self._save()
        self._has_started = True

    def _contents(self) -> Tree:
        """Return the present state of the run, under the names in `members`."""
        raise NotImplementedError

    def _save(self) -> None:
        self.replace([self._moles, self._contents()])

    def save(self) -> None:
        if self._has_started:
            super().save()

    def __exit__(self, *error: object) -> None:
        try:
            self.save()
        finally:
            super().__exit__(*error)
