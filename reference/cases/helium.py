"""Two helium-4 atoms, in kelvin and ångström."""

from dataclasses import dataclass

import numpy as np

import pyscf_trap as pt

#: ħ²/m is 12.119232 K Å².
MASS = 1 / 12.119232


@dataclass(frozen=True)
class Helium(pt.Interaction):
    """HFD-B3-FCI1, of Aziz, Janzen and Moldover, Phys. Rev. Lett. 74, 1586 (1995)."""

    depth: float = 10.956

    def __call__(self, r):
        x = np.maximum(r / 2.9683, 1e-3)
        core = 1.86924404e5 * np.exp(-10.5717543 * x - 2.07758779 * x**2)
        damping = np.exp(-(np.maximum(1.438 / x - 1, 0) ** 2))
        dispersion = 1.35186623 / x**6 + 0.41495143 / x**8 + 0.17151143 / x**10
        return self.depth * (core - damping * dispersion)
