"""Ψ(r₁, r₂) = Σ amplitudes φ(r₁) χ(r₂) + Σₖ profileₖ(r₁ − r₂) σₖ(R), with R the centre of mass.

A Gaussian of r times a function of R is what free diffusion makes of two atoms that start at one
point. So its integral with two orbitals needs three dimensions only: each orbital diffuses, and
their product meets the *source* s from which σ has diffused.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.grid_basis import axis_overlaps, symmetric_walls
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions, Span
from pyscf_trap.states.pairs.profiles import Profiles

#: By label: which of some functions have a part with it, and those parts [function, point].
Parts = dict[int, tuple[np.ndarray, np.ndarray]]
Response = Callable[[np.ndarray], np.ndarray]


def diffusion(x: np.ndarray) -> np.ndarray:
    return np.exp(-x)


def sharpening(x: np.ndarray) -> np.ndarray:
    """Nearly undo a `diffusion`. Unlike the exact inverse, a polynomial keeps a function local."""
    return 1 + x * (1 + x / 2 * (1 + x / 3))


def both(x: np.ndarray) -> np.ndarray:
    return diffusion(x) * sharpening(x)


def filtered(
    grid: EvenGrid, label: int, rows: np.ndarray, variances: np.ndarray, by: Response = diffusion
) -> np.ndarray:
    """Multiply the waves of rows[function, point] with `by`(variance k²/2), along each axis."""
    if np.iscomplexobj(rows):
        real, imaginary = (filtered(grid, label, x, variances, by) for x in (rows.real, rows.imag))
        return real + 1j * imaginary
    sector = grid.sector(label)
    matrices = [
        line.waves.T * by(variance * line.momenta**2 / 2) @ line.waves
        for line, variance in zip(sector.lines, variances, strict=True)
    ]
    return along_axes(matrices, rows.reshape(-1, *sector.shape)).reshape(rows.shape)


def own_parts(functions: GridFunctions) -> Parts:
    return {k: (np.flatnonzero(functions.labels == k), rows) for k, rows in functions.rows.items()}


def parts_on(
    target: GridFunctions, source: ProductBasis, columns: np.ndarray, momentum: np.ndarray
) -> Parts:
    """Return combinations of the source's functions, times exp(i momentum·r), on another grid."""
    parts, scale = {}, np.linalg.norm(columns, axis=0)
    tables = axis_overlaps(target.factors, source, momentum)
    for label, rows in target.grid.project(source, columns, tables):
        if len(present := np.flatnonzero(np.linalg.norm(rows, axis=1) > EQUAL * scale)):
            parts[label] = present, rows[present]
    return parts


def spanned(grid: EvenGrid, parts: Sequence[Parts]) -> GridFunctions:
    """Return real orthonormal functions that hold all the parts."""
    span = Span(grid, NEGLIGIBLE)
    for own in parts:
        for label, (_, rows) in own.items():
            span.add(label, rows)
    return span.functions()


def amplitudes_in(functions: GridFunctions, parts: Parts, count: int) -> np.ndarray:
    """Return ⟨function|each of the `count` that have the parts⟩."""
    kind = np.result_type(float, *(rows for _, rows in parts.values()))
    result = np.zeros((len(functions), count), kind)
    for label in parts.keys() & functions.rows.keys():
        present, rows = parts[label]
        result[np.ix_(functions.labels == label, present)] = functions.rows[label] @ rows.T
    return result


@dataclass(frozen=True, eq=False)
class PairFunction:
    """All functions live on one grid, which moves with the `velocity`.

    σₖ is Σ strengths[source, k] sources, sharpened and then diffused.
    """

    masses: tuple[float, float]
    velocity: np.ndarray
    orbitals: tuple[GridFunctions, GridFunctions]
    amplitudes: np.ndarray
    profiles: Profiles
    sources: GridFunctions
    strengths: np.ndarray

    @classmethod
    def smooth(
        cls,
        masses: tuple[float, float],
        velocity: np.ndarray,
        orbitals: tuple[GridFunctions, GridFunctions],
        amplitudes: np.ndarray,
    ) -> "PairFunction":
        none = GridFunctions(orbitals[0].grid, {}).moved(orbitals[0].shift)
        return cls(masses, velocity, orbitals, amplitudes, Profiles.none(), none, np.zeros((0, 0)))

    @property
    def grid(self) -> EvenGrid:
        return self.sources.grid

    @property
    def shares(self) -> np.ndarray:
        """The atoms lie at R + shares[0] r and at R − shares[1] r."""
        return np.array(self.masses[::-1]) / sum(self.masses)

    @cached_property
    def cell(self) -> float:
        return float(self.grid.sector().volumes.flat[0])

    def swapped(self) -> "PairFunction":
        return self._swapped

    @cached_property
    def _swapped(self) -> "PairFunction":
        masses, (first, second) = (self.masses[1], self.masses[0]), self.orbitals
        return replace(self, masses=masses, orbitals=(second, first), amplitudes=self.amplitudes.T)

    def __mul__(self, factor: complex) -> "PairFunction":
        return replace(self, amplitudes=factor * self.amplitudes, strengths=factor * self.strengths)

    def centres(self, by: Response = both) -> GridFunctions:
        """Return each profile's σ, or by `sharpening` its source: all of them for each label."""
        rows = {}
        for label, own in self.sources.rows.items():
            plain = self.strengths[self.sources.labels == label].T @ own
            variances = self.shares.prod() * self.profiles.variances
            rows[label] = np.array(
                [
                    filtered(self.grid, label, *each, by)
                    for each in zip(plain, variances, strict=True)
                ]
            )
        return GridFunctions(self.grid, rows).moved(self.sources.shift)

    def columns(self, functions: GridFunctions) -> np.ndarray:
        """Return the matrix that adds up the labels of `centres`, as [function, profile]."""
        return np.tile(np.eye(len(self.profiles)), (len(functions.rows), 1))

    def diffused(self, atom: int, parts: Parts, variances: np.ndarray) -> Parts:
        own = self.shares[atom] * variances
        return {k: (at, filtered(self.grid, k, rows, own)) for k, (at, rows) in parts.items()}

    def meetings(self, parts: Parts) -> Iterator[tuple[np.ndarray, int, np.ndarray, np.ndarray]]:
        """Yield for each profile and label the first atom's conjugate functions times the source.

        Each comes after the profile's variances, its label and its places among the parts.
        """
        sources = self.centres(sharpening).rows
        for k, variances in enumerate(self.profiles.variances):
            for label, (places, rows) in self.diffused(0, parts, variances).items():
                for other, own in sources.items():
                    yield variances, label ^ other, places, rows.conj() * (own[k] / self.cell**0.5)

    def cusp_within(self, left: Parts, right: Parts, shape: tuple[int, int]) -> np.ndarray:
        """Return ⟨left right|the short-range part⟩."""
        kind = np.result_type(self.strengths, *(rows for _, rows in (left | right).values()))
        result, known, others = np.zeros(shape, kind), None, right
        for variances, label, places, rows in self.meetings(left):
            if known is not variances:
                known, others = variances, self.diffused(1, right, variances)
            if label in others:
                result[np.ix_(places, others[label][0])] += times(rows, others[label][1].conj().T)
        return result

    def parts_of(self, functions: GridFunctions, mass: float, velocity: np.ndarray) -> Parts:
        """Return functions from any grid and frame on this one."""
        momentum = mass * (velocity - self.velocity)
        is_ours = functions.grid == self.grid and functions.factors == self.sources.factors
        if is_ours and not momentum.any():
            return own_parts(functions)
        return parts_on(self.sources, functions, np.eye(len(functions)), momentum)

    def within(self, orbitals: Sequence[GridFunctions], velocity: np.ndarray) -> np.ndarray:
        """Return ⟨p q|Ψ⟩ for any orbitals of the two atoms."""
        left = self.parts_of(orbitals[0], self.masses[0], velocity)
        is_same = orbitals[0] is orbitals[1] and self.masses[0] == self.masses[1]
        right = left if is_same else self.parts_of(orbitals[1], self.masses[1], velocity)
        return self.within_parts(left, right, (len(orbitals[0]), len(orbitals[1])))

    def within_parts(self, left: Parts, right: Parts, shape: tuple[int, int]) -> np.ndarray:
        first, second = map(amplitudes_in, self.orbitals, (left, right), shape)
        smooth = first.conj().T @ self.amplitudes @ second.conj()
        return smooth + self.cusp_within(left, right, shape)

    def against(self, other: "PairFunction") -> np.ndarray:
        """Return ⟨profile · source|Ψ⟩ for those of another function, as [source, profile]."""
        grid, sources = other.grid, own_parts(other.sources)
        result = np.zeros(other.strengths.shape, complex)
        if not result.size:
            return result
        left, right = (
            other.parts_of(own, mass, self.velocity)
            for own, mass in zip(self.orbitals, self.masses, strict=True)
        )
        centres = self.centres()
        momentum = sum(self.masses) * (self.velocity - other.velocity)
        centre_parts = parts_on(other.sources, centres, self.columns(centres), momentum)
        overlaps = other.profiles.overlaps(self.profiles)
        for k, variances in enumerate(other.profiles.variances):
            first, second = other.diffused(0, left, variances), other.diffused(1, right, variances)
            for label, (places, rows) in sources.items():
                met = np.zeros(grid.size, complex)
                for own, (at, values) in first.items():
                    if own ^ label in second:
                        partners, others = second[own ^ label]
                        paired = times(self.amplitudes[np.ix_(at, partners)], others)
                        met += np.einsum("fp,fp->p", values, paired) / other.cell**0.5
                spread = other.shares.prod() * variances
                if label in centre_parts:
                    at, values = centre_parts[label]
                    met += filtered(grid, label, overlaps[k, at] @ values, spread)
                result[places, k] = times(filtered(grid, label, met, spread, sharpening), rows.T)
        return result

    def overlap(self, ket: "PairFunction") -> complex:
        smooth = np.vdot(self.amplitudes, ket.within(self.orbitals, self.velocity))
        return complex(smooth + np.vdot(self.strengths, ket.against(self)))

    @cached_property
    def norm(self) -> float:
        return math.sqrt(max(self.overlap(self).real, 0))

    def with_part(self, inside: np.ndarray) -> "PairFunction":
        """Return the function with the same cusp whose part within the orbitals is `inside`."""
        left, right = map(own_parts, self.orbitals)
        amplitudes = inside - self.cusp_within(left, right, inside.shape)
        return replace(self, amplitudes=amplitudes).compressed(inside)

    def compressed(self, inside: np.ndarray) -> "PairFunction":
        """Keep the orbitals that the amplitudes need, and the leading natural ones of `inside`."""
        both_ways = [[each, each.T] for each in (self.amplitudes, NOTICEABLE**0.5 * inside)]
        densities = [sum((own[k] @ own[k].conj().T).real for own in both_ways) for k in range(2)]
        is_shared = self.orbitals[0] is self.orbitals[1]
        chosen = []
        for own, density in zip(
            self.orbitals, [sum(densities)] if is_shared else densities, strict=False
        ):
            weights, vectors, labels = blockwise_eigh(np.asarray(density), own.labels)
            kept = np.flatnonzero(np.cumsum(weights) > NEGLIGIBLE / 10 * weights.sum())
            columns = vectors[:, kept[labels[kept].argsort(kind="stable")]]
            chosen.append((own.subspace(columns), columns))
        (first, left), (second, right) = chosen[0], chosen[-1]
        return replace(self, orbitals=(first, second), amplitudes=left.T @ self.amplitudes @ right)

    def on(self, grid: EvenGrid) -> "PairFunction":
        """Return the function on another grid, at rest against this one."""
        empty, moved = GridFunctions(grid, {}), {}
        for own in (*self.orbitals, self.sources):
            if id(own) not in moved:
                parts = parts_on(empty, own, np.eye(len(own)), np.zeros(3))
                functions = spanned(grid, [parts])
                moved[id(own)] = functions, amplitudes_in(functions, parts, len(own))
        (first, left), (second, right), (sources, mixing) = (
            moved[id(own)] for own in (*self.orbitals, self.sources)
        )
        return replace(
            self,
            orbitals=(first, second),
            amplitudes=left @ self.amplitudes @ right.T,
            sources=sources,
            strengths=mixing @ self.strengths,
        )

    def __add__(self, other: "PairFunction") -> "PairFunction":
        terms = on_one_grid(self, other)

        def joined(groups: list[GridFunctions]) -> tuple[GridFunctions, list[np.ndarray]]:
            functions = spanned(terms[0].grid, [*map(own_parts, groups)]).moved(groups[0].shift)
            return functions, [amplitudes_in(functions, own_parts(x), len(x)) for x in groups]

        orbitals, (a, b, c, d) = joined([own for each in terms for own in each.orbitals])
        sources, mixing = joined([each.sources for each in terms])
        return replace(
            self,
            orbitals=(orbitals, orbitals),
            amplitudes=a @ terms[0].amplitudes @ b.T + c @ terms[1].amplitudes @ d.T,
            profiles=self.profiles + other.profiles,
            sources=sources,
            strengths=np.hstack([m @ x.strengths for m, x in zip(mixing, terms, strict=True)]),
        )

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return Ψ at the two atoms' points [point, axis]."""
        left = self.orbitals[0].at_points(self.amplitudes, first)
        values = np.sum(left * self.orbitals[1].at_points(np.eye(left.shape[1]), second), axis=1)
        centres, middle = self.centres(), self.shares[1] * first + self.shares[0] * second
        there = centres.at_points(self.columns(centres), middle)
        values = values + np.sum(there * self.profiles(first - second).T, axis=1)
        momentum = sum(self.masses) * self.velocity
        return values * np.exp(1j * middle @ momentum) if momentum.any() else values


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return a matrix product without making a large real `right` complex."""
    if np.iscomplexobj(left) and not np.iscomplexobj(right):
        real, imaginary = times(np.stack([left.real, left.imag]), right)
        return real + 1j * imaginary
    # All rows at once, so that `right` is read only once.
    flat = left.reshape(math.prod(left.shape[:-1]), left.shape[-1])
    return (flat @ right).reshape(*left.shape[:-1], right.shape[1])


def on_one_grid(first: PairFunction, second: PairFunction) -> tuple[PairFunction, PairFunction]:
    if not np.array_equal(first.velocity, second.velocity):
        raise ValueError(
            "These pairs are carried along at different speeds, and share no grid. Take both from "
            "the same time, or from times at which the traps are at rest."
        )
    if first.grid == second.grid and first.sources.factors == second.sources.factors:
        return first, second
    walls = np.array([each.grid.walls + each.sources.shift[:, None] for each in (first, second)])
    middles = walls.mean(axis=2)
    is_shared = np.abs(middles[0] - middles[1]) < EQUAL * np.ptp(walls[0], axis=1)
    mirrors = first.grid.mirrors & second.grid.mirrors & int(is_shared @ AXES)
    outer = np.column_stack([walls[..., 0].min(axis=0), walls[..., 1].max(axis=0)])
    steps = np.minimum(first.grid.steps, second.grid.steps)
    grid = EvenGrid.of(symmetric_walls(outer, middles[0], mirrors), steps, mirrors)
    return first.on(grid), second.on(grid)
