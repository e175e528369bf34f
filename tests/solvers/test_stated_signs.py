"""Orbitals and roots come out the same, whichever eigenvectors LAPACK happens to return."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import pyscf_trap as pt
from pyscf_trap.numerics.spectra import stated_choice, stated_order
from tests.common import DOUBLE_WELL, close, morse


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_forgets_signs_and_mixtures(seed):
    values = np.array([0.5, 1, 1, 1, 2, 3, 3])
    vectors = ortho_group.rvs(12, random_state=7)[:, :7]
    noise = np.random.default_rng(seed).normal(size=(7, 7))
    mixing = np.linalg.qr(noise * (values[:, None] == values))[0]
    chosen = stated_choice(values, vectors)
    close(stated_choice(values, vectors @ mixing), chosen, 1e-12)
    close((chosen * values) @ chosen.T, (vectors * values) @ vectors.T, 1e-12)


def test_a_level_is_ordered_by_parity_whatever_its_last_digits_are():
    labels = np.array([4, 0, 1, 2])
    values = np.array([2.5 - 1e-14, 1.5, 2.5 + 1e-14, 2.5])
    assert labels[stated_order(values, labels)].tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize("nroots", [6, 11])
def test_other_rounding_gives_the_same_orbitals_and_roots(symmetry, nroots):
    """Another unit of length changes every last digit. Six roots end inside a level."""

    def solved(length):
        interaction = pt.Gaussian(-1 / length**2, 0.8 * length)
        basis = pt.oscillator_basis(3, 0.6 / length**2)
        mol = pt.M(pt.Harmonic(length**-2), interaction, pt.Bosons(3), basis, verbose=0)
        ci = pt.FCI(mol).run(nroots=nroots, symmetry=symmetry, conv_tol=1e-13)
        return ci.mo_coeff, np.array(ci.ci), ci.parities

    for ours, others in zip(solved(1.0), solved(1.37), strict=True):
        close(ours, others, 1e-5)


def test_an_orbital_without_nodes_is_positive():
    mol = pt.M(DOUBLE_WELL, morse(), pt.Bosons(1), verbose=0)
    points = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    assert (pt.FCI(mol).run().wave_function(points) > 0).all()
