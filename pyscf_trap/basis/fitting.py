"""How well Gaussians can imitate states on a grid, in a norm that weighs errors by their energy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from pyscf_trap.basis.layout import Layout
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.line import Line
from pyscf_trap.integrals.primitives import Factors, Primitives
from pyscf_trap.integrals.shells import count_up_to, powers_up_to
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.quadrature import E_FOLDS, gauss_rule

# Gauss nodes for each interval of `Factors.resolving`.
_NODES = 20
# This much is added to the diagonal of the normalised metric, so that rounding cannot spoil it.
_RIDGE = 1e-11

#: A centre, an exponent and a degree.
PlainShell = tuple[Sequence[float], float, int]


@dataclass(frozen=True)
class Gaussians:
    """Cartesian Gaussians: centers[function, axis], exponents[function], powers[function, axis]."""

    centers: np.ndarray
    exponents: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(cls, layout: Layout) -> "Gaussians":
        """Return the functions of an uncontracted layout."""
        return cls.of_shells(
            (center, exponent, degree)
            for label, center in layout.centers
            for degree, (exponent, _) in layout.shells[label]
        )

    @classmethod
    def of_shells(cls, shells: Iterable[PlainShell]) -> "Gaussians":
        centers, exponents, degrees = zip(*shells, strict=True)
        powers = [powers_up_to(degree)[count_up_to(degree - 1) :] for degree in degrees]
        sizes = list(map(len, powers))
        return cls(np.repeat(centers, sizes, 0), np.repeat(exponents, sizes), np.vstack(powers))

    @classmethod
    def of_primitives(cls, primitives: Primitives) -> "Gaussians":
        pairs = list(zip(primitives.factors, primitives.factor_of, strict=True))
        return cls(
            np.column_stack([factors.centers[own] for factors, own in pairs]),
            primitives.factors[0].exponents[primitives.factor_of[0]],
            np.column_stack([factors.powers[own] for factors, own in pairs]),
        )

    @classmethod
    def round(cls, centers: np.ndarray, exponents: np.ndarray) -> "Gaussians":
        return cls(centers, exponents, np.zeros(centers.shape, dtype=int))

    def __len__(self) -> int:
        return len(self.exponents)

    def __add__(self, other: "Gaussians") -> "Gaussians":
        return Gaussians(
            np.vstack([self.centers, other.centers]),
            np.append(self.exponents, other.exponents),
            np.vstack([self.powers, other.powers]),
        )

    def along(self, axis: int) -> tuple[Factors, np.ndarray]:
        """Return the distinct factors along an axis, and which of them each function has."""
        columns = self.centers[:, axis], self.exponents, self.powers[:, axis]
        # One number for each row sorts many times faster than the rows do.
        ranks = [np.unique(column, return_inverse=True)[1] for column in columns]
        keys = np.ravel_multi_index(ranks, [len(self)] * 3)
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return Factors(*(column[first] for column in columns)), inverse


@dataclass(frozen=True)
class AxisTables:
    """The overlap and −d²/dx² of normalised factors, with each other and with a line's points."""

    overlap: np.ndarray
    stiffness: np.ndarray
    on_line: np.ndarray
    stiffness_on_line: np.ndarray

    @classmethod
    def of(cls, factors: Factors, line: Line) -> "AxisTables":
        edges = factors.resolving(*factors.span(E_FOLDS))
        inner = line.points[::3]
        x, weights = gauss_rule(np.union1d(edges, [line.low, *inner, line.high]), _NODES)
        centers, a, n = factors.centers, factors.exponents, factors.powers
        values = factors(x)
        bent = (2 * a * (2 * n + 1))[:, None] * values
        bent -= (2 * a[:, None] * (x - centers[:, None])) ** 2 * values
        if n.max() > 1:
            bent -= (n * (n - 1))[:, None] * Factors(centers, a, np.maximum(n - 2, 0))(x)
        norms = np.sqrt(values**2 @ weights)[:, None]
        values, bent, cardinals = values / norms, bent / norms, line.cardinals(x) * weights
        weighted = values * weights
        return cls(weighted @ values.T, weighted @ bent.T, values @ cardinals.T, bent @ cardinals.T)


class Metric:
    """⟨f|T + shift|g⟩ between normalised Gaussians, and between them and states on a grid."""

    def __init__(self, functions: Gaussians, grid: Grid, mass: float, shift: float) -> None:
        self.mass, self.shift, self.grid = mass, shift, grid
        factors, self._factor_of = zip(*map(functions.along, range(3)), strict=True)
        self._tables = [AxisTables.of(*each) for each in zip(factors, grid.lines, strict=True)]

    def between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the block for the functions at these positions."""
        result = np.empty((len(rows), len(columns)))
        for part in pieces(len(rows), len(columns)):
            overlap, total = np.ones((1, 1)), np.full((1, 1), self.shift)
            for table, own in zip(self._tables, self._factor_of, strict=True):
                along, bent = (
                    each[own[rows[part]]].take(own[columns], axis=1)
                    for each in (table.overlap, table.stiffness)
                )
                overlap, total = overlap * along, total * along + overlap * bent / (2 * self.mass)
            result[part] = total
        return result

    @cached_property
    def diagonal(self) -> np.ndarray:
        pairs = zip(self._tables, self._factor_of, strict=True)
        bent = np.sum([table.stiffness.diagonal()[own] for table, own in pairs], axis=0)
        return self.shift + bent / (2 * self.mass)

    def _on_lines(self, rows: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        pairs = list(zip(self._tables, self._factor_of, strict=True))
        return (
            [table.on_line[own[rows]] for table, own in pairs],
            [table.stiffness_on_line[own[rows]] / (2 * self.mass) for table, own in pairs],
        )

    def with_states(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the elements [function, state]."""
        result = np.empty((len(rows), len(states)))
        for part in pieces(len(rows), states[0, 0].size, max(CACHED, states.size)):
            (x, y, z), (bent_x, bent_y, bent_z) = self._on_lines(rows[part])
            for index, state in enumerate(states):
                plain, bent = (
                    np.tensordot(each, state, 1) for each in (x, bent_x + self.shift * x)
                )
                along_z = y[:, None] @ bent + bent_y[:, None] @ plain
                across = (y[:, None] @ plain)[:, 0]
                result[part, index] = np.sum(along_z[:, 0] * z + across * bent_z, axis=1)
        return result

    def on_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """Return combinations [function, state] of the first functions, on the grid."""
        x, y, z = self._on_lines(np.arange(len(coefficients)))[0]
        across = (y[:, :, None] * z[:, None]).reshape(len(y), -1)
        return np.array(
            [((x.T * each) @ across).reshape(self.grid.shape) for each in coefficients.T]
        )


class Fit:
    """The best imitation of some states by the first `count` functions of a metric."""

    def __init__(self, metric: Metric, count: int, states: np.ndarray) -> None:
        self._metric, self._own, self._states = metric, np.arange(count), states
        matrix = metric.between(self._own, self._own)
        matrix[np.diag_indices(count)] *= 1 + _RIDGE
        self._factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        elements = metric.with_states(self._own, states)
        #: The array [function, state], for normalised functions.
        self.coefficients = cho_solve(self._factor, elements)
        images = metric.grid.kinetic(states, metric.mass) + metric.shift * states
        #: Each state's squared distance from its imitation.
        self.misfits = np.sum(states * images, axis=(1, 2, 3)) - np.sum(
            self.coefficients * elements, 0
        )

    def remainders(self) -> np.ndarray:
        """Return what the imitations lack, on the grid."""
        return self._states - self._metric.on_grid(self.coefficients)

    def best_additions(
        self,
        offered: np.ndarray,
        groups: np.ndarray,
        allowed: np.ndarray,
        novelty: float,
        most: int,
    ) -> list[int]:
        """Choose, one by one, the groups of `offered` functions that mend most.

        It ends when each state's misfit is `allowed`, or about `most` functions are chosen. Each
        of them has at least the share `novelty` outside all before it.
        """
        metric, count = self._metric, len(self._own)
        rows = np.empty((count + most + 8, len(offered)))  # Overlaps with orthonormal functions.
        known = metric.between(self._own, offered)
        lacking = metric.with_states(offered, self._states) - known.T @ self.coefficients
        rows[:count] = solve_triangular(self._factor[0], known, lower=True, check_finite=False)
        least = novelty * metric.diagonal[offered]
        new = metric.diagonal[offered] - np.sum(rows[:count] ** 2, axis=0)
        misfits, chosen, used = self.misfits.copy(), [], count
        usable = np.ones(len(offered), dtype=bool)
        while (
            used < count + most
            and np.any(misfits > allowed)
            and np.any(usable := usable & (new > least))
        ):
            gains = lacking**2 @ ((misfits > allowed) / allowed) / np.maximum(new, least)
            group = groups[np.where(usable, gains, -1).argmax()]
            members = np.flatnonzero(groups == group)
            usable[members] = False
            block = metric.between(offered[members], offered) - rows[:used, members].T @ rows[:used]
            if np.linalg.eigvalsh(block[:, members])[0] < least[members[0]]:
                continue
            lower = np.linalg.cholesky(block[:, members])
            added = rows[used : used + len(members)] = solve_triangular(lower, block, lower=True)
            mended = solve_triangular(lower, lacking[members], lower=True)
            lacking -= added.T @ mended
            new -= np.sum(added**2, axis=0)
            misfits -= np.sum(mended**2, axis=0)
            chosen.append(int(group))
            used += len(members)
        return chosen
