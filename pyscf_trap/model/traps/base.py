"""What every term of an external potential answers for."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.validation import (
    Vector,
    points_in_space,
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
