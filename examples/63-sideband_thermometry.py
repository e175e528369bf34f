"""A thermometer: the red sideband of an atom in a tweezer is weaker than the blue by n̄ / (n̄ + 1).

Two Raman beams kick ⁸⁷Rb across a tweezer of 1 mK. With --full, for more detunings.
"""

import sys

import numpy as np

import pyscf_trap as pt

u = pt.Units("87Rb", length_nm=100)
tweezer = pt.Tweezer(1000 * u.uK, 900 * u.nm, 850 * u.nm)
# Beams of 780 nm that cross at a right angle.
k = (2**0.5 * 2 * np.pi / (780 * u.nm), 0, 0)


def system(*drive):
    return pt.M([tweezer, *drive], None, pt.Bosons(1, 0), units=u, verbose=0)


atom = pt.Ensemble.thermal(system(), 1.5 * u.uK)


def pulse(detuning):
    return pt.evolve(system(pt.Drive(6 * u.kHz, detuning, k)), [0, 250 * u.us], atom)


frequency = 109 * u.kHz
red, blue = (pulse(sign * frequency).states[-1].internal_populations()[1] for sign in (-1, 1))
print(f"red {red:.3f}, blue {blue:.3f}")  # red 0.02…, blue 0.8…
print(f"T = {frequency / np.log(blue / red) / u.uK:.2f} µK")  # 1.5…

around = np.linspace(-15, 15, 101 if "--full" in sys.argv else 31) * u.kHz
detunings = np.concatenate([around - frequency, around, around + frequency])
ax = pt.plot.internal_populations(map(pulse, detunings), detunings, state=1)
ax.set_ylabel("excited share")
ax.figure.savefig("sidebands.png")
