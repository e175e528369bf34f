"""Three lithium-7 atoms in a triangle of tweezers."""

import numpy as np

import pyscf_trap as pt

u = pt.Units("7Li", length_nm=1000)
corners = [
    (900 * u.nm * np.cos(angle), 900 * u.nm * np.sin(angle), 0)
    for angle in 2 * np.pi * np.arange(3) / 3
]
tweezers = [pt.Tweezer(2.2 * u.uK, 1000 * u.nm, 780 * u.nm, corner) for corner in corners]
mol = pt.M(tweezers, pt.Contact(800 * u.a0), pt.Bosons(3), verbose=0)

model = pt.hubbard(mol)
print(f"t = {model.t[0, 1] / u.Hz:.1f} Hz, U = {model.u[0] / u.Hz:.1f} Hz")  # t = 305.…, U = 459.…
states = pt.FCI(mol, norb=18).run(nroots=4)
states.analyze(unit=u.kHz)
pt.plot.density(states).figure.savefig("triangle.png")
