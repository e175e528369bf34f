"""A file cannot hold a user's code: it keeps enough to go on, or says why not."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from tests.common import DATA, LITHIUM, close, make


@dataclass(frozen=True)
class Bowl(pt.Trap):
    stiffness: np.ndarray

    def __call__(self, points):
        return 0.5 * points**2 @ self.stiffness**2


@dataclass(frozen=True)
class Formula(pt.Interaction):
    function: Callable

    def __call__(self, r):
        return self.function(r)


def bump(height):
    return Formula(lambda r: height * np.exp(-(r**2)))


def test_a_defined_class_is_rebuilt(tmp_path):
    mol = make(trap=Bowl(np.array([1, 1.1, 1.2])))
    energy = scf.RHF(mol).run(chkfile=str(tmp_path / "scf.chk")).e_tot
    for twin in (pt.TrapMole.from_chk(tmp_path / "scf.chk"), pickle.loads(pickle.dumps(mol))):
        assert twin.system == mol.system
        close(scf.RHF(twin).kernel(), energy, 1e-10)


def test_a_missing_or_changed_class_is_named(monkeypatch):
    text = make(trap=Bowl(np.ones(3))).dumps()
    with pytest.raises(ValueError, match=r"own trap, Dish.*Define or import"):
        pt.TrapMole.loads(text.replace("Bowl", "Dish"))
    monkeypatch.setattr(Bowl, "__call__", lambda self, points: np.sum(points**4, axis=-1))
    with pytest.raises(ValueError, match="other values"):
        pt.TrapMole.loads(text)


def test_a_function_is_not_stored_but_the_solvers_resume(tmp_path):
    mol, path = make(interaction=bump(1.0)), str(tmp_path / "scf.chk")
    energy = scf.RHF(mol).run(chkfile=path).e_tot
    close(scf.RHF(mol).run(chkfile=path, init_guess="chk").e_tot, energy, 1e-9)
    with pytest.raises(ValueError, match=r"Formula.*a function, which a file cannot hold"):
        pt.TrapMole.from_chk(path)

    energy = pt.FCI(mol).run(chkfile=tmp_path / "fci.h5").e_tot
    close(pt.FCI(make(interaction=bump(1.0))).run(chkfile=tmp_path / "fci.h5").e_tot, energy, 1e-10)
    with pytest.raises(ValueError, match="another system"):
        pt.FCI(make(interaction=bump(1.001))).run(chkfile=tmp_path / "fci.h5")


def test_a_scan_knows_its_formula(tmp_path):
    def scan(factor):
        def build(height):
            return make(interaction=bump(factor * height))

        return pt.scan(build, [1, 2], path=tmp_path / "scan.h5", progress=False).e_tot

    close(scan(1), pt.load_scan(tmp_path / "scan.h5").e_tot, 0)
    close(scan(1)[1], pt.FCI(make(interaction=pt.Gaussian(2, 1))).run().e_tot, 1e-8)
    with pytest.raises(ValueError, match="another system"):
        scan(2)


def test_a_namesake_does_not_replace_a_built_in_class():
    @dataclass(frozen=True)
    class Harmonic(pt.Trap):
        def __call__(self, points):
            return np.sum(points**2, axis=-1)

    for trap in (pt.Harmonic(), Harmonic()):
        assert pt.TrapMole.loads(make(trap=trap).dumps()).trap == trap


def test_format_2_opens():
    mol = pt.TrapMole.loads((DATA / "mole-format-2.json").read_text())
    beam = pt.Tweezer(1, (1, 2), 0.8, rayleigh_range=5, axis="x")
    assert mol.trap == [pt.Harmonic(), beam, pt.Lattice(1, 1, (1, 1, 1))]
    assert (mol.interaction, mol.units, mol.nao) == (pt.Contact(math.inf, 0.1), LITHIUM, 1)
