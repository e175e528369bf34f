"""Two-body integrals (ij|kl) = Σ E(ij) R E(kl) over the basis functions, as matrix products."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.hermite import RadialDerivatives, bra_signs, r_layout, r_vectors
from pyscf_trap.integrals.pairs import PairBatch, PairExpansion, common_mirrors, triangle
from pyscf_trap.integrals.shells import Shell, basis_size, count_up_to, group_families
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.threads import in_parallel

# The peak, in copies of a family's expansion in Hermite Gaussians, measured for l = 4 to 7.
_WORKING_COPIES = 7

#: Some of a batch's pairs of families, as bras.
_Task = tuple[PairBatch, slice]


class _Block(NamedTuple):
    """The integrals `left @ right.T` of the function pairs placed at `rows` and `columns`."""

    rows: np.ndarray
    columns: np.ndarray
    left: np.ndarray
    right: np.ndarray


def _blocks(
    bras: PairExpansion,
    task: _Task,
    kets: PairExpansion,
    radial: RadialDerivatives,
    limits: np.ndarray,
) -> Iterator[_Block]:
    """Yield the integrals of a task's bras with the kets placed below their limits.

    Those between different parities vanish, and are left out.
    """
    batch, part = task
    products = batch.products[part]
    parities = products.parities(bras.mirrors)
    of_parity = [np.flatnonzero(parities == parity) for parity in range(8)]
    # Each ket Hermite Gaussian meets only the bra's of its parity, so R is stored that narrow.
    width = max(map(len, of_parity))
    partners = np.array([np.resize(hermites, width) for hermites in of_parity])

    tensors = []
    for other, offset in zip(kets.batches, kets.offsets, strict=False):
        counts = np.searchsorted(other.places[:, 0], limits)
        which_ket = np.concatenate([np.arange(count) for count in counts])
        if len(which_ket):
            which_bra = np.repeat(np.arange(len(products)), counts)
            vectors = r_vectors(products[which_bra], other.products[which_ket], radial)
            met = partners[other.products.parities(kets.mirrors)]
            layout = np.take_along_axis(r_layout(products, other.products), met, axis=1)
            tensors.append((offset, layout, np.split(vectors, np.cumsum(counts)[:-1])))

    signs = bra_signs(products)
    r_matrix = np.empty((kets.matrix.shape[1], width))
    for index, limit in enumerate(limits):
        for offset, layout, by_bra in tensors:
            shape = (len(by_bra[index]), *layout.shape)
            target = r_matrix[offset : offset + shape[0] * shape[1]].reshape(shape)
            by_bra[index].take(layout, axis=1, mode="clip", out=target)
        right = kets.first_rows(limit) @ r_matrix
        rows, left = batch.places[part][index], batch.coefficients[part][index] * signs
        if not bras.mirrors.any():
            yield _Block(rows, np.arange(limit), left, right)
            continue
        for parity, hermites in enumerate(of_parity):
            chosen = bras.parities[rows] == parity
            if chosen.any():
                columns = np.flatnonzero(kets.parities[:limit] == parity)
                yield _Block(
                    rows[chosen],
                    columns,
                    left[chosen][:, hermites],
                    right[columns, : len(hermites)],
                )


def _tasks(bra: PairExpansion, ket: PairExpansion) -> list[_Task]:
    """Split the bras into tasks whose R tensors have a comfortable size, the longest first."""
    tasks = []
    for batch in bra.batches:
        products = batch.products
        elements = products.exponents.shape[1] * sum(
            other.products.exponents.size * count_up_to(products.degree + other.products.degree)
            for other in ket.batches
        )
        room = min(2 * CACHED, elements * ((len(products) + 1) // 2))
        tasks += [(batch, part) for part in pieces(len(products), elements, room)]
    return sorted(tasks, key=lambda task: -task[0].places[task[1]].sum())


def _store_packed(block: _Block, out: np.ndarray) -> None:
    """Write the block's share of the lower triangle, a few rows at a time."""
    step = max(48, 4 * CACHED // len(block.columns))
    scratch = np.empty(min(step, len(block.rows)) * len(block.columns))
    for start in range(0, len(block.rows), step):
        rows = block.rows[start : start + step]
        offsets, counts = triangle(rows), np.searchsorted(block.columns, rows, "right")
        columns = block.columns[: counts[-1]]
        values = np.ndarray((len(rows), len(columns)), buffer=scratch)
        np.matmul(block.left[start : start + step], block.right[: len(columns)].T, out=values)
        if len(columns) == rows[-1] + 1:
            for offset, count, row in zip(offsets.tolist(), counts.tolist(), values, strict=True):
                out[offset : offset + count] = row[:count]
        else:
            # What lies past the diagonal lands on it, and is overwritten: cheaper than a mask.
            places = np.minimum(columns, rows[:, None])
            places += offsets[:, None]
            out[places.ravel()] = values.ravel()
            out[offsets + rows] = values[np.arange(len(rows)), counts - 1]


def working_bytes(shells: Sequence[Shell]) -> float:
    """Return the memory needed beside the result, which the largest family of shells sets."""
    return (
        _WORKING_COPIES
        * 8.0
        * max(
            int(triangle(stack.indices.shape[1]))
            * stack.exponents.shape[1] ** 2
            * count_up_to(2 * stack.degree)
            for stack in group_families(shells)
        )
    )


def packed_integrals(
    shells: Sequence[Shell], radial: RadialDerivatives, threads: int = 1
) -> np.ndarray:
    """Return (ij|kl) for i ≥ j, k ≥ l and ij ≥ kl: PySCF's layout "s8"."""
    pairs = PairExpansion.symmetric(shells)
    result = np.zeros(triangle(len(pairs.parities)))

    def work(task: _Task) -> None:
        batch, part = task
        for block in _blocks(pairs, task, pairs, radial, batch.places[part, -1] + 1):
            _store_packed(block, result)

    in_parallel(work, _tasks(pairs, pairs), threads)
    return result


def block_integrals(
    shells: Sequence[Sequence[Shell]], radial: RadialDerivatives, threads: int = 1
) -> np.ndarray:
    """Return (ij|kl) with each index from its own one of four lists of shells."""
    shape = [basis_size(part) for part in shells]
    result = np.zeros((shape[0] * shape[1], shape[2] * shape[3]))
    if result.size == 0:
        return result.reshape(shape)
    mirrors = common_mirrors([shell for part in shells for shell in part])
    bras = PairExpansion.rectangular(shells[0], shells[1], mirrors)
    kets = PairExpansion.rectangular(shells[2], shells[3], mirrors)

    def work(task: _Task) -> None:
        batch, part = task
        limits = np.full(len(batch.places[part]), result.shape[1])
        for rows, columns, left, right in _blocks(bras, task, kets, radial, limits):
            result[np.ix_(rows, columns) if mirrors.any() else rows] = left @ right.T

    in_parallel(work, _tasks(bras, kets), threads)
    return result.reshape(shape)
