"""The interaction shift of a clock line: two ytterbium-174 atoms in a magic tweezer.

The first atom of a pair is excited at the shift U(eg) − U(gg), and the second at U(ee) − U(eg).
A slow sweep of the clock laser follows the lowest dressed level, and shows both as steps.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("174Yb", length_nm=100)
tweezer = pt.Tweezer(1 * u.mK, 600 * u.nm, wavelength=759 * u.nm)
lengths = {(0, 0): 105, (0, 1): 95, (1, 1): 127}  # In Bohr radii; 0 is g, and 1 is e.
channels = pt.Channels({key: pt.Contact(a * u.a0) for key, a in lengths.items()})
clock = (2 * math.pi / (578 * u.nm), 0, 0)


def solved(atoms, *drives, nroots=1):
    mol = pt.M([tweezer, *drives], channels, atoms, units=u, verbose=0)
    return pt.FCI(mol, norb=10).run(nroots=nroots, parity=(0, 1, 1))


gg, eg, ee = (solved(pt.Bosons(2 - excited, excited)).shift / u.kHz for excited in range(3))
print(f"The lines are shifted by {eg - gg:.3f} and {ee - eg:.3f} kHz")  # -1.01…, 3.15…

detunings = np.linspace(-3, 5, 17)
drives = [pt.Drive(0.4 * u.kHz, detuning * u.kHz, clock) for detuning in detunings]
pairs = [solved(pt.Bosons(2, 0), drive, nroots=3) for drive in drives]
single = [solved(pt.Bosons(1, 0), drive).internal_populations()[1] for drive in drives]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
at_rest = solved(pt.Bosons(2, 0)).e_tot
left.plot(detunings, [(pair.e_tot - at_rest) / u.kHz for pair in pairs], "C0.-")
left.set(xlabel="detuning / kHz", ylabel="dressed levels of the pair / kHz")
right.plot(detunings, [pair.internal_populations()[1] for pair in pairs], ".-", label="two atoms")
right.plot(detunings, single, ".-", label="one atom")
for shift in (eg - gg, ee - eg):
    right.axvline(shift, color="0.6", ls=":")
right.set(xlabel="detuning / kHz", ylabel="atoms in the clock state")
right.legend()
figure.savefig("clock_shift.png")
