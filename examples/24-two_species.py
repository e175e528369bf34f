"""A sodium and a caesium atom in one tweezer, which is deeper for caesium."""

import matplotlib.pyplot as plt

import pyscf_trap as pt

u = pt.Units("23Na", length_nm=1000)
traps = {
    name: pt.Tweezer(depth * u.uK, 800 * u.nm, 1064 * u.nm)
    for name, depth in (("Na", 200), ("Cs", 900))
}
atoms = [pt.Bosons(1, name="Na"), pt.Bosons(1, mass=u.mass("133Cs"), name="Cs")]

free = pt.FCI(pt.M(traps, None, atoms, verbose=0)).run()
states = pt.FCI(pt.M(traps, pt.Contact(30 * u.a0), atoms, verbose=0)).run(nroots=5)
shift = (states.e_tot[0] - free.e_tot) / u.kHz
print(f"The interaction shifts the ground state by {shift:.3f} kHz")  # 1.4…
states.analyze(unit=u.kHz)

figure, ax = plt.subplots(layout="constrained")
for name in ("Na", "Cs"):
    pt.plot.density(states, ax=ax, species=name, plane="z", length_unit=u.nm, label=name)
ax.set(xlabel="z / nm", ylabel="density on the axis / µm⁻³")
ax.legend()
figure.savefig("two_species.png")
