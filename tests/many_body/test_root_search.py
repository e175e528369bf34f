"""The search for the lowest states, on matrices that LAPACK can check."""

from types import SimpleNamespace

import numpy as np
import pytest

from pyscf_trap.many_body.root_search import lowest_states
from pyscf_trap.numerics.davidson import Criteria, Preconditioner, davidson

CRITERIA = Criteria.for_energies(1e-10, 1.0, 300)


def random_matrix(size, seed, imaginary):
    random = np.random.default_rng(seed)
    noise = random.normal(size=(size, size)) + imaginary * random.normal(size=(size, size))
    return np.diag(np.arange(size) ** 0.5) + 0.02 * (noise + noise.conj().T)


def block_diagonal(*matrices):
    starts = np.cumsum([0, *map(len, matrices)])

    def sector(label):
        matrix = matrices[label]
        return SimpleNamespace(
            members=np.arange(starts[label], starts[label + 1]),
            apply=lambda vectors: vectors @ matrix.T,
            diagonal=lambda: matrix.diagonal().real,
            submatrix=lambda chosen: matrix[np.ix_(chosen, chosen)],
        )

    return SimpleNamespace(space=SimpleNamespace(dimension=starts[-1], atom_count=2), sector=sector)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_real_and_complex_sectors_give_lapacks_roots(imaginary):
    matrices = [random_matrix(500, 0, imaginary), random_matrix(40, 1, imaginary)]
    found = lowest_states(block_diagonal(*matrices), [0, 1], 5, CRITERIA)
    whole = np.block([[matrices[0], np.zeros((500, 40))], [np.zeros((40, 500)), matrices[1]]])
    assert found.converged and found.vectors.dtype == whole.dtype
    assert found.energies == pytest.approx(np.linalg.eigvalsh(whole)[:5], abs=1e-10)
    assert found.vectors @ whole.T == pytest.approx(
        found.energies[:, None] * found.vectors, abs=1e-5
    )


def test_a_complex_operator_takes_real_guesses():
    matrix = random_matrix(200, 2, 1j)
    roots = davidson(
        lambda v: v @ matrix.T, Preconditioner(matrix.diagonal().real), np.eye(6, 200), 2, CRITERIA
    )
    assert roots.energies == pytest.approx(np.linalg.eigvalsh(matrix)[:2], abs=1e-10)
