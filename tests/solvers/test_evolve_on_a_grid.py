"""`evolve` of atoms that do not interact, against plain grids and closed forms."""

import math
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import pyscf_trap as pt
from reference.cases.protocols import CASES, system
from reference.split_operator import decay_rates
from tests.common import cube

ON, OFF = system(pt.Harmonic()), system(None)


def codes(caught):
    return [each.message.code for each in caught]


@pytest.mark.parametrize(
    "name",
    [
        "lithium transport",
        "caesium transport",
        "spilling",
        "tilted beam",
        "short pulse",
        "chopped trap",
        "release",
    ],
)
def test_one_atom_agrees_with_an_independent_program(name):
    result, probability = CASES[name].run(pt.evolve)
    # The tilted beam's is a ratio of two survivals, each of which may err.
    allowed = result.error[-1] if name == "tilted beam" else 1e-4
    assert abs(probability() - CASES[name].known) < min(allowed, result.error[-1])
    assert result.error[-1] < 1e-3 and result.converged
    assert np.all(np.diff(result.survival) <= 0) and result.states[-1].norm == pytest.approx(1)


def test_an_excited_level_decays_at_the_rate_of_its_resonance():
    well = pt.GaussianWell(30, (2, 1e6, 1e6))
    mol = system([well, pt.Harmonic((0, 6, 6)), pt.Polynomial({(1, 0, 0): -9})])
    start = pt.FCI(mol).run(nroots=2).states[1]
    survival = pt.evolve(mol, [0, 20, 60], start).survival
    rates = decay_rates(lambda x: well(np.outer(x, [1, 0, 0])) - 9 * x, -3, 12, 300)[1]
    assert math.log(survival[1] / survival[2]) / 40 == pytest.approx(rates[1], rel=3e-3)


@pytest.fixture(scope="module")
def flight():
    """A Gaussian in a trap that breathes and runs away, and its exact wave function."""

    def trap(t):
        return pt.Harmonic(1 + 0.3 * math.sin(1.4 * t), (1.3 * t**2, 0.6 * (t > 1), 0))

    def motion(t, values):
        # exp(i a (r − q)²/2 + i p (r − q) + i s) stays of that form.
        a, q, p, omega = values[0], values[1:4], values[4:7], trap(t).omega
        return [
            -(a**2) - omega**2,
            *p,
            *(omega**2 * (trap(t).center - q)),
            1.5j * a + p @ p / 2 - trap(t)(q.real),
        ]

    path = solve_ivp(
        motion, (0, 3), [1j, *[0] * 6, 0.75j * math.log(math.pi)], rtol=1e-10, atol=1e-10
    )
    return pt.evolve(lambda t: system(trap(t)), [0, 3]), path.y[:, -1]


def test_a_state_in_a_moving_frame_has_the_exact_wave_function_and_phase(flight):
    (result, (a, *rest)), (offsets, cell) = flight, cube(6, 31)
    exact = np.exp(0.5j * a * np.sum(offsets**2, axis=-1) + 1j * offsets @ rest[3:6] + 1j * rest[6])
    found = result.states[-1].wave_function(offsets + np.real(rest[:3]))
    assert result.states[-1].problem.one_body.velocity[0] > 5
    assert np.linalg.norm(found - exact) * cell**0.5 < result.error[-1] < 1e-3


def test_it_has_the_exact_observables(flight):
    result, (a, *rest) = flight
    state, (q, p), variance = result.states[-1], np.reshape(rest[:6], (2, 3)).real, 0.5 / a.imag
    spread, trap = abs(a) ** 2 * variance, state.mol.trap
    assert_allclose(state.mean_position(), q, atol=3e-4)
    assert state.rms_radius() == pytest.approx(math.sqrt(3 * variance), rel=3e-4)
    assert state.momentum_distribution(p) == pytest.approx((2 * np.pi * spread) ** -1.5, rel=1e-3)
    assert state.site_occupations(q + np.outer([-1, 1], [1, 1, 0]))[0] == pytest.approx(
        0.5, abs=1e-3
    )
    kinetic = (p @ p + 3 * spread) / 2
    assert state.energy_parts()["kinetic"] == pytest.approx(kinetic, rel=1e-4)
    energy = kinetic + trap(q) + 1.5 * trap.omega**2 * variance
    assert_allclose([state.e_tot, (state + state).e_tot], energy, rtol=1e-4)
    # L = (d + r) × (p + k), where r and k are the packet's own, which do not turn.
    d, mixed = q - trap.center, a.real * variance
    square = np.sum(np.cross(d, p) ** 2) + 2 * (
        d @ d * spread + p @ p * variance - 2 * d @ p * mixed
    )
    assert state.angular_momentum() == pytest.approx(math.sqrt(square + 0.25) - 0.5, rel=1e-3)


def test_it_adds_to_other_states_and_survives_a_pickle_and_a_second_run(flight):
    state, (ground,) = flight[0].states[-1], pt.FCI(flight[0].states[-1].mol).run().states
    overlap = ground.overlap(state)
    assert state.overlap(ground) == pytest.approx(overlap.conjugate())
    for total in (ground + 1j * state, 1j * state + ground):
        assert total.norm**2 == pytest.approx(2 - 2 * overlap.imag, abs=1e-5)
    assert pickle.loads(pickle.dumps(state)).overlap(state) == pytest.approx(1)
    flown = pt.evolve(OFF, [0, 0.1], state).states[-1].mean_position() - state.mean_position()
    assert_allclose(flown, 0.1 * flight[1][4:7].real, atol=1e-4)
    with pytest.warns(pt.AccuracyWarning) as caught:
        state.natural_orbitals()
    assert codes(caught) == ["basis"]


def test_a_state_on_a_grid_is_handed_on_in_gaussians():
    def build(t):
        return system(pt.Harmonic(center=(0.1 * (t > 0), 0, 0)), None, pt.Fermions(2, 2))

    start = pt.State.in_orbitals(build(0), [0, 1, 0, 2])
    state = pt.evolve(build, [0, 1], start).states[-1]
    occupations, orbitals = state.natural_orbitals()
    assert_allclose(occupations[:4], [2, 1, 1, 0], atol=1e-6)
    points = np.random.default_rng(0).normal(size=(5, 3))
    values = state.mol.eval_gto("GTOval", points)
    assert_allclose(np.abs(values @ orbitals) ** 2 @ occupations, state.density(points), atol=2e-3)
    assert pt.FCI(state.mol, mo_coeff=state.mo_coeff).run().e_tot == pytest.approx(8, abs=0.02)
    assert state.rms_distance() == pytest.approx(start.rms_distance(), rel=1e-4)
    assert_allclose(state.pair_distribution([1, 2]), start.pair_distribution([1, 2]), rtol=1e-3)


def test_a_mixture_goes_back_to_its_start():
    def build(t):
        traps = {"a": pt.Harmonic((1, 1.2, 0.9), (0.3 * t, 0.2, 0)), "b": pt.Harmonic(1 + 0.3 * t)}
        return system(traps, None, [pt.Bosons(2, name="a"), pt.Fermions(1, mass=2, name="b")])

    forth = pt.evolve(build, [0, 2, 2], tol=0.01)
    back = pt.evolve(build, [2, 1, 0], forth.states[-1], tol=0.01)
    assert abs(forth.states[-1].overlap(forth.states[0])) < 0.9
    assert back.states[-1].overlap(forth.states[0]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "width", "times"), [(3, 2**-10, [0, 3, 3 + 2**-10, 10]), (61.3, 0.08, [0, 100])]
)
def test_a_short_pulse_within_a_function_gives_its_kick(start, width, times):
    def build(t):
        force = 0.4 / width * (start < t < start + width)
        return system([pt.Harmonic(), pt.Polynomial({(1, 0, 0): -force})])

    assert pt.evolve(build, times).e_tot[-1] == pytest.approx(1.5 + 0.4**2 / 2, abs=1e-4)


def test_an_atom_that_swings_widely_in_a_well_has_not_left_it():
    well = partial(pt.GaussianWell, 400, (12, 12, 12))
    stages = pt.Stages((0, system(well())), (2, system(well((3, 0, 0)))))
    result = pt.evolve(stages, [0, 1, 2], tol=0.01)
    assert result.survival[-1] == 1 and result.states[1].mean_position()[0] > 5.5


def test_atoms_on_their_way_out_are_reported_and_a_hold_lets_them_go():
    first, second = (
        system([pt.GaussianWell(10, (2, 1e6, 1e6), (x, 0, 0)), pt.Harmonic((0, 1, 1))])
        for x in (0, 2)
    )
    stages = pt.Stages((0, first), (60, second))
    with pytest.warns(pt.AccuracyWarning) as caught:
        early = pt.evolve(stages, [0, 0.1], tol=0.05)
    assert codes(caught) == ["escape"] and early.survival[-1] > 0.99
    line = np.linspace(-30, 30, 301)
    kinetic = np.fft.ifft(
        np.fft.fft(np.eye(301)) * (10 * np.pi * np.fft.fftfreq(301)) ** 2 / 2
    ).real
    (_, old), (levels, new) = (
        np.linalg.eigh(kinetic - np.diag(10 * np.exp(-((line - x) ** 2) / 2))) for x in (0, 2)
    )
    bound = np.sum((old[:, 0] @ new[:, levels < 0]) ** 2)
    assert 0.5 < early.warnings[0].size / (1 - bound) < 2
    assert pt.evolve(stages, [0, 60], tol=0.01).survival[-1] == pytest.approx(bound, abs=0.01)


def test_the_states_of_atoms_that_have_all_left_are_doubted():
    well = [pt.GaussianWell(10, (1.5, 1e15, 1e15)), pt.Harmonic((0, 2, 2))]
    with pytest.warns(pt.AccuracyWarning, match="So few atoms remain"):
        result = pt.evolve(
            lambda t: system([*well, pt.Polynomial({(1, 0, 0): -12 * (t > 0)})]), [0, 4]
        )
    assert result.survival[-1] < 1e-6


def test_a_cloud_that_outgrows_the_memory_is_reported_and_more_holds_it():
    def build(t, max_memory):
        return pt.M(
            None if t else pt.Harmonic(), None, pt.Bosons(1), verbose=0, max_memory=max_memory
        )

    with pytest.warns(pt.AccuracyWarning) as caught:
        small = pt.evolve(partial(build, max_memory=10), [0, 5])
    assert "box" in codes(caught) and not small.converged
    roomy = pt.evolve(partial(build, max_memory=4000), [0, 5])
    assert roomy.states[-1].rms_radius() ** 2 == pytest.approx(1.5 * 26, rel=1e-4)
    assert 1 - small.states[-1].populations(roomy.states[-1:])[0] < small.error[-1]


def test_too_many_times_or_pieces_are_refused_early():
    with pytest.raises(MemoryError, match="fewer times"):
        pt.evolve(pt.M(pt.Harmonic(), None, pt.Bosons(1), max_memory=50), np.linspace(0, 1, 20_000))
    calls, mols = [], (ON, system(pt.Harmonic(1.1)))
    with pytest.raises(ValueError, match="Stages"):
        pt.evolve(lambda t: calls.append(t) or mols[int(41 * t) % 2], [0, 100])
    assert len(calls) < 30_000
    stages = pt.Stages(*((1 / 41, mol) for mol in mols)) * 2050
    assert pt.evolve(stages, [0, 100]).error[-1] < 1e-3


def test_stages_join_repeat_and_give_the_system_of_a_time():
    ramp = pt.Stages((2, lambda t: system(pt.Harmonic(1 + t))), (1, OFF))
    whole = sum([pt.Stages((0, OFF)), (ramp * 100 + pt.Stages((1, ON))) * 2])
    assert whole.duration == 602
    omegas = [whole(t).trap and whole(t).trap.omega for t in (0, 0.5, 2, 2.5, 298, 300.5, 302, 602)]
    assert omegas == [None, 1.5, 3, None, 2, 1, 2, 1]
    for call, message in [
        (lambda: pt.Stages(), "at least one"),
        (lambda: pt.Stages(1, ON), "a pair"),
        (lambda: pt.Stages((-1, ON)), "duration"),
        (lambda: pt.Stages((1, ramp)), r"with \+"),
        (lambda: ramp * 2.5, "whole number"),
        (lambda: pt.evolve(ramp, [0, 3.1]), "last from 0 to 3"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_a_repeated_stage_is_sampled_once_and_agrees_with_its_rounds_written_out():
    calls = []

    def build(t):
        calls.append(t)
        return system([pt.Harmonic(2), pt.GaussianWell(0.3 * math.sin(math.pi * t) ** 2, 1.5)])

    repeated = pt.evolve(pt.Stages((1, build)) * 40, [0, 40], tol=0.01)
    assert len(calls) < 800
    plain = pt.evolve(build, [0, 40], tol=0.01)
    assert repeated.states[-1].overlap(plain.states[-1]) == pytest.approx(1, abs=2e-3)
