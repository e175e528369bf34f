"""Hand the model of a 4 × 2 ladder to stock PySCF, and find its antiferromagnetic order."""

import matplotlib.pyplot as plt
import numpy as np
from pyscf.tools import fcidump

import pyscf_trap as pt
from pyscf import fci

u = pt.Units("6Li")
ladder = [
    pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, (i * 1600 * u.nm, j * 1600 * u.nm, 0))
    for i in range(4)
    for j in range(2)
]
mol = pt.M(ladder, pt.Contact(1770 * u.a0), pt.Fermions(4, 4), units=u, verbose=0)
model = pt.hubbard(pt.equalize(mol, t=0.18 * u.kHz))
model.to_fcidump("ladder.fcidump", interaction="u_full", unit=u.kHz)

# From here on, any code that reads the file will do.
read = fcidump.read("ladder.fcidump", verbose=False)
sites, atoms = read["NORB"], (4, 4)
energy, vector = fci.direct_spin1.kernel(read["H1"], read["H2"], sites, atoms, max_cycle=300)
print(f"E = {energy - np.trace(read['H1']):.4f} kHz beyond the sites' energies")  # -0.71…

# ⟨Sᵢᶻ Sⱼᶻ⟩, with Sᶻ = (n↑ − n↓)/2.
(up, down), (up_up, up_down, down_down) = fci.direct_spin1.make_rdm12s(vector, sites, atoms)
pairs = np.einsum("iijj->ij", up_up + down_down - up_down - up_down.T)
spins = (pairs + np.diag(np.diag(up + down))) / 4

# Lattice codes take a list of bonds instead of a file.
print("bond     t / kHz    ⟨Sz Sz⟩")
for (i, j), t in zip(*model.bonds(threshold=0.1), strict=True):
    print(f"{i} – {j}{t / u.kHz:10.3f}{spins[i, j]:12.4f}")  # 0.180…, and -0.14… for the first

figure, (top, bottom) = plt.subplots(2, figsize=(7, 7), layout="constrained")
pt.plot.hubbard(model, top)
x, y, _ = model.centers.T / u.nm
dots = bottom.scatter(
    x, y, s=1500, c=spins[0], cmap="RdBu_r", vmin=-0.25, vmax=0.25, edgecolors="k"
)
bottom.set(xlim=top.get_xlim(), ylim=top.get_ylim(), aspect="equal")
bottom.set(xlabel="x / nm", ylabel="y / nm", title="Spin correlation with the lower left site")
figure.colorbar(dots, bottom.inset_axes((1.02, 0, 0.03, 1)), label=r"$\langle S_0^z S_j^z \rangle$")
figure.savefig("ladder.png")
