"""Full CI for two driven atoms against an independent solver: the errors, and their bars.

The cases are drawn: scattering lengths, drives, recoils, and a trap of its own for the state 1.
Run it from the repository's root, as `python -m benchmarks.internal_states [count] [seed]`.
"""

import sys
import time
import warnings

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, row
from reference.coupled_channels import pair_levels, two_state_channels

#: The largest |a|, Rabi frequency, k, change of ωₓ², and force on the state 1.
KINDS = {
    "uniform drive": (0.3, 1.0, 0, 0, 0),
    "with recoil": (0.3, 1.0, 1.0, 0, 0),
    "and other traps": (0.3, 1.0, 1.0, 0.4, 0.3),
    "far out": (1.5, 2.0, 2.0, 1.5, 1.0),
}


def compare(random, limits):
    most, rabi, k, stiffer, force = np.array(limits) * [1, *random.uniform(0.1, 1, 4)]
    lengths, detuning = most * random.uniform(-1, 1, 3), random.uniform(-0.5, 0.5)
    bosons = random.random() < 0.7

    def internal(x):
        coupling = rabi / 2 * np.exp(1j * k * x)
        upper = stiffer * x**2 / 2 + force * x - detuning
        return np.moveaxis([[0 * x, coupling.conj()], [coupling, upper]], -1, 0)

    channels = two_state_channels(*lengths, 1 if bosons else -1)
    true = pair_levels(channels, internal, 2, (10 + int(2 * k), 7 + int(k), 11))[0]
    given = dict(zip([(0, 0), (0, 1), (1, 1)], map(pt.Contact, lengths), strict=True))
    trap = [pt.Harmonic(), pt.Drive(rabi, detuning, (k, 0, 0))]
    if stiffer:
        trap.append(pt.InState(1, pt.Polynomial({(2, 0, 0): stiffer / 2, (1, 0, 0): force})))
    atoms = (pt.Bosons if bosons else pt.Fermions)(2, 0)
    mol = pt.M(trap, pt.Channels(given) if bosons else given[0, 1], atoms, verbose=0)
    start = time.process_time()
    found = pt.FCI(mol).run(parity=(0, 1, 1), nroots=2)
    seconds = time.process_time() - start
    return np.abs(found.e_tot - true), found.error, bool(found.warnings), seconds


def main(count=8, seed=7):
    warnings.simplefilter("ignore", pt.AccuracyWarning)
    columns = "Median error", "Largest", "Largest error over bar", "Warned", "Processor seconds"
    heading("The lowest two levels of two atoms", "Cases", *columns)
    for name, limits in KINDS.items():
        random = np.random.default_rng(seed)
        results = [compare(random, limits) for _ in range(count)]
        errors, bars, warned, seconds = map(np.array, zip(*results, strict=True))
        sizes = (f"{each:.0e}" for each in (np.median(errors), errors.max()))
        ratios = (errors / bars).max(axis=1)
        worst = f"{ratios.max():.2f}, or {ratios[~warned].max(initial=0):.2f} without a warning"
        row(name, *sizes, worst, f"{warned.sum()} of {count}", f"{np.median(seconds):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
