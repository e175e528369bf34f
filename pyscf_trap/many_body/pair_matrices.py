"""The interaction as a matrix between states of two atoms, one parity label at a time."""

from dataclasses import dataclass

import numpy as np

from pyscf_trap.integrals.orbital_pairs import PairIntegrals

# Elements of the index arrays that are made at once.
_BATCH = 100_000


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
    """matrix[(p, r), (q, s)] = (pq|rs) + sign · (ps|rq), over the pair states of one label."""

    p: np.ndarray
    r: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, integrals: PairIntegrals, sign: int, label: int) -> "PairBlock":
        p, r = pair_states(integrals.left.labels, integrals.right.labels, sign, label)
        matrix = np.empty((len(p), len(p)))
        step = max(1, _BATCH // max(1, len(p)))
        for start in range(0, len(p), step):
            part = slice(start, start + step)
            rows, columns = integrals.rows[p[part]], integrals.columns[r[part]]
            matrix[part] = integrals.values.take(rows.take(p, axis=1) + columns.take(r, axis=1))
            if sign:
                exchange = integrals.values.take(rows.take(r, axis=1) + columns.take(p, axis=1))
                (np.add if sign > 0 else np.subtract)(matrix[part], exchange, out=matrix[part])
        return cls(p, r, matrix)

    def weights(self, sign: int) -> np.ndarray:
        """Return ½ for two identical atoms in one orbital, which `matrix` counts twice, else 1."""
        return np.where((self.p == self.r) & (sign != 0), 0.5, 1.0)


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
