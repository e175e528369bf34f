"""A trap and an interaction of your own: two small classes, which every solver then takes."""

from dataclasses import dataclass

import numpy as np

import pyscf_trap as pt
from pyscf import mp, scf


@dataclass(frozen=True)
class Dimple(pt.Trap):
    depth: float
    waist: float

    def __call__(self, points):
        r_squared = np.sum(points**2, axis=-1)
        return r_squared / 2 - self.depth * np.exp(-2 * r_squared / self.waist**2)


@dataclass(frozen=True)
class SoftCore(pt.Interaction):
    height: float
    radius: float

    def __call__(self, r):
        bump = np.exp(-((r / self.radius) ** 2))
        return self.height * bump * (bump - 0.5)


own = Dimple(depth=2.0, waist=2.0), SoftCore(height=3.0, radius=1.0)
built_in = (
    [pt.Harmonic(), pt.GaussianWell(2.0, 2.0)],
    [pt.Gaussian(3.0, 0.5**0.5), pt.Gaussian(-1.5, 1.0)],
)

energies = []
for trap, interaction in (own, built_in):
    mol = pt.M(trap, interaction, pt.Fermions(1, 1), basis="auto-coarse", verbose=0)
    stock = mp.MP2(scf.RHF(mol).run()).run()
    energies.append([pt.FCI(mol).run().e_tot, pt.MeanField(mol).run().e_tot, stock.e_tot])

print("Full CI, mean field, PySCF's MP2:", np.round(energies[0], 7))  # 0.629250…
print("Largest difference from the built-in terms:", np.abs(np.subtract(*energies)).max())
print("Scattering length:", pt.scattering_length(own[1]))  # -0.224364…
