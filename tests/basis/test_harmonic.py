"""Cigars and pancakes, against the oscillator's levels."""

from itertools import product

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.orbitals.choice import orbital_count
from pyscf_trap.orbitals.one_body import OneBody
from tests.common import close, make


@pytest.mark.parametrize(
    ("omega", "count", "tolerance"),
    [
        ((100, 100, 1), 30, 1e-4),
        ((1, 300, 300), 25, 1e-4),
        ((100, 110, 1), 20, 1e-3),
        ((10, 10, 1), 10, 1e-4),
        ((10, 10, 1), 39, 0.02),
        ((1, 1, 30), 21, 1e-4),
        ((1, 1.5, 2), 4, 1e-3),
    ],
)
def test_levels_of_long_and_flat_traps(omega, count, tolerance):
    trap = pt.Harmonic(omega, (3, -2, 7))
    solver = pt.FCI(make(pt.Bosons(1), "auto", trap=trap)).run(nroots=count)
    exact = np.sort((np.array(list(product(range(40), repeat=3))) + 0.5) @ omega)
    close(solver.e_tot, exact[:count], tolerance)


@pytest.mark.parametrize("basis", ["auto", "auto-fine"])
def test_two_quanta_across_a_cigar(basis):
    for stiff in (2, 10):
        mol = make(pt.Bosons(1), basis, trap=pt.Harmonic((stiff, stiff, 1)))
        close(pt.FCI(mol).run(parity=(-1, -1, 1)).e_tot, 3 * stiff + 0.5, 0.004 * stiff)


def test_many_fermions_lengthen_the_chain():
    mol = make(pt.Fermions(40), "auto", trap=pt.Harmonic((100, 100, 1)), interaction=None)
    close(pt.FCI(mol, norb=40).run().e_tot, 40 * 100 + 40**2 / 2, 1e-4)


def test_levels_beyond_the_basis_are_reported():
    mol = make(pt.Bosons(1), "auto", trap=pt.Harmonic((100, 100, 1)))
    with pytest.warns(pt.AccuracyWarning, match=r"From root [34]\d on"):
        pt.FCI(mol).run(nroots=60)


@pytest.mark.parametrize(
    ("particles", "omega", "count"),
    [
        (pt.Fermions(4, 4), (100, 100, 1), 11),
        (pt.Fermions(1, 1), (100, 100, 1), 20),
        (pt.Fermions(2, 1), 1, 84),
        (pt.Fermions(2, 2), 1, 35),
    ],
)
def test_the_default_orbitals_are_those_that_full_ci_can_afford(particles, omega, count):
    mol = make(particles, "auto", trap=pt.Harmonic(omega), interaction=pt.Contact(0.05))
    assert orbital_count(OneBody(mol), 0, None) == count


def test_two_unlike_atoms_fold_into_few_orbitals():
    pair = [pt.Bosons(1), pt.Bosons(1, mass=1.5)]
    assert (
        35 <= orbital_count(OneBody(make(pair, "auto", interaction=pt.Contact(1))), 0, None) <= 56
    )


def test_a_tight_dimer_is_not_taken_for_a_high_level():
    """It fills high orbitals, but its centre of mass sloshes by exactly one quantum."""
    mol = make(pt.Fermions(1, 1), "auto", interaction=pt.Contact(0.5))
    solver = pt.FCI(mol).run(nroots=4, molecular=True)
    assert not solver.warnings
    close(solver.e_tot[1:] - solver.e_tot[0], 1, 2e-3)
