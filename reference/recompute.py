"""Compute again the numbers that the tests and benchmarks quote, and compare them.

python -m reference.recompute                   every part, in about ten minutes
python -m reference.recompute two_atoms grids   some of them

Each part yields a name, the quoted values, the computed ones, and how far they may differ.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np

import pyscf_trap as pt
from reference import brute_force, morse_formulas, radial_equation, three_at_zero_range, zero_range
from reference.cases import given_bases, strong
from reference.cases.random_traps import separable_levels
from reference.cases.systems import DOUBLE_WELL, LITHIUM, lithium_tweezer, make, morse
from reference.grid_solver import grid_states
from reference.gross_pitaevskii import grid_energy
from reference.stochastic_variational import CorrelatedGaussians

KHZ = LITHIUM.kHz


def integrals():
    path = Path(__file__).parent.parent / "tests" / "data" / "morse-integrals.json"
    for k, case in enumerate(json.loads(path.read_text("utf-8"))):
        functions = [(f["center"], f["powers"], f["exponent"]) for f in case["functions"]]
        found = morse_formulas.morse_integral(pt.Morse(**case["morse"]), functions)
        yield f"integral {k}", case["value"], found, 1e-15


def two_atoms():
    for depth, quoted in given_bases.COMPLETE.items():
        s, p, d = (radial_equation.radial_levels(morse(depth), k) + 1.5 for k in range(3))
        length = radial_equation.scattering_length(morse(depth)) / 2**0.5
        yield f"Morse {depth}", quoted, [length, *s[:2], p[0], d[0]], 1e-7
    found = radial_equation.radial_levels(morse(), reduced_mass=2.5 / 3.5)[0] + 1.5
    yield "masses 1 and 2.5", 2.24314073, found, 1e-8
    found = radial_equation.scattering_length(morse(), radius=3)
    yield "a of the potential cut off at r = 3", -3.588647, found, 1e-6


def harmonic_pairs():
    for omegas, a, quoted in [
        ((1, 1, 1), 0.05, (3.04033123, 5.06016426)),
        ((1, 1, 1), -0.3, (2.78539875, 4.68549246)),
        ((1, 1, 0.2), 0.1, (2.23456258,)),
        ((1, 1, 0.2), -0.1, (2.16365760,)),
    ]:
        rest = sum(omegas) / 2
        found = [rest + zero_range.harmonic_pair(a, omegas, each - rest) for each in quoted]
        yield f"ω = {omegas}, a = {a}", quoted, found, 1e-8

    def shifts(quoted, a, omegas, units, *options):
        free = sum(omegas) / 2
        guesses = free + np.round(quoted, 1) * units.kHz
        levels = [zero_range.harmonic_pair(a * units.a0, omegas, e, *options) for e in guesses]
        return (np.array(levels) - free) / units.kHz

    for a, quoted in strong.LITHIUM_CIGAR.items():
        yield f"⁶Li in a cigar, {a} a₀", quoted, shifts(quoted, a, strong.CIGAR, LITHIUM), 1e-5
    units = strong.RUBIDIUM
    reduced_mass, omegas = 1 / (1 + 1 / units.mass("133Cs")), [60 * units.kHz] * 3
    for distance, quoted in strong.MERGING.items():
        found = shifts(quoted, 645, omegas, units, reduced_mass, (0, 0, distance * units.nm))
        yield f"Rb and Cs, {distance} nm apart", quoted, found, 1e-3


def gaussian_well():
    pair = zero_range.PairOnGrid([pt.GaussianWell(3, 12**0.5)], (4.2,) * 3, (0.6,) * 3)
    for a, quoted in strong.GAUSSIAN_WELL.items():
        yield f"a = {a}", quoted, pair.level(a, round(quoted, 1)), 3e-4


def tweezers():
    pairs = {}
    for (count, a, x, z), quoted in strong.TWEEZERS.items():
        places = strong.PLACES[count]
        if (count, x, z) not in pairs:
            traps, box = [lithium_tweezer(at) for at in places], (places[-1] + 1.6, 1.6, 4)
            options = (x, 1, z), (places[-1], 0, 0)
            pairs[count, x, z] = zero_range.PairOnGrid(traps, box, (0.23, 0.23, 0.4), *options)
        found = [pairs[count, x, z].level(a * LITHIUM.a0, each * KHZ) / KHZ for each in quoted]
        yield f"{count} tweezers, {a} a₀, parities {x} and {z}", quoted, found, 6e-3


def three_atoms():
    for omegas, a, quoted, tolerance in [
        ((1, 1, 1), -0.5, 5.04406, 1e-4),
        ((1, 1, 1), 1.0, 2.8900, 4e-4),
        ((10, 10, 1), -0.2, 30.26353, 1e-4),
        ((10, 10, 1), math.inf, 25.4837, 1e-4),
    ]:
        found = zero_range.two_and_one_fermions(a, omegas, round(quoted, 2))
        yield f"2 + 1 fermions, ω = {omegas}, a = {a}", quoted, found, tolerance
    for energy, bosons, quoted in ((5.8, False, 0.240032), (4.76272, True, 0.110967)):
        found = three_at_zero_range.scattering_length(energy, bosons, 40 if bosons else 120)
        yield f"a for E = {energy}", quoted, found, 1e-5


def grids():
    steps, tweezer = (0.18, 0.18, 0.3), [lithium_tweezer()]
    found = grid_states(tweezer, (2, 2, 6.5), steps, 4)[0] / KHZ
    yield "one tweezer", [-33.9233, -31.3712, -28.9681, -26.7094], found, 1e-4
    for count, quoted in strong.FREE_IN_TWEEZERS.items():
        traps = [lithium_tweezer(x) for x in strong.PLACES[count]]
        found = 2 * grid_states(traps, (2.8, 2, 5), steps, 1)[0] / KHZ
        yield f"two free atoms in {count} tweezers", quoted, found, 2e-4
    yield "double well", -2.986233, grid_states(DOUBLE_WELL, (5, 5, 6), (0.3,) * 3, 1)[0], 1e-6
    plugged = [pt.Harmonic(), pt.GaussianWell(-10, (1, 1, 30))]
    yield "plugged trap", 2.844645, grid_states(plugged, (5, 5, 5), (0.2, 0.2, 0.5), 1)[0], 1e-6

    def separable(terms, span=6):
        return separable_levels(terms, 1.0, np.zeros(3), [(-span, span)] * 3)[0]

    across = {(0, 2, 0): 8, (0, 0, 2): 8}
    sextic = pt.Polynomial({(6, 0, 0): 0.1, (4, 0, 0): -1.8, (2, 0, 0): 7.5} | across)
    yield "three wells of a polynomial", 2.614195, separable([sextic])[0], 1e-6
    tilted = pt.Polynomial({(4, 0, 0): 0.25, (2, 0, 0): -4, (1, 0, 0): 0.05} | across)
    yield "two fermions in a tilted quartic", -20.065, separable([tilted])[:2].sum(), 1e-3
    split = [pt.Harmonic((1, 4, 4)), pt.GaussianWell(-30, (2, 100, 100))]
    yield "split trap", 9.668, grid_states(split, (6, 2.5, 2.5), (0.2, 0.25, 0.25), 1)[0], 1e-3
    lattice = pt.Lattice(np.array([10, 30, 30]) * np.pi**2 / 2, 1, (2, 1, 1))
    yield "two sites", [-470.22329, -469.90501], separable([lattice], 2.5)[:2] / KHZ, 2e-3
    for atoms, quoted, box, points in ((10**5, 12.104, 8, 36), (10**6, 30.120, 11.5, 48)):
        cloud = [[pt.Harmonic()]], [[4 * np.pi * 0.00433]], [atoms], (box,) * 3, (points,) * 3
        yield f"{atoms} condensed atoms", quoted, grid_energy(*cloud)[0] / atoms, 1e-3


def full_ci():
    for depth, quoted in given_bases.PAPER.items():
        levels = brute_force.lowest(make(basis="gto", interaction=morse(depth)), 10)
        distinct = levels[np.diff(levels, prepend=-np.inf) > 1e-5]
        yield f"the paper's levels at depth {depth}", quoted, distinct[:4], 1e-6
    for particles, setting, quoted in given_bases.FULL_CI:
        found = brute_force.lowest(make(particles, **setting), len(quoted))
        yield f"{particles}", quoted, found, 1e-7


def four_fermions():
    """Only unlike atoms attract, by a Gaussian with the scattering length a."""
    for width, a, quoted in [
        (0.35, math.inf, 5.3949),
        (0.6, -0.5, 7.26187),
        (0.4, -0.7, 6.93830),
        (0.55, -1.3, 6.64584),
    ]:
        well = pt.tune_depth(pt.Gaussian(-1, width), a, int(a > 0))
        solver = CorrelatedGaussians([pt.Harmonic()], [well], [pt.Fermions(2, 2)], like=False)
        yield f"width {width}, a = {a}", quoted, solver.energies(200)[-1], 1e-3


PARTS = (
    *(integrals, two_atoms, harmonic_pairs, gaussian_well, tweezers),
    *(three_atoms, grids, full_ci, four_fermions),
)


def differences(part):
    """Yield each name, its largest difference from the quoted values, and what is allowed."""
    for name, quoted, found, allowed in part():
        yield name, np.abs(np.subtract(found, quoted)).max(), allowed


def main(names):
    parts, failures = {part.__name__: part for part in PARTS}, 0
    for part in names or parts:
        for name, difference, allowed in differences(parts[part]):
            failures += (failed := not difference <= allowed)
            print(f"{part}: {name}: {difference:.0e}{'  TOO FAR' * failed}", flush=True)
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
