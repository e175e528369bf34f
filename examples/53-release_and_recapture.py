"""A thermometer: a warm atom is lost sooner than a cold one while its trap is off.

The atom is in a waveguide, and a sheet of light holds it along that. With --full, for more times.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("87Rb", length_nm=100)
guide = pt.Harmonic((0, 150 * u.kHz, 150 * u.kHz))
sheet = pt.GaussianWell(12 * u.uK, (0.8 * u.um, 1e15, 1e15))
on = pt.M([guide, sheet], None, pt.Bosons(1), units=u, verbose=0)


def off(t):
    """The guide alone binds nothing, which pt.M accepts only when `evolve` calls it."""
    return pt.M(guide, None, pt.Bosons(1), units=u, verbose=0)


def recaptured(atom, time):
    """Atoms that are no longer bound fly off during the wait."""
    protocol = pt.Stages((time, off), (5 * u.ms, on))
    return pt.evolve(protocol, [0, protocol.duration], atom, tol=0.05).survival[-1]


times = np.linspace(0, 150, 16 if "--full" in sys.argv else 4) * u.us
ax = plt.subplots(layout="constrained")[1]
for temperature in (0, 1):
    atom = pt.Ensemble.thermal(on, temperature * u.uK)
    caught = [recaptured(atom, time) for time in times]
    print(f"{temperature} µK: {caught[-1]:.2f} are caught after 150 µs")  # 0.7…, then 0.5…
    ax.plot(times / u.us, caught, "o-", label=f"{temperature} µK")
ax.set(xlabel="time without the trap / µs", ylabel="probability of recapture", ylim=(0, 1.02))
ax.legend()
ax.figure.savefig("recapture.png")
