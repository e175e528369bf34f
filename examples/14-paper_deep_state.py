"""The paper's fifth figure: the ground state at depth 13. Only the exact one has the dip."""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

mols = {
    name: pt.M(pt.Harmonic(), pt.Morse(13, 0.3, 10**0.5), pt.Bosons(2), name, verbose=0)
    for name in ("gto", "gto-2")
}
states = {name: pt.FCI(mol).run() for name, mol in mols.items()} | {
    "exact": pt.exact_levels(mols["gto"])
}
for name, state in states.items():
    print(name, state.e_tot)  # -1.39367…, -1.44248…, -1.49786…
z = np.linspace(-2, 2, 401)
line = np.outer(z, (0, 0, 1))

figure, (top, bottom) = plt.subplots(2, 3, figsize=(12, 6.8), layout="constrained")
for ax, (name, state) in zip(top, states.items(), strict=True):
    pt.plot.pair_cut(state, ax=ax, extent=1.5).set_title(f"{name}: E = {state.e_tot:.4f}")
    for cut, sign in zip(bottom, (1, 1, -1), strict=True):
        cut.plot(z, state.wave_function(line, sign * line) ** 2, label=name)
bottom[0].set(xlabel="$z_1 = z_2$", ylabel=r"$|\Psi|^2$", yscale="log")
bottom[1].set(xlabel="$z_1 = z_2$")
bottom[2].set(xlabel="$z_1 = -z_2$", xlim=(-0.8, 0.8))
bottom[2].legend()
figure.savefig("deep_state.png")
