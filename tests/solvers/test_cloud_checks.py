"""A mean field holds its cloud, or says that it does not."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pyscf_trap as pt
from reference.gross_pitaevskii import grid_energy
from tests.common import close, cube, make

LENGTH = 0.00433


def condensate(atoms, length=LENGTH, basis="auto", **changes):
    return make(pt.Bosons(atoms), basis, interaction=pt.Contact(length), **changes)


@pytest.mark.parametrize(("atoms", "energy"), [(10**5, 12.104), (10**6, 30.120)])
def test_the_basis_grows_with_a_round_cloud(atoms, energy):
    """The energies are from the radial Gross–Pitaevskii equation."""
    assert 0 < pt.MeanField(condensate(atoms)).kernel() / (atoms * energy) - 1 < 0.005


@pytest.mark.parametrize(
    ("trap", "length", "atoms", "half_widths", "counts"),
    [
        ([pt.Harmonic((1, 2, 3))], LENGTH, {1.0: 10**5}, (10, 6, 4), (32, 24, 24)),
        ([pt.Harmonic()], -0.00054, {1.0: 1000}, (4, 4, 4), (40, 40, 40)),
        ([pt.Harmonic()], LENGTH, {1.0: 7000, 2.0: 3000}, (6, 6, 6), (24, 24, 24)),
        ([pt.Tweezer(400, 8, 4)], LENGTH, {1.0: 10**4}, (3.3, 3.3, 18), (24, 24, 32)),
    ],
    ids=["oval", "near collapse", "mixture", "tweezer"],
)
def test_clouds_against_a_grid(trap, length, atoms, half_widths, counts):
    masses, species = np.array([*atoms]), [pt.Bosons(n, mass=mass) for mass, n in atoms.items()]
    field = pt.MeanField(make(species, "auto", trap=trap, interaction=pt.Contact(length))).run()
    couplings = 2 * np.pi * length * np.add.outer(1 / masses, 1 / masses)
    exact, floor = grid_energy(
        [trap] * len(atoms), couplings, [*atoms.values()], half_widths, counts, masses
    )
    assert abs(field.e_tot - exact) < field.error < 0.003 * (exact - floor)


def test_the_density_is_that_of_thomas_and_fermi():
    field, (points, volume) = pt.MeanField(condensate(10**5)).run(), cube(8, 33)
    close(field.density(points).sum() * volume, 10**5, 10)
    potential = 0.5 * (15 * 10**5 * LENGTH) ** 0.4
    close(field.mo_energy[0], potential, 0.01 * potential)
    radii = np.linspace(0, 4, 9)
    found = field.density(np.outer(radii, (0.6, 0, 0.8))) * 4 * np.pi * LENGTH
    close(found, potential - radii**2 / 2, 0.03 * potential)
    close(field.density((0, 0, 1e3)), 0, 1e-20)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"atoms": 10**5, "basis": pt.oscillator_basis(6, 0.5)}, {}, r"falls to 1\.210"),
        ({"atoms": 10**5}, {"norb": 10}, "do not hold the cloud"),
        ({"atoms": 1000, "length": -0.001}, {}, "collapsed"),
        (
            {"atoms": 10**5, "trap": pt.GaussianWell(10, 3), "basis": pt.oscillator_basis(2, 0.5)},
            {"max_memory": 20},
            "cannot hold so many",
        ),
    ],
    ids=["small basis", "few orbitals", "collapse", "overfull"],
)
def test_a_cloud_that_is_not_held_is_reported(changes, options, message):
    with pytest.warns(pt.AccuracyWarning, match=message):
        pt.MeanField(condensate(**changes)).run(**options)


def test_unbound_orbitals_are_left_out():
    lattice = pt.Lattice(np.pi**2 / 2 * np.array([10, 30, 30]), 1, (3, 1, 1))
    mol = condensate(2, 0.016, trap=lattice)
    field, model = pt.MeanField(mol).run(), pt.hubbard(mol)

    def in_lowest_band(amplitudes):
        own = amplitudes / np.linalg.norm(amplitudes)
        return 2 * (model.onsite @ own**2 - own @ model.t @ own) + model.u @ own**4

    assert len(field.mo_energy) < 12
    close(field.e_tot, minimize(in_lowest_band, np.ones(3)).fun, 0.05)
