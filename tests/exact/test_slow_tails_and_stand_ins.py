from dataclasses import dataclass

import numpy as np
import pytest

import pyscf_trap as pt
from reference.radial_differences import radial_levels
from tests.common import close, make, morse


@dataclass(frozen=True)
class Tail(pt.Interaction):
    depth: float
    power: float

    def __call__(self, r):
        return -self.depth / (1 + r**2) ** (self.power / 2)


def codes(result):
    return [doubt.code for doubt in result.warnings]


def test_the_levels_of_a_tail_without_a_scattering_length():
    levels = pt.bound_states(Tail(20, 3))
    close(levels, radial_levels(Tail(20, 3), 0.5, 150, 3, points=20000), 1e-7)
    assert levels.warnings == [] and len(pt.bound_states(Tail(-20, 3))) == 0


@pytest.mark.parametrize(("mass", "angular"), [(0.5, 0), (3e4, 2)])
def test_an_endless_series_is_cut_with_a_warning(mass, angular):
    with pytest.warns(pt.AccuracyWarning, match="infinitely many"):
        levels = pt.bound_states(pt.Coulomb(-1), mass, angular)
    assert len(levels) > 30 and codes(levels) == ["missed-level"]
    bohr = -mass / (2 * (np.arange(len(levels)) + angular + 1) ** 2)
    np.testing.assert_allclose(levels, bohr, rtol=1e-9)


def test_a_potential_that_does_not_vanish_has_no_bound_states():
    with pytest.raises(ValueError, match="does not vanish"):
        pt.bound_states(Tail(-1, -2))


@pytest.mark.parametrize(
    ("potential", "omega", "particles", "angular"),
    [
        (morse(20), 1.0, pt.Bosons(2), 0),
        (Tail(1, 4), 0.01, pt.Bosons(2), 0),
        (pt.Gaussian(-120, 0.3), 1.0, pt.Fermions(2), 1),
    ],
)
def test_a_contact_that_cannot_stand_for_its_potential(potential, omega, particles, angular):
    def system(interaction):
        return make(particles, trap=pt.Harmonic(omega), interaction=interaction)

    with pytest.warns(pt.AccuracyWarning):
        like = pt.exact_levels(system(pt.Contact.like(potential)))
    end = 12 / omega**0.5
    true = radial_levels(lambda r: potential(r) + (omega * r) ** 2 / 4, 0.5, end, 3, angular, 8000)
    true = true[np.abs(true + 1.5 * omega - like.e_tot).argmin()] + 1.5 * omega
    assert codes(like) == ["stand-in"]
    assert like.warnings[0].size == pytest.approx(abs(true - like.e_tot), rel=1e-3)
    close(pt.exact_levels(system(potential), near=true).e_tot, true, 1e-6 * omega)  # The remedy.


def test_a_slow_tail_has_no_effective_range():
    with pytest.raises(ValueError, match="no effective range"):
        pt.effective_range(Tail(1, 4))
    assert pt.Contact.like(Tail(1, 4)) == pt.Contact(pt.scattering_length(Tail(1, 4)))
    assert 0 < pt.effective_range(Tail(1, 6)) < 100


def test_the_doubt_goes_with_the_trap_and_the_mass():
    like = pt.Contact.like(morse(20))
    assert not pt.exact_levels(make(trap=pt.Harmonic(1e-3), interaction=like)).warnings
    with pytest.warns(pt.AccuracyWarning, match="reduced_mass"):
        pt.exact_levels(make(pt.Bosons(2, mass=1.5), trap=pt.Harmonic(1e-3), interaction=like))
    typed = pt.Contact(like.scattering_length, like.effective_range)
    for interaction in (like, typed):
        with pytest.warns(pt.AccuracyWarning):
            result = pt.converge(make(trap=pt.Harmonic((1, 1, 2)), interaction=interaction), 1e-3)
        assert "stand-in" in codes(result)
