"""Two bosons tunnel between two tweezers and leave together, unless they interact."""

import numpy as np

import pyscf_trap as pt

u = pt.Units("7Li", length_nm=1000)
sites = [(-0.8 * u.um, 0, 0), (0.8 * u.um, 0, 0)]
tweezers = [pt.Tweezer(52.26 * u.kHz, 1000 * u.nm, 780 * u.nm, site) for site in sites]


def system(particles, scattering_length=0):
    contact = pt.Contact(scattering_length * u.a0)
    return pt.M(tweezers, contact, particles, units=u, verbose=0)


# After an eighth of h / t, tunnelling has acted on each atom as a 50:50 beam splitter.
splitter = np.pi / (4 * pt.hubbard(system(pt.Bosons(2))).t[0, 1])
times, ax = np.linspace(0, 2 * splitter, 41), None

for label, mol in {
    "in different internal states": system(pt.Bosons(1, 1)),
    "identical": system(pt.Bosons(2)),
    "identical, a = 1000 a₀": system(pt.Bosons(2), 1000),
}.items():
    # The atoms stay in the lowest band, so few orbitals do; result.error confirms it.
    result = pt.evolve(mol, times, pt.State.on_sites(mol, sites), norb=16)
    apart = [state.site_patterns(sites)[1, 1] for state in result.states]
    print(f"{label}: at least {min(apart):.3f} stay apart")  # 0.50…, 0.005…, 0.64…
    ax = pt.plot.evolution(result, lambda state: state.site_patterns(sites)[1, 1], ax)
    ax.lines[-1].set_label(label)

ax.set(ylabel="probability of one atom in each tweezer", ylim=(0, 1.02))
ax.legend(loc="lower right", fontsize="small")
ax.figure.savefig("hong-ou-mandel.png")
