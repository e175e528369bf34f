"""Each floor of the package imports only from those below it."""

import re
from pathlib import Path

import pytest

import pyscf_trap

PACKAGE = Path(pyscf_trap.__file__).parent
FLOORS = {
    folder: floor
    for floor, folders in enumerate(
        [
            "model numerics files",
            "integrals basis",
            "plugin",
            "orbitals exact",
            "many_body effective",
            "states",
            "solvers",
            "studies",
            "plot",
        ]
    )
    for folder in folders.split()
}


@pytest.mark.parametrize("folder", FLOORS)
def test_imports_go_downwards(folder):
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / folder).rglob("*.py"))
    assert all(
        FLOORS[name] <= FLOORS[folder] for name in re.findall(r"from pyscf_trap\.(\w+)", source)
    )
    assert FLOORS[folder] >= 2 or not re.search(r"(from|import) pyscf\b", source)
