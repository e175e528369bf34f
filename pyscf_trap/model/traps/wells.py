"""Model traps: harmonic, Gaussian and polynomial."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from pyscf_trap.model.traps.base import GAUSSIAN_REACH, ORIGIN, CenteredTrap, Parabola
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
class Harmonic(CenteredTrap):
    """V = ½ m Σ ωₖ² xₖ², with one frequency or three.

    Args:
        omega: The angular frequency, or one for each of x, y and z. Default: 1. Along an axis with
            the frequency zero, another term has to hold the atoms. `Harmonic(0)` is no trap.
        center: The minimum. Default: the origin.

    Examples:
        >>> print(pt.Harmonic((1, 1, 4))([0, 0, 1]))
        8.0
    """

    omega: float | Vector = 1.0
    center: Vector = ORIGIN
    fades = False

    def __post_init__(self) -> None:
        check_fields(self, omega=partial(per_axis, check=non_negative), center=vector)

    @property
    def is_well(self) -> bool:
        """Whether it confines along every axis."""
        return bool(np.all(self.omega))

    def parabola(self, mass: float) -> Parabola:
        """Return (a, b) in V = Σ aₖ xₖ² + bₖ xₖ + constant."""
        curvature = np.full(3, 0.5 * mass * np.square(self.omega))
        return curvature, -2 * curvature * self.center

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        return 0.5 * mass * np.sum((offset * self.omega) ** 2, axis=-1)


@dataclass(frozen=True)
class GaussianWell(CenteredTrap):
    """V = −depth · exp(−2 Σ xₖ²/waistₖ²), with one waist or three.

    Args:
        depth: −V at the centre. A negative depth is a barrier.
        waist: The distance at which V has fallen to 1/e², or one for each of x, y and z.
        center: The middle. Default: the origin.

    Examples:
        >>> print(pt.GaussianWell(5, 2)([[0, 0, 0], [2, 0, 0]]).round(3))
        [-5.    -0.677]
    """

    depth: float
    waist: float | Vector
    center: Vector = ORIGIN
    fades = True

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, waist=partial(per_axis, check=positive), center=vector)

    @property
    def is_well(self) -> bool:
        """Whether it attracts."""
        return self.depth > 0

    def felt_within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the part of a box outside which V is lost in rounding."""
        reach = GAUSSIAN_REACH * np.full(3, self.waist)
        return np.maximum(low, self.center - reach), np.minimum(high, self.center + reach)

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        return -self.depth * np.exp(-2 * np.sum((offset / self.waist) ** 2, axis=-1))


class _Coefficients(dict):
    """A dict that cannot change, since results are cached by the trap that holds it."""

    def _refuse(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(
            "A Polynomial cannot be changed. Make a new one, as in "
            "Polynomial(old.coefficients | {(1, 0, 0): 0.2})."
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return type(self), (dict(self),)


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
    return _Coefficients(checked)


@dataclass(frozen=True)
class Polynomial(CenteredTrap):
    """V = Σ c xⁱ yʲ zᵏ, from `{(i, j, k): c}`: tilts, gravity, quartic wells.

    Args:
        coefficients: The coefficient of each triple of powers. The trap keeps a fixed copy.
        center: The point from which x, y and z are measured. Default: the origin.

    Examples:
        >>> double_well = pt.Polynomial({(4, 0, 0): 1, (2, 0, 0): -2})
        >>> print(double_well([1, 0, 0]))
        -1.0
    """

    coefficients: Mapping[tuple[int, int, int], float]
    center: Vector = ORIGIN
    fades = False

    def __post_init__(self) -> None:
        check_fields(self, coefficients=_monomials, center=vector)

    def __hash__(self) -> int:
        return hash((frozenset(self.coefficients.items()), self.center))

    @property
    def is_well(self) -> bool:
        """Whether V grows both ways along each axis."""
        for axis in range(3):
            along = {p[axis]: c for p, c in self.coefficients.items() if c and sum(p) == p[axis]}
            leading = max(along, default=0)
            if leading == 0 or leading % 2 or along[leading] < 0:
                return False
        return True

    def parabola(self, mass: float) -> Parabola | None:
        """Return (a, b) if V = Σ aₖ xₖ² + bₖ xₖ + constant, and otherwise None."""
        curvature, slope = np.zeros(3), np.zeros(3)
        for powers, coefficient in self.coefficients.items():
            if sum(powers) == 1:
                slope[powers.index(1)] += coefficient
            elif sum(powers) == max(powers) == 2:
                curvature[powers.index(2)] += coefficient
            elif sum(powers) and coefficient:
                return None
        return curvature, slope - 2 * curvature * self.center

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        total = np.zeros(offset.shape[:-1])
        for powers, c in self.coefficients.items():
            # Repeated products are many times faster than NumPy's powers.
            total += c * math.prod(offset[..., k] for k, n in enumerate(powers) for _ in range(n))
        return total[()]
