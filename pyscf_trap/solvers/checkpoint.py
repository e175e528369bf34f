"""The file from which an interrupted full CI resumes."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pyscf_trap.files.stored_files import replace_file, require_format
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole

FORMAT, VERSION = "pyscf-trap full CI", 1
_SECONDS_BETWEEN_SAVES = 20


class Checkpoint:
    """Holds the TrapMole, the orbitals, and the latest vectors of each symmetry sector."""

    def __init__(
        self,
        path: str | os.PathLike,
        mol: TrapMole,
        one_body: OneBody,
        orbitals: Sequence[Orbitals],
    ) -> None:
        """Read the file if there is one. Its orbitals, to which its vectors refer, then prevail."""
        self.path, self.mol, self.orbitals = Path(path), mol.dumps(), list(orbitals)
        self.vectors: dict[int, np.ndarray] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read(one_body)
        self.save()

    def _read(self, one_body: OneBody) -> None:
        with require_format(self.path, FORMAT, VERSION) as file:
            stored = [
                Orbitals(file[f"orbitals/{k}/coefficients"][()], file[f"orbitals/{k}/labels"][()])
                for k in range(len(file["orbitals"]))
            ]
            if TrapMole.loads(file["mol"][()]).system != one_body.system or not all(
                _same_span(old, new, one_body.overlap)
                for old, new in zip(stored, self.orbitals, strict=True)
            ):
                raise ValueError(
                    f"{self.path} holds a full CI of another system, or in other orbitals. "
                    "Choose another chkfile, or delete this one to start afresh."
                )
            self.orbitals = stored
            self.vectors = {int(label): data[()] for label, data in file["vectors"].items()}

    def update(self, label: int, vectors: np.ndarray) -> None:
        self.vectors[label] = vectors
        if time.monotonic() - self.saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        with replace_file(self.path, FORMAT, VERSION) as file:
            file["mol"] = self.mol
            for index, orbitals in enumerate(self.orbitals):
                file[f"orbitals/{index}/coefficients"] = orbitals.coefficients
                file[f"orbitals/{index}/labels"] = orbitals.labels
            group = file.create_group("vectors")
            for label, vectors in self.vectors.items():
                group[str(label)] = vectors
        self.saved_at = time.monotonic()


def _same_span(old: Orbitals, new: Orbitals, overlap: np.ndarray) -> bool:
    if old.coefficients.shape != new.coefficients.shape or sorted(old.labels) != sorted(new.labels):
        return False
    mixing = old.coefficients.T @ overlap @ new.coefficients
    return bool(np.abs(mixing @ mixing.T - np.eye(len(old))).max() < 1e-6)
