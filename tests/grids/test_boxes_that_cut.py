"""Traps whose states no straight ray from a well follows, in each solver that uses a box."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pyscf_trap as pt
from pyscf_trap.exact.zero_range import general_pair
from reference.grid_solver import grid_states
from tests.common import LITHIUM, close, lithium_tweezer, make

RING = [pt.Harmonic((1, 1, 3)), pt.GaussianWell(-12, (2, 2, 1e4), (0.1, 0, 0))]
# V = 2 (y − x²/4)² + x²/8 + 2 z²
BENT = [
    pt.Polynomial({(0, 2, 0): 2, (2, 1, 0): -1, (4, 0, 0): 1 / 8, (2, 0, 0): 1 / 8, (0, 0, 2): 2})
]


def pair(trap, length, basis="auto"):
    return make(pt.Bosons(2), basis, trap=trap, interaction=pt.Contact(length))


def first_order(trap, length, half_widths, steps):
    """Return the ground state of two bosons with a weak Contact, from a plane-wave grid."""
    energies, states, _ = grid_states(trap, half_widths, steps, 1)
    return 2 * energies[0] + 4 * np.pi * length * np.sum(states[0] ** 4) / np.prod(steps)


def test_a_ring():
    """reference.grid_solver gives 11.82413 to first order, and the second lowers that by 5e-5."""
    levels, model = (
        pt.exact_levels(pair(RING, 0.01, "gto")),
        pt.hubbard(pair(RING, 0.01, "auto-coarse")),
    )
    assert abs(levels.e_tot - 11.82408) < levels.error < 2e-3
    close(2 * model.onsite[0] + model.u_full[0], 11.82408, levels.error + 2 * model.error)


def test_a_bent_valley():
    levels = pt.exact_levels(pair(BENT, 0.002, "gto"))
    expected = first_order(BENT, 0.002, (6, 9, 3), (0.3, 0.35, 0.4))
    assert abs(levels.e_tot - expected) < levels.error + 2e-5 < 2e-3


def test_a_box_that_is_too_small_shows_in_the_error(monkeypatch):
    true = pt.exact_levels(mol := pair(pt.GaussianWell(8, 2), 0.01, "gto")).e_tot
    monkeypatch.setattr(general_pair, "filled_bounds", lambda *_: np.array([[-1.5, 1.5]] * 3))
    with pytest.warns(pt.AccuracyWarning):
        cut = pt.exact_levels(mol)
    assert 0.01 < cut.e_tot - true < cut.error


def test_a_tweezer_that_barely_binds():
    """reference.grid_solver has −0.11416 for one atom, and 4π ∫ψ⁴ = 0.136."""
    energy = pt.FCI(pair(lithium_tweezer(depth_khz=3), 0.01, "auto-coarse"), norb=4).run().e_tot
    close(energy, 2 * -0.11416 + 0.00136, 1e-3 * LITHIUM.kHz)


@dataclass(frozen=True)
class Measured(pt.Trap):
    """A harmonic trap with ω = (1, 1.2, 0.8), from a table with that step."""

    step: float
    method: str

    def __post_init__(self):
        axes = [np.arange(-5, 5.01, self.step)] * 3
        table = pt.Harmonic((1, 1.2, 0.8))(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
        object.__setattr__(self, "_values", RegularGridInterpolator(axes, table, self.method))

    def __call__(self, points):
        return self._values(np.clip(points, -5, 5))


def test_a_measured_trap_has_the_levels_of_its_interpolant():
    """Straight pieces lift a parabola by step² V″/12 on average."""
    with pytest.warns(pt.AccuracyWarning, match="method='cubic'"):
        solver = pt.FCI(make(pt.Bosons(1), "auto", trap=Measured(0.25, "linear"))).run(nroots=3)
    assert [doubt.code for doubt in solver.warnings] == ["rough-trap"]
    expected = np.array([1.5, 2.3, 2.5]) + 0.25**2 * (1 + 1.2**2 + 0.8**2) / 12
    np.testing.assert_allclose(solver.e_tot, expected, rtol=5e-4)


@pytest.mark.filterwarnings("ignore:The trap Measured has edges")
def test_cubic_pieces_give_the_levels_of_the_smooth_trap():
    mol = make(pt.Bosons(1), pt.oscillator_basis(5, 0.5), trap=Measured(1.0, "cubic"))
    np.testing.assert_allclose(pt.FCI(mol).run(nroots=3).e_tot, [1.5, 2.3, 2.5], rtol=5e-4)
