"""Prepared states, and what experiments measure of any state."""

import math
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.special import erf

import pyscf_trap as pt
from pyscf_trap.states.columns import Cloud, cloud_lines, column_density
from tests.common import DOUBLE_WELL, DOUBLE_WELL_BASIS, make, scattered

OSCILLATOR = pt.oscillator_basis(2, 0.5)
SITES = [(0, 0, -1), (0, 0, 1)]


def free(particles):
    return make(particles, OSCILLATOR, interaction=None)


def random_state(mol, seed=0, norb=4):
    problem = pt.FCI(mol, norb=norb).run().states[0].problem
    random = np.random.default_rng(seed)
    return pt.State(problem, random.normal(size=(problem.space.dimension, 2)) @ [1, 1j])


@pytest.mark.parametrize("seed", range(3))
def test_a_border_in_any_direction_cuts_a_gaussian_as_erf_says(seed):
    sites = np.random.default_rng(seed).normal(size=(2, 3)) * (np.arange(3) <= seed)
    normal = (sites[1] - sites[0]) / np.linalg.norm(sites[1] - sites[0])
    share = (1 + erf(normal @ sites.mean(axis=0))) / 2
    state = pt.State.in_orbitals(free(pt.Bosons(3)), [0, 0, 0])
    assert_allclose(state.site_occupations(sites), [3 * share, 3 - 3 * share], atol=2e-6)
    binomial = {(k, 3 - k): math.comb(3, k) * share**k * (1 - share) ** (3 - k) for k in range(4)}
    assert state.site_patterns(sites) == pytest.approx(binomial, abs=2e-6)


def test_sites_around_a_point_share_the_cloud_by_their_angles():
    angles = np.array([0.1, 1.5, 3.9])
    sites = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    expected = (np.roll(angles, -1) - np.roll(angles, 1)) % (2 * np.pi) / (4 * np.pi)
    state = pt.State.in_orbitals(free(pt.Bosons(1)), [0])
    assert_allclose(state.site_occupations(sites), expected, atol=2e-5)
    assert_allclose(state.site_occupations([(5, 5, 5)]), [1], atol=1e-8)


@pytest.mark.parametrize(("particles", "sign"), [(pt.Bosons(2), 1), (pt.Fermions(2), -1)])
def test_bosons_bunch_and_fermions_keep_apart(particles, sign):
    # In the states 0 and 1 of an oscillator, the integral of φ₀φ₁ over one half is 1/√(2π).
    mol = make(particles, OSCILLATOR, interaction=None, trap=pt.Harmonic((1, 1, 1 - 1e-6)))
    together = 1 / 4 + sign / (2 * np.pi)
    expected = {(2, 0): together, (1, 1): 1 - 2 * together, (0, 2): together}
    found = pt.State.in_orbitals(mol, [0, 1]).site_patterns(SITES)
    assert found == pytest.approx(expected, abs=1e-5)


def test_patterns_give_the_occupations_and_correlations_of_a_mixture():
    particles = [pt.Fermions(2, 1, name="Li"), pt.Bosons(2, mass=2, name="Na")]
    state = random_state(scattered(particles, interaction=None))
    sites = [(0.5, 0, 0), (-0.4, 0.3, 0), (0, -0.6, 0)]
    patterns = state.site_patterns(sites, resolved=True)
    counts, chances = np.array(list(patterns)), np.array(list(patterns.values()))
    lithium, sodium = counts[:, 0] + counts[:, 1], counts[:, 2]
    spin = (counts[:, 0] - counts[:, 1]) / 2
    assert chances.sum() == pytest.approx(1, abs=1e-7)
    assert_allclose(state.site_occupations(sites, "Li", 1), chances @ counts[:, 1], atol=1e-7)
    assert_allclose(state.site_occupations(sites)["Na"], chances @ sodium, atol=1e-7)
    found = state.density_correlations(sites)
    assert_allclose(found["Li", "Li"], (lithium.T * chances) @ lithium, atol=1e-7)
    assert_allclose(found["Li", "Na"], (lithium.T * chances) @ sodium, atol=1e-7)
    assert_allclose(found["Na", "Na"], (sodium.T * chances) @ sodium, atol=1e-7)
    assert_allclose(state.spin_correlations(sites, "z", "Li"), (spin.T * chances) @ spin, atol=1e-7)


@pytest.mark.parametrize(
    ("particles", "spin"),
    [
        (pt.Fermions(1, 1), 0),
        (pt.Fermions(2, 1), 0.5),
        (pt.Bosons(2, 1), 1.5),
        (pt.Bosons(2, 0), 1),
    ],
)
def test_spin_correlations_add_up_to_the_total_spin(particles, spin):
    state = pt.FCI(scattered(particles), norb=6).run().states[0]
    total = sum(state.spin_correlations(SITES, axis).sum() for axis in "xyz")
    assert total == pytest.approx(spin * (spin + 1), abs=1e-6)


def test_atoms_on_sites_are_in_the_orbitals_of_the_hubbard_model():
    mol = make(pt.Fermions(1, 1), DOUBLE_WELL_BASIS, trap=DOUBLE_WELL, interaction=None)
    model, (low, high) = pt.hubbard(mol), SITES
    one, other = (pt.State.on_sites(mol, sites) for sites in ([low, high], [high, low]))
    assert one.e_tot == pytest.approx(model.onsite.sum())
    assert abs(one.overlap(pt.State.in_orbitals(mol, model.mo_coeff.T))) == pytest.approx(1)
    assert one.site_occupations(SITES, state=0)[0] > 0.9 > one.site_occupations(SITES, state=1)[0]
    for sign, square in ((1, 0), (-1, 2)):
        state = one + sign * other
        total = sum(state.spin_correlations(SITES, axis).sum() for axis in "xyz")
        assert total == pytest.approx(square, abs=1e-6)


@pytest.mark.parametrize("particles", [pt.Bosons(3), pt.Fermions(3), pt.Fermions(2, 1)])
def test_given_orbitals_make_a_determinant_or_a_permanent(particles):
    mol, random = scattered(particles), np.random.default_rng(1)
    orbitals = random.normal(size=(3, mol.nao, 2)) @ [1, 1j]
    points = random.normal(size=(3, 5, 3))
    values = np.array([mol.eval_gto("GTOval", at) @ orbitals.T for at in points])
    expected = 0
    for order in product(range(3), repeat=3):
        if len(set(order)) == 3 and (len(particles.counts) == 1 or order[2] == 2):
            sign = np.linalg.det(np.eye(3)[list(order)]) if particles.exchange_sign < 0 else 1
            expected = expected + sign * np.prod(values[range(3), :, order], axis=0)
    ratios = pt.State.in_orbitals(mol, orbitals).wave_function(*points) / expected
    assert_allclose(ratios, abs(ratios[0]), rtol=1e-8)


def test_states_in_different_orbitals_add():
    mol = free(pt.Bosons(2))
    low, high = (pt.State.in_orbitals(mol, levels) for levels in ([0, 0], [1, 9]))
    mixed = low + 2j * high
    assert_allclose(mixed.populations([low, 3 * high]), [0.2, 0.8], atol=1e-10)
    assert mixed.e_tot == pytest.approx(0.2 * 3 + 0.8 * 6)


def test_the_momentum_distribution_is_that_of_the_transformed_wave_function():
    state = random_state(scattered(pt.Bosons(1)), norb=9)
    line = np.linspace(-7, 7, 48)
    grid = np.stack(np.meshgrid(line, line, line, indexing="ij"), axis=-1).reshape(-1, 3)
    momenta = np.random.default_rng(2).normal(size=(6, 3))
    amplitudes = np.exp(-1j * momenta @ grid.T) @ state.wave_function(grid)
    expected = np.abs(amplitudes * (line[1] - line[0]) ** 3) ** 2 / (2 * np.pi) ** 3
    assert_allclose(state.momentum_distribution(momenta), expected, rtol=1e-6)


def test_a_column_density_of_the_oscillator():
    state = pt.State.in_orbitals(free(pt.Bosons(2)), [0, 0])
    cloud = Cloud.of(state, 0, None, 1.0)
    z, x = cloud_lines([cloud], [2, 0])
    expected = 2 / np.pi * np.exp(-np.add.outer(z**2, x[1:] ** 2))
    assert_allclose(column_density(cloud, [2, 0], [z, x[1:]]), expected, atol=1e-7)
    assert 2.5 < x[-1] < 3.5


def test_bad_input_is_named():
    mol = make(pt.Fermions(2), DOUBLE_WELL_BASIS, trap=DOUBLE_WELL)
    state = pt.State.on_sites(mol, SITES)
    for call, message in [
        (lambda: pt.State.on_sites(mol, SITES[:1]), "each of the 2 atoms"),
        (lambda: pt.State.on_sites(mol, SITES[:1] * 2), "Pauli"),
        (lambda: pt.State.on_sites(mol, [(0, 0, 0), (0, 0, 1)]), "not clearly nearest"),
        (lambda: pt.State.in_orbitals(mol, [0, 99]), "levels 0 to 39"),
        (lambda: pt.State.in_orbitals(mol, [0, [1, 2]]), "40 coefficients"),
        (lambda: state.site_occupations([0, 0, 1]), "must list points"),
        (lambda: state.site_occupations(SITES * 2), "same point"),
        (lambda: state.site_occupations(SITES, state=1), "internal state 1"),
        (lambda: state.spin_correlations(SITES), "two internal states"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("far", [(1, 1, 1), (1, 1, 0), (0, 0, 1), (2, 1e-9, 0), (9, 9, 9)])
def test_oblique_borders_are_as_exact_as_straight_ones(far):
    state = pt.State.in_orbitals(free(pt.Bosons(2)), [0, 0])
    found = state.site_occupations([(0, 0, 0), far])
    assert_allclose(found[1], 1 - erf(np.linalg.norm(far) / 2), atol=2e-6)


@pytest.mark.parametrize("shape", [(6, 6, 1), (3, 2, 3)])
def test_the_cells_of_a_turned_lattice(shape):
    """In a round cloud, each cell's share is a product of error functions however it is turned."""
    lines = [0.7 * (np.arange(count) - count / 2) + 0.4 for count in shape]
    edges = [[-np.inf, *(line[1:] + line[:-1]) / 2, np.inf] for line in lines]
    expected = math.prod(np.ix_(*(np.diff(erf(each)) / 2 for each in edges))).ravel()
    state = pt.State.in_orbitals(free(pt.Bosons(1)), [0])
    for turn in ([0, 0, 0], [0, 0, 0.4], [0.3, -0.9, 0.5]):
        sites = Rotation.from_rotvec(turn).apply(list(product(*lines)))
        assert_allclose(state.site_occupations(sites), expected, atol=2e-6)


def test_two_internal_states_overlap_with_two_species():
    def ground(particles, omega):
        mol = make(particles, pt.oscillator_basis(0, omega / 2), trap=pt.Harmonic(omega))
        return pt.State.in_orbitals(mol, [0, 0])

    named = [pt.Fermions(1, name="up"), pt.Fermions(1, name="down")]
    one, two = ground(pt.Fermions(1, 1), 1), ground(named, 2)
    expected = (2 * 2**0.5 / 3) ** 3
    assert_allclose([one.overlap(two), two.overlap(one)], expected)
    assert_allclose(one.populations([two]), expected**2)
    assert_allclose(ground(pt.Bosons(2), 1).overlap(ground(pt.Bosons(2, 0), 2)), expected)
    with pytest.raises(ValueError, match="not clear which"):
        ground(pt.Bosons(2), 1).overlap(two)


def test_species_are_matched_by_name():
    a, b = pt.Fermions(2, name="a"), pt.Fermions(2, name="b")
    first = pt.State.in_orbitals(free([a, b]), [0, 1, 2, 4])
    same = pt.State.in_orbitals(free([b, a]), [2, 4, 0, 1])
    other = pt.State.in_orbitals(free([b, a]), [0, 1, 2, 4])
    assert_allclose([first.overlap(same), first.overlap(other)], [1, 0], atol=1e-12)
    assert_allclose((first + same + other).norm ** 2, 5)


LOOSE = {
    "True or False": lambda state: state.site_patterns(SITES, resolved="False"),
    "ao_repr": lambda state: state.make_rdm1(ao_repr="no"),
    "Points must be finite": lambda state: state.momentum_distribution([np.nan, 0, 0]),
    "without NaN": lambda state: state.density([[0, None, 0]]),
    "complex": lambda state: state.density(np.array([1j, 0, 0])),
    "sites must be an array": lambda state: state.site_occupations([(0, 0, 0), (1, 1)]),
    "number of a level": lambda state: pt.State.in_orbitals(state.mol, [True, False]),
    "Give a list": lambda state: pt.State.in_orbitals(state.mol, {0, 1}),
    "takes a system": lambda state: pt.State.on_sites(state, SITES),
    "takes a State": lambda state: state.trans_rdm1(state.vector),
    r"\.problem": lambda state: state.projected(state),
    "state must be a whole": lambda state: state.site_occupations(SITES, state=True),
    "unknown species": lambda state: state.rms_radius(False),
    "pair of names": lambda state: state.rms_distance((0, 0, 0)),
    "parity": lambda state: pt.FCI(state.mol).run(parity=(True, False, True)),
}


@pytest.mark.parametrize("words", LOOSE)
def test_loose_input_is_named(words):
    with pytest.raises((TypeError, ValueError), match=words):
        LOOSE[words](pt.State.in_orbitals(free(pt.Fermions(1, 1)), [0, 0]))
