import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from tests.common import close, make, morse

SOLVERS = [pt.FCI, pt.MeanField, scf.RHF]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("potential", [pt.Morse(5e5, 0.1, 40), pt.LennardJones(3, 0.5, 0.2)])
def test_a_hard_core_is_reported(solver, potential):
    with pytest.warns(UserWarning, match="cannot resolve.*Contact.*tune_depth"):
        solver(make(interaction=potential, basis=[[0, [0.5, 1.0]], [0, [2.0, 1.0]]])).run(
            max_cycle=1 if solver is scf.RHF else 300
        )


def test_very_high_shells_on_several_centres_are_reported():
    mol = make(basis=[[0, [1.0, 1.0]], [11, [1.0, 1.0]]], atom="X 0 0 0; X 0 0 1")
    with pytest.warns(UserWarning, match="only five digits"):
        mol.intor_by_shell("int2e", (0, 0, 0, 0))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_table_that_ends_too_soon_is_reported(solver):
    r = np.linspace(0, 2, 100)
    table = pt.Tabulated(r, morse()(r))
    with pytest.warns(UserWarning, match="not decayed"):
        solver(make(interaction=table)).run()
    solver(make(interaction=table, basis=[[0, [20.0, 1.0]]])).run()  # This one does not reach it.


def test_like_fermions_are_not_advised_to_use_a_contact():
    """The level is from reference.radial_equation."""
    mol = make(pt.Fermions(2), "auto", interaction=pt.Gaussian(-120, 0.3))
    with pytest.warns(pt.AccuracyWarning, match="pt.converge"):
        assert not any("Contact" in doubt for doubt in pt.FCI(mol).run().warnings)
    close(pt.converge(mol, 1e-3).e_tot, 3.40124, 1e-5)
