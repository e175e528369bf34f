"""Two-body integrals over orbitals, from their values on an even grid.

The costly step is to multiply each product of two orbitals with the potential of each other one,
so that is not done on the grid. The products are expanded in the functions of x, y and z that span
them best, and only the coefficients that matter are kept. A few random mixtures of the products
show which functions and coefficients those are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.fourier import sphere_transform
from pyscf_trap.integrals.grid_potential import (
    GridPotential,
    Waves,
    fitted_transform,
    leading,
)
from pyscf_trap.integrals.orbital_grid import FINEST, GridAxis, axial_potentials, marginals, needed
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals, mirror_lower, require_room
from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.integrals.reflections import Reflections
from pyscf_trap.integrals.screening import absolute_weights
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.threads import in_parallel, thread_count
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

# The number of random mixtures, and of the products that keep the same coefficients.
_SAMPLES, _GROUP = 12, 160


class _Group(NamedTuple):
    """Some products of two orbitals, by their places and their first coefficients."""

    pairs: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True)
class _Functions:
    """Products of orthonormal functions [function, point] along each axis, in some `order`."""

    factors: list[np.ndarray]
    order: np.ndarray
    # The roots of the sums of squares of what all products, and their potentials, hold of each.
    held: np.ndarray
    felt: np.ndarray

    @classmethod
    def spanning(
        cls,
        samples: np.ndarray,
        potentials: Sequence[GridPotential],
        tolerance: float,
        kind: np.dtype,
    ) -> "_Functions":
        """Return those that add more than `tolerance` to the integrals, the weightiest first."""
        fields = [np.concatenate([u(one[None]) for one in samples]) for u in potentials]
        factors = []
        # Along each axis, the functions that make the mixtures' energy diagonal.
        for axis in range(1, 4):
            lines, felt = (
                np.moveaxis(a, axis, 0).reshape(a.shape[axis], -1) for a in (samples, fields[0])
            )
            energies = lines @ felt.T
            values, vectors = np.linalg.eigh(energies + energies.T)
            factors.append(vectors.T[np.argsort(-np.abs(values))])
        felt, held = (
            np.sqrt(sum(along_axes(factors, one[None])[0] ** 2 for part in each for one in part))
            for each in (fields, [samples])
        )
        corner = leading(felt * held, tolerance)
        shares = (felt * held)[corner].ravel()
        order = np.argsort(-shares)
        order = order[: max(1, needed(shares[order], tolerance))]
        kept: list[np.ndarray] = [
            each[part].astype(kind) for each, part in zip(factors, corner, strict=True)
        ]
        return cls(kept, order, held[corner].ravel()[order], felt[corner].ravel()[order])

    def first(self, count: int) -> "_Functions":
        places = np.unravel_index(self.order[:count], list(map(len, self.factors)))
        shape = [each.max(initial=0) + 1 for each in places]
        factors = [each[:length] for each, length in zip(self.factors, shape, strict=True)]
        order = np.ravel_multi_index(places, shape)
        return _Functions(factors, order, self.held[:count], self.felt[:count])

    @property
    def size(self) -> int:
        return math.prod(map(len, self.factors))

    def packed(self, boxes: np.ndarray, count: int | None = None) -> np.ndarray:
        """Return the first coefficients of an array [n, function of x, of y, of z]."""
        return boxes.reshape(len(boxes), -1).take(self.order[:count], axis=1)

    def unpacked(self, coefficients: np.ndarray) -> np.ndarray:
        boxes = np.zeros((len(coefficients), self.size), coefficients.dtype)
        for box, row in zip(boxes, coefficients, strict=True):
            box[self.order[: len(row)]] = row
        return boxes.reshape(-1, *map(len, self.factors))


class GridIntegrals:
    """Integrals to a `threshold`, over orbitals with the given values [orbital, x, y, z].

    `values` holds the left orbitals' and, if they are others, the right ones'.
    """

    def __init__(
        self,
        axes: Sequence[GridAxis],
        left: Orbitals,
        right: Orbitals,
        values: Sequence[np.ndarray],
        threshold: float = FINEST,
        max_memory: float = math.inf,
    ) -> None:
        self.axes, self.left, self.right = axes, left, right
        self.threshold, self.max_memory = threshold, max_memory
        self._sides = [left] if right is left else [left, right]
        self._labels = np.flatnonzero(left.pair_counts * right.pair_counts).tolist()
        # Values and energies are made pure numbers, which single precision holds in any units.
        self._cell = math.prod(axis.weight for axis in axes)
        self._values = [each * math.sqrt(self._cell) for each in values]
        for orbital in (orbital for each in self._values for orbital in each):
            orbital[np.abs(orbital) < threshold**2] = 0  # Subnormal numbers are very slow.

    @property
    def _type(self) -> np.dtype:
        return self._values[0].dtype

    def integrals(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        coupling = unit = Contact(interaction.contact_length).coupling(reduced_mass)
        if interaction.has_range:
            total = sum(np.einsum("nxyz,nxyz->xyz", each, each) for each in self._values)
            densities = [np.einsum(total, range(3), [axis]) for axis in range(3)]
            ranged = interaction.without_contact()
            waves, transform = fitted_transform(ranged, self.axes, densities, self.threshold)
            unit = abs(coupling) + float(np.abs(transform).max())

        def potential(label: int) -> GridPotential:
            if interaction.has_range:
                return GridPotential(coupling / unit, waves.of_parity(label), transform / unit)
            return GridPotential(1.0)

        result = PairIntegrals(self.left, self.right)
        if not unit:
            return result
        many = [label for label in self._labels if max(result.blocks[label].shape) > 3 * _SAMPLES]
        for label in set(self._labels) - set(many):
            self._fill_plainly(result.blocks[label], label, potential(label))
        if many:
            # The errors of several cuts add up.
            tolerance = self.threshold / 3 * self._largest(potential(0))
            # Rounding goes with what the integrals would be if the waves did not cancel.
            if NEGLIGIBLE / 6 * self._largest(abs(potential(0))) < tolerance:
                self._values = [each.astype(np.float32) for each in self._values]
            for label in many:
                self._fill(result.blocks[label], label, potential(label), tolerance)
        result.values *= unit / self._cell
        return result

    def _largest(self, potential: GridPotential) -> float:
        """Return about the largest integral: that of the densest orbital with itself."""
        orbitals = (orbital for values in self._values for orbital in values)
        density = max((each**2 for each in orbitals), key=lambda each: np.vdot(each, each))
        return float(np.vdot(density, np.abs(potential(density[None]))))

    def _fill_plainly(self, block: np.ndarray, label: int, potential: GridPotential) -> None:
        """Sum over the grid itself, which is quickest for a few products."""
        products = [
            values[side.pairs[label][0]] * values[side.pairs[label][1]]
            for side, values in zip(self._sides, self._values, strict=True)
        ]
        for column, density in zip(block.T, products[-1], strict=True):
            column[:] = products[0].reshape(len(block), -1) @ potential(density[None]).ravel()
        if self.right is self.left:
            mirror_lower(block)

    def _fill(
        self, block: np.ndarray, label: int, potential: GridPotential, tolerance: float
    ) -> None:
        same = self.right is self.left
        samples = self._samples(label)
        functions = _Functions.spanning(samples, [potential], tolerance, self._type)
        groups = self._groups(label, functions, tolerance)
        count = max((group.coefficients.shape[1] for side in groups for group in side), default=0)
        # The waves may leave out as much, summed over all products, as the functions do.
        tolerance += functions.held[count:] @ functions.felt[count:] / 3
        functions = functions.first(count)
        potential = potential.reduced(functions.factors, samples, tolerance)

        def work(index: int) -> None:
            ket, bras = groups[-1][index], groups[0][: index + 1 if same else None]
            count = max((bra.coefficients.shape[1] for bra in bras), default=0)
            felt = np.empty((len(ket.pairs), count), self._type)
            for part in pieces(len(felt), 2 * functions.size):
                boxes = potential(functions.unpacked(ket.coefficients[part]))
                felt[part] = functions.packed(boxes, count)
            for bra in bras:
                values = bra.coefficients @ felt[:, : bra.coefficients.shape[1]].T
                if bra is ket:
                    mirror_lower(values)
                elif same:
                    block[np.ix_(ket.pairs, bra.pairs)] = values.T
                block[np.ix_(bra.pairs, ket.pairs)] = values

        in_parallel(work, range(len(groups[-1]))[::-1])

    def _samples(self, label: int) -> np.ndarray:
        """Return random mixtures of the label's products, with about their sum of squares."""
        random, shape = np.random.default_rng(0), self._values[0].shape[1:]
        samples = np.zeros((len(self._sides), _SAMPLES, *shape))
        for mixtures, side, values in zip(samples, self._sides, self._values, strict=True):
            for own in {max(each, each ^ label) for each in side.labels.tolist()}:
                members = np.array([side.labels == own, side.labels == own ^ label])[:, None]
                weights = members * random.normal(size=(2, _SAMPLES, len(side))) / _SAMPLES**0.25
                mixtures += np.multiply(*np.tensordot(weights.astype(self._type), values, 1))
        return samples.reshape(-1, *shape)

    def _groups(self, label: int, functions: _Functions, tolerance: float) -> list[list[_Group]]:
        """Return each side's products that matter, the weakest first."""
        sides = []
        for side, values in zip(self._sides, self._values, strict=True):
            flat = values.reshape(len(values), -1)
            squares = (flat[:, part] ** 2 for part in pieces(flat.shape[1], len(flat), 4 * CACHED))
            norms = np.sqrt(sum(each @ each.T for each in squares))[side.pairs[label]]
            order = np.argsort(norms)
            order = order[norms[order] * np.linalg.norm(functions.felt) > tolerance]
            sides.append([(side, values, order[part]) for part in pieces(len(order), 1, _GROUP)])
        rows = _GROUP * (sum(map(len, sides)) + thread_count())
        size = rows * len(functions.order) * self._type.itemsize
        size += sum(each.nbytes for each in self._values)
        require_room(self.left, self.right, size, self.max_memory)

        # What a function adds to an integral is about its ratio times the two coefficients.
        ratios = (functions.felt / np.maximum(functions.held, tolerance**2)).astype(self._type)
        cuts = np.arange(0, len(ratios), 1 + len(ratios) // 100)

        def expand(task: tuple[Orbitals, np.ndarray, np.ndarray]) -> tuple[_Group, np.ndarray]:
            """Return a group, and the most that any of its products loses by each cut."""
            side, values, pairs = task
            p, q = (each[pairs] for each in side.pairs[label])
            whole, parts = (
                np.empty((len(p), len(ratios)), self._type),
                np.empty((len(p), len(cuts))),
            )
            for part in pieces(len(pairs), values[0].size):
                products = np.empty((len(p[part]), *values.shape[1:]), self._type)
                for product, first, second in zip(products, p[part], q[part], strict=True):
                    np.multiply(values[first], values[second], out=product)
                whole[part] = functions.packed(along_axes(functions.factors, products))
                parts[part] = np.add.reduceat(whole[part] ** 2 * ratios, cuts, axis=1)
            return _Group(pairs, whole), np.cumsum(parts[:, ::-1], axis=1).max(axis=0)[::-1]

        expanded = [in_parallel(expand, tasks) for tasks in sides]
        worst = np.max([0 * cuts, *(losses for side in expanded for _, losses in side)], axis=0)

        def cut(group: _Group, losses: np.ndarray) -> _Group:
            ends = cuts[losses * worst <= tolerance**2]
            return _Group(group.pairs, group.coefficients[:, : ends[0] if len(ends) else None])

        return [[cut(*each) for each in side] for side in expanded]

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        reach = min(radii.max(), math.hypot(*(axis.length for axis in self.axes)))
        waves = Waves(self.axes, [axis.length + reach for axis in self.axes])
        k, structure = waves.wavenumbers, np.zeros_like(waves.wavenumbers)
        # The means over a few spheres show which coefficients matter.
        means = [np.sinc(k * radius / np.pi) for radius in np.linspace(0, reach, 3)]
        tolerance = self.threshold * self._largest(GridPotential(1.0))
        for label in self._labels:
            probes = [GridPotential(0.0, waves.of_parity(label), each) for each in means]
            functions = _Functions.spanning(self._samples(label), probes, tolerance, self._type)
            groups = self._groups(label, functions, tolerance)
            matrices = [w @ f.T for w, f in zip(probes[0].waves, functions.factors, strict=True)]
            for bra in groups[0]:
                partners = np.zeros((len(bra.pairs), len(functions.order)))
                for pairs, coefficients in groups[-1]:
                    block = weights.blocks[label][np.ix_(bra.pairs, pairs)]
                    partners[:, : coefficients.shape[1]] += block @ coefficients
                for rows in zip(bra.coefficients, partners, strict=True):
                    first, second = (
                        along_axes(matrices, functions.unpacked(r[None])) for r in rows
                    )
                    structure += first[0] * second[0]
        return (
            np.array([np.vdot(structure, sphere_transform(r, k, reach)) for r in radii])
            / self._cell
        )


class GridRoute:
    """Orbital integrals to a threshold, whose cost grows with the volume that the orbitals fill."""

    def __init__(
        self,
        primitives: ProductBasis,
        left: Orbitals,
        right: Orbitals,
        symmetry: Reflections,
        threshold: float = FINEST,
        max_memory: float = math.inf,
    ) -> None:
        self.primitives, self.left, self.right = primitives, left, right
        self.threshold, self.max_memory = max(threshold, FINEST), max_memory
        self._sides = [left] if right is left else [left, right]
        both = np.hstack([side.coefficients for side in self._sides])
        self._marginals = marginals(primitives, both, symmetry)
        # There are many errors to add, and the marginals are sums in which one orbital is small.
        self._share = self.threshold / (10 * both.shape[1])
        self._diameter = math.hypot(*(np.ptp(each.x) for each in self._marginals))

    def axes(self, interaction: InteractionSum, reduced_mass: float) -> list[GridAxis]:
        """Return the part of space in which the atoms interact."""
        edges = np.linspace(0, self._diameter, 200)
        r, weights = absolute_weights(interaction, reduced_mass, edges)
        count = needed(weights, self._share * weights.sum())
        return self._axes(r[:count], weights[:count]) if count else self.axes_within(0.0)

    def axes_within(self, distance: float) -> list[GridAxis]:
        """Return the part of space in which the atoms come within a distance of each other."""
        r = np.linspace(0, min(distance, self._diameter), 20)
        return self._axes(r, 1.0 + np.arange(len(r)) ** 2)

    def _axes(self, r: np.ndarray, weights: np.ndarray) -> list[GridAxis]:
        densities = [each.in_space for each in self._marginals]
        steps = [each.x[1] - each.x[0] for each in self._marginals]
        both = zip(self._marginals, axial_potentials(r, weights, densities, steps), strict=True)
        return [marginal.axis_for_pairs(potential, self._share) for marginal, potential in both]

    def cost(self, axes: Sequence[GridAxis], has_range: bool) -> tuple[float, float]:
        """Return about the operations, and the bytes beside the result."""
        shape = [len(axis.offsets) for axis in axes]
        points, bytes_each = float(math.prod(shape)), 4 if self.threshold >= NEGLIGIBLE else 8
        left, right = self.left.pair_counts, self.right.pair_counts
        # About a sixth of the coefficients matter, and the steps along the axes run at half speed.
        densities = np.minimum(left, 6 * _SAMPLES).sum() + np.maximum(left, right).sum()
        per_point = (
            densities * sum(shape) * (2 + 6 * has_range) + len(self._sides) * (left @ right) / 6
        )
        arrays = 2 * sum(map(len, self._sides)) + _SAMPLES * (2 + len(self._sides) + 2 * has_range)
        return points * per_point * bytes_each / 8, 8 * points * arrays

    def integrals(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        return self._on(self.axes(interaction, reduced_mass)).integrals(interaction, reduced_mass)

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        return self._on(self.axes_within(radii.max())).distance_distribution(weights, radii)

    def _on(self, axes: Sequence[GridAxis]) -> GridIntegrals:
        require_room(self.left, self.right, self.cost(axes, True)[1], self.max_memory)
        points = [axis.points for axis in axes]
        values = [self.primitives.on_grid(side.coefficients, points) for side in self._sides]
        return GridIntegrals(axes, self.left, self.right, values, self.threshold, self.max_memory)
