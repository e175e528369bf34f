"""The zero-range interaction."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.validation import check_fields, finite

if TYPE_CHECKING:
    from pyscf_trap.model.interactions.total import InteractionSum


def _length_or_infinite(name: str, value: float) -> float:
    infinite = isinstance(value, float | np.floating) and math.isinf(value)
    length = float(value) if infinite else finite(name, value)
    return 0.0 if abs(length) < sys.float_info.min else length  # Or 1/a would overflow.


@dataclass(frozen=True)
class Contact(Interaction):
    """An interaction of zero range, which scatters as k cot δ = −1/a + r_e k²/2.

    `FCI` and `exact_levels` solve it at any a. `MeanField`, `hubbard` and PySCF's own solvers take
    it to first order, as U = (2π a/μ) δ(r) with the pair's reduced mass μ.

    Args:
        scattering_length: a, of either sign; ``math.inf`` is unitarity.
        effective_range: r_e, which is negative at a narrow Feshbach resonance; default 0.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Contact(math.inf), pt.Fermions(1, 1), verbose=0)
        >>> round(pt.exact_levels(mol).e_tot, 9)
        2.0
    """

    scattering_length: float
    effective_range: float = 0.0
    amplitude_field = "scattering_length"

    #: `Contact.like(interaction, reduced_mass)`. It solves an equation, so `solvers` attaches it.
    like: ClassVar[Callable[..., "Contact"]]
    #: What `like` was given, so that solvers can check it in their trap. It is not stored.
    potential: ClassVar["InteractionSum | None"] = None

    def __post_init__(self) -> None:
        check_fields(self, scattering_length=_length_or_infinite, effective_range=finite)

    def __repr__(self) -> str:
        extra = f", effective_range={self.effective_range!r}" if self.effective_range else ""
        return f"Contact(scattering_length={self.scattering_length!r}{extra})"

    @property
    def binds(self) -> bool:
        """Whether two free atoms form a dimer."""
        return 0 < self.scattering_length < math.inf

    @property
    def dimer_momentum(self) -> float:
        """κ, for the free dimer's energy −κ²/2μ, or 0 if there is no dimer."""
        if not self.binds:
            return 0.0
        a, r_e = self.scattering_length, self.effective_range
        return 2 / (a * (1 + math.sqrt(1 - 2 * r_e / a))) if a > 2 * r_e else 1 / a + 0.5 / r_e

    def __call__(self, r: ArrayLike) -> np.ndarray:
        spike = math.copysign(math.inf, self.scattering_length) if self.scattering_length else 0.0
        return np.where(np.asarray(r) == 0, spike, 0.0)

    def mesh(self) -> np.ndarray:
        return np.zeros(1)

    def coupling(self, reduced_mass: float) -> float:
        """Return the factor in front of δ(r)."""
        if math.isinf(self.scattering_length):
            raise ValueError(
                "An infinite scattering length has no first-order coupling, which this calculation "
                "needs. Use pt.FCI without renormalize=False, or pt.exact_levels."
            )
        return 2 * math.pi * self.scattering_length / reduced_mass
