"""The on-site energy in a double tweezer: to first order, with all bands, and exactly."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li")
tweezers = [
    pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, (x * u.nm, 0, 0)) for x in (-775, 775)
]
lengths = [-8000, -3000, 1770, 8000]
# The first order is taken beyond its range on purpose.
warnings.filterwarnings("ignore", "U exceeds the gap")

rows = []
print("a / a0         u    u_full     exact, in kHz")
for a in lengths:
    mol = pt.M(tweezers, pt.Contact(a * u.a0), pt.Bosons(2), units=u, verbose=0)
    model = pt.hubbard(mol)
    # The level that is odd in x has both atoms on one site: in the model it is 2 onsite + U.
    exact = pt.exact_levels(mol, parity=(-1, 1, 1)).e_tot - 2 * model.onsite[0]
    rows.append(np.array([model.u[0], model.u_full[0], exact]) / u.kHz)
    print(f"{a:6d}", *(f"{each:9.3f}" for each in rows[-1]))  # At 1770: 1.30…, 1.11…, 1.10…

first_order, full, exact = np.transpose(rows)
figure, ax = plt.subplots(layout="constrained")
ax.plot(lengths, first_order, "--", label="u, of first order")
ax.plot(lengths, full, "o", markersize=10, fillstyle="none", label="u_full")
ax.plot(lengths, exact, "k+", label="exact")
ax.set(xlabel="scattering length / $a_0$", ylabel="on-site energy / kHz")
ax.legend()
figure.savefig("u_full.png")
