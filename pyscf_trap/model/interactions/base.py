"""What every term of a pair potential answers for."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

# A tail is dropped where it has fallen by this factor.
NEGLIGIBLE = 1e-17


class Interaction(ABC):
    """One term of a pair potential."""

    #: The field in which U is linear.
    amplitude_field: ClassVar[str]

    @abstractmethod
    def __call__(self, r: ArrayLike) -> np.ndarray:
        """Return U at the distances `r`."""

    @abstractmethod
    def mesh(self) -> np.ndarray:
        """Return radii from zero to where U ends; between neighbours U is nearly a cubic.

        They include the kinks. A potential without a length of its own returns zero alone.
        """

    @property
    def kinks(self) -> tuple[float, ...]:
        """The distances at which U or its slope jumps."""
        return ()

    @property
    def reach(self) -> float:
        """The distance beyond which U is zero, or lost in rounding."""
        return float(self.mesh()[-1])

    @property
    def amplitude(self) -> float:
        """The factor by which U exceeds `with_amplitude(1)`."""
        return float(getattr(self, self.amplitude_field))

    def with_amplitude(self, amplitude: float) -> "Interaction":
        """Return the same shape with another depth or strength."""
        return replace(self, **{self.amplitude_field: amplitude})  # type: ignore[type-var]
