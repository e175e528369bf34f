"""A rubidium and a caesium atom in two traps that merge.

As the traps part, their molecule is stretched, and its level rises through that of the two atoms.
Crossing slowly turns the atoms into the molecule.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import pyscf_trap as pt

u = pt.Units("87Rb", length_nm=100)
atoms = [pt.Bosons(1, name="Rb"), pt.Bosons(1, mass=u.mass("133Cs"), name="Cs")]


def build(distance_nm):
    omega = 60 * u.kHz
    traps = {"Rb": pt.Harmonic(omega), "Cs": pt.Harmonic(omega, (0, 0, distance_nm * u.nm))}
    return pt.M(traps, pt.Contact(645 * u.a0), atoms, units=u, verbose=0)


def levels(distance_nm, count):
    exact = pt.exact_levels(build(distance_nm), count, molecular=True, parity=(1, 1, 0))
    return exact.e_tot / u.kHz - 180  # Above the two atoms' zero-point energy.


crossing = minimize_scalar(lambda distance: np.ptp(levels(distance, 2)), bounds=(100, 160))
print(f"The avoided crossing: {crossing.fun:.3f} kHz wide, at {crossing.x:.1f} nm")  # 9.33…, 135.…

distances = np.linspace(0, 200, 51)
figure, ax = plt.subplots(layout="constrained")
ax.plot(distances, [levels(distance, 9) for distance in distances], "C0")
ax.annotate("atoms", (170, 4))
ax.annotate("molecule", (75, -125))
ax.plot(crossing.x, levels(crossing.x, 2).mean(), "o", ms=25, mec="k", mfc="none")
ax.set(xlabel="distance between the traps / nm", ylabel="energy / kHz", ylim=(-180, 70))
figure.savefig("rubidium_meets_caesium.png")
