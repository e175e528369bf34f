"""The radio-frequency spectrum of two lithium atoms in a tweezer.

A weak pulse flips one atom into a state with another scattering length. Each level of the new pair
gives a line, whose strength is its overlap with the old one. The lowest line makes a molecule.
"""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
tweezer = pt.Tweezer(52.26 * u.kHz, 1 * u.um, 780 * u.nm)


def solved(length, **options):
    mol = pt.M(tweezer, pt.Contact(length * u.a0), pt.Fermions(1, 1), units=u, verbose=0)
    return pt.FCI(mol).run(parity=(1, 1, 1), **options)


before = solved(-2000)
# The dimer has many states of motion below the unbound atoms, which are solved for by themselves.
finals = [*solved(6000, molecular=True, nroots=2).states, *solved(6000, nroots=5).states]
positions = np.array([state.e_tot - before.e_tot for state in finals]) / u.kHz
strengths = before.states[0].populations(finals)
print(positions[[0, 2]], strengths[[0, 2]])  # -31.0…, 4.14… kHz; 0.32…, 0.41…
print(strengths.sum())  # 0.8… is in these lines

detunings = np.linspace(positions.min() - 3, positions.max() + 3, 2000)
lines = strengths / (1 + ((detunings[:, None] - positions) / 0.2) ** 2)
figure, ax = plt.subplots(layout="constrained", figsize=(6, 3))
ax.plot(detunings, lines.sum(axis=1))
ax.annotate("molecule", (positions[0] + 0.7, strengths[0]))
ax.annotate("two atoms", (positions[2] + 0.7, strengths[2]))
ax.set(xlabel="detuning from a single atom's line / kHz", ylabel="strength", ylim=(0, 0.5))
figure.savefig("radio_frequency_spectrum.png")
