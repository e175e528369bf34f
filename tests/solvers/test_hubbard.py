import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pyscf.tools import fcidump
from scipy.linalg import eigh_tridiagonal
from scipy.special import mathieu_a, mathieu_b

import pyscf_trap as pt
from pyscf import fci
from reference.grid_solver import grid_hubbard, grid_states
from tests.common import DOUBLE_WELL, LITHIUM, close, cube, lithium_tweezer, make, morse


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
    np.testing.assert_allclose(ours, [0.26852, 0.18649, *[1.21345] * 4], rtol=1e-4)
    close(result.centers[3] / LITHIUM.nm, [725.4, 762.1, 0], 0.5)
    band = np.linalg.eigvalsh(np.diag(result.onsite) - result.t) / LITHIUM.kHz
    close(band, [-36.2277, -35.8479, -35.6838, -35.3177], 2e-4)
    assert "4 sites" in repr(result)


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


def array(columns, rows=1):
    return [lithium_tweezer(1.55 * i, 1.6 * j) for i in range(columns) for j in range(rows)]


def test_a_4_by_4_array_has_the_parameters_that_gaussians_give():
    """The values are our own earlier output: the first release, in 5133 Gaussians."""
    result = model(array(4, 4), 1770 * LITHIUM.a0)
    ours = np.array([result.t[0, 4], result.t[0, 1], result.u[0]]) / LITHIUM.kHz
    np.testing.assert_allclose(ours, [0.23704, 0.16856, 1.20826], rtol=1e-3)
    pairs, t = result.bonds(0.5)
    assert len(pairs) == 24 and np.array_equal(t, result.t[tuple(pairs.T)])


def test_the_cut_off_changes_nothing(monkeypatch):
    cut = model(array(12))
    monkeypatch.setattr("pyscf_trap.orbitals.wannier.on_grid._REACH", 12)
    whole = model(array(12))
    assert cut.t[0, 11] == 0
    close(np.diag(cut.t, 1), np.diag(whole.t, 1), 1e-4 * cut.t[0, 1])
    close(cut.t, whole.t, 1e-4 * cut.t[0, 1])
    close(cut.onsite, whole.onsite, 1e-4 * cut.t[0, 1])
    np.testing.assert_allclose(cut.u, whole.u, rtol=1e-4)


def test_too_short_a_cut_off_is_found_and_mended(monkeypatch):
    expected = model(array(12))
    monkeypatch.setattr("pyscf_trap.orbitals.wannier.on_grid._REACH", 1.0)
    close(np.diag(model(array(12)).t, 1), np.diag(expected.t, 1), 3e-4 * expected.t[0, 1])


def test_a_disordered_array_under_translation_rotation_and_permutation():
    generator = np.random.default_rng(1)
    points = np.array([each.center for each in array(4, 2)])
    points[:, :2] += 0.03 * generator.normal(size=(8, 2))
    depths, order = 52 + 0.5 * generator.normal(size=8), generator.permutation(8)
    turned = points[:, :2] @ [[0.8, 0.6], [-0.6, 0.8]] + [30, -7]
    first = model(
        [lithium_tweezer(*at[:2], depth) for at, depth in zip(points, depths, strict=True)]
    )
    second = model([lithium_tweezer(*turned[k], depths[k]) for k in order])
    close(second.t, first.t[np.ix_(order, order)], 3e-4 * first.t.max())
    close(second.onsite, first.onsite[order], 3e-4 * first.t.max())
    np.testing.assert_allclose(second.u, first.u[order], rtol=3e-4)
    close(second.gap, first.gap, 2e-3 * first.gap)


RECOIL = np.pi**2 / 2


def test_a_lattice_has_the_bands_of_mathieu():
    mol = make(basis="auto", trap=pt.Lattice(10 * RECOIL, 1, (9, 3, 1)), interaction=None)
    result = pt.hubbard(mol)
    bottom, top = mathieu_a(0, 2.5), mathieu_b(1, 2.5)
    close(result.centers[13], 0, 1e-6)
    np.testing.assert_allclose(result.t[13, 16] / RECOIL, (top - bottom) / 4, rtol=1e-3)
    close(result.onsite[13] / RECOIL, 3 * ((top + bottom) / 2 - 5), 0.03)


def test_a_tilted_lattice_is_a_ladder_and_its_second_band_is_that_of_mathieu():
    trap = [pt.Lattice((30 * RECOIL, 0, 0), 1, 7), pt.Harmonic((0, 200, 200))]
    mol = make(basis="auto", trap=[*trap, pt.Polynomial({(1, 0, 0): 0.4})], interaction=None)
    result = pt.hubbard(mol, bands=2)
    assert result.band.tolist() == [0] * 7 + [1] * 7 and result.site[9] == 2
    close(np.diff(result.onsite[2:5]), 0.4, 1e-5)
    expected = (mathieu_a(1, 7.5) - mathieu_b(2, 7.5)) / 4
    np.testing.assert_allclose(result.t[10, 11] / RECOIL, expected, rtol=3e-3)


def test_a_superlattice_has_the_levels_of_finite_differences():
    waves = [
        pt.Lattice((10 * RECOIL, 0, 0), 1, 6),
        pt.Lattice((3 * RECOIL, 0, 0), 2, 3, (0.1, 0, 0)),
    ]
    result = pt.hubbard(
        make(basis="auto", trap=[*waves, pt.Harmonic((0, 99, 99))], interaction=None)
    )
    x, step = np.linspace(-6, 6, 20001, retstep=True)
    diagonal = sum(wave(np.outer(x, [1, 0, 0])) for wave in waves) + step**-2
    levels = eigh_tridiagonal(diagonal, np.full(20000, -0.5 / step**2), True, "i", (0, 6))
    close(np.linalg.eigvalsh(np.diag(result.onsite) - result.t), levels[:6] + 99, 1e-4)
    close(result.gap, levels[6] - levels[0], 0.01)


def test_two_sites_of_a_lattice_do_not_take_on_the_error_of_the_basis():
    """The levels are sums of those along each axis, by finite differences."""
    result = model(pt.Lattice(np.array([10, 30, 30]) * RECOIL, 1, (2, 1, 1)))
    levels = np.linalg.eigvalsh(np.diag(result.onsite) - result.t) / LITHIUM.kHz
    close(levels, [-470.22329, -469.90501], 0.01 * result.t[0, 1] / LITHIUM.kHz)


def test_a_tilt_across_and_along_the_beams():
    slopes = {(1, 0, 0): 0.3 * LITHIUM.kHz, (0, 0, 1): 0.5 * LITHIUM.kHz}
    traps = [*(lithium_tweezer(x) for x in (-1.55, 0, 1.55)), pt.Polynomial(slopes)]
    result = model(traps)
    levels = grid_states(traps, (3.3, 1.8, 4), (0.19, 0.19, 0.42), 3)[0]
    close(np.linalg.eigvalsh(np.diag(result.onsite) - result.t), levels, 2e-3 * result.t.max())


def test_an_array_that_a_tilt_empties_is_doubted():
    with pytest.warns(pt.AccuracyWarning) as doubts:
        model([*array(7), pt.Polynomial({(0, 0, 1): 6 * LITHIUM.kHz})])
    assert any("leak out" in str(doubt.message) for doubt in doubts)


def test_sites_far_apart_are_each_as_if_alone():
    with pytest.warns(pt.AccuracyWarning, match="tunnelling is lost"):
        result = model([lithium_tweezer(40 * k) for k in range(7)])
    close(result.onsite / LITHIUM.kHz, -33.9233, 1e-4)  # One tweezer, by a sinc grid.
    assert not result.t.any()


def test_wells_that_make_no_site_are_named_but_a_background_is_not():
    with pytest.warns(pt.AccuracyWarning) as doubts:
        model([lithium_tweezer(1.1 * k) for k in range(8)])
    assert "8 wells make only 6 sites" in str(doubts[0].message)
    sheet = pt.Tweezer(40 * LITHIUM.kHz, (40, 3), 0.78, (0.7, 0, 0), axis="x")
    assert len(model([*array(3), sheet]).u) == 3


@dataclass(frozen=True)
class Ring(pt.Trap):
    def __call__(self, points):
        x, y, z = points.T
        return 50 * ((np.hypot(x, y) - 1) ** 2 + z**2)


def test_a_ring_has_no_sites():
    with pytest.warns(pt.AccuracyWarning) as doubts:
        model(Ring())
    assert any("valley" in str(doubt.message) for doubt in doubts)


def test_slips_of_units_are_caught_without_a_basis():
    with pytest.raises(ValueError, match="waists from the next"):
        model([lithium_tweezer(1550 * k) for k in range(7)])
    with pytest.warns((pt.UnitsWarning, pt.AccuracyWarning)) as doubts:
        model(array(7), 1770)
    assert doubts[0].category is pt.UnitsWarning


def test_higher_bands_have_the_levels_of_a_grid():
    traps = [pt.GaussianWell(16, (1.4, 1.4, 2.6), (x, 0, 0)) for x in (-1.1, 1.1)]
    mol = make(pt.Fermions(1, 1), "auto-coarse", trap=traps, interaction=pt.Contact(0.01))
    result = pt.hubbard(mol, bands=2)
    levels = grid_states(traps, (3.6, 2.4, 3.8), (0.3, 0.3, 0.42), 5)[0]
    close(np.linalg.eigvalsh(np.diag(result.onsite) - result.t), levels[:4], 2e-4)
    close(result.gap, levels[4] - levels[0], 2e-3)
    close(result.site_tensor(1), result.tensor[np.ix_(*[[1, 3]] * 4)], 1e-6)
    close(np.einsum("iiii->i", result.tensor), result.u, 1e-6)
    points, volume = cube(4, 28)
    close(np.sum(result.orbital(3, points) ** 2) * volume, 1, 1e-3)


def test_the_orbitals_in_the_basis_are_made_on_demand():
    wells = [pt.GaussianWell(12, 1.5, (2.2 * k, 0, 0)) for k in range(3)]
    mol = make(pt.Bosons(1), "auto", trap=wells, interaction=pt.Gaussian(0.1, 0.5))
    result = pickle.loads(pickle.dumps(pt.hubbard(mol)))
    hamiltonian = mol.intor("int1e_kin") + mol.intor("int1e_nuc")
    in_basis = result.mo_coeff.T @ hamiltonian @ result.mo_coeff
    close(in_basis, np.diag(result.onsite) - result.t, 3e-3)


def test_all_three_wells_of_a_polynomial_are_sites():
    terms = {(6, 0, 0): 0.1, (4, 0, 0): -1.8, (2, 0, 0): 7.5, (0, 2, 0): 8, (0, 0, 2): 8}
    result = model(pt.Polynomial(terms))
    assert len(result.onsite) == 3
    close(np.sort(result.onsite)[:2], 2.614195, 1e-5)  # By a grid in one dimension.


def test_overlapping_bands_are_warned_of():
    with pytest.warns(pt.AccuracyWarning, match="bands overlap"):
        model([lithium_tweezer(x) for x in (-0.55, 0.55)])


def test_limits_and_bad_input():
    with pytest.raises(ValueError, match="2500 orbitals"):
        model(array(60, 60))
    with pytest.raises(MemoryError, match="max_memory"):
        pt.hubbard(make(basis="auto", trap=array(6, 6), max_memory=20))
    with pytest.raises(ValueError, match="not bound"):
        pt.hubbard(
            make(basis="auto", trap=[pt.GaussianWell(0.5, 1, (3 * k, 0, 0)) for k in range(7)])
        )
    for bands in (0, 1.5, "sp", [(1, 0, 0)]):
        with pytest.raises((ValueError, TypeError), match="bands"):
            pt.hubbard(make(), bands)


@pytest.mark.parametrize(("a", "level"), [(1770, -68.8261), (-2000, -71.4977), (np.inf, -80.196)])
@pytest.mark.filterwarnings("ignore:U exceeds the gap")
def test_u_full_gives_the_level_of_a_doubly_occupied_site(a, level):
    """The levels that are odd in x are from the exact two-atom equation on a sinc grid."""
    result = model([lithium_tweezer(x) for x in (-0.775, 0.775)], a * LITHIUM.a0)
    np.testing.assert_allclose(result.u_full, level * LITHIUM.kHz - 2 * result.onsite, rtol=6e-3)
    assert np.isinf(result.u).all() == np.isinf(a)


def test_with_u_full_a_double_tweezer_has_the_exact_levels():
    traps = [lithium_tweezer(x, depth_khz=60) for x in (-0.85, 0.85)]
    result = model(traps, -2500 * LITHIUM.a0, pt.Bosons(2))
    exact = pt.exact_levels(result.mol, nroots=2).e_tot

    def levels(u):
        left, right = 2 * result.onsite + u
        hop = -np.sqrt(2) * result.t[0, 1]
        return np.linalg.eigvalsh(
            [[left, hop, 0], [hop, result.onsite.sum(), hop], [0, hop, right]]
        )

    close(levels(result.u_full)[:2], exact, 0.01 * LITHIUM.kHz)
    assert np.all(np.abs(levels(result.u)[:2] - exact) > 0.05 * LITHIUM.kHz)


def test_u_full_of_one_well():
    """By the formula of Busch et al., and by the radial equation of the paper's potential."""
    result = pt.hubbard(make(basis="auto", interaction=pt.Contact(-0.3)))
    close(result.u_full, 2.78539875 - 3, 1e-7)
    close(pt.hubbard(make(basis="auto")).u_full, 2.48296330 - 3, 5e-4)


@pytest.mark.parametrize("interaction", ["u", "tensor"])
def test_stock_pyscf_solves_the_fcidump(interaction, tmp_path):
    result = model(array(3), 1770 * LITHIUM.a0, pt.Fermions(2, 1))
    result.to_fcidump(tmp_path / "FCIDUMP", interaction, LITHIUM.kHz)
    read = fcidump.read(str(tmp_path / "FCIDUMP"), verbose=False)
    assert (read["NORB"], read["NELEC"], read["MS2"]) == (3, 3, 1)
    tensor = (
        result.tensor
        if interaction == "tensor"
        else np.einsum("i,ij,ik,il->ijkl", result.u, *[np.eye(3)] * 3)
    )
    expected = fci.direct_spin1.kernel(np.diag(result.onsite) - result.t, tensor, 3, (2, 1))[0]
    close(
        fci.direct_spin1.kernel(read["H1"], read["H2"], 3, (2, 1))[0], expected / LITHIUM.kHz, 1e-9
    )


@pytest.mark.parametrize("direction", [(1, 1, 0), (1, -0.4, 0), (1, 0, 2)])
def test_two_bands_of_long_wells_do_not_depend_on_their_direction(direction):
    def solved(along):
        across = np.cross(along, (0, 0, 1) if along[1] else (0, 1, 0))
        across = 0.85 * across / np.linalg.norm(across)
        beams = [pt.Tweezer(31, 1, 0.78, tuple(sign * across), axis=along) for sign in (-1, 1)]
        return pt.hubbard(make(basis="auto", trap=beams, interaction=pt.Contact(0.01)), bands=2)

    aligned, turned = solved((1, 0, 0)), solved(direction)
    assert turned.converged and turned.warnings == []
    close(turned.onsite, aligned.onsite, turned.error + aligned.error)
    close(turned.t, aligned.t, turned.error + aligned.error)
    np.testing.assert_allclose([*turned.u, turned.gap], [*aligned.u, aligned.gap], rtol=1e-4)


def test_each_orbital_is_positive_in_its_outermost_lobe():
    result = pt.hubbard(make(basis="auto", trap=array(3), interaction=None), bands=3)
    values = [result.orbital(k, result.centers[k] + [0, 0, 1.5]) for k in range(9)]
    assert min(values) > 0


def test_the_error_covers_the_levels_of_a_grid():
    wells = [pt.GaussianWell(14 + k, 1.4, (2.2 * k - 2.2, 0.3 * k**2 - 0.5, 0)) for k in range(3)]
    result = model(wells)
    levels = grid_states(wells, (5.2, 3.6, 3), (0.26, 0.26, 0.26), 3)[0]
    close(np.linalg.eigvalsh(np.diag(result.onsite) - result.t), levels, result.error)
    assert result.converged and result.error < 1e-3 * result.t.max()


def test_u_full_says_when_newtons_method_has_not_converged(monkeypatch):
    result = model(array(3), -2000 * LITHIUM.a0)
    monkeypatch.setattr("pyscf_trap.arrays.site_pair._MOST_STEPS", 1)
    assert result.converged
    with pytest.warns(pt.AccuracyWarning, match="u_full of site . is uncertain"):
        result.u_full  # noqa: B018
    assert not result.converged and result.warnings[0].code == "not-converged"


def test_a_basis_that_fails_in_a_long_lattice_leads_to_hubbard():
    """The levels are those of finite differences."""
    trap = [pt.Lattice((2.5 * RECOIL, 0, 0), 1, 21), pt.Harmonic((0.3, 20, 20))]
    mol = make(pt.Bosons(1), "auto", trap=trap, interaction=None, atom="X 0 0 0")
    with pytest.warns(pt.AccuracyWarning, match="pt.hubbard solves"):
        pt.FCI(mol).run(nroots=3)
    result = pt.hubbard(mol)
    x, step = np.linspace(-12, 12, 24001, retstep=True)
    diagonal = sum(term(np.outer(x, [1, 0, 0])) for term in trap) + step**-2
    levels = eigh_tridiagonal(diagonal, np.full(24000, -0.5 / step**2), True, "i", (0, 3))
    close(np.linalg.eigvalsh(np.diag(result.onsite) - result.t)[:4], levels + 20, 1e-4)


def test_a_contact_that_does_not_stand_for_its_potential_is_doubted():
    wells = [pt.GaussianWell(8, 5, (7 * k, 0, 0)) for k in range(3)]
    with pytest.warns(pt.AccuracyWarning) as doubts:
        pt.hubbard(make(basis="auto", trap=wells, interaction=pt.Contact.like(morse(20))))
    assert "stand-in" in [doubt.message.code for doubt in doubts]


def test_an_orbital_may_reach_onto_a_well_that_a_tilt_has_emptied():
    slopes = {(1, 0, 0): 3 * LITHIUM.kHz, (0, 1, 0): 2 * LITHIUM.kHz, (0, 0, 1): 2.2 * LITHIUM.kHz}
    traps = [lithium_tweezer(-0.8, 0, 40), lithium_tweezer(0.8, 0, 42), pt.Polynomial(slopes)]
    with pytest.warns(pt.AccuracyWarning, match="merged into one site"):
        result = model(traps)
    close(result.onsite, grid_states(traps, (2.6, 2, 4.4), (0.2, 0.2, 0.4), 1)[0], 1e-3)
