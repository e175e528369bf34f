import json
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import pyscf_trap as pt
from pyscf import ao2mo, gto, lib
from reference import morse_formulas
from tests.common import DATA, close, make, morse, scattered

pytestmark = pytest.mark.filterwarnings("ignore:The basis cannot resolve")

# Computed at 40 digits from a Gaussian transform of the exponential.
REFERENCES = json.loads((DATA / "morse-integrals.json").read_text())


def unit_integral(interaction, functions, whole=False):
    """Return (ab|cd) over normalised Gaussians, each given as (center, powers, exponent)."""
    mol = make(
        interaction=interaction,
        atom=[(f"X{k}", center) for k, (center, _, _) in enumerate(functions, 1)],
        basis={
            f"X{k}": [[sum(powers), [exponent, 1.0]]]
            for k, (_, powers, exponent) in enumerate(functions, 1)
        },
    )
    within = tuple((j + k) * (j + k + 1) // 2 + k for _, (_, j, k), _ in functions)
    places = tuple(mol.ao_loc[:4] + within)
    value = mol.intor("int2e")[places] if whole else mol.intor_by_shell("int2e", range(4))[within]
    return value / math.sqrt(mol.intor("int1e_ovlp").diagonal()[list(places)].prod())


def reference_functions(case):
    return [(each["center"], each["powers"], each["exponent"]) for each in case["functions"]]


@pytest.mark.parametrize("case", REFERENCES)
def test_reference_integrals(case):
    close(
        unit_integral(pt.Morse(**case["morse"]), reference_functions(case), True),
        case["value"],
        1e-12,
    )


@pytest.mark.parametrize("case", [REFERENCES[0], REFERENCES[3]])
def test_the_papers_formulas_give_the_reference(case):
    close(
        morse_formulas.morse_integral(pt.Morse(**case["morse"]), reference_functions(case)),
        case["value"],
        1e-15,
    )


@pytest.mark.parametrize("spread", [0, 1e-7, 0.4, 1.5])
@pytest.mark.parametrize("degree", [1, 3, 8])
def test_fast_path_against_the_papers_formulas(spread, degree):
    random = np.random.default_rng(degree)
    powers = random.multinomial(degree, [0.8, 0.1, 0.1], size=2).tolist()
    centers = spread * random.normal(size=(2, 3))[[0, 0, 1, 1]] + spread * 0.2 * random.normal(
        size=(4, 3)
    )
    functions = list(
        zip(
            centers.tolist(),
            [powers[0], powers[0], powers[1], powers[1]],
            random.uniform(0.4, 2.5, 4).tolist(),
            strict=True,
        )
    )
    close(
        unit_integral(morse(), functions), morse_formulas.morse_integral(morse(), functions), 1e-12
    )


@pytest.mark.parametrize("beta", [-3.0, 0.0, 2.5])
def test_s_integral(beta):
    x = np.linspace(0, 15, 30001)
    expected = np.trapezoid(x**4 * np.exp(beta * x - 0.7 * x**2), x)
    assert float(morse_formulas.s_integral(4, beta, 0.7)) == pytest.approx(expected, rel=1e-10)


def plain_twin(mol):
    return gto.M(atom=mol._atom, basis=mol._basis, unit="Bohr", cart=mol.cart, verbose=0)


MIXED_SHELLS = [
    [0, [0.5, 0.4, 0.1], [2.0, 0.7, -1.0]],
    [0, [0.9, 1.0]],
    [1, [0.9, 1.0]],
    [3, [1.1, 0.5], [0.6, 0.5]],
]


@pytest.mark.parametrize("cart", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        *({"aosym": name} for name in ("s1", "s2ij", "s2kl", "s4", "s8")),
        {"shls_slice": (1, 5, 0, 2, 3, 4, 2, 8)},
        {"shls_slice": (2, 4, 5, 7)},
        {"shls_slice": (1, 4, 1, 4, 4, 6, 4, 6), "aosym": "s4"},
    ],
)
def test_coulomb_agrees_with_libcint_in_every_layout(cart, options):
    mol = scattered(centers=2, basis=MIXED_SHELLS, interaction=pt.Coulomb(), cart=cart)
    expected = plain_twin(mol).intor("int2e", **options)
    buffer = np.zeros(expected.size)
    result = mol.intor("int2e", out=buffer, **options)
    assert result.shape == expected.shape and np.shares_memory(result, buffer)
    close(result, expected, 1e-12)


@pytest.mark.parametrize("cart", [True, False])
@pytest.mark.parametrize("free_axes", [[], [0], [2], [0, 1], [1, 2]], ids=str)
def test_centres_on_a_point_line_or_plane_agree_with_libcint(free_axes, cart):
    """Mirror planes through all centres let integrals be skipped; a far centre underflows."""
    points = np.tile([0.3, -0.2, 0.1], (3, 1))
    points[:, free_axes] = np.array([[0.0, 0.4], [0.9, -0.3], [60.0, 1.0]])[:, : len(free_axes)]
    atom = [("X", point) for point in points[: 3 if free_axes else 1]]
    mol = scattered(atom=atom, basis=MIXED_SHELLS, interaction=pt.Coulomb(), cart=cart)
    for options in ({"aosym": "s8"}, {"shls_slice": (0, 2, 1, 3, 0, mol.nbas, 1, mol.nbas)}):
        expected = plain_twin(mol).intor("int2e", **options)
        buffer = np.full(expected.size, np.nan)
        close(mol.intor("int2e", out=buffer, **options), expected, 1e-12)


def test_high_spherical_shells_agree_with_libcint():
    mol = scattered(centers=2, basis=[[0, [0.7, 1.0]], [8, [1.1, 0.6], [0.5, 0.5]]], cart=False)
    mol.interaction = pt.Coulomb()
    part = {"shls_slice": (1, 2, 1, 3, 0, 1, 3, 4)}
    close(mol.intor("int2e", **part), plain_twin(mol).intor("int2e", **part), 1e-11)


def test_contact_agrees_with_libcint():
    mol = scattered(pt.Bosons(2, mass=2.5), interaction=pt.Contact(0.1))
    close(
        mol.intor("int2e"), 4 * np.pi * 0.1 / 2.5 * plain_twin(mol).intor("int4c1e", comp=1), 1e-13
    )


@pytest.mark.parametrize("potential", [morse(), pt.Gaussian(-2, 0.7)])
def test_fine_table_gives_the_analytic_integrals(potential):
    r = np.linspace(0, 12, 4001)
    analytic, tabulated = (
        scattered(
            basis=[[0, [0.1, 1.0]], [0, [30.0, 1.0]], [2, [1.0, 1.0]]], interaction=each
        ).intor("int2e")
        for each in (potential, pt.Tabulated(r, potential(r)))
    )
    close(tabulated, analytic, 1e-8)


@pytest.mark.parametrize("distance", [0, 1e-6, 0.8, 9.0])
@pytest.mark.parametrize(
    "potential",
    [pt.LennardJones(2, 0.8, 0.55), pt.Tabulated([0.3, 0.8, 1.1, 1.9, 2.4], [3, -1, -2, -1, -0.5])],
)
@pytest.mark.filterwarnings("ignore:The tabulated potential")
def test_kinked_potentials_against_quadrature(potential, distance):
    functions = [((0, 0, 0), (0, 0, 0), 0.9)] * 2 + [((0, 0, distance), (0, 0, 0), 0.9)] * 2

    def integrand(r):
        z = 2 * 0.9 * r * distance
        shell = np.exp(-0.9 * (r - distance) ** 2) * (-np.expm1(-2 * z) / (2 * z) if z else 1)
        return 4 * np.pi * r**2 * potential(r) * (0.9 / np.pi) ** 1.5 * shell

    expected = quad(
        integrand, 0, 20, points=[0.3, 0.55, 0.8, 1.1, 1.9, 2.4, 9], epsabs=1e-13, epsrel=1e-13
    )[0]
    close(unit_integral(potential, functions), expected, 1e-11)


@pytest.mark.parametrize("interaction", [morse(), pt.Contact(0.1), pt.LennardJones(2, 0.8, 0.55)])
@pytest.mark.parametrize("spread", [(0.5, 0.5, 0.5), (0.5, 0.5, 0)])
def test_screening_leaves_out_only_rounding(interaction, spread):
    points = np.cumsum(np.random.default_rng(0).normal([4, 0, 0], spread, (5, 3)), axis=0)
    basis = [[0, [0.6, 0.5], [4.0, 0.6]], [1, [1.3, 1.0]]]
    mol = scattered(atom=[("X", point) for point in points], basis=basis, interaction=interaction)
    screened = mol.intor("int2e")[:, :, :, 1:]
    whole = mol.intor("int2e", shls_slice=(0, mol.nbas) * 3 + (1, mol.nbas))  # Never screened.
    close(screened, whole, 1e-13 * np.abs(whole).max())
    assert np.count_nonzero(screened) < 0.7 * np.count_nonzero(whole)


def test_sums_add_and_none_is_zero():
    terms = [morse(), pt.Coulomb(0.3), pt.Contact(0.1)]
    parts = [scattered(interaction=term).intor("int2e") for term in terms]
    close(scattered(interaction=terms).intor("int2e"), sum(parts), 1e-13)
    assert not scattered(interaction=None).intor("int2e").any()


@pytest.mark.parametrize("seed", range(3))
def test_levels_survive_translation_rotation_permutation_and_scaling(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(3, 3)) * 0.8

    def levels(points, scale=1.0):
        mol = make(
            trap=[pt.GaussianWell(7 / scale**2, 1.5 * scale, point * scale) for point in points],
            interaction=pt.Morse(3 / scale**2, 0.3 * scale, 3 / scale),
            basis=pt.oscillator_basis(1, 1.1 / scale**2),
        )
        return pt.FCI(mol).run(nroots=4).e_tot * scale**2

    turned = Rotation.from_rotvec(random.normal(size=3)).apply(points)
    for other in (levels(points + 40), levels(turned), levels(points[::-1]), levels(points, 1e3)):
        close(other, levels(points), 1e-9)


def test_threads_give_the_same_integrals():
    mol = scattered(centers=5)
    with lib.with_omp_threads(1):
        alone = mol.intor("int2e", aosym="s8")
    with lib.with_omp_threads(2):
        close(ao2mo.restore(8, mol.intor("int2e"), mol.nao), alone, 1e-14)
