"""Matrix elements of a potential of which only the values are known.

V is interpolated by polynomials on boxes, which are halved along each axis until the basis feels
no error. Singular value decompositions then turn it into a sum of products f(x) g(y) h(z).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.integrals.primitives import Factors, Primitives, Tables
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.quadrature import E_FOLDS, gauss_rule
from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_TO_ENDS = chebyshev.chebvander(np.array([-1.0, 1.0]), _ORDER - 1) @ _TO_SERIES
# Panels are halved while their last terms matter this much. The true error is far smaller.
_TARGET = 10 * EQUAL
# Products below this share of the whole are dropped.
_DROPPED = ROUNDING / 10
# Bounds on the work: about 60 MB of values, and panels no finer than rounding allows.
_MOST_POINTS, _MOST_ROUNDS = 8_000_000, 40


@dataclass(frozen=True)
class _Panels:
    """Intervals along one axis, each with its own nodes."""

    edges: np.ndarray
    factors: Factors

    @classmethod
    def covering(cls, factors: Factors) -> "_Panels":
        """Return panels that are even about the middle, and double beyond the last centres."""
        middle = (factors.centers.min() + factors.centers.max()) / 2
        end = np.abs(np.subtract(factors.span(E_FOLDS), middle)).max()
        inner, first = factors.centers.max() - middle, 2 / math.sqrt(factors.exponents.max())
        offsets = [0.0]
        while offsets[-1] < end:
            offsets.append(offsets[-1] + max(first, inner / 4, offsets[-1] - inner))
        offsets[-1] = end
        return cls(middle + np.union1d(offsets, np.negative(offsets)), factors)

    @property
    def nodes(self) -> np.ndarray:
        """The array [panel, node]."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * (1 + _NODES) / 2

    def rule(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each panel's fine quadrature: values [factor, point] and weights [point, node]."""
        for start, stop in zip(self.edges[:-1], self.edges[1:], strict=True):
            x, weights = gauss_rule(self.factors.resolving(start, stop), Factors.nodes)
            local = 2 * (x - start) / (stop - start) - 1
            cardinal = chebyshev.chebvander(local, _ORDER - 1) @ _TO_SERIES
            yield self.factors(x), weights[:, None] * cardinal

    def densities(self) -> np.ndarray:
        """Return the share [factor, node] of each factor's probability that lies near a node."""
        shares = np.hstack([values**2 @ np.abs(weights) for values, weights in self.rule()])
        return shares / shares.sum(axis=1, keepdims=True)

    def integrals(self) -> np.ndarray:
        """Return ∫ f g L dx as [factor, factor, node], for each node's cardinal polynomial L."""
        return np.dstack([(v * w) @ v.T for v, weights in self.rule() for w in weights.T])


class SampledTrap:
    """A potential on a grid that is fine enough for one basis.

    Attributes:
        error: An estimate from above of the largest error in a normalised matrix element,
            relative to that basis function's energy.
    """

    def __init__(
        self, potential: Callable[[np.ndarray], np.ndarray], primitives: Primitives, mass: float
    ) -> None:
        self._potential, self._primitives = potential, primitives
        self._panels = [_Panels.covering(factors) for factors in primitives.factors]
        self._densities = [panels.densities() for panels in self._panels]
        self._values = self._sample([panels.nodes.ravel() for panels in self._panels])
        self._scales = self._energies(mass)
        errors = [self._errors(axis) for axis in range(3)]
        for _ in range(_MOST_ROUNDS):
            halved = False
            for axis in np.argsort([-each.max() for each in errors]).tolist():
                worst = self._errors(axis) if halved else errors[axis]
                # The worst go first, so that the points are spent where they help most.
                floor = max(_TARGET, 1e-3 * max(each.max() for each in errors))
                halved |= self._halve(axis, worst > floor)
            if not halved:
                break
            errors = [self._errors(axis) for axis in range(3)]
        self.error = float(sum(each.sum() for each in errors))

    def _sample(self, axes: list[np.ndarray]) -> np.ndarray:
        values = np.empty([len(each) for each in axes])
        points = np.stack(np.meshgrid(0.0, *axes[1:], indexing="ij"), axis=-1)[0]
        for x, plane in zip(axes[0], values, strict=True):
            points[..., 0] = x
            plane[:] = self._potential(points)
            if not np.isfinite(plane).all():
                where = points[~np.isfinite(plane)][0].round(6).tolist()
                raise ValueError(
                    f"The trap is not finite at {where}, which the basis reaches. Give walls a "
                    "finite height, as in np.minimum(V, height). If it is an interpolation that "
                    "ends with its data, pass it np.clip(points, low, high)."
                )
        return values

    def _averaged(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Average values[any, node, node] over the other two axes, giving [any, primitive]."""
        first, second = (other for other in range(3) if other != axis)
        means = self._densities[first] @ values @ self._densities[second].T
        return means[:, self._primitives.factor_of[first], self._primitives.factor_of[second]]

    def _energies(self, mass: float) -> np.ndarray:
        """Return each primitive's kinetic energy, plus its potential energy above the lowest."""
        along_x = self._primitives.factor_of[0]
        means = np.sum(self._averaged(self._values, 0) * self._densities[0][along_x].T, axis=0)
        kinetic = 1.5 * self._primitives.factors[0].exponents[along_x] / mass
        # A large constant in V brings rounding that no halving removes.
        return kinetic + means - means.min() + np.abs(means) * _DROPPED / _TARGET

    def _errors(self, axis: int) -> np.ndarray:
        """Return the most that any primitive feels of each panel's interpolation error."""
        values = np.moveaxis(self._values, axis, 0)
        misfits, ends = [], []
        for panel in values.reshape(-1, _ORDER, *values.shape[1:]):
            last = np.tensordot(np.vstack([_TO_SERIES[-2:], _TO_ENDS]), panel, 1)
            misfits.append(np.abs(last[:2]).sum(axis=0))
            ends.append(last[2:])
        # A step could hide in the share of a panel that lies beyond its outermost node.
        margin = (1 - _NODES.max()) / 2
        for index in range(len(ends) - 1):
            step = margin * np.abs(ends[index][1] - ends[index + 1][0])
            misfits[index] += step
            misfits[index + 1] += step
        shares = self._densities[axis].reshape(-1, len(misfits), _ORDER).sum(axis=2)
        felt = self._averaged(np.array(misfits), axis) * shares[self._primitives.factor_of[axis]].T
        return (felt / self._scales).max(axis=1)

    def _halve(self, axis: int, chosen: np.ndarray) -> bool:
        """Halve the chosen panels of one axis, if there is room, and tell whether any were."""
        if not chosen.any() or self._values.size * (1 + chosen.mean()) > _MOST_POINTS:
            return False
        edges = self._panels[axis].edges
        middles = (edges[1:] + edges[:-1])[chosen] / 2
        panels = self._panels[axis] = _Panels(
            np.union1d(edges, middles), self._panels[axis].factors
        )
        self._densities[axis] = panels.densities()
        parents = np.repeat(np.arange(len(chosen)), 1 + chosen)
        values = self._values.take((_ORDER * parents[:, None] + range(_ORDER)).ravel(), axis)
        new = np.repeat(chosen[parents], _ORDER)
        axes = [each.nodes.ravel() for each in self._panels]
        axes[axis] = axes[axis][new]
        np.moveaxis(values, axis, 0)[new] = np.moveaxis(self._sample(axes), axis, 0)
        self._values = values
        return True

    def tables(self) -> Iterator[Tables]:
        """Yield the integrals of the products that add up to V, some at a time."""
        # Weighted, so that what is dropped is what the basis does not feel.
        weights = [np.maximum(each.max(axis=0), _DROPPED**2) for each in self._densities]
        core = self._values * weights[0][:, None, None]
        core *= np.outer(weights[1], weights[2])
        cutoff = _DROPPED * np.linalg.norm(core)
        tables = []
        for panels, weight in zip(self._panels, weights, strict=True):
            flat = core.reshape(len(core), -1)
            _, sizes, rows = np.linalg.svd(np.linalg.qr(flat.T, mode="r"), full_matrices=False)
            kept = rows[: max(1, np.count_nonzero(sizes > cutoff))]
            core = (flat.T @ kept.T).reshape(*core.shape[1:], len(kept))
            tables.append(panels.integrals() @ (kept / weight).T)

        left, sizes, right = np.linalg.svd(core, full_matrices=False)
        slabs, ranks = np.nonzero(sizes > cutoff)
        # `Primitives.matrix` gathers one row of each table at a time.
        for part in pieces(len(slabs), self._primitives.factor_of.shape[1]):
            slab, rank = slabs[part], ranks[part]
            yield [
                tables[0][:, :, slab] * sizes[slab, rank],
                tables[1] @ left[slab, :, rank].T,
                tables[2] @ right[slab, rank].T,
            ]
