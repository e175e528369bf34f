"""The paper's two bosons, with nothing but PySCF's own RHF and FCI.

Two bosons are the singlet of two electrons. The basis is smaller than the paper's "gto", in which
the stock FCI takes about a minute for each depth; pass --gto to use that.
"""

import sys

import pyscf_trap as pt
from pyscf import fci, scf

for depth, exponent in ((3, 0.8), (5, 0.9), (10, 1.2), (13, 1.4)):
    mol = pt.M(
        trap=pt.Harmonic(omega=1.0),
        interaction=pt.Morse(depth, r_min=0.3, alpha=10**0.5),
        particles=pt.Bosons(2),
        basis="gto" if "--gto" in sys.argv else pt.oscillator_basis(3, exponent),
        verbose=0,
    )
    mf = scf.RHF(mol).run()
    energy, vector = fci.FCI(mf).kernel()
    ours, exact = pt.FCI(mol).run().e_tot, pt.exact_levels(mol).e_tot
    print(f"depth {depth}: RHF {mf.e_tot:.7f}, stock FCI {energy:.7f}")  # 2.58845…, 2.50846… first
    print(f"    pt.FCI {ours:.7f}, exact {exact:.7f}")  # 2.50846…, 2.48296… first
