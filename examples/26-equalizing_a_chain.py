"""Eight equal tweezers do not make eight equal sites. Find the settings that do."""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li")
chain = [
    pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, ((k - 3.5) * 1550 * u.nm, 0, 0))
    for k in range(8)
]
mol = pt.M(chain, pt.Contact(1000 * u.a0), pt.Fermions(4, 4), units=u)

arrays = {
    "Equal tweezers": mol,
    "Equal energies and tunnelling": pt.equalize(mol),
    "Equal U as well, and t = 0.2 kHz": pt.equalize(mol, t=0.2 * u.kHz, u=True, waists=True),
}
figure, axes = plt.subplots(3, figsize=(11, 7), layout="constrained")
for ax, (name, array) in zip(axes, arrays.items(), strict=True):
    model = pt.hubbard(array)
    offsets = np.ptp(model.onsite) / np.diag(model.t, 1).mean()
    print(f"{name}: the sites differ by {offsets:.3f} t")  # 4.06…, then 0.00…
    pt.plot.hubbard(model, ax)
    ax.set_title(f"{name}\n{ax.get_title()}", fontsize="medium")
figure.savefig("equalized.png")
