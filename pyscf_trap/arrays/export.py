"""A Hubbard model in the forms that people and other codes read."""

import os
from collections.abc import Sequence

import numpy as np

from pyscf_trap.files.fcidump import write_fcidump
from pyscf_trap.model.units import Scale
from pyscf_trap.plugin.mole import TrapMole

#: Some orbitals, and all two-body integrals between them.
Block = tuple[np.ndarray, np.ndarray]


def summary(t: np.ndarray, u: np.ndarray, gap: float, bands: int, show: Scale) -> str:
    """Return the lowest band of one species in a few words."""

    def span(values: np.ndarray) -> str:
        low, high = show(values.min()), show(values.max())
        return low if low == high else f"{low} to {high}"

    count = len(t) // bands
    words = [f"{count} site{'s' * (count > 1)}", f"{bands} bands" * (bands > 1)]
    words += [f"largest t {span(np.abs(t[:count, :count]).max(axis=1))}" * (count > 1)]
    words += [f"U {span(u[:count])}", f"gap {show(gap)}"]
    return ", ".join(filter(None, words))


def electron_spins(mol: TrapMole) -> tuple[int, int]:
    """Return the electrons of each spin that stand for the atoms in an FCIDUMP, if any can."""
    try:
        return mol.nelec
    except NotImplementedError:
        raise ValueError(
            f"An FCIDUMP describes electrons, which cannot stand for {mol.particles!r}. "
            "Hand bonds(), onsite and u to your code instead."
        ) from None


def write_model(
    path: str | os.PathLike,
    one_body: np.ndarray,
    blocks: Sequence[Block],
    spins: tuple[int, int],
    unit: float,
) -> None:
    """Write an FCIDUMP with all energies divided by `unit`."""
    if not all(np.isfinite(block).all() for _, block in blocks):
        raise ValueError("At unitarity the first order is infinite. Use interaction='u_full'.")
    write_fcidump(path, one_body / unit, [(own, block / unit) for own, block in blocks], spins)
