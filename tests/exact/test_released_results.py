"""Results that the second release pickled open whole, and its solvers go on."""

import pickle

import pytest

from tests.common import DATA, close


@pytest.fixture
def released():
    return pickle.loads((DATA / "exact-results-0.1.0.pickle").read_bytes())


@pytest.mark.parametrize("name", ["round", "cigar", "converge"])
def test_results_have_todays_attributes(released, name):
    assert released[name].warnings == [] and released[name].converged


def test_a_wave_function_is_kept(released):
    assert released["round"].radial_function(0.5) > 0


@pytest.mark.parametrize(("name", "tol"), [("gaussians", 1e-7), ("zero range", 1e-3)])
def test_correlated_gaussians_go_on(released, name, tol):
    solver = released[name]
    energy, error = solver.e_tot, solver.error
    assert solver.rms_distance() > 0
    close(solver.run(conv_tol=tol).e_tot, energy, error + tol)
    assert solver.converged
