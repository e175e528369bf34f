"""The lowest roots of one symmetry sector, outright or by iterating."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator

from pyscf_trap.many_body.string_product import StringSector
from pyscf_trap.numerics.davidson import SPARE, Criteria, Operator, Preconditioner, Roots, davidson
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import EQUAL, NOTICEABLE

# So many of the lowest configurations, or one in this many up to a limit, are solved outright.
_FEWEST_SOLVED, _ONE_IN, _MOST_SOLVED = 150, 400, 600
# So many of their states are mixed into the first guesses.
_MIXED_IN = 24
# The share of a guess that is random: enough to seed every kind of state, and cheap to remove.
_NOISE = 0.03
# Diagonalising outright is cheaper up to this many configurations, or this many for each root.
_DENSE, _DENSE_PER_ROOT = 450, 15
# Single precision reaches this share of the range of energies as a residual, in so many steps.
_SINGLE_PRECISION, _SINGLE_CYCLES = 5e-8, 30


class SectorOperator(Protocol):
    """H within one symmetry sector. It is real and symmetric, or complex and Hermitian."""

    @property
    def members(self) -> np.ndarray:
        """The places of the sector's configurations among all."""

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return H times each row of `vectors`."""

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of H, which is real."""

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's configurations."""


def whole_operator(
    sectors: Sequence[SectorOperator], dimension: int, dtype: DTypeLike = float
) -> LinearOperator:
    """Return H over all configurations. It is zero outside the `sectors`."""

    def apply(vectors: np.ndarray) -> np.ndarray:
        columns = vectors.reshape(len(vectors), -1)
        result = np.zeros(columns.shape, np.result_type(columns, dtype))
        for sector in sectors:
            result[sector.members] = sector.apply(columns[sector.members].T).T
        return result.reshape(vectors.shape)

    return LinearOperator((dimension,) * 2, apply, apply, apply, dtype, apply)


def is_dense(dimension: float, count: int) -> bool:
    """Return whether diagonalising a sector outright is cheaper than iterating."""
    return dimension <= max(_DENSE, _DENSE_PER_ROOT * count)


@dataclass(frozen=True)
class Subspace:
    """A sector, or a part of it that H keeps. Vectors come and go over all the sector's members.

    The operator may work on shorter vectors, which `embedding` turns into those. Only what
    `project` leaves of those counts.
    """

    operator: SectorOperator
    embedding: sparse.csr_array | None = None
    project: Operator | None = None

    @property
    def dimension(self) -> int:
        """The length of the operator's vectors."""
        return len(self.operator.members) if self.embedding is None else self.embedding.shape[1]

    def embedded(self, vectors: np.ndarray) -> np.ndarray:
        """Return the operator's vectors over all the members."""
        return vectors if self.embedding is None else (self.embedding @ vectors.T).T

    def _shortened(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self.embedding is None else vectors @ self.embedding

    def _projected(self, vectors: np.ndarray) -> np.ndarray:
        if self.project is None:
            return vectors
        return self._shortened(self.project(self.embedded(vectors)))

    def solved_outright(self, count: int) -> Roots:
        """Return the lowest `count` roots, or as many as there are."""
        matrix, basis = self.operator.submatrix(np.arange(self.dimension)), None
        with one_blas_thread():
            if self.project is not None:
                weights, basis = np.linalg.eigh(self._projected(np.eye(self.dimension)))
                basis = basis[:, weights > 0.5]
                matrix = basis.T @ matrix @ basis
            if not len(matrix):
                return self._nothing()
            energies, vectors = eigh(matrix, subset_by_index=(0, min(count, len(matrix)) - 1))
        return Roots(
            energies, self.embedded((vectors if basis is None else basis @ vectors).T), True
        )

    def _nothing(self) -> Roots:
        return Roots(np.zeros(0), np.zeros((0, len(self.operator.members))), True)

    def iterated(
        self,
        known: np.ndarray | None,
        count: int,
        criteria: Criteria,
        ceiling: float,
        observe: Callable[[Roots, float], None],
    ) -> Roots:
        """Return the lowest `count` roots, or as many as there are, starting from `known` ones.

        `observe` gets the operator's own vectors.
        """
        operator, diagonal = self.operator, self.operator.diagonal()
        size = int(np.clip(len(diagonal) // _ONE_IN, _FEWEST_SOLVED, _MOST_SOLVED)) + 2 * count
        chosen = np.argsort(diagonal)[:size]
        matrix = operator.submatrix(chosen)
        with one_blas_thread():
            solved = Preconditioner(diagonal, chosen, *np.linalg.eigh(matrix))
        # Spare guesses save less than they cost where the sectors are many and each product dear.
        spare = 1 if isinstance(operator, StringSector) else SPARE
        guesses = self._projected(_guesses(solved, count + spare, criteria.spacing))
        if np.linalg.norm(guesses) < EQUAL:
            return self._nothing()
        if known is not None:
            known = self._projected(self._shortened(known))
            known = known[np.linalg.norm(known, axis=1) > NOTICEABLE][: len(guesses)]
            guesses[: len(known)] = known

        project = None if self.project is None else self._projected
        search = partial(davidson, count=count, ceiling=ceiling, observe=observe, project=project)
        if isinstance(operator, StringSector):
            # Single precision only improves the guesses. The roots are judged in double precision.
            reach = max(criteria.residual, _SINGLE_PRECISION * np.ptp(diagonal))
            cycles = min(criteria.max_cycle, _SINGLE_CYCLES)
            rough = replace(criteria, residual=reach, max_cycle=cycles)
            apply = partial(operator.apply, roughly=True)
            guesses = search(apply, solved, guesses, criteria=rough).vectors
        roots = search(operator.apply, solved, guesses, criteria=criteria)
        return replace(roots, vectors=self.embedded(roots.vectors))


def _guesses(solved: Preconditioner, count: int, spacing: float) -> np.ndarray:
    """Return starting vectors that overlap every low state, whatever hidden symmetry it has.

    Iterating conserves angular momentum and spin, so a kind of state missing here stays missing.
    """
    diagonal, states = solved.diagonal, solved.states.T[: count + _MIXED_IN]
    random = np.random.default_rng(0)
    guesses = random.uniform(-1, 1, (count, len(diagonal))).astype(states.dtype, copy=False)
    guesses /= (diagonal - diagonal.min() + spacing) ** 2
    guesses *= _NOISE / np.linalg.norm(guesses, axis=1)[:, None]
    shape = (count, len(states))
    mixing = _NOISE * random.uniform(2 / 3, 5 / 3, shape) * random.choice([-1, 1], shape)
    guesses[:, solved.chosen] += states[:count] + mixing @ states
    return guesses
