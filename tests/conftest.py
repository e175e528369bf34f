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
def steady_clock(monkeypatch):
    """Let time pass with the counted work, so that `max_time` acts alike on every machine."""
    from pyscf_trap.numerics import budget

    now, spend = 0.0, budget.Budget.spend

    def advance(seconds=1e-5):
        nonlocal now
        now += seconds
        return now

    def spend_time(self, work):
        advance(work / budget.SECOND)
        spend(self, work)

    monkeypatch.setattr(budget, "clock", advance)
    monkeypatch.setattr(budget.Budget, "spend", spend_time)


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Work in an empty folder, and close the figures afterwards."""
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
