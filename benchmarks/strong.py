"""A Contact at any strength: errors and times. Arguments choose among the parts; all by default.

Run it from the repository's root, as `python -m benchmarks.strong`.
"""

import math
import sys
import warnings

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from reference.cases import strong
from reference.cases.strong import zero_range
from reference.cases.systems import LITHIUM

CIGAR = (10, 10, 1)
# (ω, a, molecular, parity) of 2 + 1 fermions.
THREE_FERMIONS = [
    (1, -0.5, False, (1, 1, -1)),
    (1, math.inf, False, (1, 1, -1)),
    (1, 0.281, False, (1, 1, -1)),
    (1, 1.0, True, (1, 1, -1)),
    (CIGAR, -0.2, False, (1, 1, -1)),
    (CIGAR, math.inf, False, (1, 1, -1)),
    (CIGAR, 0.328918, False, (1, 1, -1)),
]


def exactly(mol, options):
    levels = pt.exact_levels(mol, **options)
    return levels.e_tot, levels.error


def folded(mol, options):
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    solver = pt.FCI(mol).run(**options)
    return solver.e_tot, solver.shift, solver.error, solver.mo_coeff.shape[1]


def two_atoms():
    columns = "tweezers", "a / a₀", "`exact_levels`", "seconds", "`FCI`", "seconds"
    heading("Two ⁶Li atoms: the lowest level less that of a sinc grid, in kHz", *columns)
    for (count, a, *parity), (expected, *_) in strong.TWEEZERS.items():
        if parity == [1, 1]:
            cells = []
            for job in (exactly, folded):
                result, seconds, _ = in_fresh_process(job, strong.in_tweezers(count, a), {})
                cells += [f"{result[0] / LITHIUM.kHz - expected:+.4f}", f"{seconds:.1f}"]
            row(count, a, *cells)


def three_atoms():
    columns = "ω", "a", "`exact_levels`", "seconds", "orbitals", "`FCI` − exact", "of the shift"
    heading("2 + 1 fermions, odd in z", *columns, "`error`", "seconds")
    for omega, a, molecular, parity in THREE_FERMIONS:
        mol = zero_range(a, pt.Fermions(2, 1), pt.Harmonic(omega))
        options = {"molecular": molecular, "parity": parity}
        (exact, doubt), first, _ = in_fresh_process(exactly, mol, options)
        (energy, shift, error, norb), second, _ = in_fresh_process(folded, mol, options)
        row(
            *(omega, f"{a}{', dimer kept' * molecular}", f"{exact:.5f} ± {doubt:.0e}"),
            *(f"{first:.0f}", norb, f"{energy - exact:+.4f}"),
            *(f"{abs((energy - exact) / shift):.1%}", f"{error:.3f}", f"{second:.0f}"),
        )


def many_atoms():
    columns = "atoms", "trap", "orbitals", "energy", "expected", "`error`", "seconds", "MB"
    heading("More fermions; in the cigar, the axial energy", *columns)
    cases = [((2, 2), 1, math.inf, 0, 5.0091)]
    for counts in ((3, 1), (3, 3), (4, 4)):
        cases.append((counts, (100, 100, 1), 0.097496, 100 * sum(counts), sum(counts) ** 2 / 2))
    for counts, omega, a, radial, expected in cases:
        mol = zero_range(a, pt.Fermions(*counts), pt.Harmonic(omega))
        (energy, _, error, norb), seconds, memory = in_fresh_process(folded, mol, {})
        row(
            *("{} + {}".format(*counts), omega, norb, f"{energy - radial:.4f}", expected),
            *(f"{error:.3f}", f"{seconds:.0f}", f"{memory:.0f}"),
        )


def drawn_case(random):
    """Return three atoms that `exact_levels` can solve, and the options."""
    shapes = [(1, 1, 1), (*[random.uniform(2, 12)] * 2, 1), (1, 1, random.uniform(2, 5))]
    omega = np.array([*shapes, random.uniform(0.6, 1.6, 3)][random.integers(4)], dtype=float)
    length, kind = np.prod(omega) ** (-1 / 6), random.integers(4)
    size = 10 ** random.uniform(*((-1.7, -0.9) if kind == 0 else (-1, 1)))
    sign = random.choice([-1, 1])
    atoms = pt.Bosons(3) if kind == 0 else pt.Fermions(2, 1)
    if kind == 1:
        atoms = [pt.Fermions(2, name="A"), pt.Bosons(1, mass=random.uniform(0.5, 3), name="B")]
    molecular = bool(sign > 0 and size > 0.7)
    return zero_range(sign * size * length, atoms, pt.Harmonic(omega)), {"molecular": molecular}


def estimates(seeds=(1, 2), each=30):
    columns = "ω", "atoms", "a", "error / shift", "`error` / true error", "warned"
    heading("`FCI.error` on drawn cases", *columns)
    shares, ratios, warned, count = [], [], [], len(seeds) * each
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    generators = map(np.random.default_rng, seeds)
    for mol, options in (drawn_case(random) for random in generators for _ in range(each)):
        solver = pt.FCI(mol).run(**options)
        exact = pt.exact_levels(mol, parity=solver.parities[0], **options)
        error = abs(solver.e_tot - exact.e_tot)
        shares.append(error / abs(solver.shift))
        ratios.append(solver.error / error)
        warned.append(bool(solver.warnings))
        row(
            *(np.round(mol.trap.omega, 1), mol.particles, f"{mol.interaction.amplitude:.3f}"),
            *(f"{shares[-1]:.2%}", f"{ratios[-1]:.1f}", warned[-1]),
        )
    shares, ratios, warned = map(np.array, (shares, ratios, warned))
    print(
        f"\nCovered: {np.sum(ratios >= 1)} of {count}; the median ratio is {np.median(ratios):.1f}."
        f"\nWarned: {warned.sum()}, of which {np.sum(warned & (shares < 0.01))} were within 1%."
        f"\nThe largest error without a warning: {shares[~warned].max():.1%} of the shift."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (two_atoms, three_atoms, many_atoms, estimates)}
    for name in sys.argv[1:] or parts:
        parts[name]()
