import dataclasses
import json

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.model.serialization import decode, encode
from pyscf_trap.model.traps import TrapSum
from tests.common import close, make, morse


@pytest.mark.parametrize("bad", [-1.0, float("nan"), float("inf")])
@pytest.mark.parametrize(
    ("create", "word"),
    [
        (lambda x: pt.Harmonic(x), "omega"),
        (lambda x: pt.Harmonic((1, x, 1)), "omega"),
        (lambda x: pt.GaussianWell(1, x), "waist"),
        (lambda x: pt.Tweezer(1, 1, x), "wavelength"),
        (lambda x: pt.Morse(1, 1, x), "alpha"),
        (lambda x: pt.Gaussian(1, x), "width"),
        (lambda x: pt.Bosons(2, mass=x), "mass"),
        (lambda x: make(basis=[[0, [x, 1.0]]]), "exponent"),
        (lambda x: pt.oscillator_basis(2, x), "exponent"),
    ],
)
def test_bad_numbers_are_named(create, word, bad):
    with pytest.raises(ValueError, match=word):
        create(bad)


RB, K = pt.Bosons(2, name="Rb"), pt.Fermions(1, name="K")


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda: make(basis="gto3"), "Unknown basis 'gto3'.*Did you mean 'gto'"),
        (lambda: make(pt.Fermions(11)), "at least 11 orbitals.*10 functions"),
        (lambda: make(unit="Angstrom"), "Angstrom.*Leave it out"),
        (lambda: make(basis=[[13, [1.0, 1.0]]]), "limit l = 12"),
        (lambda: make(basis=[[0, [1.0]]]), "form"),
        (lambda: make(basis=[[0, [1.0, 0.0]]]), "zero coefficients"),
        (lambda: make(basis={"X2": "gto"}), "no entry for the centre 'X1'"),
        (lambda: make(basis={"default": "gto", "X22": "gto"}), "unknown centre 'X22'"),
        (lambda: make(atom=[(0, 0, 1), (0, 0, -1)]), "labelled centres"),
        (lambda: make(atom=np.eye(3)), "labelled centres"),
        (lambda: make(spin=2), "contradicts particles"),
        (lambda: make(charge=1), "no charge"),
        (lambda: make(max_memroy=1), "Did you mean 'max_memory'"),
        (lambda: make(cart="False"), "cart must be True or False"),
        (lambda: make(verbose="0"), "verbose must be a whole number"),
        (lambda: pt.scan(make(), [1, 2]), "needs a function"),
        (lambda: pt.scan(make, [1], progress="False"), "True or False"),
        (lambda: make(trap=morse()), "trap must be"),
        (lambda: make(interaction=3), "interaction must be"),
        (lambda: make(particles=2), "particles must be"),
        (lambda: make([RB, RB]), "name of its own"),
        (lambda: make([RB, K], interaction={("Rb", "K"): None}), r"pair \('Rb', 'Rb'\)"),
        (lambda: make([RB, K], interaction={("Rbb", "K"): None}), "'Rbb'. Did you mean 'Rb'"),
        (lambda: make([RB, K], trap={"Rb": pt.Harmonic()}), "species 'K'"),
        (lambda: pt.Bosons(1.5), "whole number"),
        (lambda: pt.Bosons(0), "at least one atom"),
        (lambda: pt.LennardJones(1, 1), "core.*infinite"),
        (lambda: pt.Polynomial({(1, 0): 1}), "three powers"),
        (lambda: pt.Tabulated([0, 1, 1, 2], [1, 2, 3, 4]), "repeats"),
        (lambda: pt.Tweezer(1, 1, 780), "same units"),
    ],
)
def test_bad_input_names_cause_and_remedy(create, message):
    with pytest.raises((ValueError, TypeError), match=message):
        create()


def test_potentials_follow_their_formulas():
    point = np.array([0.3, -0.5, 1.1])
    close(pt.Harmonic((1, 2, 3), (0, 0, 1))(point, mass=2), 0.09 + 1.0 + 0.09, 1e-14)
    close(pt.GaussianWell(2, (1, 1, 2))(point), -2 * np.exp(-2 * (0.34 + 0.3025)), 1e-14)
    close(pt.Polynomial({(1, 2, 0): 4, (0, 0, 0): 1})(point), 1.3, 1e-14)
    close(pt.Tweezer(3, 1, np.pi)(point), -3 / 2.21 * np.exp(-0.68 / 2.21), 1e-14)
    close(morse()([0.3, 50]), [-3, 0], 1e-14)
    close(pt.LennardJones(2, 1, 0.5)([0, 0.5, 1]), [7936, 7936, -2], 1e-10)
    close(pt.Tabulated([1, 2, 3, 4], [1, 8, 27, 64])([0, 2.5, 4.1]), [1, 2.5**3, 0], 1e-12)


def test_models_are_frozen_and_survive_json():
    table = pt.Tabulated([4, 3, 2, 1], [0, -1, 0.5, 2])
    model = {("a", "b"): [table, morse(), pt.Polynomial({(0, 0, 1): 0.1}), K, None]}
    assert decode(json.loads(json.dumps(encode(model)))) == model
    assert len({*model["a", "b"]}) == 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        morse().depth = 1


def test_tilted_harmonic_trap_is_recognised():
    trap = TrapSum.of([pt.Harmonic(2.0, (1, 0, 0)), pt.Polynomial({(0, 0, 1): 2.0})])
    omegas, center, floor = trap.as_harmonic(0.5)
    close([*omegas, *center, floor], [2, 2, 2, 1, 0, -1, -1], 1e-14)


def test_units():
    units = pt.Units("6Li", length_nm=1000)
    assert {pt.Units(name).kHz for name in ("6Li", "Li6", "Li-6", "lithium-6")} == {units.kHz}
    # ħ²/(m µm²) = h × 1680.37 Hz for 6.015123 u, and k_B × 1 µK = h × 20.8366 kHz.
    close([1 / units.Hz, units.uK / units.kHz], [1680.37, 20.8366], 0.01)
    close(units.mK / units.MHz, 20.8366, 1e-4)
    close([units.um, units.a0 / units.nm, units.mass("7Li")], [1, 0.0529177, 1.166394], 1e-6)
    for name, message in (("Xx6", "Unknown isotope"), ("60Li", "Try 6Li, 7Li"), ("Rb", "87Rb")):
        with pytest.raises(ValueError, match=message):
            pt.Units(name)
    with pytest.raises(ValueError, match="nanometres"):
        pt.Units("6Li", length_nm=1e-6)


@pytest.mark.parametrize("a", [5e-324, -1e-320])
def test_a_length_whose_inverse_overflows_is_zero(a):
    assert pt.exact_levels(make(trap=pt.Harmonic((1, 2, 3)), interaction=pt.Contact(a))).e_tot == 6


def test_a_resonance_and_a_thin_cigar_raise_no_alarm_about_units():
    close(pt.FCI(make(basis="auto-coarse", interaction=pt.Contact(-5e6))).run().e_tot, 2, 1e-3)
    cigar = make(pt.Bosons(1), "auto", trap=pt.Harmonic((300, 300, 1)))
    close(pt.FCI(cigar).run().e_tot, 300.5, 1e-3)


def test_interactions_are_worded_in_the_labs_units():
    u = pt.Units("6Li")
    terms = [pt.Contact(645 * u.a0), pt.Morse(3 * u.kHz, 20 * u.nm, 0.1 / u.nm), pt.Coulomb(2)]
    system = make(interaction=terms, units=u).system
    assert system.interaction((0, 0)).in_words(system.show) == (
        "Contact(scattering_length=645 a₀, effective_range=0 a₀) + "
        "Morse(depth=3 kHz, r_min=20 nm, alpha=0.1 per nm) + Coulomb(strength=2.0)"
    )


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("⁶Li", "6Li"),
        ("caesium-133", "133Cs"),
        ("Cesium 133", "133Cs"),
        ("Rb–87", "87Rb"),
        ("$^{40}$K", "40K"),
    ],
)
def test_isotopes_as_people_write_them(given, meant):
    assert pt.Units(given).kHz == pt.Units(meant).kHz


def test_a_harmonic_trap_of_no_frequency_is_no_trap():
    assert make(trap=[pt.Harmonic(0), pt.Harmonic(2)]).system == make(trap=pt.Harmonic(2)).system
    with pytest.raises(ValueError, match="atoms are free"):
        pt.FCI(make(trap=pt.Harmonic(0))).run()
