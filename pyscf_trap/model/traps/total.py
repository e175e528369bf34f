"""The sum of the terms that hold one species."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.traps import probing
from pyscf_trap.model.traps.base import Trap
from pyscf_trap.model.traps.wells import Harmonic
from pyscf_trap.model.validation import Vector, points_in_space

# With fewer terms than this, sorting the points costs more than it saves.
_MANY_TERMS = 30


@dataclass(frozen=True)
class TrapSum:
    """The whole external potential of one species."""

    terms: tuple[Trap, ...]

    @classmethod
    def of(cls, trap: object) -> "TrapSum":
        """Accept one trap or a list of them."""
        if isinstance(trap, cls):
            return trap
        if isinstance(trap, Trap):
            is_off = type(trap) is Harmonic and not np.any(trap.omega)
            return cls(() if is_off else (trap,))
        if isinstance(trap, list | tuple) and trap:
            return cls(tuple(term for part in trap for term in cls.of(part).terms))
        own = " A formula of your own goes in a subclass of pt.Trap." if callable(trap) else ""
        raise TypeError(
            f"trap must be a trap, such as Harmonic(), or a list of them, not {trap!r}.{own}"
        )

    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        points = points_in_space(points, must_be_finite=False)
        return sum((term(points, mass) for term in self.terms), np.zeros(points.shape[:-1]))

    def locally(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        """Return V too, but take each term only where it is felt: far quicker for a large array."""
        points = points_in_space(points, must_be_finite=False)
        if len(self.terms) < _MANY_TERMS or not points.size:
            return self(points, mass)
        flat = points.reshape(-1, 3)
        box = flat.min(axis=0), flat.max(axis=0)
        *_, across, along = np.argsort(box[1] - box[0])
        order = flat[:, along].argsort(kind="stable")
        flat, values = flat[order], np.zeros(len(flat))
        first, second = flat[:, along].copy(), flat[:, across].copy()
        for term in self.terms:
            low, high = term.felt_within(*box)
            start, stop = first.searchsorted(low[along]), first.searchsorted(high[along], "right")
            slab = second[start:stop]
            felt = start + np.flatnonzero((low[across] <= slab) & (slab <= high[across]))
            values[order[felt]] += term(flat[felt], mass)
        return values.reshape(points.shape[:-1])

    @property
    def centers(self) -> list[Vector]:
        """The distinct centres of the wells, or of all terms if none is a well by itself."""
        return list(self._centers)

    @cached_property
    def _centers(self) -> tuple[Vector, ...]:
        wells = [term for term in self.terms if term.is_well] or self.terms
        return tuple(dict.fromkeys(point for term in wells for point in term.landmarks))

    @property
    def landmarks(self) -> list[Vector]:
        """The distinct landmarks of all terms, wells or not."""
        return list(dict.fromkeys(point for term in self.terms for point in term.landmarks))

    @property
    def fades(self) -> bool:
        """Whether every term vanishes far away."""
        return all(term.fades for term in self.terms)

    def as_harmonic(self, mass: float) -> tuple[np.ndarray, np.ndarray, float] | None:
        """Return (ω by axis, centre, V at the centre) if V is harmonic along x, y and z."""
        total = np.zeros((2, 3))
        for term in self.terms:
            if (parabola := term.parabola(mass)) is None:
                return None
            total += parabola
        quadratic, linear = total
        if np.any(quadratic <= 0):
            return None
        center = -linear / (2 * quadratic) + 0.0
        return np.sqrt(2 * quadratic / mass), center, float(self(center, mass))

    def is_symmetric(self, matrix: ArrayLike, origin: ArrayLike, mass: float = 1.0) -> bool:
        """Tell from its values whether V is unchanged by a rotation or reflection about a point."""
        operation, fixed = np.asarray(matrix), np.asarray(origin)
        return probing.is_invariant(
            lambda points: self.locally(points, mass),
            np.array([*self.landmarks, fixed]),
            lambda points: fixed + (points - fixed) @ operation.T,
        )

    def is_separable(self, mass: float = 1.0) -> bool:
        """Tell from its values whether V is a sum of functions of x, of y and of z."""
        return probing.is_separable(lambda at: self.locally(at, mass), np.array(self.landmarks))

    def mirrors(self, origin: ArrayLike, mass: float = 1.0) -> tuple[bool, ...]:
        """Tell for x, y and z whether V is even about the given point."""
        flips = 1 - 2 * np.eye(3)
        return tuple(self.is_symmetric(np.diag(signs), origin, mass) for signs in flips)
