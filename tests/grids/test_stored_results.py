"""Results that hold a grid open from the pickles of a released version."""

import gzip
import pickle

import numpy as np
import pytest

from tests.common import DATA, close

#: By name: the pickle of commit 466ae67, some points, and the values that it gave there.
STORED = pickle.loads(gzip.decompress((DATA / "grid-results.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", ["grid", "lattice", "basis"])
def test_a_hubbard_model(name):
    data, points, values = STORED[name]
    model = pickle.loads(data)
    close(model.orbital(1, points), values, 1e-12)
    np.testing.assert_allclose(np.einsum("iiii->i", model.tensor), model.u, rtol=1e-4)
    assert model.converged and model.warnings == []
    assert model.error is None if name == "basis" else 0 < model.error < 1e-3 * model.gap


def test_a_mean_field():
    data, points, values = STORED["cloud"]
    field = pickle.loads(data)
    close(field.density(points), values, 1e-10)
    assert field.converged and field.error is None
