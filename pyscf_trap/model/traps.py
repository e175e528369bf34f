"""External potentials V(r)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.validation import (
    Vector,
    check_fields,
    finite,
    non_negative,
    per_axis,
    points_in_space,
    positive,
    vector,
    whole,
)

ORIGIN = (0.0, 0.0, 0.0)


class Trap(ABC):
    """One term of an external potential."""

    center: Vector
    #: Whether V vanishes far from the centre.
    fades: ClassVar[bool] = False

    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        """Return V at `points`, of shape (..., 3), for an atom of the given mass."""
        return self._potential(points_in_space(points) - self.center, mass)

    @property
    @abstractmethod
    def is_well(self) -> bool:
        """Whether the term by itself holds atoms around its centre."""

    @abstractmethod
    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        """Return V at the given offsets from the centre."""


@dataclass(frozen=True)
class Harmonic(Trap):
    """V = ½ m Σ ωₖ² xₖ², with one frequency or three."""

    omega: float | Vector = 1.0
    center: Vector = ORIGIN

    def __post_init__(self) -> None:
        check_fields(self, omega=partial(per_axis, check=non_negative), center=vector)
        if not np.any(self.omega):
            raise ValueError("Harmonic omega must be a positive frequency along some axis.")

    @property
    def is_well(self) -> bool:
        return bool(np.all(self.omega))

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        return 0.5 * mass * np.sum((offset * self.omega) ** 2, axis=-1)


@dataclass(frozen=True)
class GaussianWell(Trap):
    """V = −depth · exp(−2 Σ xₖ²/waistₖ²), with one waist or three.

    A negative depth is a barrier.
    """

    depth: float
    waist: float | Vector
    center: Vector = ORIGIN
    fades = True

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, waist=partial(per_axis, check=positive), center=vector)

    @property
    def is_well(self) -> bool:
        return self.depth > 0

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        return -self.depth * np.exp(-2 * np.sum((offset / self.waist) ** 2, axis=-1))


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


def _monomials(name: str, terms: Any) -> dict[tuple[int, ...], float]:
    example = "such as {(0, 0, 1): 0.1} for 0.1 z"
    if not isinstance(terms, Mapping) or not terms:
        raise ValueError(f"{name} must map powers to coefficients, {example}.")
    checked = {}
    for powers, coefficient in terms.items():
        if np.shape(powers) != (3,):
            raise ValueError(f"{name} need three powers each, {example}, not {powers!r}.")
        key = tuple(whole("A Polynomial power", power) for power in powers)
        checked[key] = finite(f"The Polynomial coefficient of {key}", coefficient)
    return checked


@dataclass(frozen=True)
class Polynomial(Trap):
    """V = Σ c xⁱ yʲ zᵏ, from `{(i, j, k): c}`: tilts, gravity, quartic wells."""

    coefficients: Mapping[tuple[int, int, int], float]
    center: Vector = ORIGIN

    def __post_init__(self) -> None:
        check_fields(self, coefficients=_monomials, center=vector)

    def __hash__(self) -> int:
        return hash((frozenset(self.coefficients.items()), self.center))

    @property
    def is_well(self) -> bool:
        for axis in range(3):
            along = {p[axis]: c for p, c in self.coefficients.items() if c and sum(p) == p[axis]}
            leading = max(along, default=0)
            if leading == 0 or leading % 2 or along[leading] < 0:
                return False
        return True

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        terms = [c * np.prod(offset**powers, axis=-1) for powers, c in self.coefficients.items()]
        return np.sum(terms, axis=0)


@dataclass(frozen=True)
class TrapSum:
    """The whole external potential of one species."""

    terms: tuple[Trap, ...]

    @classmethod
    def of(cls, trap: Any) -> "TrapSum":
        """Accept one trap or a list of them."""
        if isinstance(trap, cls):
            return trap
        if isinstance(trap, Trap):
            return cls((trap,))
        if isinstance(trap, list | tuple) and trap:
            return cls(tuple(term for part in trap for term in cls.of(part).terms))
        raise TypeError(
            f"trap must be a trap, such as Harmonic(), or a list of them, not {trap!r}."
        )

    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        return np.sum([term(points, mass) for term in self.terms], axis=0)

    @property
    def centers(self) -> list[Vector]:
        """The distinct centres of the wells, or of all terms if none is a well by itself."""
        wells = [term for term in self.terms if term.is_well] or self.terms
        return list(dict.fromkeys(term.center for term in wells))

    def as_harmonic(self, mass: float) -> tuple[np.ndarray, np.ndarray, float] | None:
        """Return (ω by axis, centre, V at the centre) if V is harmonic along x, y and z."""
        # V = constant + Σ linear·x + quadratic·x², around the origin.
        quadratic, linear = np.zeros(3), np.zeros(3)
        for term in self.terms:
            curvature, slope = np.zeros(3), np.zeros(3)
            if isinstance(term, Harmonic):
                curvature += 0.5 * mass * np.square(term.omega)
            elif isinstance(term, Polynomial):
                for powers, coefficient in term.coefficients.items():
                    if sum(powers) == 1:
                        slope[powers.index(1)] += coefficient
                    elif sum(powers) == max(powers) == 2:
                        curvature[powers.index(2)] += coefficient
                    elif sum(powers) and coefficient:
                        return None
            else:
                return None
            quadratic += curvature
            linear += slope - 2 * curvature * term.center
        if np.any(quadratic <= 0):
            return None
        center = -linear / (2 * quadratic) + 0.0
        return np.sqrt(2 * quadratic / mass), center, float(self(center, mass))
