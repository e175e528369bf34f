"""Two-body integrals (ij|kl) = Σ E(ij) R E(kl) over the basis functions, as matrix products."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pyscf_trap.integrals.hermite import RadialDerivatives, bra_signs, r_layout, r_vectors
from pyscf_trap.integrals.pairs import PairBatch, PairExpansion
from pyscf_trap.integrals.shells import Shell, basis_size, count_up_to, powers_up_to
from pyscf_trap.integrals.threads import one_blas_thread

# Elements of R made at once, and of the block of results, which should stay in the cache.
_R_BATCH = 100_000
_BLOCK = 200_000

#: Function pairs' places, their bra expansion, and (R E)[ket function pair, bra Hermite Gaussian].
_Factors = tuple[np.ndarray, np.ndarray, np.ndarray]


def _half_transformed(
    bra: PairBatch, part: slice, ket: PairExpansion, radial: RadialDerivatives, limits: np.ndarray
) -> Iterator[_Factors]:
    """Yield the factors of the integrals of some bras with the kets placed below their limits."""
    products = bra.products[part]
    tensors = []
    for batch, offset in zip(ket.batches, ket.offsets, strict=False):
        counts = np.searchsorted(batch.places[:, 0], limits)
        which_ket = np.concatenate([np.arange(count) for count in counts])
        if len(which_ket):
            which_bra = np.repeat(np.arange(len(products)), counts)
            vectors = r_vectors(products[which_bra], batch.products[which_ket], radial)
            layout = r_layout(products, batch.products)
            tensors.append((offset, layout, np.split(vectors, np.cumsum(counts)[:-1])))

    signs = bra_signs(products)
    orders = powers_up_to(products.degree).repeat(products.exponents.shape[1], axis=0)
    r_matrix = np.empty((ket.matrix.shape[1], products.width))
    for index, limit in enumerate(limits):
        # Along an axis on which two centres agree, E keeps the parity: it falls into blocks.
        parity = (orders % 2 * bra.aligned[part][index]) @ (1, 2, 4)
        by_parity = parity.argsort(kind="stable")
        for offset, layout, by_bra in tensors:
            shape = (len(by_bra[index]), *layout.shape)
            target = r_matrix[offset : offset + shape[0] * shape[1]].reshape(shape)
            by_bra[index].take(layout[:, by_parity], axis=1, mode="clip", out=target)
        half = ket.first_rows(limit) @ r_matrix

        expanded = bra.coefficients[part][index]
        row_parity = parity[np.argmax(expanded != 0, axis=1)]
        for value, start, count in zip(
            *np.unique(parity[by_parity], return_index=True, return_counts=True), strict=True
        ):
            rows, columns = np.flatnonzero(row_parity == value), by_parity[start : start + count]
            factors = expanded[rows][:, columns] * signs[columns]
            yield bra.places[part][index][rows], factors, half[:, start : start + count]


def _tasks(bra: PairExpansion, ket: PairExpansion) -> list[tuple[PairBatch, slice]]:
    """Split the bras into tasks whose R tensors have a comfortable size, the longest first."""
    tasks = []
    for batch in bra.batches:
        products = batch.products
        elements = products.exponents.shape[1] * sum(
            other.products.exponents.size * count_up_to(products.degree + other.products.degree)
            for other in ket.batches
        )
        step = max(1, min(_R_BATCH // elements, (len(products) + 1) // 2))
        tasks += [(batch, slice(start, start + step)) for start in range(0, len(products), step)]
    return sorted(tasks, key=lambda task: -task[0].places[task[1]].sum())


def _run(work: Callable[..., None], tasks: Sequence[tuple], threads: int) -> None:
    """Share the tasks among threads; copying and gathering do not run on BLAS's own threads."""
    if threads == 1 or len(tasks) < threads:
        for task in tasks:
            work(*task)
        return
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda task: work(*task), tasks))


def packed_integrals(
    shells: Sequence[Shell], radial: RadialDerivatives, out: np.ndarray, threads: int = 1
) -> np.ndarray:
    """Fill `out` with (ij|kl) for i ≥ j, k ≥ l and ij ≥ kl: PySCF's layout "s8"."""
    pairs = PairExpansion.symmetric(shells)

    def work(bra: PairBatch, part: slice) -> None:
        limits = bra.places[part, -1] + 1
        step = max(48, _BLOCK // limits.max())
        scratch = np.empty(step * limits.max())
        for places, factors, half in _half_transformed(bra, part, pairs, radial, limits):
            for start in range(0, len(places), step):
                rows = places[start : start + step].tolist()
                block = np.ndarray((len(rows), rows[-1] + 1), buffer=scratch)
                np.matmul(factors[start : start + step], half[: rows[-1] + 1].T, out=block)
                for row, values in zip(rows, block, strict=True):
                    offset = row * (row + 1) // 2
                    out[offset : offset + row + 1] = values[: row + 1]

    _run(work, _tasks(pairs, pairs), threads)
    return out


def block_integrals(
    shells: Sequence[Sequence[Shell]], radial: RadialDerivatives, threads: int = 1
) -> np.ndarray:
    """Return (ij|kl) with each index from its own one of four lists of shells."""
    shape = [basis_size(part) for part in shells]
    result = np.zeros((shape[0] * shape[1], shape[2] * shape[3]))
    if result.size == 0:
        return result.reshape(shape)
    bras, kets = PairExpansion.rectangular(*shells[:2]), PairExpansion.rectangular(*shells[2:])

    def work(bra: PairBatch, part: slice) -> None:
        limits = np.full(len(bra.places[part]), result.shape[1])
        for places, factors, half in _half_transformed(bra, part, kets, radial, limits):
            result[places] = factors @ half.T

    _run(work, _tasks(bras, kets), threads)
    return result.reshape(shape)
