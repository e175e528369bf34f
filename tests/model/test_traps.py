import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.model.traps import TrapSum
from reference.grid_solver import grid_states
from tests.common import LITHIUM, close, make

KHZ = LITHIUM.kHz


def test_a_derived_rayleigh_range_follows_the_waist_and_a_measured_one_stays():
    ideal, measured = pt.Tweezer(1, 1, 0.8), pt.Tweezer(1, 1, 0.8, rayleigh_range=3)
    close(replace(ideal, waist=(2, 1)).rayleigh_range, [5 * np.pi, 1.25 * np.pi], 1e-14)
    assert replace(pickle.loads(pickle.dumps(ideal)), waist=2) == pt.Tweezer(1, 2, 0.8)
    assert replace(ideal, rayleigh_range=3) == measured
    assert replace(measured, waist=2).rayleigh_range == 3
    assert pt.TrapMole.loads(make(trap=[ideal, measured]).dumps()).trap == [ideal, measured]


@pytest.mark.parametrize("axis", ["x", "y", "z", (1, 2, -2)])
def test_a_beam_carries_the_same_power_through_every_plane(axis):
    beam = pt.Tweezer(3, (1.0, 1.5), 0.8, (1, 2, 3), (2, 5), axis)
    across = np.stack(np.meshgrid(*[np.arange(-12, 12, 0.2)] * 2), axis=-1) @ beam.frame[:2]
    for distance in (0, 4):
        power = -beam(beam.center + across + distance * beam.frame[2]).sum() * 0.2**2
        close(power, 3 * np.pi * 1.5 / 2, 1e-9)


@pytest.mark.parametrize(
    "trap",
    [
        [pt.Tweezer(50 * KHZ, (0.9, 1.3), 0.78, rayleigh_range=(3, 5))],
        [pt.Tweezer(30 * KHZ, 1.1, 0.78, axis="x"), pt.Tweezer(25 * KHZ, (1.0, 1.4), 0.78)],
    ],
    ids=["elliptical", "crossed"],
)
def test_levels_against_a_grid(trap):
    levels = grid_states(trap, (2.2, 2, 3.6), (0.2, 0.2, 0.25), 2)[0]
    close(pt.FCI(make(pt.Bosons(1), "auto", trap=trap)).run(nroots=2).e_tot, levels, 0.01 * KHZ)


def test_an_array_is_the_same_when_each_term_is_taken_only_where_it_is_felt():
    generator = np.random.default_rng(0)
    centers, points = generator.uniform(-20, 20, (2, 40, 3))
    terms = [pt.Tweezer(1, (1, 2), 0.8, at, axis="xyz"[k % 3]) for k, at in enumerate(centers)]
    trap = TrapSum.of([*terms, pt.GaussianWell(1, 3), pt.Harmonic(0.01)])
    close(trap.locally(points), trap(points), 1e-15)


def test_a_lattice_is_level_with_its_crests_outside():
    lattice = pt.Lattice((4, 0, 0), 0.5, 2, (1, 0, 0))
    x = np.array([-9, 0.5, 0.75, 1, 1.125, 1.25, 1.5, 1.75])
    close(lattice(np.outer(x, [1, 3, 5])), [0, 0, -4, 0, -2, -4, 0, 0], 1e-14)


def test_a_polynomial_owns_its_coefficients():
    given = {(1, 0, 0): 2.0}
    tilt = pt.Polynomial(given)
    given[1, 0, 0] = 3.0
    for each in (tilt, copy.deepcopy(tilt), pickle.loads(pickle.dumps(tilt))):
        assert each.coefficients == {(1, 0, 0): 2.0}
        with pytest.raises(TypeError, match="cannot be changed"):
            each.coefficients[1, 0, 0] = 4.0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pt.Tweezer(1, (1, 2, 3), 1), "two across the beam"),
        (lambda: pt.Tweezer(1, 1, 1, axis="w"), "'x', 'y', 'z' or a direction"),
        (lambda: pt.Tweezer(1, 1, 1, rayleigh_range=4000), "same units"),
        (lambda: pt.Lattice(1, 1, 100), "a chain is"),
        (lambda: pt.Lattice(1, 1, (3, 3)), "or three"),
        (lambda: pt.Lattice(-1, 1, 3), "negative"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
