"""A rubidium and a caesium atom turn into a molecule if their traps merge slowly enough.

The molecule's level crosses that of the two atoms (see example 32). With --full, for five speeds.
The slowest warn, since the phase of the molecule drifts; its share does not depend on that.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

is_full = "--full" in sys.argv
u = pt.Units("87Rb", length_nm=100)
atoms = [pt.Bosons(1, name="Rb"), pt.Bosons(1, mass=u.mass("133Cs"), name="Cs")]
FAR = 260 * u.nm


def system(distance):
    traps = {"Rb": pt.Harmonic(60 * u.kHz), "Cs": pt.Harmonic(60 * u.kHz, (0, 0, distance))}
    return pt.M(traps, pt.Contact(645 * u.a0), atoms, units=u, verbose=0)


molecule = pt.FCI(system(0), norb=10).run(molecular=True).states


def share(duration):
    def build(t):
        return system(FAR * np.cos(np.pi * t / (2 * duration)) ** 2)

    result = pt.evolve(build, [0, duration], molecular=True, norb=100 if is_full else 40)
    return result.states[-1].populations(molecule)[0]


durations = np.geomspace(80, 1280, 5) * u.us if is_full else np.array([300 * u.us])
shares = np.array([share(duration) for duration in durations])
print(shares)  # 0.2… in 300 µs

# The traps are about half as far apart at the crossing, and then at their fastest.
speeds = np.geomspace(0.3, 8, 100) * u.um / u.ms
figure, ax = plt.subplots(layout="constrained", figsize=(5, 3.2))
ax.semilogx(np.pi * FAR / (2 * durations) / (u.um / u.ms), shares, "o", label="evolve")
# Landau and Zener's formula, with the crossing of example 32 and the force on a small molecule.
force = u.mass("133Cs") / (1 + u.mass("133Cs")) * (60 * u.kHz) ** 2 * 135 * u.nm
crossed = 1 - np.exp(-np.pi * (9.33 * u.kHz) ** 2 / (2 * force * speeds))
ax.plot(speeds / (u.um / u.ms), crossed, label="Landau–Zener")
ax.set(xlabel="speed of merging / (µm/ms)", ylabel="share of RbCs molecules")
ax.set_xticks([0.3, 1, 3], ["0.3", "1", "3"])
ax.minorticks_off()
ax.legend()
figure.savefig("mergoassociation.png")
