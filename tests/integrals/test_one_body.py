import numpy as np
import pytest
from scipy.integrate import quad

import pyscf_trap as pt
from tests.common import close, cube, make, scattered

CENTER = (0.2, -0.1, 0.3)


@pytest.mark.parametrize("cart", [True, False])
@pytest.mark.parametrize(
    "trap",
    [
        pt.Harmonic((1.0, 2.0, 0.5), CENTER),
        pt.GaussianWell(3, (1.2, 1.5, 2.0), CENTER),
        pt.Polynomial({(0, 0, 1): 0.3, (2, 1, 0): -0.2, (0, 4, 0): 0.1, (0, 0, 0): 1}, CENTER),
        [pt.Tweezer(5, 1.3, 3.0, CENTER), pt.GaussianWell(-1, 2)],
        pt.Tweezer(5, (1.3, 1.8), 3.0, CENTER, (2.5, 1.6), "y"),
        pt.Tweezer(5, (1.3, 1.8), 3.0, CENTER, axis=(1, 1, 0.5)),
        pt.Lattice((2, 0, 3), (1.5, 1, 2), (9, 1, 8), CENTER),
    ],
)
def test_trap_matrix_against_a_grid(trap, cart):
    basis = [[0, [0.8, 0.5], [1.6, 0.6]], [1, [1.0, 1.0]], [3, [1.2, 1.0]]]
    mol = scattered(pt.Bosons(2, mass=1.7), centers=2, trap=trap, basis=basis, cart=cart)
    points, volume = cube(5.5, 56)
    values = mol.eval_gto("GTOval", points.reshape(-1, 3))
    potential = mol.system.traps[0](points.reshape(-1, 3), 1.7)
    with mol.with_common_origin((1, 2, 3)):
        close(mol.intor("int1e_nuc"), (values.T * potential) @ values * volume, 1e-9)


@pytest.mark.parametrize("exponent", [0.003, 1.0, 300.0])
def test_tweezer_for_any_width_of_gaussian(exponent):
    tweezer = pt.Tweezer(1, 1, 0.78)

    def along_beam(z):
        spread = 1 + (z / tweezer.rayleigh_range) ** 2
        return (
            -np.sqrt(2 * exponent / np.pi) * np.exp(-2 * exponent * z**2) / (spread + 1 / exponent)
        )

    expected = 2 * quad(along_beam, 0, 6 / exponent**0.5, epsabs=1e-14, epsrel=1e-13)[0]
    close(make(trap=tweezer, basis=[[0, [exponent, 1.0]]]).intor("int1e_nuc"), [[expected]], 1e-12)


def test_integrals_leave_the_random_stream_alone_and_repeat_exactly():
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    first, second = (scattered(trap=pt.Tweezer(5, 1.3, 3.0)).intor("int1e_nuc") for _ in range(2))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert np.array_equal(first, second)


def test_oscillator_levels_for_any_mass_up_to_l_8():
    mol = make(pt.Bosons(1, mass=3), pt.oscillator_basis(8, 3.0), trap=pt.Harmonic(2, (1, 2, 3)))
    quanta = np.repeat(range(9), [(n + 1) * (n + 2) // 2 for n in range(9)])
    close(pt.FCI(mol).run(nroots=165).e_tot, 2 * (quanta + 1.5), 1e-9)
