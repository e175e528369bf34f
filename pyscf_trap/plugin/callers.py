"""Parts of PySCF that ask a Mole nothing special, and so can only be known by who is calling.

Should PySCF rename one, it behaves as it would without this file, and a test fails.
"""

import sys
import threading
import weakref
from collections.abc import Iterator
from itertools import islice
from types import FrameType

import numpy as np
from pyscf.scf import jk

from pyscf import gto, lib, scf

# No caller that matters is further up the stack than this.
_DEPTH = 6

# The SCF objects that keep two-body integrals of ours, and which array each keeps.
_holders: "weakref.WeakKeyDictionary[scf.hf.SCF, weakref.ref]" = weakref.WeakKeyDictionary()
# Those whose TrapMole has been edited, and the orbitals that they had then.
_outdated: "weakref.WeakKeyDictionary[scf.hf.SCF, object]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def _frames(depth: int = _DEPTH) -> Iterator[FrameType]:
    """Yield the frames of PySCF that led to the present call, the nearest first."""
    frame: FrameType | None = sys._getframe(2)
    for _ in range(depth):
        if frame is None:
            return
        if frame.f_globals.get("__name__", "").startswith("pyscf."):
            yield frame
        frame = frame.f_back


def called_from(*places: str, depth: int = _DEPTH) -> bool:
    """Tell whether a caller's dotted name, less the "pyscf.", begins with one of `places`."""
    names = (f"{frame.f_globals['__name__']}.{frame.f_code.co_name}" for frame in _frames(depth))
    return any(name.removeprefix("pyscf.").startswith(places) for name in names)


def refuse_reader(frame: FrameType) -> None:
    """Stop the functions of PySCF that take a Mole's arrays for something that cannot work."""
    if frame.f_code is scf.hf.SCF.init_guess_by_sap.__code__:
        raise NotImplementedError(
            "init_guess='sap', which needs chemical elements, is not available for trapped atoms. "
            "Use '1e'."
        )
    if frame.f_code is jk.get_jk.__code__:
        moles = frame.f_locals["mols"]
        if isinstance(moles, list | tuple) and len(set(map(id, moles))) > 1:
            raise NotImplementedError(
                "A TrapMole has no integrals with other molecules. Give one TrapMole the centres "
                "and shells of both, and pass shls_slice."
            )


def note_holder(integrals: np.ndarray) -> None:
    """Remember the SCF object, if any, that is about to keep `integrals` as its `_eri`."""
    for frame in _frames():
        if isinstance(holder := frame.f_locals.get("self"), scf.hf.SCF):
            with _lock:
                _holders[holder] = weakref.ref(integrals)
            return


def recall_integrals(mol: gto.Mole, with_orbitals: bool = False) -> None:
    """Make the SCF objects of an edited `mol` ask for its integrals again.

    Their orbitals serve as the next guess, unless they are recalled too.
    """
    with _lock:
        for holder, integrals in list(_holders.items()):
            if holder.mol is mol and holder._eri is integrals():
                holder._eri, holder.converged = None, False
                _outdated[holder] = holder.mo_coeff
            if holder.mol is mol and with_orbitals:
                holder.mo_coeff = holder.mo_occ = _outdated[holder] = None


def supply_integrals(mol: gto.Mole) -> None:
    """Give a calling method, such as MP2 or CCSD, the integrals that its SCF object has dropped."""
    variables = [each for frame in islice(_frames(), 1) for each in frame.f_locals.values()]
    for method in variables:
        is_correlated = isinstance(method, lib.StreamObject) and not isinstance(method, scf.hf.SCF)
        field = vars(method).get("_scf") if is_correlated else None
        if not isinstance(field, scf.hf.SCF) or field.mol is not mol:
            continue
        if field in _outdated and _outdated[field] is field.mo_coeff:
            raise RuntimeError(
                "The TrapMole was edited after its SCF had run. Run the SCF again first."
            )
        if field._eri is None:
            field._eri = mol.intor("int2e", aosym="s8")
            with _lock:
                _holders[field] = weakref.ref(field._eri)
