"""Trap frequencies of real beams: an ideal tweezer, a measured one, and two that cross."""

import matplotlib.pyplot as plt

import pyscf_trap as pt

u = pt.Units("6Li")
light = 780 * u.nm
traps = {
    "ideal": pt.Tweezer(50 * u.kHz, 1.1 * u.um, light),
    "as measured": pt.Tweezer(
        50 * u.kHz, (0.9 * u.um, 1.3 * u.um), light, rayleigh_range=(3 * u.um, 4 * u.um)
    ),
    "crossed": [pt.Tweezer(25 * u.kHz, 1.1 * u.um, light, axis=axis) for axis in "xz"],
}

figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
print("The first excitation along x, y and z, in kHz")
for ax, (name, trap) in zip(axes, traps.items(), strict=True):
    mol = pt.M(trap, None, pt.Bosons(1), units=u, verbose=0)
    # The lowest state that is odd along one axis has one quantum there.
    ground, *excited = (
        pt.FCI(mol).run(parity=parity).e_tot
        for parity in [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]
    )
    quanta = "".join(f"{(level - ground) / u.kHz:8.2f}" for level in excited)
    print(f"{name:12}{quanta}")  # Along z: 2.1…, 2.9…, then 9.1…
    pt.plot.trap(mol, ax, plane="xz").set_title(name)
figure.savefig("beams.png")
