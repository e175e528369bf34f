"""Tables with gaps, walls, offsets and far last rows."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import pyscf_trap as pt
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.interactions.tabulated import table_doubts, with_tails
from tests.common import close, make, morse

DENSE = np.linspace(0, 3, 61)


def lennard_jones(r):
    return r**-12.0 - 2 * r**-6.0


@pytest.mark.parametrize("far", [[8], [20], [1e6], [50, 100, 1e3]])
def test_far_rows_of_zero_add_nothing(far):
    table = pt.Tabulated([*DENSE, *far], [*morse()(DENSE), *np.zeros(len(far))])
    # SciPy's solve_ivp on the Morse formula, cut off at r = 3, gives −3.588647.
    close(pt.scattering_length(table), -3.588647, 1e-4)
    values = table(np.geomspace(1e-3, far[-1], 5000))
    assert table.u.min() - 1e-9 <= values.min() and values.max() <= table.u.max()


def test_sparse_tails_and_inner_gaps_are_followed():
    r = np.append(DENSE, [4, 6, 10, 20])
    close(pt.scattering_length(pt.Tabulated(r, morse()(r))), pt.scattering_length(morse()), 1e-4)
    r, gap = np.append(np.linspace(0, 1, 41), np.linspace(3, 6, 30)), np.linspace(1, 3, 50)
    close(pt.Tabulated(r, morse()(r))(gap), morse()(gap), 0.004)
    r, tail = np.append(np.arange(0.8, 2, 0.05), [2.5, 3, 4, 6, 10, 50]), np.linspace(4, 50, 99)
    close(pt.Tabulated(r, lennard_jones(r))(tail) / lennard_jones(tail), 1, 0.01)


def test_walls_and_steps_do_not_ring():
    r, well = np.arange(0.3, 5, 0.1), np.linspace(1, 4, 200)
    close(pt.Tabulated(r, lennard_jones(r))(well), lennard_jones(well), 0.03)
    values = pt.Tabulated(r, np.where(r < 2, -1.0, 0.0))(well)
    assert np.all(np.diff(values) > -1e-15)


@pytest.mark.parametrize("seed", range(20))
def test_monotone_rows_give_a_monotone_curve(seed):
    random = np.random.default_rng(seed)
    r = np.cumsum(10 ** random.uniform(-2, 1, 30))
    u = np.cumsum(10 ** random.uniform(-6, 2, 30))[::-1] - random.choice([0, 5])
    table = pt.Tabulated(r, u)
    close(table(r), u, 1e-11)
    between = table(np.linspace(r[1:-2], r[2:-1], 30))
    # Up to 2% of the next rise is let pass, as at a smooth curve's flat point of inflection.
    slack = 0.02 * np.minimum(-np.diff(u)[:-2], -np.diff(u)[2:]) + 1e-11
    assert np.all(between <= u[1:-2] + slack) and np.all(between >= u[2:-1] - slack)


@pytest.mark.parametrize("potential", [morse(), pt.Gaussian(-2, 1)])
@pytest.mark.parametrize("count", [41, 201, 4001])
def test_smooth_tables_are_as_good_as_the_spline(potential, count):
    r, x = np.linspace(0, 8, count), np.linspace(0, 8, 10007)
    error = np.abs(CubicSpline(r, potential(r))(x) - potential(x)).max()
    close(pt.Tabulated(r, potential(r))(x), potential(x), 1.001 * error)


@pytest.mark.parametrize("function", [pt.scattering_length, pt.effective_range, pt.bound_states])
def test_an_offset_or_an_early_end_is_reported(function):
    r = np.linspace(0, 8, 161)
    with pytest.warns(pt.AccuracyWarning, match="offset.*bottom of the well"):
        function(pt.Tabulated(r, morse(10)(r) + 10))
    with pytest.warns(pt.AccuracyWarning, match="not decayed"):
        function(pt.Tabulated(r[:25], morse()(r[:25])))
    with pytest.warns(pt.AccuracyWarning, match="not decayed"):
        function(pt.Tabulated(r, morse()(r) + 1e-3))
    function(pt.Tabulated(r, morse()(r)))


@pytest.mark.parametrize("function", [pt.scattering_poles, lambda table: pt.tune_depth(table, 2.0)])
def test_a_table_with_an_offset_is_not_scaled(function):
    with pytest.raises(ValueError, match="offset"):
        function(pt.Tabulated(DENSE, morse()(DENSE) + 3))


def test_an_alkali_curve():
    """A curve like Rb₂'s triplet, in atomic units, against direct integration of its formula."""

    def curve(r):
        return 1.1e-3 * lennard_jones(r / 11.5)

    def integrated(end):
        def equation(r, y):
            return y[1], 2 * mass * curve(r) * y[0]

        u, slope = solve_ivp(equation, (9, end), [0, 1], "DOP853", rtol=1e-11).y[:, -1]
        return end - u / slope

    mass, r = 5e4, np.linspace(8, 44, 400)
    table = pt.Tabulated([*r, 1e6], [*curve(r), 0])
    with pytest.warns(pt.AccuracyWarning, match="tail continued"):
        close(pt.scattering_length(table, mass), integrated(44), 1e-3)
    r = np.append(r, np.geomspace(45, 2e4, 300))
    close(pt.scattering_length(pt.Tabulated(r, curve(r)), mass), integrated(2e4), 0.02)


def test_very_many_rows():
    r = np.linspace(0, 12, 60_001)
    spike = pt.Tabulated(r, np.exp(-(((r - 1.0011) / 6e-4) ** 2)))
    assert len(spike.mesh()) < 10_000
    # A shell of strength g at the radius R has a = g R²/(1 + g R).
    strength = 6e-4 * np.pi**0.5
    close(pt.scattering_length(spike), strength * 1.0011**2 / (1 + strength * 1.0011), 1e-8)
    with pytest.raises(MemoryError, match="60,001 rows"):
        pt.M(pt.Harmonic(), spike, pt.Bosons(2), max_memory=10)
    with pytest.raises(ValueError, match="limit is 200,000"):
        pt.Tabulated(np.arange(1e6), np.zeros(10**6))


def test_a_pickle_holds_only_the_rows():
    table = pt.Tabulated(DENSE, morse()(DENSE))
    value, data = table(1.23), pickle.dumps(table)
    assert b"scipy" not in data and pickle.loads(data)(1.23) == value
    assert not pickle.loads(data).u.flags.writeable


@pytest.mark.parametrize("padding", [[], [2.51, 2.52, 2.53]])
@pytest.mark.parametrize("shift", [0, 0.9, 1, 2])
def test_no_shift_hides_a_cut_tail(shift, padding):
    """SciPy's solve_ivp on the whole formula gives a = 0.508, and the shifted table has 1.335."""
    r = np.linspace(0.6, 2.5, 300)
    u = 30 * lennard_jones(r)
    table = pt.Tabulated([*r, *padding], [*u - shift * u[-1], *np.zeros(len(padding))])
    with pytest.warns(pt.AccuracyWarning) as said:
        pt.scattering_length(table)
    assert [each.message.code for each in said] == ["table-tail"]
    completed = with_tails(InteractionSum.of(table))
    close(pt.scattering_length(completed), 0.508, 0.06)


def test_the_advice_on_an_offset_and_on_a_tail_leads_to_the_right_length():
    r = np.linspace(0.6, 2.5, 300)
    u = 30 * lennard_jones(r) + 30
    with pytest.warns(pt.AccuracyWarning, match="offset") as said:
        pt.scattering_length(pt.Tabulated(r, u))
    offset = float(said[0].message.args[0].remedy.split()[-1].rstrip("."))
    close(offset, 30, 0.01)
    with pytest.warns(pt.AccuracyWarning, match="Extend the table"):
        pt.scattering_length(pt.Tabulated(r, u - offset))
    with pytest.warns(pt.AccuracyWarning, match="Extend the table"):
        pt.exact_levels(make(interaction=pt.Tabulated(r, u - u[-1])))
    far = np.geomspace(2.52, 60, 200)
    extended = pt.Tabulated([*r, *far], [*u - 30, *-60 / far**6])
    close(pt.scattering_length(extended), 0.508, 2e-3)


@pytest.mark.parametrize("count", [12, 50, 400])
def test_potentials_that_truly_end_give_no_warning(count):
    r = np.linspace(0, 2, count)
    shapes = [(1 - r / 2) ** power for power in (1, 2, 3, 8)]
    shapes += [np.cos(np.pi * r / 4) ** 2, 1 - r**2 / 4, np.maximum(1 - r, 0) ** 2, 1.0 * (r < 1)]
    for u in (*shapes, np.exp(-4 * r**2).round(4)):
        table = InteractionSum.of(pt.Tabulated(r, -u))
        assert not list(table_doubts(table, 10.0))
        assert pt.scattering_length(table) < 0 or pt.bound_states(table).size
