"""The examples in the docstrings are true."""

import doctest
import importlib
import math
import pkgutil

import numpy as np
import pytest

import pyscf_trap as pt

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(pt.__path__, "pyscf_trap.")
]
EXAMPLES = {
    example.name.removeprefix("pyscf_trap."): example
    for module in [pt, *MODULES]
    for example in doctest.DocTestFinder().find(
        module, globs={"pt": pt, "np": np, "math": math, "__name__": "__main__"}
    )
    if example.examples
}


@pytest.mark.usefixtures("elsewhere")
@pytest.mark.parametrize("name", EXAMPLES)
def test_doctest(name):
    report = []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert not runner.run(EXAMPLES[name], out=report.append).failed, "".join(report)
