"""The interaction as a matrix between states of two atoms, one parity label at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from pyscf_trap.integrals.orbital_pairs import PairIntegrals
from pyscf_trap.numerics.memory import pieces


def pair_states(
    left: np.ndarray, right: np.ndarray, sign: int, label: int
) -> tuple[np.ndarray, ...]:
    """Return the orbitals (p, r) of the two-atom states with a parity label.

    `sign` is +1 for identical bosons (p ≥ r), −1 for identical fermions (p > r), else 0.
    """
    allowed = (left[:, None] ^ right) == label
    return np.nonzero(np.tril(allowed, min(sign, 0)) if sign else allowed)


@dataclass(frozen=True)
class PairBlock:
    """matrix[(p, r), (q, s)] = ⟨pr|V|qs⟩ + sign · ⟨pr|V|sq⟩, over the pair states of one label."""

    p: np.ndarray
    r: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, integrals: PairIntegrals, sign: int, label: int) -> "PairBlock":
        """Gather the block of a local potential, for which ⟨pr|V|qs⟩ = (pq|rs)."""
        p, r = pair_states(integrals.left.labels, integrals.right.labels, sign, label)
        return cls.between(integrals, sign, p, r)

    @classmethod
    def between(
        cls, integrals: PairIntegrals, sign: int, p: np.ndarray, r: np.ndarray
    ) -> "PairBlock":
        """Gather it for some pair states of one label."""
        matrix = np.empty((len(p), len(p)))
        for part in pieces(len(p), len(p)):
            rows, columns = integrals.rows[p[part]], integrals.columns[r[part]]
            matrix[part] = integrals.values.take(rows.take(p, axis=1) + columns.take(r, axis=1))
            if sign:
                exchange = integrals.values.take(rows.take(r, axis=1) + columns.take(p, axis=1))
                (np.add if sign > 0 else np.subtract)(matrix[part], exchange, out=matrix[part])
        return cls(p, r, matrix)

    def weights(self, sign: int) -> np.ndarray:
        """Return ½ for two identical atoms in one orbital, which `matrix` counts twice, else 1."""
        return np.where((self.p == self.r) & (sign != 0), 0.5, 1.0)

    def places(self, shape: tuple[int, int], sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (place, phase), each [q, s]: the column that ⟨…|qs⟩ adds to, and its factor."""
        place, phase = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        place[self.p, self.r], phase[self.p, self.r] = np.arange(len(self.p)), 1
        if sign:
            place[self.r, self.p] = np.arange(len(self.p))
            phase[self.r, self.p] += sign
        return place, phase

    def add_one_body(self, left: np.ndarray, right: np.ndarray, sign: int) -> None:
        """Add left[p, q] δ(r, s) + δ(p, q) right[r, s] to V."""
        place, phase = self.places((len(left), len(right)), sign)
        for columns, values in (
            (place.T[self.r], left[self.p] * phase.T[self.r]),
            (place[self.p], right[self.r] * phase[self.p]),
        ):
            filled = values != 0
            self.matrix[np.nonzero(filled)[0], columns[filled]] += values[filled]


def add_pair_couplings(
    result: np.ndarray,
    matrix: np.ndarray,
    pair: np.ndarray,
    rest: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add what a pair `matrix` couples between the configurations of `result`.

    Each entry of the other arrays is one way to split a configuration into a pair and a rest.
    """
    if not rest.any():
        result[np.ix_(places, places)] += matrix[np.ix_(pair, pair)] * np.outer(weights, weights)
        return
    # Two configurations couple through every rest that they share.
    incidence = sparse.csr_array((weights, rest, np.arange(len(rest) + 1)))
    coupled = (incidence @ incidence.T).tocoo()
    values = coupled.data * matrix[pair[coupled.row], pair[coupled.col]]
    np.add.at(result, (places[coupled.row], places[coupled.col]), values)


#: Stands in for a block that no state in use needs.
NO_BLOCK = PairBlock(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 0)))


class PairTerm(Protocol):
    """A symmetric operator on two atoms. It need not be local: (pq|rs) may differ from (qp|rs)."""

    def block(self, sign: int, label: int) -> PairBlock:
        """Return a block that the caller may overwrite."""


@dataclass(frozen=True)
class LocalPairTerm:
    """A potential U(r₁ − r₂), from its integrals."""

    integrals: PairIntegrals

    def block(self, sign: int, label: int) -> PairBlock:
        return PairBlock.of(self.integrals, sign, label)


@dataclass(frozen=True)
class DensePairTerm:
    """Any operator, from tensor[p, q, r, s] = ⟨pr|V|qs⟩ and the orbitals' parity labels."""

    tensor: np.ndarray
    left_labels: np.ndarray
    right_labels: np.ndarray

    def block(self, sign: int, label: int) -> PairBlock:
        p, r = pair_states(self.left_labels, self.right_labels, sign, label)
        matrix = self.tensor[p[:, None], p, r[:, None], r]
        if sign:
            matrix += sign * self.tensor[p[:, None], r, r[:, None], p]
        return PairBlock(p, r, matrix)


class PairOperator:
    """Applies the interaction to one two-atom amplitude: result[p, r] = Σ (pq|rs) amplitude[q, s].

    The amplitude is symmetric (`sign` +1), antisymmetric (−1) or neither (0).
    """

    def __init__(self, integrals: PairIntegrals, sign: int) -> None:
        self.integrals, self.sign = integrals, sign
        self.labels = integrals.left.labels[:, None] ^ integrals.right.labels
        self.blocks: dict[int, PairBlock] = {}

    def __call__(self, amplitude: np.ndarray) -> np.ndarray:
        result = np.zeros_like(amplitude)
        for label in np.unique(self.labels[amplitude != 0]):
            if label not in self.blocks:
                self.blocks[label] = PairBlock.of(self.integrals, self.sign, label)
            block = self.blocks[label]
            values = block.matrix @ (block.weights(self.sign) * amplitude[block.p, block.r])
            result[block.p, block.r] = values
            if self.sign:
                result[block.r, block.p] = self.sign * values
        return result
