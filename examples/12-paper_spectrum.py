"""The paper's third figure: the spectrum against d_ho/a_s, its deviations, and "gto-2"."""

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

# Each state's relative (n, l) and centre-of-mass (n, l), and its total L.
STATES = {
    "MGS, L = 0": (0, 0, 0, 0, 0),
    "MS1, L = 1": (0, 0, 0, 1, 1),
    "MS2, L = 0": (0, 0, 1, 0, 0),
    "MS2, L = 2": (0, 0, 0, 2, 2),
    "TS1, L = 0": (1, 0, 0, 0, 0),
    "TS2, L = 1": (1, 0, 0, 1, 1),
    "TS3, L = 2": (0, 2, 0, 0, 2),
}
# Random points (r₁, r₂), on which a computed state is matched to an exact one.
R1, R2 = np.random.default_rng(0).normal(size=(2, 4000, 3)) * 0.8
WEIGHTS = np.exp(np.sum(R1**2 + R2**2, axis=1) / (4 * 0.8**2))


def energies(depth, basis="gto"):
    """Return the computed and the exact energy of each state."""
    mol = pt.M(pt.Harmonic(), pt.Morse(depth, 0.3, 10**0.5), pt.Bosons(2), basis, verbose=0)
    exact = pt.exact_levels(mol, nroots=260)
    numbers = np.column_stack([exact.n, exact.l, exact.n_cm, exact.l_cm, exact.L, exact.M])
    sectors = {}
    for z in (1, -1):
        ours = pt.FCI(mol).run(nroots=14, parity=(1, 1, z))
        values = np.array([WEIGHTS * ours.wave_function(R1, R2, root=root) for root in range(14)])
        sectors[z] = ours.e_tot, values / np.linalg.norm(values, axis=1)[:, None]
    pairs = []
    for state in STATES.values():
        root = numbers.tolist().index([*state, 0])
        levels, values = sectors[(-1) ** state[-1]]
        likeness = np.abs(values @ (WEIGHTS * exact.wave_function(R1, R2, root)))
        pairs.append((levels[likeness.argmax()], exact.e_tot[root]))
    return np.transpose(pairs)


def inverse_length(depth):
    return 2**0.5 / pt.scattering_length(pt.Morse(depth, 0.3, 10**0.5))


depths = [0.5, 0.65, 0.9, 1.3, 2, 3, 5, 7, 10, 13, 15]
x = np.array([inverse_length(depth) for depth in depths])
ours, exact = np.transpose([energies(depth) for depth in depths], (1, 0, 2))
better = energies(13, "gto-2")[0]
print("The ground state at depth 13 in gto-2:", better[0])  # -1.44248…

figure, axes = plt.subplots(
    2, 2, figsize=(8, 7), sharex="col", sharey="row", width_ratios=(5, 1), layout="constrained"
)
at_13 = depths.index(13)
for k, name in enumerate(STATES):
    style = {"color": f"C{k}", "marker": "o" if "M" in name else "s", "markersize": 4}
    axes[0, 0].plot(x, exact[:, k], color=f"C{k}", linewidth=1)
    axes[0, 0].plot(x, ours[:, k], linestyle="none", label=name, **style)
    axes[1, 0].semilogy(x, np.abs(ours[:, k] - exact[:, k]), **style)
    both = np.array([ours[at_13, k], better[k]])
    axes[0, 1].plot([0, 1], both, linestyle="none", **style)
    axes[0, 1].axhline(exact[at_13, k], color=f"C{k}", linewidth=1)
    axes[1, 1].semilogy([0, 1], np.abs(both - exact[at_13, k]), linestyle=":", **style)
for ax in axes[:, 0]:
    ax.axvspan(x[0], 0, color="0.93", zorder=0)
    ax.axvspan(0, x[-1], color="lightblue", alpha=0.3, zorder=0)
    ax.axvline(0, color="tab:orange", linestyle="-.", linewidth=1)
axes[0, 0].set(ylabel=r"$E\,/\,\hbar\omega$", title='Full CI in "gto" (points) and exact (lines)')
axes[0, 0].legend(ncols=2, loc="lower left")
axes[0, 1].set(title=f"at {x[at_13]:.3f}")
axes[1, 0].set(
    xlabel=r"$d_\mathrm{ho}\,/\,a_s$", ylabel=r"$|E - E^\mathrm{exact}|\,/\,\hbar\omega$"
)
axes[1, 1].set(xticks=[0, 1], xticklabels=["gto", "gto-2"], xlim=(-0.5, 1.5))
figure.savefig("spectrum.png")
