"""Two-body integrals (ij|kl) = Σ E(ij) R E(kl) over the basis functions, as matrix products."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.hermite import Products, RadialDerivatives, bra_signs, r_layout, r_vectors
from pyscf_trap.integrals.pairs import PairBatch, PairExpansion, common_mirrors, triangle
from pyscf_trap.integrals.radial import radial_derivatives
from pyscf_trap.integrals.screening import Screening
from pyscf_trap.integrals.shells import Shell, basis_size, count_up_to, group_families
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.threads import in_parallel, one_blas_thread
from pyscf_trap.numerics.tolerances import ROUNDING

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


def _near_kets(
    bras: Products, kets: PairExpansion, limits: np.ndarray, screening: Screening | None
) -> list[np.ndarray]:
    """Return for each batch of kets which of them [bra, ket] are placed below a bra's limit.

    Those that cannot matter are left out, if they are enough to make up for the scattered writes.
    """
    counts = [len(batch.products) for batch in kets.batches]
    near = limits[:, None] > np.concatenate([batch.places[:, 0] for batch in kets.batches])
    if screening:
        kept = near & screening.matter([bras], [batch.products for batch in kets.batches]).T
        sizes = np.repeat([batch.places.shape[1] for batch in kets.batches], counts)
        near = np.where((kept @ sizes < 0.7 * (near @ sizes))[:, None], kept, near)
    return np.split(near, np.cumsum(counts)[:-1], axis=1)


def _by_width(left: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Yield rows that end in about as many zeros, enough of them for BLAS, and their length."""
    widths = left.shape[1] - np.argmax(left[:, ::-1] != 0, axis=1)
    order = np.argsort(-widths, kind="stable")
    for rows in np.array_split(order, min(4, 1 + len(order) // 48)):
        yield np.sort(rows), widths[rows[0]]


def _blocks(
    bras: PairExpansion,
    task: _Task,
    kets: PairExpansion,
    radial: RadialDerivatives,
    limits: np.ndarray,
    screening: Screening | None = None,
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

    r_matrix, tensors = np.empty((kets.matrix.shape[1], width)), []
    present = np.zeros((len(limits), len(kets.parities)), bool)
    targets = np.split(r_matrix, kets.offsets[1:-1])
    chosen = _near_kets(products, kets, limits, screening)
    for other, target, near in zip(kets.batches, targets, chosen, strict=True):
        which_bra, which_ket = np.nonzero(near)
        if len(which_ket):
            present[which_bra[:, None], other.places[which_ket]] = True
            vectors = r_vectors(products[which_bra], other.products[which_ket], radial)
            met = partners[other.products.parities(kets.mirrors)]
            layout = np.take_along_axis(r_layout(products, other.products), met, axis=1)
            by_bra = np.split(vectors, np.cumsum(near.sum(axis=1))[:-1])
            tensors.append((target.reshape(-1, *layout.shape), layout, near, by_bra))

    signs = bra_signs(products)
    for index, limit in enumerate(limits):
        for target, layout, near, by_bra in tensors:
            count = len(by_bra[index])
            if near[index, :count].all():
                by_bra[index].take(layout, axis=1, mode="clip", out=target[:count])
            else:
                target[near[index]] = by_bra[index].take(layout, axis=1)
        columns = np.flatnonzero(present[index, :limit])
        if not len(columns):
            continue
        right = (
            kets.first_rows(limit) if len(columns) == limit else kets.matrix[columns]
        ) @ r_matrix
        rows, left = batch.places[part][index], batch.coefficients[part][index] * signs
        if not bras.mirrors.any():
            # Functions of low degree hold only the first Hermite Gaussians.
            for own, count in _by_width(left):
                yield _Block(rows[own], columns, left[own, :count], right[:, :count])
            continue
        of_rows, of_columns = bras.parities[rows], kets.parities[columns]
        for parity in np.unique(of_rows):
            own, met, hermites = of_rows == parity, of_columns == parity, of_parity[parity]
            yield _Block(
                rows[own], columns[met], left[own][:, hermites], right[met, : len(hermites)]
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


def _store_packed(block: _Block, out: np.ndarray, start: int = 0) -> None:
    """Write the block's share of the lower triangle, from its column number `start`.

    It takes few and long steps, in each of which NumPy lets other threads run.
    """
    rows, columns, left, right = block
    offsets = triangle(rows)[:, None]
    first, last = np.searchsorted(columns, rows[[0, -1]], "right").tolist()
    ragged = (last - first) * len(rows) > CACHED / 3
    if first - start > CACHED / 10 / len(rows) or ragged:
        # All the rows reach the first one's end.
        for part in pieces(first - start, len(rows), 2 * CACHED):
            part = slice(start + part.start, start + part.stop)
            values = left @ right[part].T
            if columns[part.stop - 1] - columns[part.start] == part.stop - part.start - 1:
                width = part.stop - part.start
                windows = np.ndarray((len(out) - width + 1, width), buffer=out, strides=(8, 8))
                windows[offsets[:, 0] + columns[part.start]] = values
            else:
                out[(offsets + columns[part]).ravel()] = values.ravel()
        start = first
    if ragged:
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            _store_packed(_Block(rows[half], columns, left[half], right), out, start)
    elif last > start:
        inside = columns[start:last] <= rows[:, None]
        out[(offsets + columns[start:last])[inside]] = (left @ right[start:last].T)[inside]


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


# One threaded product in the preparations would leave a BLAS thread spinning on a core of ours.
@one_blas_thread()
def packed_integrals(
    shells: Sequence[Shell], interaction: InteractionSum, reduced_mass: float, threads: int = 1
) -> np.ndarray:
    """Return (ij|kl) for i ≥ j, k ≥ l and ij ≥ kl: PySCF's layout "s8"."""
    pairs, radial = PairExpansion.symmetric(shells), radial_derivatives(interaction, reduced_mass)
    screening = None
    if not pairs.mirrors.all():
        screening = Screening(shells, interaction, reduced_mass, ROUNDING)
    result = np.zeros(triangle(len(pairs.parities)))

    def work(task: _Task) -> None:
        batch, part = task
        for block in _blocks(pairs, task, pairs, radial, batch.places[part, -1] + 1, screening):
            _store_packed(block, result)

    # In a job of some hundredths of a second, threads mostly wait for Python's lock.
    in_parallel(work, _tasks(pairs, pairs), threads if len(result) > 200 * CACHED else 1)
    return result


@one_blas_thread()
def block_integrals(
    shells: Sequence[Sequence[Shell]],
    interaction: InteractionSum,
    reduced_mass: float,
    threads: int = 1,
) -> np.ndarray:
    """Return (ij|kl) with each index from its own one of four lists of shells."""
    shape = [basis_size(part) for part in shells]
    result = np.zeros((shape[0] * shape[1], shape[2] * shape[3]))
    if result.size == 0:
        return result.reshape(shape)
    mirrors = common_mirrors([shell for part in shells for shell in part])
    radial = radial_derivatives(interaction, reduced_mass)
    bras = PairExpansion.rectangular(shells[0], shells[1], mirrors)
    kets = PairExpansion.rectangular(shells[2], shells[3], mirrors)

    def work(task: _Task) -> None:
        batch, part = task
        limits = np.full(len(batch.places[part]), result.shape[1])
        for rows, columns, left, right in _blocks(bras, task, kets, radial, limits):
            result[np.ix_(rows, columns) if mirrors.any() else rows] = left @ right.T

    in_parallel(work, _tasks(bras, kets), threads)
    return result.reshape(shape)
