"""What every term of an external potential answers for."""

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model import own_terms
from pyscf_trap.model.traps import probing
from pyscf_trap.model.validation import Vector, points_in_space

ORIGIN = (0.0, 0.0, 0.0)
#: A Gaussian has fallen below rounding at this many waists.
GAUSSIAN_REACH = 4.3

#: (a, b) in V = Σ aₖ xₖ² + bₖ xₖ + constant.
Parabola = tuple[np.ndarray, np.ndarray]

_ANSWERS = ("landmarks", "fades", "fading_distance", "is_well", "parabola", "felt_within")


class Trap(ABC):
    """One term of an external potential, and the base class for traps of your own.

    Derive a frozen dataclass from it and define `__call__(self, points)`. It gets positions of
    shape (n, 3), measured from the origin, and returns the n values of V, which must depend on
    nothing but the fields. Add a parameter `mass` if V depends on the atom's mass. All else is
    found numerically. A field `center` is optional, and tells the searches where to start.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Spring(pt.Trap):
        ...     stiffness: float
        ...
        ...     def __call__(self, points):
        ...         return 0.5 * self.stiffness * np.sum(points**2, axis=-1)
        >>> mol = pt.M(Spring(4.0), None, pt.Bosons(1), verbose=0)
        >>> print(f"{pt.FCI(mol).run().e_tot:.6f}")
        3.000000
    """

    #: Whether the formula is a user's, so that only its values are known.
    is_own: ClassVar[bool] = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if not own_terms.is_built_in(cls):
            own_terms.adopt(cls, Trap, _ANSWERS, _for_any_points)

    @abstractmethod
    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        """Return V at `points`, of shape (..., 3), for an atom of the given mass."""

    @property
    def landmarks(self) -> tuple[Vector, ...]:
        """The points around which the term has its features: its centre, or a lattice's sites."""
        for name in ("center", "centre", "centers", "centres"):
            given = np.asarray(getattr(self, name, ()), dtype=object)
            if given.size and given.shape[-1:] == (3,):
                return tuple((x, y, z) for x, y, z in given.astype(float).reshape(-1, 3).tolist())
        return (ORIGIN,)

    @property
    def fading_distance(self) -> float:
        """How far from its landmarks V falls to a thousandth of its peak; inf if it never does."""
        return probing.extent(self, np.array(self.landmarks))

    @property
    def fades(self) -> bool:
        """Whether V vanishes far away, in every direction."""
        return math.isfinite(self.fading_distance)

    @property
    def is_well(self) -> bool:
        """Whether the term by itself holds atoms around its landmarks."""
        return probing.is_well(self, np.array(self.landmarks))

    def parabola(self, mass: float) -> Parabola | None:
        """Return (a, b) if V = Σ aₖ xₖ² + bₖ xₖ + constant, and otherwise None."""
        return probing.parabola(lambda at: self(at, mass), np.array(self.landmarks[0]), mass)

    def felt_within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the part of a box outside which V is lost in rounding."""
        return low, high


def _for_any_points(formula: Callable) -> Callable:
    """Give a user's `__call__` the signature of ours, and hand it points of shape (n, 3)."""
    parameters = list(inspect.signature(formula).parameters.values())[2:]
    by_name = any(each.name == "mass" or each.kind is each.VAR_KEYWORD for each in parameters)

    @functools.wraps(formula)
    def call(self: Trap, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        points = points_in_space(points, must_be_finite=False)

        def apply(flat: np.ndarray) -> object:
            if by_name:
                return formula(self, flat, mass=mass)
            return formula(self, flat, mass) if parameters else formula(self, flat)

        def typical() -> np.ndarray:
            return probing.cloud(np.array(self.landmarks))[::7]

        values = own_terms.evaluate(self, apply, points.reshape(-1, 3), typical)
        return values.reshape(points.shape[:-1])

    return call


class CenteredTrap(Trap):
    """A built-in term, which is given by a formula around its `center`."""

    center: Vector

    def __call__(self, points: ArrayLike, mass: float = 1.0) -> np.ndarray:
        """Return V at `points`, of shape (..., 3), for an atom of the given mass."""
        return self._potential(points_in_space(points, must_be_finite=False) - self.center, mass)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Older pickles lack the newer fields, and hold plain dicts.
        vars(self).update(state)
        self.__post_init__()

    @property
    def landmarks(self) -> tuple[Vector, ...]:
        """The centre."""
        return (self.center,)

    def parabola(self, mass: float) -> Parabola | None:
        """Return (a, b) if V = Σ aₖ xₖ² + bₖ xₖ + constant, and otherwise None."""
        return None

    @abstractmethod
    def __post_init__(self) -> None:
        """Check the fields, and replace them by immutable values."""

    @abstractmethod
    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        """Return V at the given offsets from the centre."""
