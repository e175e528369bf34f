"""Hubbard models of growing arrays, equalising them, and a scan of two merging tweezers.

Name the parts to run, as in `python benchmarks/tweezers.py growth equalizing`; the default is all.
"""

import sys
import time

import numpy as np
from measure import heading, in_fresh_process, row
from scipy.special import mathieu_a, mathieu_b

import pyscf_trap as pt

UNITS = pt.Units("6Li", length_nm=1000)
#: A corner site's t_x, t_y and U in kHz, from 1274, 2836 and 5133 Gaussians (version 0.1.0).
IN_GAUSSIANS = {
    2: (0.26852, 0.18648, 1.21295),
    3: (0.23729, 0.16863, 1.20836),
    4: (0.23704, 0.16856, 1.20826),
}


def array(points):
    tweezers = [
        pt.Tweezer(52.26 * UNITS.kHz, 1000 * UNITS.nm, 780 * UNITS.nm, (x, y, 0)) for x, y in points
    ]
    return pt.M(tweezers, pt.Contact(1770 * UNITS.a0), pt.Fermions(1, 1), verbose=0)


def rectangle(columns, rows):
    return array((1.55 * i, 1.6 * j) for i in range(columns) for j in range(rows))


def corner(side):
    model = pt.hubbard(rectangle(side, side))
    return np.array([model.t[0, side], model.t[0, 1], model.u[0]]) / UNITS.kHz


def growth():
    title = "`pt.M` and `hubbard`; a corner site, in kHz"
    heading(title, "array", "t_x", "t_y", "U", "from Gaussians", "CPU seconds", "peak / MB")
    for side in (2, 3, 4, 6, 10, 14, 20):
        values, seconds, peak = in_fresh_process(corner, side)
        known = IN_GAUSSIANS.get(side)
        off = f"{np.abs(values / known - 1).max():.2%}" if known else ""
        row(f"{side} × {side}", *(f"{x:.5f}" for x in values), off, f"{seconds:.1f}", f"{peak:.0f}")


def spreads(mol, rows):
    """Return the spreads of the on-site energies, and of t along x and y, in units of t."""
    model = pt.hubbard(mol)
    along_y = np.diag(model.t, 1)[np.arange(1, len(model.t)) % rows > 0]
    bonds = [each for each in (np.diag(model.t, rows), along_y) if len(each)]
    onsite = np.ptp(model.onsite) / min(each.mean() for each in bonds)
    return onsite, max(np.ptp(each) / each.mean() for each in bonds)


def equalizing():
    heading("`equalize`; spreads in units of t", "array", "on-site", "t", "CPU seconds")
    for shape in ((8, 1), (4, 4), (6, 6)):
        mol, start = rectangle(*shape), time.process_time()
        even = pt.equalize(mol)
        seconds = time.process_time() - start
        pairs = zip(spreads(mol, shape[1]), spreads(even, shape[1]), strict=True)
        row("{} × {}".format(*shape), *(f"{a:.0%} → {b:.3%}" for a, b in pairs), f"{seconds:.1f}")


def lattice():
    heading(
        "The middle of a `Lattice`, in recoils", "depth", "sites", "t", "Mathieu", "CPU seconds"
    )
    recoil = np.pi**2 / 2
    for depth, sites in ((5, (15, 1, 1)), (10, (9, 1, 1)), (10, (9, 9, 9)), (20, (9, 9, 1))):
        start = time.process_time()
        model = pt.hubbard(
            pt.M(pt.Lattice(depth * recoil, 1, sites), None, pt.Bosons(1), verbose=0)
        )
        # A quarter of the band's width is the sum of t over the odd distances.
        middle, stride = len(model.t) // 2, sites[1] * sites[2]
        t = model.t[middle, middle + stride :: 2 * stride].sum() / recoil
        exact = (mathieu_b(1, depth / 4) - mathieu_a(0, depth / 4)) / 4
        row(depth, sites, f"{t:.6f}", f"{exact:.6f}", f"{time.process_time() - start:.1f}")


def on_site():
    model, start = pt.hubbard(rectangle(8, 8)), time.process_time()
    energies = model.u_full / UNITS.kHz
    seconds = time.process_time() - start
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
    parts = {part.__name__: part for part in (growth, equalizing, lattice, on_site, merging)}
    for name in sys.argv[1:] or parts:
        parts[name]()
