"""A TrapMole owns its inputs, and every edit takes full effect or is refused."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from pyscf_trap.plugin import basis_input
from reference.cases.random_edits import outcomes
from tests.common import DOUBLE_WELL, LITHIUM, close, lithium_tweezer, make, morse

TILT = pt.Polynomial({(0, 0, 1): 0.5})


def energy(mol):
    return scf.RHF(mol).run(conv_tol=1e-12).e_tot


@dataclass(frozen=True)
class Springs(pt.Trap):
    stiffness: list

    def __call__(self, points):
        return 0.5 * points**2 @ self.stiffness


def test_inputs_are_copied():
    wells, shells, springs = [pt.Harmonic()], [[0, [0.5, 1.0]]], Springs([0.0, 0.0, 1.0])
    mol = make(trap=[wells, springs], basis=shells, interaction=None, atom="X 0 0 0")
    wells.append(TILT)
    shells[0][1][0] = 3.0
    springs.stiffness[2] = 9.0
    close(energy(mol), 3.5, 1e-9)
    mol.trap[1].stiffness[2] = 2.0
    close(energy(mol), 4.0, 1e-9)


@pytest.mark.parametrize(
    "clone",
    [
        lambda mol: mol.copy(),
        lambda mol: mol.copy(deep=False),
        lambda mol: mol.snapshot(),
        copy.copy,
        lambda mol: pt.TrapMole.unpack(mol.pack()),
    ],
)
def test_a_copy_owns_its_inputs(clone):
    mol = make(trap=[pt.Harmonic()], interaction=[morse()])
    before, other = energy(mol), clone(mol)
    other.trap += [TILT]
    other.interaction.clear()
    close(energy(other), energy(make(trap=[pt.Harmonic(), TILT], interaction=None)), 1e-12)
    close(energy(mol), before, 1e-12)


def test_edits_need_no_build():
    mol = make(trap=DOUBLE_WELL[:1], symmetry=True)
    mol.trap.append(DOUBLE_WELL[1])
    assert (mol.natm, mol.groupname) == (2, "D2h")
    solver = scf.RHF(mol)
    mol.trap.append(TILT)
    close(solver.run(conv_tol=1e-12).e_tot, energy(make(trap=[*DOUBLE_WELL, TILT])), 1e-9)
    assert mol.groupname == "C2v"
    mol.basis = [[0, [0.5, 1.0]]]
    assert mol.nao == 2
    mol.basis[0][1][0] = 0.7
    close(mol.bas_exp(0), 0.7, 0)
    mol.atom = [("X", np.zeros(3))]
    assert mol.natm == 1
    mol.atom[0][1][2] = 0.25
    close(mol.atom_coords(), [[0, 0, 0.25]], 0)
    mol.symmetry = False
    assert mol.groupname == "C1"


@pytest.mark.parametrize(
    ("name", "value"), [("charge", 2), ("unit", "Angstrom"), ("ecp", "crenbl")]
)
@pytest.mark.parametrize("solve", [energy, pt.exact_levels, lambda mol: pt.FCI(mol).run()])
def test_electronic_edits_are_refused(name, value, solve):
    mol = make()
    setattr(mol, name, value)
    with pytest.raises(ValueError, match=name):
        solve(mol)


def test_a_refused_call_changes_nothing():
    mol = make()
    with pytest.raises(ValueError, match="Angstrom"):
        mol.set_geom_(np.ones((1, 3)), unit="Angstrom")
    with pytest.raises(ValueError, match="Unknown basis"):
        mol.build(trap=DOUBLE_WELL, basis="nonsense")
    close(energy(mol.build()), energy(make()), 1e-12)


def test_the_same_centres_are_no_change():
    mol = make(trap=DOUBLE_WELL, basis="auto-coarse")
    layout = mol.layout
    assert mol.set_geom_(mol.atom_coords()).layout == layout
    assert mol.set_geom_(mol._atom).layout == layout and mol.basis == "auto-coarse"


def test_a_large_array_waits_for_its_basis(monkeypatch):
    monkeypatch.delattr(basis_input, "automatic_basis")
    array = [lithium_tweezer(1.6 * x, 1.6 * y) for x in range(20) for y in range(20)]
    mol = pt.M(array, None, pt.Fermions(1, 1), units=LITHIUM, verbose=4, output="/dev/null")
    for twin in (mol.copy(), pickle.loads(pickle.dumps(mol)), pt.TrapMole.loads(mol.dumps())):
        assert twin.system == mol.system and twin.units == LITHIUM and twin.nelec == (1, 1)
    mol.stdout.close()


def test_a_basis_that_waits_still_names_wrong_units():
    with pytest.raises(ValueError, match="units"):
        make(trap=[lithium_tweezer(1550 * x) for x in range(3)], basis="auto")


def test_a_basis_that_waited_is_the_same(monkeypatch):
    at_once = make(trap=DOUBLE_WELL, basis="auto-coarse")
    monkeypatch.setattr(basis_input, "_FEW_WELLS", 1)
    for name in ("nao", "_bas", "_env", "natm"):
        close(getattr(make(trap=DOUBLE_WELL, basis="auto-coarse"), name), getattr(at_once, name), 0)


def test_units_are_checked_and_followed():
    with pytest.raises(TypeError, match=r"pt\.Units"):
        make(units="6Li")
    mol = make(units=LITHIUM)
    assert mol.system.show.energy(LITHIUM.kHz) == "1 kHz"
    mol.units = None
    assert mol.system.show.energy(2.0) == "2"


def test_free_atoms_have_no_basis():
    mol = pt.M(None, pt.Gaussian(-3, 1), pt.Bosons(3), verbose=0)
    assert pt.TrapMole.loads(mol.dumps()).system == mol.copy().system
    for solve in (energy, lambda mol: pt.FCI(mol).run(), lambda mol: pt.MeanField(mol).run()):
        with pytest.raises(ValueError, match=r"pt\.CorrelatedGaussians"):
            solve(mol)


def test_another_system_in_the_same_basis():
    with basis_input.postponed():
        other = make(trap=[pt.Harmonic(), TILT], basis="not read")
    twin = make(symmetry=True).with_system(other.system)
    assert twin.groupname == "C2v"
    close(energy(twin), energy(make(trap=other.trap)), 1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_random_sequences_agree_with_a_fresh_mole(seed):
    assert set(outcomes(seed)) <= {"right", "right, warned as a fresh M is", "refused"}
