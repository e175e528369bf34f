"""Hubbard parameters of growing lithium arrays, and a scan of two merging tweezers."""

import numpy as np
from measure import heading, in_fresh_process, row

import pyscf_trap as pt

UNITS = pt.Units("6Li", length_nm=1000)


def array(points):
    tweezers = [
        pt.Tweezer(52.26 * UNITS.kHz, 1000 * UNITS.nm, 780 * UNITS.nm, (x, y, 0)) for x, y in points
    ]
    return pt.M(tweezers, pt.Contact(1770 * UNITS.a0), pt.Fermions(1, 1), verbose=0)


def parameters(columns, rows):
    mol = array((1.55 * i, 1.6 * j) for i in range(columns) for j in range(rows))
    model = pt.hubbard(mol)
    return mol.nao, np.array([model.t[0, rows], model.t[0, 1], model.u[0]]) / UNITS.kHz


def merging():
    result = pt.scan(
        lambda d: array([(-d / 2, 0), (d / 2, 0)]), np.linspace(2, 0, 20), 4, progress=False
    )
    assert result.converged.all()


if __name__ == "__main__":
    heading(
        "`pt.M` and `hubbard`; a corner site, in kHz",
        "array",
        "functions",
        "t_x",
        "t_y",
        "U",
        "seconds",
        "peak / MB",
    )
    for shape in ((2, 2), (3, 2), (3, 3), (4, 3), (4, 4)):
        (size, values), elapsed, peak = in_fresh_process(parameters, *shape)
        row(
            "{} × {}".format(*shape),
            size,
            *(f"{value:.5f}" for value in values),
            f"{elapsed:.1f}",
            f"{peak:.0f}",
        )
    _, elapsed, peak = in_fresh_process(merging)
    print(f"\nTwo tweezers merging, 20 points, 4 levels: {elapsed:.0f} s, {peak:.0f} MB.")
