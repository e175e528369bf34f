"""The paper's second figure: the ground state's error as shells are added to the basis."""

import matplotlib.pyplot as plt

import pyscf_trap as pt

shells = [[degree, [exponent, 1.0]] for degree in range(4) for exponent in (0.3, 0.5, 1.0, 2.2)]
potentials = [pt.Morse(depth, 0.3, 10**0.5) for depth in (3, 5, 10, 13)]
exact = [
    pt.exact_levels(pt.M(pt.Harmonic(), morse, pt.Bosons(2), "gto")).e_tot for morse in potentials
]

sizes, errors = [], []
for count in range(4, len(shells) + 1):
    # With the depth in the inner loop, each basis has its integrals computed once.
    mols = [
        pt.M(pt.Harmonic(), morse, pt.Bosons(2), shells[:count], verbose=0) for morse in potentials
    ]
    sizes.append(mols[0].nao)
    errors.append(
        [pt.FCI(mol).run().e_tot - energy for mol, energy in zip(mols, exact, strict=True)]
    )
print("Errors in all 80 functions:", *errors[-1])  # 0.00163…, 0.00723…, 0.0539…, 0.1041…

figure, ax = plt.subplots(layout="constrained")
labels = [
    rf"$a_s = {pt.scattering_length(morse) / 2**0.5:.3f}\,d_\mathrm{{ho}}$" for morse in potentials
]
ax.semilogy(sizes, errors, "o-", label=labels)
for index, (start, stop) in enumerate(((0, 4), (4, 16), (16, 40), (40, 80))):
    ax.axvspan(start, stop, color=f"C{index}", alpha=0.1)
    ax.text(
        (start + stop) / 2, 1.01, "spdf"[index], ha="center", transform=ax.get_xaxis_transform()
    )
ax.set(
    xlabel=r"$N_\mathrm{GTO}$", ylabel=r"$(E_0 - E_0^\mathrm{exact})\,/\,\hbar\omega$", xlim=(0, 82)
)
ax.legend()
figure.savefig("convergence.png")
