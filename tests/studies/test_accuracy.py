import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import DOUBLE_WELL, lithium_tweezer, make, morse, springs


@pytest.mark.parametrize(
    ("depth", "exact", "target"), [(3, 2.48296330, 0.0025), (13, -1.49786849, 0.0055)]
)
def test_optimised_bases_beat_the_papers(depth, exact, target):
    mol = make(interaction=morse(depth), basis="gto")
    better = pt.optimize_basis(mol, 96)
    solver = pt.FCI(better).run()
    assert better.nao <= 96 and mol.basis == "gto" and not len(solver.dropped)
    assert 0 < (solver.e_tot - exact) / (3 - exact) < target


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


@pytest.mark.parametrize(
    ("changes", "tol", "exact"),
    [
        # From correlated Gaussians, normal modes, perturbation theory in a, and grids.
        ({"particles": pt.Bosons(3)}, 5e-3, 2.765466),
        ({"particles": pt.Bosons(3), "interaction": morse(10)}, 0.11, -6.649786),
        ({"particles": pt.Fermions(3), "interaction": springs(0.2)}, 1e-3, 1.5 + 5 * 2.2**0.5),
        ({"particles": pt.Bosons(3), "interaction": pt.Contact(0.05)}, 2e-3, 4.61920),
        ({"particles": pt.Bosons(1), "trap": DOUBLE_WELL}, 1e-3, -2.986233),
        (
            {"particles": pt.Bosons(1), "trap": [pt.Harmonic(), pt.GaussianWell(-10, (1, 1, 30))]},
            2e-2,
            2.844645,
        ),
        (
            {
                "particles": pt.Bosons(1),
                "trap": pt.Polynomial({(4, 0, 0): 1, (0, 4, 0): 1, (0, 0, 4): 1}),
            },
            2e-3,
            2.003959,
        ),
        ({}, 1e-6, 2.48296330),
    ],
)
def test_the_error_bar_covers_the_truth(changes, tol, exact):
    result = pt.converge(make(**changes), tol)
    assert result.converged and abs(result.e_tot - exact) <= result.error <= tol


@pytest.mark.parametrize("limits", [{"max_memory": 60}, {"max_time": 1e-3}])
def test_running_out_is_reported(limits):
    mol = make(pt.Bosons(3), max_memory=limits.get("max_memory", 4000))
    with pytest.warns(UserWarning, match=f"NOT 1e-09.*{next(iter(limits))}"):
        result = pt.converge(mol, 1e-9, limits.get("max_time", 300))
    assert not result.converged and abs(result.e_tot - 2.765466) < result.error
    assert np.all(np.diff([step.e_bare for step in result.steps]) < 0)


@pytest.mark.filterwarnings("ignore:The scattering length")
@pytest.mark.parametrize(
    ("trap", "a", "particles", "tol", "exact"),
    [
        # From benchmarks/three_at_zero_range.py.
        (pt.Harmonic(), 0.2400312, pt.Fermions(2, 1), 0.02, 5.8),
        # From correlated Gaussians, with a Gaussian well's width extrapolated to zero.
        (pt.Tweezer(3.0, 3.5, 2.7), -0.15, pt.Bosons(2), 0.005, -4.0856),
    ],
)
def test_the_error_bar_of_a_contact(trap, a, particles, tol, exact):
    result = pt.converge(make(particles, trap=trap, interaction=pt.Contact(a)), tol)
    assert result.converged and abs(result.e_tot - exact) < result.error / 1.5
