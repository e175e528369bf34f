"""Many atoms under a cut. Run `python -m benchmarks.cutoff`, with any of: many few drawn ring."""

import sys
import time

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, in_fresh_process, row
from pyscf_trap.model.messages import muted
from reference.cases.drawn_arrays import ring
from reference.cases.drawn_cuts import draw, springs
from reference.cases.known_energies import contact

FLAT = (1, 1, 6.8)
# No constant of the error bar was chosen on these.
SEEDS = range(100, 132)


def in_flat_trap(*counts):
    return pt.M(pt.Harmonic(FLAT), pt.Contact(-0.15), pt.Fermions(*counts), verbose=0)


def target(name):
    """Return a system, its known energy or None, and the bar that is asked for."""
    if name == "6 + 6, U = 0.02 r²":
        return *springs(FLAT, 0.02, pt.Fermions(6, 6)), 0.012
    if name == "16 bosons, a = 0.005":
        mol = pt.M(pt.Harmonic(), pt.Contact(0.005), pt.Bosons(16), verbose=0)
        return mol, contact(0.005, 16, 0).energy, 9e-4
    if name == "6 + 6, a = −0.15":
        return in_flat_trap(6, 6), None, 0.06
    atoms = pt.Fermions(3, 3)
    return pt.M(ring(6, atoms).wells, MORSE, atoms, verbose=0), None, 0.028


def converged(name):
    start, (mol, known, tol) = time.process_time(), target(name)
    result = pt.converge(mol, tol, max_time=1000)
    seconds = time.process_time() - start
    with muted():
        lowest = pt.FCI(mol).run(cutoff=0)
    return result, lowest.e_tot - lowest.shift, known, seconds


def targets(*names):
    columns = "system", "orbitals", "interaction energy", "bar", "off by", "seconds", "MB"
    heading("converge, in processor seconds", *columns)
    for name in names:
        (result, free, known, seconds), _, memory = in_fresh_process(converged, name)
        shift = result.e_tot - free
        off = "" if known is None else f"{(result.e_tot - known) / abs(shift):+.3%}"
        bar = f"{result.error / abs(shift):.2%}"
        row(
            name, result.steps[-1].norb, f"{shift:.4f}", bar, off, f"{seconds:.0f}", f"{memory:.0f}"
        )


def few():
    """The method that gives 6 + 6 atoms their bar, where the answer is known."""
    heading("a = −0.15, flat trap", "atoms", "known", "cutoff", "FCI", "extrapolated")
    three, four = in_flat_trap(2, 1), in_flat_trap(2, 2)
    with muted():
        gaussians = pt.CorrelatedGaussians(four).set(parity=(1, 1, 1), max_time=600)
        known = pt.exact_levels(three), gaussians.run(conv_tol=2e-3)
    for name, mol, true in zip(("2 + 1", "2 + 2"), (three, four), known, strict=True):
        for cutoff in (4, 6, 8):
            with muted():
                ci = pt.FCI(mol).run(cutoff=cutoff)
            off, beyond = ci.e_tot - true.e_tot, ci.beyond_cut
            row(
                *(name, f"{true.e_tot:.5f} ± {true.error:.0e}", cutoff),
                f"{off:+.4f} ± {ci.error:.4f}",
                f"{off + beyond.change[0]:+.4f} ± {beyond.error[0]:.4f}",
            )


def drawn():
    ratios = []
    for case in map(draw, SEEDS):
        with muted():
            ci = pt.FCI(case.mol).run(cutoff=case.cutoff, nroots=len(case.levels), conv_tol=1e-8)
        off, beyond = ci.e_tot - case.levels, ci.beyond_cut
        ratios.append(np.abs([off / ci.error, (off + beyond.change) / beyond.error]))
        if ratios[-1].max() > 1:
            print(case.name, case.cutoff, ratios[-1].round(2).tolist(), flush=True)
    heading(f"{len(SEEDS)} drawn systems", "energy", "levels", "covered", "median", "worst")
    for name, own in zip(("FCI", "extrapolated"), np.hstack(ratios), strict=True):
        row(name, len(own), np.sum(own <= 1), f"{np.median(own):.2f}", f"{own.max():.2f}")


PARTS = {
    "many": lambda: targets("6 + 6, U = 0.02 r²", "16 bosons, a = 0.005", "6 + 6, a = −0.15"),
    "few": few,
    "drawn": drawn,
    "ring": lambda: targets("3 + 3, Morse, ring of six wells"),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
