"""What correlated Gaussians and `converge` reach, and how fast, where the levels are known.

python -m benchmarks.correlated_gaussians           every part
python -m benchmarks.correlated_gaussians efimov    one: bosons, fermions, efimov, helium, pairs,
                                                    levels or limits
"""

import math
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from reference.cases.helium import MASS, Helium
from reference.cases.known_energies import morse

ROUND = pt.Harmonic()
COLUMNS = "energy", "`.error`", "its share", "less the known", "functions", "CPU seconds"
SECOND_ROUND_LEVEL = {"nroots": 2, "parity": (1, 1, 1)}


def solve(name, system, zero, tol, known=None, root=-1, **options):
    """Print one level, with its error as a share of its distance from `zero`."""
    mol, start = pt.M(*system, verbose=0), time.process_time()
    solver = pt.CorrelatedGaussians(mol).run(conv_tol=tol, max_time=1800, **options)
    seconds = time.process_time() - start
    energy, error = np.ravel(solver.e_tot)[root], np.ravel(solver.error)[root]
    off = "" if known is None else f"{energy - known:+.1e}"
    errors = f"{error:.1e}", f"{error / abs(energy - zero):.1e}", off
    row(name, f"{energy:.8g}", *errors, solver.size, f"{seconds:.1f}")


def bosons():
    heading("Bosons with the paper's potential; shares of the binding energy", "system", *COLUMNS)
    # From stochastic_variational.py.
    for depth, tol, known in (3, 1e-5, 2.765466), (10, 1e-4, -6.649786):
        system = ROUND, morse(depth), pt.Bosons(3)
        solve(f"3, depth {depth}", system, 4.5, tol, known)
        solve("its excited L = 0 level", system, 6.5, 1e-4, at_rest=True, **SECOND_ROUND_LEVEL)
    solve("4, depth 1.5", (ROUND, morse(1.5), pt.Bosons(4)), 6, 1e-4, 4.501050)
    for count, depth, tol in (4, 3, 3e-4), (4, 10, 2e-3), (5, 3, 5e-3):
        solve(f"{count}, depth {depth}", (ROUND, morse(depth), pt.Bosons(count)), 1.5 * count, tol)


def fermions():
    heading("2 + 2 fermions at unitarity; shares of the energy", "interaction", *COLUMNS)
    well = pt.tune_depth(pt.Gaussian(-1, 0.35), math.inf, 1)
    unlike = {("up", "down"): well, ("up", "up"): None, ("down", "down"): None}
    atoms = [pt.Fermions(2, name="up"), pt.Fermions(2, name="down")]
    solve("a Gaussian of width 0.35", (ROUND, unlike, atoms), 0, 1e-4, 5.3949)
    solve("a Contact", (ROUND, pt.Contact(math.inf), pt.Fermions(2, 2)), 0, 0.015, 5.0091)


def efimov():
    heading("Free trimers at unitarity; shares of the energy", "trimer", *COLUMNS)
    system = None, pt.tune_depth(pt.Gaussian(-1, 1), math.inf, 1), pt.Bosons(3)
    solve("lower", system, 0, 1e-6, -0.23845)
    solve("upper", system, 0, 1e-6, -0.000451, **SECOND_ROUND_LEVEL)


def lithium(a, *centers):
    u = pt.Units("6Li", length_nm=1000)
    beams = [pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, center) for center in centers]
    return pt.M(beams, pt.Contact(a * u.a0), pt.Fermions(1, 1), units=u, verbose=0), u


def sodium_and_caesium():
    u = pt.Units("23Na", length_nm=1000)
    depths = {"Na": 200 * u.uK, "Cs": 900 * u.uK}
    traps = {name: pt.Tweezer(depth, 800 * u.nm, 1064 * u.nm) for name, depth in depths.items()}
    atoms = [pt.Bosons(1, name="Na"), pt.Bosons(1, mass=u.mass("133Cs"), name="Cs")]
    return pt.M(traps, pt.Contact(30 * u.a0), atoms, units=u, verbose=0), u


def pairs():
    columns = "system", "method", "energy", "`.error`", "on a grid", "CPU seconds"
    heading("`converge` for two atoms with a Contact, in kHz", *columns)
    for name, (mol, u), known in (
        ("Na and Cs in one tweezer, 30 a₀", sodium_and_caesium(), ""),
        ("⁶Li in one tweezer, 1770 a₀", lithium(1770, (0, 0, 0)), -66.634),
        ("⁶Li in one tweezer, unitarity", lithium(math.inf, (0, 0, 0)), -78.634),
        ("⁶Li in two, −2000 a₀", lithium(-2000, (-0.775, 0, 0), (0.775, 0, 0)), -71.637),
    ):
        start = time.process_time()
        result = pt.converge(mol, 0.01 * u.kHz)
        numbers = f"{result.e_tot / u.kHz:.4f}", f"{result.error / u.kHz:.1e}"
        row(name, result.method, *numbers, known, f"{time.process_time() - start:.0f}")


def megabytes(field):
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def limited(system, max_memory, options):
    """Return the seconds taken, those until it said that it would be late, and the MB added."""
    mol, said = pt.M(*system, max_memory=max_memory, verbose=0), []
    Path("/proc/self/clear_refs").write_text("5")  # Linux forgets the peak so far.
    start, before = time.monotonic(), megabytes("VmRSS")
    warnings.showwarning = lambda message, *_: said.append((time.monotonic() - start, str(message)))
    pt.converge(mol, 1e-12, **options)
    late = [f"{seconds:.1f}" for seconds, message in said if "cannot be kept" in message]
    return f"{time.monotonic() - start:.1f}", "".join(late[:1]), megabytes("VmHWM") - before


def levels():
    heading("Many levels of two atoms with a Contact", "levels", "CPU seconds", "over the first")
    mol = pt.M(pt.Harmonic((1, 1.3, 1.7)), pt.Contact(0.3), pt.Bosons(2), verbose=0)
    times = []
    for count in (100, 300, 1000):
        start = time.process_time()
        pt.exact_levels(mol, count)
        times.append(time.process_time() - start)
        row(count, f"{times[-1]:.2f}", f"{times[-1] / times[0]:.1f}")


def helium():
    heading("Helium-4 with its hard core, in kelvin", "system", *COLUMNS)
    (dimer,) = pt.bound_states(Helium(), MASS / 2)
    solve("dimer", (None, Helium(), pt.Bosons(2, mass=MASS)), 0, 2e-6, dimer)
    solve("trimer", (None, Helium(), pt.Bosons(3, mass=MASS)), 0, 5e-3)


def limits():
    columns = "system", "`max_time`", "seconds", "warned after", "`max_memory`", "MB added"
    heading("`converge` with a `tol` that is out of reach", *columns)
    well = pt.GaussianWell(8, 2.0), morse(3), pt.Bosons(3)
    array = lithium(1, *((1.55 * x, 1.6 * y, 0) for x in range(3) for y in range(2)))[0].trap
    for name, system, max_memory, options in (
        ("3 bosons in a well", well, 100, {"max_time": 20}),
        ("the same by full CI", well, 100, {"max_time": 60, "method": "full CI"}),
        ("6 bosons", (ROUND, morse(1), pt.Bosons(6)), 300, {"max_time": 10}),
        ("3 × 2 tweezers", (array, pt.Gaussian(50, 0.1), pt.Bosons(2)), 4000, {"max_time": 2}),
        ("the same, a Contact", (array, pt.Contact(0.05), pt.Bosons(2)), 4000, {"max_time": 2}),
    ):
        *times, added = in_fresh_process(limited, system, max_memory, options)[0]
        row(name, options["max_time"], *times, max_memory, f"{added:.0f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (bosons, fermions, efimov, helium, pairs, levels, limits)
    }
    for word in sys.argv[1:] or parts:
        parts[word]()
