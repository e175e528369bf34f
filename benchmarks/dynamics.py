"""`evolve` with its default settings: reference protocols, two larger jobs, and the cost of time.

Name the parts to run, as in `python -m benchmarks.dynamics references merging`; the default is all.
"""

import math
import sys
import time

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, in_fresh_process, row

UNITS = pt.Units("6Li", length_nm=1000)
CONTACT = pt.Contact(1770 * UNITS.a0)
SIDES = [(-1, 0, 0), (1, 0, 0)]


def tweezers(points, interaction=None, particles=None):
    trap = [
        pt.Tweezer(52.26 * UNITS.kHz, 1000 * UNITS.nm, 780 * UNITS.nm, (x, y, 0)) for x, y in points
    ]
    return pt.M(trap, interaction, particles or pt.Bosons(1), verbose=0)


def timed(*arguments, **options):
    """Return what `evolve` does, and its CPU seconds."""
    start = time.process_time()
    return pt.evolve(*arguments, progress=False, **options), time.process_time() - start


def approaching(duration, *atoms):
    """Return the `build` of two tweezers that come from 2.6 µm to 1.4 µm apart, and go back."""

    def build(t):
        distance = 2.6 - 1.2 * math.sin(math.pi * t / duration) ** 2
        return tweezers([(-distance / 2, 0), (distance / 2, 0)], *atoms)

    return build


def ramp():
    def build(t):
        return pt.M(pt.Harmonic(1 + t), MORSE, pt.Bosons(2), verbose=0)

    result, seconds = timed(build, [0, 1])
    final = result.states[-1]
    found = [
        ("energy", final.e_tot, 5.635380),
        ("⟨r²⟩", final.rms_radius() ** 2, 0.635653),
        ("in the ground state", final.populations(pt.FCI(build(1)).run().states)[0], 0.880432),
    ]
    return found, result.error[-1], seconds


def transport():
    duration = 0.12 * UNITS.ms

    def build(t):
        return tweezers([(1.5 * math.sin(math.pi * t / (2 * duration)) ** 2, 0)])

    result, seconds = timed(build, [0, duration])
    (stayed,) = result.states[-1].populations(pt.FCI(build(duration)).run().states)
    return [("in the ground state", stayed, 0.96369)], result.error[-1], seconds


def tunnelling():
    (start,) = pt.FCI(tweezers([(-1.3, 0)])).run().states
    result, seconds = timed(approaching(UNITS.ms), [0, UNITS.ms], start)
    crossed = result.states[-1].site_occupations(SIDES)[1]
    return [("crossed", crossed, 0.69626)], result.error[-1], seconds


def references():
    columns = "protocol", "quantity", "evolve", "on a grid", "difference", "`.error`", "CPU seconds"
    heading("Against grids that are good to 1e-5", *columns)
    for protocol in (ramp, transport, tunnelling):
        found, error, seconds = protocol()
        for name, ours, known in found:
            figures = f"{ours:.5f}", f"{known:.5f}", f"{ours - known:.1e}", f"{error:.2g}"
            row(protocol.__name__, name, *figures, f"{seconds:.0f}")


def summary(result, seconds, *figures):
    orbitals = np.shape(result.states[-1].mo_coeff)[1]
    return *(f"{x:.4f}" for x in figures), orbitals, f"{result.error[-1]:.2g}", f"{seconds:.0f}"


def merge(closest):
    def build(t):
        distance = 2.6 - (2.6 - closest) * math.sin(math.pi * t / UNITS.ms) ** 2
        return tweezers([(-distance / 2, 0), (distance / 2, 0)], CONTACT, pt.Fermions(1, 1))

    start = pt.State.on_sites(build(0), SIDES)
    result, seconds = timed(build, np.linspace(0, UNITS.ms, 21), start)
    patterns = result.states[-1].site_patterns(SIDES, resolved=True)
    return summary(result, seconds, patterns[(1, 0), (0, 1)], patterns[(0, 1), (1, 0)])


def merging():
    title = "Two ⁶Li atoms, a = 1770 a₀, from 2.6 µm apart and back in 1 ms"
    heading(title, "closest / µm", "stayed", "swapped", "orbitals", "`.error`", "CPU seconds", "MB")
    for closest in (1.4, 0):
        figures, _, peak = in_fresh_process(merge, closest)
        row(closest, *figures, f"{peak:.0f}")


def four_atoms():
    corners = [(-0.775, -0.8), (0.775, 0.8), (-0.775, 0.8), (0.775, -0.8)]
    mol, sites = tweezers(corners, CONTACT, pt.Fermions(2, 2)), [(*at, 0) for at in corners]
    # A tunnelling time is what one atom takes to cross to the next site: a quarter of h / t.
    times = np.linspace(0, 10 * math.pi / (2 * pt.hubbard(mol).t.max()), 101)
    result, seconds = timed(mol, times, pt.State.on_sites(mol, sites))
    up = result.states[-1].site_occupations(sites, state=0)[0]
    return summary(result, seconds, times[-1] / UNITS.ms, up)


def plaquette():
    title = "Four ⁶Li atoms in a plaquette, from a Néel state for ten tunnelling times"
    heading(title, "ms", "up on its first site", "orbitals", "`.error`", "CPU seconds", "MB")
    figures, _, peak = in_fresh_process(four_atoms)
    row(*figures, f"{peak:.0f}")


def durations():
    title = "Two Morse atoms while ω swings between 1 and 1.3, every 10 units of time"
    heading(title, "duration", "energy", "orbitals", "`.error`", "CPU seconds")

    def build(t):
        omega = 1 + 0.3 * math.sin(math.pi * t / 10) ** 2
        return pt.M(pt.Harmonic(omega), MORSE, pt.Bosons(2), verbose=0)

    for duration in (10, 30, 100):
        result, seconds = timed(build, [0, duration], norb=84)
        row(duration, *summary(result, seconds, result.e_tot[-1]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (references, merging, plaquette, durations)}
    for name in sys.argv[1:] or parts:
        parts[name]()
