"""Two lithium atoms in a cigar, across the confinement-induced resonance.

There the repulsion along the trap is infinite, and the atoms have the energy of two identical
fermions, as Zürn et al. saw in Phys. Rev. Lett. 108, 075303 (2012).
"""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
radial, axial = 11.88 * u.kHz, 1.234 * u.kHz
width = np.sqrt(2 / radial)  # Of the relative motion across the trap.
RESONANCE = 1.4603  # Olshanii's width/a, for a tube without ends; a cigar's is a little less.


def build(width_over_a):
    trap, contact = pt.Harmonic((radial, radial, axial)), pt.Contact(width / width_over_a)
    return pt.M(trap, contact, pt.Fermions(1, 1), units=u, verbose=0)


free = 2 * radial + axial
at_resonance = pt.FCI(build(RESONANCE)).run()
print("The shift at the resonance, in axial quanta:", at_resonance.shift / axial)  # 0.98…

ratios = np.linspace(0.25, 5, 20)
singlet = pt.scan(build, ratios, parity=(1, 1, 1))
dimer = [pt.exact_levels(build(ratio), molecular=True).e_tot for ratio in ratios]

figure, (upper, lower) = plt.subplots(2, sharex=True, height_ratios=(2, 1), layout="constrained")
upper.plot(ratios, (singlet.e_tot - free) / u.kHz, "o-", label="spin up and spin down")
upper.axhline(axial / u.kHz, color="C1", label="identical fermions")
upper.axvline(RESONANCE, color="0.6", linestyle=":", label="resonance")
upper.set(ylabel="shift / kHz", ylim=(0, None))
upper.legend()
lower.plot(ratios, (np.array(dimer) - free) / u.kHz, "C2")
lower.set(xlabel="radial width / scattering length", ylabel="dimer / kHz")
figure.savefig("confinement_resonance.png")
