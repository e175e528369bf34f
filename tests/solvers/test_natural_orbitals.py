"""The default orbitals for a potential with a range, and the measurement of what they lack."""

import shutil
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pyscf_trap as pt
from reference.cases.drawn_arrays import RINGS, known
from tests.common import DATA, close, make, morse

CENTERS = np.array([(-1.1, 0.1, 0), (1.2, 0, 0.2)])


def two_wells(particles=None, centers=CENTERS, interaction=None, basis="auto-coarse"):
    wells = [pt.GaussianWell(depth, 1.6, at) for depth, at in zip((8, 8.3), centers, strict=True)]
    return pt.M(wells, interaction or morse(), particles or pt.Bosons(2), basis, verbose=0)


def assert_covered(solver, exact, most=6.0):
    """The bar holds the true error, and is at most so many times as large."""
    ratios = solver.error / np.abs(solver.e_tot - np.asarray(exact))
    assert np.all((ratios > 1) & (ratios < most)), ratios


@cache
def ring():
    return pt.FCI(RINGS[0].mol()).run()


def test_three_bosons_in_a_ring():
    free, levels, _ = known(RINGS[0])
    assert 0 < ring().e_tot - levels[0] < 0.005 * abs(levels[0] - free)
    assert_covered(ring(), levels[0])
    closer = pt.FCI(RINGS[0].mol()).run(renormalize=True)
    assert abs(closer.e_tot - levels[0]) < (ring().e_tot - levels[0]) / 2 < closer.error


def test_the_first_orbitals_are_the_traps_levels():
    levels = pt.FCI(RINGS[0].mol().build(particles=pt.Bosons(1)), 3).run().mo_coeff
    close(ring().mo_coeff[:, :3], levels, 1e-9)
    overlap = ring().mol.intor("int1e_ovlp")
    close(ring().mo_coeff.T @ overlap @ ring().mo_coeff, np.eye(ring().mo_coeff.shape[1]), 1e-8)


def test_sites_are_counted_despite_faint_tails():
    state, x = pt.FCI(two_wells()).run(nroots=2).states[1], np.arange(-7, 7, 0.08) + 0.04
    points = np.stack(np.meshgrid(x, x[::4], x[::4], indexing="ij"), axis=-1).reshape(-1, 3)
    normal = CENTERS[1] - CENTERS[0]
    left = np.clip(0.5 - (points - CENTERS.mean(axis=0)) @ normal / normal[0] / 0.08, 0, 1)
    close(state.site_occupations(CENTERS)[0], state.density(points) @ left * 0.08**3 * 16, 5e-4)


# Two atoms are exact from the radial equation; three are from correlated Gaussians.
@pytest.mark.parametrize(
    ("particles", "interaction", "basis", "exact"),
    [
        (pt.Bosons(2), morse(), "gto", 2.48296330),
        (pt.Bosons(2), morse(13), pt.oscillator_basis(6, 1.46), -1.49786849),
        (pt.Fermions(2), morse(10), pt.oscillator_basis(5, 0.8), 3.37238937),
        ([pt.Bosons(1), pt.Bosons(1, mass=2.5)], morse(), pt.oscillator_basis(4, 0.8), 2.24314073),
        (pt.Bosons(3), morse(), pt.oscillator_basis(2, 0.5), 2.765466),
    ],
)
def test_the_bar_in_a_basis_of_ones_own(particles, interaction, basis, exact):
    assert_covered(pt.FCI(make(particles, basis, interaction=interaction)).run(), exact)


def test_the_bar_for_hookes_atom():
    mol = pt.M(pt.Harmonic(0.5), pt.Coulomb(), pt.Fermions(1, 1), pt.oscillator_basis(4, 0.25))
    assert_covered(pt.FCI(mol).run(verbose=0), 2)  # Taut's solution.


def test_the_bar_for_many_bosons_sees_the_cloud_relax():
    """With U = K r², the frequency becomes √(1 + 2NK) for all but the centre of mass."""
    r = np.linspace(0, 30, 61)
    mol = make(pt.Bosons(12), pt.oscillator_basis(1, 0.5), interaction=pt.Tabulated(r, 0.02 * r**2))
    assert_covered(pt.FCI(mol).run(), 1.5 * (11 * (1 + 24 * 0.02) ** 0.5 + 1))


def test_excited_levels_are_covered():
    mol = pt.M(pt.Harmonic(), morse(), pt.Bosons(2), verbose=0)
    assert_covered(pt.FCI(mol, 30).run(nroots=11), pt.exact_levels(mol, 11).e_tot, 12)


@pytest.mark.parametrize(("renormalize", "code"), [(None, "orbitals"), (True, "stand-in")])
def test_a_deep_potential_gets_a_warning_and_its_remedy_helps(renormalize, code):
    mol = pt.M(pt.Harmonic(), morse(30), pt.Bosons(3), verbose=0)
    with pytest.warns(pt.AccuracyWarning, match="pt.converge"):
        solver = pt.FCI(mol).run(renormalize=renormalize, parity=(1, 1, 1))
    assert [doubt.code for doubt in solver.warnings] == [code]
    assert_covered(solver, -48.80)  # From correlated Gaussians.
    if not renormalize:
        close(pt.converge(mol, 0.02).e_tot, -48.80, 0.025)


def test_turning_and_moving_the_array_changes_little():
    moved = Rotation.random(random_state=3).apply(CENTERS) + np.array([0.4, -2, 1])
    first, second = (pt.FCI(two_wells(centers=at), 20).run() for at in (CENTERS, moved))
    close(first.e_tot, second.e_tot, first.error / 5)
    close(first.error, second.error, first.error / 3)


def test_the_order_of_a_mixture_does_not_matter():
    atoms = [pt.Bosons(2, name="a"), pt.Fermions(1, mass=1.7, name="b")]
    first, second = (pt.FCI(two_wells(each), 10).run() for each in (atoms, atoms[::-1]))
    close([first.e_tot, first.error], [second.e_tot, second.error], 0.03 * first.error)


def test_mirrors_and_degeneracies_are_kept():
    wells = [pt.GaussianWell(8, 1.6, (0, 0, z)) for z in (-1.2, 1.2)]
    solver = pt.FCI(pt.M(wells, morse(), pt.Bosons(2), verbose=0))
    odd_x, odd_y = (solver.run(parity=each).e_tot for each in ((-1, 1, 1), (1, -1, 1)))
    close(odd_x, odd_y, solver.error / 5)
    round_trap = pt.FCI(pt.M(pt.Harmonic(), morse(), pt.Bosons(2), verbose=0), 30).run(nroots=10)
    close(np.ptp(round_trap.e_tot[5:]), 0, 1e-7)  # L = 2 lies in four sectors.


def test_a_scan_is_smooth():
    """The basis steps too, so the bar is the measure: a jump must be far within it."""

    def build(half):
        wells = [pt.GaussianWell(8, 1.6, (0, 0, z)) for z in (-half, half)]
        return pt.M(wells, morse(), pt.Bosons(2), verbose=0)

    result = pt.scan(build, np.linspace(1.2, 1.26, 5))
    assert np.abs(np.diff(result.e_tot[:, 0], 4)).max() < result.error.min() / 10


def test_unlike_wells_each_get_their_own_correction():
    wells = [pt.GaussianWell(9, 2.4, (0, 0, -3)), pt.GaussianWell(13.6, 1.2, (0, 0, 3))]
    mol = pt.M(wells, morse(), pt.Bosons(2), verbose=0)
    bare, corrected = (pt.FCI(mol, 14).run(nroots=3, renormalize=each) for each in (False, True))
    fine = pt.FCI(mol, 70).run(nroots=3, renormalize=True)
    assert np.abs(corrected.e_tot - fine.e_tot).max() < np.abs(bare.e_tot - fine.e_tot).max() / 2
    close(corrected.ci[0] @ (corrected.hamiltonian() @ corrected.ci[0]), corrected.e_tot[0], 1e-8)


def test_a_chkfile_serves_other_roots(tmp_path):
    name, mol = tmp_path / "run.h5", two_wells()
    first = pt.FCI(mol).run(chkfile=name)
    assert pt.FCI(mol).run(chkfile=name, max_cycle=1).converged
    close(pt.FCI(mol).run(chkfile=name, nroots=3).e_tot[0], first.e_tot, first.error)
    with pytest.raises(ValueError, match="other orbitals"):
        pt.FCI(mol, 12).run(chkfile=name)


def test_a_released_run_resumes_in_the_traps_levels(tmp_path):
    """The file and the energy are the output of the release with chkfiles of format 2."""
    name = shutil.copy(DATA / "fci-format-2-automatic.h5", tmp_path)
    solver = pt.FCI(pt.TrapMole.from_chk(name), 7).run(chkfile=name, max_cycle=1)
    close(solver.e_tot, -8.3865677071, 1e-8)


def test_roots_get_whole_shells_though_the_basis_splits_them():
    mol = pt.M(pt.Harmonic((1, 1, 3.37)), morse(1.19), pt.Fermions(2), verbose=0)
    solver = pt.FCI(mol, 24).run(nroots=8)
    close(solver.e_tot[6], solver.e_tot[7], solver.error[7] / 20)  # The trap is round in x and y.


def test_a_sector_gets_the_level_that_is_odd_along_two_axes():
    traps, forces = (
        {"a": pt.Harmonic(), "b": pt.Harmonic(0.6)},
        {("a", "a"): morse(), ("a", "b"): None},
    )
    atoms = [pt.Bosons(2, name="a"), pt.Bosons(1, name="b", mass=2)]
    solver = pt.FCI(pt.M(traps, forces, atoms, verbose=0), {"a": 14}).run(parity=(-1, -1, 1))
    assert_covered(solver, 2.48296330 + 3.5 * 0.6)


def test_the_shift_is_from_the_true_free_energy_in_a_tightened_basis():
    solver = pt.FCI(pt.M(pt.Harmonic(), pt.Gaussian(-20, 1), pt.Bosons(2), verbose=0)).run()
    close(solver.shift, solver.e_tot - 3, 1e-12)


def test_a_barely_bound_atom_needs_no_huge_grid():
    mol = pt.M(pt.GaussianWell(4, 1.6), morse(), pt.Fermions(2), verbose=0, max_memory=300)
    solver = pt.FCI(mol).run(parity=(1, 1, -1))
    assert 0 < solver.error < 0.02 and not solver.warnings
