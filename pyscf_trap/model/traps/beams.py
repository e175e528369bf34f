"""Traps made of laser beams."""

import math
from dataclasses import dataclass

import numpy as np

from pyscf_trap.model.traps.base import ORIGIN, Trap
from pyscf_trap.model.validation import (
    Vector,
    check_fields,
    finite,
    positive,
    vector,
)


@dataclass(frozen=True)
class Tweezer(Trap):
    """A focused beam along z: V = −depth/s · exp(−2 (x² + y²)/(waist² s)).

    Here s = 1 + (z/z_R)², with the Rayleigh range z_R = π waist²/wavelength.
    """

    depth: float
    waist: float
    wavelength: float
    center: Vector = ORIGIN
    fades = True

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, waist=positive, wavelength=positive, center=vector)
        if self.waist < 0.05 * self.wavelength:
            raise ValueError(
                f"A Tweezer's waist of {self.waist:g} is far below the diffraction limit of its "
                f"wavelength, {self.wavelength:g}. Give both in the same units."
            )

    @property
    def rayleigh_range(self) -> float:
        return math.pi * self.waist**2 / self.wavelength

    @property
    def is_well(self) -> bool:
        return self.depth > 0

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        spread = 1 + (offset[..., 2] / self.rayleigh_range) ** 2
        radius_squared = np.sum(offset[..., :2] ** 2, axis=-1)
        return -self.depth / spread * np.exp(-2 * radius_squared / (self.waist**2 * spread))
