"""Random systems whose levels are known by another method than the one that `converge` uses."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import pyscf_trap as pt
from reference import product_basis
from reference.cases.known_energies import contact
from reference.three_at_zero_range import scattering_length

STORE = Path(__file__).with_suffix(".json")
GAUSSIANS, FULL_CI = "correlated Gaussians", "full CI"
# So that a `GaussianWell` varies along z alone.
_FLAT = 1e7


@dataclass
class Drawn:
    """`reference(fine)` gives the levels; the finer setting is at least four times as good."""

    name: str
    trap: object
    interaction: object
    particles: list
    reference: Callable
    options: dict = field(default_factory=dict)

    @property
    def mol(self):
        unused = pt.oscillator_basis(1, 1.0)
        return pt.M(self.trap, self.interaction, self.particles, unused, verbose=0)


def _pick(random, *choices):
    return choices[random.integers(len(choices))]


def _between(random, low, high):
    return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")


def _atoms(random, count):
    mass, fewer = _between(random, 0.4, 4), count - 1
    return _pick(
        random,
        (f"{count} bosons", [pt.Bosons(count)]),
        (f"{count} fermions", [pt.Fermions(count)]),
        (f"{fewer} + 1 fermions", [pt.Fermions(fewer, 1)]),
        (f"{fewer} + 1 bosons, masses 1 and {mass}", [pt.Bosons(fewer), pt.Bosons(1, mass=mass)]),
        (
            f"{fewer} + 1 fermions, masses 1 and {mass}",
            [pt.Fermions(fewer), pt.Fermions(1, mass=mass)],
        ),
    )


def _soft(random, narrowest):
    width = _between(random, narrowest, 1.6 * narrowest)
    strength = _pick(random, -1, 1.5) * _between(random, 0.8, 3) / width**2
    tail = [pt.Gaussian(-0.3 * strength, 1.7 * width)] * int(random.integers(2))
    return [pt.Gaussian(strength, width), *tail]


def _tol(random, method):
    return _between(random, 3e-3, 3e-2) if method == FULL_CI else _between(random, 1e-5, 1e-3)


def core(random, method):
    """Two atoms in a round trap, with a hard core: the radial equation."""
    name, particles = _atoms(random, 2)
    depth, r_min = _between(random, 1, 12), _between(random, 0.25, 0.8)
    shape = _pick(
        random,
        pt.Morse(depth, r_min, _between(random, 1, 2) / r_min),
        pt.LennardJones(depth, r_min, 0.85 * r_min),
    )
    options = {
        "nroots": int(random.integers(1, 12)),
        "tol": 10 * _tol(random, method),
        "method": method,
    }

    def reference(fine):
        return pt.exact_levels(case.mol, options["nroots"]).e_tot

    case = Drawn(
        f"{name}, {type(shape).__name__}", pt.Harmonic(), shape, particles, reference, options
    )
    return case


def harmonic(random, method, count):
    """Two or three atoms in a harmonic trap of any shape: a product basis."""
    name, particles = _atoms(random, count)
    soft, third = _between(random, 0.5, 0.9), _between(random, 1.1, 1.6)
    shape, omegas = _pick(random, ("round", (1, 1, 1)), ("cigar", (1, 1, soft)))
    if count == 2:
        shape, omegas = "three frequencies", (third, 1, soft)
    terms, nroots = (
        _soft(random, 0.3 if count == 2 else 0.9),
        int(random.integers(1, 5 - count // 3)),
    )
    parity = _pick(random, (0, 0, 0), (0, 0, 0), (1, 1, 1), (1, 1, -1))

    def reference(fine):
        states = (80 + 20 * fine, 6.0) if count == 2 else (17 + 2 * fine, 1.6)
        return product_basis.in_harmonic_trap(omegas, terms, particles, nroots, parity, *states)

    options = {
        "nroots": nroots,
        "parity": parity,
        "tol": _tol(random, method) * (count - 1),
        "method": method,
    }
    return Drawn(f"{name}, {shape}", pt.Harmonic(omegas), terms, particles, reference, options)


def wells(random, method):
    """Two atoms in two or three wells along z, alike or not: a product basis."""
    name, particles = _atoms(random, 2)
    count, spacing, omega = (
        int(random.integers(2, 4)),
        _between(random, 1.9, 2.8),
        _between(random, 2, 3),
    )
    depths = _between(random, 3, 6) * (1 + _pick(random, 0, 0.1) * random.normal(size=count))
    dips = [
        pt.GaussianWell(depth, (_FLAT, _FLAT, 1.3), (0, 0, spacing * (k - (count - 1) / 2)))
        for k, depth in enumerate(depths)
    ]
    terms, nroots = _soft(random, 0.7), int(random.integers(1, 4))

    def potential(z, mass):
        bells = (dip.depth * np.exp(-2 * ((z - dip.center[2]) / 1.3) ** 2) for dip in dips)
        return 0.5 * mass * (0.5 * z) ** 2 - sum(bells)

    def reference(fine):
        return product_basis.in_wells(omega, potential, 9, terms, particles, nroots, 30 + 8 * fine)

    options = {
        "nroots": nroots,
        "parity": (1, 1, 0),
        "tol": 3 * _tol(random, method),
        "method": method,
    }
    trap = [pt.Harmonic((omega, omega, 0.5)), *dips]
    return Drawn(f"{name}, {count} wells", trap, terms, particles, reference, options)


def springs(random, method, count):
    """Many bosons with U = K r², at rest and sloshing along z: normal modes."""
    constant = _pick(random, 1, -0.25) * _between(random, 0.02, 0.2)
    omegas = np.array([1, 1, _pick(random, 1, 0.85)])
    inner = np.sqrt(omegas**2 + 2 * count * constant)
    lowest, r = (omegas.sum() + (count - 1) * inner.sum()) / 2, np.linspace(0, 40, 81)
    name, kind = f"{count} bosons", pt.Bosons(count)
    levels = lowest + np.array([0, min(omegas[2], 2 * inner[2])])
    options = {"nroots": 2, "tol": _between(random, 1e-3, 1e-2), "method": method}
    table = pt.Tabulated(r, constant * r**2)
    return Drawn(
        f"{name}, springs", pt.Harmonic(omegas), table, [kind], lambda fine: levels, options
    )


def pair_at_zero_range(random, method):
    """Two atoms with a strong Contact in a cigar: the Green's function."""
    a, mass = _pick(random, -1, 1) * _between(random, 0.7, 20), _between(random, 0.5, 3)
    options = {"nroots": int(random.integers(1, 4)), "molecular": True}

    def reference(fine):
        return pt.exact_levels(case.mol, **options).e_tot

    trap, particles = (
        pt.Harmonic((1, 1, _between(random, 0.3, 0.9))),
        [pt.Bosons(1), pt.Fermions(1, mass=mass)],
    )
    asked = options | {"tol": _between(random, 1e-3, 1e-2), "method": method}
    case = Drawn(
        f"masses 1 and {mass}, Contact({a})", trap, pt.Contact(a), particles, reference, asked
    )
    return case


def trio_at_zero_range(random, method):
    """2 + 1 fermions with a strong Contact: the three-body equation, solved for a."""
    shift = _pick(random, -1, 0.45) if method == FULL_CI else -1
    energy = round(5.5 + shift * random.uniform(0.3, 1.15), 3)
    a, rough = (scattering_length(energy, False, terms) for terms in (120, 60))
    slope = (1 / scattering_length(energy + 1e-4, False, 60) - 1 / rough) / 1e-4

    def reference(fine):
        return energy + (0 if fine else (1 / a - 1 / rough) / slope)

    options = {"parity": (1, 1, -1), "tol": _between(random, 3e-3, 3e-2), "method": method}
    name = f"2 + 1 fermions, Contact({a:.3g})"
    return Drawn(name, pt.Harmonic(), pt.Contact(a), [pt.Fermions(2, 1)], reference, options)


def weak_bosons(random, method):
    """Four or five bosons with a weak Contact: perturbation theory to third order."""
    a = _pick(random, -1, 1) * _between(random, 0.01, 0.025)
    known = contact(a, int(random.integers(4, 6)), 1e-3)
    options = {"tol": known.tol, "method": method}

    def reference(fine):
        return known.energy + (0 if fine else 300 * a**4)

    return Drawn(known.name, known.trap, known.interaction, known.particles, reference, options)


# How many of each. None leaves the method to `converge`. It is forced where that would be an exact
# solver, which is the reference there, and to test full CI on systems whose levels are known.
_PLAN = [
    (6, core, GAUSSIANS),
    (6, harmonic, None, 2),
    (8, harmonic, None, 3),
    (9, wells, None),
    (1, springs, None, 4),
    (4, pair_at_zero_range, GAUSSIANS),
    (3, trio_at_zero_range, GAUSSIANS),
    (4, harmonic, FULL_CI, 3),
    (1, wells, FULL_CI),
    (2, springs, None, 6),
    (4, trio_at_zero_range, FULL_CI),
    (2, weak_bosons, None),
]


def draw(seed):
    """Return the cases of a seed."""
    return [
        family(np.random.default_rng([seed, row, index]), *arguments)
        for row, (count, family, *arguments) in enumerate(_PLAN)
        for index in range(count)
    ]


def known_levels(seed):
    """Return each case's levels and their uncertainty. They are kept in a file, once computed."""
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    if str(seed) not in stored:
        both = [np.atleast_1d(case.reference(True), case.reference(False)) for case in draw(seed)]
        stored[str(seed)] = [
            [fine.tolist(), np.abs(fine - coarse).max() / 3] for fine, coarse in both
        ]
        STORE.write_text(json.dumps(stored).replace("], [[", "],\n[[") + "\n")
    return [(np.array(levels), uncertainty) for levels, uncertainty in stored[str(seed)]]
