"""The sampling of a protocol, its expansions and the steps through it, on small matrices."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pyscf_trap as pt
from pyscf_trap.dynamics.course import sample
from pyscf_trap.dynamics.expansion import linear_expansion, smooth_expansion
from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.dynamics.propagation import Stepper
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.landscape.relaxation import Well

WELL = Well(np.zeros(3), np.full(3, 0.5), 1.5)


def course_of(strength, times):
    """Return the course of a trap with ω² = 2 + strength(t), and the weights (1, strength)."""

    def build(t):
        return pt.M(pt.Harmonic((2 + strength(t)) ** 0.5), None, pt.Bosons(1), verbose=0)

    probes = Probes.around(np.zeros((1, 3)), [WELL], 1.0, False)
    course = sample(Protocol(build, np.array(times, float)), probes, times[0], times[-1], 1e-7)
    squares = [system.traps[0].terms[0].omega ** 2 for system in course.systems]
    return course, np.column_stack([np.ones(len(squares)), np.subtract(squares, 2)])


class Matrices:
    def __init__(self, size):
        terms = np.random.default_rng(0).normal(size=(2, size, size))
        self.terms, self.blocks = terms + terms.swapaxes(1, 2), [slice(0, size)]

    def load(self, weights):
        self.matrix = np.tensordot(weights, self.terms, 1)

    def apply(self, vector):
        return self.matrix @ vector

    def matrices(self):
        return [self.matrix]


@pytest.mark.parametrize("times", [(0, 2), (2, 0)])
@pytest.mark.parametrize("strength", [lambda t: math.sin(9 * t), lambda t: abs(t - 0.7)])
def test_the_steps_agree_with_runge_kutta_within_their_own_error(strength, times):
    operator, start = Matrices(50), np.eye(50, dtype=complex)[0]
    first, second = operator.terms
    exact = solve_ivp(
        lambda t, y: -1j * (first + strength(t) * second) @ y,
        times,
        start,
        "DOP853",
        rtol=1e-11,
        atol=1e-12,
    ).y[:, -1]
    stepper = Stepper(operator, *course_of(strength, times), 1e-6)
    error = np.linalg.norm(stepper.advance(start, *times) - exact)
    assert error < stepper.error < 2e-4


def test_a_short_pulse_is_cornered_and_the_rest_coasts():
    course, weights = course_of(lambda t: float(1.234 < t < 1.29), (0, 20))
    assert np.diff(course.edges)[~course.steady].sum() < 1e-6
    assert len(course.steady) == 5
    operator, start = Matrices(60), np.eye(60, dtype=complex)[0]
    rest, pulse = operator.terms[0], operator.terms.sum(axis=0)
    exact = expm(-18.71j * rest) @ expm(-0.056j * pulse) @ expm(-1.234j * rest) @ start
    found = Stepper(operator, course, weights, 1e-7).advance(start, 0, 20)
    assert_allclose(found, exact, atol=1e-6)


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
