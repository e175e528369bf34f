"""The threshold over a barrier, and the levels below it."""

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.landscape.escape import escape_energy
from reference.cases.resonances import cubic_well_errors
from tests.common import LITHIUM, close, make


def spilling(share):
    """The tilted tweezer with which few-fermion states of lithium are prepared."""
    tweezer = pt.Tweezer(share * 3.326 * LITHIUM.uK, 1838 * LITHIUM.nm, 1064 * LITHIUM.nm)
    return [tweezer, pt.Polynomial({(0, 0, 1): -2.648 * LITHIUM.kHz / LITHIUM.um})]


def one_atom(trap):
    return make(pt.Bosons(1), "auto", trap=trap)


def test_the_threshold_includes_the_zero_point_energy_across_the_barrier():
    close(escape_energy(one_atom(spilling(1)).system.traps[0], 1.0) / LITHIUM.kHz, -55.3, 0.05)


@pytest.mark.parametrize(("share", "bound", "lowest"), [(1, 6, -60.7), (0.95, 5, -57.8)])
def test_a_spilling_tweezer_holds_its_levels(share, bound, lowest):
    mol = one_atom(spilling(share))
    solver = pt.FCI(mol).run(nroots=8)
    assert solver.bound.tolist() == [True] * bound + [False] * (8 - bound)
    close([solver.e_tot[0] / LITHIUM.kHz, pt.MeanField(mol).kernel() / LITHIUM.kHz], lowest, 0.05)


@pytest.mark.parametrize(("across", "mass"), [(1.0, 1.0), (5.0, 2.0)])
def test_the_threshold_of_a_cubic_well(across, mass):
    """V = m z²/2 − c z³ has its barrier at m³/(54 c²)."""
    trap = [pt.Harmonic((across, across, 1)), pt.Polynomial({(0, 0, 3): -0.05 * mass})]
    system = make(pt.Bosons(1, mass=mass), trap=trap).system
    close(escape_energy(system.traps[0], mass), mass / (54 * 0.05**2) + across, 1e-3)


@pytest.mark.parametrize("barrier", [2.0, 3.3, 4.6])
def test_levels_near_the_top_are_about_as_good_as_stated(barrier):
    depths, errors = cubic_well_errors(barrier)
    assert np.all(np.abs(errors) < 1.2 * np.exp(-2 * np.pi * depths) + 1e-4)


def test_an_atom_that_tunnels_out_at_once_is_reported():
    mol = make(pt.Fermions(5), "auto", trap=spilling(0.93), interaction=None)
    with pytest.warns(pt.AccuracyWarning, match="tunnels out within"):
        pt.MeanField(mol).run()


@pytest.mark.parametrize("basis", ["auto", "auto-fine"])
def test_a_tweezer_whose_last_level_has_spilled_binds_nothing(basis):
    """V still has a barrier. With the zero-point energy across the beam, the way only falls."""
    with pytest.warns(pt.AccuracyWarning, match="binds nothing"):
        solver = pt.FCI(make(pt.Bosons(1), basis, trap=spilling(0.6875))).run(nroots=3)
    assert not solver.bound.any()


@pytest.mark.parametrize("sides", [1, 2])
def test_no_bound_root_lies_beyond_the_barrier(sides):
    """V has its top near z = 13, but an atom is out at z = 8. A parabola opens both sides."""
    trap = spilling(0.8)
    if sides == 2:
        trap[1] = pt.Polynomial({(0, 0, 2): -0.3 * LITHIUM.kHz})
    solver = pt.FCI(one_atom(trap)).run(nroots=3)
    assert solver.bound[0] and (sides == 2 or not solver.bound[1:].any())
    for root in np.flatnonzero(solver.bound):
        density = solver.density(np.outer(z := np.linspace(-20, 20, 81), [0, 0, 1]), root=root)
        assert density[np.abs(z) > 8].sum() < 0.05 * density.sum()


def test_a_state_outside_is_not_bound_in_a_basis_of_ones_own():
    trap = [pt.Tweezer(20 * LITHIUM.kHz, 1, 0.78), pt.Polynomial({(1, 0, 0): 4 * LITHIUM.kHz})]
    mol = make(pt.Bosons(1), pt.even_tempered_basis(1, 8, 0.001, 3.0), trap=trap)
    with pytest.warns(pt.AccuracyWarning, match="over the barrier"):
        solver = pt.FCI(mol).run(nroots=6)
    assert np.all(solver.e_tot < solver.threshold)
    assert solver.bound.tolist() == [solver.rms_radius(root) < 2 for root in range(6)]
    assert solver.bound.sum() == 1 and solver.analyze().count("not bound") == 5
