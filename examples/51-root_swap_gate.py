"""A √SWAP gate: two fermions exchange their spins while the barrier between them is low.

With --full, for twenty ramp times.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

import pyscf_trap as pt

LEFT, RIGHT = (-1, 0, 0), (1, 0, 0)


def system(lowered):
    barrier = pt.GaussianWell(5.5 * lowered - 8, (1.2, 100, 100))
    trap = [pt.Harmonic((1, 2, 2.3)), barrier]
    return pt.M(trap, pt.Gaussian(4, 0.8), pt.Fermions(1, 1), verbose=0)


# The exchange energy J parts the singlet from the triplet, and the gate needs ∫ J dt = π/2.
levels = pt.scan(system, np.linspace(0, 1, 3), nroots=2, norb=36, progress=False)
log_exchange = CubicSpline(levels.values, np.log(np.ptp(levels.e_tot, axis=1)))
highest = np.exp(log_exchange(1))
on_ramp = np.exp(log_exchange(np.sin(np.linspace(0, np.pi / 2, 200)) ** 2)).mean()

up_down, down_up = (pt.State.on_sites(system(0), at) for at in ([LEFT, RIGHT], [RIGHT, LEFT]))
target = up_down + 1j * down_up


def gate(ramp, reports):
    duration = 2 * ramp + (np.pi / 2 - 2 * ramp * on_ramp) / highest

    def build(t):
        return system(np.sin(np.pi / 2 * min(t / ramp, 1, (duration - t) / ramp)) ** 2)

    return pt.evolve(build, np.linspace(0, duration, reports), up_down, norb=36)


ramps = np.geomspace(5, 20, 20 if "--full" in sys.argv else 3)
runs = [gate(ramp, 61 if ramp == ramps[-1] else 2) for ramp in ramps]
fidelities = np.array([run.states[-1].populations([target])[0] for run in runs])
print(fidelities)  # 0.9…, 0.97…, 0.999…

figure, (left, right) = plt.subplots(1, 2, layout="constrained", figsize=(8, 2.8))
pt.plot.density_history(runs[-1], ax=left, state=0).set_title("the atom with spin up")
right.semilogy(ramps, 1 - fidelities, "o-")
right.set(xlabel="ramp time", ylabel="1 − fidelity", title="√SWAP")
figure.savefig("root-swap.png", dpi=90)
