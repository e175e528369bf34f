"""Spilling: a tilt lets fermions tunnel out of all but the lowest levels, leaving a set number.

With --full, for 29 depths.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
LEVELS, DEEP = 4, 0.7


def system(depth):
    """A beam along z, taken as harmonic across it, in a magnetic gradient."""
    beam = pt.GaussianWell(depth * 3.326 * u.uK, (1e15, 1e15, 17 * u.um))
    across = pt.Harmonic((4 * u.kHz, 4 * u.kHz, 0))
    gradient = pt.Polynomial({(0, 0, 1): -2.648 * u.kHz / u.um})
    return pt.M([beam, across, gradient], None, pt.Fermions(1), units=u, verbose=0)


# Fermions of one spin do not interact, so each level's atom stays or leaves by itself.
levels = pt.Ensemble(np.ones(LEVELS), pt.FCI(system(DEEP)).run(nroots=LEVELS).states)


def survivals(depth):
    def lowering(t):
        return system(depth + (DEEP - depth) * np.cos(np.pi * t / (8 * u.ms)) ** 2)

    spill = pt.Stages((4 * u.ms, lowering), (25 * u.ms, system(depth)))
    result = pt.evolve(spill, [0, spill.duration], levels, tol=0.02)
    return LEVELS * result.survival[-1] * result.states[-1].weights


depths = np.linspace(0.58, 0.636, 29 if "--full" in sys.argv else 3)
stay = np.array([survivals(depth) for depth in depths])
print(stay.sum(axis=1))  # 0.9…, 1.9…, 2.9…

# Exactly n atoms are left if the lowest n stay and the others go.
ax = plt.subplots(layout="constrained")[1]
ax.plot(depths, stay.sum(axis=1), "ko-", label="mean number of atoms")
for n in range(1, LEVELS):
    exact = stay[:, :n].prod(axis=1) * (1 - stay[:, n:]).prod(axis=1)
    ax.plot(depths, exact, ".-", label=f"only the lowest {n} left")
ax.set(xlabel="depth of the beam / 3.326 µK")
ax.legend()
ax.figure.savefig("spilling.png")
