"""Density matrices of one or two atoms under a cut, over just those of their states that fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from pyscf_trap.many_body.cut_removal import Block, Removal
from pyscf_trap.many_body.cut_space import CutSpace


@dataclass(frozen=True)
class DensityBlock:
    """`matrix`[m, n] = Σ ⟨rest, m|ket⟩ ⟨bra|rest, n⟩, over the states `orbitals`[atom, state].

    Two atoms of one component are listed in one order. Their exchange `sign` gives the other.
    """

    orbitals: np.ndarray
    sign: int
    matrix: np.ndarray

    def orders(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the orbitals in each order of the atoms, with a factor [state, 1]."""
        orders = [(self.orbitals, np.ones((len(self.matrix), 1)))]
        if self.sign:
            differ = self.orbitals[0] != self.orbitals[1]
            orders.append((self.orbitals[::-1], self.sign * differ[:, None]))
        return orders

    def root(self) -> np.ndarray:
        """Return R with R R† = `matrix`, and few columns. The bra must be the ket."""
        (cholesky,) = get_lapack_funcs(["pstrf"], [self.matrix])
        # Its last result only repeats whether the rank is full.
        lower, pivots, rank, _ = cholesky(self.matrix, lower=True)
        return np.tril(lower[:, :rank])[pivots.argsort()]


def _summed(
    removal: Removal, blocks: Sequence[Block], states: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return the matrix over the `states` of some blocks, from the ket and any other bra."""
    matrix = np.zeros((len(states),) * 2, np.result_type(vectors, float))
    for batch in removal.batches(blocks):
        places = [states.searchsorted(blocks[number].states) for number in batch.numbers]
        for where in batch.places(len(vectors), sum(len(each) ** 2 for each in places)):
            both = [batch.amplitudes(vector[None], *where) for vector in vectors]
            for rows, own in zip(batch.rows, places, strict=True):
                right, left = (both[k][rows].reshape(len(own), -1) for k in (0, -1))
                matrix[own[:, None], own] += right @ left.conj().T
    return matrix


def density_blocks(
    space: CutSpace, bra: np.ndarray, ket: np.ndarray, components: Sequence[int]
) -> Iterator[DensityBlock]:
    """Yield the diagonal blocks that parity leaves, for an atom from each of the `components`."""
    removal, order = Removal(space, sorted(components)), np.argsort(components, kind="stable")
    vectors = ket[None] if bra is ket else np.array([ket, bra])
    labels = np.flatnonzero(np.bincount(space.labels[vectors.any(axis=0)]))
    # Two states are coupled if their labels differ as those of the vectors do.
    changes = {0}
    for change in (labels ^ labels[:1]).tolist():
        changes |= {change ^ each for each in changes}
    kinds = np.min(removal.labels[:, None] ^ [*changes], axis=1)
    blocks = list(removal.blocks(labels))
    for kind in np.unique(kinds):
        if own := [block for block in blocks if kinds[block.states[0]] == kind]:
            states = np.unique(np.concatenate([block.states for block in own]))
            matrix = _summed(removal, own, states, vectors)
            yield DensityBlock(removal.orbitals[order][:, states], removal.sign, matrix)
