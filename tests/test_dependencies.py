"""What the package needs of its dependencies, beyond what their imports would show."""

import re
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info

MAPS = Path("/proc/self/maps")


@pytest.mark.skipif(not MAPS.exists(), reason="Only Linux lists the loaded libraries there.")
def test_threadpoolctl_sees_every_openblas():
    """One that it misses keeps all its threads, and fights with ours for the cores."""
    loaded = set(re.findall(r"/(lib\w*openblas[^/\s]*)$", MAPS.read_text(), re.MULTILINE))
    if not loaded:
        pytest.skip("NumPy and SciPy use another BLAS.")
    assert loaded <= {Path(library["filepath"]).name for library in threadpool_info()}
