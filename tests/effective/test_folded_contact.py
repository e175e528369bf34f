import math
import re

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.effective import folding
from pyscf_trap.model.messages import muted
from reference.cases import strong
from reference.cases.strong import RUBIDIUM, nearest, zero_range
from tests.common import LITHIUM, close, lithium_tweezer, make

TWO_AND_ONE = pt.Fermions(2, 1)


@pytest.mark.parametrize("a", strong.LITHIUM_CIGAR)
def test_lithium_in_a_cigar(a):
    solver = pt.FCI(strong.in_the_cigar(a)).run(nroots=14, parity=(1, 1, 1), molecular=True)
    shifts = solver.shift / LITHIUM.kHz
    close(nearest(shifts, strong.LITHIUM_CIGAR[a]), strong.LITHIUM_CIGAR[a], 1e-5)


@pytest.mark.parametrize("distance", [120, 150])
def test_rubidium_meets_caesium(distance):
    solver = pt.FCI(strong.merging(distance)).run(nroots=5, parity=(1, 1, 0), molecular=True)
    shifts = solver.shift / RUBIDIUM.kHz
    close(nearest(shifts, strong.MERGING[distance]), strong.MERGING[distance], 6e-4)


@pytest.mark.parametrize(("count", "a", "x", "z"), strong.TWEEZERS)
def test_true_tweezers(count, a, x, z):
    expected = strong.TWEEZERS[count, a, x, z]
    solver = pt.FCI(strong.in_tweezers(count, a)).run(nroots=len(expected), parity=(x, 1, z))
    shift = strong.TWEEZERS[count, a, 1, 1][0] - strong.FREE_IN_TWEEZERS[count]
    close(np.atleast_1d(solver.e_tot) / LITHIUM.kHz, expected, 0.003 * abs(shift))


@pytest.mark.parametrize("a", strong.GAUSSIAN_WELL)
def test_a_gaussian_well(a):
    mol = zero_range(a, trap=pt.GaussianWell(3, 12**0.5))
    close(pt.FCI(mol).run(molecular=True).e_tot, strong.GAUSSIAN_WELL[a], 3e-4)


@pytest.mark.parametrize(
    ("omega", "norb"), [((1, 1, 1), 20), ((100, 100, 1), 12), ((1, 1.3, 6), 15)]
)
@pytest.mark.parametrize(
    ("a", "molecular"), [(-0.3, False), (math.inf, False), (0.5, False), (0.5, True), (0.04, True)]
)
def test_the_centre_of_mass_sloshes_at_the_traps_frequency(omega, norb, a, molecular):
    """Kohn's theorem, of which the folding knows nothing."""
    axis = int(np.argmin(omega))
    solver = pt.FCI(zero_range(a, trap=pt.Harmonic(omega)), norb)
    even, odd = (
        solver.run(parity=np.where(np.arange(3) == axis, sign, 1), molecular=molecular).e_tot
        for sign in (1, -1)
    )
    close(odd - even, 1, 2e-3)


@pytest.mark.parametrize("particles", [pt.Bosons(2), [pt.Bosons(1), pt.Fermions(1, mass=2)]])
@pytest.mark.parametrize(("a", "effective_range"), [(0.05, 0), (-2.0, 0.4), (0.6, -1.0)])
def test_a_basis_of_the_wrong_size_still_gives_the_exact_levels(particles, a, effective_range):
    """The reference is Busch's formula, which shares nothing with the folding."""
    basis = pt.oscillator_basis(4, 0.6 if particles == pt.Bosons(2) else 0.7)
    mol = zero_range(a, particles, None, basis, effective_range)
    close(pt.FCI(mol).run().e_tot, pt.exact_levels(mol).e_tot, 1e-9)


def test_every_level_up_to_two_quanta():
    mol = zero_range(0.05, basis=pt.oscillator_basis(4, 0.5))
    close(pt.FCI(mol).run(nroots=16).e_tot, pt.exact_levels(mol, 16).e_tot, 1e-8)


@pytest.mark.parametrize("a", [1.4e-17, -1.4e-17])
def test_next_to_no_scattering_length(a):
    close(pt.FCI(zero_range(a, pt.Bosons(3)), norb=10).run().e_tot, 4.5, 1e-12)


def test_wells_that_part():
    def shift(distance):
        traps = {"A": pt.Harmonic(), "B": pt.Harmonic(1, (0, 0, distance))}
        atoms = [pt.Bosons(1, name=name) for name in traps]
        return pt.FCI(zero_range(1e-3, atoms, traps, pt.oscillator_basis(2, 0.5))).run().shift

    np.testing.assert_allclose(shift(2), 1e-3 * np.sqrt(2 / np.pi) * np.exp(-2), rtol=0.002)
    close(shift(7), 0, 1e-9)


def test_unlike_wells_each_have_their_own_shift():
    """The wells are far apart, so each binds a pair as it would alone."""
    wells = [pt.GaussianWell(12, 3, (0, 0, -4)), pt.GaussianWell(14.5, 1.5, (0, 0, 4))]
    together = pt.FCI(zero_range(-0.4, trap=wells)).run(nroots=3, parity=(1, 1, 0)).e_tot
    alone = [pt.exact_levels(zero_range(-0.4, trap=well)).e_tot for well in wells]
    close(nearest(together, alone), alone, 0.01)


def test_a_band_of_localised_orbitals_is_enough_for_its_levels():
    mol = strong.in_tweezers(2, -2000)
    solver = pt.FCI(mol, mo_coeff=pt.hubbard(mol).mo_coeff).run(nroots=3)
    close(solver.e_tot / LITHIUM.kHz, [-71.6369, -71.4977, -69.8145], 0.003)


def test_the_orbitals_may_be_mixed_in_any_way():
    mol = zero_range(-1.0, TWO_AND_ONE, basis=pt.oscillator_basis(2, 0.5))
    plain = pt.FCI(mol).set(verbose=0)
    with pytest.warns(pt.AccuracyWarning, match="exact for two atoms, but for 3"):
        turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
        mixed = pt.FCI(mol, mo_coeff=plain.run().mo_coeff @ turn).run()
    close(mixed.e_tot, plain.e_tot, 1e-6)  # Without mirrors, G has other sources.


@pytest.mark.parametrize(
    ("omega", "a", "expected", "tolerance"),
    [
        # From the three-body equation, and Werner and Castin, Phys. Rev. Lett. 97, 150401 (2006).
        (1, -0.5, 5.04406, 0.01),
        (1, math.inf, 4.272724, 0.03 * 1.227),
        ((10, 10, 1), math.inf, 25.4837, 0.03 * 7.016),
    ],
)
def test_three_fermions_and_their_estimated_error(omega, a, expected, tolerance):
    solver = pt.FCI(zero_range(a, TWO_AND_ONE, pt.Harmonic(omega))).run(parity=(1, 1, -1))
    assert abs(solver.e_tot - expected) < min(tolerance, solver.error)


def test_three_fermions_at_the_confinement_resonance():
    """The value is that of our own `exact_levels`, which shares no method with the folding."""
    mol = zero_range(0.328918, TWO_AND_ONE, pt.Harmonic((10, 10, 1)))
    close(pt.FCI(mol, 25).run(parity=(1, 1, -1)).e_tot, 34.47856, 0.005)


def test_four_fermions_at_unitarity_are_told_their_error():
    """Rakshit, Daily and Blume, Phys. Rev. A 85, 033634 (2012), give 5.0091."""
    with pytest.warns(pt.AccuracyWarning, match="of its shift"):
        solver = pt.FCI(zero_range(math.inf, pt.Fermions(2, 2))).run(parity=(1, 1, 1))
    assert abs(solver.e_tot - 5.0091) < min(0.03 * 5.0091, solver.error)


@pytest.mark.parametrize(("up", "down", "norb"), [(3, 1, 12), (3, 3, 10)])
def test_fermionisation_at_the_confinement_resonance(up, down, norb):
    mol = zero_range(0.097496, pt.Fermions(up, down), pt.Harmonic((100, 100, 1)))
    axial = pt.FCI(mol, norb).run().e_tot - 100 * (up + down)
    np.testing.assert_allclose(axial, (up + down) ** 2 / 2, rtol=0.01)


def test_three_weak_bosons():
    """To third order in a: Johnson et al., New J. Phys. 14, 053037 (2012)."""
    shifts = [
        pt.FCI(zero_range(0.05, pt.Bosons(3), basis=pt.oscillator_basis(*each))).run().shift
        for each in ((4, 0.5), (5, 0.6), (6, 0.5))
    ]
    expected = 3 * 0.04033123 - 0.85576 * 0.05**2 + 2.7921 * 0.05**3
    np.testing.assert_allclose(shifts, expected, rtol=0.002)


def test_strong_bosons_are_told_of_three_body_physics():
    with pytest.warns(pt.AccuracyWarning, match="three-body physics"):
        pt.FCI(zero_range(-2.0, pt.Bosons(3)), norb=20).run()


def test_roots_beyond_the_exact_ones_are_reported():
    with pytest.warns(pt.AccuracyWarning, match="too high for these orbitals"):
        pt.FCI(zero_range(math.inf, basis=pt.oscillator_basis(2, 0.5))).run(nroots=30)


def test_tans_contact():
    """At unitarity it is 4 √(2π) for two atoms (Werner and Castin); else the energy's slope."""
    close(pt.FCI(zero_range(math.inf), 10).run().tan_contact(), 4 * (2 * np.pi) ** 0.5, 1e-6)
    below, above = (pt.exact_levels(zero_range(1 / x, TWO_AND_ONE)).e_tot for x in (-2.99, -3.01))
    state = pt.FCI(zero_range(-1 / 3, TWO_AND_ONE), 35).run().states[0]
    np.testing.assert_allclose(state.tan_contact(), 4 * np.pi * (above - below) / 0.02, rtol=0.03)
    with pytest.raises(ValueError, match="needs a Contact"):
        pt.FCI(make()).run().tan_contact()


def test_a_scan_over_a_solves_the_trap_once(monkeypatch):
    calls, solve = [], folding._in_any_traps
    monkeypatch.setattr(folding, "_in_any_traps", lambda *given: calls.append(1) or solve(*given))
    trap = lithium_tweezer(depth_khz=47)
    energies = [pt.FCI(zero_range(a, trap=trap)).run().e_tot for a in (-0.1, -1.0, math.inf)]
    assert len(calls) == 1 and energies == sorted(energies, reverse=True)


def test_an_infinite_length_has_no_first_order():
    mol = zero_range(math.inf, basis=pt.oscillator_basis(1, 0.5))
    with pytest.raises(ValueError, match="no first-order coupling"):
        pt.FCI(mol).run(renormalize=False)


@pytest.mark.parametrize("quanta", [2, 3])
@pytest.mark.parametrize("a", [30.0, 1e4])
def test_no_dimer_passes_for_the_repulsive_branch_near_unitarity(a, quanta):
    mol = zero_range(a, basis=pt.oscillator_basis(quanta, 0.5))
    close(pt.FCI(mol).run().e_tot, pt.exact_levels(mol).e_tot, 1e-7)


def test_a_level_that_may_have_passed_others_is_reported():
    with pytest.warns(pt.AccuracyWarning, match="From root 1 on"):
        pt.FCI(zero_range(30.0, basis=pt.oscillator_basis(2, 0.5))).run(nroots=4)


@pytest.mark.parametrize(("a", "expected"), [(0.1, 2.23456258), (-0.1, 2.16365760)])
def test_a_weak_contact_in_a_cigar(a, expected):
    close(pt.FCI(zero_range(a, trap=pt.Harmonic((1, 1, 0.2)))).run().e_tot, expected, 1e-7)


def test_a_deep_gaussian_well_is_nearly_harmonic():
    mol = zero_range(0.05, None, pt.GaussianWell(1e4, 200), pt.oscillator_basis(4, 0.5))
    close(pt.FCI(mol).run().shift, 0.04033123, 1e-5)


def test_the_estimate_sees_past_an_odd_shell():
    """Three quanta add nothing to two for three bosons. The value is to third order in a."""
    mol = zero_range(-0.03, pt.Bosons(3), basis=pt.oscillator_basis(3, 0.5))
    solver = pt.FCI(mol).run()
    assert abs(solver.e_tot - 4.427903) < solver.error < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_two_atoms_in_few_orbitals_are_right_or_told(seed):
    random = np.random.default_rng(seed)
    trap = pt.Harmonic(random.uniform(0.6, 1.5, 3), random.normal(size=3))
    mol = zero_range(random.choice([-1, 1, 1]) * 10 ** random.uniform(-1.3, 2), trap=trap)
    options = {"nroots": int(random.choice([1, 3, 6])), "molecular": seed % 4 == 0}
    with muted():
        solver = pt.FCI(mol, int(random.choice([4, 10, 20]))).run(**options)
    errors = np.ravel(np.abs(solver.e_tot - pt.exact_levels(mol, **options).e_tot))
    doubted = re.search(r"From root (\d+) on", " ".join(solver.warnings))
    trusted = errors[: int(doubted[1])] if doubted else errors
    assert np.all(trusted < 0.003 * abs(np.ravel(solver.shift)[0]))
    assert solver.norb == 4 or not doubted


@pytest.mark.parametrize(
    ("omega", "a", "counts"), [((1, 1, 6.8), -0.15, (3, 3)), ((1, 1, 1), -0.3, (4, 1))]
)
@pytest.mark.filterwarnings("ignore:The Contact is exact for two atoms")
def test_the_bar_does_not_collapse_at_a_closed_shell(omega, a, counts):
    """The shell that ends at ten orbitals changes nothing, but the next one does."""
    mol = pt.M(pt.Harmonic(omega), pt.Contact(a), pt.Fermions(*counts), verbose=0)
    few, more = (pt.FCI(mol, norb).run() for norb in (10, 15 if omega[2] > 1 else 20))
    assert few.error > 1.5 * abs(more.e_tot - few.e_tot) > 0.02
