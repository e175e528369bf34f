"""A user's traps and interactions, against the built-in ones and closed forms."""

import math
import pickle
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator, interp1d
from scipy.special import erf

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from pyscf_trap.model.traps import TrapSum
from tests.common import close, make, morse, scattered


@dataclass(frozen=True)
class Formula(pt.Trap):
    function: Callable

    def __call__(self, points):
        return self.function(*points.T)


@dataclass(frozen=True)
class Copy(pt.Trap):
    original: object

    def __call__(self, points, mass=1.0):
        return TrapSum.of(self.original)(points, mass)


@dataclass(frozen=True)
class Wells(pt.Trap):
    centers: np.ndarray
    depths: list

    def __call__(self, points):
        squares = np.sum((points[:, None] - self.centers) ** 2, axis=-1)
        return -np.exp(-2 * squares / 1.6**2) @ self.depths


@dataclass(frozen=True)
class Curve(pt.Interaction):
    function: Callable

    def __call__(self, r):
        return self.function(r)


@dataclass(frozen=True)
class Step(pt.Interaction):
    radius: float
    amplitude: float

    def __call__(self, r):
        return np.where(r < self.radius, self.amplitude, 0)


@pytest.mark.parametrize(
    "trap",
    [
        pt.Harmonic((1, 2, 0.5), (0.2, 0, 0.3)),
        pt.Polynomial({(6, 0, 0): 0.1, (1, 2, 1): -0.3, (0, 0, 0): 1e4}),
        [pt.Tweezer(5, 1.3, 3.0, (0.2, -0.1, 0.3)), pt.GaussianWell(-3, (0.05, 2, 2))],
    ],
)
def test_matrix_elements_of_an_own_trap(trap):
    own, known = (scattered(pt.Bosons(2, mass=1.7), trap=each) for each in (Copy(trap), trap))
    close(own.intor("int1e_nuc"), known.intor("int1e_nuc"), 1e-9)


def test_a_flat_step_is_integrated():
    edge = 0.001  # Between the edge of a panel and its first node.
    mol = make(trap=Formula(lambda x, y, z: 1.0 * (x > edge)), basis=[[0, [0.5, 1.0]]])
    close(mol.intor("int1e_nuc"), [[(1 - erf(edge)) / 2]], 1e-7)


def test_a_round_edge_is_warned_of():
    box = Formula(lambda x, y, z: 9.0 * (x**2 + y**2 + z**2 > 1))
    with pytest.warns(pt.AccuracyWarning) as caught:
        make(trap=box, basis=[[0, [0.5, 1.0]]]).intor("int1e_nuc")
    assert [each.message.code for each in caught] == ["rough-trap"]


def test_fields_may_be_arrays_and_the_mirrors_stay_exact():
    centers = np.array([[0, 0, -1.0], [0, 0, 1.0]])
    own, known = Wells(centers, [6, 6]), [pt.GaussianWell(6, 1.6, at) for at in centers]
    assert {own} == {pickle.loads(pickle.dumps(own))} != {Wells(centers, [6, 5])}
    ours, theirs = (
        pt.FCI(make(pt.Bosons(1), "auto-coarse", trap=trap)).run(parity=(1, 1, -1)).e_tot
        for trap in (own, known)
    )
    close(ours, theirs, 1e-7)


def test_a_trap_answers_for_itself():
    shifted = TrapSum.of(Formula(lambda x, y, z: 2 * (x - 3) ** 2 + y**2 / 2 + 8 * z**2 - 1))
    omega, center, floor = shifted.as_harmonic(1.0)
    close([*omega, *center, floor], [2, 1, 4, 3, 0, 0, -1], 1e-11)
    assert shifted.mirrors((0, 0, 0)) == (False, True, True)
    assert all(shifted.mirrors((3, 0, 0)))
    assert not shifted.fades
    dimpled = Copy([pt.Harmonic(), pt.GaussianWell(1e-3, 0.1, (1, 0.5, 0))])
    assert dimpled.parabola(1.0) is None
    assert TrapSum.of(dimpled).mirrors((0, 0, 0)) == (False, False, True)
    beam = Copy(pt.Tweezer(5, 1, 0.8))
    assert beam.fades and beam.is_well
    assert not Copy(pt.GaussianWell(-1, 1)).is_well
    close(Copy(pt.GaussianWell(1, 50)).fading_distance, 50 * (math.log(1e3) / 2) ** 0.5, 1)


def test_a_subclass_of_a_built_in_term_gets_its_own_integrals():
    class Doubled(pt.Harmonic):
        def __call__(self, points, mass):
            return 4 * super().__call__(points, mass)

    class Wider(pt.Gaussian):
        def __call__(self, r):
            return super().__call__(r / 4)

    own = make(trap=Doubled(1), interaction=Wider(1, 0.2))
    known = make(trap=pt.Harmonic(2), interaction=pt.Gaussian(1, 0.8))
    close(pt.FCI(own).run().e_tot, pt.FCI(known).run().e_tot, 1e-9)


@pytest.mark.parametrize(
    "known",
    [morse(), pt.Gaussian(4e3, 0.02), pt.LennardJones(1, 0.7, 0.6), pt.Coulomb(0.5)],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:The basis cannot resolve")
def test_integrals_of_an_own_interaction(known):
    own, known = (scattered(centers=2, interaction=each) for each in (Curve(known), known))
    close(own.intor("int2e"), known.intor("int2e"), 1e-10)


@pytest.mark.parametrize("radius", [1e-3, 0.7, 1.0, 400.0])
def test_the_square_well_at_any_size(radius):
    well = Step(radius, -1 / radius**2)
    close(np.array([*well.kinks, well.reach]) / radius, [1, 1], 1e-10)
    close(pt.scattering_length(well) / radius, 1 - math.tan(1), 1e-8)
    close(pt.tune_depth(well, math.inf).amplitude * radius**2, -(math.pi**2) / 4, 1e-8)


def test_kinks_and_tails_are_found():
    known = pt.LennardJones(5, 1.0, 0.8)
    close(Curve(known).kinks, [0.8], 1e-8)
    close(pt.effective_range(Curve(known)), pt.effective_range(known), 1e-6)
    assert Curve(morse()).kinks == ()
    assert Curve(lambda r: (1 + r**2) ** -0.5).reach == math.inf


def test_tuning_without_a_field_for_the_depth():
    """The Yukawa potential first binds at 1.679808: Rogers et al., PRA 1, 1577 (0.8399 · 2)."""
    yukawa = Curve(lambda r: -np.exp(-r) / r)
    close(pt.scattering_poles(yukawa, 1), [1.6798], 1e-4)
    close(pt.scattering_length(pt.tune_depth(yukawa, -3.0)), -3.0, 1e-7)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="NumPy's functions"):
        Curve(math.exp).mesh()
    with pytest.raises(TypeError, match="must return n real numbers"):
        Formula(lambda x, y, z: np.sum(x**2))(np.ones((4, 3)))
    with pytest.raises(ValueError, match="diverges too fast"):
        Curve(lambda r: r**-12).mesh()
    with pytest.raises(ValueError, match="not finite"):
        make(trap=Formula(lambda x, y, z: np.where(x > 1, np.inf, 0))).intor("int1e_nuc")
    with pytest.raises(TypeError, match="Rename the field"):
        type("Clash", (pt.Interaction,), {"__annotations__": {"reach": float}})


def test_the_example_agrees_with_the_built_in_terms():
    script = Path(__file__).parents[2] / "examples" / "06-own_trap_and_interaction.py"
    close(*runpy.run_path(str(script))["energies"], 1e-7)


@dataclass(frozen=True)
class Measured(pt.Trap):
    data: object
    reach: float = np.inf

    def __call__(self, points):
        return self.data(np.clip(points, -self.reach, self.reach))


@dataclass(frozen=True)
class MeasuredCurve(pt.Interaction):
    def __call__(self, r):
        return interp1d([0.5, 1, 2], [-1, -0.5, 0])(r)


def test_an_interpolation_that_ends_is_told_so():
    line = np.linspace(-5, 5, 21)
    values = sum(np.ix_(*[line**2 / 2] * 3))
    with pytest.raises(TypeError, match=r"only in a part of space.*np\.clip\(points"):
        pt.M(Measured(RegularGridInterpolator([line] * 3, values)), None, pt.Bosons(1))
    with pytest.raises(TypeError, match=r"only in a part of space.*np\.clip\(r"):
        pt.scattering_length(MeasuredCurve())
    # The remedy, with the one Gaussian that is the ground state. Straight lines between the points
    # raise V by h²/12 along each axis.
    clipped = Measured(RegularGridInterpolator([line] * 3, values), 5)
    mol = pt.M(clipped, None, pt.Bosons(1), pt.oscillator_basis(0, 0.5), verbose=0)
    with muted():
        close(pt.FCI(mol).run().e_tot, 1.5 + 3 * 0.5**2 / 12, 1e-3)
