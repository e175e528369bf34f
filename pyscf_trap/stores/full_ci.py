"""The file from which an interrupted full CI resumes."""

import os
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.files.hdf5 import Tree
from pyscf_trap.files.store import Listener
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.cut_space import Cut
from pyscf_trap.model.interactions import Tabulated
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tolerances import DEGENERATE, NEGLIGIBLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.stores.checkpoint import Checkpoint


def outdated(system: System, renormalize: bool | None) -> str | None:
    """Name the method by which format 1 treated this system, if it has been replaced since."""
    if system.has_contact and renormalize is not False:
        return "the old fit of a Contact"
    for term in (term for each in system.interactions.values() for term in each.terms):
        if isinstance(term, Tabulated):
            between = (term.r[1:] + term.r[:-1]) / 2
            change = np.abs(CubicSpline(term.r, term.u)(between) - term(between)).max()
            if change > NEGLIGIBLE * np.abs(term.u).mean():
                return "an old spline that swung between a table's rows"
    return None


class FullCIFile(Checkpoint):
    """Holds the TrapMole, the orbitals, and the latest vectors of each symmetry sector.

    The vectors only start the iteration, so no stored energy ever reaches a result.
    """

    members = ("orbitals", "vectors", "molecular", "default", "cut", "total_spin")

    def __init__(self, path: str | os.PathLike | None, listener: Listener) -> None:
        super().__init__(path, "full CI", 3, listener)
        self.vectors: dict[int, np.ndarray] = {}
        #: The one total spin that the run searches, if any. Set it before `resume`.
        self.total_spin: float | None = None
        #: Whether the run goes on in the trap's levels, where a new one takes natural orbitals.
        self.has_trap_levels = False
        #: The cut to work under: the file's, by which its vectors are ordered, if it has any.
        self.cut: Cut | None = None

    def resume(
        self,
        mol: TrapMole,
        one_body: OneBody,
        orbitals: Sequence[Orbitals],
        treatment: Treatment,
        is_default: bool,
        cut: Cut | None = None,
    ) -> list[Orbitals]:
        """Return the orbitals to work in: the file's, to which its vectors refer, if it has any.

        `is_default` tells that the user has chosen neither the orbitals nor their number.
        """
        self._orbitals, self._molecular, self._default = (
            list(orbitals),
            treatment.molecular,
            is_default,
        )
        self.cut = cut
        if (stored_mol := self._stored_mole(mol)) is not None and self.stored_version:
            groups = self.stored.get("orbitals", {})
            stored = [Orbitals(**groups[name]) for name in sorted(groups, key=int)]
            fits = _same_spans(stored, orbitals, one_body.overlap)
            counts = list(map(len, stored))
            if treatment.needed and not fits and (is_default or counts == [*map(len, orbitals)]):
                levels = [one_body.eigenstates(k)[1].first(n) for k, n in enumerate(counts)]
                fits = self.has_trap_levels = _same_spans(stored, levels, one_body.overlap)
            stored_cut = Cut.from_entries(self.stored.get("cut", {}))
            if cut or stored_cut:
                self.has_trap_levels = False
                fits = _same_cuts(stored, stored_cut, orbitals, cut, one_body.overlap)
            reason = None
            if self.stored_version == 1:
                reason = outdated(stored_mol.system, treatment.renormalize)
            is_earlier = self.stored_version == 1 or (self.stored_version == 2 and is_default)
            if is_earlier and not fits and is_automatic(stored_mol.basis):
                reason = reason or "the automatic orbitals of an earlier pyscf-trap"
            if reason:
                self.set_aside("The vectors", reason)
            elif fits:
                self._orbitals, self.cut = stored, stored_cut
                # A state without the dimer solves the problem with it too, and hides the lowest.
                # So does a state of another spin.
                is_alike = self.stored.get("total_spin") == self.total_spin
                if is_alike and self.stored.get("molecular", False) == treatment.molecular:
                    self.vectors = {int(k): v for k, v in self.stored.get("vectors", {}).items()}
            elif not (is_default and self.stored.get("default")):  # Other roots take other ones.
                self.refuse("other orbitals" + " or another cutoff" * bool(cut or stored_cut))
        self.stored = {}  # The old vectors are not to outlive their use.
        self._start(mol)
        return self._orbitals

    def update(self, label: int, vectors: np.ndarray) -> None:
        self.vectors[label] = vectors
        self.save_if_due()

    def _contents(self) -> Tree:
        orbitals = {
            str(species): {"coefficients": each.coefficients, "labels": each.labels}
            for species, each in enumerate(self._orbitals)
        }
        vectors = {str(label): each for label, each in self.vectors.items()}
        return {
            "orbitals": orbitals,
            "vectors": vectors,
            "molecular": self._molecular,
            "default": self._default,
            **({} if self.total_spin is None else {"total_spin": self.total_spin}),
        } | ({"cut": self.cut.entries()} if self.cut else {})


def _same_cuts(
    old: Sequence[Orbitals],
    old_cut: Cut | None,
    new: Sequence[Orbitals],
    new_cut: Cut | None,
    overlap: np.ndarray,
) -> bool:
    """Tell whether two cuts keep the same states: only orbitals of one cost may be mixed."""
    if old_cut is None or new_cut is None or not _same_spans(old, new, overlap):
        return False
    differences = [
        np.abs(a.coefficients.T @ overlap @ b.coefficients * np.subtract.outer(ours, theirs)).max()
        for a, b, ours, theirs in zip(old, new, old_cut.costs, new_cut.costs, strict=True)
    ]
    scale = new_cut.tolerance / DEGENERATE
    return bool(max(*differences, abs(old_cut.limit - new_cut.limit)) < NEGLIGIBLE * scale)


def _same_spans(old: Sequence[Orbitals], new: Sequence[Orbitals], overlap: np.ndarray) -> bool:
    pairs = zip(old, new, strict=False)
    return len(old) == len(new) and all(_same_span(*both, overlap) for both in pairs)


def _same_span(old: Orbitals, new: Orbitals, overlap: np.ndarray) -> bool:
    if old.coefficients.shape != new.coefficients.shape or sorted(old.labels) != sorted(new.labels):
        return False
    mixing = old.coefficients.T @ overlap @ new.coefficients
    return bool(np.abs(mixing @ mixing.T - np.eye(len(old))).max() < NEGLIGIBLE)
