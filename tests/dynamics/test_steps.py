"""The sampling of a protocol, its expansions and the steps through it, on small matrices."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pyscf_trap as pt
from pyscf_trap.dynamics.expansion import linear_expansion, smooth_expansion
from pyscf_trap.dynamics.fingerprints import Fingerprints
from pyscf_trap.dynamics.frame import Frame
from pyscf_trap.dynamics.krylov import Powers, exponential
from pyscf_trap.dynamics.magnus import Magnus
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.dynamics.schedule import Schedule


def driven(strength):
    """Return the `build` of a trap with ω² = 2 + strength(t)."""
    return lambda t: pt.M(pt.Harmonic((2 + strength(t)) ** 0.5), None, pt.Bosons(1), verbose=0)


def schedule_of(build, times):
    prints = Fingerprints.around(np.zeros((1, 3)), np.full(3, 0.5**0.5), 1.0, False)
    return Schedule.of(Protocol(build, np.array(times, float)), Frame(), prints, 1e-4)


class Matrices:
    """H = first + strength · second, and any W."""

    def __init__(self, size, absorbs=False):
        terms = np.random.default_rng(0).normal(size=(2, size, size))
        self.terms, self.blocks = terms + terms.swapaxes(1, 2), [slice(0, size)]
        self.rates = absorbs * np.linspace(0, 1, size)[:, None]

    def load(self, weights):
        self.matrix = np.tensordot(weights, self.terms, 1)

    def apply(self, states):
        return self.matrix @ states

    def absorbs(self, panel):
        return self.rates.any()

    def absorbed(self, states):
        return self.rates * states

    def matrices(self):
        return [self.matrix]

    def path(self, schedule):
        squares = [each.mol.system.traps[0].terms[0].omega ** 2 for each in schedule.samples]
        weights = np.column_stack([np.ones(len(squares)), np.subtract(squares, 2)])
        start = np.eye(len(self.rates), 1, dtype=complex)
        return np.hstack(
            [*Magnus(self, weights, schedule, 1e-7, 1e9)(start, schedule.protocol.times)]
        )


@pytest.mark.parametrize(("times", "absorbs"), [((0, 2), True), ((2, 0), False)])
@pytest.mark.parametrize("strength", [lambda t: math.sin(9 * t), lambda t: abs(t - 0.7)])
def test_the_steps_agree_with_runge_kutta(strength, times, absorbs):
    operator = Matrices(20, absorbs)

    def slope(t, y):
        return (
            -1j * np.tensordot([1, strength(t)], operator.terms, 1) @ y - operator.rates[:, 0] * y
        )

    exact = solve_ivp(slope, times, np.eye(20, dtype=complex)[0], "DOP853", rtol=1e-9, atol=1e-10)
    assert_allclose(
        operator.path(schedule_of(driven(strength), times))[:, -1], exact.y[:, -1], atol=1e-5
    )


def test_a_short_pulse_is_found_to_rounding():
    schedule = schedule_of(driven(lambda t: float(1.234 < t < 1.29)), (0, 20))
    assert schedule.is_steady
    assert_allclose([panel.stop for panel in schedule.panels], [1.234, 1.29, 20], atol=1e-10)


@pytest.mark.parametrize("times", [(0, 0.25, 70.1, 70.2, 600.5), (600.5, 555.55, 0.1)])
def test_repeats_are_skipped_rightly_from_any_time_to_any_other(times):
    first, second = (driven(lambda t, s=s: s)(0) for s in (0, 1))
    stages = pt.Stages((0.5, second)) + pt.Stages((0.2, first), (0.1, second)) * 2000
    operator = Matrices(12)
    rest, pulse = operator.terms[0], operator.terms.sum(axis=0)

    def whole(time):
        rounds, left = divmod(max(time - 0.5, 0), 0.3)
        once = expm(-0.1j * pulse) @ expm(-0.2j * rest)
        last = expm(-1j * max(left - 0.2, 0) * pulse) @ expm(-1j * min(left, 0.2) * rest)
        return last @ np.linalg.matrix_power(once, int(rounds)) @ expm(-1j * min(time, 0.5) * pulse)

    exact = [(whole(time) @ whole(times[0]).conj().T)[:, 0] for time in times]
    assert_allclose(operator.path(schedule_of(stages, times)).T, exact, atol=1e-6)


@pytest.mark.parametrize(("filled", "most_calls"), [(5, 12), (300, 400)])
def test_powers_cost_little_for_few_eigenvectors_and_stay_right_for_many(filled, most_calls):
    random, calls = np.random.default_rng(1), []
    values = np.exp(6j * random.random(300) - 1e-3 * random.random(300))
    vector = 1.0 * (np.arange(300) < filled)
    powers = Powers(lambda v: calls.append(None) or values * v, vector, 1e-7, 40)
    for power in (0, 3, 400):
        assert_allclose(powers(power), values**power * vector, atol=1e-6)
    assert len(calls) <= most_calls


def test_a_step_that_is_not_finite_is_refused():
    with pytest.raises(FloatingPointError, match="not finite"):
        exponential(lambda v: np.nan * v, np.ones(3, complex), 1.0, 1e-6)


def test_expansions_need_few_nodes_however_often_the_path_returns():
    places, x = np.sin(np.linspace(0, 300, 1000)), np.linspace(-3, 3, 80)
    wells = np.exp(-((x - places[:, None]) ** 2) / 4)
    linear = linear_expansion(wells, 1e-7)
    assert len(linear.nodes) <= 9
    assert_allclose(linear.weights @ wells[linear.nodes], wells, atol=1e-6)
    errors = []
    for count in (3, 5, 9):
        smooth = smooth_expansion([wells, 0 * wells], count)
        errors.append(np.abs(smooth.weights @ np.exp(places[smooth.nodes]) - np.exp(places)).max())
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
