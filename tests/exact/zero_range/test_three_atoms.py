import math

import numpy as np
import pytest

import pyscf_trap as pt
from reference.cases.strong import zero_range
from tests.common import close, make

TWO_AND_ONE = pt.Fermions(2, 1)


@pytest.mark.parametrize(
    ("omega", "a", "expected", "free"),
    [
        # From reference/zero_range.py; unitarity in a round trap is the exact result
        # of Werner and Castin, Phys. Rev. Lett. 97, 150401 (2006).
        (1, -0.5, 5.04406, 5.5),
        (1, math.inf, 4.272724, 5.5),
        ((10, 10, 1), -0.2, 30.26353, 32.5),
        ((10, 10, 1), math.inf, 25.4837, 32.5),
    ],
)
def test_attracting_fermions(omega, a, expected, free):
    levels = pt.exact_levels(zero_range(a, TWO_AND_ONE, pt.Harmonic(omega), "gto"))
    assert abs(levels.e_tot - expected) < levels.error + 5e-5 < 5e-4 * (free - expected)


def test_the_tower_at_unitarity():
    """Werner and Castin: E = s + 1 + 3/2 for s = 1.772724 (L = 1) and 2.166222 (L = 0)."""
    levels = pt.exact_levels(zero_range(math.inf, TWO_AND_ONE), 5)
    close(levels.e_tot, [*[4.272724] * 3, 4.666222, 5.272724], 2e-4)
    assert levels.parities.prod(axis=1).tolist() == [-1, -1, -1, 1, 1]


def test_an_atom_and_a_dimer():
    levels = pt.exact_levels(zero_range(1.0, TWO_AND_ONE), molecular=True, parity=(1, 1, -1))
    close(levels.e_tot, 2.8900, 3e-4)


def test_the_repulsive_branch():
    """reference/three_at_zero_range.py, a radial expansion, gives this a for E = 5.8."""
    levels = pt.exact_levels(zero_range(0.240032, TWO_AND_ONE), parity=(1, 1, -1))
    assert abs(levels.e_tot - 5.8) < levels.error < 5e-4 * 0.3


def test_the_three_body_shift_of_bosons():
    """The value is from reference/three_at_zero_range.py."""
    three, two = (pt.exact_levels(zero_range(0.110967, pt.Bosons(n))).e_tot for n in (3, 2))
    np.testing.assert_allclose(three - 4.5 - 3 * (two - 3), -0.00834, rtol=0.02)


@pytest.mark.parametrize(("a", "molecular"), [(math.inf, False), (-1.0, False), (0.05, True)])
def test_bosons_that_need_three_body_physics_are_told(a, molecular):
    with pytest.warns(pt.AccuracyWarning, match="three-body physics"):
        pt.exact_levels(zero_range(a, pt.Bosons(3)), molecular=molecular, parity=(1, 1, 1))


@pytest.mark.parametrize(
    "particles",
    [
        pt.Bosons(3),
        pt.Fermions(3),
        pt.Bosons(2, 1),
        [pt.Bosons(1, mass=2), pt.Fermions(2)],
        [pt.Bosons(1), pt.Bosons(1, mass=1.5), pt.Fermions(1, mass=0.8)],
    ],
)
def test_every_level_of_any_atoms_is_listed_as_in_full_ci(particles):
    """A weak Contact moves each level as the bare δ does. The trap is moved and anisotropic."""
    trap = pt.Harmonic((1.0, 1.07, 0.9), (1, 0, -2))
    mol = zero_range(-2e-3, particles, trap)
    exact = pt.exact_levels(mol, 8)
    folded = pt.FCI(mol, norb=20).run(nroots=8)
    close(exact.e_tot, folded.e_tot, 2e-5)
    assert np.array_equal(exact.parities, folded.parities)


def test_one_pair_alone_interacts():
    names = {("A", "B"): pt.Contact(math.inf), ("A", "C"): None, ("B", "C"): None}
    atoms = [pt.Bosons(1, mass=m, name=name) for m, name in zip((1, 3, 2), "ABC", strict=True)]
    close(pt.exact_levels(make(atoms, interaction=names)).e_tot, 3.5, 1e-6)


def test_a_turned_trap_has_the_levels_of_a_straight_one():
    terms = {(2, 0, 0): 0.6, (0, 2, 0): 0.6, (1, 1, 0): 0.3, (0, 0, 2): 0.5, (0, 0, 0): 2}
    traps = pt.Polynomial(terms, (1, 0, 2)), pt.Harmonic(np.sqrt([0.9, 1.5, 1]))
    mols = [zero_range(-0.1, TWO_AND_ONE, trap, "gto") for trap in traps]
    turned, straight = (pt.exact_levels(mol, parity=(0, 0, -1)) for mol in mols)
    close(turned.e_tot, straight.e_tot + 6, 1e-8)
    assert turned.parities.tolist() == [[0, 0, -1]] and turned.system == mols[0].system
    with pytest.raises(ValueError, match="no mirror normal to x"):
        pt.exact_levels(mols[0], parity=(1, 0, 0))
