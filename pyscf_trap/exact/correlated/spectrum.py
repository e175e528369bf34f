"""The levels in a set of correlated Gaussians, as upper bounds that rounding cannot break."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh

from pyscf_trap.exact.correlated.functions import Functions
from pyscf_trap.numerics.tolerances import ROUNDING

# Some hundred roundings. Each diagonal element is raised by this share of the parts that it sums.
_ROUNDING = 3e-14
# The terms of a fitted potential are counted at their peaks, which is already the worst case.
_ROUNDING_OF_FITS = 1e-15


def margins(functions: Functions, magnitude: float, diagonal: np.ndarray) -> np.ndarray:
    """Return how much to add to the diagonal of H, so that it exceeds the rounding of H − E S.

    This also keeps an optimiser from seeking out combinations that cancel to noise.
    """
    stiffnesses = np.linalg.eigvalsh(functions.matrices)
    conditions = (stiffnesses[..., -1] / stiffnesses[..., 0]).max(axis=1)
    sizes = np.maximum(conditions * functions.kinetic, np.abs(diagonal))
    return _ROUNDING * sizes + _ROUNDING_OF_FITS * magnitude


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """The solutions of S y = λ (H − pole · S) y, where λ = 1/(E − pole), the lowest E first.

    Unlike H c = E S c, this stays well behaved when functions are nearly dependent, and its lowest
    levels keep their digits beside functions of huge kinetic energy.
    """

    pole: float
    inverses: np.ndarray
    #: [function, level], normalised with H − pole · S.
    vectors: np.ndarray

    @classmethod
    def solve(
        cls, values: np.ndarray, raised: np.ndarray, guess: float, gap: float, count: int = 0
    ) -> "RitzPairs":
        """Solve (S, H) = `values` for `count` levels or all; the pole is `gap` below `guess`."""
        size = len(raised)
        subset = (size - count, size - 1) if 0 < count < size else None
        for attempt in range(40):
            pole = guess - gap * 2**attempt
            margin = _ROUNDING * abs(pole) * (1 + attempt) ** 2
            shifted = values[1] - pole * values[0] + np.diag(raised + margin)
            try:
                inverses, vectors = eigh(values[0], shifted, subset_by_index=subset)
            except LinAlgError:  # A level lies below the pole, or S is rounded more than usual.
                continue
            return cls(pole, np.maximum(inverses[::-1], 1e-12 / gap), vectors[:, ::-1])
        raise FloatingPointError("The energy falls without bound. Is the interaction singular?")

    @property
    def energies(self) -> np.ndarray:
        return self.pole + 1 / self.inverses

    def coefficients(self, count: int) -> np.ndarray:
        """Return [function, level] for the lowest normalised states."""
        return self.vectors[:, :count] / np.sqrt(self.inverses[:count])

    def importance(self, weights: np.ndarray) -> np.ndarray:
        """Return about how much Σ weights · E would rise without each function."""
        squares = self.coefficients(len(weights)) ** 2
        return squares @ weights[: squares.shape[1]] / np.sum(self.vectors**2, axis=1)

    def scores(
        self, rows: np.ndarray, own: np.ndarray, raised: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return Σ weights · E with each candidate added by itself.

        `rows` has its S and H with the present functions, and `own` those with itself.
        """
        inverses, count = self.inverses, min(len(weights), len(self.inverses))
        along = rows[0] @ self.vectors
        taken = (rows[1] - self.pole * rows[0]) @ self.vectors
        raised = raised + _ROUNDING * abs(self.pole)
        novelty = own[1] - self.pole * own[0] + raised - np.sum(taken**2, axis=1)
        novelty = np.where(novelty > 100 * raised, novelty, np.inf)
        corner = (own[0] - np.sum(taken * (2 * along - inverses * taken), axis=1)) / novelty
        squares = (along - inverses * taken) ** 2 / novelty[:, None]

        # The new values of λ interlace with the old ones.
        low = np.tile(inverses[:count], (len(corner), 1))
        top = np.maximum(corner, inverses[0]) + np.sqrt(squares.sum(axis=1))
        high = np.column_stack([top, low[:, :-1]])
        for _ in range(math.ceil(-math.log2(ROUNDING))):
            middle = (low + high) / 2
            gaps = middle[:, :, None] - inverses
            gaps[gaps == 0] = np.inf
            rises = corner[:, None] + np.einsum("ck,clk->cl", squares, 1 / gaps) > middle
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        return (self.pole + 1 / low) @ weights[:count]
