"""The Pauli crystals of three and six identical fermions in a flat trap, from single shots.

The atoms do not interact, and their density is round. Yet each shot tends to have one pattern, in
a random direction. Turning every shot so that its pattern points the same way brings it out.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import pyscf_trap as pt

shots = 20_000 if "--full" in sys.argv else 2000


def aligned(points, corners):
    """Take off each shot's centre, and turn it until its outer atoms are nearest to a polygon."""
    places = points[..., 0] + 1j * points[..., 1]
    places -= places.mean(axis=1, keepdims=True)
    outer = np.take_along_axis(places, np.abs(places).argsort(axis=1)[:, -corners:], axis=1)
    order = np.mean((outer / np.abs(outer)) ** corners, axis=1)
    places *= 1j * np.exp(-1j * np.angle(order)[:, None] / corners)
    return np.stack([places.real, places.imag, points[..., 2]], axis=-1), np.abs(order).mean()


figure, axes = plt.subplots(2, 3, figsize=(10, 6.5), layout="constrained")
for row, (atoms, corners) in zip(axes, [(3, 3), (6, 5)], strict=True):
    mol = pt.M(pt.Harmonic((1, 1, 6.8)), None, pt.Fermions(atoms), verbose=0)
    points = pt.State.in_orbitals(mol, range(atoms)).sample(shots, "momentum", seed=0)
    # Turning alone makes a pattern of any points. Atoms from different shots show how much.
    shuffled = np.stack([np.roll(points[:, k], k, axis=0) for k in range(atoms)], axis=1)
    (crystal, order), (control, chance) = aligned(points, corners), aligned(shuffled, corners)
    print(f"{atoms} atoms: order {order:.2f}, against {chance:.2f} by chance")
    print(f"Their k² in the plane add up to {np.sum(points[..., :2] ** 2) / shots:.0f}")  # 5…, 14…
    titles = f"{atoms} fermions, as measured", "turned", "from different shots, turned"
    for ax, each, title in zip(row, (points, crystal, control), titles, strict=True):
        pt.plot.shots(each, ax=ax, space="momentum").set(title=title)
        ax.set_aspect("equal", "box")
        ax.set(xlim=(-3.2, 3.2), ylim=(-3.2, 3.2))
figure.savefig("pauli_crystal.png")
