"""Single shots, against closed forms and against the states' own moments."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import dawsn

import pyscf_trap as pt
from tests.common import close, cube, make, scattered

SHOTS = 1500


def assert_mean(values, expected):
    """Each column's mean lies within 4.5 standard errors."""
    errors = values.std(axis=0) / len(values) ** 0.5
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4.5 * errors + 1e-12), (
        values.mean(axis=0),
        expected,
        errors,
    )


def assert_moments(state, shots=SHOTS, with_kinetic=True):
    system = state.problem.system
    owners = np.repeat(range(len(system.species)), [kind.total for kind in system.species])
    points = state.sample(shots, seed=0)
    assert points.shape == (shots, len(owners), 3)
    for k in range(len(system.species)):
        own, centre = points[:, owners == k], state.mean_position(k)
        assert_mean(own.mean(axis=1), centre)
        assert_mean(np.sum((own - centre) ** 2, axis=2).mean(axis=1), state.rms_radius(k) ** 2)
    squares = np.sum((points[:, :, None] - points[:, None]) ** 2, axis=3)
    for a, b in system.pairs:
        pairs = np.outer(owners == a, owners == b) & ~np.eye(len(owners), dtype=bool)
        assert_mean(squares[:, pairs].mean(axis=1), state.rms_distance((a, b)) ** 2)
    if with_kinetic:
        masses = np.array([kind.mass for kind in system.species])[owners]
        momenta = state.sample(shots, "momentum", seed=0)
        assert_mean(np.sum(momenta**2, axis=2) @ (0.5 / masses), state.energy_parts()["kinetic"])


def random_state(mol, norb, **options):
    problem, random = pt.FCI(mol, norb).run(**options).states[0].problem, np.random.default_rng(0)
    vector = random.normal(size=(problem.space.dimension, 2)) @ [1, 1j]
    return pt.State(problem, vector * random.random(len(vector)) ** 8)


MIXTURE = [pt.Bosons(2, name="b"), pt.Fermions(1, 2, mass=2, name="f")]


@pytest.mark.parametrize("particles", [pt.Bosons(4), MIXTURE])
def test_moments_of_any_complex_vector(particles):
    assert_moments(random_state(scattered(particles), 4))


@pytest.mark.parametrize("particles", [pt.Bosons(3), pt.Fermions(3), pt.Fermions(1, 1, 1)])
def test_all_three_atoms_follow_the_wave_function(particles):
    """For shots of one state, the mean of Φ/Ψ is the overlap ⟨Ψ|Φ⟩; here with bounded weights."""
    state = random_state(scattered(particles), 4)
    other = pt.State(state.problem, np.roll(state.vector, 1))
    means = []
    for seed, source in enumerate((state, other)):
        points = source.sample(SHOTS, seed=seed).swapaxes(0, 1)
        first, second = state.wave_function(*points), other.wave_function(*points)
        means.append(first.conj() * second / (abs(first) ** 2 + abs(second) ** 2))
    overlap = state.normalized().overlap(other.normalized())
    assert_mean(sum(means).view(float).reshape(-1, 2), [overlap.real, overlap.imag])


def test_an_oscillators_distributions():
    mol = pt.M(pt.Harmonic((1, 4, 9), (5, 0, -2)), None, pt.Bosons(1, mass=2), verbose=0)
    state, widths = pt.State.in_orbitals(mol, [1]), np.sqrt(0.25 / np.array([1, 4, 9]))
    positions = (state.sample(4000, seed=0)[:, 0] - (5, 0, -2)) / widths
    momenta = state.sample(4000, "momentum", seed=1)[:, 0] * 2 * widths
    for x, y, z in (positions.T, momenta.T):
        tests = [(x**2, stats.chi2(3).cdf), (y, "norm"), (z, "norm")]
        assert min(stats.kstest(*each).pvalue for each in tests) > 1e-3


@pytest.mark.parametrize("kind", [pt.Bosons, pt.Fermions])
def test_atoms_from_two_distant_wells_interfere_in_momentum(kind):
    sites = [(-15, 0, 0), (15, 0, 0)]
    mol = pt.M([pt.GaussianWell(30, 1.5, at) for at in sites], None, kind(2), verbose=0)
    with pytest.warns(pt.AccuracyWarning, match="tunnelling"):
        state = pt.State.on_sites(mol, sites)
    assert np.all(np.prod(state.sample(200, seed=0)[..., 0], axis=1) < 0)
    first, second = state.sample(SHOTS, "momentum", seed=0)[..., 0].T
    assert_mean(np.cos(30 * (first - second)), kind.exchange_sign / 2)


def test_a_kick_has_its_direction():
    mol = pt.M(pt.Harmonic((1, 2, 3)), None, pt.Bosons(1), verbose=0)
    state = pt.State.in_orbitals(mol, [0]) + 1j * pt.State.in_orbitals(mol, [1])
    k, volume = cube(7, 29)
    expected = np.tensordot(state.momentum_distribution(k), k, 3) * volume
    assert abs(expected[0]) > 0.7
    assert_mean(state.sample(SHOTS, "momentum", seed=0)[:, 0], expected)


def test_atoms_that_are_carried_along_on_a_grid():
    def build(time):
        trap = pt.Harmonic((1, 1.2, 1.5), (2 * time**2, 0, 0))
        return pt.M(trap, None, pt.Fermions(2, mass=1.5), verbose=0)

    state = pt.evolve(build, [0, 3], progress=False).states[-1]
    assert_moments(state)
    assert_mean(state.sample(SHOTS, "momentum", 0)[..., 0], 1.5 * 4 * (3 - np.sin(3)))


def test_a_cut_space():
    mol = pt.M(pt.Harmonic((1, 1.1, 3)), pt.Gaussian(-1, 0.8), pt.Fermions(2, 2), verbose=0)
    with pytest.warns(pt.AccuracyWarning):
        state = random_state(mol, None, cutoff=3)
    assert_moments(state, with_kinetic=False)


def test_coupled_internal_states():
    trap = [pt.Harmonic(), pt.Drive(1.0, k=(0.5, 0, 0)), pt.InState(1, pt.Harmonic(0.7, (1, 0, 0)))]
    state = pt.FCI(make(pt.Fermions(2, 0), trap=trap, interaction=None)).run().states[0]
    assert_moments(state)
    assert_mean(state.sample(SHOTS, seed=1)[:, 0], state.mean_position())


def test_two_atoms_at_unitarity():
    """The relative motion is exp(−r²/4)/r, so r is half of a normal distribution."""
    mol = pt.M(pt.Harmonic(), pt.Contact(np.inf), pt.Bosons(2), verbose=0)
    state = pt.FCI(mol).run().states[0]
    first, second = state.sample(SHOTS, seed=0).swapaxes(0, 1)
    distances = np.linalg.norm(first - second, axis=1)
    assert stats.kstest(distances, "halfnorm").pvalue > 1e-3
    assert_mean(distances < 0.1, 2 * stats.norm.cdf(0.1) - 1)
    assert stats.kstest((first + second).ravel(), "norm").pvalue > 1e-3
    # Its transform is Dawson's function over k, with Tan's tail.
    first, second = state.sample(600, "momentum", seed=0).swapaxes(0, 1)
    relative = np.linalg.norm(first - second, axis=1) / 2
    for k in (0.5, 2, 10):
        beyond = quad(lambda q: dawsn(q) ** 2, k, np.inf)[0]
        assert_mean(relative > k, beyond / quad(lambda q: dawsn(q) ** 2, 0, np.inf)[0])


@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
def test_a_tight_pair_of_unlike_atoms_in_a_complex_state():
    atoms = [pt.Bosons(1, name="a"), pt.Bosons(1, mass=3, name="b")]
    mol = pt.M(
        pt.Harmonic((1, 1.3, 1.7), (0.5, 0, 0)), pt.Contact(-1.0), atoms, "auto-coarse", verbose=0
    )
    ground, excited = pt.FCI(mol).run(nroots=2).states
    state = ground + np.exp(1j) * excited
    positions, momenta = state.sample(500, seed=0), state.sample(300, "momentum", seed=0)
    # The centre of mass has the mass 4, and swings along x with the frequency 1.
    centre, total = (positions[:, 0] + 3 * positions[:, 1]) / 4 - (0.5, 0, 0), momenta.sum(axis=1)
    sign = np.sign(centre[:, 0].mean())
    assert_mean(sign * centre, (np.cos(1) / 8**0.5, 0, 0))
    assert_mean(sign * total, (np.sin(1) * 2**0.5, 0, 0))
    assert_mean(centre**2, np.array([2, 1 / 1.3, 1 / 1.7]) / 8)
    assert_mean(sign * momenta[:, 0, 0].clip(-4, 4), np.sin(1) * 2**0.5 / 4)
    assert_mean(centre * (positions[:, 0] - positions[:, 1]), 0)


def test_more_atoms_with_a_strong_contact_warn():
    with pytest.warns(pt.AccuracyWarning):
        state = pt.FCI(
            pt.M(pt.Harmonic(), pt.Contact(-3.0), pt.Fermions(2, 1), verbose=0), 10
        ).run()
    with pytest.warns(pt.AccuracyWarning) as caught:
        state.states[0].sample(5)
    assert [each.message.code for each in caught] == ["tight-pair"]


def test_a_thermal_atom():
    warm = pt.Ensemble.thermal(pt.M(pt.Harmonic(), None, pt.Bosons(1), verbose=0), 0.35)
    points, variance = warm.sample(SHOTS, seed=0)[:, 0], 0.5 / np.tanh(0.5 / 0.35)
    for half in np.split(points, 2):
        assert_mean(np.sum(half**2, axis=1), 3 * variance)


def test_seeds_and_bad_requests():
    state = pt.FCI(make()).run().states[0]
    close(state.sample(3, seed=5), (2 * state).sample(3, seed=np.random.default_rng(5)), 1e-9)
    assert not np.allclose(state.sample(1), state.sample(1))
    for arguments, error, words in [
        ((0,), ValueError, "at least 1"),
        ((1e4,), TypeError, "whole number"),
        ((5, "k"), ValueError, "'position' or 'momentum'"),
        ((5, "position", -1), ValueError, "seed"),
        ((10**12,), MemoryError, "fewer at a time"),
    ]:
        with pytest.raises(error, match=words):
            state.sample(*arguments)
    with pytest.raises(ValueError, match="norm"):
        (0 * state).sample(1)


def test_the_plot():
    state = pt.FCI(make(pt.Fermions(2, 1))).run().states[0]
    ax = pt.plot.shots(state, 20, plane="zx", space="momentum", length_unit=2)
    points = 2 * state.sample(20, "momentum", 0)[..., [2, 0]]
    close(ax.collections[0].get_offsets(), points[:, :2].reshape(-1, 2), 1e-12)
    close(ax.collections[3].get_offsets(), points[0, 2:], 1e-12)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["state 0", "state 1"]
    assert pt.plot.shots(np.ones((4, 2, 3)), color="red").get_xlabel() == "$x$"
    for source, options, error in [
        (np.ones((4, 3)), {}, ValueError),
        (state, {"plane": "x"}, ValueError),
        (make(), {}, TypeError),
    ]:
        with pytest.raises(error):
            pt.plot.shots(source, **options)
