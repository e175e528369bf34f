import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import DOUBLE_WELL, LITHIUM, close, lithium_tweezer, make, morse
from tests.grid_solver import grid_hubbard


def model(traps, a=100 * LITHIUM.a0, particles=None):
    return pt.hubbard(
        make(particles or pt.Fermions(1, 1), "auto", trap=traps, interaction=pt.Contact(a))
    )


def test_the_lithium_plaquette():
    """The values are from the manual of HubbardTweezer, github.com/htwei17/HubbardTweezer."""
    result = model(
        [lithium_tweezer(x, y) for x in (-0.775, 0.775) for y in (-0.8, 0.8)], 1770 * LITHIUM.a0
    )
    ours = np.array([result.t[0, 2], result.t[0, 1], *result.u]) / LITHIUM.kHz
    np.testing.assert_allclose(ours, [0.26852, 0.18649, *[1.21345] * 4], rtol=0.002)
    close(result.centers[3] / LITHIUM.nm, [725.4, 762.1, 0], 0.5)
    band = np.linalg.eigvalsh(np.diag(result.onsite) - result.t) / LITHIUM.kHz
    close(band, [-36.2277, -35.8479, -35.6838, -35.3177], 0.002)


@pytest.mark.parametrize(
    "traps",
    [
        [lithium_tweezer(-0.8, depth_khz=45), lithium_tweezer(0.8, depth_khz=47)],
        [
            lithium_tweezer(np.cos(angle), np.sin(angle), 40)
            for angle in 0.3 + 2 * np.pi / 3 * np.arange(3)
        ],
    ],
    ids=["biased double well", "triangle"],
)
def test_against_a_grid(traps):
    onsite, t, quartic, centers = grid_hubbard(
        traps, (2.9, 2.9, 4.5), (0.15, 0.15, 0.35), np.array([each.center for each in traps])
    )
    result = model(traps)
    close(result.onsite, onsite, 0.01 * LITHIUM.kHz)
    close(result.centers, centers, 2e-3)
    np.testing.assert_allclose(result.t, t, rtol=0.01)
    np.testing.assert_allclose(result.u, 4 * np.pi * 100 * LITHIUM.a0 * quartic, rtol=0.01)


def test_weak_tunnelling_under_a_high_barrier():
    traps = [lithium_tweezer(x, depth_khz=200) for x in (-0.75, 0.75)]
    t = grid_hubbard(
        traps, (2.1, 1.3, 3), (0.075, 0.085, 0.17), np.array([each.center for each in traps])
    )[1]
    np.testing.assert_allclose(model(traps).t, t, rtol=0.01)
    with pytest.warns(UserWarning, match="tunnelling is lost"):
        model([lithium_tweezer(x) for x in (-2, 2)])


def test_a_strong_bias_still_gives_one_orbital_in_each_well():
    result = model([lithium_tweezer(-1, depth_khz=45), lithium_tweezer(1, depth_khz=60)])
    close(result.centers[:, 0], [-1, 1], 0.05)


def test_full_ci_agrees_with_the_band_when_a_is_small():
    result = model([lithium_tweezer(x) for x in (-0.775, 0.775)], 50 * LITHIUM.a0)
    band = pt.FCI(result.mol, mo_coeff=result.mo_coeff).run(nroots=4, renormalize=False).e_tot
    close(pt.FCI(result.mol).run(nroots=4).e_tot, band, 0.01 * result.u[0])
    t, u = result.t[0, 1], result.u[0]
    dimer = 2 * result.onsite[0] + np.array(
        [u / 2 - np.hypot(u / 2, 2 * t), 0, u, u / 2 + np.hypot(u / 2, 2 * t)]
    )
    close(band, dimer, 0.05 * u)


def test_the_tensor_of_any_interaction():
    mol = make(pt.Bosons(1), trap=DOUBLE_WELL, interaction=[morse(1), pt.Coulomb(0.1)])
    result = pt.hubbard(mol)
    expected = np.einsum(
        "pqrs,pi,qj,rk,sl->ijkl", mol.intor("int2e"), *[result.mo_coeff] * 4, optimize=True
    )
    close(result.tensor, expected, 1e-12)


def test_a_mixture_has_parameters_by_name():
    species = [pt.Bosons(1, name="light"), pt.Bosons(1, mass=2, name="heavy")]
    result = pt.hubbard(
        make(species, "auto-coarse", trap=DOUBLE_WELL, interaction=pt.Contact(0.01))
    )
    assert 0 < result.t["heavy"][0, 1] < result.t["light"][0, 1]
    assert result.u["light", "heavy"].min() > 0
