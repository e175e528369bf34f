"""How honest the error bars of `converge` are, and what optimised bases gain.

python -m benchmarks.accuracy           the held-out cases
python -m benchmarks.accuracy 1         the cases of another seed
python -m benchmarks.accuracy full-ci   the cases on which the bar of full CI was tuned
python -m benchmarks.accuracy bases     optimize_basis
"""

import sys
import time
import warnings
from collections import defaultdict

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, row
from reference.cases.drawn_cases import FULL_CI, draw, known_levels
from reference.cases.known_energies import CASES, known_energy, morse

# The constants of the bars were fixed before this seed was drawn. To change one, take a new seed.
HELD_OUT = 4


def error_bars(cases):
    """Each case is (name, mol, options, known levels, their uncertainty)."""
    columns = "system", "levels", "method", "tol", "true error", "`.error`", "CPU seconds", "remark"
    heading("Error bars; of several levels, the one that is covered least", *columns)
    ratios, unjudged = defaultdict(list), 0
    for name, mol, options, known, uncertainty in cases:
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = pt.converge(mol, max_time=120, **options)
            except ValueError:
                row(name, len(known), options.get("method"), *[""] * 4, "refused")
                unjudged += 1
                continue
        seconds = time.process_time() - start
        misses, errors = np.atleast_1d(result.e_tot - known, result.error)
        each = errors / np.abs(misses)
        worst = each.argmin()
        remarks = ["NOT covered"] * bool(each[worst] < 1) + ["above tol"] * (not result.converged)
        remarks += ["methods disagree"] * any("disagree" in str(w.message) for w in caught)
        if np.all(np.isfinite(errors) & (uncertainty < errors / 3)):
            ratios[result.method].append((each[worst], np.median(each)))
        else:
            remarks, unjudged = ["not judged"], unjudged + 1
        numbers = f"{options['tol']:.0e}", f"{misses[worst]:+.1e}", f"{errors[worst]:.1e}"
        row(name, len(misses), result.method, *numbers, f"{seconds:.0f}", ", ".join(remarks))

    heading("Summary", "method", "cases", "covered", "median of `.error` / true error")
    for method, found in [*ratios.items(), ("all", np.vstack(list(ratios.values())))]:
        least, typical = np.transpose(found)
        row(method, len(least), np.sum(least >= 1), f"{np.median(typical):.1f}")
    print(f"\nNot judged, for a refusal, an infinite bar or a rough reference: {unjudged}.")


def drawn(seed):
    for case, known in zip(draw(seed), known_levels(seed), strict=True):
        yield case.name, case.mol, case.options, *known


def chosen():
    for case in CASES:
        mol = pt.M(case.trap, case.interaction, case.particles, verbose=0)
        yield case.name, mol, {"tol": case.tol, "method": FULL_CI}, *known_energy(case)


def optimised_bases():
    heading(
        "`optimize_basis(mol, 96)`, two bosons",
        "depth",
        "functions",
        "error of the binding energy",
        "CPU seconds",
    )
    for depth in (3, 13):
        mol, start = pt.M(pt.Harmonic(), morse(depth), pt.Bosons(2), verbose=0), time.process_time()
        better = pt.optimize_basis(mol, 96)
        elapsed, exact = time.process_time() - start, pt.exact_levels(mol).e_tot
        row(
            depth,
            better.nao,
            f"{(pt.FCI(better).run().e_tot - exact) / (3 - exact):.3%}",
            f"{elapsed:.0f}",
        )


if __name__ == "__main__":
    (word,) = sys.argv[1:] or [HELD_OUT]
    if word == "bases":
        optimised_bases()
    else:
        error_bars(chosen() if word == "full-ci" else drawn(int(word)))
