"""States with a Contact have their short-range part, whatever the orbitals."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import dawsn

import pyscf_trap as pt
from reference.tight_pairs import busch_function, busch_overlap

ROUND, PAIR = pt.Harmonic(), pt.Fermions(1, 1)


def system(a, trap=ROUND, particles=PAIR, **options):
    return pt.M(trap, pt.Contact(a) if a else None, particles, verbose=0, **options)


@cache
def ground(a, norb=None, molecular=False):
    return pt.FCI(system(a), norb).run(molecular=molecular).states[0]


@pytest.mark.parametrize("norb", [1, 10, 35])
def test_overlaps_densities_and_occupations_do_not_depend_on_the_orbitals(norb):
    state = ground(math.inf, norb)
    assert state.populations([ground(0, 1)]) == pytest.approx(2 / np.pi, rel=1e-3)
    assert state.density([0, 0, 0]) == pytest.approx(4 / np.pi**1.5, rel=2e-3)
    assert state.natural_orbitals()[0][0] == pytest.approx(2**0.5, rel=1e-3)
    moved = ground(-1, norb).populations([ground(0.3, 4)])
    assert moved == pytest.approx(busch_overlap((-1, 0), (0.3, 1)) ** 2, rel=1e-3)


def test_the_pair_at_unitarity_is_a_gaussian_over_r():
    state, r = ground(math.inf, 10), np.array([0, 0.1, 0.5, 1, 2, 3])
    assert_allclose(state.pair_distribution(r), (2 / np.pi) ** 0.5 * np.exp(-(r**2) / 2), rtol=3e-3)
    assert [state.rms_radius(), state.rms_distance()] == pytest.approx([1, 1], rel=1e-3)
    first, second = np.random.default_rng(0).normal(size=(2, 8, 3)) / 2
    second[0] = first[0] + 1e-5
    exact = np.exp(-np.sum(first**2 + second**2, axis=1) / 2) / np.linalg.norm(
        first - second, axis=1
    )
    assert_allclose(np.abs(state.wave_function(first, second)), exact / np.pi**1.5, rtol=5e-3)
    assert_allclose(state.pair_density(first, second), 2 * exact**2 / np.pi**3, rtol=1e-2)


def test_the_momenta_have_their_tail():
    nodes, weights = np.polynomial.hermite.hermgauss(20)
    centres = np.stack(np.meshgrid(nodes, nodes, nodes), -1).reshape(-1, 3) / 2**0.5
    weights = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() / np.pi**1.5
    momenta = np.outer([0, 1.5, 4, 10, 50], [0.6, 0, 0.8])
    apart = np.linalg.norm(momenta[:, None] - centres, axis=-1)
    exact = (dawsn(apart) / apart) ** 2 @ weights * 2 * (2 / np.pi) ** 0.5 / np.pi**2
    found = ground(math.inf, 10).momentum_distribution(momenta, state=0)
    # Far out, where the profiles' ladder ends, the tail has a ripple of about 1%.
    assert np.all(np.abs(found / exact - 1) < np.where(momenta[:, 0] < 10, 3e-3, 0.02))


def test_an_excited_level_and_a_small_dimer_have_their_sizes():
    states = pt.FCI(system(-0.7), 35).run(nroots=6, parity=(1, 1, 1)).states
    energy, function = busch_function(-0.7, 1)
    (breathing,) = [s for s in states if abs(s.e_tot - 1.5 - energy) < 1e-3]
    exact = quad(lambda r: (r * function(r)) ** 2, 0, 12)[0]
    assert breathing.rms_distance() ** 2 == pytest.approx(exact, rel=2e-3)
    assert ground(0.05, 10, True).rms_distance() == pytest.approx(0.05 / 2**0.5, rel=2e-2)


@pytest.mark.parametrize("omega", [(1, 1.4, 2.3), (10, 10, 1), (1, 1, 8)])
def test_half_the_energy_at_unitarity_is_the_traps(omega):
    atoms = [pt.Bosons(1, name="a"), pt.Bosons(1, mass=2.5, name="b")]
    traps = {
        "a": pt.Harmonic(omega, (1, -2, 3)),
        "b": pt.Harmonic(np.multiply(omega, 0.8), (1, -2, 3)),
    }
    (state,) = pt.FCI(system(math.inf, traps, atoms), 1).run().states
    assert state.energy_parts()["trap"] == pytest.approx(state.e_tot / 2, rel=3e-3)
    assert_allclose(state.mean_position("b"), [1, -2, 3], atol=1e-6)


def test_in_wells_without_symmetry_the_density_gives_the_force():
    """Hellmann and Feynman: the slope of the energy is the mean of the potential that is added."""
    bump = pt.GaussianWell(1, 1.2, (0.5, 0.3, -0.2))

    def solved(depth):
        trap = [pt.GaussianWell(14, (2, 2.3, 2.6)), pt.GaussianWell(depth, 1.2, bump.center)]
        return pt.FCI(system(-1.5, trap, pt.Bosons(2)), 4).run().states[0]

    line = np.linspace(-3, 3, 31)
    points = np.stack(np.meshgrid(line, line, line), -1)
    first, second = solved(1.9), solved(2.1)
    mean = np.sum((first.density(points) + second.density(points)) * bump(points)) * 0.2**3 / 2
    assert mean == pytest.approx((second.e_tot - first.e_tot) / 0.2, rel=5e-3)


def test_the_dimer_and_the_unbound_atoms_live_in_one_space():
    dimer, atoms = ground(0.5, 10, True), ground(0.5, 10)
    assert abs(dimer.overlap(atoms)) < 1e-3
    mixed = pickle.loads(pickle.dumps(0.6 * atoms + 0.8j * dimer))
    assert_allclose(mixed.populations([atoms, dimer]), [0.36, 0.64], atol=1e-4)
    assert mixed.e_tot == pytest.approx(0.36 * atoms.e_tot + 0.64 * dimer.e_tot, abs=2e-3)
    contacts = 0.36 * atoms.tan_contact() + 0.64 * dimer.tan_contact()
    assert mixed.tan_contact() == pytest.approx(contacts, rel=1e-3)


def test_a_weak_contact_has_its_shift_as_the_interaction_energy():
    state = ground(0.01, 4)
    assert state.energy_parts()["interaction"] == pytest.approx(state.e_tot - 3, rel=1e-2)


def test_counts_on_sites_hold_the_close_pairs():
    state, sites = ground(math.inf, 10), [(-1, 0, 0), (1, 0, 0)]
    with pytest.warns(pt.AccuracyWarning) as caught:
        patterns, spins = state.site_patterns(sites), state.spin_correlations(sites, "x")
    random = np.random.default_rng(0)
    apart = random.normal(size=10**6) * random.uniform(-1, 1, 10**6)
    parted = np.mean(np.abs(random.normal(size=10**6)) < np.abs(apart))
    assert abs(patterns[1, 1] - parted) < caught[0].message.args[0].size
    assert sum(patterns.values()) == pytest.approx(1, abs=1e-5)
    assert_allclose(spins, patterns[1, 1] / 4 * np.array([[1, -1], [-1, 1]]), atol=1e-4)


def test_a_third_atom_that_feels_nothing_changes_nothing():
    def state(a, norb, molecular=False):
        atoms = [pt.Fermions(1, 1, name="pair"), pt.Bosons(1, name="third")]
        forces = {("pair", "pair"): pt.Contact(a), ("pair", "third"): None}
        mol = pt.M(ROUND, forces, atoms, verbose=0)
        with pt.model.messages.muted():
            return pt.FCI(mol, norb).run(molecular=molecular).states[0]

    tight = state(math.inf, 10)
    assert tight.density([0, 0, 0], "pair") == pytest.approx(4 / np.pi**1.5, rel=3e-3)
    assert tight.rms_distance("pair") == pytest.approx(1, rel=2e-3)
    assert tight.populations([state(0, 4)]) == pytest.approx(2 / np.pi, rel=2e-3)
    atoms, dimer = state(1.0, 20), state(1.0, 20, True)
    assert abs(atoms.overlap(dimer)) < 2e-3
    assert (atoms + dimer).e_tot == pytest.approx((atoms.e_tot + dimer.e_tot) / 2, abs=0.01)


def test_three_fermions_are_right_as_far_as_pairs_go_and_say_what_is_left():
    with pt.model.messages.muted():
        (state,) = (
            pt.FCI(system(math.inf, particles=pt.Fermions(2, 1))).run(parity=(1, 1, -1)).states
        )
    with pytest.warns(pt.AccuracyWarning, match="further atom"):
        # Werner and Castin's energy is 4.2727.
        assert 2 * state.energy_parts()["trap"] == pytest.approx(4.2727, rel=0.03)


def test_counts_warn_where_they_lack_the_cusp():
    """The pair is parted with the chance 0.29, and with 0.41 in its orbitals alone."""
    mol = pt.M([pt.Harmonic(), pt.Drive(1)], pt.Contact(np.inf), pt.Bosons(2, 0), verbose=0)
    (state,) = pt.FCI(mol, norb=10).run().states
    with pytest.warns(pt.AccuracyWarning) as caught:
        state.site_patterns([(-1, 0, 0), (1, 0, 0)])
    assert {each.message.code for each in caught} == {"tight-pair"}
