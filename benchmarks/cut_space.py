"""Time and memory from one to ten million configurations under a cut, and of a state's observables.

`python -m benchmarks.cut_space` takes a few minutes. The searches stop after two iterations, and
so show the cost of a product and the peak memory, and no converged energy.
"""

import sys
import time
import warnings

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, processor_seconds, row
from pyscf_trap.many_body.cut_product import CutSector

GROUND = {"parity": (1, 1, 1)}


def flat(atoms, omega=1.0, interaction=pt.Contact(-0.05)):  # noqa: B008
    trap = pt.Harmonic((omega, omega, 20))
    return pt.M(trap, interaction, pt.Fermions(atoms, atoms), verbose=0, max_memory=4000)


def two_iterations(cutoff):
    """Return the configurations, the sector's, the seconds of a product, and those of the run."""
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    calls, apply = [], CutSector.apply

    def timed(sector, vectors):
        start = time.process_time()
        images = apply(sector, vectors)
        calls.append((*vectors.shape[::-1], time.process_time() - start))
        return images

    CutSector.apply = timed
    solver, seconds = processor_seconds(
        lambda: pt.FCI(flat(10)).run(cutoff=cutoff, max_cycle=2, **GROUND)
    )
    calls = np.array(calls)
    _, products, total = calls[calls[:, 0] == calls[:, 0].max()].sum(axis=0)
    return len(solver.ci), int(calls[:, 0].max()), total / products, seconds


def growth():
    columns = "Configurations", "In the sector", "One product", "Two iterations and checks", "Peak"
    heading("10 + 10 fermions with a Contact in a flat trap", "Cut-off", *columns)
    for cutoff in (6, 8):
        (count, members, product, seconds), _, peak = in_fresh_process(two_iterations, cutoff)
        row(
            cutoff,
            f"{count:,}",
            f"{members:,}",
            f"{product:.2f} s",
            f"{seconds:.0f} s",
            f"{peak:.0f} MB",
        )


def observables():
    heading("6 + 6 fermions with a Gaussian potential, cutoff=6", "Task", "Seconds")
    mols = [flat(6, omega, pt.Gaussian(-0.3, 1.0)) for omega in (1.0, 1.05)]
    state, other = (pt.FCI(mol).run(cutoff=6, conv_tol=1e-5, **GROUND).states[0] for mol in mols)
    points = np.random.default_rng(0).normal(size=(12, 1000, 3)) * [1, 1, 0.2]
    for name, task in {
        "make_rdm1": state.make_rdm1,
        "make_rdm2": state.make_rdm2,
        "pair_density at 1000 points": lambda: state.pair_density(*points[:2]),
        "wave_function at 1000 points": lambda: state.wave_function(*points),
        "overlap with the state of a 5% tighter trap": lambda: state.overlap(other),
        "site_patterns in two halves": lambda: state.site_patterns([(-1, 0, 0), (1, 0, 0)]),
    }.items():
        row(name, f"{processor_seconds(task)[1]:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    for part in sys.argv[1:] or ["growth", "observables"]:
        {"growth": growth, "observables": observables}[part]()
