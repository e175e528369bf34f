"""The Hermite expansion of every pair of basis functions, as one sparse matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from pyscf_trap.integrals.hermite import Products, expansion
from pyscf_trap.integrals.shells import Families, Shell, basis_size, family_pairs, group_families
from pyscf_trap.numerics.memory import pieces


def triangle(n: np.ndarray | int) -> np.ndarray:
    """Return n (n + 1)/2, the start of row n in a packed lower triangle."""
    return np.asarray(n) * (n + 1) // 2


def packed_index(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return the place of (i, j) in a packed symmetric matrix."""
    return triangle(np.maximum(i, j)) + np.minimum(i, j)


def common_mirrors(shells: Sequence[Shell]) -> np.ndarray:
    """Return, for each axis, whether all centres lie in one plane across it."""
    return np.ptp([shell.center for shell in shells], axis=0) == 0


@dataclass(frozen=True)
class PairBatch:
    """Pairs of families of one shape, ordered by the first place that they fill."""

    products: Products
    places: np.ndarray  # (pair, function pair), ascending along each row
    coefficients: np.ndarray  # (pair, function pair, Hermite Gaussian)


class PairExpansion:
    """`matrix[place of a function pair, Hermite Gaussian]`; its columns go batch by batch.

    A function pair holds only Hermite Gaussians of its own parities under the `mirrors`.
    """

    def __init__(self, batches: list[PairBatch], mirrors: np.ndarray) -> None:
        self.batches, self.mirrors = batches, mirrors
        widths = [len(batch.products) * batch.products.width for batch in batches]
        self.offsets = np.cumsum([0, *widths])
        self.parities = np.zeros(sum(batch.places.size for batch in batches), int)
        blocks = []
        for batch, offset in zip(batches, self.offsets, strict=False):
            width = batch.products.width
            filled = np.flatnonzero(batch.coefficients != 0)
            row, column = np.divmod(filled, width)
            places = batch.places.ravel()[row]
            self.parities[places] = batch.products.parities(mirrors)[column]
            column += offset + row // batch.places.shape[1] * width
            blocks.append((batch.coefficients.ravel()[filled], places, column))
        values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
        shape = len(self.parities), self.offsets[-1]
        self.matrix = sparse.csr_array((values, (rows, columns)), shape=shape)

    @classmethod
    def symmetric(cls, shells: Sequence[Shell]) -> "PairExpansion":
        """Expand the function pairs i ≥ j, placed in a packed triangle."""
        batches = [_batch(left, right, packed_index) for left, right in family_pairs(shells)]
        return cls(batches, common_mirrors(shells))

    @classmethod
    def rectangular(
        cls, rows: Sequence[Shell], columns: Sequence[Shell], mirrors: np.ndarray
    ) -> "PairExpansion":
        """Expand all function pairs (i, j) from two lists of shells, placed row by row."""
        width = basis_size(columns)
        batches = []
        for left, right in product(group_families(rows), group_families(columns)):
            first, second = np.divmod(np.arange(len(left) * len(right)), len(right))
            batches.append(_batch(left[first], right[second], lambda i, j: i * width + j))
        return cls(batches, mirrors)

    def first_rows(self, count: int) -> sparse.csr_array:
        """Return `matrix[:count]` without sorting through its entries."""
        pointers = self.matrix.indptr[: count + 1]
        arrays = self.matrix.data[: pointers[-1]], self.matrix.indices[: pointers[-1]], pointers
        return sparse.csr_array(arrays, shape=(count, self.matrix.shape[1]))


def _batch(left: Families, right: Families, place: Callable) -> PairBatch:
    places = place(left.indices[:, :, None], right.indices[:, None, :]).reshape(len(left), -1)
    kept = np.arange(places.shape[1])
    if left is right:
        kept = np.flatnonzero(np.tri(left.indices.shape[1]))
    order = kept[places[:, kept].argsort(axis=1)]
    places = np.take_along_axis(places, order, axis=1)
    ranking = places[:, 0].argsort()
    left, right, order = left[ranking], right[ranking], order[ranking]

    products = Products.of(left, right)
    coefficients = np.empty((*places.shape, products.width))
    rows, columns = np.divmod(order, right.indices.shape[1])
    for part in pieces(len(left), len(left.powers) * len(right.powers) * products.width):
        expanded = expansion(left[part], right[part])
        coefficients[part] = expanded[np.arange(len(expanded))[:, None], rows[part], columns[part]]
    return PairBatch(products.bounded(coefficients), places[ranking], coefficients)
