"""`FCI` with its default settings, in arrays of unlike wells without symmetry.

python -m benchmarks.drawn_arrays          both parts
python -m benchmarks.drawn_arrays rings    one of them: rings or drawn

No constant of the package may be chosen on the drawn arrays. To tune one, draw other seeds.
"""

import sys
import warnings

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from reference.cases.drawn_arrays import DRAWS, RINGS, draw, known

COLUMNS = "orbitals", "error", "`.error`", "reference's bar", "seconds", "MB", "warnings"
#: A reference with a larger bar, as a share of the interaction energy, judges nothing.
ROUGH = 0.01


def full_ci(case, nroots):
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    solver = pt.FCI(case.mol()).run(nroots=nroots)
    errors = np.broadcast_to(np.nan if solver.error is None else solver.error, nroots)
    codes = ", ".join(sorted({doubt.code for doubt in solver.warnings}))
    by_species = solver.mo_coeff.values() if len(case.particles) > 1 else [solver.mo_coeff]
    norb = " + ".join(str(each.shape[1]) for each in by_species)
    return np.atleast_1d(solver.e_tot), errors, norb, codes


def compare(case, nroots=1):
    """Print a row for each level. Return the last one's error, its two bars, and the seconds.

    All are shares of the ground state's interaction energy.
    """
    free, levels, bars = known(case)
    (found, errors, norb, codes), seconds, memory = in_fresh_process(full_ci, case, nroots)
    shares = np.array([found - levels[:nroots], errors, bars[:nroots]]) / abs(levels[0] - free)
    for root, (miss, error, bar) in enumerate(shares.T):
        name = f"{case.name}, root {root}" if nroots > 1 else case.name
        costs = f"{seconds:.1f}", f"{memory:.0f}"
        row(name, norb, f"{miss:+.2%}", f"{error:.2%}", f"{bar:.2%}", *costs, codes)
    return miss, error, bar, seconds


def rings():
    heading("Rings; errors as shares of the interaction energy", "system", *COLUMNS)
    for case in RINGS:
        for nroots in sorted({1, case.nroots}):
            compare(case, nroots)


def drawn():
    heading("Drawn arrays; errors as shares of the interaction energy", "system", *COLUMNS)
    *shares, seconds = np.transpose([compare(draw(seed)) for seed in range(DRAWS)])
    misses, errors, bars = np.compress(shares[2] < ROUGH, shares, axis=1)
    # The reference is an upper bound, so the true error lies between `misses` and `misses + bars`.
    least, most = (
        np.maximum(np.maximum(misses, -misses - bars), 0),
        np.maximum(-misses, misses + bars),
    )
    print(
        f"\n{len(misses)} of the {DRAWS} references are good to {ROUGH:.0%}, and are judged."
        f"\nThe median error is {np.median(abs(misses)):.2%}, and the worst {max(abs(misses)):.2%}."
        f"\n`error` covers it in {np.sum(errors >= most)}, and fails to in "
        f"{np.sum(~(errors >= least))}; the rest lie within the reference's bar."
        f"\nThe median time is {np.median(seconds):.1f} s, and the longest {seconds.max():.0f} s."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rings, drawn)}
    for name in sys.argv[1:] or parts:
        parts[name]()
