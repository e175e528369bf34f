import numpy as np
import pytest

import pyscf_trap as pt
from pyscf import scf
from tests.common import DOUBLE_WELL, close, make, morse, scattered, springs


@pytest.mark.parametrize(
    ("particles", "method"),
    [
        (pt.Bosons(2), scf.RHF),
        (pt.Fermions(2, 2), scf.RHF),
        (pt.Fermions(2, 1), scf.UHF),
        (pt.Fermions(3), scf.UHF),
    ],
)
@pytest.mark.parametrize("interaction", [morse(1), pt.Gaussian(1, 0.8)])
def test_agrees_with_stock(particles, method, interaction):
    mol = scattered(particles, interaction=interaction)
    ours, stock = pt.MeanField(mol).run(), method(mol).run(conv_tol=1e-13, max_cycle=200)
    assert ours.converged and stock.converged
    close(ours.e_tot, stock.e_tot, 1e-9)
    if len(particles.counts) == 2:
        close(ours.mo_energy, stock.mo_energy, 1e-5)
    close(ours.make_rdm1(), stock.make_rdm1().reshape(-1, mol.nao, mol.nao).sum(axis=0), 1e-5)


def test_unrestricted_atoms_may_part():
    mol = make(pt.Fermions(1, 1), trap=DOUBLE_WELL, interaction=pt.Gaussian(8, 1))
    free = pt.MeanField(mol).run(restricted=False)
    assert free.e_tot < pt.MeanField(mol).kernel() - 0.1
    start = [(c * n) @ c.T for c, n in zip(free.mo_coeff, free.mo_occ, strict=True)]
    close(scf.UHF(mol).run(start, conv_tol=1e-12).e_tot, free.e_tot, 1e-9)


@pytest.mark.parametrize("atoms", [3, 50])
def test_hartree_counts_the_interaction_n_minus_one_times(atoms):
    """With U = K r², each atom is an oscillator with ω² = 1 + 2 (N − 1) K."""
    omega = np.sqrt(1 + 2 * (atoms - 1) * 0.02)
    mol = make(pt.Bosons(atoms), pt.oscillator_basis(2, omega / 2), interaction=springs(0.02))
    close(pt.MeanField(mol).kernel(), 1.5 * atoms * omega, 1e-9)


def test_mixture_is_the_best_single_configuration():
    mol = scattered(
        [pt.Bosons(3, name="b"), pt.Fermions(2, mass=1.5, name="f")],
        centers=2,
        interaction=morse(4),
    )
    field = pt.MeanField(mol).run()
    assert field.converged and field.e_tot > pt.FCI(mol).run().e_tot
    close(pt.FCI(field, norb={"b": 1, "f": 2}).run().e_tot, field.e_tot, 1e-10)
    close(pt.FCI(field).run().e_tot, pt.FCI(mol).run().e_tot, 1e-9)
    # Brillouin's theorem: no single excitation couples to a stationary configuration.
    operator = pt.FCI(field, norb={"b": 2, "f": 3}).hamiltonian()
    close((operator @ np.eye(12)[0])[[1, 2, 3]], 0, 1e-5)


def test_attracting_bosons_gather_in_one_well():
    mol = make(pt.Bosons(10), trap=DOUBLE_WELL, interaction=pt.Gaussian(-1, 0.7))
    field = pt.MeanField(mol).run()
    assert field.converged and abs(np.vdot(field.make_rdm1(), mol.intor("int1e_z"))) > 5


def test_symmetric_orbitals_keep_their_mirrors():
    assert pt.FCI(pt.MeanField(make(pt.Bosons(3)))).run().parities.all()


def test_collapse_and_failure_are_reported():
    with pytest.warns(UserWarning, match="collapsed"):
        pt.MeanField(
            make(
                pt.Bosons(50), pt.even_tempered_basis(0, 5, 0.5, 2.5), interaction=pt.Contact(-0.05)
            )
        ).run()
    with pytest.warns(UserWarning, match="NOT converged"):
        pt.MeanField(scattered(pt.Bosons(3))).run(max_cycle=1)


def test_a_contact_beyond_the_first_order_is_reported():
    with pytest.warns(pt.AccuracyWarning, match="0.5 trap lengths"):
        pt.MeanField(make(interaction=pt.Contact(0.5))).run()


def test_orbitals_have_a_stated_sign():
    orbitals = pt.MeanField(scattered(pt.Bosons(3))).run().mo_coeff
    assert np.all(orbitals.max(axis=0) > -0.999 * orbitals.min(axis=0))
