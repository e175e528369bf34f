"""The configurations of identical atoms in a set of orbitals."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class FockSpace:
    """`atoms` bosons (`sign` +1) or fermions (−1) in `orbitals` orbitals.

    A configuration is the ascending list of occupied orbitals o₀, o₁, …, and stands for
    a†(o₀) a†(o₁) … |0⟩, normalised. They are numbered with the last orbital changing slowest.
    """

    orbitals: int
    atoms: int
    sign: int

    @property
    def dimension(self) -> int:
        slots = self.orbitals + (self.atoms - 1 if self.sign > 0 else 0)
        return math.comb(slots, self.atoms) if self.atoms else 1

    @cached_property
    def smaller(self) -> "FockSpace":
        """The space with one atom less."""
        return FockSpace(self.orbitals, self.atoms - 1, self.sign)

    @cached_property
    def _ranks(self) -> np.ndarray:
        """A configuration's number is the sum over k of this table's [k, oₖ]."""
        repeats = self.sign > 0
        return np.array(
            [
                [min(math.comb(o + k * repeats, k + 1), 2**40) for o in range(self.orbitals)]
                for k in range(self.atoms)
            ],
            dtype=np.int64,
        )

    def configurations(self, numbers: np.ndarray | None = None) -> np.ndarray:
        """Return the occupied orbitals [atom, configuration], of all or of the numbered ones."""
        remainder = np.arange(self.dimension) if numbers is None else numbers.copy()
        occupied = np.empty((self.atoms, len(remainder)), dtype=np.int16)
        for k in reversed(range(self.atoms)):
            occupied[k] = np.searchsorted(self._ranks[k], remainder, side="right") - 1
            remainder -= self._ranks[k, occupied[k]]
        return occupied

    def numbers(self, occupied: np.ndarray) -> np.ndarray:
        """Return the number of each of the configurations `occupied`[atom, n]."""
        return self._ranks[np.arange(self.atoms)[:, None], occupied].sum(axis=0)

    def labels(self, orbital_labels: np.ndarray) -> np.ndarray:
        """Return each configuration's parity label."""
        return np.bitwise_xor.reduce(orbital_labels.astype(np.uint8)[self.configurations()], axis=0)

    @cached_property
    def creation(self) -> tuple[np.ndarray, np.ndarray]:
        """(target, factor), each [p, K]: a†(p) |K⟩ = factor |target⟩, for K in `smaller`."""
        occupied = self.smaller.configurations()
        count = self.smaller.dimension
        every, places = np.arange(count), np.arange(self.atoms - 1)[:, None]
        # The other atoms' share of the number, if the new one is put in place j.
        unmoved, moved = self._ranks[places, occupied], self._ranks[places + 1, occupied]
        others = moved.sum(axis=0) + np.cumsum(np.vstack([0 * every, unmoved - moved]), axis=0)

        target = np.empty((self.orbitals, count), dtype=np.int32)
        factor = np.empty((self.orbitals, count))
        below = np.zeros(count, dtype=np.intp)
        for p in range(self.orbitals):
            present = np.count_nonzero(occupied == p, axis=0)
            if self.sign > 0:
                factor[p] = np.sqrt(present + 1)
            else:
                factor[p] = (1 - present) * (1 - 2 * (below % 2))
            target[p] = np.where(factor[p], others[below, every] + self._ranks[below, p], 0)
            below += present
        return target, factor
