"""Each floor of the package imports only from those below it, and private means private."""

import ast
from functools import cache
from pathlib import Path

import pytest

import pyscf_trap
from pyscf import gto

PACKAGE = Path(pyscf_trap.__file__).parent
FLOORS = {
    folder: floor
    for floor, folders in enumerate(
        [
            "model numerics files",
            "integrals landscape grids basis",
            "plugin",
            "orbitals exact",
            "many_body effective",
            "states dynamics",
            "checks stores full_ci arrays",
            "solvers",
            "studies",
            "plot",
        ]
    )
    for folder in folders.split()
}
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.glob("*/**/*.py"))
}
FOLDERS = sorted({path.parts[0] for path in TREES})
NAMED_TUPLE_METHODS = {"_asdict", "_fields", "_make", "_replace"}


def trees_in(folder):
    return {path: tree for path, tree in TREES.items() if path.parts[0] == folder}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_METHODS


def imports(tree):
    """Yield each imported name as its dotted parts."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def is_own_object(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def methods(tree):
    return {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}


def defined(tree):
    """Return the names that a module defines, its classes' attributes included."""
    return methods(tree) | {
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Name)
        or (isinstance(node, ast.Attribute) and is_own_object(node.value))
        if isinstance(node.ctx, ast.Store)
    }


def intrusions(tree, inherited=()):
    """Return the private names that a module uses, but neither defines nor inherits."""
    own = defined(tree)
    return {parts[-1] for parts in imports(tree) if any(map(is_private, parts))} | {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own
        if not (is_own_object(node.value) and node.attr in inherited)
    }


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_go_downwards(folder):
    assert not [
        f"{path}: {'.'.join(parts)}"
        for path, tree in trees_in(folder).items()
        for parts in imports(tree)
        if (parts[0] == "pyscf_trap" and FLOORS[parts[1]] > FLOORS[folder])
        or (parts[0] == "pyscf" and FLOORS[folder] < FLOORS["plugin"])
    ]


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_module_reads_anothers_private_state(folder):
    """A class may call the methods of a base class in its folder, and plugin/ may know PySCF's."""
    trees = trees_in(folder)
    inherited = set().union(*map(methods, trees.values()))
    found = {
        f"{path}: {name}"
        for path, tree in trees.items()
        for name in intrusions(tree, inherited)
        if not (folder == "plugin" and belongs_to_pyscf(name))
    }
    assert not found, "\n".join(sorted(found))


@cache
def our_names():
    return set().union(*map(defined, TREES.values()))


def belongs_to_pyscf(name):
    return name not in our_names() or hasattr(gto.Mole(), name)


def test_intrusions_are_noticed():
    source = "from a import _b\nclass C(D):\n def f(self, e):\n  self._own = e._far + self._above"
    assert intrusions(ast.parse(source)) == {"_b", "_far", "_above"}
