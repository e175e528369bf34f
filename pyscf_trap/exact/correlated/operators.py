"""Potentials as sums of products over x, y and z, whose means over Gaussians have closed forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

#: [function, sample] for each order of derivative. Those that nobody needs may be missing.
Derivatives = dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Bells:
    """The functions exp(−(y − center)²/2 spread)/√spread, or their combinations `mixing`."""

    spreads: np.ndarray
    center: float | np.ndarray = 0.0
    mixing: np.ndarray | None = None

    def means(self, variance: np.ndarray, mean: np.ndarray | None, order: int) -> Derivatives:
        """Return the means of the derivatives up to `order` for a normal y; None is a zero mean."""
        inverse = self.spreads[:, None] + variance
        np.reciprocal(inverse, out=inverse)
        found = {0: np.sqrt(inverse)}
        np.negative(inverse, out=inverse)
        if mean is None and not np.any(self.center):
            for k in range(2, order + 1, 2):
                found[k] = inverse * (found[0] if k == 2 else (k - 1) * found[k - 2])
        else:
            offset = (0.0 if mean is None else mean) - np.reshape(self.center, (-1, 1))
            slope = inverse * offset
            # Far tails are cut, since arithmetic on subnormal numbers is very slow.
            found[0] *= np.exp(np.maximum(0.5 * slope * offset, -150.0))
            for k in range(1, order + 1):
                found[k] = slope * found[k - 1]
                if k > 1:
                    found[k] += (k - 1) * inverse * found[k - 2]
        if self.mixing is None:
            return found
        return {k: self.mixing @ each for k, each in found.items()}


@dataclass(frozen=True, eq=False)
class Powers:
    """Polynomials in y − center, from `coefficients[function, power]`."""

    coefficients: np.ndarray
    center: float = 0.0

    @cached_property
    def _derivatives(self) -> list[np.ndarray]:
        return [polynomial.polyder(self.coefficients, k, axis=1) for k in range(5)]

    def means(self, variance: np.ndarray, mean: np.ndarray | None, order: int) -> Derivatives:
        """Return the means of the derivatives up to `order` for a normal y; None is a zero mean."""
        offset = (0.0 if mean is None else mean) - self.center
        moments = np.ones((self.coefficients.shape[1], len(variance)))
        moments[1:2] = offset
        for power in range(2, len(moments)):
            moments[power] = (power - 1) * variance * moments[power - 2]
            moments[power] += offset * moments[power - 1]
        return {
            k: self._derivatives[k] @ moments[: self._derivatives[k].shape[1]]
            for k in range(0, order + 1, 2 if mean is None else 1)
        }


Factor = Bells | Powers


@dataclass(frozen=True, eq=False)
class Product:
    """The function Σⱼ weightsⱼ Xⱼ(x) Yⱼ(y) Zⱼ(z) of one vector."""

    weights: np.ndarray
    factors: Sequence[Factor]
    #: The sum of the sizes of parts that may cancel, which sets the rounding error.
    magnitude: float = 0.0
    #: How far a fitted product may be from the true potential, where the atoms are.
    error: float = 0.0

    @property
    def width(self) -> int:
        """The most functions that a factor works with."""
        bells = [len(each.spreads) for each in self.factors if isinstance(each, Bells)]
        return max([len(self.weights), *bells])

    @classmethod
    def radial(cls, strengths: np.ndarray, widths: np.ndarray) -> "Product":
        """Return Σ strength · exp(−r²/width²)."""
        spreads = widths**2 / 2
        return cls(strengths * spreads**1.5, (Bells(spreads),) * 3, float(np.abs(strengths).sum()))

    @classmethod
    def monomials(cls, powers: np.ndarray, weights: np.ndarray, center: np.ndarray) -> "Product":
        """Return Σ weight · xⁱ yʲ zᵏ around `center`, from rows (i, j, k)."""
        factors = [
            Powers(np.eye(column.max() + 1)[column], at)
            for column, at in zip(powers.T, center, strict=True)
        ]
        return cls(np.asarray(weights, dtype=float), factors)


@dataclass(frozen=True, eq=False)
class Term:
    """The sum of some products over the vectors `forms @ q`: atoms' positions, or distances."""

    forms: np.ndarray
    products: Sequence[Product]


@dataclass(frozen=True, eq=False)
class Operator:
    """A sum of terms, and perhaps the kinetic energy. It must have every symmetry in use."""

    terms: Sequence[Term]
    kinetic: bool = False

    @cached_property
    def forms(self) -> np.ndarray:
        return np.vstack([term.forms for term in self.terms])

    @cached_property
    def parts(self) -> list[tuple[slice, Product]]:
        """Each product, with its rows of `forms`."""
        ends = np.cumsum([len(term.forms) for term in self.terms])
        return [
            (slice(end - len(term.forms), end), product)
            for term, end in zip(self.terms, ends, strict=True)
            for product in term.products
        ]

    @cached_property
    def width(self) -> int:
        """The number of terms that are integrated for each product of two Gaussians."""
        return sum((rows.stop - rows.start) * product.width for rows, product in self.parts)

    @cached_property
    def magnitude(self) -> float:
        return sum((rows.stop - rows.start) * product.magnitude for rows, product in self.parts)

    @cached_property
    def error(self) -> float:
        return sum((rows.stop - rows.start) * product.error for rows, product in self.parts)
