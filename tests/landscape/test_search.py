"""Wells far from any term's centre are found, and a basis that misses one is reported."""

import numpy as np
import pytest

import pyscf_trap as pt
from reference.cases.random_traps import separable_levels
from tests.common import close, make

ACROSS = {(0, 2, 0): 8, (0, 0, 2): 8}
THREE_WELLS = pt.Polynomial({(6, 0, 0): 0.1, (4, 0, 0): -1.8, (2, 0, 0): 7.5} | ACROSS)
BIASED_PAIR = pt.Polynomial({(4, 0, 0): 0.25, (2, 0, 0): -4, (1, 0, 0): 0.05} | ACROSS)
SPLIT = [pt.Harmonic((1, 4, 4)), pt.GaussianWell(-30, (2, 100, 100))]
# The energies are from sinc grids.
CASES = pytest.mark.parametrize(
    ("trap", "particles", "energy"),
    [
        (THREE_WELLS, pt.Bosons(1), 2.614195),
        (BIASED_PAIR, pt.Fermions(2), -20.065),
        (SPLIT, pt.Bosons(1), 9.668),
        ([*SPLIT, pt.Polynomial({(1, 0, 0): 0.05})], pt.Bosons(1), 9.531),
    ],
    ids=["three wells", "biased pair", "split", "split and tilted"],
)


def free(trap, particles=None, basis="auto"):
    return make(particles or pt.Bosons(1), basis, trap=trap, interaction=None)


@CASES
def test_each_solver_finds_the_outer_wells(trap, particles, energy):
    mol = free(trap, particles)
    close([pt.FCI(mol).run().e_tot, pt.MeanField(mol).kernel()], energy, 1e-3)
    result = pt.converge(mol, tol=5e-3)
    assert result.converged
    close(result.e_tot, energy, result.error + 5e-4)


def test_both_outer_wells_and_the_inner_one():
    close(pt.FCI(free(THREE_WELLS)).run(nroots=3).e_tot, [2.614195, 2.614195, 5.83823], 1e-3)
    model = pt.hubbard(free(THREE_WELLS))
    close(np.sort(model.centers[:, 0]), [-2.96, 0, 2.96], 0.01)
    close(np.sort(model.onsite), [2.614195, 2.614195, 5.83823], 1e-3)


def test_a_level_on_a_shelf_beside_a_dimple():
    """The harmonic trap's own bottom holds no Gaussian, which slides into the dimple."""
    trap = [pt.Harmonic((3.5, 1, 3.5)), pt.GaussianWell(13.5, (1e5, 0.6, 1e5), (0, -2.15, 0))]
    close(
        pt.FCI(free(trap)).run(nroots=4).e_tot,
        separable_levels(trap, 1.0, np.zeros(3), [(-7, 7)] * 3)[0],
        0.02,
    )


@pytest.mark.parametrize("solver", [pt.FCI, pt.MeanField])
def test_a_basis_of_ones_own_that_misses_a_well(solver):
    with pytest.warns(pt.AccuracyWarning, match=r"does not reach the well at \(-?2.9"):
        solver(free(THREE_WELLS, basis=pt.oscillator_basis(2, 2.0))).run()
