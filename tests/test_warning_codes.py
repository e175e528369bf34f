"""Every doubt has a code, and the docs list exactly those codes."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import pytest

import pyscf_trap as pt
from tests.test_layout import TREES

PAGE = Path(__file__).parents[1] / "docs" / "warnings.md"


def codes_in_source():
    """Return the strings in the first argument of each `Doubt(...)`."""
    return {
        part.value
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Doubt" and node.args
        for part in ast.walk(node.args[0])
        if isinstance(part, ast.Constant) and isinstance(part.value, str)
    }


def test_the_table_lists_each_code_once_and_in_order():
    table = PAGE.read_text("utf-8").partition("## Codes")[2].partition("\n## ")[0]
    assert re.findall(r"^\| `(.+?)` \|", table, re.MULTILINE) == sorted(codes_in_source())


def test_a_warning_and_its_record_keep_the_code_through_pickle():
    with pytest.warns(pt.AccuracyWarning) as caught:
        solver = pt.FCI(pt.M(pt.Harmonic(), None, pt.Bosons(2), verbose=0), 2).run()
    for doubt in (caught[0].message, solver.warnings[0]):
        assert pickle.loads(pickle.dumps(doubt)).code == "split-level"
    assert str(caught[0].message) == solver.warnings[0]


def test_a_mistaken_unit_has_its_own_category():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pt.M(pt.GaussianWell(20, 1), pt.Contact(5e-9), pt.Bosons(2))
    assert [(each.category, each.message.code) for each in caught] == [(pt.UnitsWarning, "units")]
