import math
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.effective import renormalization
from pyscf_trap.numerics import budget
from pyscf_trap.solvers.exact_levels import solve_exactly
from pyscf_trap.studies import methods
from pyscf_trap.studies.ladder import Rung, rungs
from pyscf_trap.studies.ladder_error import Sample, ladder_error
from tests.common import DOUBLE_WELL, close, make, morse, springs

EXACT, GAUSSIANS, FULL_CI = "exact", "correlated Gaussians", "full CI"
ACROSS = {(0, 2, 0): 8, (0, 0, 2): 8}


def one_atom(trap):
    return {"particles": pt.Bosons(1), "trap": trap}


def assert_covered(result, tol, exact, known_to=0.0):
    assert result.converged and np.all(result.error <= tol)
    assert np.all(np.abs(result.e_tot - np.array(exact)) <= result.error + known_to)


@pytest.mark.parametrize(
    ("changes", "tol", "exact", "method"),
    [
        # From the radial equation, the Green's function, and the three-body equation.
        ({}, 1e-6, 2.48296330, EXACT),
        (
            {"trap": pt.Harmonic((1, 1, 0.2)), "interaction": pt.Contact(0.1)},
            1e-6,
            2.23456258,
            EXACT,
        ),
        ({"particles": pt.Fermions(2, 1), "interaction": pt.Contact(-0.5)}, 1e-3, 5.04406, EXACT),
        # From reference/stochastic_variational.py.
        ({"particles": pt.Bosons(3)}, 1e-5, 2.765466, GAUSSIANS),
        # From grids. No term has its centre in these wells.
        (
            one_atom(pt.Polynomial({(6, 0, 0): 0.1, (4, 0, 0): -1.8, (2, 0, 0): 7.5} | ACROSS)),
            1e-4,
            2.614195,
            GAUSSIANS,
        ),
        # From normal modes, and from perturbation theory in a (Johnson et al., 2012).
        (
            {"particles": pt.Bosons(6), "interaction": springs(0.05)},
            2e-2,
            1.5 + 7.5 * 1.6**0.5,
            FULL_CI,
        ),
        ({"particles": pt.Bosons(4), "interaction": pt.Contact(0.02)}, 1e-3, 6.094935, FULL_CI),
    ],
)
def test_the_best_method_is_chosen(changes, tol, exact, method):
    result = pt.converge(make(**changes), tol, 1e4)
    assert result.method == result.steps[-1].method == method and method in repr(result)
    assert_covered(result, tol, exact, 5e-7)
    assert [check.method for check in result.checks] == [FULL_CI] * (method != FULL_CI)


@pytest.mark.parametrize(
    ("changes", "tol", "exact"),
    [
        # From reference/stochastic_variational.py, normal modes, the three-body equation, grids.
        ({"particles": pt.Bosons(3), "interaction": morse(10)}, 0.11, -6.649786),
        ({"particles": pt.Fermions(3), "interaction": springs(0.2)}, 1e-2, 1.5 + 5 * 2.2**0.5),
        ({"particles": pt.Fermions(2, 1), "interaction": pt.Contact(-0.5)}, 0.03, 5.04406),
        (one_atom(DOUBLE_WELL), 1e-3, -2.986233),
        (one_atom([pt.Harmonic(), pt.GaussianWell(-10, (1, 1, 30))]), 2e-2, 2.844645),
    ],
)
def test_the_error_bar_of_full_ci(changes, tol, exact):
    assert_covered(pt.converge(make(**changes), tol, 1e4, method=FULL_CI), tol, exact)


@pytest.mark.parametrize(
    ("interaction", "exact"),
    # From reference/stochastic_variational.py, and perturbation theory in a. For the Contact the
    # two steps, with two quanta and three, give nearly the same energy.
    [(morse(10), -6.649786), (pt.Contact(-0.03), 4.427903)],
)
def test_the_error_bar_of_only_two_steps(interaction, exact, monkeypatch):
    monkeypatch.setattr(methods, "rungs", lambda *given: islice(rungs(*given), 2))
    result = pt.converge(make(pt.Bosons(3), interaction=interaction), 1.0, method=FULL_CI)
    assert len(result.steps) == 2
    assert_covered(result, 1.0, exact)


def test_where_no_fit_serves_the_bar_is_measured(monkeypatch):
    monkeypatch.setattr(renormalization, "_WELL_TOLERANCE", -1)
    result = pt.converge(make(), 10.0, method=FULL_CI)
    assert result.e_tot < result.steps[-1].e_bare and result.error < 0.03
    assert_covered(result, 10.0, 2.48296330)
    with pytest.raises(ValueError, match="Give converge the Contact alone"):
        pt.converge(make(interaction=[morse(), pt.Contact(0.1)]), 10.0, method=FULL_CI)


def test_a_pair_in_a_tweezer_is_refined_until_it_meets_tol():
    u = pt.Units("6Li", length_nm=1000)
    beam = pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm)
    mol = pt.M(beam, pt.Contact(-2000 * u.a0), pt.Fermions(1, 1), units=u, verbose=0)
    result = pt.converge(mol, 1e-3 * u.kHz, 1e4)
    assert result.error <= pt.exact_levels(mol).error and "kHz" in repr(result)
    assert_covered(result, 1e-3 * u.kHz, -69.5520 * u.kHz, 2e-3 * u.kHz)  # From a sinc grid.


def test_wells_far_from_any_centre():
    """The right values are from grids, to three decimals."""
    tilted = pt.Polynomial({(4, 0, 0): 0.25, (2, 0, 0): -4, (1, 0, 0): 0.05} | ACROSS)
    result = pt.converge(
        make(pt.Fermions(2), trap=tilted, interaction=None), 1e-3, parity=(0, 1, 1)
    )
    close(result.e_tot, -20.065, 1e-3)
    split = [pt.Harmonic((1, 4, 4)), pt.GaussianWell(-30, (2, 100, 100))]
    close(pt.converge(make(**one_atom(split)), 1e-4).e_tot, 9.668, 1e-3)


@pytest.mark.parametrize("method", [GAUSSIANS, FULL_CI])
def test_levels_and_their_differences(method):
    mol = make(interaction=pt.Gaussian(-2, 1.0))
    exact = pt.exact_levels(mol, 5, parity=(1, 1, 1)).e_tot
    result = pt.converge(mol, 0.02, 1e4, nroots=5, parity=(1, 1, 1), method=method)
    assert_covered(result, 0.02, exact, 1e-9)
    assert result.error.shape == result.steps[0].e_tot.shape == (5,) and np.all(
        result.parities == 1
    )
    spacing, error = result.difference(4)
    assert abs(spacing - exact[4] + exact[0]) < error <= 0.04
    if method == GAUSSIANS:  # The centre of mass is exact there.
        assert result.difference(1) == (pytest.approx(2), 0)
    with pytest.raises(IndexError, match="Raise nroots"):
        result.difference(5)


def test_bad_input():
    with pytest.raises(TypeError, match=r"not FCI\. Pass its \.mol"):
        pt.converge(pt.FCI(make()), 1e-3)
    with pytest.raises(TypeError, match="takes a TrapMole"):
        pt.optimize_basis(pt.Harmonic(), 10)
    with pytest.raises(ValueError, match="Did you mean 'full CI'"):
        pt.converge(make(), 1e-3, method="fullCI")


def test_a_free_dimer():
    well = pt.tune_depth(pt.Gaussian(-1, 1), 3.0)
    result = pt.converge(pt.M(None, well, pt.Bosons(2), verbose=0), 1e-7)
    assert_covered(result, 1e-7, pt.bound_states(well)[0], 1e-10)


def test_a_skipped_level_is_reported(monkeypatch):
    def skipping(*arguments):
        found = solve_exactly(*arguments)
        return replace(found, e_tot=found.e_tot + np.array([0, 1]))

    monkeypatch.setattr(methods, "solve_exactly", skipping)
    with pytest.warns(pt.AccuracyWarning, match="disagree on root 1.*skipped"):
        result = pt.converge(make(), 1e-3, 1e4, nroots=2)
    assert not result.converged and result.error[0] < 1e-3 and result.error[1] > 0.9


@pytest.mark.parametrize(
    ("method", "limits"),
    [(FULL_CI, {"max_memory": 60}), (GAUSSIANS, {"max_memory": 6}), (None, {"max_time": 1e-6})],
)
def test_running_out_is_reported(method, limits):
    mol = make(pt.Bosons(3), max_memory=limits.get("max_memory", 4000))
    with pytest.warns(pt.AccuracyWarning, match=f"NOT 1e-12.*{next(iter(limits))}"):
        result = pt.converge(mol, 1e-12, limits.get("max_time", 1e4), method=method)
    assert not result.converged and abs(result.e_tot - 2.765466) < result.error + 5e-7
    assert np.all(np.diff([step.e_bare for step in result.steps]) < 0)


def test_slow_integrals_are_said_at_once(monkeypatch):
    monkeypatch.setattr(Rung, "integral_work", 1e17)
    with pytest.warns(UserWarning) as caught:
        pt.converge(make(), 1e-3, max_time=1e4, method=FULL_CI)
    assert "cannot be kept" in str(caught[0].message)


def test_too_little_time_is_said_at_once():
    with pytest.warns(UserWarning) as caught:
        result = pt.converge(make(pt.Bosons(6)), 1e-3, max_time=1e-6)
    assert "cannot be kept" in str(caught[0].message) and result.error == math.inf


@pytest.mark.parametrize("changes", [{}, {"particles": pt.Bosons(3)}])
def test_a_slow_machine_gets_the_same_result_or_is_told(changes, monkeypatch):
    def run(seconds_per_look, max_time=1e9):
        monkeypatch.setattr(budget, "clock", count(0, seconds_per_look).__next__)
        return pt.converge(make(**changes), 1e-3, max_time)

    idle, busy = run(1e-6), run(10.0)
    assert (idle.e_tot, idle.error, idle.warnings) == (busy.e_tot, busy.error, busy.warnings)
    assert [len(idle.steps), idle.checks[0].norb] == [len(busy.steps), busy.checks[0].norb]
    with pytest.warns(pt.AccuracyWarning, match="max_time"):
        assert [doubt.code for doubt in run(10.0, max_time=25).warnings] == ["budget"]


def test_a_check_without_a_bar_still_objects(monkeypatch):
    def too_high(*arguments):
        found = solve_exactly(*arguments)
        return replace(found, e_tot=found.e_tot + 0.05)

    monkeypatch.setattr(methods, "solve_exactly", too_high)
    monkeypatch.setattr(methods, "rungs", lambda *given: islice(rungs(*given), 1))
    mol = make(trap=pt.Harmonic((1, 1, 2)), interaction=pt.Contact(0.01))
    with pytest.warns(pt.AccuracyWarning):
        result = pt.converge(mol, 1e-3)
    assert result.checks[0].error == math.inf and result.warnings[0].code == "disagreement"
    assert abs(result.e_tot - pt.exact_levels(mol).e_tot) < result.error < 0.1


def test_a_check_judges_only_the_roots_that_it_holds(monkeypatch):
    monkeypatch.setattr(methods, "rungs", lambda *given: islice(rungs(*given), 2))
    mol = make(trap=pt.GaussianWell(40, 2), interaction=pt.Contact(0.1))
    result = pt.converge(mol, 1e-2, nroots=20)
    (check,) = result.checks
    assert result.converged and not result.warnings
    assert np.all(np.abs(check.e_tot - result.e_tot) < check.error)


def test_two_steps_that_agree_by_chance_give_no_small_bar():
    """The energies are our own output in 10 and in 28 orbitals, where they still rise."""
    system = make(pt.Fermions(3, 3), trap=pt.Harmonic((1, 1, 6.8)), interaction=pt.Contact(-0.15))
    level, own = np.array([28.795]), np.array([0.018])
    samples = [Sample(quanta, level, level, own, 0.0, 28.795 - 30.4) for quanta in (2, 3)]
    assert ladder_error(samples, system.system) > 28.874 - 28.795


@dataclass(frozen=True)
class Turned(pt.Trap):
    def __call__(self, points):
        return (points @ [[0.8, 0.9, 0], [-0.6, 1.2, 0], [0, 0, 0.7]]) ** 2 @ [0.5, 0.5, 0.5]


def test_a_turned_harmonic_trap_of_ones_own():
    result = pt.converge(make(trap=Turned(), interaction=springs(0.1)), 1e-4, max_time=1e4)
    omegas = np.array([1, 1.5, 0.7])
    assert_covered(result, 1e-4, np.sum(omegas + np.sqrt(omegas**2 + 0.4)) / 2, 1e-8)
    assert result.parities.tolist() == [[0, 0, 1]]
