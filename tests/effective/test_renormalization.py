import math
import sys

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from tests.common import close, make, morse, springs


@pytest.mark.parametrize(
    ("particles", "interaction"),
    [
        (pt.Bosons(2), morse()),
        (pt.Fermions(2), morse()),
        (pt.Fermions(1, 1), [morse(1), pt.Contact(-0.05)]),
        ([pt.Bosons(1), pt.Bosons(1, mass=2)], pt.Gaussian(2, 0.5)),
    ],
)
def test_the_levels_that_were_not_fitted_gain(particles, interaction):
    mol = make(particles, pt.oscillator_basis(5, 0.7), interaction=interaction)
    exact = pt.exact_levels(mol, 7).e_tot
    bare, fitted = (pt.FCI(mol).run(nroots=7, renormalize=flag).e_tot for flag in (False, True))
    assert np.abs(fitted - exact)[1:].sum() < 0.8 * np.abs(bare - exact)[1:].sum()


@pytest.mark.parametrize(
    ("atoms", "depth", "exponent", "exact"),
    [(3, 3, 0.8, 2.765466), (3, 10, 1.5, -6.649786), (4, 1.5, 0.7, 4.501050)],
)
def test_more_atoms_gain(atoms, depth, exponent, exact):
    """The exact energies are those of reference/cases/known_energies.json."""
    mol = make(pt.Bosons(atoms), pt.oscillator_basis(4, exponent), interaction=morse(depth))
    bare, fitted = (pt.FCI(mol).run(renormalize=flag).e_tot - exact for flag in (False, True))
    assert abs(fitted) < bare / 5


def test_the_log_says_what_was_fitted(capsys):
    pt.FCI(make(pt.Bosons(3))).run(renormalize=True, verbose=3, stdout=sys.stdout)
    log = capsys.readouterr().out
    assert "Contact(scattering_length=" in log and "not variational" in log


def test_finite_range_in_an_anisotropic_trap():
    omegas = np.array([1.0, 1.0, 0.6])
    mol = make(trap=pt.Harmonic(omegas), interaction=springs(0.1))
    close(
        pt.FCI(mol).run(renormalize=True).e_tot, np.sum(omegas + np.sqrt(omegas**2 + 0.4)) / 2, 1e-7
    )


def soft_fermions(up, down, width, a, basis):
    """Only unlike atoms attract, by a Gaussian with the scattering length a."""
    potential = pt.tune_depth(pt.Gaussian(-1, width), a, int(a > 0))
    atoms = [pt.Fermions(up, name="up"), pt.Fermions(down, name="down")]
    pairs = {("up", "down"): potential, ("up", "up"): None, ("down", "down"): None}
    return make(atoms, basis, interaction=pairs)


@pytest.mark.parametrize("quanta", [2, 3])
@pytest.mark.filterwarnings("ignore:The basis cannot resolve")
def test_a_fit_that_collapses_four_fermions_is_reported(quanta):
    """reference/stochastic_variational.py gives 5.395."""
    mol = soft_fermions(2, 2, 0.35, math.inf, pt.oscillator_basis(quanta, 0.5))
    with pytest.warns(pt.AccuracyWarning, match="no small correction"):
        assert pt.FCI(mol).run(renormalize=True).e_tot < 0


def test_a_fit_that_collapses_bosons_is_reported():
    """The basis is too wide for the trimer, at −6.649786."""
    mol = make(pt.Bosons(3), pt.oscillator_basis(3, 0.5), interaction=morse(10))
    with pytest.warns(pt.AccuracyWarning, match="no small correction"):
        assert pt.FCI(mol).run(renormalize=True).e_tot < -10


@pytest.mark.parametrize(
    ("up", "down", "width", "a", "exact", "is_small"),
    [
        (2, 2, 0.6, -0.5, 7.26187, True),
        (2, 2, 0.4, -0.7, 6.93830, False),
        (2, 2, 0.55, -1.3, 6.64584, False),
        (3, 1, 0.45, -0.9, 7.26743, False),
        (3, 1, 0.7, -0.6, 7.47474, True),
    ],
)
def test_fermions_are_right_or_told(up, down, width, a, exact, is_small):
    """reference/README.md has the sources of the energies. No constant was chosen on them."""
    solver = pt.FCI(soft_fermions(up, down, width, a, pt.oscillator_basis(3, 0.5)))
    with muted():
        solver.run(renormalize=True)
    assert is_small == (not solver.warnings)
    assert is_small == (abs(solver.e_tot - exact) < 0.03 * abs(solver.shift))


def test_species_in_wells_that_are_apart_are_left_bare():
    traps = {"A": pt.Harmonic(), "B": pt.Harmonic(1, (0, 0, 7))}
    mol = make([pt.Bosons(1, name=name) for name in traps], pt.oscillator_basis(2, 0.5), trap=traps)
    with pytest.warns(pt.AccuracyWarning, match="apart"):
        close(pt.FCI(mol).run(renormalize=True).e_tot, pt.FCI(mol).run().e_tot, 1e-12)


def test_unlike_wells_are_reported():
    wells = [pt.GaussianWell(12, 3, (0, 0, -4)), pt.GaussianWell(16, 1, (0, 0, 4))]
    mol = make(basis="auto-coarse", trap=wells, interaction=pt.Gaussian(3, 0.3))
    levels = pt.FCI(
        mol.copy().build(interaction=None, basis=mol.layout.shells, atom=mol.layout.centers), 16
    )
    with pytest.warns(pt.AccuracyWarning, match="wells are unlike"):
        pt.FCI(mol, mo_coeff=levels.run().mo_coeff).run(renormalize=True)
