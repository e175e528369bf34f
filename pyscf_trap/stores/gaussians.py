"""The file from which an interrupted run of correlated Gaussians goes on."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

import h5py

from pyscf_trap.exact.correlated.growth import Record
from pyscf_trap.exact.correlated.search import Search
from pyscf_trap.files.stored_files import is_full, replace_file, require_format
from pyscf_trap.model.messages import warn
from pyscf_trap.model.serialization import same_system
from pyscf_trap.plugin.mole import TrapMole, stored_outline

FORMAT, VERSION = "pyscf-trap correlated Gaussians", 1
_SECONDS_BETWEEN_SAVES = 20


def _read(group: h5py.Group) -> Record:
    return {
        name: _read(item) if isinstance(item, h5py.Group) else item[()]
        for name, item in group.items()
    }


def _write(group: h5py.Group, record: Record) -> None:
    for name, item in record.items():
        if isinstance(item, Mapping):
            _write(group.create_group(name), dict(item))
        else:
            group[name] = item


class GaussiansFile:
    """Holds the TrapMole and each sector's functions. The energies are computed again from them."""

    def __init__(self, path: str | os.PathLike, mol: TrapMole) -> None:
        self.path, self.mol, self._has_warned = Path(path), mol.dumps(), False
        self.sectors: Record = {}
        if self.path.exists() and self.path.stat().st_size:
            with require_format(self.path, FORMAT, VERSION) as file:
                stored, self.sectors = stored_outline(file["mol"][()]), _read(file["sectors"])
            if not same_system(stored.system, mol.system):
                raise ValueError(
                    f"{self.path} holds the correlated Gaussians of another system. "
                    "Choose another chkfile, or delete this one to start afresh."
                )
        self._save(strict=True)

    def update(self, search: Search, now: bool = False) -> None:
        """Save the search, if it is time to. A failure is a warning, and costs no result."""
        if now or time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.sectors |= search.record()
            self._save(strict=False)

    def _save(self, strict: bool) -> None:
        self._saved_at = time.monotonic()
        try:
            with replace_file(self.path, FORMAT, VERSION) as file:
                _write(file, {"mol": self.mol, "sectors": self.sectors})
        except OSError as error:
            if strict and not is_full(error):
                raise  # A wrong path, which is best known before any work is done.
            if not self._has_warned:
                self._has_warned = True
                cause = error.strerror or error
                warn(None, UserWarning(f"{self.path} cannot be written: {cause}. The run goes on."))
