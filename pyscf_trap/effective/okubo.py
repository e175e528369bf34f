"""A Hermitian matrix over pairs of orbitals that has given levels: Okubo's transformation.

One level is kept for each pair. Their parts within the orbitals are orthonormalised symmetrically,
which changes them least, and become the matrix's eigenvectors.
"""

import numpy as np
from scipy.linalg import qr

from pyscf_trap.numerics.memory import pieces


def independent(columns: np.ndarray, least: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Take each column in turn that adds at least its `least` weight. Also give their span."""
    chosen: list[int] = []
    span = np.empty((len(columns),) * 2)
    for part in pieces(columns.shape[1], len(columns)):
        known = span[: len(chosen)]
        rests = columns[:, part].T.copy()
        for _ in range(2):
            rests -= rests @ known.T @ known
        for offset, rest in enumerate(rests):
            if len(chosen) < len(span) and rest @ rest > least[part.start + offset]:
                direction = span[len(chosen)] = rest / np.linalg.norm(rest)
                rests[offset + 1 :] -= np.outer(rests[offset + 1 :] @ direction, direction)
                chosen.append(part.start + offset)
    return chosen, span[: len(chosen)]


def completed(columns: np.ndarray, chosen: list[int], span: np.ndarray) -> list[int]:
    """Add the columns that have most weight outside the span, until it is the whole space."""
    missing = len(columns) - len(chosen)
    if not missing:
        return chosen
    others = np.setdiff1d(np.arange(columns.shape[1]), chosen)
    rests = columns[:, others] - span.T @ (span @ columns[:, others])
    return chosen + others[qr(rests, mode="r", pivoting=True)[1][:missing]].tolist()


def orthonormalised(columns: np.ndarray) -> np.ndarray:
    """Return the orthogonal matrix nearest to `columns`."""
    left, _, right = np.linalg.svd(columns)
    return left @ right
