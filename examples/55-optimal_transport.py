"""SciPy shapes the path on which a tweezer carries a caesium atom 3 µm in 130 µs."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import pyscf_trap as pt

u = pt.Units("133Cs", length_nm=1000)
DISTANCE, DURATION = 3 * u.um, 130 * u.us


def path(s, shape):
    """The path of least jerk, and a correction that leaves its two ends as smooth."""
    return DISTANCE * (10 * s**3 - 15 * s**4 + 6 * s**5 + shape * (s * (1 - s)) ** 3 * (1 - 2 * s))


def system(x):
    tweezer = pt.Tweezer(287 * u.uK, 1.1 * u.um, 933 * u.nm, (x, 0, 0))
    return pt.M(tweezer, None, pt.Bosons(1), units=u, verbose=0)


target, tried = pt.FCI(system(DISTANCE)).run().states, {}


def infidelity(shape):
    result = pt.evolve(lambda t: system(path(t / DURATION, shape)), [0, DURATION])
    tried[shape] = 1 - result.survival[-1] * result.states[-1].populations(target)[0]
    return tried[shape]


best = minimize_scalar(infidelity, bounds=(-6, 2), options={"xatol": 0.05}).x
print(f"{infidelity(0):.4f} of the atoms are excited, and then {tried[best]:.4f}")  # 0.002…, 0.000…

figure, (left, right) = plt.subplots(1, 2, layout="constrained", figsize=(8, 3))
s = np.linspace(0, 1, 200)
for shape, label in ((0, "least jerk"), (best, "optimised")):
    speed = np.gradient(path(s, shape) / u.um, s * DURATION / u.ms)
    left.plot(s * DURATION / u.us, speed, label=label)
left.set(xlabel="time / µs", ylabel="speed / (mm/s)")
left.legend()
right.semilogy(*zip(*sorted(tried.items()), strict=True), "o-")
right.set(xlabel="shape", ylabel="1 − fidelity")
figure.savefig("optimal-transport.png")
