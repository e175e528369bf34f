import functools
import os

import numpy as np
import pytest
import scipy.linalg

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--flip-signs",
        action="store_true",
        help="reverse every other eigenvector, as another LAPACK might",
    )


def _with_flipped_signs(solve):
    @functools.wraps(solve)
    def flipped(*arguments, **options):
        result = solve(*arguments, **options)
        if isinstance(result, tuple):
            result[1][..., ::2] *= -1
        return result

    return flipped


def pytest_configure(config):
    # This comes before the package is imported, which may bind these names.
    if config.getoption("--flip-signs"):
        np.linalg.eigh = _with_flipped_signs(np.linalg.eigh)
        scipy.linalg.eigh = _with_flipped_signs(scipy.linalg.eigh)
        scipy.linalg.eigh_tridiagonal = _with_flipped_signs(scipy.linalg.eigh_tridiagonal)


@pytest.fixture(autouse=True)
def without_the_real_clock():
    from reference.cases.steady_clock import steady_clock  # Not before `pytest_configure`.

    with steady_clock():
        yield


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Work in an empty folder, and close the figures afterwards."""
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
