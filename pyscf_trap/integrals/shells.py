"""The basis functions, arranged for batched arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pyscf_trap.numerics.quadrature import E_FOLDS


@cache
def powers_up_to(degree: int) -> np.ndarray:
    """Return all (i, j, k) with i + j + k ≤ `degree`: by their sum, then in PySCF's order."""
    return np.array(
        [
            (i, j, total - i - j)
            for total in range(degree + 1)
            for i in range(total, -1, -1)
            for j in range(total - i, -1, -1)
        ]
    )


def count_up_to(degree: int) -> int:
    """Return the length of `powers_up_to(degree)`."""
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


def count_of_degree(degree: int) -> int:
    """Return the number of Cartesian functions in a shell."""
    return (degree + 1) * (degree + 2) // 2


def position_of(powers: np.ndarray) -> np.ndarray:
    """Return where `powers`, of shape (..., 3), stand in `powers_up_to`."""
    total, tail = powers.sum(axis=-1), powers[..., 1:].sum(axis=-1)
    return total * (total + 1) * (total + 2) // 6 + tail * (tail + 1) // 2 + powers[..., 2]


@dataclass(frozen=True)
class Shell:
    """Functions Σ radial[p, c] angular[m, a] xⁱ yʲ zᵏ exp(−exponents[p] r²) around `center`.

    m runs over the monomials of the given degree, and the functions are ordered by (c, a).
    """

    center: np.ndarray
    degree: int
    exponents: np.ndarray
    radial: np.ndarray
    angular: np.ndarray

    @property
    def size(self) -> int:
        return self.radial.shape[1] * self.angular.shape[1]

    @property
    def powers(self) -> np.ndarray:
        return powers_up_to(self.degree)[count_up_to(self.degree - 1) :]

    @property
    def coefficients(self) -> np.ndarray:
        """The array (primitive, monomial, function)."""
        outer = self.radial[:, None, :, None] * self.angular[:, None, :]
        return outer.reshape(*outer.shape[:2], self.size)


@dataclass(frozen=True)
class Families:
    """A stack of families of one shape.

    A family is all the shells that share a centre and their exponents. Two families have the
    same Gaussian products whatever the shells' degrees, so they share one R tensor.
    """

    powers: np.ndarray  # (monomial, 3)
    centers: np.ndarray  # (family, 3)
    exponents: np.ndarray  # (family, primitive)
    coefficients: np.ndarray  # (family, primitive, monomial, function)
    indices: np.ndarray  # (family, function): positions in the basis

    def __len__(self) -> int:
        return len(self.centers)

    def __getitem__(self, which: np.ndarray | slice) -> "Families":
        arrays = (self.centers, self.exponents, self.coefficients, self.indices)
        return Families(self.powers, *(array[which] for array in arrays))

    @property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max())

    def transformed(self, orbitals: np.ndarray) -> "Families":
        """Return each family's share of the orbitals, the columns of a (basis, orbital) array."""
        return replace(
            self,
            coefficients=self.coefficients @ orbitals[self.indices][:, None],
            indices=np.tile(np.arange(orbitals.shape[1]), (len(self), 1)),
        )


def basis_size(shells: Sequence[Shell]) -> int:
    return sum(shell.size for shell in shells)


def largest_distance(shells: Sequence[Shell], e_folds: float) -> float:
    """Return the distance of two atoms in the basis that has the probability exp(−e_folds)."""
    tail = max(
        (e_folds**0.5 + shell.degree**0.5) / shell.exponents.min() ** 0.5 for shell in shells
    )
    return float(np.linalg.norm(np.ptp([shell.center for shell in shells], axis=0)) + tail)


def group_families(shells: Sequence[Shell]) -> list[Families]:
    """Sort the shells into families, and stack the families of each shape."""
    members = defaultdict(list)
    start = 0
    for shell in shells:
        key = (*shell.center, *shell.exponents)
        members[key].append((shell, np.arange(start, start + shell.size)))
        start += shell.size

    stacks = defaultdict(list)
    for family in members.values():
        first = family[0][0]
        shape = (len(first.exponents), *((shell.degree, shell.size) for shell, _ in family))
        powers = np.concatenate([shell.powers for shell, _ in family])
        indices = np.concatenate([positions for _, positions in family])
        coefficients = np.zeros((len(first.exponents), len(powers), len(indices)))
        row = column = 0
        for shell, _ in family:
            height = len(shell.angular)
            coefficients[:, row : row + height, column : column + shell.size] = shell.coefficients
            row, column = row + height, column + shell.size
        stacks[shape].append((powers, first.center, first.exponents, coefficients, indices))
    return [
        Families(stack[0][0], *(np.array(column) for column in list(zip(*stack, strict=True))[1:]))
        for stack in stacks.values()
    ]


def family_pairs(shells: Sequence[Shell]) -> list[tuple[Families, Families]]:
    """Return each unordered pair of families once, in batches of one shape.

    A batch that pairs families with themselves holds the same object twice.
    """
    stacks = group_families(shells)
    batches = []
    for position, left in enumerate(stacks):
        batches.append((left, left))
        for right in stacks[: position + 1]:
            shape = len(left), len(right)
            first, second = np.nonzero(np.tri(*shape, -1) if right is left else np.ones(shape))
            if len(first):
                batches.append((left[first], right[second]))
    return batches


def overlapping_pairs(shells: Sequence[Shell]) -> list[tuple[Families, Families]]:
    """Return the `family_pairs` whose products are not lost in rounding."""
    batches = []
    for left, right in family_pairs(shells):
        spreads = 1 / left.exponents.min(axis=1) + 1 / right.exponents.min(axis=1)
        decay = np.sum((left.centers - right.centers) ** 2, axis=1) / spreads
        near = decay - (left.degree + right.degree) / 2 * np.log1p(decay) < E_FOLDS
        if near.any():
            batches.append((left, right) if near.all() else (left[near], right[near]))
    return batches


def hermite_count(shells: Sequence[Shell]) -> int:
    """Return the number of Hermite Gaussians in all products of two families."""
    stacks = group_families(shells)
    ordered = sum(
        left.exponents.size * right.exponents.size * count_up_to(left.degree + right.degree)
        for left in stacks
        for right in stacks
    )
    own = sum(
        stack.exponents.size * stack.exponents.shape[1] * count_up_to(2 * stack.degree)
        for stack in stacks
    )
    return (ordered + own) // 2
