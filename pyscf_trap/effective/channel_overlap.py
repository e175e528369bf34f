"""What a pair loses at short distances when it goes from one `Contact` to another.

A folded pair's vector stands for a true state with a cusp, which depends on the scattering length.
So one vector means two states in two channels, and a coupling between those is weaker by their
overlap. For a = 0.25 and −0.15 trap lengths they differ by 1%, which more orbitals hardly change.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import polar

from pyscf_trap.effective.folded_contact import FoldedBlock, FoldedContact
from pyscf_trap.many_body.pair_matrices import PairBlock, PairTerm
from pyscf_trap.numerics.tolerances import ROUNDING

_known: "WeakKeyDictionary[FoldedContact, dict[int, np.ndarray]]" = WeakKeyDictionary()


def true_states(term: FoldedContact, label: int) -> np.ndarray:
    """Return `_true_states` for the block with a label. They are kept as long as the term is."""
    known, block = _known.setdefault(term, {}), term.folded(label)
    if id(block) not in known:
        known[id(block)] = _true_states(block)
    return known[id(block)]


def _true_states(block: FoldedBlock) -> np.ndarray:
    """Return the orthonormal true states for which a block's pair states stand, as columns.

    The first rows are the part within the orbitals. The others are the part beyond them, which
    each source makes: its size is known from the norm, and its shape from the sources' metric.
    """
    if not block.matrix.size:
        return np.zeros((0, 0))
    weights, directions = np.linalg.eigh(block.all_sources @ block.all_sources.T)
    weights = np.maximum(weights, ROUNDING * weights.max())
    beyond = (directions / np.sqrt(weights)) @ directions.T @ block.levels.sources
    inside = block.levels.amplitudes
    missing = np.maximum(1 - np.sum(inside**2, axis=0), 0)
    beyond *= np.sqrt(missing / np.maximum(np.sum(beyond**2, axis=0), np.finfo(float).tiny))
    return polar(np.vstack([inside, beyond]))[0] @ block.vectors.T


@dataclass(frozen=True)
class ChannelMismatch:
    """The pair term ⟨true state of `first`|true state of `second`⟩ − 1. None has no cusp."""

    first: FoldedContact | None
    second: FoldedContact | None

    @classmethod
    def of(cls, first: PairTerm | None, second: PairTerm | None) -> "ChannelMismatch | None":
        """Return the mismatch between any two terms, unless they have none."""
        one, other = (term if isinstance(term, FoldedContact) else None for term in (first, second))
        return None if one is other else cls(one, other)

    @property
    def term(self) -> FoldedContact:
        """The first of the two that has a cusp."""
        term = self.first or self.second
        assert term is not None
        return term

    def overlap(self, label: int) -> np.ndarray:
        """Return the overlap over the pair states of the folded blocks."""
        states = true_states(self.term, label)
        if self.first and self.second:
            return states.T @ true_states(self.second, label)
        inside = states[: states.shape[1]]
        return inside.T if self.first else inside

    def of_lowest_level(self) -> tuple[float, float]:
        """Return the overlap of the lowest free pair's two states, and the second's share lost."""
        column = self.overlap(0)[:, 0]
        return float(column[0]), max(1 - float(column @ column), 0.0)

    def block(self, sign: int, label: int) -> PairBlock:
        return self.term.spread(
            sign, label, lambda block: self.overlap(label) - np.eye(len(block.matrix))
        )


@dataclass(frozen=True)
class ShareBeyond:
    """The share of a pair that lies beyond the orbitals, as a pair term."""

    term: FoldedContact

    def block(self, sign: int, label: int) -> PairBlock:
        def matrix_of(block: FoldedBlock) -> np.ndarray:
            beyond = true_states(self.term, label)[len(block.matrix) :]
            return beyond.T @ beyond

        return self.term.spread(sign, label, matrix_of)
