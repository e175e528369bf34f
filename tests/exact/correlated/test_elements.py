import itertools

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.exact.correlated.candidates import Candidates
from pyscf_trap.exact.correlated.elements import Matrices
from pyscf_trap.exact.correlated.functions import Neighbourhood
from pyscf_trap.exact.correlated.growth import remaining_error
from pyscf_trap.exact.correlated.improve import started
from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.spectrum import RitzPairs, margins
from pyscf_trap.exact.correlated.trap_products import trap_products
from pyscf_trap.exact.zero_range.efimov import atoms_of
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from tests.common import close, morse

WELLS = [pt.GaussianWell(6, 1.6, (0, 0, z)) for z in (-1.4, 1.4)]
TILTED = [*WELLS, pt.Harmonic(0.3), pt.Polynomial({(1, 0, 0): 0.1, (0, 4, 0): 0.02})]


def drawn(trap, particles, parities, count):
    system = System.of(trap, morse(), particles)
    problem = FewAtoms(system, atoms_of(system), free=False)
    candidates = Candidates(
        problem, problem.sector(parities, True, 50), 3, np.random.default_rng(1)
    )
    return problem, candidates.fresh(count)


@pytest.mark.parametrize("room", [0, 1e8])
@pytest.mark.parametrize(
    ("trap", "particles", "parities"),
    [
        (pt.Harmonic(), pt.Bosons(4), (1, 1, 1)),
        (pt.Harmonic((1, 1, 0.4)), pt.Fermions(3), (-1, -1, -1)),
        (TILTED, [pt.Fermions(2), pt.Bosons(1, mass=3)], (0, -1, -1)),
        (pt.Tweezer(3.0, 3.5, 2.7), pt.Bosons(2), (-1, 1, 1)),
    ],
)
def test_the_gradient_matches_differences(trap, particles, parities, room):
    problem, functions = drawn(trap, particles, parities, 5)
    around, random = Neighbourhood(functions), np.random.default_rng(0)
    step, direction = 0.2 * random.normal(size=(2, *around.shape))
    factors = random.normal(size=(2, 5, 5))
    factors += factors.swapaxes(1, 2)
    matrices = Matrices(around.at(step), problem.hamiltonian, room)

    def value(distance):
        moved = around.at(step + distance * direction)
        scale = matrices.functions.norms / moved.norms
        return np.sum(
            factors * np.outer(scale, scale) * Matrices(moved, problem.hamiltonian).values
        )

    slope = np.sum(around.slopes(step, *matrices.gradient(factors)) * direction)
    assert slope == pytest.approx((value(1e-4) - value(-1e-4)) / 2e-4, rel=1e-5)


def test_one_atom_against_a_grid():
    problem, functions = drawn(TILTED, pt.Bosons(1, mass=1.3), (0, -1, -1), 3)
    line = np.linspace(-7, 7, 84, endpoint=False)
    waves = 2 * np.pi * np.fft.fftfreq(len(line), line[1] - line[0])
    q, values = line * 1.3**0.5, []
    for matrices, (s, u, t), norm in zip(
        functions.matrices.reshape(3, 3), functions.vectors[..., 0], functions.norms, strict=True
    ):
        x, y, z, image = np.exp(
            -0.5 * matrices[[0, 1, 2, 2], None] * (q - [[s], [0], [t], [-t]]) ** 2
        )
        values.append(norm * np.einsum("i,j,k", x, u * q * y, (z - image) / 2))
    points = np.stack(np.meshgrid(line, line, line, indexing="ij"), axis=-1) + problem.origin
    squares = sum(np.meshgrid(*[waves**2] * 3, sparse=True))
    potential = TrapSum.of(TILTED)(points, 1.3)
    applied = [np.fft.ifftn(squares / 2.6 * np.fft.fftn(v)).real + potential * v for v in values]
    volume = (q[1] - q[0]) ** 3 / (2 * np.pi) ** 1.5
    expected = volume * np.einsum("aijk,mbijk->mab", values, [values, applied])
    close(Matrices(functions, problem.hamiltonian).values, expected, 1e-6)


@pytest.mark.parametrize(
    "beam",
    [
        pt.Tweezer(3.0, 3.5, 2.7, (0.5, 0, -1)),
        pt.Tweezer(3.0, (1.5, 2.5), 1.0, (0, 1, 0), axis="x"),
        pt.Tweezer(3.0, (2.5, 2.0), 1.0, rayleigh_range=(9, 30), axis="y"),
    ],
)
def test_a_beam_is_fitted_closely(beam):
    (product,) = trap_products(TrapSum.of(beam), 1.0, np.zeros(3))
    sizes = np.append(beam.waists / 2, beam.rayleigh_ranges.min() / 2)
    offsets = np.array([*itertools.product((-1.1, 0.0, 0.4, 1.5), repeat=3)]) * sizes
    points = beam.center + offsets @ beam.frame
    factors = [
        factor.means(np.zeros(len(points)), column, 0)[0]
        for factor, column in zip(product.factors, points.T, strict=True)
    ]
    close(product.weights @ np.prod(factors, axis=0), beam(points), 2e-6)


def test_dependent_functions_do_not_break_the_bound():
    problem, functions = drawn(pt.Harmonic(), pt.Bosons(2), (1, 1, 1), 60)
    around = Neighbourhood(functions)
    crowd = functions + functions + around.at(np.full(around.shape, 1e-6))
    values, first = Matrices(crowd, problem.hamiltonian).values, started(crowd, problem.hamiltonian)
    raised = margins(crowd, problem.hamiltonian.magnitude, np.zeros(len(crowd)))
    lowest = RitzPairs.solve(values, raised, first.guess, first.gap).energies[0] + 1.5
    # The exact level is from the radial equation; the fit of the potential may lower it by 1e-7.
    assert -1e-7 < lowest - 2.48296330 < 1e-6


@pytest.mark.parametrize("ratio", [0.1, 0.4, 0.65])
def test_the_error_bar_covers_gains_that_fall_slowly(ratio):
    excess = ratio ** np.arange(3.0)[:, None]
    assert 0.999 < remaining_error(excess, np.zeros(1))[0] / excess[-1, 0] < 4
