"""PySCF's CCSD(T) and CASSCF on `compact()`, where the whole basis does not fit into memory.

python -m benchmarks.compact
"""

import pyscf_trap as pt
from benchmarks.measure import heading, in_fresh_process, row
from pyscf import cc, mcscf, scf
from reference.cases.drawn_arrays import ring
from reference.cases.systems import LITHIUM, lithium_tweezer


def morse_ring():
    return ring(6, pt.Fermions(3, 3)).mol()


def tweezers():
    traps = [lithium_tweezer(x * LITHIUM.nm) for x in (-1550, 0, 1550)]
    return pt.M(traps, pt.Contact(1770 * LITHIUM.a0), pt.Fermions(3, 3), verbose=0)


def coupled_cluster(mf):
    solver = cc.CCSD(mf).run()
    return solver.e_tot + solver.ccsd_t(), solver.converged


def active_space(mf):
    solver = mcscf.CASSCF(mf, 6, 6).run()
    return solver.e_tot, solver.converged


def stock(system, method):
    small = system().compact()
    mf = scf.RHF(small).run()
    free = 2 * mf.eig(mf.get_hcore(), mf.get_ovlp())[0][:3].sum()
    energy, converged = method(mf)
    return small.nao, energy - free, converged


def ours(system):
    solver = pt.FCI(system()).run()
    return solver.mo_coeff.shape[1], solver.shift, solver.converged


if __name__ == "__main__":
    columns = "method", "orbitals", "interaction energy", "converged", "seconds", "MB"
    heading("3 + 3 fermions; ħ = m = 1 in the ring, and kHz in the tweezers", "system", *columns)
    jobs = [
        (name, unit, label, stock, (system, method))
        for name, system, unit in [
            ("Morse, ring of six wells", morse_ring, 1),
            ("⁶Li, three tweezers", tweezers, LITHIUM.kHz),
        ]
        for label, method in [("CCSD(T)", coupled_cluster), ("CASSCF(6, 6)", active_space)]
    ]
    jobs.append(("⁶Li, three tweezers", LITHIUM.kHz, "`pt.FCI`", ours, (tweezers,)))
    for name, unit, label, job, arguments in jobs:
        (norb, shift, converged), seconds, memory = in_fresh_process(job, *arguments)
        row(name, label, norb, f"{shift / unit:.4f}", converged, f"{seconds:.1f}", f"{memory:.0f}")
