"""One impurity among one to five fermions in a cigar: a Fermi sea, one atom at a time.

In units of the Fermi energy, the shift soon follows McGuire's result for an endless sea, as Wenz et
al. saw in Science 342, 457 (2013).
"""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

RADIAL = 30  # In units of the axial frequency.
trap, width = pt.Harmonic((RADIAL, RADIAL, 1)), np.sqrt(2 / RADIAL)
couplings = np.array([0.7, 2.5, 10.0])  # g along the trap.
lengths = 1 / (2 * RADIAL / couplings + 1.4603 / width)  # The a that give them, by Olshanii.

figure, ax = plt.subplots(layout="constrained")
for count in range(1, 6):
    systems = [pt.M(trap, pt.Contact(a), pt.Fermions(count, 1), verbose=0) for a in lengths]
    shifts = np.array([pt.FCI(mol, norb=2 * count + 7).run().shift for mol in systems])
    print(f"{count} + 1 atoms, shift / Fermi energy:", (shifts / count).round(3))  # 0.23… to 0.72…
    ax.plot(np.pi * couplings / np.sqrt(2 * count), shifts / count, "o", label=f"{count} + 1")

gamma = np.geomspace(0.5, 40)
y = gamma / (2 * np.pi)
ax.plot(gamma, 2 * y / np.pi * (1 - (np.pi / 2) * y + (y + 1 / y) * np.arctan(y)), "k", label="∞")
ax.set(xscale="log", xlabel="interaction γ = π g / k_F", ylabel="shift / Fermi energy")
ax.legend()
figure.savefig("impurity.png")
