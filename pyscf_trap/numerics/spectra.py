"""Dense spectra: blocks, degenerate levels and typical spacings."""

import numpy as np

from pyscf_trap.numerics.tolerances import DEGENERATE, EQUAL, NOTICEABLE


def _leading(sizes: np.ndarray) -> np.ndarray:
    """Return the place, in each column, of the first element among those of the largest size.

    Symmetry makes several elements equally large, and rounding must not choose between them.
    """
    return (sizes >= (1 - NOTICEABLE) * sizes.max(axis=0, initial=0)).argmax(axis=0)


def leading_signs(vectors: np.ndarray) -> np.ndarray:
    """Return the sign of each column's first element among those of the largest size.

    For complex vectors it is the phase factor that makes that element positive.
    """
    phases = np.exp(-1j * np.angle(vectors[_leading(np.abs(vectors)), np.arange(vectors.shape[1])]))
    return phases if np.iscomplexobj(vectors) else phases.real


def stated_choice(
    values: np.ndarray, vectors: np.ndarray, components: np.ndarray | None = None
) -> np.ndarray:
    """Return eigenvectors, as columns, with signs and mixtures that do not depend on rounding.

    The first vector of a degenerate level is the one with the largest component, which is positive.
    The next has the largest among what is left, and so on. `components` are the vectors' overlaps
    with a basis that is not orthonormal. The `values` are in order.
    """
    if not vectors.size:
        return vectors
    components = vectors if components is None else components
    chosen, ends = vectors * leading_signs(components), closed_shells(values, EQUAL)
    sizes = np.diff(ends, prepend=0)
    # No symmetry makes a level of hundreds. That is a null space, whose vectors nobody looks at.
    mixed = (sizes > 1) & (sizes < 100)
    for end, size in zip(ends[mixed], sizes[mixed], strict=True):
        level, turn = slice(end - size, end), np.empty((size, size), vectors.dtype)
        left = components[:, level].copy()
        for direction in turn:
            weights = np.linalg.norm(left, axis=1)
            direction[:] = left[(place := _leading(weights))].conj() / weights[place]
            left -= np.outer(left @ direction, direction.conj())
        chosen[:, level] = vectors[:, level] @ turn.T
    return chosen


def stated_order(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the order by value, and within a degenerate level by label and then as given."""
    order = values.argsort(kind="stable")
    levels = np.searchsorted(closed_shells(values[order], EQUAL), np.arange(len(order)), "right")
    return order[np.lexsort((order, labels[order], levels))]


def blockwise_eigh(
    matrix: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ascending eigenvalues, vectors and their labels, ignoring elements between labels."""
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        block = np.ix_(members, members)
        values[members], rotation = np.linalg.eigh(matrix[block])
        vectors[block] = stated_choice(values[members], rotation)
    order = stated_order(values, labels)
    return np.sort(values), vectors[:, order], labels[order]


def closed_shells(energies: np.ndarray, tolerance: float = DEGENERATE) -> np.ndarray:
    """Return the numbers of lowest orbitals that do not split a degenerate level."""
    scale = np.abs(energies - energies[:1]) + np.abs(energies[:1])
    return np.append(
        np.flatnonzero(np.abs(np.diff(energies)) > tolerance * scale[1:]) + 1, len(energies)
    )


def level_spacing(energies: np.ndarray) -> float:
    """Return a typical distance between low levels, as the problem's unit of energy."""
    low = np.sort(energies)[:10]
    return float(low[-1] - low[0]) / 2 or abs(float(low[0])) or 1.0
