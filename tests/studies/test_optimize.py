import pytest

import pyscf_trap as pt
from tests.common import DOUBLE_WELL, lithium_tweezer, make, morse


def test_an_optimised_basis_beats_the_papers():
    mol, exact = make(interaction=morse(13), basis="gto"), -1.49786849
    better = pt.optimize_basis(mol, 96)
    solver = pt.FCI(better).run()
    assert better.nao <= 96 and mol.basis == "gto" and not len(solver.dropped)
    assert 0 < (solver.e_tot - exact) / (3 - exact) < 0.0055


def test_optimising_several_states_on_two_wells():
    mol = make(trap=DOUBLE_WELL, basis=pt.oscillator_basis(1, 0.4))
    better = pt.optimize_basis(mol, 12, nroots=3)
    before = pt.FCI(mol).run(nroots=3).e_tot.mean()
    assert better.nao <= 12 and pt.FCI(better).run(nroots=3).e_tot.mean() < before - 0.3
    with pytest.raises(ValueError, match="Raise max_functions"):
        pt.optimize_basis(mol, 1)


def test_a_tweezer_gets_a_chain():
    mol = make(pt.Bosons(1), "auto", trap=lithium_tweezer())
    better = pt.optimize_basis(mol, 30)
    assert better.natm > 1 and 0 < pt.FCI(better).run().e_tot - pt.FCI(mol).run().e_tot < 0.05
