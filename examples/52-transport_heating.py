"""How much a lithium atom is heated when its tweezer moves by 1 µm, against the time taken.

With --full, for thirty durations.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
DISTANCE = 1 * u.um


def system(x):
    tweezer = pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, (x, 0, 0))
    return pt.M(tweezer, None, pt.Fermions(1), units=u, verbose=0)


def heating(duration):
    def build(t):
        return system(DISTANCE * np.sin(np.pi * t / (2 * duration)) ** 2)

    result = pt.evolve(build, [0, duration])
    return result.e_tot[-1] - result.e_tot[0]


durations = np.linspace(0.115, 0.245, 30 if "--full" in sys.argv else 3) * u.ms
gained = np.array([heating(duration) for duration in durations])
print(gained / u.kHz)  # 0.18…, 0.01…, 0.003…

# The same for a classical oscillator, with the atom's first excitation along x as its frequency.
even, odd = (pt.FCI(system(0)).run(parity=(sign, 1, 1)).e_tot for sign in (1, -1))
omega, fine = odd - even, np.linspace(0.1, 0.26, 400) * u.ms
swing = DISTANCE * np.cos(omega * fine / 2) / (1 - (omega * fine / np.pi) ** 2)

ax = plt.subplots(layout="constrained")[1]
ax.semilogy(fine / u.ms, (omega * swing) ** 2 / 2 / u.kHz, c="0.6", label="harmonic estimate")
ax.semilogy(durations / u.ms, gained / u.kHz, "o", label="in the tweezer")
ax.set(xlabel="duration / ms", ylabel="energy gained / kHz", ylim=(1e-3, None))
ax.legend()
ax.figure.savefig("transport.png")
