"""What the solvers need to know of two atoms that do not yet interact, whatever their trap."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import Vector

Lines = Sequence[np.ndarray]


@dataclass(frozen=True)
class TwoAtoms:
    """Two atoms in their traps. If `alike`, only states that are symmetric in space are meant.

    `mirrors` is the set of axes along which both traps are even about `origin`.
    """

    traps: tuple[TrapSum, TrapSum]
    masses: tuple[float, float]
    alike: bool
    origin: Vector
    mirrors: int

    @classmethod
    def of(cls, system: System, pair: Pair, origin: np.ndarray, allowed: int = 7) -> "TwoAtoms":
        """Use those of the `allowed` mirrors through `origin` that the traps have."""
        traps = system.traps[pair[0]], system.traps[pair[1]]
        masses = system.species[pair[0]].mass, system.species[pair[1]].mass
        even = [
            trap.mirrors(origin, mass)
            for trap, mass in dict(zip(traps, masses, strict=True)).items()
        ]
        mirrors = int(np.all(even, axis=0) @ np.array(AXES)) & allowed
        x, y, z = map(float, origin)
        return cls(traps, masses, pair[0] == pair[1], (x, y, z), mirrors)

    @property
    def total_mass(self) -> float:
        return sum(self.masses)

    @property
    def reduced_mass(self) -> float:
        return math.prod(self.masses) / self.total_mass

    @cached_property
    def is_harmonic(self) -> bool:
        return all(t.as_harmonic(m) for t, m in zip(self.traps, self.masses, strict=True))

    def potential(self, atom: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda points: self.traps[atom](points, self.masses[atom])

    def grid(self, bounds: np.ndarray, steps: Sequence[float]) -> "Grid":
        """Return midpoints between bounds[axis, 2]; along a mirror's normal, on one side only."""
        lines, cell = [], 1.0
        for axis, (low, high), step, middle in zip(AXES, bounds, steps, self.origin, strict=True):
            if self.mirrors & axis:
                low, high, cell = middle, max(high, 2 * middle - low), 2 * cell
            count = math.ceil((high - low) / step)
            lines.append(low + (high - low) * (np.arange(count) + 0.5) / count)
            cell *= (high - low) / count
        return Grid(lines, cell)


@dataclass(frozen=True)
class Grid:
    """A product of three lines. `cell` is the volume of a point and its mirror images."""

    lines: Lines
    cell: float

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(*self.lines, indexing="ij"), axis=-1)

    @property
    def size(self) -> int:
        return math.prod(map(len, self.lines))


@dataclass(frozen=True)
class AtomStates:
    """States of one atom in ascending order. `values(lines)` gives them as [state, x, y, z]."""

    energies: np.ndarray
    labels: np.ndarray
    values: Callable[[Lines], np.ndarray]


@dataclass(frozen=True)
class Sector:
    """G for one parity label, with the one-atom states [2, pole] of its poles, or −1 if high."""

    green: Green
    pairs: np.ndarray
    #: From functions [n, x, y, z] on the motion's grid to their amplitudes [source, n].
    project: Callable[[np.ndarray], np.ndarray]
    #: From amplitudes [source, n] to the values [n, x, y, z] on any lines.
    values: Callable[[np.ndarray, Lines], np.ndarray]


def expand(factors: Sequence[np.ndarray], indices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return [column, x, y, z] of sums of products of each axis's factors [function, point]."""
    x, y, z = factors
    dense = np.zeros((columns.shape[1], len(x), len(y), len(z)), columns.dtype)
    dense[:, indices[0], indices[1], indices[2]] = columns.T
    values = y.T @ (dense.reshape(-1, len(z)) @ z).reshape(-1, len(y), z.shape[1])
    values = x.T @ values.reshape(len(dense), len(x), y.shape[1] * z.shape[1])
    return values.reshape(len(dense), *(each.shape[1] for each in factors))


def contract(factors: Sequence[np.ndarray], indices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the transpose of `expand`: [product, column] from values [column, x, y, z]."""
    x, y, z = factors
    dense = x @ values.reshape(len(values), x.shape[1], y.shape[1] * z.shape[1])
    dense = (y @ dense.reshape(-1, y.shape[1], z.shape[1])).reshape(-1, z.shape[1]) @ z.T
    return dense.reshape(len(values), len(x), len(y), len(z))[
        :, indices[0], indices[1], indices[2]
    ].T


def pair_couplings(
    project: Callable[[np.ndarray], np.ndarray],
    values: Sequence[np.ndarray],
    pairs: np.ndarray | Sequence[np.ndarray],
    alike: bool,
) -> np.ndarray:
    """Return B[source, pair] of the normalised states of two atoms in the orbitals `pairs`."""
    p, q = pairs
    batches = 1 + len(p) * values[0][0].size // 2_000_000
    parts = np.array_split(np.arange(len(p)), batches)
    couplings = np.hstack([project(values[0][p[part]] * values[1][q[part]]) for part in parts])
    return couplings * np.where(alike & (p != q), math.sqrt(2), 1)


def pairs_with_label(labels: Sequence[np.ndarray], label: int, alike: bool) -> np.ndarray:
    """Return the orbitals [2, pair] of the two-atom states; for `alike` atoms, with p ≥ q."""
    allowed = (labels[0][:, None] ^ labels[1]) == label
    return np.array(np.nonzero(np.tril(allowed) if alike else allowed))
