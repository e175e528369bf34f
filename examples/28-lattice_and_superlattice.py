"""Tunnelling in an optical lattice against Mathieu's band, and a superlattice of double wells."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import mathieu_a, mathieu_b

import pyscf_trap as pt

u = pt.Units("87Rb")
spacing = 532 * u.nm
recoil = np.pi**2 / (2 * spacing**2)


def model(*more, depth):
    """A chain of eight sites along x, held by deep waves along y and z."""
    lattice = pt.Lattice(np.array([depth, 30, 30]) * recoil, spacing, sites=(8, 1, 1))
    atoms = pt.M([lattice, *more], pt.Contact(100 * u.a0), pt.Bosons(8), units=u, verbose=0)
    return pt.hubbard(atoms)


depths = np.array([5, 10, 20])
t = np.array([model(depth=depth).t[3, 4] for depth in depths])
print(f"At 10 recoils, t = {t[1] / recoil:.5f} recoils")  # 0.0191…

# A wave of twice the period, with a trough on every second barrier, makes pairs of sites.
long = pt.Lattice((2 * recoil, 0, 0), 2 * spacing, sites=(4, 1, 1))
dimers = model(long, depth=10)
print(f"In the superlattice, t = {dimers.t[2, 3] / u.Hz:.2f} Hz within a pair")  # 63.0…
print(f"and {dimers.t[3, 4] / u.Hz:.2f} Hz between pairs")  # 23.3…

figure, (top, bottom) = plt.subplots(2, figsize=(10, 6), height_ratios=(3, 2), layout="constrained")
fine = np.linspace(4, 21)
width = mathieu_b(1, fine / 4) - mathieu_a(0, fine / 4)
top.semilogy(fine, width / 4 * recoil / u.Hz, label="a quarter of Mathieu's band")
top.semilogy(depths, t / u.Hz, "o", label="the middle of eight sites")
top.set(xlabel="depth / recoils", ylabel="t / Hz")
top.legend()
pt.plot.hubbard(dimers, bottom)
figure.savefig("lattice.png")
