"""The file from which an interrupted full CI resumes."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.files.stored_files import is_full, replace_file, require_format, set_aside
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.interactions import Tabulated
from pyscf_trap.model.messages import warn
from pyscf_trap.model.serialization import same_system
from pyscf_trap.model.system import System
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole, stored_outline

# Version 2 has the layout of version 1, but a Contact is folded in and no longer fitted.
FORMAT, VERSION = "pyscf-trap full CI", 2
_SECONDS_BETWEEN_SAVES = 20
# A table has changed if it differs from the plain spline by this share of its mean size.
_SAME_TABLE = 1e-6


def outdated(system: System, renormalize: bool | None) -> str | None:
    """Name the method by which format 1 treated this system, if it has been replaced since."""
    if system.has_contact and renormalize is not False:
        return "the old fit of a Contact"
    for term in (term for each in system.interactions.values() for term in each.terms):
        if isinstance(term, Tabulated):
            between = (term.r[1:] + term.r[:-1]) / 2
            change = np.abs(CubicSpline(term.r, term.u)(between) - term(between)).max()
            if change > _SAME_TABLE * np.abs(term.u).mean():
                return "an old spline that swung between a table's rows"
    return None


class Checkpoint:
    """Holds the TrapMole, the orbitals, and the latest vectors of each symmetry sector.

    The vectors only start the iteration, so no stored energy ever reaches a result.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        mol: TrapMole,
        one_body: OneBody,
        orbitals: Sequence[Orbitals],
        treatment: Treatment | None = None,
    ) -> None:
        """Read the file if there is one. Its orbitals, to which its vectors refer, then prevail."""
        self.path, self.mol, self.orbitals = Path(path), mol.dumps(), list(orbitals)
        self.vectors: dict[int, np.ndarray] = {}
        self.treatment, self._has_warned = treatment or Treatment(), False
        if self.path.exists() and self.path.stat().st_size:
            self._read(one_body)
        try:
            self._write()
        except OSError as error:
            if not is_full(error):
                raise  # A wrong path, which is best known before any work is done.
            self._report(error)

    def _read(self, one_body: OneBody) -> None:
        with require_format(self.path, FORMAT, VERSION) as file:
            stored = [
                Orbitals(file[f"orbitals/{k}/coefficients"][()], file[f"orbitals/{k}/labels"][()])
                for k in range(len(file["orbitals"]))
            ]
            vectors = {int(label): data[()] for label, data in file["vectors"].items()}
            mol, attributes = stored_outline(file["mol"][()]), dict(file.attrs)
        is_ours = same_system(mol.system, one_body.system)
        fits = is_ours and all(
            _same_span(old, new, one_body.overlap)
            for old, new in zip(stored, self.orbitals, strict=True)
        )
        reason = None
        if is_ours and attributes["version"] == 1:
            reason = outdated(mol.system, self.treatment.renormalize)
            if not fits and is_automatic(mol.basis):
                reason = reason or "the automatic orbitals of an earlier pyscf-trap"
        if reason:
            message = (
                f"{self.path} was computed with {reason}, so this run starts afresh. The old "
                f"file is kept as {set_aside(self.path)}."
            )
            warn(None, UserWarning(message))
        elif not fits:
            raise ValueError(
                f"{self.path} holds a full CI of another system, or in other orbitals. "
                "Choose another chkfile, or delete this one to start afresh."
            )
        else:
            self.orbitals = stored
            # A state without the dimer solves the problem with it too, and would hide the lowest.
            if attributes.get("molecular", False) == self.treatment.molecular:
                self.vectors = vectors

    def update(self, label: int, vectors: np.ndarray) -> None:
        self.vectors[label] = vectors
        if time.monotonic() - self.saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        """Write the file. A failure is only a warning, since it must not cost the result."""
        try:
            self._write()
        except OSError as error:
            self._report(error)

    def _report(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            message = (
                f"{self.path} cannot be written: {error.strerror or error}. It is left as it was, "
                "and the run goes on. To be able to resume, make room or choose another chkfile."
            )
            warn(None, UserWarning(message))

    def _write(self) -> None:
        self.saved_at = time.monotonic()  # A full disk is not to be tried at every step.
        with replace_file(self.path, FORMAT, VERSION) as file:
            file["mol"], file.attrs["molecular"] = self.mol, self.treatment.molecular
            for index, orbitals in enumerate(self.orbitals):
                file[f"orbitals/{index}/coefficients"] = orbitals.coefficients
                file[f"orbitals/{index}/labels"] = orbitals.labels
            group = file.create_group("vectors")
            for label, vectors in self.vectors.items():
                group[str(label)] = vectors


def _same_span(old: Orbitals, new: Orbitals, overlap: np.ndarray) -> bool:
    if old.coefficients.shape != new.coefficients.shape or sorted(old.labels) != sorted(new.labels):
        return False
    mixing = old.coefficients.T @ overlap @ new.coefficients
    return bool(np.abs(mixing @ mixing.T - np.eye(len(old))).max() < 1e-6)
