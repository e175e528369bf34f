"""Dense spectra: blocks, degenerate levels and typical spacings."""

import numpy as np

from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE


def leading_signs(vectors: np.ndarray) -> np.ndarray:
    """Return the sign of each column's first element among those of the largest size.

    Symmetry makes several elements equally large, and rounding must not choose between them.
    For complex vectors it is the phase factor that makes that element positive.
    """
    sizes = np.abs(vectors)
    leading = (sizes >= (1 - NOTICEABLE) * sizes.max(axis=0, initial=0)).argmax(axis=0)
    phases = np.exp(-1j * np.angle(vectors[leading, np.arange(vectors.shape[1])]))
    return phases if np.iscomplexobj(vectors) else phases.real


def blockwise_eigh(
    matrix: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ascending eigenvalues, vectors and their labels, ignoring elements between labels."""
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        block = np.ix_(members, members)
        values[members], vectors[block] = np.linalg.eigh(matrix[block])
    order = values.argsort(kind="stable")
    return values[order], vectors[:, order], labels[order]


def closed_shells(energies: np.ndarray) -> np.ndarray:
    """Return the numbers of lowest orbitals that do not split a degenerate level."""
    scale = np.abs(energies - energies[0]) + abs(energies[0])
    return np.append(
        np.flatnonzero(np.abs(np.diff(energies)) > DEGENERATE * scale[1:]) + 1, len(energies)
    )


def level_spacing(energies: np.ndarray) -> float:
    """Return a typical distance between low levels, as the problem's unit of energy."""
    low = np.sort(energies)[:10]
    return float(low[-1] - low[0]) / 2 or abs(float(low[0])) or 1.0
