"""Efimov's trimers: three free bosons bind where two do not, near a resonance of a.

Lengths are in units of the potential's width. With --full it follows the upper trimer to a < 0,
where it is huge, which takes a minute.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt


def well(inverse_a):
    a = 1 / inverse_a if inverse_a else math.inf
    return pt.tune_depth(pt.Gaussian(-1, 1), a, int(a > 0))


def trimer(inverse_a, root, tol):
    mol = pt.M(None, well(inverse_a), pt.Bosons(3), verbose=0)
    solver = pt.CorrelatedGaussians(mol).run(nroots=root + 1, parity=(1, 1, 1), conv_tol=tol)
    return np.ravel(solver.e_tot)[root]


def draw(ax, energies, *style, **options):
    """Plot roots of both quantities, since the two trimers differ by a factor of 500."""
    x, y = np.transpose(sorted(energies.items()))
    ax.plot(np.sign(x) * np.abs(x) ** 0.5, -((-y) ** 0.25), *style, **options)


full = "--full" in sys.argv
lower_at = [-0.227, -0.2, -0.12, -0.04, 0, 0.04, 0.16]
upper_at = [0, 0.04, 0.16]
if full:
    lower_at += [-0.16, -0.08, -0.01, 0.01, 0.09]
    upper_at += [-0.012, -0.007, 0.01, 0.09]

dimer = {0: 0} | {x: pt.bound_states(well(x))[0] for x in np.linspace(0.04, 0.4, 10) ** 2}
lower = {x: trimer(x, 0, 1e-4) for x in lower_at}
upper = {x: trimer(x, 1, 1e-5 + 2e-3 * max(x, 0)) for x in upper_at}
print(f"At unitarity: {lower[0]:.4f} and {upper[0]:.5f}")  # -0.238… and -0.0004…
print(f"Their sizes differ by {(lower[0] / upper[0]) ** 0.5:.0f}; Efimov's factor is 22.7")  # 23…

figure, ax = plt.subplots(layout="constrained")
draw(ax, dimer, "k-", label="dimer")
draw(ax, upper, "s-", label="upper trimer")
draw(ax, lower, "o-", label="lower trimer")
ax.axhline(0, color="0.6", linewidth=0.8)
ax.axvline(0, color="0.6", linewidth=0.8)
ax.set(xlabel=r"$\mathrm{sign}(a)\,|1/a|^{1/2}$", ylabel=r"$-|E|^{1/4}$")
ax.legend()
figure.savefig("efimov_trimers.png")
