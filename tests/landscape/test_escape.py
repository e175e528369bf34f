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
