"""Model traps: harmonic, Gaussian and polynomial."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pyscf_trap.model.traps.base import ORIGIN, Trap
from pyscf_trap.model.validation import (
    Vector,
    check_fields,
    finite,
    non_negative,
    per_axis,
    positive,
    vector,
    whole,
)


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
