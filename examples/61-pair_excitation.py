"""The lowest pair excitation of closed shells of fermions in a flat trap, against the attraction.

It falls below 2ω and rises again, as the Higgs mode of a superfluid does at its phase transition:
Bjerlin, Reimann and Bruun, arXiv:1510.00987; measured in arXiv:2004.14761. With --full, which
takes a few minutes, there are also 6 + 6 atoms.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

# Each level is off by more than the spacing is, since both levels lack nearly the same. For 3 + 3
# atoms, two more quanta move the spacing by under 0.01 up to the minimum, and by 0.09 at the end.
warnings.filterwarnings("ignore", category=pt.AccuracyWarning)
trap, full = pt.Harmonic((1, 1, 6.8)), "--full" in sys.argv
lengths = [-0.1, -0.2, -0.3, -0.4, -0.55, -0.8] if full else [-0.12, -0.25, -0.4, -0.8]


def pair_excitation(mol, cutoff):
    """The excited pair takes two quanta, so its cut is higher by two."""
    solver = pt.FCI(mol).set(conv_tol=1e-6, parity=(1, 1, 1))
    ground = solver.run(cutoff=cutoff).e_tot
    even = solver.run(cutoff=cutoff + 2, nroots=4).e_tot[1:]
    # A level with angular momentum has a twin that is odd in x and y.
    odd = solver.run(parity=(-1, -1, 1), nroots=2).e_tot
    return even[np.abs(even[:, None] - odd).min(axis=1) > 1e-4][0] - ground


pairs = [pt.M(trap, pt.Contact(a), pt.Fermions(1, 1), verbose=0) for a in lengths]
binding = [8.8 - pt.exact_levels(mol).e_tot for mol in pairs]
figure, ax = plt.subplots(layout="constrained")
for count, cutoff in [(3, 6), (6, 4)] if full else [(3, 4)]:
    systems = [pt.M(trap, pt.Contact(a), pt.Fermions(count, count), verbose=0) for a in lengths]
    energies = np.array([pair_excitation(mol, cutoff) for mol in systems])
    print(f"{count} + {count} atoms:", energies.round(3))  # The least is 1.63…
    ax.plot([0, *binding], [2, *energies], "o-", label=f"{count} + {count}, cutoff={cutoff}")
ax.set(xlabel="binding energy of two atoms / ħω", ylabel="pair excitation / ħω")
ax.legend()
figure.savefig("pair_excitation.png")
