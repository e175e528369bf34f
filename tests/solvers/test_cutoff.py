"""`FCI` and `converge` under a cut-off."""

import io
import math
import re

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from pyscf_trap.orbitals.choice import needs_cut
from reference.cases.drawn_cuts import springs
from reference.cases.known_energies import contact
from tests.common import close, morse

FLAT = (1, 1, 6.8)


def harmonic(omegas, a, *kinds):
    return pt.M(pt.Harmonic(omegas), pt.Contact(a), list(kinds), verbose=0)


def solved(mol, norb=None, **options):
    with muted():
        return pt.FCI(mol, norb).run(**options)


def covers(solver, true):
    beyond, off = solver.beyond_cut, solver.e_tot - true
    return np.all(np.abs(off + beyond.change) < beyond.error) and np.all(abs(off) < solver.error)


@pytest.mark.parametrize("a", [-0.4, 0.3, math.inf])
def test_two_atoms_are_exact(a):
    mol = harmonic((1, 1.3, 2), a, pt.Bosons(2))
    solver = pt.FCI(mol).run(cutoff=5, nroots=3)
    close(solver.e_tot, pt.exact_levels(mol, 3).e_tot, 1e-8)
    assert solver.error is None


def test_the_cusp_of_two_atoms_obeys_the_virial_theorem():
    solver = pt.FCI(harmonic(1, math.inf, pt.Fermions(1, 1))).run(cutoff=4)
    close(solver.energy_parts()["trap"], 1, 1e-4)


def test_free_atoms_have_the_configurations_and_levels_of_the_trap():
    solver = pt.FCI(pt.M(pt.Harmonic((1, 30, 30)), None, pt.Bosons(20), verbose=0))
    solver.run(cutoff=15, nroots=4)
    partitions = [1, 1, 2, 3, 5, 7, 11, 15, 22, 30, 42, 56, 77, 101, 135, 176]
    assert len(solver.ci[0]) == sum(partitions)
    close(solver.e_tot, 20 * 30.5 + np.array([0, 1, 2, 2]), 1e-8)


def test_three_fermions_approach_their_level_within_the_bars():
    mol = harmonic(FLAT, -0.15, pt.Fermions(2, 1))
    true, solvers = pt.exact_levels(mol).e_tot, [solved(mol, cutoff=c) for c in (2, 4, 6)]
    assert all(covers(each, true) for each in solvers)
    assert solvers[2].error < 0.003 * abs(solvers[2].shift) < solvers[0].error


@pytest.mark.parametrize(
    ("omegas", "kinds"),
    [
        ((1, 8, 8), [pt.Bosons(3)]),
        (FLAT, [pt.Fermions(2, mass=5, name="heavy"), pt.Bosons(1, name="light")]),
    ],
)
def test_the_three_body_energy_is_right_to_second_order(omegas, kinds):
    mol = harmonic(omegas, -0.003, *kinds)
    solver = solved(mol, cutoff=4)
    lacking = pt.exact_levels(mol).e_tot - solver.e_tot
    close(solver.beyond_cut.change / lacking, 1, 0.1)


def test_the_bar_of_the_full_space_sees_the_stiff_axes():
    mol = harmonic((1, 8, 8), 0.01, pt.Bosons(3))
    solver = solved(mol, 7)
    assert solver.error / 3 < abs(solver.e_tot - pt.exact_levels(mol).e_tot) < solver.error


def test_the_bar_covers_too_few_orbitals_under_a_high_cut():
    mol = harmonic(1, -0.5, pt.Fermions(2, 1))
    solver = solved(mol, 10, cutoff=100)
    close(solver.e_tot, solved(mol, 10).e_tot, 1e-7)
    assert covers(solver, pt.exact_levels(mol).e_tot)


def test_a_potential_gives_upper_bounds_that_fall():
    mol, true = springs(FLAT, 0.03, pt.Fermions(3, 3))
    low, high = solved(mol, cutoff=4), solved(mol, cutoff=6)
    assert low.e_tot > high.e_tot > true
    assert covers(low, true)
    assert covers(high, true)
    assert high.e_tot - true < 1e-3 * high.shift


@pytest.mark.parametrize(
    ("interaction", "counts", "renormalize"),
    [(pt.Contact(-0.15), (2, 1), None), (morse(3), (1, 1), None), (morse(3), (1, 1), True)],
)
def test_the_bar_covers_two_distant_systems(interaction, counts, renormalize):
    omegas = FLAT if sum(counts) > 2 else 1
    traps = {name: pt.Harmonic(omegas, (x, 0, 0)) for name, x in (("a", -6), ("b", 6))}
    forces = {("a", "a"): interaction, ("b", "b"): interaction, ("a", "b"): None}
    both = pt.M(traps, forces, [pt.Fermions(*counts, name=name) for name in traps], verbose=0)
    one = pt.exact_levels(pt.M(traps["a"], interaction, pt.Fermions(*counts), verbose=0)).e_tot
    solver = solved(both, cutoff=4, renormalize=renormalize, parity=(0, 1, 1), conv_tol=1e-7)
    assert covers(solver, 2 * one)
    if renormalize:
        close(solver.e_tot, 2 * one, 1e-3)


def test_an_array_without_symmetry_counts_the_atoms_outside_its_band():
    wells = [pt.GaussianWell(8, 1.6, (-1.3, 0.1, 0)), pt.GaussianWell(8.2, 1.5, (1.3, 0.5, 0.3))]
    mol = pt.M(wells, morse(3), pt.Fermions(2, 1), "auto-coarse", verbose=0)
    options = {"norb": 10, "renormalize": True}
    whole = solved(mol, **options)
    gap = np.diff(whole.states[0].problem.one_body.eigenstates(0)[0])[1]
    cut = solved(mol, cutoff=2.1 * gap, **options)
    assert len(cut.ci) == len(whole.ci) - math.comb(8, 2) * 8
    close(cut.e_tot, whole.e_tot, 2e-3 * abs(whole.shift))
    close(cut.spin_square()[0], 0.75, 1e-6)
    assert len(solved(mol, cutoff=0, **options).ci) == 2


def test_many_atoms_get_a_cut_by_default():
    solver = pt.FCI(harmonic(1, 0.005, pt.Bosons(16))).set(verbose=3, stdout=io.StringIO()).run()
    assert "cutoff=6" in solver.stdout.getvalue()
    assert covers(solver, contact(0.005, 16, 0).energy)
    assert solver.error < 2e-3 * solver.shift
    assert len(solved(harmonic(1, 0.005, pt.Bosons(7)), cutoff=math.inf).ci) == math.comb(16, 7)


def test_a_low_cut_warns_and_converge_mends_it():
    mol = harmonic(FLAT, -0.15, pt.Fermions(2, 1))
    with pytest.warns(pt.AccuracyWarning, match="Raise cutoff"):
        assert pt.FCI(mol).run(cutoff=0).error == math.inf
    result = pt.converge(mol, 1e-3, method="cut CI")
    assert abs(result.e_tot - pt.exact_levels(mol).e_tot) < result.error < 1e-3


def test_converge_takes_a_cut_for_many_atoms_and_names_what_stops_it():
    mol = harmonic(1, 0.005, pt.Bosons(16))
    mol.max_memory = 250
    with pytest.warns(pt.AccuracyWarning, match="max_memory"):
        result = pt.converge(mol, 1e-6)
    assert (result.method, result.converged) == ("cut CI", False)
    assert abs(result.e_tot - contact(0.005, 16, 0).energy) < result.error < 2e-3


def test_a_refusal_names_the_cutoff_that_fits():
    solver = pt.FCI(harmonic(FLAT, -0.02, pt.Fermions(6, 6))).set(max_memory=165)
    with pytest.raises(MemoryError, match="cutoff=") as refusal:
        solver.run(cutoff=1e9)
    with muted():
        assert solver.run(
            cutoff=float(re.findall(r"cutoff=(\d+)", str(refusal.value))[0])
        ).converged


@pytest.mark.parametrize("cutoff", [-1, math.nan, "high", True, [2, 4]])
def test_bad_cutoffs(cutoff):
    with pytest.raises((TypeError, ValueError), match="cutoff must"):
        pt.FCI(harmonic(1, 0.1, pt.Bosons(3))).run(cutoff=cutoff)


def test_what_has_no_cut_is_refused():
    mol = harmonic(1, 0.1, pt.Bosons(3))
    both = pt.M(pt.Harmonic(), [pt.Contact(0.1), morse(3)], pt.Bosons(3), verbose=0)
    driven = pt.M([pt.Harmonic(), pt.Drive(1)], None, pt.Bosons(3, 0), verbose=0)
    for solver in (pt.FCI(mol, mo_coeff=np.eye(mol.nao)), pt.FCI(both), pt.FCI(driven)):
        with pytest.raises(ValueError, match="There is no cutoff for"):
            solver.run(cutoff=4)
    with pytest.raises(ValueError, match="not for so few atoms"):
        pt.converge(harmonic(1, 0.1, pt.Bosons(2)), 1e-3, method="cut CI")


def test_in_a_long_trap_the_full_space_is_kept_while_it_reaches_high_enough():
    def is_cut(omega, counts):
        mol = pt.M(pt.Harmonic(omega), pt.Contact(0.05), pt.Fermions(*counts), verbose=0)
        return needs_cut(mol.system)

    assert not is_cut((100, 100, 1), (4, 4))
    assert is_cut((100, 100, 1), (6, 6)) and is_cut((1, 1, 6.8), (3, 3))
