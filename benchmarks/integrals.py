"""The basis's integrals beside PySCF's Coulomb integrals, and the orbitals' integrals in arrays.

Name `basis`, `growth` or `jobs` to run one table alone.
"""

import sys
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, in_fresh_process, row, seconds
from pyscf import gto
from pyscf_trap.integrals.grid_integrals import GridRoute
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.orbitals.one_body import OneBody
from reference.cases.systems import lithium_tweezer

THRESHOLD = 1e-7


def shells(max_degree, exponents):
    return [[degree, [exponent, 1.0]] for degree in range(max_degree + 1) for exponent in exponents]


def ring(count):
    """Return centres that are 2.6 apart, on a ring without any symmetry."""
    angles, radius = 2 * np.pi * np.arange(count) / count + 0.1, 1.3 / np.sin(np.pi / max(count, 2))
    return np.column_stack(
        [radius * np.cos(angles), radius * np.sin(angles), 0.1 * np.arange(count)]
    )


BASES = {
    "`gto`": ([[0, 0, 0]], "gto"),
    "two centres": ([[0, 0, -1], [0, 0, 1]], shells(3, (0.4, 1.0, 2.2))),
    "six centres": (1.2 * np.random.default_rng(0).normal(size=(6, 3)), shells(2, (0.7, 1.8))),
    "ring of 8": (ring(8), pt.oscillator_basis(3, 1.5)),
}
COMPACT = [*pt.oscillator_basis(4, 1.6), [0, [0.5, 1.0]], [0, [5.0, 1.0]], [1, [0.7, 1.0]]]


@dataclass(frozen=True)
class SoftVanDerWaals(pt.Interaction):
    strength: float

    def __call__(self, r):
        return -self.strength / (0.3 + r**2) ** 3


def build(centers, basis, interaction=MORSE, trap=None):
    atom = [("X", center) for center in centers]
    return pt.M(trap or pt.Harmonic(), interaction, pt.Bosons(2), basis, atom, verbose=0)


def packed(mol):
    return mol.intor("int2e", aosym="s8").nbytes / 1e6


def on_one_thread(job, *arguments):
    with threadpool_limits(1):
        job(*arguments)


def result_size(name):
    return packed(build(*BASES[name]))


def tabulated(name, tables):
    return packed(build(*BASES[name], next(tables)))


def basis():
    heading(
        '`int2e`, `aosym="s8"`',
        *("basis", "functions", "Coulomb / s", "Morse / Coulomb", "the same, one thread"),
        *("one thread / all", "table / Morse", "peak − result / MB"),
    )
    # Each table is new, so that nothing about it is cached.
    grids = (np.linspace(0, 12, points) for points in range(4001, 5000))
    tables = (pt.Tabulated(r, MORSE(r)) for r in grids)
    for name in BASES:
        mol = build(*BASES[name])
        plain = gto.M(atom=mol._atom, basis=mol._basis, unit="Bohr", cart=True)
        coulomb, morse, coulomb_alone, morse_alone, table = seconds(
            *(partial(packed, each) for each in (plain, mol)),
            *(partial(on_one_thread, packed, each) for each in (plain, mol)),
            partial(tabulated, name, tables),
            repeats=7,
        )
        size, _, peak = in_fresh_process(result_size, name)
        ratios = morse / coulomb, morse_alone / coulomb_alone, morse_alone / morse, table / morse
        row(name, mol.nao, f"{coulomb:.3f}", *(f"{x:.2f}" for x in ratios), f"{peak - size:.0f}")


@cache
def natural_orbitals():
    """Those of two bosons in one well."""
    mol = build(ring(1), COMPACT, trap=pt.GaussianWell(8, 1.6, ring(1)[0]))
    return pt.FCI(mol, norb=mol.nao).run().natural_orbitals()[1]


def in_ring(wells, each):
    """Return the basis, and the first natural orbitals on every well, made orthonormal."""
    one_body = OneBody(build(ring(wells), COMPACT), symmetry=False)
    local = block_diag(*[natural_orbitals()[:, :each]] * wells)
    values, vectors = np.linalg.eigh(local.T @ one_body.overlap @ local)
    orthonormal = local @ (vectors / np.sqrt(values)) @ vectors.T
    return one_body, Orbitals(orthonormal, np.zeros(wells * each, int))


def integrals(one_body, orbitals, interaction=MORSE, threshold=THRESHOLD):
    maker = OrbitalIntegrals(
        one_body.shells, orbitals, orbitals, one_body.symmetry, 8000, threshold
    )
    return maker(InteractionSum.of(interaction), 0.5).values


def on_grid(one_body, orbitals, threshold):
    route = GridRoute(one_body.primitives, orbitals, orbitals, one_body.symmetry, threshold)
    return route.integrals(InteractionSum.of(MORSE), 0.5).values


def worst_error(values, exact):
    return f"{np.abs(values - exact).max() / np.abs(exact).max():.0e}"


def growth():
    heading(
        f"Rings with 7 orbitals a well, threshold {THRESHOLD}",
        *("wells", "integrals", "those that matter", "seconds", "ns for each of those"),
    )
    for wells in (2, 3, 4, 6, 10, 14, 20):
        job = partial(integrals, *in_ring(wells, 7))
        sizes = np.abs(job())
        total, matter = len(sizes) // 2, np.count_nonzero(sizes > THRESHOLD * sizes.max()) // 2
        del sizes
        (time,) = seconds(job, repeats=2)
        row(wells, f"{total:,}", f"{matter:,}", f"{time:.2f}", f"{1e9 * time / matter:.0f}")


def jobs():
    interactions = MORSE, pt.Gaussian(-3, 0.5), pt.Contact(0.1), SoftVanDerWaals(0.1)
    heading(
        f"Seconds for the orbitals' integrals, threshold {THRESHOLD}",
        *("orbitals", "Morse", "Gaussian", "Contact", "own r⁻⁶", "worst error, Morse"),
    )
    sizes = (1, 40), (3, 20), (3, 25), (4, 14), (6, 12), (6, 20)
    cases = {f"{wells} × {each}": in_ring(wells, each) for wells, each in sizes}
    trap = [lithium_tweezer(1.55 * k) for k in range(3)]
    tweezers = OneBody(pt.M(trap, MORSE, pt.Bosons(2), verbose=0))
    cases["3 tweezers, 48"] = tweezers, tweezers.eigenstates(0)[1].first(48)
    for name, case in cases.items():
        times = seconds(*(partial(integrals, *case, each) for each in interactions), repeats=2)
        error = worst_error(integrals(*case), integrals(*case, threshold=1e-13))
        row(name, *(f"{time:.2f}" for time in times), error)

    heading("The 3 × 20 orbitals on a grid", "threshold", "seconds", "worst error")
    exact = integrals(*cases["3 × 20"], threshold=1e-13)
    for threshold in (1e-4, 1e-5, 1e-6, 1e-7):
        job = partial(on_grid, *cases["3 × 20"], threshold)
        row(threshold, f"{seconds(job, repeats=1)[0]:.2f}", worst_error(job(), exact))


if __name__ == "__main__":
    for table in (basis, growth, jobs):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
