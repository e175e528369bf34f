"""Read a potential from a file, find how it scatters, and put it in the trap."""

from pathlib import Path

import numpy as np

import pyscf_trap as pt

r = np.linspace(0, 8, 400)
path = Path("potential.dat")
np.savetxt(path, np.column_stack([r, 9 * np.exp(-6 * r**2) - 3 * np.exp(-(r**2))]), header="r U")

potential = pt.Tabulated.from_file(path)
print("Scattering length:", pt.scattering_length(potential))
print("Effective range:", pt.effective_range(potential))
print("Bound levels:", pt.bound_states(potential))

for name, interaction in (
    ("as read", potential),
    ("at unitarity", pt.tune_depth(potential, np.inf)),
):
    mol = pt.M(pt.Harmonic(), interaction, pt.Bosons(2), verbose=0)
    print(f"{name}: full CI {pt.FCI(mol).run().e_tot:.6f}, exact {pt.exact_levels(mol).e_tot:.6f}")
