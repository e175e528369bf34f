"""The zero-range interaction."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.validation import check_fields, finite


@dataclass(frozen=True)
class Contact(Interaction):
    """U = (2π a/μ) δ(r), for the scattering length a and the pair's reduced mass μ."""

    scattering_length: float
    amplitude_field = "scattering_length"

    def __post_init__(self) -> None:
        check_fields(self, scattering_length=finite)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        spike = math.copysign(math.inf, self.scattering_length) if self.scattering_length else 0.0
        return np.where(np.asarray(r) == 0, spike, 0.0)

    def mesh(self) -> np.ndarray:
        return np.zeros(1)

    def coupling(self, reduced_mass: float) -> float:
        """Return the factor in front of δ(r)."""
        return 2 * math.pi * self.scattering_length / reduced_mass
