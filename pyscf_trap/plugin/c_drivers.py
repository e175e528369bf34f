"""Serve our two-body integrals to PySCF's C drivers, which look a function up by its name.

Each table of integrals gets a new name, under which the libraries find a callback with libcint's
signature. No existing name is touched, so ordinary molecules cannot be affected, and PySCF's
Schwarz screening, which assumes a positive kernel, is tied to the stock names and stays off.
"""

import ctypes
import itertools
import sys
import weakref
from typing import Any

import numpy as np
from pyscf.ao2mo import _ao2mo
from pyscf.gto import moleintor
from pyscf.scf import _vhf

from pyscf_trap.integrals.pairs import packed_index, triangle

_Integers = ctypes.POINTER(ctypes.c_int)
_Address = ctypes.c_void_p
# out, dims, shls, atm, natm, bas, nbas, env, opt, cache
_Integral = ctypes.CFUNCTYPE(
    ctypes.c_int,
    *(_Address, _Integers, _Integers, _Address, ctypes.c_int, _Address, ctypes.c_int),
    *(_Address, _Address, _Address),
)
_LIBRARIES = (moleintor.libcgto, _vhf.libcvhf, _ao2mo.libao2mo)
_serial_numbers = itertools.count()


class ServedName(str):
    """An integral's name, which stays registered for as long as a driver holds on to it."""


def _callback(table: np.ndarray, starts: np.ndarray) -> Any:
    shell_count = len(starts) - 1
    functions = [np.arange(start, stop) for start, stop in itertools.pairwise(starts)]
    # libcint's blocks are in Fortran order.
    pairs = [[packed_index(second[:, None], first) for second in functions] for first in functions]
    row_starts = triangle(np.arange(int(triangle(starts[-1]))))
    complained = False

    def fill(out: int | None, dims: Any, shells: Any, *molecule: Any) -> int:
        nonlocal complained
        if not out:
            return 0  # The driver asks how much scratch space is needed.
        if molecule[3] != shell_count:
            # No exception can cross the C driver, so the result is spoilt instead.
            if not complained:
                print("Error: a TrapMole has no integrals with other molecules.", file=sys.stderr)
            complained = True
            ctypes.c_double.from_address(out).value = np.nan
            return 1
        bra, ket = pairs[shells[0]][shells[1]], pairs[shells[2]][shells[3]][:, :, None, None]
        values = table[row_starts[np.maximum(bra, ket)] + np.minimum(bra, ket)]
        shape = dims[:4][::-1] if dims else values.shape
        size = shape[0] * shape[1] * shape[2] * shape[3]
        block = np.frombuffer((ctypes.c_double * size).from_address(out)).reshape(shape)
        block[tuple(map(slice, values.shape))] = values
        return 1

    return _Integral(fill)


def _withdraw(stem: str, suffix: str) -> None:
    del moleintor._INTOR_FUNCTIONS[stem]
    delattr(moleintor.libcgto, f"{stem}_optimizer")
    for library in _LIBRARIES:
        vars(library).pop(stem + suffix, None)


def serve(table: np.ndarray, starts: np.ndarray, cart: bool) -> ServedName:
    """Register integrals in the layout "s8", whose shells begin at `starts`, under a new name."""
    stem, suffix = f"int2e_trap{next(_serial_numbers)}", "_cart" if cart else "_sph"
    callback = _callback(table, starts)
    moleintor._INTOR_FUNCTIONS[stem] = (1, 1)
    setattr(moleintor.libcgto, f"{stem}_optimizer", lambda *arguments: None)
    for library in _LIBRARIES:
        setattr(library, stem + suffix, callback)
    name = ServedName(stem + suffix)
    weakref.finalize(name, _withdraw, stem, suffix)
    return name
