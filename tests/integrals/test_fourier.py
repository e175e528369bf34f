import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.integrals.fourier import fourier_transform


@pytest.mark.parametrize("count", [1, 8, 9, 10, 3000])
def test_transform_of_a_gaussian(count):
    k = np.linspace(0, 12, count + 1)
    exact = -2 * (np.pi * 0.7**2) ** 1.5 * np.exp(-((0.7 * k) ** 2) / 4)
    computed = fourier_transform(pt.Gaussian(-2, 0.7), k[1], count, end=6.0)
    np.testing.assert_allclose(computed, exact, rtol=0, atol=1e-13)
