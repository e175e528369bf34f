"""Each floor of the package imports only from those below it."""

import re
from pathlib import Path

import pytest

import pyscf_trap

PACKAGE = Path(pyscf_trap.__file__).parent
FLOORS = {
    "model": 0,
    "integrals": 1,
    "basis": 1,
    "plugin": 2,
    "solvers": 3,
    "analysis": 4,
    "studies": 5,
}


@pytest.mark.parametrize("folder", FLOORS)
def test_imports_go_downwards(folder):
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / folder).glob("*.py"))
    assert all(
        FLOORS[name] <= FLOORS[folder] for name in re.findall(r"from pyscf_trap\.(\w+)", source)
    )
    assert FLOORS[folder] >= 2 or not re.search(r"(from|import) pyscf\b", source)
