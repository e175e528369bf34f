import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """Work in an empty folder, and close the figures afterwards."""
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
