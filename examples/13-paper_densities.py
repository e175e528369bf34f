"""The paper's fourth figure: |Ψ(z₁, z₂)|² of the three lowest molecular states at depth 3."""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

mol = pt.M(pt.Harmonic(), pt.Morse(3, 0.3, 10**0.5), pt.Bosons(2), "gto", verbose=0)
even, odd = (pt.FCI(mol).run(nroots=2, parity=(1, 1, z)) for z in (1, -1))
exact = pt.exact_levels(mol, nroots=10)
print("Full CI:", even.e_tot[0], "exact:", exact.e_tot[0])  # 2.484594…, 2.482963…
z = np.linspace(-2.5, 2.5, 201)
line = np.outer(z, (0, 0, 1))

figure, axes = plt.subplots(3, 3, figsize=(12, 9.5), layout="constrained")
# The exact roots 0, 1 and 4 have M = 0, and L = 0, 1 and 0.
states = (("MGS", even, 0, 0), ("MS1", odd, 0, 1), ("MS2", even, 1, 4))
for row, (name, ours, root, exact_root) in zip(axes, states, strict=True):
    for ax, label, source, k in zip(
        row, ("gto", "exact"), (ours, exact), (root, exact_root), strict=False
    ):
        pt.plot.pair_cut(source, k, ax).set_title(f"{name}, {label}: E = {source.e_tot[k]:.4f}")
        row[2].plot(
            z,
            source.wave_function(line, line, root=k) ** 2,
            "--" if source is exact else "-",
            label=label,
        )
    row[2].set(xlabel="$z_1 = z_2$", ylabel=r"$|\Psi|^2$")
    row[2].legend()
figure.savefig("densities.png")
