"""The total spin of a species whose two internal states count as up and down.

S² = Rᵀ R + M (M + 1), where R turns one atom of the emptier state into the fuller one, and M is
half the difference of their numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.many_body.strings import Strings, string_keys
from pyscf_trap.model.particles import Species
from pyscf_trap.numerics.davidson import Roots
from pyscf_trap.numerics.spectra import stated_choice, stated_order
from pyscf_trap.numerics.tolerances import NOTICEABLE


def with_spin(species: Sequence[Species]) -> list[int]:
    """Return the positions of the species that have two internal states."""
    return [index for index, kind in enumerate(species) if len(kind.counts) == 2]


def possible_spins(counts: Sequence[int]) -> np.ndarray:
    """Return the total spins of atoms with these numbers in the two states, in ascending order."""
    return sum(counts) / 2 - np.arange(min(counts), -1, -1)


def swap_sign(fock: FockSpace, spin: float) -> int:
    """Return the sign of a total spin under swapping two components that both have that space."""
    return (-1) ** round(spin + fock.atoms * (fock.sign > 0))


@dataclass(frozen=True)
class Spin:
    """Which species has the spin, and the one total spin that is `wanted`, if any."""

    species: int
    wanted: float | None = None


class SpinSquare:
    """S² of one species, on vectors over some `members` of a space."""

    def __init__(self, space: ConfigurationSpace, members: np.ndarray, species: int) -> None:
        self._space, self._members = space, members
        self._own = sorted(space.of_species(species), key=lambda k: space.components[k].space.atoms)
        counts = [space.components[k].space.atoms for k in self._own]
        self.spins = possible_spins([0, *counts][-2:])

    @cached_property
    def _raising(self) -> sparse.csr_array:
        if len(self._own) == 1 or not len(self._members):
            return sparse.csr_array((1, len(self._members)))
        occupied, (emptier, fuller) = self._space.occupied(self._members), self._own
        others = [each for k, each in enumerate(occupied) if k not in self._own]
        strings = Strings.of(occupied[emptier], self._space.components[emptier].space)
        sign, parts = strings.sign, []
        for atom, orbitals in enumerate(strings.occupied):
            present = np.sum(occupied[fuller] == orbitals, axis=0)
            factors = strings.factors(atom) * np.sqrt(1 + sign * present)
            factors *= sign ** np.sum(occupied[fuller] < orbitals, axis=0)
            joined = np.sort(np.vstack([occupied[fuller], orbitals]), axis=0)
            images = np.vstack([joined, np.delete(strings.occupied, atom, axis=0), *others])
            live = np.flatnonzero(factors)
            parts.append((factors[live], live, images[:, live]))
        values, columns, images = map(np.hstack, zip(*parts, strict=True))
        if not len(values):
            return sparse.csr_array((1, len(self._members)))
        distinct, rows = np.unique(string_keys(images, len(values)), return_inverse=True)
        return sparse.csr_array((values, (rows, columns)), (len(distinct), len(self._members)))

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return S² times each row. The members must hold all spin states of their orbitals."""
        raised, lowest = self._raising @ vectors.T, self.spins[0]
        return (self._raising.T @ raised).T + lowest * (lowest + 1) * vectors

    def mean(self, vector: np.ndarray) -> float:
        """Return ⟨vector|S²|vector⟩."""
        raised, lowest = np.linalg.norm(self._raising @ vector), self.spins[0]
        return float(raised**2 + lowest * (lowest + 1) * np.linalg.norm(vector) ** 2)

    def project(self, vectors: np.ndarray, spin: float, step: int = 1) -> np.ndarray:
        """Return the part of each row that has one total spin, by Löwdin's product.

        The rows hold only spins that differ from it by multiples of `step`.
        """
        others = self.spins[(self.spins != spin) & ((self.spins - spin) % step == 0)]
        # The farthest spins go first, as the nearest ones' factors would magnify them.
        for other in sorted(others, key=lambda other: -abs(other - spin)):
            removed = other * (other + 1)
            vectors = (self.apply(vectors) - removed * vectors) / (spin * (spin + 1) - removed)
        return vectors

    def definite(self, level: Roots) -> Roots:
        """Return as many states of one degenerate level, each with a definite spin.

        H keeps the spin, so a state's part with one spin belongs to the level too. That holds also
        where the given states are not the whole level.
        """
        count, parts = len(level.energies), []
        for spin in self.spins:
            projected = self.project(level.vectors, spin)
            weights, mixtures = np.linalg.eigh(projected.conj() @ projected.T)
            parts.append((projected, weights, mixtures))
        order = np.argsort(-np.hstack([weights for _, weights, _ in parts]), kind="stable")
        is_kept = (np.argsort(order) < count).reshape(len(parts), count)
        energies, vectors = [], []
        for (projected, weights, mixtures), kept in zip(parts, is_kept, strict=True):
            mixtures = mixtures[:, kept]
            own, rotation = np.linalg.eigh((mixtures.conj().T * level.energies) @ mixtures)
            states = projected.T @ (mixtures / np.sqrt(weights[kept]) @ rotation)
            energies.append(own)
            vectors.append(stated_choice(own, states).T)
        kinds = np.repeat(range(len(parts)), is_kept.sum(axis=1))
        order = stated_order(np.hstack(energies), kinds)
        return replace(
            level, energies=np.sort(np.hstack(energies)), vectors=np.vstack(vectors)[order]
        )


def spin_of(square: float) -> float:
    """Return the S for which S (S + 1) is the `square`."""
    return math.sqrt(square + 0.25) - 0.5


def spin_label(square: float) -> str:
    """Return a total spin as "0", "1/2", "1" and so on, or "mixed" if it is none of those."""
    doubled = round(2 * spin_of(square))
    if abs(spin_of(square) - doubled / 2) > NOTICEABLE:
        return "mixed"
    return f"{doubled}/2" if doubled % 2 else str(doubled // 2)
