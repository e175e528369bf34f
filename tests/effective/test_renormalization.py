import sys

import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import LITHIUM, close, lithium_tweezer, make, morse, springs


@pytest.mark.parametrize(
    "particles",
    [pt.Bosons(2), pt.Fermions(2), pt.Fermions(1, 1), [pt.Bosons(1), pt.Bosons(1, mass=2)]],
)
@pytest.mark.parametrize("interaction", [morse(), pt.Contact(0.1), [morse(1), pt.Contact(-0.05)]])
def test_two_atoms_get_their_exact_energy(particles, interaction):
    if particles == pt.Fermions(2) and interaction != morse():
        interaction = pt.Gaussian(2, 0.5)  # Identical fermions do not feel a Contact.
    mol = make(particles, pt.oscillator_basis(3, 0.7), interaction=interaction)
    close(pt.FCI(mol).run(renormalize=True).e_tot, pt.exact_levels(mol).e_tot, 1e-9)


@pytest.mark.parametrize(
    ("atoms", "depth", "exponent", "exact"),
    [(3, 3, 0.8, 2.765466), (3, 10, 1.5, -6.649786), (4, 1.5, 0.7, 4.501050)],
)
def test_more_atoms_gain(atoms, depth, exponent, exact):
    """The exact energies are from correlated Gaussians."""
    mol = make(pt.Bosons(atoms), pt.oscillator_basis(4, exponent), interaction=morse(depth))
    bare, fitted = (pt.FCI(mol).run(renormalize=flag).e_tot - exact for flag in (False, True))
    assert abs(fitted) < bare / 5


def test_the_log_says_what_was_fitted(capsys):
    pt.FCI(make(pt.Bosons(3))).run(renormalize=True, verbose=3, stdout=sys.stdout)
    log = capsys.readouterr().out
    assert "Contact(scattering_length=" in log and "not variational" in log


@pytest.mark.parametrize("quanta", [4, 6])
def test_contact_levels_that_were_not_fitted(quanta):
    mol = make(basis=pt.oscillator_basis(quanta, 0.5), interaction=pt.Contact(0.05))
    ours, exact = pt.FCI(mol).run(nroots=16).e_tot, pt.exact_levels(mol, 16).e_tot
    np.testing.assert_allclose(ours - exact.round(), exact - exact.round(), rtol=0.035, atol=1e-9)


def test_three_bosons_are_stable_where_the_bare_coupling_drifts():
    def shifts(**options):
        bases = [pt.oscillator_basis(*each) for each in ((4, 0.5), (5, 0.6), (6, 0.5))]
        return np.array(
            [
                pt.FCI(make(pt.Bosons(3), basis, interaction=pt.Contact(0.05))).run(**options).e_tot
                - 4.5
                for basis in bases
            ]
        )

    # To third order in a: Johnson et al., New J. Phys. 14, 053037.
    np.testing.assert_allclose(
        shifts(), 3 * 0.04033123 - 0.85576 * 0.05**2 + 2.7921 * 0.05**3, rtol=0.005
    )
    assert np.ptp(shifts(renormalize=False)) > 0.015 * 0.12


@pytest.mark.parametrize(("a", "expected"), [(0.1, 2.23456258), (-0.1, 2.16365760)])
def test_contact_in_a_cigar(a, expected):
    close(
        pt.FCI(make(basis="auto", trap=pt.Harmonic((1, 1, 0.2)), interaction=pt.Contact(a)))
        .run()
        .e_tot,
        expected,
        1e-7,
    )


def test_finite_range_in_an_anisotropic_trap():
    omegas = np.array([1.0, 1.0, 0.6])
    mol = make(trap=pt.Harmonic(omegas), interaction=springs(0.1))
    close(
        pt.FCI(mol).run(renormalize=True).e_tot, np.sum(omegas + np.sqrt(omegas**2 + 0.4)) / 2, 1e-7
    )


def test_a_deep_gaussian_well_is_nearly_harmonic():
    def energy(a):
        return (
            pt.FCI(
                make(
                    basis=pt.oscillator_basis(4, 0.5),
                    trap=pt.GaussianWell(1e4, 200),
                    interaction=pt.Contact(a),
                )
            )
            .run()
            .e_tot
        )

    close(energy(0.05) - energy(0), 0.04033123, 1e-5)


def test_contact_in_a_tweezer_hardly_depends_on_the_orbitals():
    mol = make(basis="auto", trap=lithium_tweezer(), interaction=pt.Contact(500 * LITHIUM.a0))
    free = 2 * pt.hubbard(mol).onsite[0]
    shifts = [
        pt.FCI(mol, mo_coeff=pt.hubbard(mol).mo_coeff).run().e_tot - free,
        pt.FCI(mol).run().e_tot - free,
    ]
    np.testing.assert_allclose(*shifts, rtol=0.01)


def test_two_species_in_wells_that_part():
    def shift(distance):
        traps = {"A": pt.Harmonic(), "B": pt.Harmonic(1, (0, 0, distance))}
        mol = make(
            [pt.Bosons(1, name=name) for name in traps],
            pt.oscillator_basis(2, 0.5),
            trap=traps,
            interaction=pt.Contact(1e-3),
        )
        return pt.FCI(mol).run().e_tot - 3

    np.testing.assert_allclose(shift(2), 1e-3 * np.sqrt(2 / np.pi) * np.exp(-2), rtol=0.01)
    with pytest.warns(UserWarning, match="apart"):
        close(shift(7), 0, 1e-9)


@pytest.mark.parametrize("a", [2.0, -20.0])
@pytest.mark.filterwarnings("ignore:The scattering length is larger")
def test_too_long_a_scattering_length_is_refused(a):
    with pytest.raises(ValueError, match="beyond what these orbitals can represent"):
        pt.FCI(make(basis=pt.oscillator_basis(4, 0.5), interaction=pt.Contact(a))).run()


def test_unlike_wells_are_refused():
    wells = [pt.GaussianWell(12, 3, (0, 0, -4)), pt.GaussianWell(16, 1, (0, 0, 4))]
    with pytest.raises(ValueError, match="too unlike"):
        pt.FCI(make(basis="auto-coarse", trap=wells, interaction=pt.Contact(0.05))).run()
