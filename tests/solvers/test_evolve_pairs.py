"""Two atoms with a Contact are evolved with their cusp."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyscf_trap as pt
from reference.cases.pairs import CASES, bosons
from reference.cases.protocols import system


@pytest.mark.parametrize("name", ["sweep", "jump", "mergoassociation"])
def test_known_probabilities(name):
    result, found = CASES[name].run(partial(pt.evolve, norb=80))
    assert_allclose(found(), CASES[name].known, atol=min(3e-3, result.error[-1]))


def test_the_listed_sweep_is_the_radial_equations():
    assert_allclose(CASES["sweep"].compute(), CASES["sweep"].known, atol=1e-4)


def test_a_jump_changes_the_energy_by_tans_contact():
    (start,) = pt.FCI(bosons(-4), 1).run().states
    result = pt.evolve(bosons(-3), [0, 0.5], start, norb=40)
    assert_allclose(result.e_tot, start.e_tot - start.tan_contact() / (4 * np.pi), atol=1e-3)


def test_the_centre_of_unlike_atoms_moves_as_one_atom_does():
    atoms, shift = (
        [pt.Bosons(1, name="a"), pt.Bosons(1, mass=2, name="b")],
        np.array([0.3, 0, 0]),
    )

    def build(t):
        return system(pt.Harmonic((1, 1.2, 1.5), shift * (t > 0)), pt.Contact(-1.5), atoms)

    first, last = pt.evolve(build, [0, 1], norb=40).states
    assert_allclose(last.mean_position("b"), shift * (1 - np.cos([1, 1.2, 1.5])), atol=2e-3)
    assert last.rms_distance(("a", "b")) == pytest.approx(first.rms_distance(("a", "b")), rel=3e-3)


def test_a_narrow_resonance_is_followed_and_a_may_pass_through_zero():
    def build(t):
        return system(pt.Harmonic(), pt.Contact(0.2 * math.cos(t / 6), -1.0), pt.Bosons(2))

    result = pt.evolve(build, [0, 3 * np.pi, 6 * np.pi], norb=30)
    exact = pt.exact_levels(build(6 * np.pi)).e_tot
    assert_allclose(result.e_tot[1:], [3, exact], atol=5e-4)


def test_levels_of_full_ci_beat_for_ever_and_the_error_sees_the_drift_of_others():
    mol = bosons(-1.5)
    states = pt.FCI(mol, 35).run(nroots=7, parity=(1, 1, 1)).states
    start, time = states[0] + states[6], 150
    exact = math.cos((states[6].e_tot - states[0].e_tot) * time / 2) ** 2
    for options, most in [({}, 1e-6), ({"norb": 30}, 0.05)]:
        result = pt.evolve(mol, [0, time], start, **options)
        assert abs(result.states[-1].populations([start])[0] - exact) < min(most, result.error[-1])


def test_atoms_on_one_site_stay_unbound_when_the_dimer_is_kept():
    mol = system(pt.Harmonic(), pt.Contact(0.4), pt.Fermions(1, 1))
    start = pt.State.on_sites(mol, [(0, 0, 0)] * 2)
    last = pt.evolve(mol, [0, 1], start, molecular=True, norb=30).states[-1]
    dimer, atoms = (pt.FCI(mol, 4).run(molecular=flag).states[0] for flag in (True, False))
    assert_allclose(last.populations([dimer, atoms]), [0, 1], atol=2e-3)


def test_a_run_is_stored_with_its_cusps_and_can_be_undone(tmp_path):
    stiff = system(pt.Harmonic(1.2), pt.Contact(-0.5), pt.Bosons(2))
    protocol, path = pt.Stages((0.4, bosons(-2)), (0.6, stiff)) * 2, tmp_path / "pair.h5"
    result = pt.evolve(protocol, [0, 2], norb=30, path=path)
    last = pt.load_evolution(path).states[-1]
    assert last.tan_contact() == pytest.approx(result.states[-1].tan_contact())
    back = pt.evolve(protocol, [2, 0], last, norb=30)
    assert back.states[-1].populations(result.states[:1]) == pytest.approx(1, abs=1e-3)


def test_a_pair_beside_a_third_atom_stays_unbound_too():
    atoms = [pt.Fermions(1, 1, name="pair"), pt.Bosons(1, name="third")]
    mol = system(pt.Harmonic(), {("pair", "pair"): pt.Contact(1), ("pair", "third"): None}, atoms)
    with pt.model.messages.muted():
        result = pt.evolve(
            mol, [0], pt.State.on_sites(mol, [(0, 0, 0)] * 3), molecular=True, norb=20
        )
    assert result.e_tot[0] == pytest.approx(pt.exact_levels(bosons(1)).e_tot + 1.5, abs=0.05)


def test_a_cusp_without_its_interaction_has_an_infinite_energy():
    (start,) = pt.FCI(bosons(-10), 1).run().states
    result = pt.evolve(system(pt.Harmonic(), None, pt.Bosons(2)), [0, 0.2], start, norb=20)
    assert np.all(result.e_tot == np.inf)
    assert result.states[-1].energy_parts()["interaction"] == 0
    assert result.states[-1].rms_radius() == pytest.approx(start.rms_radius(), rel=0.01)


def test_times_that_repeat_all_get_their_energy():
    times = np.concatenate([np.linspace(0, 0.1, 8), np.linspace(0.1, 0.2, 8)])
    result = pt.evolve(bosons(-2), times, norb=20)
    assert_allclose(result.e_tot, pt.exact_levels(bosons(-2)).e_tot, atol=1e-3)
