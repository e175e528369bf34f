"""The basis as products of one-dimensional factors, of which only a few are distinct."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import hermite
from scipy import sparse
from scipy.special import eval_hermite

from pyscf_trap.integrals.shells import Shell

#: For each axis, the integrals [factor, factor, product term].
Tables = list[np.ndarray]


class AxisFunctions(Protocol):
    """Real functions along one axis. `Factors` explains each method."""

    @property
    def overlap(self) -> np.ndarray: ...
    @property
    def bandwidth(self) -> float: ...
    def __call__(self, x: np.ndarray) -> np.ndarray: ...
    def curvatures(self, x: np.ndarray) -> np.ndarray: ...
    def transformed(self, k: np.ndarray) -> np.ndarray: ...
    def span(self, digits: float) -> tuple[float, float]: ...
    def resolving(self, start: float, stop: float) -> np.ndarray: ...


#: What the functions along an axis come to at some coordinates, as [factor, coordinate].
Table = Callable[[AxisFunctions, np.ndarray], np.ndarray]


class ProductBasis(ABC):
    """Basis functions that are sums of products of `factors`, one along each axis.

    They may be Gaussians or live on a grid. Orbitals are coefficients [basis function, orbital].
    """

    factors: Sequence[AxisFunctions]

    @abstractmethod
    def combined(self, orbitals: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Return [orbital, i, j, k], with each factor replaced by its row in its axis's table."""

    @abstractmethod
    def sampled(self, orbitals: np.ndarray, points: np.ndarray, table: Table) -> np.ndarray:
        """Return [point, orbital], with each factor replaced by its `table` at the point."""

    @abstractmethod
    def marginals(self, orbitals: np.ndarray) -> Iterator[np.ndarray]:
        """Yield for each axis the density matrix of real orbitals, summed, over its factors."""

    def on_grid(self, orbitals: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values [orbital, x, y, z]."""
        return self.combined(orbitals, [own(x) for own, x in zip(self.factors, axes, strict=True)])

    def at_points(self, orbitals: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the values [point, orbital]."""
        return self.sampled(orbitals, points, lambda factors, x: factors(x))

    def at_momenta(self, orbitals: np.ndarray, momenta: np.ndarray) -> np.ndarray:
        """Return the Fourier transforms [momentum, orbital]."""

        def table(factors: AxisFunctions, k: np.ndarray) -> np.ndarray:
            distinct, inverse = np.unique(k, return_inverse=True)
            return factors.transformed(distinct)[:, inverse]

        return self.sampled(orbitals, momenta, table)


@dataclass(frozen=True)
class Factors:
    """The distinct functions (x − center)^power exp(−exponent (x − center)²) along one axis."""

    centers: np.ndarray
    exponents: np.ndarray
    powers: np.ndarray
    #: The Gauss–Legendre nodes that an interval of `resolving` needs.
    nodes = 20

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the values [factor, point]."""
        offset = x - self.centers[:, None]
        return _power(offset, self.powers[:, None]) * np.exp(-self.exponents[:, None] * offset**2)

    def curvatures(self, x: np.ndarray) -> np.ndarray:
        """Return the second derivatives [factor, point]."""
        offset, n, a = x - self.centers[:, None], self.powers[:, None], self.exponents[:, None]
        lowered = n * (n - 1) * _power(offset, n - 2) * np.exp(-a * offset**2)
        return lowered + 2 * a * (2 * a * offset**2 - 2 * n - 1) * self(x)

    def integrals(self, center: float, power: int = 0, exponent: float = 0.0) -> np.ndarray:
        """Return ∫ f g (x − center)^power exp(−exponent (x − center)²) dx, exactly."""
        a, b = self.exponents[:, None], self.exponents
        left, right = self.centers[:, None] - center, self.centers - center
        total = a + b + exponent
        middle = (a * left + b * right) / total
        decay = (a * b * (left - right) ** 2 + exponent * (a * left**2 + b * right**2)) / total
        result = np.zeros_like(total)
        for node, weight in zip(
            *hermite.hermgauss(self.powers.max() + power // 2 + 1), strict=True
        ):
            x = middle + node / np.sqrt(total)
            polynomial = _power(x - left, self.powers[:, None]) * _power(x - right, self.powers)
            result += weight * polynomial * x**power
        return result * np.exp(-decay) / np.sqrt(total)

    def transformed(self, k: np.ndarray) -> np.ndarray:
        """Return [factor, k], the integral of the factor times exp(−ikx)/√(2π)."""
        scale, powers = 0.5 / np.sqrt(self.exponents[:, None]), self.powers[:, None]
        envelope = np.exp(-((scale * k) ** 2) - 1j * self.centers[:, None] * k)
        return 2**0.5 * scale * (-1j * scale) ** powers * eval_hermite(powers, scale * k) * envelope

    @property
    def overlap(self) -> np.ndarray:
        """The integrals [factor, factor] of their products."""
        return self.integrals(0.0)

    @property
    def bandwidth(self) -> float:
        """The wavenumber beyond which no factor has any weight."""
        return 2 * math.sqrt(self.exponents.max()) * (6 + math.sqrt(self.powers.max()))

    def span(self, e_folds: float) -> tuple[float, float]:
        """Return the interval outside which every product of two is below exp(−e_folds)."""
        reach = (math.sqrt(e_folds) + 0.7 * np.sqrt(self.powers)) / np.sqrt(2 * self.exponents)
        return (self.centers - reach).min(), (self.centers + reach).max()

    def resolving(self, start: float, stop: float) -> np.ndarray:
        """Return edges between which `nodes` points integrate any product of two to rounding."""
        widths = 1 / np.sqrt(self.exponents * (1 + self.powers / 4))
        reaches = (6 + np.sqrt(self.powers)) / np.sqrt(self.exponents)
        edges = [start]
        while edges[-1] < stop:
            # A step may be as long as a factor is wide, or as it is far away.
            away = np.abs(edges[-1] - self.centers) - reaches
            edges.append(edges[-1] + np.maximum(2 * widths, away).min())
        return np.array([*edges[:-1], stop])


def _power(base: np.ndarray, powers: np.ndarray) -> np.ndarray:
    # Several times faster than ** with an array of small powers.
    result = np.ones_like(base)
    for step in range(powers.max()):
        np.multiply(result, base, out=result, where=powers > step)
    return result


@dataclass(frozen=True)
class Primitives(ProductBasis):
    """A basis as sums of primitives, each a product of one factor along each axis."""

    factors: list[Factors]
    factor_of: np.ndarray  # (axis, primitive)
    contraction: sparse.csr_array  # (primitive, basis function)

    @classmethod
    def of(cls, shells: Sequence[Shell]) -> "Primitives":
        powers = np.concatenate(
            [np.tile(shell.powers, (len(shell.exponents), 1)) for shell in shells]
        )
        exponents = np.concatenate([shell.exponents.repeat(len(shell.powers)) for shell in shells])
        centers = np.repeat(
            [shell.center for shell in shells],
            [len(shell.exponents) * len(shell.powers) for shell in shells],
            axis=0,
        )
        factors, factor_of = [], []
        for axis in range(3):
            rows = np.column_stack([centers[:, axis], exponents, powers[:, axis]])
            distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
            factors.append(Factors(distinct[:, 0], distinct[:, 1], distinct[:, 2].astype(int)))
            factor_of.append(inverse.ravel())
        blocks = [shell.coefficients.reshape(-1, shell.size) for shell in shells]
        contraction = sparse.csr_array(sparse.block_diag([sparse.coo_array(b) for b in blocks]))
        return cls(factors, np.array(factor_of), contraction)

    def matrix(self, operators: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
        """Return the sum of operators, each given by its axis integrals [factor, factor, term]."""
        count = self.factor_of.shape[1]
        lower = np.zeros((count, count))
        for tables in operators:
            for row, own in enumerate(self.factor_of.T):
                x, y, z = (
                    table[factor].take(others[: row + 1], axis=0)
                    for table, factor, others in zip(tables, own, self.factor_of, strict=True)
                )
                lower[row, : row + 1] += np.einsum("pt,pt,pt->p", x, y, z)
        half = self.contraction.T @ (lower + np.tril(lower, -1).T)
        return self.contraction.T @ half.T

    def overlaps(self, center: np.ndarray, exponents: np.ndarray) -> np.ndarray:
        """Return each basis function's overlap with the normalised exp(−Σ exponentsₖ xₖ²)."""
        product = np.ones(self.factor_of.shape[1])
        for factors, own, middle, exponent in zip(
            self.factors, self.factor_of, center, exponents, strict=True
        ):
            step = np.pi / (factors.bandwidth + 12 * math.sqrt(exponent))
            x = np.arange(-6, 6, step * math.sqrt(exponent)) / math.sqrt(exponent)
            gaussian = (2 * exponent / np.pi) ** 0.25 * np.exp(-exponent * x**2)
            product *= (factors(middle + x) @ gaussian)[own] * step
        return self.contraction.T @ product

    def sampled(self, orbitals: np.ndarray, points: np.ndarray, table: Table) -> np.ndarray:
        amplitudes, values = self.contraction @ orbitals, []
        for part in np.array_split(points, 1 + len(points) * len(amplitudes) // 1_000_000):
            x, y, z = (
                table(factors, at)[own]
                for factors, at, own in zip(self.factors, part.T, self.factor_of, strict=True)
            )
            values.append((x * y * z).T @ amplitudes)
        return np.concatenate(values)

    def combined(self, orbitals: np.ndarray, tables: Sequence[np.ndarray]) -> np.ndarray:
        x, y, z = tables
        columns, column_of = np.unique(self.factor_of[:2], axis=1, return_inverse=True)
        transverse = (x[columns[0], :, None] * y[columns[1], None, :]).reshape(len(columns.T), -1)
        shape = orbitals.shape[1], len(transverse.T), len(z.T)
        values = np.empty(shape, np.result_type(orbitals, *tables))
        order = np.argsort(column_of.ravel())
        starts = np.searchsorted(column_of.ravel()[order], np.arange(len(transverse) + 1))
        pattern = np.ones(len(order)), self.factor_of[2, order], starts
        weights = sparse.csr_array(pattern, shape=(len(transverse), len(z)))
        for amplitudes, result in zip((self.contraction @ orbitals).T, values, strict=True):
            weights.data = amplitudes[order]
            np.matmul(transverse.T, weights @ z, out=result)
        return values.reshape(len(values), *(len(each.T) for each in tables))

    def marginals(self, orbitals: np.ndarray) -> Iterator[np.ndarray]:
        amplitudes = self.contraction @ orbitals
        density = amplitudes @ amplitudes.T
        overlaps = [factors.overlap for factors in self.factors]
        for axis, own in enumerate(self.factor_of):
            weighted = density.copy()
            for other in {0, 1, 2} - {axis}:
                weighted *= overlaps[other][np.ix_(*[self.factor_of[other]] * 2)]
            gather = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
            yield gather @ (gather @ weighted).T
