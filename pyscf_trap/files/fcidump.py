"""Writing a Hamiltonian in the FCIDUMP format of Knowles and Handy.

PySCF's writer takes the whole tensor of integrals, which a large array has no room for.
"""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from pyscf_trap.files.writing import write_lines

#: Some orbitals in ascending order, and the integrals (ij|kl) between them.
Block = tuple[np.ndarray, np.ndarray]


def _entries(one_body: np.ndarray, blocks: Sequence[Block]) -> Iterator[tuple]:
    for orbitals, integrals in blocks:
        pairs = np.column_stack(np.tril_indices(len(orbitals)))
        for place, (p, q) in enumerate(pairs):
            for r, s in pairs[: place + 1]:
                if integrals[p, q, r, s]:
                    yield integrals[p, q, r, s], *(orbitals[[p, q, r, s]] + 1)
    for p, q in np.argwhere(np.tril(one_body)):
        yield one_body[p, q], p + 1, q + 1, 0, 0
    yield 0.0, 0, 0, 0, 0


def write_fcidump(
    path: str | os.PathLike, one_body: np.ndarray, blocks: Sequence[Block], spins: tuple[int, int]
) -> None:
    """Write the integrals that are not zero, and the number of particles of each spin."""
    count, (up, down) = len(one_body), spins
    lines = [f" &FCI NORB={count},NELEC={up + down},MS2={up - down},"]
    lines += [f"  ORBSYM={'1,' * count}", "  ISYM=1,", " &END"]
    lines += [" {:.16e} {:4d} {:4d} {:4d} {:4d}".format(*e) for e in _entries(one_body, blocks)]
    write_lines(path, lines)
