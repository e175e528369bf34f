"""Our full CI beside PySCF's, beside its own matrix product, and over a range of sizes."""

from functools import partial

import numpy as np

import pyscf_trap as pt
from benchmarks.measure import MORSE, heading, in_fresh_process, processor_seconds, row, seconds
from pyscf import ao2mo, fci, scf


def build(particles, quanta, **options):
    basis = "gto" if quanta is None else pt.oscillator_basis(quanta, 0.8)
    return pt.M(pt.Harmonic(), MORSE, particles, basis, verbose=0, **options)


def solve(particles, quanta, **options):
    solver = pt.FCI(build(particles, quanta)).run(**options)
    assert solver.converged
    return solver.e_tot, len(solver.ci)


def beside_stock():
    heading(
        "From `pt.M` to the energy, `conv_tol=1e-10`",
        "system",
        "stock / s",
        "ours / s",
        "ratio",
        "difference",
    )
    for name, particles, quanta in (
        ("2 bosons, `gto`", pt.Bosons(2), None),
        ("2 + 1 fermions, 35 orbitals", pt.Fermions(2, 1), 4),
    ):
        energies = []

        def stock(particles=particles, quanta=quanta, energies=energies):
            energies.append(fci.FCI(scf.RHF(build(particles, quanta)).run()).kernel()[0])

        (theirs,), (ours,) = seconds(stock, repeats=1), seconds(partial(solve, particles, quanta))
        difference = abs(energies[0] - solve(particles, quanta)[0])
        row(name, f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.0f}", f"{difference:.0e}")


def many_atoms(repeats=1):
    """Stock is given its integrals, and searches for one root with all its defaults."""
    heading(
        "5 + 5 fermions in 12 orbitals, `conv_tol=1e-10`, processor time",
        *("trap", "`direct_spin1` / s", "ours / s", "ratio", "difference"),
    )
    stretched = pt.Harmonic((1, 1.2, 1.45))
    for name, trap in (
        ("three mirrors", stretched),
        ("no mirror", [stretched, pt.GaussianWell(1, 1.2, (0.4, 0.3, 0.5))]),
    ):
        mol = pt.M(trap, MORSE, pt.Fermions(5, 5), pt.oscillator_basis(4, 0.6), verbose=0)
        solver, times = pt.FCI(mol, 12), []
        for _ in range(repeats):
            ours = processor_seconds(solver.run)[1]
            orbitals = solver.mo_coeff
            core = orbitals.T @ scf.hf.get_hcore(mol) @ orbitals
            pairs = ao2mo.full(mol.intor("int2e", aosym="s8"), orbitals)
            stock = partial(fci.direct_spin1.kernel, core, pairs, 12, (5, 5), tol=1e-10)
            (energy, _), theirs = processor_seconds(stock)
            times.append((theirs, ours))
        theirs, ours = np.min(times, axis=0)
        difference = abs(energy - solver.e_tot)
        row(name, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}", f"{difference:.0e}")


def products():
    heading(
        "One product, and symmetry",
        "system",
        "matrix product / s",
        "H·c / matrix product",
        "solve without / s",
        "without / with symmetry",
    )
    random = np.random.default_rng(0)
    for atoms, quanta in ((3, 6), (4, 5)):
        mol = build(pt.Bosons(atoms), quanta)
        operator = pt.FCI(mol).set(symmetry=False).hamiltonian()
        pairs = mol.nao * (mol.nao + 1) // 2
        matrix, amplitudes = (
            random.random((pairs, pairs)),
            random.random((pairs, mol.nao if atoms == 3 else pairs)),
        )
        bare, whole = seconds(
            partial(np.matmul, matrix, amplitudes),
            partial(operator.matvec, random.random(operator.shape[0])),
        )
        with_symmetry, without = seconds(
            *(partial(solve, pt.Bosons(atoms), quanta, symmetry=flag) for flag in (True, False)),
            repeats=3,
        )
        row(
            f"{atoms} bosons, {mol.nao} orbitals",
            f"{bare:.3f}",
            f"{whole / bare:.2f}",
            f"{without:.1f}",
            f"{without / with_symmetry:.1f}",
        )


def growth():
    heading(
        "Ground states", "bosons", "orbitals", "symmetry", "configurations", "seconds", "peak / MB"
    )
    for atoms, quanta, symmetry in (
        (10, 2, True),
        (4, 4, True),
        (4, 5, True),
        (4, 6, True),
        (4, 6, False),
    ):
        (_, dimension), elapsed, peak = in_fresh_process(
            partial(solve, symmetry=symmetry), pt.Bosons(atoms), quanta
        )
        row(
            atoms,
            build(pt.Bosons(1), quanta).nao,
            "yes" if symmetry else "no",
            f"{dimension:,}",
            f"{elapsed:.1f}",
            f"{peak:.0f}",
        )


def refusal():
    def refused():
        try:
            solve(pt.Bosons(8), 8)
        except MemoryError:
            return
        raise AssertionError

    print(f"\nRefusing 8 bosons in 165 orbitals takes {seconds(refused)[0]:.2f} s.")


if __name__ == "__main__":
    products()
    many_atoms(repeats=2)
    growth()
    refusal()
    beside_stock()
