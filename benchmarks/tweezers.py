"""Arrays, lattices and real beams: errors and times. Arguments choose parts; all by default.

Run it from the repository's root, as `python -m benchmarks.tweezers growth equalizing`.
"""

import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.special import mathieu_a, mathieu_b

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from reference.cases.systems import LITHIUM, lithium_tweezer
from reference.grid_solver import grid_states

KHZ, RECOIL = LITHIUM.kHz, np.pi**2 / 2
#: The t and U in kHz that version 0.1.0 finds in its automatic basis of Gaussians.
RELEASED = Path(__file__).with_name("arrays_in_gaussians.json")


def array(points, a=1770):
    tweezers = [lithium_tweezer(x, y) for x, y in points]
    return pt.M(tweezers, pt.Contact(a * LITHIUM.a0), pt.Fermions(1, 1), units=LITHIUM, verbose=0)


def rectangle(columns, rows):
    return [(1.55 * i, 1.6 * j) for i in range(columns) for j in range(rows)]


def parameters(points):
    model = pt.hubbard(array(points))
    return model.t / KHZ, model.u / KHZ


def growth():
    title = "`pt.M` and `hubbard`; a corner site, in kHz"
    heading(title, "array", "t_x", "t_y", "U", "seconds", "ms for a site", "peak / MB")
    for side in (2, 3, 4, 6, 10, 14, 20):
        (t, u), seconds, peak = in_fresh_process(parameters, rectangle(side, side))
        values = (f"{each:.5f}" for each in (t[0, side], t[0, 1], u[0]))
        costs = f"{seconds:.1f}", f"{1e3 * seconds / side**2:.0f}", f"{peak:.0f}"
        row(f"{side} × {side}", *values, *costs)


def gaussians():
    heading("The largest difference from a basis of Gaussians", "array", "functions", "t", "U")
    for name, known in json.loads(RELEASED.read_text("utf-8")).items():
        t, u = parameters(known["positions"])
        ratios = t[tuple(np.transpose(known["bonds"]))] / known["t"], u / known["u"]
        row(name, known["functions"], *(f"{np.abs(each - 1).max():.3%}" for each in ratios))


def spreads(mol, rows):
    """Return the spreads of the on-site energies, and of t along x and y, in units of t."""
    model = pt.hubbard(mol)
    along_y = np.diag(model.t, 1)[np.arange(1, len(model.t)) % rows > 0]
    bonds = [each for each in (np.diag(model.t, rows), along_y) if len(each)]
    onsite = np.ptp(model.onsite) / min(each.mean() for each in bonds)
    return onsite, max(np.ptp(each) / each.mean() for each in bonds)


def equalized(points):
    return pt.equalize(array(points)).trap


def equalizing():
    heading("`equalize`; spreads in units of t", "array", "on-site", "t", "seconds")
    for columns, rows in ((8, 1), (4, 4), (8, 8)):
        mol = array(rectangle(columns, rows))
        before = spreads(mol, rows)
        mol.trap, seconds, _ = in_fresh_process(equalized, rectangle(columns, rows))
        changes = (f"{a:.0%} → {b:.3%}" for a, b in zip(before, spreads(mol, rows), strict=True))
        row(f"{columns} × {rows}", *changes, f"{seconds:.1f}")


def middle_tunnelling(depth, sites):
    t = pt.hubbard(pt.M(pt.Lattice(depth * RECOIL, 1, sites), None, pt.Bosons(1), verbose=0)).t
    return t[len(t) // 2, len(t) // 2 + sites[1] * sites[2]] / RECOIL


def mathieu():
    title = "The middle of a `Lattice`, in recoils"
    heading(title, "depth", "sites", "t", "a quarter of Mathieu's band", "seconds")
    for depth, sites in ((5, (15, 1, 1)), (10, (9, 1, 1)), (10, (9, 9, 9)), (40, (9, 9, 1))):
        t, seconds, _ = in_fresh_process(middle_tunnelling, depth, sites)
        exact = (mathieu_b(1, depth / 4) - mathieu_a(0, depth / 4)) / 4
        row(depth, "{} × {} × {}".format(*sites), f"{t:.5g}", f"{exact:.5g}", f"{seconds:.1f}")


def beams():
    heading("One atom's four lowest levels", "trap", "on a grid / kHz", "`FCI`", "`hubbard`")
    traps = {
        "elliptical": [pt.Tweezer(50 * KHZ, (0.9, 1.3), 0.78, rayleigh_range=(3, 5))],
        "crossed": [pt.Tweezer(30 * KHZ, 1.1, 0.78, axis="x"), pt.Tweezer(25 * KHZ, 1.2, 0.78)],
    }
    for name, trap in traps.items():
        mol = pt.M(trap, None, pt.Bosons(1), verbose=0)
        exact = grid_states(trap, (3.2, 2.2, 5.4), (0.18, 0.18, 0.2), 4)[0]
        found = pt.FCI(mol).run(nroots=4).e_tot, np.sort(pt.hubbard(mol, bands=4).onsite)
        errors = (f"{np.abs(each - exact).max() / KHZ:.1g}" for each in found)
        row(name, ", ".join(f"{level:.4f}" for level in exact / KHZ), *errors)


def energies_with_all_bands(points):
    return pt.hubbard(array(points)).u_full / KHZ


def on_site():
    heading("Two tweezers, in kHz", "apart / nm", "a / a₀", "t", "`u`", "`u_full`", "exact")
    warnings.filterwarnings("ignore", "U exceeds the gap")
    for apart, a in ((1.55, 1770), (1.55, 20000), (1.55, -2000), (1.55, math.inf), (1.35, -3000)):
        mol = array([(-apart / 2, 0), (apart / 2, 0)], a)
        mol.particles = pt.Bosons(2)  # Without the triplet, which feels no Contact.
        model = pt.hubbard(mol)
        exact = pt.exact_levels(mol, parity=(-1, 1, 1)).e_tot - 2 * model.onsite[0]
        values = model.t[0, 1], model.u[0], model.u_full[0], exact
        row(f"{1000 * apart:.0f}", a, *(f"{each / KHZ:.3f}" for each in values))
    energies, seconds, _ = in_fresh_process(energies_with_all_bands, rectangle(8, 8))
    print(f"\nu_full of 8 × 8, {energies.min():.4f} to {energies.max():.4f} kHz: {seconds:.0f} s.")


def scan_of_merging():
    result = pt.scan(
        lambda d: array([(-d / 2, 0), (d / 2, 0)]), np.linspace(2, 0, 20), 4, progress=False
    )
    assert result.converged.all()


def merging():
    _, seconds, peak = in_fresh_process(scan_of_merging)
    print(f"\nTwo tweezers merging, 20 points, 4 levels: {seconds:.0f} s, {peak:.0f} MB.")


if __name__ == "__main__":
    parts = (growth, gaussians, equalizing, mathieu, beams, on_site, merging)
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
