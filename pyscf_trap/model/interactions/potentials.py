"""Pair potentials with a formula."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import NEGLIGIBLE, Interaction
from pyscf_trap.model.validation import check_fields, finite, non_negative, positive


@dataclass(frozen=True)
class Morse(Interaction):
    """U = depth · (exp(−2 alpha (r − r_min)) − 2 exp(−alpha (r − r_min)))."""

    depth: float
    r_min: float
    alpha: float
    amplitude_field = "depth"

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, r_min=non_negative, alpha=positive)
        if self.alpha * self.r_min > 100:
            raise ValueError(
                f"Morse alpha · r_min is {self.alpha * self.r_min:g}, where real potentials have "
                "less than 10. Give r_min as a length and alpha as an inverse length, in one unit."
            )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        decay = np.exp(-self.alpha * (np.asarray(r, dtype=float) - self.r_min))
        return self.depth * decay * (decay - 2)

    def mesh(self) -> np.ndarray:
        end = self.r_min - math.log(NEGLIGIBLE) / self.alpha
        return np.linspace(0, end, math.ceil(4 * self.alpha * end) + 1)


@dataclass(frozen=True)
class Gaussian(Interaction):
    """U = strength · exp(−r²/width²)."""

    strength: float
    width: float
    amplitude_field = "strength"

    def __post_init__(self) -> None:
        check_fields(self, strength=finite, width=positive)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return self.strength * np.exp(-((np.asarray(r, dtype=float) / self.width) ** 2))

    def mesh(self) -> np.ndarray:
        return np.linspace(0, self.width * math.sqrt(-math.log(NEGLIGIBLE)), 41)


@dataclass(frozen=True)
class LennardJones(Interaction):
    """U = depth · ((r_min/r)¹² − 2 (r_min/r)⁶), held at U(core) below `core`."""

    depth: float
    r_min: float
    core: float = 0.0  # Always refused: the default exists so that the error can say why.
    amplitude_field = "depth"

    def __post_init__(self) -> None:
        if self.core is None or self.core == 0:
            raise ValueError(
                "LennardJones needs a positive core radius, below which U is held constant: "
                "bare r⁻¹² diverges at r = 0, so its integrals over Gaussians are infinite. "
                "Try core = 0.8 * r_min."
            )
        check_fields(self, depth=finite, r_min=positive, core=positive)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        sixth = (self.r_min / np.maximum(r, self.core)) ** 6
        return self.depth * sixth * (sixth - 2)

    def mesh(self) -> np.ndarray:
        # The effective range feels the tail as 1/r, so it is followed far out.
        end = 1e8 * max(self.r_min, self.core)
        steps = math.ceil(math.log(end / self.core) / 0.04)
        return np.append(0, np.geomspace(self.core, end, steps))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.core,)


@dataclass(frozen=True)
class Coulomb(Interaction):
    """U = strength / r, for quantum dots and ions."""

    strength: float = 1.0
    amplitude_field = "strength"

    def __post_init__(self) -> None:
        check_fields(self, strength=finite)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.strength / np.asarray(r, dtype=float)

    def mesh(self) -> np.ndarray:
        return np.zeros(1)

    @property
    def reach(self) -> float:
        return math.inf
