"""Pair potentials with a formula."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.validation import check_fields, finite, non_negative, positive
from pyscf_trap.numerics.quadrature import E_FOLDS

# Real Morse curves have alpha · r_min below 10, so more than this is a slip of units.
_STIFFEST = 100.0
# Intervals of the meshes: for each decay length, for a whole Gaussian, and for each factor e in r.
_MORSE_INTERVALS, _GAUSSIAN_INTERVALS, _POWER_LAW_INTERVALS = 4, 40, 25


@dataclass(frozen=True)
class Morse(Interaction):
    """U = depth · (exp(−2 alpha (r − r_min)) − 2 exp(−alpha (r − r_min))).

    Args:
        depth: −U at the minimum.
        r_min: The distance of the minimum.
        alpha: The inverse of the length over which the attraction decays.

    Examples:
        >>> print(pt.Morse(3, r_min=0.3, alpha=10**0.5)(0.3))
        -3.0
    """

    depth: float
    r_min: float
    alpha: float
    amplitude_field = "depth"

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, r_min=non_negative, alpha=positive)
        if self.alpha * self.r_min > _STIFFEST:
            raise ValueError(
                f"Morse alpha · r_min is {self.alpha * self.r_min:g}, where real potentials have "
                "less than 10. Give r_min as a length and alpha as an inverse length, in one unit."
            )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        decay = np.exp(-self.alpha * (np.asarray(r, dtype=float) - self.r_min))
        return self.depth * decay * (decay - 2)

    def mesh(self) -> np.ndarray:
        end = self.r_min + E_FOLDS / self.alpha
        return np.linspace(0, end, math.ceil(_MORSE_INTERVALS * self.alpha * end) + 1)


@dataclass(frozen=True)
class Gaussian(Interaction):
    """U = strength · exp(−r²/width²).

    Args:
        strength: U at r = 0; negative for attraction.
        width: The distance at which U has fallen to 1/e.

    Examples:
        >>> print(pt.Gaussian(-2, 0.5)([0, 0.5]).round(3))
        [-2.    -0.736]
    """

    strength: float
    width: float
    amplitude_field = "strength"

    def __post_init__(self) -> None:
        check_fields(self, strength=finite, width=positive)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return self.strength * np.exp(-((np.asarray(r, dtype=float) / self.width) ** 2))

    def mesh(self) -> np.ndarray:
        return np.linspace(0, self.width * math.sqrt(E_FOLDS), _GAUSSIAN_INTERVALS + 1)


@dataclass(frozen=True)
class LennardJones(Interaction):
    """U = depth · ((r_min/r)¹² − 2 (r_min/r)⁶), held at U(core) below `core`.

    Args:
        depth: −U at the minimum.
        r_min: The distance of the minimum.
        core: The radius within which U is constant. The default, 0, is refused, as bare r⁻¹² has
            infinite integrals; 0.8 r_min is a good start.

    Examples:
        >>> print(pt.LennardJones(2, r_min=1, core=0.8)(1.0))
        -2.0
    """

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
        # The effective range feels the tail as 1/r, so it is followed until r⁴ U is rounding.
        end = math.exp(E_FOLDS / 2) * max(self.r_min, self.core)
        steps = math.ceil(_POWER_LAW_INTERVALS * math.log(end / self.core))
        return np.append(0, np.geomspace(self.core, end, steps))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.core,)


@dataclass(frozen=True)
class Coulomb(Interaction):
    """U = strength / r, for quantum dots and ions.

    Args:
        strength: The product of the charges; negative for attraction. Default: 1.

    Examples:
        >>> print(pt.Coulomb(3)(2.0))
        1.5
    """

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
