"""Where higher bands begin to matter: two atoms in a double tweezer, as a grows."""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
tweezers = [
    pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, (x * u.nm, 0, 0)) for x in (-775, 775)
]
lengths = [100, 500, 1000, 1770, 2500, 3000]

band, full = [], []
print("a / a0   U / gap   energy of a doubly occupied site / kHz: band, full CI")
for a in lengths:
    mol = pt.M(tweezers, pt.Contact(a * u.a0), pt.Bosons(2), verbose=0)
    model = pt.hubbard(mol)
    # The state that is odd in x has both atoms in one well, and lies U above two free atoms.
    in_band = pt.FCI(mol, mo_coeff=model.mo_coeff).run(nroots=3, renormalize=False).e_tot[1]
    band.append((in_band - 2 * model.onsite[0]) / u.kHz)
    full.append((pt.FCI(mol).run(parity=(-1, 1, 1)).e_tot - 2 * model.onsite[0]) / u.kHz)
    print(f"{a:6d}{model.u[0] / model.gap:10.2f}{band[-1]:12.4f}{full[-1]:10.4f}")  # 0.073… first

figure, ax = plt.subplots(layout="constrained")
ax.plot(lengths, np.transpose([band, full]), "o-", label=["lowest band", "full CI"])
ax.set(xlabel="scattering length / $a_0$", ylabel="on-site energy / kHz")
ax.legend()
figure.savefig("higher_bands.png")
