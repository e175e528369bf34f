"""How honest the error bars of `converge` are, and what optimised bases and renormalising gain."""

import sys
import time
import warnings

import numpy as np
from known_energies import CASES, known_energy, morse
from measure import heading, row

import pyscf_trap as pt


def error_bars(words):
    heading(
        "Error bars",
        "system",
        "known energy",
        "tol",
        "orbitals",
        "true error",
        "`.error`",
        "seconds",
    )
    ratios = []
    for case in CASES:
        if words and not any(word in case.name for word in words):
            continue
        exact, uncertainty = known_energy(case)
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An error above tol shows in the table.
            result = pt.converge(
                pt.M(case.trap, case.interaction, case.particles, verbose=0), case.tol
            )
        elapsed, miss = time.perf_counter() - start, result.e_tot - exact
        assert uncertainty < result.error / 5, "The known energy is too rough to judge by."
        ratios.append(result.error / abs(miss))
        row(
            case.name,
            f"{exact:.6f}",
            f"{case.tol:.1e}",
            result.steps[-1].norb,
            f"{miss:+.1e}",
            f"{result.error:.1e}",
            f"{elapsed:.0f}",
        )
        # The steps on the way are what a looser tol or a tighter limit would have returned.
        for step in result.steps[:-1]:
            if abs(step.e_tot - exact) > step.error:
                print(f"  Not covered on the way: {step}")
    print(f"\nCovered: {np.sum(np.array(ratios) >= 1)} of {len(ratios)}.")
    print(f"Median of .error / true error: {np.median(ratios):.1f}.")


def optimised_bases():
    heading(
        "`optimize_basis(mol, 96)`, two bosons",
        "depth",
        "functions",
        "error of the binding energy",
        "seconds",
    )
    for depth in (3, 13):
        mol, start = pt.M(pt.Harmonic(), morse(depth), pt.Bosons(2), verbose=0), time.perf_counter()
        better = pt.optimize_basis(mol, 96)
        elapsed, exact = time.perf_counter() - start, pt.exact_levels(mol).e_tot
        row(
            depth,
            better.nao,
            f"{(pt.FCI(better).run().e_tot - exact) / (3 - exact):.3%}",
            f"{elapsed:.0f}",
        )


def renormalisation():
    heading(
        "Errors in `oscillator_basis(6, exponent)`", "system", "exponent", "bare", "renormalised"
    )
    for case, exponent in zip(CASES, (0.87, 1.5, 0.8), strict=False):
        mol = pt.M(
            case.trap, case.interaction, case.particles, pt.oscillator_basis(6, exponent), verbose=0
        )
        errors = [
            pt.FCI(mol).run(renormalize=flag).e_tot - known_energy(case)[0]
            for flag in (False, True)
        ]
        row(case.name, exponent, *(f"{error:.1e}" for error in errors))

    heading(
        "`Contact(0.05)` in `oscillator_basis(quanta, 0.5)`",
        "functions",
        "worst error of an unfitted shift",
        "3-boson shift",
        "bare",
    )
    for quanta in (4, 6, 8):
        two, three = (
            pt.M(
                pt.Harmonic(),
                pt.Contact(0.05),
                pt.Bosons(n),
                pt.oscillator_basis(quanta, 0.5),
                verbose=0,
            )
            for n in (2, 3)
        )
        ours, exact = pt.FCI(two).run(nroots=16).e_tot, pt.exact_levels(two, 16).e_tot
        shifts = exact - exact.round()
        worst = np.abs((ours - exact)[shifts > 1e-6] / shifts[shifts > 1e-6]).max()
        row(
            two.nao,
            f"{worst:.1%}",
            *(f"{pt.FCI(three).run(renormalize=flag).e_tot - 4.5:.6f}" for flag in (True, False)),
        )


if __name__ == "__main__":
    if not sys.argv[1:]:
        optimised_bases()
        renormalisation()
    error_bars(sys.argv[1:])
