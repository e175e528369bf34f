"""The file from which an interrupted run of correlated Gaussians goes on."""

import os

from pyscf_trap.exact.correlated.search import LevelSearch
from pyscf_trap.files.hdf5 import Tree
from pyscf_trap.files.store import Listener
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.stores.checkpoint import Checkpoint


class GaussiansFile(Checkpoint):
    """Holds the TrapMole and each sector's functions. The energies are computed again from them."""

    members = ("sectors",)

    def __init__(self, path: str | os.PathLike | None, listener: Listener) -> None:
        super().__init__(path, "correlated Gaussians", 2, listener)

    def resume(self, mol: TrapMole, search: LevelSearch) -> None:
        """Give the search the stored functions, and keep its own from here on."""
        if self.path:
            self._stored_mole(mol)
            self._search, self._sectors = search, self.stored.get("sectors", {})
            search.restore(self._sectors)
            self._start(mol)

    def _contents(self) -> Tree:
        return {"sectors": self._sectors | self._search.record()}
