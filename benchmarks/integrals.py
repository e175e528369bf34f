"""Morse integrals beside PySCF's Coulomb integrals, and tabulated ones beside Morse."""

from functools import partial

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, in_fresh_process, row, seconds
from pyscf import gto


def shells(max_degree, exponents):
    return [[degree, [exponent, 1.0]] for degree in range(max_degree + 1) for exponent in exponents]


BASES = {
    "`gto`": ([[0, 0, 0]], "gto"),
    "two centres": ([[0, 0, -1], [0, 0, 1]], shells(3, (0.4, 1.0, 2.2))),
    "six centres": (1.2 * np.random.default_rng(0).normal(size=(6, 3)), shells(2, (0.7, 1.8))),
}


def build(name, interaction=MORSE):
    centers, basis = BASES[name]
    atom = [("X", center) for center in centers]
    return pt.M(pt.Harmonic(), interaction, pt.Bosons(2), basis, atom)


def packed(mol):
    return mol.intor("int2e", aosym="s8").nbytes / 1e6


def result_size(name):
    return packed(build(name))


def tabulated(name, tables):
    return packed(build(name, next(tables)))


if __name__ == "__main__":
    heading(
        '`int2e`, `aosym="s8"`',
        "basis",
        "functions",
        "Coulomb / s",
        "Morse / Coulomb",
        "table / Morse",
        "peak − result / MB",
    )
    # Each table is new, so that nothing about it is cached.
    grids = (np.linspace(0, 12, points) for points in range(4001, 5000))
    tables = (pt.Tabulated(r, MORSE(r)) for r in grids)
    for name in BASES:
        mol = build(name)
        plain = gto.M(atom=mol._atom, basis=mol._basis, unit="Bohr", cart=True)
        coulomb, morse, table = seconds(
            partial(packed, plain),
            partial(packed, mol),
            partial(tabulated, name, tables),
            repeats=9,
        )
        size, _, peak = in_fresh_process(result_size, name)
        row(
            name,
            mol.nao,
            f"{coulomb:.3f}",
            f"{morse / coulomb:.2f}",
            f"{table / morse:.2f}",
            f"{peak - size:.0f}",
        )
