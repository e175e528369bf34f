"""The paper's first figure: the scattering length against the depth of the Morse potential."""

import numpy as np

import pyscf_trap as pt

morse = pt.Morse(depth=1.0, r_min=0.3, alpha=10**0.5)
poles = pt.scattering_poles(morse, count=3)
print("Poles:", poles)  # 3.81377…, 24.79285…, 65.04867…

# Points crowd towards each pole.
depths = np.concatenate(
    [np.linspace(0.1, 75, 90), *(pole + np.linspace(-1, 1, 20) ** 3 * 3 for pole in poles)]
)
ax = pt.plot.scattering_length(morse, depths, length_unit=2**0.5)
ax.axvspan(0.5, poles[0], color="0.85", zorder=0)
ax.axvspan(poles[0], 15, color="lightblue", alpha=0.5, zorder=0)
ax.axhline(0, color="black", linewidth=0.5)
ax.set(xlabel=r"$D_e\,/\,\hbar\omega$", ylabel=r"$a_s\,/\,d_\mathrm{ho}$", ylim=(-8, 8))
ax.figure.savefig("scattering_length.png")
