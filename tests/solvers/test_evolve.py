"""`evolve` against exact laws, closed forms and grids."""

import math
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import gammaln, rgamma

import pyscf_trap as pt
from pyscf_trap.dynamics.propagation import Stepper
from tests.common import DATA, DOUBLE_WELL, DOUBLE_WELL_BASIS, LITHIUM, lithium_tweezer, make, morse

BUMP = pt.Gaussian(2, 0.9)


def auto(trap, interaction=None, particles=None):
    return pt.M(trap, interaction, particles or pt.Bosons(1), verbose=0)


def distance(first, second):
    return math.sqrt(max(1 - abs(first.overlap(second)) ** 2, 0))


def jump(t):
    trap = pt.Harmonic(center=(0.3 * (t > 0.5), 0, 0))
    return make(pt.Bosons(1), pt.oscillator_basis(2, 0.5), trap=trap, atom=[("X", (0.15, 0, 0))])


def test_a_ramp_of_two_morse_atoms_agrees_with_a_grid():
    # From a radial grid for the relative motion, good to 1e-5.
    def build(t):
        return auto(pt.Harmonic(1 + t), morse(), pt.Bosons(2))

    result = pt.evolve(build, [0, 1], norb=84)
    (stayed,) = result.states[-1].populations(pt.FCI(build(1)).run().states)
    assert abs(stayed - 0.880432) < min(2e-3, result.error[-1])
    assert result.e_tot[-1] == pytest.approx(5.635380, rel=5e-3)
    assert result.states[-1].rms_radius() ** 2 == pytest.approx(0.635653, rel=5e-3)


def test_transport_in_a_tweezer_agrees_with_a_grid():
    duration = 0.12 * LITHIUM.ms

    def build(t):
        return auto(lithium_tweezer(1.5 * LITHIUM.um * math.sin(math.pi * t / (2 * duration)) ** 2))

    result = pt.evolve(build, [0, duration])
    (stayed,) = result.states[-1].populations(pt.FCI(build(duration)).run().states)
    assert abs(stayed - 0.96369) < min(2e-3, result.error[-1])
    assert result.error[-1] < 0.03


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

    times = np.linspace(0, 2 * math.pi / 1.2, 9)
    result = pt.evolve(build, times)
    # Scale invariance: the state of energy 2 is only stretched, and returns twice in each period.
    returned = 1 / (1 + ((1.2 - 1 / 1.2) / 2 * np.sin(1.2 * times)) ** 2)
    assert_allclose([abs(s.overlap(result.states[0])) for s in result.states], returned, atol=1e-3)
    # The orbitals lack the cusp, so every size is too large by about the same amount.
    with pytest.warns(pt.AccuracyWarning, match="distances that the orbitals miss"):
        squares = np.array([state.rms_radius() ** 2 for state in result.states])
    assert_allclose(squares - squares[0], (1.2**-2 - 1) * np.sin(1.2 * times) ** 2, atol=0.02)
    assert result.e_tot[-1] == pytest.approx(2 * (1 + 1.2**2) / 2, rel=5e-3)


def test_a_slow_sweep_of_the_scattering_length_follows_the_exact_level():
    def build(t):
        return auto(pt.Harmonic(), pt.Contact(0.5 * math.cos(math.pi * t / 40)), pt.Fermions(1, 1))

    result = pt.evolve(build, [0, 40], norb=20)
    assert result.e_tot[-1] == pytest.approx(pt.exact_levels(build(40), 1).e_tot, abs=1e-4)
    assert result.error[-1] < 0.02


@pytest.mark.parametrize("a", [-0.08, -1.0])
def test_the_error_covers_a_jump_of_the_scattering_length(a, recwarn):
    # Busch's levels 3 + 2ν, and the share of the free ground state in each.
    def condition(nu):
        return 2**0.5 * a * rgamma(-nu - 0.5) - rgamma(-nu)

    n, times = np.arange(20_000), np.linspace(0, 4, 5)
    weights = np.exp(gammaln(n + 1.5) - gammaln(n + 1))
    nus = np.array([brentq(condition, k - 0.5, k) for k in range(60)])
    shares = np.array([weights[0] / nu**2 / np.sum(weights / (nu - n) ** 2) for nu in nus])
    exact = np.abs(np.exp(-2j * np.outer(times, nus)) @ shares) ** 2

    (free,) = pt.FCI(auto(pt.Harmonic(), None, pt.Bosons(2))).run().states
    result = pt.evolve(auto(pt.Harmonic(), pt.Contact(a), pt.Bosons(2)), times, free, norb=35)
    returned = [state.populations([free])[0] for state in result.states]
    assert np.all(np.abs(returned - exact) < result.error)
    assert result.error[-1] < abs(a) / 2
    assert any("changes so fast" in str(each.message) for each in recwarn) == (a == -1)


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
        pt.evolve(make(pt.Bosons(3), interaction=pt.Contact(-1)), [0, 1])
    assert any("three-body physics" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("start", "width", "times"), [(3, 2**-10, [0, 3, 3 + 2**-10, 10]), (61.3, 0.08, [0, 100])]
)
def test_a_short_pulse_gives_its_kick(start, width, times):
    def build(t):
        force = 0.4 / width * (start < t < start + width)
        return auto([pt.Harmonic(), pt.Polynomial({(1, 0, 0): -force})])

    assert pt.evolve(build, times).e_tot[-1] == pytest.approx(1.5 + 0.4**2 / 2, abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_error_covers_the_distance_from_an_exact_wave_packet(seed):
    x, y, rate = np.random.default_rng(seed).uniform(0.3, 1, 3)

    def trap(t):
        return pt.Harmonic(1 + 0.3 * math.sin(2 * rate * t), (x * t / 3, y * (t > 1), 0))

    def motion(t, values):
        # A Gaussian exp(i a (r − q)²/2 + i p (r − q)) stays one.
        a, q, p, omega = values[0], values[1:4], values[4:], trap(t).omega
        return [-(a**2) - omega**2, *p, *(omega**2 * (trap(t).center - q))]

    a, *rest = solve_ivp(motion, (0, 3), [1j, *[0] * 6], rtol=1e-9, atol=1e-9).y[:, -1]
    result = pt.evolve(lambda t: auto(trap(t)), [0, 3])
    line = np.linspace(-5, 5, 25)
    offsets = np.stack(np.meshgrid(line, line, line), axis=-1).reshape(-1, 3)
    exact = np.exp(0.5j * a * np.sum(offsets**2, axis=1) + 1j * offsets @ rest[3:])
    found = result.states[-1].wave_function(offsets + np.real(rest[:3]))
    overlap = np.vdot(exact, found) / np.linalg.norm(exact) / np.linalg.norm(found)
    assert math.sqrt(1 - abs(overlap) ** 2) < result.error[-1] < 0.04


def test_a_constant_hamiltonian_turns_the_states_of_full_ci_without_steps(monkeypatch):
    mol = make(pt.Fermions(2, 1), pt.oscillator_basis(2, 0.5), interaction=pt.Gaussian(0.3, 1))
    states, times = pt.FCI(mol).run(nroots=5).states, np.array([2, 2, 2.5, 3])
    monkeypatch.setattr(Stepper, "_drive", None)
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


def test_the_orbitals_follow_a_long_way():
    def build(t):
        return auto(pt.Harmonic(center=(14 * math.sin(math.pi * t / 60) ** 2, 0, 0)))

    times, rate = np.linspace(0, 30, 7), math.pi / 30
    result = pt.evolve(build, times)
    classical = 7 * (1 - (np.cos(rate * times) - rate**2 * np.cos(times)) / (1 - rate**2))
    assert len({id(state.problem.orbitals) for state in result.states}) > 1
    assert_allclose([state.mean_position()[0] for state in result.states], classical, atol=2e-3)


def test_a_start_that_does_not_fit_is_reported_with_its_share():
    mol = make(pt.Bosons(1), pt.oscillator_basis(1, 0.5))
    (start,) = pt.FCI(auto(pt.Harmonic(center=(1, 0, 0)))).run().states
    with pytest.warns(pt.AccuracyWarning) as caught:
        result = pt.evolve(mol, [0, 1], start)
    # A coherent state with half a quantum on average, beyond its first two levels.
    assert result.lost[0] == pytest.approx(1 - 1.5 * math.exp(-0.5))
    assert "9.02% of the start does not fit" in str(caught[0].message)
    assert result.error[0] >= result.lost[0] ** 0.5
    assert result.warnings == [str(each.message) for each in caught]


def test_an_atom_that_is_shaken_out_is_reported():
    def build(t):
        return auto(pt.GaussianWell(10, 2, (2.0 * (t > 0), 0, 0)))

    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(build, [0, 0.2])
    assert any("atoms on average are above the escape threshold" in str(w.message) for w in caught)


def test_a_degenerate_start_and_a_resonance_are_reported():
    with pytest.warns(pt.AccuracyWarning, match="degenerate"):
        pt.evolve(auto(pt.Harmonic(), None, pt.Fermions(2)), [0, 1])

    def sweep(t):
        return auto(pt.Harmonic(), pt.Contact(1 / (t - 0.0123)), pt.Bosons(2))

    with pytest.warns(pt.AccuracyWarning) as caught:
        pt.evolve(sweep, [0, 0.02], norb=10)
    assert "molecular=True" in str(caught[0].message)


def test_a_run_resumes_from_its_file_and_refuses_another(tmp_path, monkeypatch):
    path, advance, calls, interrupted = tmp_path / "run.h5", Stepper.advance, [], None

    def counted(*arguments):
        calls.append(None)
        if len(calls) == interrupted:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(Stepper, "advance", counted)
    whole = pt.evolve(jump, [0, 1, 2])
    steps = len(calls)
    interrupted = 2 * steps - 10
    with pytest.raises(KeyboardInterrupt):
        pt.evolve(jump, [0, 1, 2], path=path)
    resumed = pt.evolve(jump, [0, 1, 2], chkfile=path)
    assert len(calls) == 2 * steps + 1
    assert resumed.states[-1].overlap(whole.states[-1]) == pytest.approx(1, abs=1e-8)
    assert_allclose(resumed.error, whole.error, atol=1e-6)

    before = path.read_bytes()
    for arguments, what in [
        ((jump, [0, 1, 3]), "times"),
        ((lambda t: jump(t - 0.1), [0, 1, 2]), "traps"),
        ((jump, [0, 1, 2], whole.states[-1]), "start"),
    ]:
        with pytest.raises(ValueError, match=f"differs in its {what}"):
            pt.evolve(*arguments, path=path)
    assert path.read_bytes() == before


def test_a_file_of_format_1_is_resumed(tmp_path, monkeypatch):
    # It holds the first three of 48 stops.
    path, advance, starts = (
        shutil.copy(DATA / "evolution-format-1.h5", tmp_path),
        Stepper.advance,
        [],
    )
    monkeypatch.setattr(Stepper, "advance", lambda *each: starts.append(each[2]) or advance(*each))
    final = pt.evolve(jump, [0, 1, 2], path=path).states[-1]
    assert starts[0] == pytest.approx(3 * 2 / 48)
    assert final.mean_position()[0] == pytest.approx(0.3 - 0.3 * math.cos(1.5), abs=1e-3)


def test_bad_input_is_named():
    mol = make(basis=DOUBLE_WELL_BASIS, trap=DOUBLE_WELL)
    lone = pt.State.in_orbitals(jump(0), [0])
    for call, message in [
        (lambda: pt.evolve(mol, 5), "times must list"),
        (lambda: pt.evolve(mol, [0, 2, 1]), "all rise, or all fall"),
        (lambda: pt.evolve(mol, [0, math.nan]), "finite"),
        (lambda: pt.evolve(None, [0, 1]), "build must be a function"),
        (lambda: pt.evolve(lambda t: None, [0, 1]), "must return a TrapMole"),
        (lambda: pt.evolve(lambda t: jump(t) if t > 0.5 else mol, [0, 1]), "keep the same atoms"),
        (lambda: pt.evolve(mol, [0, 1], lone), "Use the same atoms"),
        (lambda: pt.evolve(mol, [0, 1], pt.FCI(mol)), "start must be a State"),
        (lambda: pt.evolve(mol, [0, 1], tol=2), "tol is the error"),
        (lambda: pt.evolve(mol, [0, 1], norb=0), "norb must be at least 1"),
        (lambda: pt.evolve(lambda t: auto(pt.GaussianWell(0.1, 1)), [0, 1]), "binds nothing"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
