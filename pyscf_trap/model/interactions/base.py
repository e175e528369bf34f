"""What every term of a pair potential answers for."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields, is_dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model import own_terms
from pyscf_trap.model.interactions.survey import Survey, survey
from pyscf_trap.model.validation import check_fields, finite
from pyscf_trap.numerics.tolerances import ROUNDING

_ANSWERS = ("mesh", "kinks", "reach", "amplitude_field")


class _UnlessField:
    """A property that gives way to a dataclass field of the same name, and is not its default."""

    def __init__(self, method: Callable[["Interaction"], float]) -> None:
        self.method = method

    def __get__(self, term: "Interaction | None", kind: type) -> float:
        if term is None:
            raise AttributeError(self.method.__name__)
        return self.method(term)


if TYPE_CHECKING:
    _unless_field = property
else:
    _unless_field = _UnlessField


class Interaction(ABC):
    """One term of an isotropic pair potential, and the base class for interactions of your own.

    Derive a frozen dataclass from it and define `__call__(self, r)`. It gets an array of distances
    and returns U at each, which must depend on nothing but the fields. The range, the kinks and
    jumps, and the field that `tune_depth` varies are found numerically.

    Examples:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class SquareWell(pt.Interaction):
        ...     depth: float
        ...     radius: float
        ...
        ...     def __call__(self, r):
        ...         return np.where(r < self.radius, -self.depth, 0.0)
        >>> print(f"{pt.scattering_length(SquareWell(1.0, 1.0)):.6f} {1 - math.tan(1):.6f}")
        -0.557408 -0.557408
    """

    #: The field in which U is linear. If it is not named, one is searched for.
    amplitude_field: ClassVar[str] = ""
    #: Whether the formula is a user's, so that only its values are known.
    is_own: ClassVar[bool] = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if not own_terms.is_built_in(cls):
            own_terms.adopt(cls, Interaction, _ANSWERS, _for_any_distances)

    @abstractmethod
    def __call__(self, r: ArrayLike) -> np.ndarray:
        """Return U at the distances `r`."""

    def mesh(self) -> np.ndarray:
        """Return radii from zero to where U ends; between neighbours U is nearly a cubic.

        They include the kinks. A potential without a length of its own may return zero alone.
        """
        return _survey(self, own_terms.contents(self)).mesh

    @property
    def kinks(self) -> tuple[float, ...]:
        """The distances at which U or its slope jumps."""
        return _survey(self, own_terms.contents(self)).kinks if self.is_own else ()

    @property
    def reach(self) -> float:
        """The distance beyond which U is zero, or lost in rounding; it may be infinite."""
        if type(self).mesh is Interaction.mesh:
            return _survey(self, own_terms.contents(self)).reach
        return float(self.mesh()[-1])

    @_unless_field
    def amplitude(self) -> float:
        """The factor by which U exceeds `with_amplitude(1)`."""
        name = self._linear_field()
        return float(getattr(self, name)) if name else 1.0

    def with_amplitude(self, amplitude: float) -> "Interaction":
        """Return the same shape with another depth or strength."""
        if name := self._linear_field():
            return replace(self, **{name: amplitude})  # type: ignore[type-var]
        return self if amplitude == self.amplitude else Scaled(self, amplitude / self.amplitude)

    def _linear_field(self) -> str:
        return self.amplitude_field or _find_linear_field(self, own_terms.contents(self))


@dataclass(frozen=True)
class Scaled(Interaction):
    """A multiple of a user's interaction that has no field for its strength."""

    shape: Interaction
    factor: float

    def __post_init__(self) -> None:
        check_fields(self, factor=finite)

    def __call__(self, r: ArrayLike) -> np.ndarray:
        return self.factor * self.shape(r)

    def mesh(self) -> np.ndarray:
        return self.shape.mesh()

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.shape.kinks

    @property
    def reach(self) -> float:
        return self.shape.reach

    @property
    def amplitude(self) -> float:
        return self.factor * self.shape.amplitude

    def with_amplitude(self, amplitude: float) -> Interaction:
        return self.shape.with_amplitude(amplitude)


def _for_any_distances(formula: Callable) -> Callable:
    """Let a user's `__call__` take numbers and arrays of any shape, and hand it flat arrays."""

    @functools.wraps(formula)
    def call(self: Interaction, r: ArrayLike) -> np.ndarray:
        flat, typical = np.ravel(r).astype(float), functools.partial(np.geomspace, 1e-12, 1e12, 500)
        values = own_terms.evaluate(self, functools.partial(formula, self), flat, typical)
        return values.reshape(np.shape(r))

    return call


# The contents are part of the keys, because a field that is an array can change in place.
@functools.lru_cache(maxsize=64)
def _survey(term: Interaction, contents: Hashable) -> Survey:
    return survey(term, type(term).__name__)


@functools.lru_cache(maxsize=64)
def _find_linear_field(term: Interaction, contents: Hashable) -> str:
    """Return the first field to which U is proportional, or "" if there is none."""
    names: list[str] = (
        [each.name for each in fields(term) if each.init] if is_dataclass(term) else []
    )
    for name in ["amplitude"] if "amplitude" in names else names:
        value = getattr(term, name)
        if not isinstance(value, Real) or isinstance(value, bool):
            continue
        try:
            unit, other = (replace(term, **{name: x}) for x in (1.0, -2.5))  # type: ignore[type-var]
            edges = np.union1d(unit.mesh(), term.mesh())
            r = (edges[1:] + edges[:-1]) / 2
            shape = unit(r)
            pairs = (term(r), float(value) * shape), (other(r), -2.5 * shape)
        except (ValueError, TypeError, ArithmeticError, AssertionError):
            continue  # The class refuses these values, so the field cannot be varied freely.
        if shape.any() and all(
            np.abs(found - expected).max() <= ROUNDING * np.abs(expected).max()
            for found, expected in pairs
        ):
            return name
    return ""
