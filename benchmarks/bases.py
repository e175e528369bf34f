"""The automatic basis for one atom: its sizes, long and flat traps, and levels under a barrier.

Usage, from the project's folder: python -m benchmarks.bases [sizes] [shapes] [barrier]
"""

import sys
import time

import numpy as np

import pyscf_trap as pt
from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.model.messages import muted
from reference.cases.resonances import cubic_well_errors
from reference.cases.systems import LITHIUM, lithium_tweezer
from reference.grid_solver import grid_states


def sizes() -> None:
    exact = grid_states([lithium_tweezer()], (1.8, 1.8, 5.5), (0.11, 0.11, 0.25), 4)[0]
    print("| basis | Functions | Error of the four lowest levels |")
    for basis in ("auto-coarse", "auto", "auto-fine"):
        mol = pt.M(lithium_tweezer(), None, pt.Bosons(1), basis, verbose=0)
        error = np.abs(pt.FCI(mol).run(nroots=4).e_tot - exact).max() / LITHIUM.kHz
        print(f"| {basis} | {mol.nao} | {error:.1g} kHz |")


def shapes() -> None:
    print("| ω | Functions | Levels within 0.001 of the softest quantum | Seconds |")
    for omega in np.array([(1, 1, 1), (10, 10, 1), (100, 100, 1), (1, 1, 10), (1, 1, 30)], float):
        start = time.process_time()
        mol = pt.M(pt.Harmonic(omega), None, pt.Bosons(1), verbose=0)
        with muted():
            found = pt.FCI(mol).run(nroots=80).e_tot - omega.sum() / 2
        right = np.cumprod(found - oscillator_levels(omega, len(found))[0] < 1e-3).sum()
        print(f"| {omega} | {mol.nao} | {right} of 80 | {time.process_time() - start:.1f} |")


def barrier() -> None:
    depths, errors = np.hstack([cubic_well_errors(top) for top in np.linspace(2, 6, 17)])
    print("| Below the top by at least, in ω | Largest error |")
    for least in (0, 0.25, 0.5, 1, 1.5, 2):
        print(f"| {least} | {np.abs(errors[depths >= least]).max():.1g} |")


if __name__ == "__main__":
    for part in (sizes, shapes, barrier):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
