import math
import pickle
import shutil
from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.exact.correlated import search
from pyscf_trap.numerics import budget
from reference.cases import helium
from reference.product_basis import in_harmonic_trap
from tests.common import DATA, DOUBLE_WELL, close, morse, springs

ROUND = pt.Harmonic()


def solve(trap, interaction, particles, **options):
    unused = pt.oscillator_basis(1, 1.0)  # Quicker to lay out than the automatic basis.
    return pt.CorrelatedGaussians(pt.M(trap, interaction, particles, unused, verbose=0)).run(
        **options
    )


def assert_brackets(solver, exact, known_to=1e-8):
    excess = solver.e_tot - np.array(exact)
    assert solver.converged and np.all((-known_to < excess) & (excess < solver.error + known_to))


@dataclass(frozen=True)
class Step(pt.Interaction):
    def __call__(self, r):
        return np.where(r < 0.8, -2.0, 0.0)


@pytest.mark.parametrize(("depth", "exact"), [(3, 2.765466), (10, -6.649786)])
def test_three_bosons(depth, exact):
    # From reference/stochastic_variational.py, which shares no code with the solver.
    solver = solve(ROUND, morse(depth), pt.Bosons(3))
    assert_brackets(solver, exact, 1e-6)
    assert solver.error < 1e-5 * (4.5 - exact)


@pytest.mark.parametrize(
    ("interaction", "particles", "nroots"),
    [
        (pt.Gaussian(-4, 0.7), pt.Bosons(2), 16),  # This reaches all five states with L = 2.
        (pt.Gaussian(3, 1.0), pt.Fermions(2), 4),
        (pt.Coulomb(), pt.Fermions(1, 1), 1),
        (pt.LennardJones(3, 0.5, 0.4), [pt.Bosons(1), pt.Bosons(1, mass=4)], 1),
        (Step(), pt.Bosons(2), 1),
    ],
)
def test_two_atoms_against_the_radial_equation(interaction, particles, nroots):
    solver = solve(pt.Harmonic(0.5, (1, 2, 3)), interaction, particles, nroots=nroots)
    assert_brackets(solver, pt.exact_levels(solver.mol, nroots).e_tot)


def test_normal_modes_in_a_cigar():
    omega = np.array([1.0, 1.0, 0.4])
    inner = np.sqrt(omega**2 + 2 * 3 * 0.1)
    lowest = omega.sum() / 2 + inner.sum() + inner[2]
    solver = solve(pt.Harmonic(omega), springs(0.1), pt.Fermions(2, 1), nroots=3, conv_tol=1e-4)
    assert_brackets(solver, lowest + np.array([0, inner[0] - inner[2], inner[0] - inner[2]]))
    assert solver.parities[0].tolist() == [1, 1, -1]
    assert solver.internal_states.tolist() == [0, 1, 1]


def test_a_sector_and_the_centre_of_mass():
    rest = solve(ROUND, pt.Gaussian(-2, 1), pt.Bosons(3), conv_tol=1e-4)
    moving = solve(ROUND, pt.Gaussian(-2, 1), pt.Bosons(3), parity=(1, -1, 0), conv_tol=1e-4)
    assert moving.parities.tolist() == [[1, -1, 1]]
    close(moving.e_tot - rest.e_tot, 1, 1e-4)
    close(moving.rms_radius() ** 2 - rest.rms_radius() ** 2, 1 / 3, 1e-3)
    close(moving.energy_parts()["trap"], 1.5 * moving.rms_radius() ** 2, 1e-9)


def test_the_centre_of_mass_at_rest():
    # The two lowest s levels and the lowest d level, from the radial equation.
    solver = solve(ROUND, morse(), pt.Bosons(2), nroots=3, parity=(1, 1, 1), at_rest=True)
    assert_brackets(solver, [2.48296330, 4.63050193, 4.96574399])


def test_levels_just_above_one_that_round_functions_lack():
    solver = solve(ROUND, morse(), pt.Bosons(2), nroots=9, parity=(1, 1, -1), conv_tol=1e-4)
    assert_brackets(solver, pt.exact_levels(solver.mol, 9, parity=(1, 1, -1)).e_tot)


@pytest.mark.parametrize(
    ("omegas", "strength", "particles", "nroots"),
    [((1, 1, 3), 10, pt.Fermions(2), 8), ((1, 1, 6), 8, pt.Bosons(2), 11)],
)
def test_a_flat_trap_has_low_levels_of_high_angular_momentum(omegas, strength, particles, nroots):
    force = pt.Gaussian(strength, 1)
    solver = solve(pt.Harmonic(omegas), force, particles, nroots=nroots, conv_tol=1e-3)
    known = in_harmonic_trap(omegas, [force], [particles], nroots, (0, 0, 0), 16, 1.2)
    assert_brackets(solver, known, 1e-3)


def test_atoms_find_the_well_in_which_they_bind_best(monkeypatch):
    """One atom lies lower in the wide well, but a pair in the narrow one."""
    wide, narrow = pt.GaussianWell(9, 3, (-6, 0, 0)), pt.GaussianWell(13.2, 1.3, (6, 0, 0))
    pair = pt.Gaussian(-12, 0.4), pt.Bosons(2)
    alone = [solve(well, *pair, conv_tol=3e-3).e_tot for well in (wide, narrow)]
    both = solve([wide, narrow], *pair, conv_tol=3e-3)
    assert alone[1] < alone[0] - 0.02
    close(both.e_tot, alone[1], 6e-3)
    monkeypatch.setattr(search, "MOST_PLACEMENTS", 2)
    with pytest.warns(pt.AccuracyWarning):
        assert [doubt.code for doubt in both.run().warnings] == ["missed-level"]


def test_the_helium_dimer():
    """Its core is a billion times as high as it is bound."""
    potential, atoms = helium.Helium(), pt.Bosons(2, mass=helium.MASS)
    (binding,) = pt.bound_states(potential, helium.MASS / 2)
    close(binding, -1.594e-3, 1e-6)  # The value that is quoted for this potential.
    assert_brackets(solve(None, potential, atoms, conv_tol=3e-6), binding)
    with pytest.warns(pt.AccuracyWarning):
        halted = solve(None, potential, atoms, max_time=1e-9)
    assert "hard-core" in [doubt.code for doubt in halted.warnings]
    soft = pt.tune_depth(
        pt.Gaussian(-1, 5.3), pt.scattering_length(potential, helium.MASS / 2), 1, helium.MASS / 2
    )
    close(solve(None, soft, atoms).e_tot, binding, 1e-5)  # The warning's remedy.


@pytest.mark.parametrize("looks", [300, 1500, 2500])
def test_a_run_that_stops_early_claims_no_bar_on_a_skipped_level(looks, monkeypatch):
    monkeypatch.setattr(budget, "clock", count().__next__)
    system = pt.Harmonic((1, 1, 3)), pt.Gaussian(10, 1), pt.Fermions(2)
    with pytest.warns(pt.AccuracyWarning, match="max_time"):
        solver = solve(*system, nroots=8, conv_tol=1e-12, max_time=looks / 3)
    assert abs(solver.e_tot[6] - 8.080031) < solver.error[6] + 1e-6  # From the product basis.


def test_a_slow_clock_changes_no_digit(monkeypatch):
    def run(tick):
        monkeypatch.setattr(budget, "clock", count(0, tick).__next__)
        solver = solve(pt.GaussianWell(9, 2), morse(), pt.Bosons(2), conv_tol=1e-2, max_time=1e9)
        return solver.e_tot, solver.error, solver.threshold, solver.warnings

    assert run(1e-6) == run(100.0)


def test_two_and_two_fermions():
    well = pt.tune_depth(pt.Gaussian(-1, 0.35), math.inf, 1)
    unlike = {("a", "b"): well, ("a", "a"): None, ("b", "b"): None}
    atoms = [pt.Fermions(2, name="a"), pt.Fermions(2, name="b")]
    # To four decimals; reference/recompute.py confirms it.
    assert_brackets(solve(ROUND, unlike, atoms, conv_tol=5e-4, parity=(1, 1, 1)), 5.3949, 1e-4)


def test_observables_against_the_radial_equation():
    r = np.linspace(0, 7, 141)
    for particles in (pt.Bosons(2), pt.Fermions(2)):
        solver = solve(ROUND, pt.Gaussian(-4, 0.7), particles)
        exact = pt.exact_levels(solver.mol)
        close(solver.pair_distribution(r), exact.radial_function(r) ** 2, 2e-4)
        close(solver.rms_distance() ** 2, 0.05 * np.sum((r * exact.radial_function(r)) ** 2), 1e-4)
        assert solver.energy_parts() == pytest.approx(exact.energy_parts(), abs=1e-4)


def test_unlike_atoms_in_displaced_traps():
    """Springs between two oscillators are solved by normal modes, and a classical stretch."""
    masses, omegas, apart, constant = np.array([1.0, 3.0]), np.array([1.0, 0.7]), 1.5, 0.2
    traps = {"a": pt.Harmonic(1.0, (9, 0, 0)), "b": pt.Harmonic(0.7, (9, 0, apart))}
    atoms = [pt.Bosons(1, name="a"), pt.Fermions(1, mass=3, name="b")]
    solver = solve(traps, springs(constant), atoms, conv_tol=1e-5)
    forces = np.diag(masses * omegas**2) + 2 * constant * np.array([[1, -1], [-1, 1]])
    squares, modes = np.linalg.eigh(forces / np.sqrt(np.outer(masses, masses)))
    series = 1 / (np.sum(1 / (masses * omegas**2)) + 0.5 / constant)
    assert_brackets(solver, 1.5 * np.sqrt(squares).sum() + series * apart**2 / 2)
    close(solver.rms_radius(species="b") ** 2, 1.5 * modes[1] ** 2 @ squares**-0.5 / 3, 1e-3)
    r = np.linspace(0, 8, 161)
    weights = 0.05 * solver.pair_distribution(r, species=("b", "a"))
    close([weights.sum(), weights @ r**2], [1, solver.rms_distance()["a", "b"] ** 2], 1e-4)


def test_wells_and_their_threshold():
    # Two atoms from reference/stochastic_variational.py, and one from a grid.
    solver = solve(DOUBLE_WELL, pt.Gaussian(-3, 0.7), pt.Bosons(2), conv_tol=1e-4)
    assert_brackets(solver, -6.492078, 2e-5)
    close(solver.threshold, -2.986233, 2e-6)
    # Lithium-6, from a sinc grid: −33.9233 and −31.3712 kHz.
    u = pt.Units("6Li", length_nm=1000)
    beam = pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, axis="y")
    solver = solve(beam, None, pt.Bosons(1), nroots=2, conv_tol=1e-5 * u.kHz)
    close(solver.e_tot / u.kHz, [-33.9233, -31.3712], 1e-4)
    assert solver.parities[1].tolist() == [1, -1, 1]


def test_free_clusters():
    well = pt.tune_depth(pt.Gaussian(-1, 1), 4.0)
    dimer = solve(None, well, pt.Bosons(2))
    assert_brackets(dimer, pt.bound_states(well)[0])
    close(dimer.rms_distance(), 2 * dimer.rms_radius(), 1e-10)
    trimer = solve(None, well, pt.Bosons(3))
    parts = trimer.energy_parts()
    assert trimer.e_tot < trimer.threshold == pytest.approx(dimer.e_tot, rel=1e-5)
    assert parts["trap"] == 0 and parts["kinetic"] > 0
    with pytest.warns(pt.AccuracyWarning, match="Only 0 of the 1 levels"):
        unbound = solve(None, pt.Gaussian(-1, 1), pt.Bosons(2))
    assert not (unbound.bound or unbound.converged) and unbound.error == math.inf


def test_scaling():
    """Lengths of 1e-3 and masses of 50 multiply all energies by 2e4."""
    plain = solve(ROUND, morse(), pt.Bosons(3))
    scaled = solve(pt.Harmonic(2e4), pt.Morse(6e4, 3e-4, 1e3 * 10**0.5), pt.Bosons(3, mass=50))
    close(scaled.e_tot / 2e4, plain.e_tot, plain.error + scaled.error / 2e4)


@pytest.mark.parametrize(
    ("length", "particles", "exact"),
    # Two atoms from the formula of Busch et al., and three from Werner and Castin.
    [(-0.3, pt.Bosons(2), 2.78539875), (math.inf, pt.Fermions(2, 1), 4.272724)],
)
def test_zero_range(length, particles, exact):
    solver = solve(ROUND, pt.Contact(length), particles, conv_tol=0.03)
    assert solver.converged and abs(solver.e_tot - exact) < solver.error
    with pytest.raises(ValueError, match="diverge"):
        solver.energy_parts()


def test_seeds_and_going_on():
    arguments = ROUND, pt.Gaussian(-6, 0.5), pt.Bosons(3)
    whole = solve(*arguments, conv_tol=1e-6, seed=3)
    halted = solve(*arguments, conv_tol=1e-2, seed=3)
    assert halted.size < whole.size and halted.e_tot > whole.e_tot
    resumed = pickle.loads(pickle.dumps(halted.set(stdout=None))).run(conv_tol=1e-6)
    assert resumed.e_tot == pytest.approx(whole.e_tot, abs=1e-9) and resumed.size == whole.size
    assert solve(*arguments, conv_tol=1e-2, seed=4).e_tot != halted.e_tot
    halted.mol.interaction = None
    close(halted.run().e_tot, 4.5, 1e-6)


def test_limits_are_reported():
    with pytest.warns(pt.AccuracyWarning, match="NOT converged.*max_time"):
        solver = solve(ROUND, morse(), pt.Bosons(3), max_time=1e-9, nroots=5)
    assert not solver.converged and solver.e_tot[0] > 2.765466
    assert solver.run(max_time=1e3, nroots=1).converged
    with pytest.raises(MemoryError, match="max_memory"):
        solve(ROUND, morse(), pt.Bosons(3), max_memory=1)


@pytest.mark.parametrize(
    ("trap", "interaction", "particles", "options", "message"),
    [
        (ROUND, morse(), pt.Bosons(6), {}, "up to 5 atoms"),
        (ROUND, pt.Contact(-0.1), pt.Bosons(3), {}, "Efimov"),
        (ROUND, pt.Contact(-0.1), pt.Fermions(1, 1, 1), {}, "Efimov"),
        (ROUND, pt.Contact(-0.1), [pt.Fermions(2, mass=14), pt.Fermions(1)], {}, "Efimov"),
        (ROUND, pt.Contact(0.5), pt.Fermions(2, 1), {}, "molecular=True"),
        (None, pt.Gaussian(1, 1), pt.Bosons(3), {}, "attract"),
        (pt.Lattice(30, 1, (2, 1, 1)), morse(), pt.Bosons(2), {}, "Use pt.FCI"),
        (
            [pt.GaussianWell(6, 1.6, (0, 0, 1)), ROUND],
            None,
            pt.Bosons(1),
            {"parity": (0, 0, 1)},
            "no mirror",
        ),
        (None, morse(10), pt.Bosons(2), {"parity": (-1, 1, 1)}, "allow no state"),
        (DOUBLE_WELL, morse(), pt.Bosons(2), {"at_rest": True}, "separates"),
        (ROUND, morse(), pt.Bosons(2), {"nroots": 10**6}, "up to 200"),
    ],
)
def test_refusals(trap, interaction, particles, options, message):
    with pytest.raises(ValueError, match=message):
        solve(trap, interaction, particles, **options)


@pytest.mark.parametrize("interaction", [pt.Gaussian(-6, 0.5), pt.Contact(-1.0)])
def test_a_chkfile_resumes(interaction, tmp_path):
    arguments, path = (ROUND, interaction, pt.Bosons(2)), tmp_path / "run.h5"
    first = solve(*arguments, conv_tol=0.02, chkfile=path)
    again = solve(*arguments, conv_tol=0.02, chkfile=path, max_time=1e-9)
    assert again.converged and again.size == first.size
    close([again.e_tot, again.error], [first.e_tot, first.error], 1e-9)
    with pytest.raises(ValueError, match="another system"):
        solve(pt.Harmonic(2), interaction, pt.Bosons(2), chkfile=path)


def test_the_first_format_resumes(tmp_path):
    path = shutil.copy(DATA / "gaussians-format-1.h5", tmp_path)
    solver = solve(ROUND, morse(), pt.Bosons(3), chkfile=path, max_time=1e-9)
    assert_brackets(solver, 2.765466, 1e-6)


def test_a_gain_within_a_stage_does_not_shrink_the_bar():
    """The levels are upper bounds from this package's full CI, which shares no integrals."""
    trap = [pt.Harmonic((1, 1.72, 2.01)), pt.GaussianWell(-7.61, (1.08, 3, 4), (0.35, -0.2, 0.06))]
    mol = pt.M(trap, pt.Gaussian(-0.69, 1.09), pt.Bosons(2), verbose=0)
    found = pt.converge(mol, 0.02, nroots=8, method="correlated Gaussians")
    upper = [7.1900, 8.5425, 8.8575, 9.1153, 9.1768, 9.3564, 10.1776, 10.2092]
    assert np.all(found.e_tot - found.error < upper)
