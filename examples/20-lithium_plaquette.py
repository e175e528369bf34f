"""Hubbard parameters of lithium-6 in a 2 × 2 array of tweezers, from the lab's numbers."""

import matplotlib.pyplot as plt

import pyscf_trap as pt

u = pt.Units("6Li", length_nm=1000)
tweezers = [
    pt.Tweezer(
        52.26 * u.kHz, waist=1000 * u.nm, wavelength=780 * u.nm, center=(x * u.nm, y * u.nm, 0)
    )
    for x in (-775, 775)
    for y in (-800, 800)
]
mol = pt.M(tweezers, pt.Contact(1770 * u.a0), pt.Fermions(2, 2), verbose=0)
model = pt.hubbard(mol)
for name, value in {"t_x": model.t[0, 2], "t_y": model.t[0, 1], "U": model.u[0]}.items():
    print(f"{name} = {value / u.kHz:.4f} kHz")  # 0.268…, 0.186…, 1.21…

# Full CI within the lowest band solves the Hubbard model with all its terms.
states = pt.FCI(mol, mo_coeff=model.mo_coeff).run(nroots=6, renormalize=False)
states.analyze(unit=u.kHz)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
pt.plot.trap(mol, axes[0], unit=u.kHz).set_title("Trap / kHz, lengths in µm")
pt.plot.orbital(model, 0, axes[1]).set_title("A localised orbital")
pt.plot.density(states, ax=axes[2]).set_title("Four atoms")
figure.savefig("plaquette.png")
