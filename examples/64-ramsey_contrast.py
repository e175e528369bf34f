"""A warm atom's Ramsey fringes fade in a tweezer that is not magic, and come back.

The upper state's trap is 0.2% deeper, so each level of the motion has a clock frequency of its own.
They meet again once an axial quantum has gathered a whole turn. With --full, for more times.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("171Yb", length_nm=100)
depth, waist, wavelength = 500 * u.uK, 600 * u.nm, 532 * u.nm
tweezer = pt.Tweezer(depth, waist, wavelength)
light_shift = pt.InState(1, pt.Tweezer(0.002 * depth, waist, wavelength))
# The microwaves follow the shift at the bottom of the trap, during the wait too.
rabi, detuning = 50 * u.kHz, -0.002 * depth


def system(rabi, phase=0):
    drive = pt.Drive(rabi, detuning, phase=phase)
    return pt.M([tweezer, light_shift, drive], None, pt.Bosons(1, 0), units=u, verbose=0)


def contrast(atom, wait):
    """Two phases of the second pulse give the fringe's height."""
    signals = []
    for phase in (0, np.pi / 2):
        quarter = np.pi / (2 * rabi)
        stages = pt.Stages(
            (quarter, system(rabi)), (wait, system(0)), (quarter, system(rabi, phase))
        )
        last = pt.evolve(stages, [0, stages.duration], atom).states[-1]
        signals.append(2 * last.internal_populations()[1] - 1)
    return np.hypot(*signals)


bare = pt.M(tweezer, None, pt.Bosons(1, 0), units=u, verbose=0)
waits = np.linspace(0, 70, 71 if "--full" in sys.argv else 15) * u.ms
ax = plt.subplots(layout="constrained")[1]
for temperature in (0.5, 1):
    atom = pt.Ensemble.thermal(bare, temperature * u.uK)
    heights = [contrast(atom, wait) for wait in waits]
    print(f"{temperature} µK: the contrast falls to {min(heights):.2f}")  # 0.6…, then 0.3…
    ax.plot(waits / u.ms, heights, "o-", label=f"{temperature} µK")
ax.set(xlabel="wait / ms", ylabel="Ramsey contrast", ylim=(0, 1.02))
ax.legend()
ax.figure.savefig("ramsey.png")
