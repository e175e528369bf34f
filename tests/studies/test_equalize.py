import pickle
import sys

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap import equalize
from pyscf_trap.studies.equalize.geometry import directions, neighbours, symmetries
from tests.common import LITHIUM, close, lithium_tweezer, make

KHZ = LITHIUM.kHz


def array(columns, rows=1, **changes):
    trap = [lithium_tweezer(1.55 * i, 1.6 * j) for i in range(columns) for j in range(rows)]
    options = {"trap": trap, "interaction": pt.Contact(1770 * LITHIUM.a0)} | changes
    return make(pt.Fermions(1, 1), "auto", **options)


def test_a_chain_is_made_even_and_stays_symmetric(capsys):
    mol = array(8, units=LITHIUM, verbose=3)
    mol.stdout = sys.stdout
    result = equalize(mol)
    model = pt.hubbard(result)
    t = np.diag(model.t, 1)
    assert max(np.ptp(model.onsite), np.ptp(t)) < 1.2e-3 * t.mean()
    assert result.system.traps[0].mirrors((3.5 * 1.55, 0, 0)) == (True, True, True)
    assert mol.trap == array(8).trap
    assert result.converged and result.error < 1e-3 and result.warnings == []
    assert pt.TrapMole.loads(result.dumps()).system == pickle.loads(pickle.dumps(result)).system
    assert "depth / kHz" in capsys.readouterr().out


def test_each_direction_of_a_disordered_array_keeps_its_own_tunnelling():
    noise = np.random.default_rng(0).normal(size=(9, 3)) * [0.01, 0.01, 0.5]
    trap = [lithium_tweezer(*(noise[k] + [1.55 * (k // 3), 1.6 * (k % 3), 52])) for k in range(9)]
    model = pt.hubbard(equalize(array(3, trap=trap)))
    along_x, along_y = np.diag(model.t, 3), np.diag(model.t, 1)[[0, 1, 3, 4, 6, 7]]
    assert max(map(np.ptp, (model.onsite, along_x, along_y))) < 2e-3 * along_y.mean()
    assert along_x.mean() > 1.2 * along_y.mean()


def test_given_values_may_break_the_symmetry():
    ladder, t = (-35 + 0.1 * np.arange(7)) * KHZ, np.diag([0.15, 0.25] * 3, 1) * KHZ
    model = pt.hubbard(equalize(array(7), onsite=ladder, t=t))
    close(model.onsite, ladder, 3e-4 * KHZ)
    np.testing.assert_allclose(np.diag(model.t, 1), np.diag(t, 1), rtol=1.2e-3)


def test_a_long_chain_stretches_for_a_weaker_tunnelling():
    model = pt.hubbard(equalize(array(12), t=0.05 * KHZ))
    np.testing.assert_allclose(np.diag(model.t, 1), 0.05 * KHZ, rtol=1.2e-3)


def test_a_geometry_that_cannot_be_equalized_is_named():
    """Two depths and a distance cannot also set U."""
    with pytest.warns(pt.AccuracyWarning, match="U spread.*geometry limits it.*waists=True"):
        result = equalize(array(3), t=0.2 * KHZ, u=True)
    assert not result.converged and result.error > 1e-3
    assert [doubt.code for doubt in result.warnings] == ["not-converged"]
    assert equalize(array(3), t=0.2 * KHZ, u=True, waists=True).converged


def test_waists_make_u_equal_too():
    model = pt.hubbard(equalize(array(7), u=True, waists=True))
    assert np.ptp(model.u) < 1.2e-3 * model.u.mean()
    assert np.ptp(model.onsite) < 1.2e-3 * model.t[0, 1]


def test_bounds_are_kept_and_named():
    with pytest.warns(pt.AccuracyWarning, match="t along x.*bounds hold the position of tweezer 0"):
        result = equalize(array(7), bounds={"shift": 0.002, "depth": (50 * KHZ, 54 * KHZ)})
    close([each.center[0] for each in result.trap], 1.55 * np.arange(7), 0.002 + 1e-12)
    assert all(50 <= each.depth / KHZ <= 54 for each in result.trap)


def test_the_bonds_and_symmetries_of_a_hexagon():
    angles = 0.2 + np.pi / 3 * np.arange(6)
    points = np.vstack([[0, 0, 0], np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])])
    bonds = neighbours(points + 5)
    assert np.bincount(directions(points, bonds)[0]).tolist() == [4, 4, 4]
    assert len({tuple(images) for _, images in symmetries(points + 5)}) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": {"y": 0.1}}, "no bonds along 'y'"),
        ({"t": -0.1}, "positive"),
        ({"u": "yes"}, "u must be True, False"),
        ({"u": 0.0}, "U zero"),
        ({"bounds": (1, 2)}, "must be a dict"),
        ({"onsite": [1, 2]}, "each of the 7 sites"),
        ({"bounds": {"depth": (0.9, 1.1)}}, "values, not factors"),
        ({"bounds": {"deep": (0.9, 1.1)}}, "Did you mean 'depth'"),
        ({"onsite": False, "t": False}, "nothing to equalize"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        equalize(array(7), **options)
