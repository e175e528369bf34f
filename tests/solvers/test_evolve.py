"""`evolve` of interacting atoms, against exact laws, closed forms and grids."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import gammaln, rgamma

import pyscf_trap as pt
from pyscf_trap.dynamics.magnus import Magnus
from reference.cases.protocols import CASES
from tests.common import DOUBLE_WELL, DOUBLE_WELL_BASIS, make, morse

BUMP = pt.Gaussian(2, 0.9)


def auto(trap, interaction=None, particles=None):
    return pt.M(trap, interaction, particles or pt.Bosons(1), verbose=0)


def distance(first, second):
    return math.sqrt(max(1 - abs(first.overlap(second)) ** 2, 0))


def codes(caught):
    return [each.message.code for each in caught]


def test_a_ramp_of_two_morse_atoms_agrees_with_a_grid():
    case = CASES["Morse ramp"]
    result, probability = case.run(partial(pt.evolve, norb=84))
    assert abs(probability() - case.known) < 1e-3 < result.error[-1] < 0.03
    # From reference.cases.protocols.radial_morse_ramp.
    assert result.e_tot[-1] == pytest.approx(5.635380, rel=1e-3)
    assert result.states[-1].rms_radius() ** 2 == pytest.approx(0.635653, rel=2e-3)


@pytest.mark.parametrize("name", ["fast drive", "breathing pair", "beating fermions"])
def test_the_error_covers_a_drive_and_phases_that_the_orbitals_miss(name):
    few = {"norb": 20} if name == "fast drive" else {}
    with pytest.warns(pt.AccuracyWarning) as caught:
        result, probability = CASES[name].run(partial(pt.evolve, **few))
    assert 0.1 < abs(probability() - CASES[name].known) < result.error[-1]
    assert "not-converged" in codes(caught) and not result.converged


def test_morse_atoms_in_a_double_well_fit_into_little_memory():
    wells = [pt.GaussianWell(8, 1.6, (x, 0, 0)) for x in (-1.3, 1.3)]
    mol = pt.M(wells, morse(), pt.Bosons(2), verbose=0, max_memory=500)
    (ground,) = pt.FCI(mol).run().states
    result = pt.evolve(mol, [0, 0.2], ground)
    assert distance(result.states[-1], ground) < result.error[-1] < 0.05


def test_a_pair_is_carried_far_as_one_atom_is():
    def build(t, interaction=BUMP, atoms=2):
        trap = pt.Harmonic(center=(40 * math.sin(math.pi * t / 40) ** 2, 0, 0))
        return auto(trap, interaction, pt.Bosons(atoms))

    times, rate = np.linspace(0, 10, 3), math.pi / 20
    result = pt.evolve(build, times, norb=30)
    classical = 20 * (1 - (np.cos(rate * times) - rate**2 * np.cos(times)) / (1 - rate**2))
    assert_allclose([state.mean_position()[0] for state in result.states], classical, atol=0.02)
    # The centre of mass separates, so the pair gains twice the energy of one atom.
    single = pt.evolve(partial(build, atoms=1), times)
    assert_allclose(np.diff(result.e_tot), 2 * np.diff(single.e_tot), rtol=result.error[-1] / 2)
    assert (result.states[-1] + result.states[-1]).e_tot == pytest.approx(
        result.e_tot[-1], rel=1e-5
    )


def test_weakly_interacting_atoms_spill_as_free_ones_do_and_are_warned_of():
    def build(t, strength):
        tilt = pt.Polynomial({(1, 0, 0): -5 * math.sin(math.pi * t / 8) ** 2})
        trap = [pt.GaussianWell(10, (1.5, 1e3, 1e3)), pt.Harmonic((0, 3, 3)), tilt]
        return auto(trap, pt.Gaussian(strength, 0.5), pt.Bosons(2))

    with pytest.warns(pt.AccuracyWarning) as caught:
        pair = pt.evolve(partial(build, strength=1e-4), [0, 8], norb=20)
        free = pt.evolve(partial(build, strength=0), [0, 8], tol=0.01)
    assert "Interacting atoms leave" in " ".join(pair.warnings) and "escape" in codes(caught)
    stayed = [
        run.survival[-1] * run.states[-1].populations(run.states[:1])[0] for run in (pair, free)
    ]
    assert 0.3 < stayed[1] < 0.9 and abs(stayed[0] - stayed[1]) < min(0.01, pair.error[-1])


def test_a_pair_with_a_contact_can_be_released():
    on, off = (auto(trap, pt.Contact(0.05), pt.Bosons(2)) for trap in (pt.Harmonic(), None))
    result = pt.evolve(pt.Stages((0, on), (0.4, off)), [0, 0.4], norb=20)
    sizes = [state.rms_radius() ** 2 for state in result.states]
    assert sizes[1] / sizes[0] == pytest.approx(1 + 0.4**2, abs=3e-3)


@pytest.mark.parametrize(
    ("interaction", "particles"),
    [(None, pt.Bosons(3)), (BUMP, pt.Bosons(2)), (pt.Contact(0.3), pt.Fermions(1, 1))],
)
def test_the_centre_of_a_shaken_cloud_follows_the_classical_path(interaction, particles):
    def build(t):
        return auto(pt.Harmonic(center=(0.3 * math.sin(0.7 * t), 0, 0)), interaction, particles)

    times = np.linspace(0, 5, 6)
    result = pt.evolve(build, times, norb=45)
    classical = 0.3 * (np.sin(0.7 * times) - 0.7 * np.sin(times)) / (1 - 0.7**2)
    assert_allclose([state.mean_position()[0] for state in result.states], classical, atol=5e-3)
    assert_allclose([state.norm for state in result.states], 1, atol=1e-10)


def test_two_atoms_at_unitarity_breathe_at_twice_the_new_frequency():
    def build(t):
        return auto(pt.Harmonic(1.2 if t > 0 else 1), pt.Contact(math.inf), pt.Fermions(1, 1))

    times = np.linspace(0, 2 * math.pi / 1.2, 7)
    result = pt.evolve(build, times, norb=80)
    # Scale invariance: the state of energy 2 is only stretched, and returns twice in each period.
    returned = 1 / (1 + ((1.2 - 1 / 1.2) / 2 * np.sin(1.2 * times)) ** 2)
    assert_allclose([abs(s.overlap(result.states[0])) for s in result.states], returned, atol=1e-3)
    squares = np.array([state.rms_radius() ** 2 for state in result.states])
    assert_allclose(squares, 1 + (1.2**-2 - 1) * np.sin(1.2 * times) ** 2, atol=2e-3)
    assert result.e_tot[-1] == pytest.approx(2 * (1 + 1.2**2) / 2, rel=1e-3)


def test_a_slow_sweep_of_the_scattering_length_follows_the_exact_level():
    def build(t):
        return auto(pt.Harmonic(), pt.Contact(0.5 * math.cos(math.pi * t / 40)), pt.Fermions(1, 1))

    result = pt.evolve(build, [0, 40], norb=20)
    assert result.e_tot[-1] == pytest.approx(pt.exact_levels(build(40), 1).e_tot, abs=1e-4)
    assert result.error[-1] < 0.02


@pytest.mark.parametrize("a", [-0.08, -1.0])
def test_a_jump_of_the_scattering_length_is_followed(a, recwarn):
    # Busch's levels 3 + 2ν, and the share of the free ground state in each.
    def condition(nu):
        return 2**0.5 * a * rgamma(-nu - 0.5) - rgamma(-nu)

    n, times = np.arange(20_000), np.linspace(0, 4, 5)
    weights = np.exp(gammaln(n + 1.5) - gammaln(n + 1))
    nus = np.array([brentq(condition, k - 0.5, k) for k in range(60)])
    shares = np.array([weights[0] / nu**2 / np.sum(weights / (nu - n) ** 2) for nu in nus])
    exact = np.abs(np.exp(-2j * np.outer(times, nus)) @ shares) ** 2

    (free,) = pt.FCI(auto(pt.Harmonic(), None, pt.Bosons(2))).run().states
    result = pt.evolve(auto(pt.Harmonic(), pt.Contact(a), pt.Bosons(2)), times, free, norb=70)
    returned = [state.populations([free])[0] for state in result.states]
    # The exact sums are cut off, as their total shows.
    assert np.all(np.abs(returned - exact) < result.error + 2.1 * abs(1 - shares.sum()))
    assert_allclose(returned, exact, atol=0.01)


def test_a_pair_from_another_basis_is_not_excited_by_its_cut_cusp():
    def build(t, basis="auto"):
        trap = pt.Harmonic(center=(0.3 * (t > 0), 0, 0))
        return make(basis=basis, trap=trap, interaction=pt.Contact(-1))

    (start,) = pt.FCI(build(0, pt.oscillator_basis(3, 0.5))).run().states
    result = pt.evolve(build, [0, math.pi], start, norb=56)
    assert_allclose(result.e_tot - start.e_tot, [0, 0.3**2], atol=1e-3)


def test_a_pair_keeps_its_energy_in_orbitals_that_also_serve_another_trap():
    def build(t):
        trap = [pt.Harmonic(), pt.GaussianWell(2, 1.5, (0.6 * (t > 0), 0, 0))]
        return auto(trap, pt.Contact(-0.4), pt.Bosons(2))

    result = pt.evolve(build, [0, 1e-3], norb=16)
    assert result.e_tot[0] == pytest.approx(pt.FCI(build(0)).run().e_tot, abs=1e-3)


def test_three_bosons_at_a_large_scattering_length_are_warned_of():
    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(make(pt.Bosons(3), interaction=pt.Contact(-1)), [0, 1], norb=10)
    assert "three-body" in codes(caught)


def test_a_constant_hamiltonian_turns_the_states_of_full_ci_without_steps(monkeypatch):
    mol = make(pt.Fermions(2, 1), pt.oscillator_basis(2, 0.5), interaction=pt.Gaussian(0.3, 1))
    states, times = pt.FCI(mol).run(nroots=5).states, np.array([2, 2, 2.5, 3])
    monkeypatch.setattr(Magnus, "driven", None)
    result = pt.evolve(mol, times, states[0] + 2j * states[4])
    for time, state in zip(times - 2, result.states, strict=True):
        exact = [f * np.exp(-1j * states[k].e_tot * time) / 5**0.5 for k, f in ((0, 1), (4, 2j))]
        assert_allclose([states[k].overlap(state) for k in (0, 4)], exact, atol=1e-7)
    assert_allclose(result.e_tot, (states[0].e_tot + 4 * states[4].e_tot) / 5)


def test_an_eigenstate_stays_put_and_its_error_does_not_grow():
    mol = auto(pt.Harmonic(), BUMP, pt.Bosons(2))
    (ground,) = pt.FCI(mol).run().states
    result = pt.evolve(mol, [0, 100], ground)
    assert distance(result.states[-1], ground) < 1e-4
    assert result.error[-1] < 0.02


def test_going_back_in_time_returns_the_start_of_a_mixture():
    def build(t):
        traps = {"a": pt.Harmonic(center=(0.3 - 0.2 * t, 0, 0)), "b": pt.Harmonic(1 + 0.1 * t)}
        atoms = [pt.Bosons(1, name="a"), pt.Fermions(1, mass=2, name="b")]
        return auto(traps, pt.Gaussian(t / 2, 1), atoms)

    forth = pt.evolve(build, [0, 2], norb=24)
    back = pt.evolve(build, [2, 1, 0], forth.states[-1], norb=24)
    assert distance(forth.states[-1], forth.states[0]) > 0.2
    assert distance(back.states[-1], forth.states[0]) < min(0.01, back.error[-1])


def test_a_slow_ramp_stays_in_the_ground_state_and_a_fast_one_does_not():
    def left(duration):
        def build(t):
            ramp = math.sin(math.pi * t / (2 * duration)) ** 2
            return auto(pt.Harmonic(1 + ramp), pt.Gaussian(2 * ramp, 1), pt.Bosons(2))

        final = pt.evolve(build, [0, duration], norb=35).states[-1]
        return 1 - final.populations(pt.FCI(build(duration), norb=35).run().states)[0]

    assert left(15) < 1e-3 < 0.05 < left(0.3)


def test_two_bosons_interfere_as_hong_ou_and_mandel_found():
    wells, sites = (
        [pt.GaussianWell(12, 1.5, (x, 0, 0)) for x in (-1.4, 1.4)],
        [(-1, 0, 0), (1, 0, 0)],
    )
    mol = auto(wells, None, pt.Bosons(2))
    times = np.pi / 4 / pt.hubbard(mol).t[0, 1] * np.arange(3)
    result = pt.evolve(mol, times, pt.State.on_sites(mol, sites))
    assert_allclose([s.site_patterns(sites)[1, 1] for s in result.states], [1, 0, 1], atol=0.01)


def test_a_start_that_does_not_fit_is_reported_and_more_orbitals_mend_it():
    mol = auto(pt.Harmonic(), BUMP, pt.Bosons(2))
    start = pt.State.in_orbitals(auto(pt.Harmonic(center=(1, 0, 0)), BUMP, pt.Bosons(2)), [0, 5])
    with pytest.warns(pt.AccuracyWarning) as caught:
        result = pt.evolve(mol, [0, 2], start, norb=4)
    assert "orbitals" in codes(caught) and result.warnings == [str(each.message) for each in caught]
    assert result.error[0] >= result.lost[0] ** 0.5 > 0.1
    assert pt.evolve(mol, [0, 0.3], start, norb=60).lost[0] < 1e-4


def test_a_degenerate_start_and_a_resonance_are_reported():
    with pytest.warns(pt.AccuracyWarning, match="degenerate"):
        pt.evolve(auto(pt.Harmonic(), None, pt.Fermions(2)), [0, 1])

    def sweep(t):
        return auto(pt.Harmonic(), pt.Contact(1 / (t - 0.0123)), pt.Fermions(2, 1))

    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(sweep, [0, 0.02], norb=10)
    assert "lost-branch" in codes(caught)


def test_bad_input_is_named():
    mol = make(basis=DOUBLE_WELL_BASIS, trap=DOUBLE_WELL)
    lone = pt.State.in_orbitals(auto(pt.Harmonic()), [0])
    for call, message in [
        (lambda: pt.evolve(mol, 5), "times must list"),
        (lambda: pt.evolve(mol, [0, 2, 1]), "all rise, or all fall"),
        (lambda: pt.evolve(mol, [0, math.nan]), "finite"),
        (lambda: pt.evolve(None, [0, 1]), "build must be a function"),
        (lambda: pt.evolve(lambda t: None, [0, 1]), "must return a TrapMole"),
        (lambda: pt.evolve(lambda t: lone.mol if t > 0.5 else mol, [0, 1]), "keep the same atoms"),
        (lambda: pt.evolve(mol, [0, 1], lone), "Use the same atoms"),
        (lambda: pt.evolve(mol, [0, 1], pt.FCI(mol)), "start must be a State"),
        (lambda: pt.evolve(mol, [0, 1], tol=2), "tol is the error"),
        (lambda: pt.evolve(mol, [0, 1], norb=0), "norb must be at least 1"),
        (lambda: pt.evolve(lambda t: auto(pt.GaussianWell(0.1, 1)), [0, 1]), "binds nothing"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
