"""Functions of x, y and z that are given on a product of three lines, or by products of factors."""

from collections.abc import Sequence

import numpy as np


def along_axes(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply a matrix [new, old] along each axis of values[n, x, y, z]."""
    (x, y, z), count = matrices, len(values)
    # The step along z is a single product, and the quickest: it gets the larger array.
    if len(z) <= values.shape[3]:
        values = (values.reshape(-1, z.shape[1]) @ z.T).reshape(*values.shape[:3], -1)
        values = x @ (y @ values).reshape(count, x.shape[1], -1)
    else:
        values = (x @ values.reshape(count, x.shape[1], -1)).reshape(-1, *values.shape[2:])
        values = (y @ values).reshape(-1, z.shape[1]) @ z.T
    return values.reshape(count, len(x), len(y), len(z))


def between_products(
    factors: Sequence[np.ndarray], members: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the matrix of values[x, y, z] between the products `members` of the factors."""
    (x, y, z), (a, b, c) = factors, members
    inner = values @ (z[:, None] * z).reshape(-1, z.shape[1]).T
    inner = ((y[:, None] * y).reshape(-1, y.shape[1]) @ inner).reshape(x.shape[1], -1)
    matrix = np.empty((len(a), len(a)))
    for first, factor in enumerate(x):
        slab = ((factor * x) @ inner).reshape(len(x), len(y), len(y), len(z), len(z))
        matrix[a == first] = slab[a, b[a == first, None], b, c[a == first, None], c]
    return matrix
