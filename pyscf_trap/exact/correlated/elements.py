"""Matrix elements between projected correlated Gaussians, in batches, and their gradients."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np
from scipy import sparse

from pyscf_trap.exact.correlated.axes import Envelope, EvenAxis, OddAxis, ShiftedAxis
from pyscf_trap.exact.correlated.functions import Functions, Sector
from pyscf_trap.exact.correlated.operators import Operator
from pyscf_trap.numerics.budget import SECOND

# So many products of two Gaussians are handled at once: enough to hide Python's own time, and few
# enough to stay in the processor's cache.
_BATCH = 2048
# A product of two Gaussians costs this for each term of the potential, and as much again as so many
# terms for the rest. Measured for two to five atoms, with the gradient.
_WORK_PER_TERM, _OTHER_TERMS = 4e-8 * SECOND, 25


def _product(arrays: Iterable[np.ndarray]) -> np.ndarray | float:
    listed = list(arrays)
    return reduce(np.multiply, listed) if listed else 1.0


class Batch:
    """The products of `bras[rows]` with every permutation of `kets[columns]`, pair by pair."""

    def __init__(
        self,
        bras: Functions,
        kets: Functions,
        rows: np.ndarray,
        columns: np.ndarray,
        forms: np.ndarray,
    ) -> None:
        self.sector = sector = bras.sector
        self.rows, self.columns = rows, columns
        signs, repeated = sector.signs, np.repeat(rows, len(sector.signs))

        def of_bras(array: np.ndarray) -> np.ndarray:
            return np.moveaxis(array, 0, -1).take(repeated, axis=-1)

        def of_kets(array: np.ndarray) -> np.ndarray:
            return array.take(columns, axis=-2).reshape(*array.shape[:-2], len(repeated))

        matrices, vectors = kets.permuted
        self.envelopes = [
            Envelope(bra, ket, len(group), forms)
            for bra, ket, group in zip(
                of_bras(bras.matrices), of_kets(matrices), sector.groups, strict=True
            )
        ]
        even = [EvenAxis(envelope) for envelope in self.envelopes]
        self.axes: list[EvenAxis | OddAxis | ShiftedAxis] = [even[k] for k in sector.group_of]
        #: The axes along which the functions have a vector.
        self.vector_axes: list[OddAxis | ShiftedAxis] = []
        for axis, bra, ket in zip(
            sector.vector_axes, of_bras(bras.vectors), of_kets(vectors), strict=True
        ):
            envelope = self.envelopes[sector.group_of[axis]]
            self.vector_axes.append(
                ShiftedAxis(envelope, bra, ket, sector.parities[axis])
                if sector.shifted[axis]
                else OddAxis(envelope, bra, ket)
            )
            self.axes[axis] = self.vector_axes[-1]
        norms = np.outer(bras.norms[rows] * kets.norms[columns], signs / len(signs)).ravel()
        self.weight = norms * _product(envelope.volume for envelope in self.envelopes)

    def _overlap_without(self, *left_out: object) -> np.ndarray | float:
        return _product(axis.overlap for axis in self.vector_axes if axis not in left_out)

    def _potential(self, operator: Operator, slopes: bool) -> np.ndarray:
        total = np.zeros_like(self.weight)
        for rows, product in operator.parts:
            # Axes that are alike in both the functions and the potential are computed once.
            powers = Counter(zip(self.axes, product.factors, strict=True))
            means = {key: key[0].mean(key[1], rows, slopes) for key in powers}
            for index, (key, (mean, record)) in enumerate(means.items()):
                if index and not slopes:
                    break
                others = [means[each][0] for each in (powers - Counter([key])).elements()]
                rest = others[0] * others[1]
                rest *= powers[key] * product.weights[:, None]
                if not index:
                    values = np.einsum("je,je->e", rest, mean).reshape(-1, len(total))
                    total += values.sum(axis=0) / powers[key]
                if slopes:
                    record(rest)
        return total

    def integrate(self, operator: Operator, slopes: bool = False) -> np.ndarray:
        """Return [S or the operator, pair]. With `slopes`, prepare for `gradient`."""
        self._overlap = self._overlap_without()
        self._energy = self._potential(operator, slopes)
        if operator.kinetic:
            self._kinetic = sum(envelope.kinetic for envelope in self.envelopes)
            self._energy += self._kinetic * self._overlap
            for axis in self.vector_axes:
                self._energy += axis.kinetic * self._overlap_without(axis)
        both = np.array([self.weight * self._overlap, self.weight * self._energy])
        return both.reshape(2, len(self.rows), -1).sum(axis=2)

    def gradient(self, factors: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of Σ factors · (S, H) by all matrices and vectors."""
        sector = self.sector
        overlap_bar, energy_bar = np.repeat(factors, len(sector.signs), axis=1) * self.weight
        total = overlap_bar * self._overlap + energy_bar * self._energy
        matrices = np.array(
            [
                each.backward(total, energy_bar, energy_bar * self._overlap)
                for each in self.envelopes
            ]
        )
        vectors = np.empty((len(self.vector_axes), 2, *matrices.shape[-2:]))
        for index, axis in enumerate(self.vector_axes):
            rest = self._overlap_without(axis)
            own_bar = (overlap_bar + energy_bar * self._kinetic) * rest
            for other in self.vector_axes:
                if other is not axis:
                    own_bar += energy_bar * other.kinetic * self._overlap_without(axis, other)
            parts = axis.backward(energy_bar, own_bar, energy_bar * rest)
            matrices[sector.group_of[sector.vector_axes[index]]] += parts[:2]
            vectors[index] = parts[2:]

        owners = np.concatenate([self.rows, self.columns])
        gather = sparse.csc_array(
            (np.ones(len(owners)), owners, np.arange(len(owners) + 1)), (count, len(owners))
        )

        def collect(both: np.ndarray, turns: np.ndarray) -> np.ndarray:
            split = both.reshape(len(both), 2, turns.shape[1], len(self.rows), len(turns))
            of_bra = (split[:, 0] @ np.ones(len(turns))).transpose(2, 0, 1)
            of_ket = np.tensordot(split[:, 1], turns, ([3, 1], [0, 1])).transpose(1, 0, 2)
            summed = gather @ np.concatenate([of_bra, of_ket]).reshape(
                len(owners), len(both) * turns.shape[1]
            )
            return summed.reshape(count, len(both), *both.shape[2:-1])

        return collect(matrices, sector.matrix_turns), collect(vectors, sector.turns)


def batches(
    bras: Functions, kets: Functions, rows: np.ndarray, columns: np.ndarray, forms: np.ndarray
) -> Iterator[Batch]:
    """Yield the listed pairs of functions in batches."""
    pieces = min(math.ceil(len(rows) * len(bras.sector.signs) / _BATCH), len(rows))
    for part in np.array_split(np.arange(len(rows)), pieces) if pieces else ():
        yield Batch(bras, kets, rows[part], columns[part], forms)


def between(bras: Functions, kets: Functions, operator: Operator) -> np.ndarray:
    """Return [S or the operator, bra, ket]."""
    result = np.empty((2, len(bras), len(kets)))
    rows, columns = np.indices(result.shape[1:]).reshape(2, -1)
    for batch in batches(bras, kets, rows, columns, operator.forms):
        result[:, batch.rows, batch.columns] = batch.integrate(operator)
    return result


def diagonal(functions: Functions, operator: Operator) -> np.ndarray:
    """Return [S or the operator, function]."""
    each = np.arange(len(functions))
    parts = batches(functions, functions, each, each, operator.forms)
    return np.hstack([batch.integrate(operator) for batch in parts])


def batch_bytes(sector: Sector, operator: Operator) -> float:
    """Return the memory that a batch holds on to for its gradient."""
    size, forms = operator.forms.shape[::-1]
    numbers = len(sector.groups) * (4 * size**2 + 2 * forms + 2) + 6
    return 8.0 * _BATCH * (numbers + len(sector.vector_axes) * (8 * size + 4 * forms + 8))


class Matrices:
    """S and an operator among one set of functions, as `values[S or the operator, bra, ket]`.

    Up to `room` bytes of intermediate results are kept for `gradient`, which redoes the others.
    """

    def __init__(self, functions: Functions, operator: Operator, room: float = 0.0) -> None:
        self.functions, self.operator = functions, operator
        self.values = np.empty((2, len(functions), len(functions)))
        self._batches: list[Batch | tuple[np.ndarray, np.ndarray]] = []
        kept = room // batch_bytes(functions.sector, operator)
        rows, columns = np.tril_indices(len(functions))
        for batch in batches(functions, functions, rows, columns, operator.forms):
            keep = len(self._batches) < kept
            values = batch.integrate(operator, slopes=keep)
            self.values[:, batch.rows, batch.columns] = values
            self.values[:, batch.columns, batch.rows] = values
            self._batches.append(batch if keep else (batch.rows, batch.columns))

    def gradient(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of Σ factors · values by the functions' matrices and vectors.

        The norms count as constants, since no eigenvalue depends on them.
        """
        functions, factors = self.functions, factors * (2 - np.eye(len(self.functions)))
        matrices, vectors = np.zeros_like(functions.matrices), np.zeros_like(functions.vectors)
        for batch in self._batches:
            if isinstance(batch, tuple):
                batch = Batch(functions, functions, *batch, self.operator.forms)
                batch.integrate(self.operator, slopes=True)
            parts = batch.gradient(factors[:, batch.rows, batch.columns], len(functions))
            matrices += parts[0]
            vectors += parts[1]
        return (matrices + matrices.swapaxes(2, 3)) / 2, vectors


def work(pairs: float, sector: Sector, operator: Operator) -> float:
    """Return the work for so many pairs of functions. Python's own share is about one batch."""
    return _WORK_PER_TERM * (pairs * len(sector.signs) + _BATCH) * (operator.width + _OTHER_TERMS)


def working_bytes(sector: Sector, operator: Operator) -> float:
    """Return the memory that one batch needs while it is computed."""
    largest = max((rows.stop - rows.start) * product.width for rows, product in operator.parts)
    arrays = 3 + 3 * len(sector.groups) + 6 * len(sector.vector_axes)
    return 3 * batch_bytes(sector, operator) + 8.0 * _BATCH * largest * arrays
