"""PySCF's CCSD(T) and CASSCF for six lithium atoms in three tweezers, on a compact TrapMole.

The automatic basis has about a thousand functions, whose two-body integrals would take a terabyte.
`compact` keeps the few orbitals that matter, and a local stand-in for the scattering length.
"""

import pyscf_trap as pt
from pyscf import cc, mcscf, scf

u = pt.Units("6Li", length_nm=1000)
tweezers = [
    pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, (x * u.nm, 0, 0)) for x in (-1550, 0, 1550)
]
mol = pt.M(tweezers, pt.Contact(1770 * u.a0), pt.Fermions(3, 3), units=u, verbose=0)
small = mol.compact()
print(f"{mol.nao} functions became {small.nao}")

mf = scf.RHF(small).run()
free = 2 * mf.eig(mf.get_hcore(), mf.get_ovlp())[0][:3].sum()
ccsd = cc.CCSD(mf).run()
energies = {
    "RHF": mf.e_tot,
    "CASSCF(6, 6)": mcscf.CASSCF(mf, 6, 6).run().e_tot,
    "CCSD(T)": ccsd.e_tot + ccsd.ccsd_t(),
}
print("Interaction energy")
for method, energy in energies.items():
    print(
        f"{method:13} {(energy - free) / u.kHz:.3f} kHz"
    )  # CCSD(T) 3.26…, as from pt.FCI(mol).shift
