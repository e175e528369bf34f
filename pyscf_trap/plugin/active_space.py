"""The orbitals that a vector of PySCF's FCI, CASCI or CASSCF refers to."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyscf.fci import cistring

from pyscf_trap.numerics.memory import require_memory


def occupied_part(
    method: Any, nelec: tuple[int, int], orbitals: np.ndarray, vector: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the orbitals that hold atoms, and the vector over all their configurations.

    Of a `method` with an active space, those are the filled core and the active orbitals.
    """
    core, active = (method.ncore, method.ncas) if hasattr(method, "ncas") else (0, len(orbitals.T))
    counts = [count - core for count in nelec]
    shape = [math.comb(active, max(count, 0)) for count in counts]
    fits = list(getattr(method, "nelecas", counts)) == counts and core + active <= orbitals.shape[1]
    if not fits or np.size(vector) != math.prod(shape):
        raise ValueError(
            f"A vector of shape {np.shape(vector)} does not fit {nelec} atoms in {core + active} "
            "orbitals. Give one root; and for a CASCI or CASSCF, that object in place of the SCF."
        )
    if not core:
        return orbitals[:, :active], np.asarray(vector)
    total = core + active
    whole = [math.comb(total, count) for count in nelec]
    require_memory("The vector with its core", 8.0 * math.prod(whole), method.max_memory)
    places = [
        cistring.strs2addr(
            total, core + count, cistring.make_strings(range(active), count) << core | 2**core - 1
        )
        for count in counts
    ]
    padded = np.zeros(whole)
    padded[np.ix_(*places)] = np.reshape(vector, shape)
    return orbitals[:, :total], padded


def mean_field_of(method: Any) -> Any:
    """Return the SCF object under a CASCI or CASSCF, which has its Hamiltonian."""
    return method._scf if hasattr(method, "ncas") else method
