"""How long single shots take, and how their moments agree with the states' own."""

import warnings
from functools import partial

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, processor_seconds, row

SHOTS = 10_000


def states():
    stretched = pt.Harmonic((1, 1.2, 1.45))
    basis = pt.oscillator_basis(4, 0.6)
    for name, particles, norb in (
        ("3 + 3 fermions", pt.Fermions(3, 3), 20),
        ("6 bosons", pt.Bosons(6), 20),
    ):
        mol = pt.M(stretched, MORSE, particles, basis, verbose=0)
        yield f"{name}, Morse", pt.FCI(mol, norb).run(parity=(1, 1, 1), conv_tol=1e-6).states[0]
    mol = pt.M(pt.Harmonic((1, 1, 6.8)), pt.Gaussian(-1, 0.7), pt.Fermions(3, 3), verbose=0)
    yield "3 + 3 fermions, flat, cut", pt.FCI(mol).run(cutoff=8, parity=(1, 1, 1)).states[0]
    mol = pt.M(pt.Harmonic(), pt.Contact(np.inf), pt.Fermions(1, 1), verbose=0)
    yield "2 atoms at unitarity", pt.FCI(mol).run().states[0]


def deviation(values, expected):
    """Return how many standard errors the mean of the values lies from the expected one."""
    return f"{(values.mean() - expected) / values.std() * len(values) ** 0.5:+.1f}"


def main():
    heading(
        f"{SHOTS:,} shots, processor time; deviations in standard errors",
        *("state", "configurations", "position / s", "momentum / s", "⟨r²⟩", "⟨r₁₂²⟩"),
    )
    for name, state in states():
        points, first = processor_seconds(partial(state.sample, SHOTS, seed=0))
        second = processor_seconds(partial(state.sample, SHOTS, "momentum", seed=0))[1]
        squares = np.sum((points - state.mean_position()) ** 2, axis=2).mean(axis=1)
        distances = 2 * points.var(axis=1, ddof=1).sum(axis=1)
        row(
            *(name, f"{len(state.vector):,}", f"{first:.1f}", f"{second:.1f}"),
            deviation(squares, state.rms_radius() ** 2),
            deviation(distances, state.rms_distance() ** 2),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.AccuracyWarning)  # The energies' accuracy is not the point.
    main()
