"""Sets of correlated Gaussians, and coordinates in which to vary them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Sector:
    """The symmetry of the functions, and the form that they take along x, y and z.

    Along each axis a function is exp(−½ qᵀAq), where q lists one coordinate for each atom. If the
    axis is `shifted`, q is displaced by a vector; if it is not, an odd function has a factor u · q.
    """

    #: ±1 under each axis's mirror, and 0 where there is none.
    parities: tuple[int, ...]
    shifted: tuple[bool, ...]
    #: The sets of axes that share one matrix A.
    groups: tuple[tuple[int, ...], ...]
    #: How each permutation of identical atoms acts on q, and its sign.
    turns: np.ndarray
    signs: np.ndarray
    #: The least A for each group, which keeps the functions from spreading without end.
    floors: np.ndarray
    #: [lowest or highest, axis, coordinate]: the limits of the shifts.
    limits: np.ndarray

    @cached_property
    def group_of(self) -> list[int]:
        return [next(k for k, each in enumerate(self.groups) if axis in each) for axis in range(3)]

    @cached_property
    def vector_axes(self) -> list[int]:
        """The axes along which a function has a vector."""
        return [axis for axis in range(3) if self.shifted[axis] or self.parities[axis] < 0]

    @cached_property
    def matrix_turns(self) -> np.ndarray:
        """How each permutation acts on a flattened matrix."""
        return np.array([np.kron(turn, turn) for turn in self.turns])


@dataclass(frozen=True, eq=False)
class Functions:
    """`roots[function, group]` is L in A = floor + L Lᵀ, and `vectors[function, k]` is s or u."""

    sector: Sector
    roots: np.ndarray
    vectors: np.ndarray

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Functions":
        return replace(self, roots=self.roots[chosen], vectors=self.vectors[chosen])

    def __add__(self, other: "Functions") -> "Functions":
        return replace(
            self,
            roots=np.concatenate([self.roots, other.roots]),
            vectors=np.concatenate([self.vectors, other.vectors]),
        )

    def moved_to(self, sector: Sector) -> "Functions":
        """Return the same functions in a sector that allows wider ones, or less round ones."""
        groups = [self.sector.group_of[group[0]] for group in sector.groups]
        if np.array_equal(self.sector.floors[groups], sector.floors):
            return Functions(sector, self.roots[:, groups], self.vectors)
        roots = np.linalg.cholesky(self.matrices[:, groups] - sector.floors)
        return Functions(sector, roots, self.vectors)

    @cached_property
    def matrices(self) -> np.ndarray:
        return self.sector.floors + self.roots @ self.roots.swapaxes(2, 3)

    @property
    def kinetic(self) -> np.ndarray:
        """The kinetic energy of each function's Gaussian."""
        return np.einsum("fgii->f", self.matrices[:, self.sector.group_of]) / 4

    @cached_property
    def permuted(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices and the vectors, with the function and the permutation as last indices."""
        turns = self.sector.turns
        matrices = turns @ self.matrices[:, :, None] @ turns.swapaxes(1, 2)
        return (
            np.ascontiguousarray(matrices.transpose(1, 3, 4, 0, 2)),
            np.ascontiguousarray(np.einsum("pij,fkj->kifp", turns, self.vectors)),
        )

    @cached_property
    def norms(self) -> np.ndarray:
        """The factors that normalise the functions before they are projected."""
        sector = self.sector
        counts = np.array([len(group) for group in sector.groups])
        norms = np.prod(np.linalg.det(2 * self.matrices) ** (counts / 4), axis=1)
        for axis, vectors in zip(sector.vector_axes, self.vectors.swapaxes(0, 1), strict=True):
            if not sector.shifted[axis]:
                matrices = 2 * self.matrices[:, sector.group_of[axis]]
                solved = np.linalg.solve(matrices, vectors[..., None])[..., 0]
                norms /= np.sqrt(np.sum(vectors * solved, axis=1))
        return norms


class Neighbourhood:
    """Coordinates around some functions, in which a unit step changes each by about its own size.

    L becomes L M, with M triangular, and a vector moves in units of the function's widths. So the
    energy's curvature is alike for a function as narrow as the core and one as wide as the trap.
    """

    def __init__(self, center: Functions) -> None:
        self.center, sector = center, center.sector
        size = center.roots.shape[-1]
        self._lower, self._diagonal = np.tril_indices(size), np.arange(size)
        self._split = len(sector.groups) * len(self._lower[0])
        self.shape = len(center), self._split + len(sector.vector_axes) * size

        self._units = np.empty((*center.vectors.shape, size))
        self._limits = sector.limits[:, sector.vector_axes].copy()
        for index, axis in enumerate(sector.vector_axes):
            root = np.linalg.cholesky(center.matrices[:, sector.group_of[axis]])
            if sector.shifted[axis]:
                self._units[:, index] = np.linalg.inv(root).swapaxes(1, 2)
            else:
                scaled = np.linalg.solve(root, center.vectors[:, index, :, None])
                self._units[:, index] = root * np.linalg.norm(scaled, axis=1, keepdims=True)
                self._limits[0, index], self._limits[1, index] = -np.inf, np.inf

    def _triangles(self, steps: np.ndarray) -> np.ndarray:
        triangles = np.zeros_like(self.center.roots)
        triangles[..., self._lower[0], self._lower[1]] = steps[:, : self._split].reshape(
            *triangles.shape[:2], -1
        )
        triangles[..., self._diagonal, self._diagonal] = np.exp(
            triangles[..., self._diagonal, self._diagonal]
        )
        return triangles

    def _vectors(self, steps: np.ndarray) -> np.ndarray:
        moves = steps[:, self._split :].reshape(self.center.vectors.shape)
        return self.center.vectors + np.einsum("fkij,fkj->fki", self._units, moves)

    def at(self, steps: np.ndarray) -> Functions:
        roots = self.center.roots @ self._triangles(steps)
        return Functions(self.center.sector, roots, np.clip(self._vectors(steps), *self._limits))

    def slopes(self, steps: np.ndarray, by_matrix: np.ndarray, by_vector: np.ndarray) -> np.ndarray:
        """Turn derivatives by the matrices and the vectors into those by `steps`."""
        roots, triangles = self.center.roots, self._triangles(steps)
        by_triangle = 2 * roots.swapaxes(2, 3) @ by_matrix @ roots @ triangles
        by_triangle[..., self._diagonal, self._diagonal] *= triangles[
            ..., self._diagonal, self._diagonal
        ]
        vectors = self._vectors(steps)
        free = (self._limits[0] <= vectors) & (vectors <= self._limits[1])
        by_move = np.einsum("fkij,fki->fkj", self._units, by_vector * free)
        parts = by_triangle[..., self._lower[0], self._lower[1]], by_move
        return np.hstack([part.reshape(len(steps), -1) for part in parts])
