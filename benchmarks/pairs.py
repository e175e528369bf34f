"""Pairs with their cusp, at default settings: at rest, and in motion.

Name the parts to run, as in `python -m benchmarks.pairs rest`. The default leaves out `tweezers`,
which takes several minutes.
"""

import math
import sys
import time
import warnings

import numpy as np

import pyscf_trap as pt
from benchmarks.dynamics import codes, measured
from benchmarks.measure import heading, row
from reference.cases.pairs import CASES, merge
from reference.cases.protocols import system
from reference.tight_pairs import busch_overlap


def ground(a, omega=1.0, counts=(1, 1)):
    contact = pt.Contact(a) if a else None
    return pt.FCI(system(pt.Harmonic(omega), contact, pt.Fermions(*counts))).run().states[0]


def virial(omega, counts=(1, 1)):
    state = ground(math.inf, omega, counts)
    return 2 * state.energy_parts()["trap"] / state.e_tot


def rest():
    heading("At rest", "quantity", "found", "exact", "difference", "seconds")
    unitary, moved = ground(math.inf), busch_overlap((-1, 0), (0.3, 1)) ** 2
    cases = {
        "unitarity in the free state": (lambda: unitary.populations([ground(0)])[0], 2 / np.pi),
        "a = −1 in a = 0.3": (lambda: ground(-1).populations([ground(0.3)])[0], moved),
        "central density at unitarity": (lambda: unitary.density([0, 0, 0]), 4 / np.pi**1.5),
        "largest natural occupation": (lambda: unitary.natural_orbitals()[0][0], 2**0.5),
    }
    for omega in (1, (1, 1.4, 2.3), (1, 1, 8), (10, 10, 1), (100, 100, 1)):
        cases[f"virial theorem, ω = {omega}"] = (lambda omega=omega: virial(omega), 1)
    for omega in (1, (1, 1.4, 2.3)):
        cases[f"the same for 2 + 1, ω = {omega}"] = (lambda omega=omega: virial(omega, (2, 1)), 1)
    for name, (job, exact) in cases.items():
        start, found = time.perf_counter(), float(job())
        seconds = time.perf_counter() - start
        row(name, f"{found:.5f}", f"{exact:.5f}", f"{found / exact - 1:+.2%}", f"{seconds:.1f}")


def _row(name, run, known=None):
    start = time.perf_counter()
    result, found, _ = measured(run)
    seconds, orbitals = time.perf_counter() - start, len(result.states[0].problem.orbitals[0])
    values = [", ".join(f"{x:.5f}" for x in each) for each in (found, known or ())]
    row(name, *values, f"{result.error[-1]:.2g}", codes(result), orbitals, f"{seconds:.0f}")


COLUMNS = "protocol", "`evolve`", "known", "`error`", "warnings", "orbitals", "seconds"


def motion():
    heading("In motion", *COLUMNS)
    for name, case in CASES.items():
        _row(name, case.run, case.known)


def tweezers():
    heading("In true tweezers", *COLUMNS)
    _row("merge to 1.4 µm", merge(1.4, True))
    _row("full merge", merge(0, True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    for part in sys.argv[1:] or ["rest", "motion"]:
        {"rest": rest, "motion": motion, "tweezers": tweezers}[part]()
