"""Two lithium atoms as two tweezers merge. Run it again, and it reads the file instead."""

import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)


def build(distance_um):
    centers = [(side * distance_um * u.um / 2, 0, 0) for side in (-1, 1)]
    tweezers = [pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, center) for center in centers]
    return pt.M(tweezers, pt.Contact(1000 * u.a0), pt.Fermions(1, 1), basis="auto-coarse")


result = pt.scan(build, np.linspace(2, 0, 14), nroots=8, path="merging.h5")
print("Merged, the first excitation is", np.diff(np.sort(result.e_tot[-1]))[0] / u.kHz)  # 2.5…
ax = pt.plot.scan(result, unit=u.kHz, relative=True)
ax.set(xlabel="distance / µm", ylabel="excitation energy / kHz")
ax.figure.savefig("merging.png")
