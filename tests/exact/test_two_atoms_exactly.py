import pickle

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import pyscf_trap as pt
from pyscf_trap.exact.relative_motion import ground_shift
from pyscf_trap.model.interactions import InteractionSum
from reference.cases.given_bases import COMPLETE
from tests.common import close, make, morse, springs


def at_rest(levels, n, angular):
    return levels.e_tot[(levels.n == n) & (levels.l == angular) & (levels.n_cm + levels.l_cm == 0)][
        0
    ]


@pytest.mark.parametrize("depth", COMPLETE)
def test_the_papers_exact_levels(depth):
    levels = pt.exact_levels(make(pt.Fermions(1, 1), interaction=morse(depth)), 140)
    close(
        [at_rest(levels, *state) for state in ((0, 0), (1, 0), (0, 1), (0, 2))],
        COMPLETE[depth][1:],
        1e-8,
    )
    close(pt.scattering_length(morse(depth)) / 2**0.5, COMPLETE[depth][0], 1e-7)


@pytest.mark.parametrize(
    "particles", [pt.Bosons(2), pt.Fermions(2), [pt.Bosons(1), pt.Fermions(1)]]
)
def test_states_are_listed_as_full_ci_lists_them(particles):
    mol = make(
        particles,
        pt.oscillator_basis(5, 0.5),
        interaction=pt.Gaussian(-0.05, 1.5),
        trap=pt.Harmonic(1, (1, 0, 2)),
    )
    close(pt.exact_levels(mol, 30).e_tot, pt.FCI(mol).run(nroots=30).e_tot, 1e-5)


def test_other_interactions_and_masses():
    unequal = [pt.Bosons(1), pt.Bosons(1, mass=2.5)]
    close(pt.exact_levels(make(unequal)).e_tot, 2.24314073, 1e-8)
    close(
        pt.exact_levels(
            make(pt.Fermions(1, 1), trap=pt.Harmonic(0.5), interaction=pt.Coulomb())
        ).e_tot,
        2,
        1e-9,
    )
    close(pt.exact_levels(make(interaction=springs(-0.2))).e_tot, 1.5 * (1 + 0.2**0.5), 1e-9)


@pytest.mark.parametrize(
    ("a", "expected"),
    [
        (0.05, (3.04033123, 5.06016426)),
        (-0.3, (2.78539875, 4.68549246)),
        (1e-6, (3 + 7.9788e-7, 5 + 11.968e-7)),
    ],
)
def test_zero_range_follows_busch(a, expected):
    levels = pt.exact_levels(make(interaction=pt.Contact(a)), 20)
    close([at_rest(levels, n + (a > 0), 0) for n in (0, 1)], expected, 1e-8)


def test_the_contact_dimer_is_there_on_request():
    close(
        pt.exact_levels(make(interaction=pt.Contact(0.05)), molecular=True).e_tot,
        1.5 - 400 + 0.05**2 / 8,
        1e-7,
    )


@pytest.mark.parametrize(("a", "expected"), [(0.1, 2.23456258), (-0.1, 2.16365760)])
def test_zero_range_in_a_cigar(a, expected):
    mol = make(trap=pt.Harmonic((1, 1, 0.2)), interaction=pt.Contact(a))
    close(pt.exact_levels(mol).e_tot, expected, 1e-8)
    close(
        2.2 + ground_shift(InteractionSum.of(pt.Contact(a)), 0.5, (1, 1, 0.2), False),
        expected,
        1e-7,
    )


@pytest.mark.parametrize("odd", [False, True])
def test_anisotropic_trap_against_normal_modes(odd):
    omegas = np.array([1.0, 0.5, 0.7])
    shifts = np.sqrt(omegas**2 + 0.4) - omegas
    close(
        ground_shift(InteractionSum.of(springs(0.1)), 0.5, tuple(omegas), odd),
        shifts.sum() / 2 + odd * shifts[1],
        1e-7,
    )


@pytest.mark.parametrize("root", [0, 2, 10, 12])
def test_virial_theorem(root):
    levels, r = pt.exact_levels(make(), 13), np.linspace(0, 12, 6001)
    parts, slope = levels.energy_parts(root), (morse()(r + 1e-5) - morse()(r - 1e-5)) / 2e-5
    virial = simpson(levels.radial_function(r, root) ** 2 * r * slope, x=r)
    close(2 * parts["kinetic"], 2 * parts["trap"] + virial, 1e-7)


def test_wave_functions_solve_the_equation_and_are_orthonormal():
    masses = np.array([1.0, 2.0])
    mol = make([pt.Bosons(1), pt.Bosons(1, mass=2)], interaction=springs(0.1))
    levels = pt.exact_levels(mol, 28)
    # Gauss–Hermite quadrature in the normal coordinates is exact for these states.
    nodes, weights = np.polynomial.hermite.hermgauss(4)
    stiffness = np.repeat([2 / 3 * np.sqrt(1.3), 3], 3)
    grid = np.stack(np.meshgrid(*[nodes] * 6), axis=-1).reshape(-1, 6)
    measure = np.prod(np.meshgrid(*[weights * np.exp(nodes**2)] * 6), axis=0).ravel() / np.sqrt(
        stiffness.prod()
    )
    relative, middle = np.hsplit(grid / np.sqrt(stiffness), 2)
    values = np.array(
        [
            levels.wave_function(middle + relative * 2 / 3, middle - relative / 3, k)
            for k in range(28)
        ]
    )
    close((values * measure) @ values.T, np.eye(28), 1e-7)

    point, step = np.random.default_rng(1).normal(size=(2, 3)) * 0.6, 1e-3
    shifted = point + step * np.concatenate([np.eye(6), -np.eye(6), np.zeros((1, 6))]).reshape(
        -1, 2, 3
    )
    potential = 0.5 * masses @ np.sum(point**2, axis=1) + 0.1 * np.sum((point[0] - point[1]) ** 2)
    for root in range(28):
        psi = levels.wave_function(shifted[:, 0], shifted[:, 1], root)
        kinetic = -np.sum((psi[:6] + psi[6:12] - 2 * psi[12]) / masses.repeat(3)) / (2 * step**2)
        close(kinetic, (levels.e_tot[root] - potential) * psi[12], 1e-5)


@pytest.mark.parametrize(
    ("mol", "message"),
    [(make(pt.Bosons(3)), "two atoms"), (make(trap=pt.Harmonic((1, 1, 2))), "isotropic")],
)
def test_what_has_no_exact_solution_is_refused(mol, message):
    with pytest.raises(ValueError, match=message):
        pt.exact_levels(mol, 1)


def test_zero_range_between_displaced_wells():
    """The check is the sum over states for G, whose slow tail cancels between two distances."""
    a, apart, n = 1e-3, 1.5, np.arange(1, 20001)
    shifts = []
    for distance in (0, apart):
        traps = {"A": pt.Harmonic(), "B": pt.Harmonic(1, (0, 0, distance))}
        mol = make(
            [pt.Bosons(1, name=name) for name in traps], trap=traps, interaction=pt.Contact(a)
        )
        shifts.append(pt.exact_levels(mol).e_tot - 3)
    first_order = a * np.sqrt(2 / np.pi) * np.exp(-(np.array([0, apart]) ** 2) / 2)
    # Each shell's density at the point of contact, relative to the ground state's at the origin.
    along = np.ones((len(n) + 1, 2))
    along[1] = 0, apart
    for k in n[:-1]:
        along[k + 1] = (along[1] * along[k] - np.sqrt(k) * along[k - 1]) / np.sqrt(k + 1)
    shells = along**2 * first_order / first_order[0]
    for parity in (0, 1):
        shells[parity::2] = np.cumsum(shells[parity::2], axis=0)
    sums = np.cumsum((shells[1:, 1] - shells[1:, 0]) / n)
    close(np.diff(shifts / first_order) / first_order[0], -sums[-2:].mean(), 0.02)


def test_ions_and_a_faint_dimer():
    classical = (
        1.5 * (1e8 / 2) ** (1 / 3) + 1.5 + 3**0.5 / 2
    )  # Small vibrations at a large distance.
    close(pt.exact_levels(make(interaction=pt.Coulomb(1e4))).e_tot, classical, 1e-3)
    np.testing.assert_allclose(
        pt.bound_states(pt.tune_depth(pt.Gaussian(-1, 1), 1e6)), [-1e-12], rtol=1e-4
    )


def test_poles_and_published_values():
    close(pt.scattering_poles(morse()), [3.813774, 24.792854, 65.048675], 1e-6)
    # Jeszenszki, Cherny and Brand, PRA 97, 042708.
    close(pt.scattering_poles(pt.Gaussian(-1, 1), 1), [-2.68400465], 1e-8)
    # The helium dimer, in kelvin and Bohr radii: Gattobigio et al., PRA 84, 052503, recomputed.
    helium, mass = pt.Gaussian(-1.227, 10.03), 0.5 / 43.281307
    close(pt.bound_states(helium, mass), [-1.29589e-3], 1e-8)
    close(pt.scattering_length(helium, mass), 189.948, 1e-3)


@pytest.mark.parametrize("strength", [1.0, 3.0, 30.0])
def test_square_well(strength):
    well, k = pt.Tabulated([0, 0.3, 0.6, 1], [-strength] * 4), np.sqrt(strength)
    a = 1 - np.tan(k) / k
    close(
        [pt.scattering_length(well), pt.effective_range(well)],
        [a, 1 - 1 / (a * k**2) - 1 / (3 * a**2)],
        1e-8,
    )
    assert len(pt.bound_states(well)) == int(k / np.pi + 0.5)
    assert len(pt.bound_states(well, l=1)) == int(k / np.pi)


def test_a_molecular_potential_has_morses_levels():
    levels = pt.bound_states(pt.Morse(2500, 4.0, 1.5))
    np.testing.assert_allclose(levels, -((50 - 1.5 * (np.arange(33) + 0.5)) ** 2), rtol=1e-8)


def test_lennard_jones_against_direct_integration():
    potential, end = pt.LennardJones(20, 0.5, 0.35), 300.0
    u, slope = solve_ivp(
        lambda r, y: [y[1], potential(r) * y[0]], (0, end), [0, 1], "DOP853", rtol=1e-12, atol=1e-14
    ).y[:, -1]
    close(pt.scattering_length(potential), end - u / slope, 1e-6)


@pytest.mark.parametrize(
    ("target", "branch"), [(-2.0, 0), (1.2, 1), (-0.5, 1), (0.0, 2), (300.0, 2)]
)
def test_tuning(target, branch):
    tuned = pt.tune_depth(morse(), target, branch)
    close(pt.scattering_length(tuned), target, 1e-6)
    assert len(pt.bound_states(tuned)) == branch


def test_tuning_to_unitarity_and_to_what_cannot_be_had():
    close(
        [pt.tune_depth(morse(), np.inf).depth, pt.tune_depth(morse(), -np.inf, 1).depth],
        [3.813774, 24.792854],
        1e-6,
    )
    close(pt.scattering_length(pt.tune_depth(pt.Gaussian(1, 1), 0.8)), 0.8, 1e-9)
    for arguments in ((pt.Gaussian(1, 1), -1.0), (pt.Gaussian(-1, 1), 1.0, 0)):
        with pytest.raises(ValueError, match="No depth"):
            pt.tune_depth(*arguments)
    with pytest.raises(ValueError, match="no scattering length"):
        pt.scattering_length(pt.Coulomb())


def test_bound_states_are_an_array_that_knows_its_error():
    levels = pickle.loads(pickle.dumps(pt.bound_states(pt.Morse(16, 5, 1))))
    assert levels.converged and levels.warnings == [] and type(2 * levels) is np.ndarray
    assert np.all(np.abs(levels + (3.5 - np.arange(4)) ** 2) <= levels.error)
    assert levels.error.max() < 1e-8 and isinstance(levels.min(), float)
