"""A √SWAP gate: two lithium atoms exchange their spins while their tweezers are close.

With --full, in enough orbitals for the fidelity's fourth digit, and with smooth curves.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

import pyscf_trap as pt

is_full = "--full" in sys.argv
u = pt.Units("6Li", length_nm=1000)
FAR, NEAR, RAMP = 2.1 * u.um, 1.58 * u.um, 1.5 * u.ms
LEFT, RIGHT = (-FAR / 2, 0, 0), (FAR / 2, 0, 0)


def system(closed):
    half = (FAR + (NEAR - FAR) * closed) / 2
    tweezers = [pt.Tweezer(52.26 * u.kHz, 1 * u.um, 780 * u.nm, (x, 0, 0)) for x in (-half, half)]
    return pt.M(tweezers, pt.Contact(1770 * u.a0), pt.Fermions(1, 1), units=u, verbose=0)


# The exchange energy J parts the singlet from the triplet, and the gate needs ∫ J dt = π/2.
levels = pt.scan(system, np.linspace(0.6, 1, 3), nroots=2, parity=(0, 1, 1), progress=False)
log_exchange = CubicSpline(levels.values, np.log(np.ptp(levels.e_tot, axis=1)))
highest = np.exp(log_exchange(1))
on_ramp = np.exp(log_exchange(np.sin(np.linspace(0, np.pi / 2, 200)))).mean()
duration = 2 * RAMP + (np.pi / 2 - 2 * RAMP * on_ramp) / highest
print(f"J = {highest / u.kHz:.3f} kHz, and the gate takes {duration / u.ms:.2f} ms")  # 0.15…, 3.6…


def build(t):
    return system(np.sin(np.pi / 2 * min(t / RAMP, 1, (duration - t) / RAMP)))


up_down, down_up = (pt.State.on_sites(system(0), at) for at in ([LEFT, RIGHT], [RIGHT, LEFT]))
times = np.linspace(0, duration, 81 if is_full else 5)
result = pt.evolve(build, times, up_down, norb=None if is_full else 40)
print(result.states[-1].populations([up_down + 1j * down_up]))  # The fidelity is 0.99…

figure, (left, right) = plt.subplots(1, 2, layout="constrained", figsize=(8, 2.8))
pt.plot.density_history(result, ax=left, state=0).set_title("the atom with spin up")
patterns = [state.site_patterns([LEFT, RIGHT], resolved=True) for state in result.states]
kept, swapped = (np.array([each[a, a[::-1]] for each in patterns]) for a in [(1, 0), (0, 1)])
for label, values in {"↑↓": kept, "↓↑": swapped, "both in one": 1 - kept - swapped}.items():
    right.plot(times / u.ms, values, label=label)
right.set(xlabel="time / ms", ylabel="probability", title="√SWAP")
right.legend()
figure.savefig("root-swap.png", dpi=90)
