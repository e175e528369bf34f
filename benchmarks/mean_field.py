"""MeanField with its defaults, against the Gross–Pitaevskii equation on a plane-wave grid.

Usage, from the project's folder: python -m benchmarks.mean_field [words of a case's name]
"""

import sys
import time

import numpy as np

import pyscf_trap as pt
from pyscf_trap.model.messages import muted
from reference.gross_pitaevskii import grid_energy

A = 0.00433
ROUND, BARRIER = pt.Harmonic(), pt.GaussianWell(-15, (2, 1e3, 1e3))
TWEEZER = pt.Tweezer(400, 8, 4)
#: The trap's terms, a, the number of atoms by mass, and the grid's half-widths and points.
CASES = {
    "round, 10³": ([ROUND], A, {1.0: 10**3}, (6,) * 3, (24,) * 3),
    "round, 10⁵": ([ROUND], A, {1.0: 10**5}, (8,) * 3, (36,) * 3),
    "round, 10⁶": ([ROUND], A, {1.0: 10**6}, (11.5,) * 3, (48,) * 3),
    "round, 10⁷": ([ROUND], A, {1.0: 10**7}, (16.5,) * 3, (60,) * 3),
    "ω = (1, 1, √8), 10⁵": (
        [pt.Harmonic((1, 1, 8**0.5))],
        A,
        {1.0: 10**5},
        (9, 9, 4),
        (40, 40, 30),
    ),
    "ω = (1, 2, 3), 10⁵": ([pt.Harmonic((1, 2, 3))], A, {1.0: 10**5}, (10, 6, 4), (40, 32, 30)),
    "cigar 10:1, 10⁵": ([pt.Harmonic((10, 10, 1))], A, {1.0: 10**5}, (2.4, 2.4, 17), (30, 30, 64)),
    "cigar 100:1, 10⁴": (
        [pt.Harmonic((100, 100, 1))],
        A,
        {1.0: 10**4},
        (0.6, 0.6, 26),
        (20, 20, 96),
    ),
    "pancake 10:1, 10⁵": ([pt.Harmonic((1, 1, 10))], A, {1.0: 10**5}, (11, 11, 1.9), (48, 48, 20)),
    "round, 10³, a = −0.0005": ([ROUND], -0.0005, {1.0: 1000}, (4.5,) * 3, (36,) * 3),
    "masses 1 and 2, 10⁵ in all": ([ROUND], A, {1.0: 70_000, 2.0: 30_000}, (8,) * 3, (40,) * 3),
    "tweezer, 10³": ([TWEEZER], A, {1.0: 10**3}, (3, 3, 14), (24, 24, 32)),
    "tweezer, 10⁵": ([TWEEZER], A, {1.0: 10**5}, (4, 4, 24), (32, 32, 48)),
    "double well, 10⁴": ([ROUND, BARRIER], A, {1.0: 10**4}, (8, 6.5, 6.5), (48, 28, 28)),
    "ring, 10⁵": (
        [pt.Harmonic((1, 1, 2)), pt.GaussianWell(-40, (3, 3, 1e3))],
        *(A, {1.0: 10**5}, (9, 9, 5), (48, 48, 28)),
    ),
}


def main(*words: str) -> None:
    print("| Case | Functions | Energy of each atom | Error | Seconds | Warning |")
    for name, (terms, length, atoms, half_widths, counts) in CASES.items():
        if words and not any(word in name for word in words):
            continue
        start, masses = time.process_time(), np.array(list(atoms))
        species = [pt.Bosons(count, mass=mass) for mass, count in atoms.items()]
        with muted() as said:
            mol = pt.M(terms, pt.Contact(length), species, verbose=0)
            energy = pt.MeanField(mol).kernel()
        seconds = time.process_time() - start
        couplings = 2 * np.pi * length * np.add.outer(1 / masses, 1 / masses)
        exact, floor = grid_energy(
            [terms] * len(atoms), couplings, list(atoms.values()), half_widths, counts, masses
        )
        print(
            f"| {name} | {mol.nao} | {exact / sum(atoms.values()):.4f} | "
            f"{(energy - exact) / (exact - floor):.2%} | {seconds:.0f} |",
            *said,
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
