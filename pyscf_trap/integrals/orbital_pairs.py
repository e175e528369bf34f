"""Orbitals of definite parity, and two-body integrals stored block by block over their pairs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_trap.numerics.memory import CACHED, pieces, require_memory


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Orthonormal orbitals: coefficients[basis function, orbital] and a parity label for each."""

    coefficients: np.ndarray
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    def first(self, count: int) -> "Orbitals":
        return Orbitals(self.coefficients[:, :count], self.labels[:count])

    @cached_property
    def pairs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each of the eight labels, the pairs p ≥ q whose product has that label."""
        p, q = np.tril_indices(len(self))
        products = self.labels[p] ^ self.labels[q]
        return [(p[products == label], q[products == label]) for label in range(8)]

    @cached_property
    def pair_counts(self) -> np.ndarray:
        return np.array([len(p) for p, _ in self.pairs])

    @cached_property
    def pair_places(self) -> np.ndarray:
        """The place of (p, q) among the pairs of its label."""
        places = np.empty((len(self), len(self)), dtype=np.intp)
        for p, q in self.pairs:
            places[p, q] = places[q, p] = np.arange(len(p))
        return places


def require_room(left: Orbitals, right: Orbitals, size: float, max_memory: float) -> None:
    """Refuse to make integrals if they do not fit, together with `size` bytes of working memory."""
    job = f"Transforming the two-body integrals to {len(left)} orbitals"
    size += 8.0 * left.pair_counts @ right.pair_counts
    require_memory(job, size, max_memory, "use fewer orbitals (norb)")


def mirror_lower(matrix: np.ndarray) -> None:
    """Make a square matrix symmetric, from its lower triangle."""
    for part in pieces(len(matrix), 1, math.isqrt(CACHED)):
        matrix[: part.start, part] = matrix[part, : part.start].T
        matrix[part, part] = np.tril(matrix[part, part]) + np.tril(matrix[part, part], -1).T


class PairIntegrals:
    """(pq|rs), with p and q from `left` and r and s from `right`.

    It vanishes unless both products have one label, so only those blocks are stored. The value
    is `values[rows[p, q] + columns[r, s]]`.
    """

    def __init__(self, left: Orbitals, right: Orbitals, values: np.ndarray | None = None) -> None:
        self.left, self.right = left, right
        starts = np.cumsum([0, *(left.pair_counts * right.pair_counts)])
        self.values = np.zeros(starts[-1]) if values is None else values
        self.blocks = [
            self.values[starts[label] : starts[label + 1]].reshape(shape)
            for label, shape in enumerate(zip(left.pair_counts, right.pair_counts, strict=True))
        ]
        labels = left.labels[:, None] ^ left.labels
        self.rows = starts[labels] + left.pair_places * right.pair_counts[labels]
        self.columns = right.pair_places

    def direct_field(self, density: np.ndarray, on_left: bool) -> np.ndarray:
        """Return the potential that one side's symmetric density matrix exerts on the other."""
        felt, source = (self.left, self.right) if on_left else (self.right, self.left)
        field = np.empty((len(felt), len(felt)))
        for block, (p, q), (r, s) in zip(self.blocks, felt.pairs, source.pairs, strict=True):
            weights = density[r, s] * (1 + (r != s))
            field[p, q] = field[q, p] = block @ weights if on_left else weights @ block
        return field
