"""Programs written for a released version keep working, and what they pickled still loads."""

import copy
import json
import lzma
import pickle

import numpy as np
import pytest

import pyscf_trap as pt
from tests.common import DATA, DOUBLE_WELL, close, morse
from tests.interface import EXPORTS, member, parameters, specimens
from tests.pickled_results import RESULTS

# Two releases called themselves 0.1.0, so their records are named by their dates.
RELEASED = [json.loads(path.read_text()) for path in sorted(DATA.glob("interface-*.json"))]


def still_accepts(old, new):
    """Whether each call that fits the old parameters fits the new ones, with the same meaning."""

    def positional(words):
        stop = next((k for k, word in enumerate(words) if word[0] == "*"), len(words))
        return [word.rstrip("=") for word in words[:stop]]

    def catch_alls(words):
        return {word.count("*") for word in words if word[0] == "*" and word != "*"}

    named = [word for word in old if word[0] != "*"]
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(word in new or f"{word}=" in new for word in named)
        and all(word in old or word[0] == "*" or word[-1] == "=" for word in new)
        and catch_alls(old) <= catch_alls(new)
    )


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("a b= c= **more", True),
        ("a= b= * c= **options", True),
        ("a b=", False),
        ("a c= b= **options", False),
        ("a b **options", False),
        ("a * b= **options", False),
        ("a b= * c **options", False),
    ],
)
def test_the_comparison_of_signatures(new, compatible):
    assert still_accepts(["a", "b=", "**options"], new.split()) == compatible


@pytest.mark.parametrize("released", RELEASED)
def test_no_export_or_parameter_has_gone(released):
    assert not released["exports"].keys() - EXPORTS.keys()
    assert not {
        name: (old, parameters(EXPORTS[name]))
        for name, old in released["exports"].items()
        if old and not still_accepts(old, parameters(EXPORTS[name]))
    }


@pytest.fixture(scope="module")
def objects():
    return specimens()


def still_offers(specimen, name, old):
    try:
        found = member(specimen, name)
    except AttributeError:
        return False
    return old is None or still_accepts(old, parameters(found))


@pytest.mark.parametrize("released", RELEASED)
def test_no_attribute_method_or_option_has_gone(released, objects):
    assert not [
        f"{owner}.{name}"
        for owner, members in released["members"].items()
        for name, old in members.items()
        if not still_offers(objects[owner], name, old)
    ]
    for owner, options in released["options"].items():
        solver = copy.copy(objects[owner])  # Setting an option discards the results.
        assert solver.set(**{name: getattr(solver, name) for name in options}) is solver


def pickled_systems():
    """Return the arguments of `pt.M` for each system in tests/data/moles-0.1.0.pickle."""
    r = [0.25 * k for k in range(25)]
    table = pt.Tabulated(r, [-((1 - x / 6) ** 8) for x in r])
    small = {"basis": pt.oscillator_basis(2, 0.8), "particles": pt.Bosons(2)}
    quartic = pt.Polynomial({(4, 0, 0): 0.3, (0, 2, 0): 1, (0, 0, 2): 1}, center=(0.2, 0, 0))
    return {
        "paper": small | {"trap": pt.Harmonic(), "interaction": morse(), "symmetry": True},
        "wells": small | {"trap": DOUBLE_WELL, "interaction": [pt.Gaussian(1, 0.7), table]},
        "quartic": small | {"trap": quartic, "interaction": pt.LennardJones(0.2, 1.2, 1.0)},
        "tweezer": {
            "trap": pt.Tweezer(190, 1, 0.78),
            "interaction": pt.Contact(0.01),
            "particles": pt.Fermions(1, 1),
            "basis": "auto-coarse",
        },
        "mixture": {
            "trap": {"a": pt.Harmonic((1, 1.2, 1.5)), "b": pt.Harmonic(1.3)},
            "interaction": {("a", "a"): None, ("a", "b"): pt.Coulomb(0.3)},
            "particles": [pt.Bosons(2, name="a"), pt.Fermions(1, mass=0.5, name="b")],
            "basis": [[0, [0.5, 0.6], [1.2, 0.5]], [2, [0.6, 1.0]]],
            "atom": [("X1", (0, 0, -0.4)), ("X2", (0, 0, 0.4))],
            "cart": False,
        },
    }


@pytest.mark.parametrize("name", pickled_systems())
def test_a_pickled_trapmole_opens_whole(name):
    """Version 0.1.0 wrote the file, with each system's bare full-CI energy beside it."""
    mol, energy = pickle.loads((DATA / "moles-0.1.0.pickle").read_bytes())[name]
    fresh = pt.M(**pickled_systems()[name], verbose=0)
    assert type(mol) is pt.TrapMole and mol.system == fresh.system
    assert (mol.cart, mol.symmetry, mol.verbose) == (fresh.cart, fresh.symmetry, 0)
    assert repr(mol.system) == repr(fresh.system)

    def solved(mol):
        return pt.FCI(mol).run(renormalize=False).e_tot

    for same in (mol, mol.copy(), pt.TrapMole.loads(mol.dumps()), pickle.loads(pickle.dumps(mol))):
        close(solved(same), energy, 1e-9)
    mol.interaction = fresh.interaction = pt.Gaussian(-0.3, 1.0)
    close(solved(mol.build()), solved(fresh.build()), 1e-9)


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.filterwarnings("ignore::pyscf_trap.AccuracyWarning")
def test_a_pickled_result_opens_and_goes_on(name):
    """The expected numbers are what the release itself read from the same pickle."""
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the arrays of NumPy 2.")
    made, read = pickle.loads(lzma.decompress((DATA / "results-2026-12-21.pickle.xz").read_bytes()))
    result = pickle.loads(made[name])
    assert repr(result)
    for same in (pickle.loads(pickle.dumps(result)), result):
        found, expected = np.ravel(RESULTS[name][1](same)), np.ravel(read[name])
        # That release left the cusps out of two densities and three parts of the energy.
        is_corrected = np.isin(range(len(found)), [10, 11, 14, 15, 16]) & ("Contact" in name)
        np.testing.assert_allclose(found[~is_corrected], expected[~is_corrected], 1e-4, 1e-8)
        np.testing.assert_allclose(found[is_corrected], expected[is_corrected], atol=0.06)
