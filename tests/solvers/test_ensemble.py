"""Thermal atoms, at rest and in time, against the closed forms of an oscillator."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyscf_trap as pt
from reference.cases.protocols import system

OMEGAS, TEMPERATURE = np.array([1.0, 1.3, 2.1]), 0.4
ON = system(pt.Harmonic(tuple(OMEGAS), (0.2, 0, 0)))
# ⟨p²⟩ along each axis, which is also ω² ⟨x²⟩.
SQUARES = OMEGAS / 2 / np.tanh(OMEGAS / (2 * TEMPERATURE))


@pytest.fixture(scope="module")
def warm():
    return pt.Ensemble.thermal(ON, TEMPERATURE)


def test_one_atom_has_the_thermal_averages(warm):
    assert warm.converged and warm.error < 2e-4
    assert warm.weights[0] == pytest.approx(
        np.prod(1 - np.exp(-OMEGAS / TEMPERATURE)), abs=warm.error
    )
    assert warm.e_tot == pytest.approx(SQUARES.sum(), rel=2e-4)
    assert warm.energy_parts()["trap"] == pytest.approx(SQUARES.sum() / 2, rel=2e-4)
    assert warm.density((0.2, 0, 0)) == pytest.approx(
        np.prod(OMEGAS / (2 * np.pi * SQUARES) ** 0.5), rel=2e-4
    )
    assert warm.site_patterns([(-0.8, 0, 0), (1.2, 0, 0)])[1, 0] == pytest.approx(0.5, abs=1e-4)


def test_a_thermal_cloud_expands_and_is_stored(warm, tmp_path):
    times = np.array([0, 0.5, 1])
    result = pt.evolve(system(None), times, warm, path=tmp_path / "flight.h5")
    exact = np.sum(SQUARES * (OMEGAS**-2 + times[:, None] ** 2), axis=1)
    for run in (result, pt.load_evolution(tmp_path / "flight.h5")):
        assert_allclose([each.rms_radius() ** 2 for each in run.states], exact, rtol=3e-4)
    (mesh,) = pt.plot.density_history(result, "y").collections
    assert mesh.get_array().max() == pytest.approx(
        1.3 / math.sqrt(2 * np.pi * SQUARES[1]), rel=0.02
    )


def test_an_interacting_pair_swings_as_a_whole():
    def build(t):
        return system(
            pt.Harmonic((1, 2, 2), (0.2 * (t > 0), 0, 0)), pt.Gaussian(1, 1), pt.Bosons(2)
        )

    pair = pt.Ensemble.thermal(build(0), 0.2)
    assert pair.weights[1] / pair.weights[0] == pytest.approx(math.exp(-5), rel=0.01)
    result = pt.evolve(build, [0, math.pi], pair, norb=24)
    assert_allclose(result.states[-1].mean_position(), [0.4, 0, 0], atol=2e-3)
    assert result.states[-1].rms_distance() == pytest.approx(pair.rms_distance(), rel=2e-3)


def test_a_warm_atom_in_a_shallow_well_is_reported_and_a_cold_one_is_not():
    mol = system(pt.GaussianWell(8, 1.6))
    with pytest.warns(pt.AccuracyWarning) as caught:
        assert pt.Ensemble.thermal(mol, 1.0).error > 0.01
    assert [each.message.code for each in caught] == ["escape"]
    assert not pt.Ensemble.thermal(mol, 0.2).warnings


def test_bad_input_is_named(warm):
    for call, message in [
        (lambda: pt.Ensemble.thermal(ON, -1), "temperature"),
        (lambda: pt.Ensemble.thermal(ON, 100), "moves classically"),
        (lambda: pt.Ensemble.thermal(warm, 1), "TrapMole"),
        (lambda: pt.Ensemble.thermal(system(None), 1), "trap=None"),
        (lambda: pt.Ensemble([1, 2], warm.states[:1]), "one weight for each"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
