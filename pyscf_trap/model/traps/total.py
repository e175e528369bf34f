"""The sum of the terms that hold one species."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.traps.base import Trap
from pyscf_trap.model.traps.wells import Harmonic, Polynomial
from pyscf_trap.model.validation import (
    Vector,
)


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
