"""Read a potential from a file, find how it scatters, and put it in the trap."""

from pathlib import Path

import numpy as np

import pyscf_trap as pt

r = np.linspace(0, 8, 400)
path = Path("potential.dat")
np.savetxt(path, np.column_stack([r, 9 * np.exp(-6 * r**2) - 3 * np.exp(-(r**2))]), header="r U")

potential = pt.Tabulated.from_file(path)
print("Scattering length:", pt.scattering_length(potential))  # -4.68448…
print("Effective range:", pt.effective_range(potential))  # 1.93242…
print("Bound levels:", pt.bound_states(potential))

for name, interaction in (
    ("as read", potential),
    ("at unitarity", pt.tune_depth(potential, np.inf)),
):
    mol = pt.M(pt.Harmonic(), interaction, pt.Bosons(2), verbose=0)
    ours, exact = pt.FCI(mol).run().e_tot, pt.exact_levels(mol).e_tot
    print(f"{name}: full CI {ours:.6f}, exact {exact:.6f}")  # as read: 2.577…, 2.5651…
