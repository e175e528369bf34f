import math
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.exact.zero_range import two_atoms
from pyscf_trap.exact.zero_range.harmonic_pair import HarmonicPair
from pyscf_trap.solvers import exact_levels as front_end
from reference.cases import strong
from reference.cases.strong import RUBIDIUM, nearest, zero_range
from reference.radial_differences import radial_levels
from tests.common import LITHIUM, close, make, morse

NEARLY_ROUND = pt.Harmonic((1, 1 + 1e-9, 1 - 1e-9))


@pytest.mark.parametrize("a", strong.LITHIUM_CIGAR)
def test_lithium_in_a_cigar(a):
    levels = pt.exact_levels(strong.in_the_cigar(a), 14, molecular=True, parity=(1, 1, 1))
    shifts = (levels.e_tot - strong.CIGAR.sum()) / LITHIUM.kHz
    close(nearest(shifts, strong.LITHIUM_CIGAR[a]), strong.LITHIUM_CIGAR[a], 1e-5)


@pytest.mark.parametrize("distance", strong.MERGING)
def test_rubidium_meets_caesium(distance):
    levels = pt.exact_levels(strong.merging(distance), 6, molecular=True, parity=(1, 1, 0))
    shifts = levels.e_tot / RUBIDIUM.kHz - 180
    if not distance:
        shifts = np.append(shifts, pt.exact_levels(strong.merging(0)).e_tot / RUBIDIUM.kHz - 180)
    close(nearest(shifts, strong.MERGING[distance]), strong.MERGING[distance], 6e-4)


def test_the_dimer_is_left_out_whether_it_lies_below_or_above():
    lowest = [pt.exact_levels(strong.merging(d)).e_tot / RUBIDIUM.kHz - 180 for d in (120, 150)]
    close(lowest, [1.872, -0.171], 6e-4)


@pytest.mark.parametrize(("count", "a", "x", "z"), list(strong.TWEEZERS)[::2])
def test_true_tweezers(count, a, x, z):
    expected = strong.TWEEZERS[count, a, x, z]
    levels = pt.exact_levels(strong.in_tweezers(count, a), len(expected), parity=(x, 1, z))
    close(np.atleast_1d(levels.e_tot) / LITHIUM.kHz, expected, 0.003)
    assert np.all(levels.error < 0.01 * LITHIUM.kHz) and np.all(levels.parities == (x, 1, z))


@pytest.mark.parametrize("a", strong.GAUSSIAN_WELL)
def test_a_gaussian_well(a):
    mol = zero_range(a, trap=pt.GaussianWell(3, 12**0.5))
    levels, last_digit = pt.exact_levels(mol, molecular=True), 5e-5
    assert abs(levels.e_tot - strong.GAUSSIAN_WELL[a]) < levels.error + last_digit < 3e-4


@pytest.mark.parametrize("molecular", [False, True])
@pytest.mark.parametrize(
    ("a", "effective_range"),
    [(0.4, 0), (30.0, 0), (-math.inf, 0), (-0.7, 0.3), (2.0, 0.3), (1.0, -2.0)],
)
def test_the_greens_function_lists_what_buschs_formula_does(a, effective_range, molecular):
    """The round trap is solved by the formula, and one that is not quite round in general."""
    round_, other = (
        pt.exact_levels(
            zero_range(a, pt.Fermions(1, 1), trap, "gto", effective_range), 40, molecular
        )
        for trap in (pt.Harmonic(), NEARLY_ROUND)
    )
    close(other.e_tot, round_.e_tot, 1e-7)
    whole = round_.e_tot < round_.e_tot[-1] - 1e-6
    assert sorted(map(tuple, other.parities[whole])) == sorted(map(tuple, round_.parities[whole]))


@pytest.mark.parametrize(("a", "effective_range"), [(math.inf, 0.2), (-1.0, -0.5), (0.3, 0.1)])
def test_the_effective_range_enters_as_the_collision_energy(a, effective_range):
    levels = pt.exact_levels(zero_range(a, effective_range=effective_range), 30, parity=(1, 1, 1))
    for energy in levels.e_tot[(levels.l == 0) & (levels.n_cm + levels.l_cm == 0)] - 1.5:
        ratio = mpmath.gamma(0.75 - energy / 2) / mpmath.gamma(0.25 - energy / 2)
        close(2**0.5 * float(ratio), 1 / a - effective_range * energy / 2, 1e-10)


def test_a_contact_like_a_potential_has_its_levels():
    potential = pt.tune_depth(pt.Gaussian(-1, 0.15), -2.0)
    true, like, plain = (
        pt.exact_levels(make(interaction=each)).e_tot
        for each in (potential, pt.Contact.like(potential), pt.Contact(-2.0))
    )
    assert abs(like - true) < 1e-4 < 0.02 < abs(plain - true)
    hard = pt.Contact.like(pt.LennardJones(2000, 0.05, 0.03), reduced_mass=0.7)
    assert hard.scattering_length == pt.scattering_length(pt.LennardJones(2000, 0.05, 0.03), 0.7)


@pytest.mark.parametrize("trap", [pt.Harmonic(), pt.Harmonic((1, 2, 0.5))])
@pytest.mark.parametrize("a", [1.4e-17, 1e-9, -1e-9])
def test_a_faint_contact_acts_to_first_order(trap, a):
    free = np.sum(np.broadcast_to(trap.omega, 3))
    close(pt.exact_levels(zero_range(a, trap=trap)).e_tot, free + a * (2 / np.pi) ** 0.5, 1e-13)


def test_a_faint_contact_beside_a_potential():
    with_it, without = (make(interaction=[morse(), pt.Contact(a)]) for a in (1e-9, 0))
    assert 0 < pt.exact_levels(with_it).e_tot - pt.exact_levels(without).e_tot < 1e-8


def test_parities_are_those_of_the_wave_functions():
    levels = pt.exact_levels(make([pt.Bosons(1), pt.Bosons(1, mass=2)]), 60)
    points = np.random.default_rng(0).normal(size=(2, 3))
    for root, parities in enumerate(levels.parities):
        images = [levels.wave_function(*points * flip, root) for flip in 1 - 2 * np.eye(3)]
        close(images, parities * levels.wave_function(*points, root), 1e-12)


@dataclass(frozen=True)
class Turned(pt.Trap):
    """A harmonic trap about the z axis at an angle."""

    omegas: tuple
    center: tuple

    def __call__(self, points, mass):
        turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
        return mass / 2 * np.sum(((points - self.center) @ turn.T * self.omegas) ** 2, axis=-1)


def test_unlike_traps_by_mehlers_kernel_and_in_a_box(monkeypatch):
    """The two routes share no propagator. Turning and moving the system changes no level."""
    atoms = [pt.Bosons(1, name="A"), pt.Fermions(1, mass=2.5, name="B")]
    omegas = {"A": (1.0, 0.7, 0.9), "B": (0.8, 0.6, 1.0)}
    heights = {"A": 0.0, "B": 0.5}
    aligned = {k: pt.Harmonic(omegas[k], (0, 0, heights[k])) for k in "AB"}
    turned = {k: Turned(omegas[k], (3, -2, 1 + heights[k])) for k in "AB"}
    mols = [zero_range(-1.5, atoms, traps, "gto") for traps in (aligned, turned)]
    exact, realigned = (pt.exact_levels(mol, 3) for mol in mols)
    close(realigned.e_tot, exact.e_tot, 1e-8)
    monkeypatch.setattr(front_end, "along_principal_axes", lambda *_: None)
    general = pt.exact_levels(mols[1], 3)
    assert (
        np.all(np.abs(general.e_tot - exact.e_tot) < general.error) and general.error.max() < 2e-3
    )
    assert exact.error.max() < 1e-7 and not general.parities.any()


@pytest.mark.parametrize(("a", "molecular"), [(-0.6, False), (0.7, False), (0.7, True)])
def test_a_centre_of_mass_that_separates_need_not_be_solved_for(a, molecular, monkeypatch):
    traps = {"A": pt.Harmonic((1, 1.3, 1.7)), "B": pt.Harmonic((1, 1.3, 1.7), (0, 0.6, 0))}
    mol = zero_range(a, [pt.Bosons(1, name="A"), pt.Bosons(1, mass=2, name="B")], traps, "gto", 0.1)
    quick = pt.exact_levels(mol, 12, molecular)
    monkeypatch.setattr(HarmonicPair, "separates", False)
    whole = pt.exact_levels(mol, 12, molecular)
    close(quick.e_tot, whole.e_tot, 1e-8)
    assert np.array_equal(quick.parities, whole.parities)


def dimple(omega, depth, waist):
    """Return the trap, and the energy of two free atoms in it."""
    trap = [pt.Harmonic(omega), pt.GaussianWell(depth, waist)]

    def potential(r):
        return (omega * r) ** 2 / 2 - depth * np.exp(-2 * (r / waist) ** 2)

    return trap, 2 * radial_levels(potential, 1.0, 10, 1)[0]


def test_a_dimple_leaves_no_sector_empty(monkeypatch):
    monkeypatch.setattr(two_atoms, "_MOST_WORK", 5e10)
    trap, free = dimple(1, 15, 0.6)
    with pytest.warns(pt.AccuracyWarning):
        levels = pt.exact_levels(zero_range(1e-5, trap=trap, basis="gto"))
    assert abs(levels.e_tot - free) < levels.error < 0.02
    trap, free = dimple(0.5, 9, 0.6)
    with pytest.warns(pt.AccuracyWarning):
        assert 0 < pt.FCI(pt.M(trap, pt.Contact(0.02), pt.Bosons(2), verbose=0)).run().shift < 0.2


def test_a_dimple_that_every_box_misses_is_reported():
    trap, free = dimple(1, 30, 0.1)
    mol = make(trap=trap, interaction=None)
    with pytest.warns(pt.AccuracyWarning):
        results = pt.exact_levels(mol), pt.converge(mol, 1e-3, method="exact")
    for result in results:
        assert "box" in [doubt.code for doubt in result.warnings] and not result.converged
        assert abs(result.e_tot - free) < result.error < 0.05


def test_scaling_all_lengths():
    def energy(length):
        well = pt.GaussianWell(6 / length**2, (2 * length, 2 * length, 3 * length))
        return pt.exact_levels(zero_range(-length, trap=well, basis="gto")).e_tot * length**2

    close(energy(1.0), energy(0.03), 1e-5)


def test_identical_fermions_feel_nothing():
    mol = zero_range(math.inf, pt.Fermions(2), pt.Harmonic((1, 1.5, 0.4)))
    close(pt.exact_levels(mol, 3).e_tot, 2.9 + np.array([0.4, 0.8, 1.0]), 1e-12)


def test_levels_beyond_the_threshold_are_reported(monkeypatch):
    monkeypatch.setattr(two_atoms, "_MOST_WORK", 1e11)
    mol = zero_range(-0.3, trap=pt.GaussianWell(5, 1.2))
    mol.max_memory = 300  # The finest setting would take half a minute.
    with pytest.warns(pt.AccuracyWarning, match="From root 1 on.*escape threshold"):
        assert pt.exact_levels(mol, 2, parity=(1, 1, 1)).bound.tolist() == [True, False]


def test_a_dimer_within_the_effective_range_is_reported():
    with pytest.warns(pt.AccuracyWarning, match="does not fix the dimer"):
        pt.exact_levels(zero_range(0.3, effective_range=0.2), molecular=True)


@pytest.mark.parametrize(
    ("mol", "options", "message"),
    [
        (make(), {"nroots": 10**6}, "limit of 10000"),
        (make(), {"molecular": "False"}, "True or False"),
        (make(pt.Bosons(4)), {}, "two atoms or three"),
        (strong.merging(100), {"parity": (0, 0, 1)}, "no mirror normal to z"),
        (zero_range(0.1, pt.Bosons(3), pt.GaussianWell(9, 2), "gto"), {}, "one harmonic trap"),
    ],
)
def test_refusals(mol, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pt.exact_levels(mol, **options)
