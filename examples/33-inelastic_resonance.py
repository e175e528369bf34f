"""Inelastic confinement-induced resonances of two lithium atoms in a tweezer.

A molecule whose centre of mass is excited can have the energy of two atoms at rest. In a harmonic
trap these levels would cross. The tweezer's anharmonicity couples them, and atoms become molecules.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
tweezer = pt.Tweezer(400 * u.kHz, 550 * u.nm, 1064 * u.nm)


def build(inverse_length):
    return pt.M(tweezer, pt.Contact(u.um / inverse_length), pt.Bosons(2), units=u, verbose=0)


def levels(inverse_length):
    solver = pt.FCI(build(inverse_length))
    return solver.run(nroots=6, parity=(1, 1, 1), molecular=True).e_tot / u.kHz


crossing = minimize_scalar(
    lambda x: np.ptp(levels(x)[3:5]), bounds=(4.6, 5.1), options={"xatol": 0.01}
)
print(f"The gap is {crossing.fun:.2f} kHz, at a = {u.um / crossing.x / u.a0:.0f} a₀")  # 2.6…

inverse_lengths = np.append(np.linspace(2.2, 4.2, 11), np.linspace(4.4, 5.8, 15))
figure, ax = plt.subplots(layout="constrained")
ax.plot(inverse_lengths, [levels(x)[2:] for x in inverse_lengths], "C0")
ax.plot(crossing.x, levels(crossing.x)[3:5].mean(), "o", ms=30, mec="k", mfc="none")
ax.annotate("two atoms", (3.5, -551))
ax.annotate("molecule, four axial quanta", (2.4, -568))
ax.annotate("molecules, two radial quanta", (3.7, -526))
ax.set(xlabel="1 / a in µm⁻¹", ylabel="energy / kHz", ylim=(-575, -520))
figure.savefig("inelastic_resonance.png")
