"""The docstrings serve `help()`, and their examples are true."""

import doctest
import importlib
import inspect
import math
import pkgutil
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pytest
from numpy.typing import ArrayLike

import pyscf_trap as pt
from pyscf import gto
from tests.interface import EXPORTS

WARNINGS = (pt.AccuracyWarning, pt.UnitsWarning)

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


def public_callables():
    """Yield each export, and the public methods that the package gives its classes."""
    for name, export in EXPORTS.items():
        yield name, export
        for member, value in inspect.getmembers(export) if inspect.isclass(export) else ():
            if hasattr(gto.Mole(), member) and isinstance(value, property):
                continue  # PySCF's own attributes have no types.
            value = value.fget if isinstance(value, property) else value
            ours = str(getattr(value, "__module__", "")).startswith("pyscf_trap")
            if ours and member[0] != "_" and callable(value):
                yield f"{name}.{member}", value


def signature(function):
    return inspect.Signature() if function in WARNINGS else inspect.signature(function)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_explains_each_parameter_and_has_an_example(name):
    export = EXPORTS[name]
    text = inspect.cleandoc(export.__doc__)
    assert "Examples:" in text and ">>>" in text
    assert inspect.isclass(export) or "Returns:" in text
    # An entry may serve several parameters, and runs on over its indented lines.
    entries = re.findall(r"^    ([*\w, ]+): (.*(?:\n {8}.*)*)", text, re.MULTILINE)
    explained = {word.strip("* "): body for words, body in entries for word in words.split(",")}
    for parameter in signature(export).parameters.values():
        if parameter.name[0] == "_":
            continue
        assert parameter.name in explained
        if parameter.default is not parameter.empty:
            assert "default" in explained[parameter.name].lower(), parameter.name


def is_vague(annotation):
    """Whether `Any` occurs in it, other than within NumPy's own types."""
    if isinstance(annotation, str):
        return bool(re.search(r"\bAny\b", annotation))
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return annotation is Any or any(is_vague(p) for p in parts if p not in get_args(ArrayLike))


def test_vague_types_are_noticed():
    assert all(map(is_vague, [Any, dict[str, Any] | None, Callable[[Any], int], "list[Any]"]))
    assert not is_vague(ArrayLike | None)


def test_public_signatures_have_real_types():
    assert not [
        f"{name}: {part}"
        for name, function in public_callables()
        for found in [signature(function)]
        for part, annotation in [
            *((each.name, each.annotation) for each in found.parameters.values()),
            ("result", found.return_annotation),
        ]
        if is_vague(annotation)
    ]


def test_the_api_reference_lists_every_export():
    page = Path(__file__).parent.parent / "docs" / "api.md"
    if not page.exists():
        pytest.skip("The tests were copied away from the docs.")
    listed = re.findall(r":: pyscf_trap\.([\w.]+)", page.read_text("utf-8"))
    assert not EXPORTS.keys() - set(listed)
