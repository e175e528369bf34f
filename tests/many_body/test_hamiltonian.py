import itertools

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.pair_matrices import DensePairTerm
from tests.common import close


@pytest.mark.parametrize("kind", [pt.Bosons(3), pt.Fermions(3), pt.Fermions(2, 1), pt.Bosons(1, 2)])
def test_a_pair_term_that_is_not_local(kind):
    """The check is the same operator on three labelled atoms, projected on their statistics."""
    size, random = 4, np.random.default_rng(0)
    core, tensor = random.normal(size=(size, size)), random.normal(size=(size,) * 4)
    core, tensor = core + core.T, tensor + tensor.transpose(1, 0, 3, 2)
    tensor += tensor.transpose(2, 3, 0, 1)
    assert not np.allclose(tensor, tensor.transpose(1, 0, 2, 3))

    labels = np.zeros(size, dtype=int)
    terms = {(0, 0): DensePairTerm(tensor, labels, labels)}
    hamiltonian = Hamiltonian(ConfigurationSpace([kind], [labels]), [core], terms)
    hamiltonian.prepare()  # It leaves the terms as they are.
    operator = hamiltonian.prepare().linear_operator()

    unit = np.eye(size**3).reshape(size, size, size, -1)
    matrix = sum(np.moveaxis(np.tensordot(core, unit, (1, k)), 0, k) for k in range(3))
    for pair in itertools.combinations(range(3), 2):
        matrix += np.moveaxis(np.tensordot(tensor, unit, ((1, 3), pair)), (0, 1), pair)
    orders = itertools.permutations(range(3)) if 3 in kind.counts else [(0, 1, 2), (1, 0, 2)]
    signs = {o: np.linalg.det(np.eye(3)[list(o)]) if kind.exchange_sign < 0 else 1 for o in orders}
    projector = sum(sign * unit.transpose(*order, 3) for order, sign in signs.items())
    weights, vectors = np.linalg.eigh(projector.reshape(size**3, -1))
    allowed = vectors[:, weights > 0.5]
    close(
        np.linalg.eigvalsh(operator @ np.eye(operator.shape[0])),
        np.linalg.eigvalsh(allowed.T @ matrix.reshape(size**3, -1) @ allowed),
        1e-11,
    )
