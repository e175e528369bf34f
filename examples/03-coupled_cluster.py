"""PySCF's MP2 and CCSD(T) beside full CI, for four fermions in a double well."""

import pyscf_trap as pt
from pyscf import cc, mp, scf

wells = [pt.GaussianWell(depth=6, waist=1.6, center=(0, 0, z)) for z in (-1, 1)]
mol = pt.M(
    wells, pt.Morse(1.5, 0.3, 10**0.5), pt.Fermions(2, 2), pt.oscillator_basis(2, 1.0), verbose=0
)
mf = scf.RHF(mol).run()
ccsd = cc.CCSD(mf).run()
energies = {
    "RHF": mf.e_tot,
    "MP2": mp.MP2(mf).run().e_tot,
    "CCSD": ccsd.e_tot,
    "CCSD(T)": ccsd.e_tot + ccsd.ccsd_t(),
    "full CI": pt.FCI(mf).run().e_tot,
}
for method, energy in energies.items():
    print(f"{method:8} {energy:.8f}")  # RHF -11.52595…, CCSD(T) and full CI -11.55279…
