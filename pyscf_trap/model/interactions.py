"""Isotropic pair potentials U(r)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from pyscf_trap.model.table_file import read_table
from pyscf_trap.model.validation import check_fields, finite, non_negative, positive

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


@dataclass(frozen=True)
class Morse(Interaction):
    """U = depth · (exp(−2 alpha (r − r_min)) − 2 exp(−alpha (r − r_min)))."""

    depth: float
    r_min: float
    alpha: float
    amplitude_field = "depth"

    def __post_init__(self) -> None:
        check_fields(self, depth=finite, r_min=non_negative, alpha=positive)
        if self.alpha * self.r_min > 100:
            raise ValueError(
                f"Morse alpha · r_min is {self.alpha * self.r_min:g}, where real potentials have "
                "less than 10. Give r_min as a length and alpha as an inverse length, in one unit."
            )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        decay = np.exp(-self.alpha * (np.asarray(r, dtype=float) - self.r_min))
        return self.depth * decay * (decay - 2)

    def mesh(self) -> np.ndarray:
        end = self.r_min - math.log(NEGLIGIBLE) / self.alpha
        return np.linspace(0, end, math.ceil(4 * self.alpha * end) + 1)


@dataclass(frozen=True)
class Gaussian(Interaction):
    """U = strength · exp(−r²/width²)."""

    strength: float
    width: float
    amplitude_field = "strength"

    def __post_init__(self) -> None:
        check_fields(self, strength=finite, width=positive)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return self.strength * np.exp(-((np.asarray(r, dtype=float) / self.width) ** 2))

    def mesh(self) -> np.ndarray:
        return np.linspace(0, self.width * math.sqrt(-math.log(NEGLIGIBLE)), 41)


@dataclass(frozen=True)
class LennardJones(Interaction):
    """U = depth · ((r_min/r)¹² − 2 (r_min/r)⁶), held at U(core) below `core`."""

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
        # The effective range feels the tail as 1/r, so it is followed far out.
        end = 1e8 * max(self.r_min, self.core)
        steps = math.ceil(math.log(end / self.core) / 0.04)
        return np.append(0, np.geomspace(self.core, end, steps))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.core,)


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Interaction):
    """A cubic spline through the points (r, u); u[0] below them, and zero beyond."""

    r: np.ndarray
    u: np.ndarray

    def __post_init__(self) -> None:
        r, u = np.array(self.r, dtype=float), np.array(self.u, dtype=float)
        if r.ndim != 1 or r.shape != u.shape or len(r) < 4:
            raise ValueError(
                "Tabulated needs r and u as two lists of equal length, with at least 4 points; "
                f"their shapes are {r.shape} and {u.shape}."
            )
        broken = ~(np.isfinite(r) & np.isfinite(u) & (r >= 0))
        if broken.any():
            index = broken.argmax()
            raise ValueError(
                f"Tabulated point {index} is ({r[index]}, {u[index]}): "
                "r and u must be finite, and r must not be negative."
            )
        if r[0] > r[-1]:
            r, u = r[::-1].copy(), u[::-1].copy()
        unordered = np.diff(r) <= 0
        if unordered.any():
            raise ValueError(
                f"Tabulated r repeats or turns back at r = {r[unordered.argmax() + 1]:g}. "
                "Sort the points and keep one for each r."
            )
        for field, values in (("r", r), ("u", u)):
            values.flags.writeable = False
            object.__setattr__(self, field, values)

    @classmethod
    def from_file(
        cls,
        path: str | PathLike,
        columns: tuple[int, int] | None = None,
        decimal: str | None = None,
    ) -> "Tabulated":
        """Read r and u from a text file of two columns.

        A file with more columns needs `columns`, counted from 0. `decimal` is "." or ",", and is
        needed only if the file leaves it open.
        """
        return cls(*read_table(path, columns, decimal))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and np.array_equal([self.r, self.u], [other.r, other.u])

    def __hash__(self) -> int:
        return hash((self.r.tobytes(), (self.u + 0.0).tobytes()))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.r)} points, r from {self.r[0]:g} to {self.r[-1]:g})"

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.r, self.u)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        inside = self._spline(np.clip(r, self.r[0], self.r[-1]))
        return np.where(np.asarray(r) > self.r[-1], 0.0, inside)

    def mesh(self) -> np.ndarray:
        return self.r if self.r[0] == 0 else np.append(0, self.r)

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.r[0], self.r[-1]

    @property
    def amplitude(self) -> float:
        return float(np.abs(self.u).max()) or 1.0

    def with_amplitude(self, amplitude: float) -> "Tabulated":
        return Tabulated(self.r, self.u * (amplitude / self.amplitude))


@dataclass(frozen=True)
class Coulomb(Interaction):
    """U = strength / r, for quantum dots and ions."""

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


@dataclass(frozen=True)
class Contact(Interaction):
    """U = (2π a/μ) δ(r), for the scattering length a and the pair's reduced mass μ."""

    scattering_length: float
    amplitude_field = "scattering_length"

    def __post_init__(self) -> None:
        check_fields(self, scattering_length=finite)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        spike = math.copysign(math.inf, self.scattering_length) if self.scattering_length else 0.0
        return np.where(np.asarray(r) == 0, spike, 0.0)

    def mesh(self) -> np.ndarray:
        return np.zeros(1)

    def coupling(self, reduced_mass: float) -> float:
        """Return the factor in front of δ(r)."""
        return 2 * math.pi * self.scattering_length / reduced_mass


@dataclass(frozen=True)
class InteractionSum:
    """The whole potential between two atoms. Without terms, they do not interact."""

    terms: tuple[Interaction, ...] = ()

    @classmethod
    def of(cls, interaction: Any) -> "InteractionSum":
        """Accept one interaction, a list of them, or None."""
        if isinstance(interaction, cls):
            return interaction
        if interaction is None:
            return cls()
        if isinstance(interaction, Interaction):
            return cls((interaction,))
        if isinstance(interaction, list | tuple):
            return cls(tuple(term for part in interaction for term in cls.of(part).terms))
        raise TypeError(
            "interaction must be an interaction, such as Morse(...), a list of them or None, "
            f"not {interaction!r}."
        )

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return sum((term(r) for term in self.terms), np.zeros(np.shape(r)))

    def __str__(self) -> str:
        return " + ".join(map(repr, self.terms)) or "none"

    def mesh(self) -> np.ndarray:
        """Return the radii of every term's mesh, in order."""
        return np.unique(np.concatenate([[0.0], *(term.mesh() for term in self.terms)]))

    @property
    def reach(self) -> float:
        return max((term.reach for term in self.terms), default=0.0)

    @property
    def contact_length(self) -> float:
        """The scattering length of the zero-range part."""
        return sum(term.scattering_length for term in self.terms if isinstance(term, Contact))

    def scaled(self, factor: float) -> "InteractionSum":
        return InteractionSum(
            tuple(term.with_amplitude(factor * term.amplitude) for term in self.terms)
        )

    def without_contact(self) -> "InteractionSum":
        """Return the terms that have a range."""
        return InteractionSum(tuple(term for term in self.terms if not isinstance(term, Contact)))
