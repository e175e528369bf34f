"""The configurations of atoms that change their internal states: a direct sum of products."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyscf_trap.many_body.configurations import Component, ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.model.coupled_system import Atom, Counts, changed
from pyscf_trap.model.particles import Species


def with_counts(species: Sequence[Species], counts: Counts) -> tuple[Species, ...]:
    """Return the same species with their atoms in other internal states."""
    twins = tuple(map(copy.copy, species))
    for twin, own in zip(twins, counts, strict=True):
        vars(twin)["counts"] = own  # What remains without some atoms may have none of a species.
    return twins


class CoupledSpace:
    """One `ConfigurationSpace` for each of the `counts`, one after the other.

    A configuration stands for its creation operators in the order of the internal states, which
    fixes the signs between the blocks. Only the `mirrors` are conserved, and enter the `labels`.

    Like a block, it has `components` and can `remove` atoms, so all that does not change an
    internal state is measured as it is there.
    """

    def __init__(
        self,
        species: Sequence[Species],
        orbital_labels: Sequence[np.ndarray],
        counts: Iterable[Counts],
        mirrors: int = 7,
    ) -> None:
        self.species, self.orbital_labels, self.mirrors = species, orbital_labels, mirrors
        blocks = {c: ConfigurationSpace(with_counts(species, c), orbital_labels) for c in counts}
        self.counts = [each for each, block in blocks.items() if block.dimension]
        self.blocks = [blocks[each] for each in self.counts]
        ends = [0]
        for block in self.blocks:
            ends.append(ends[-1] + block.dimension)
        self.slices = [slice(*both) for both in pairwise(ends)]
        self.dimension, self.atom_count = ends[-1], self.blocks[0].atom_count if self.blocks else 0
        #: Each has the most atoms that it has in any block.
        self.components = [
            Component(k, state, FockSpace(len(orbital_labels[k]), most, kind.exchange_sign))
            for k, kind in enumerate(species)
            for state in range(len(kind.counts))
            if (most := max((each[k][state] for each in self.counts), default=0))
        ]
        self._numbers = {each: number for number, each in enumerate(self.counts)}

    of_species = ConfigurationSpace.of_species

    @cached_property
    def labels(self) -> np.ndarray:
        return np.concatenate([block.labels for block in self.blocks]) & self.mirrors

    def weights(self, vector: np.ndarray) -> np.ndarray:
        """Return the squared norm of the part in each block."""
        return np.add.reduceat(np.abs(vector) ** 2, [each.start for each in self.slices], axis=-1)

    def _places(self, number: int, atoms: Iterable[Atom]) -> list[int]:
        """Return the atoms' components within a block."""
        own = [(each.species, each.state) for each in self.blocks[number].components]
        return [own.index(atom) for atom in atoms]

    def _holding(self, components: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
        """Yield each block that has atoms of these components, and its own numbers for them."""
        atoms = [(self.components[k].species, self.components[k].state) for k in components]
        for number, counts in enumerate(self.counts):
            if changed(counts, atoms, -1) is not None:
                yield number, self._places(number, atoms)

    def dimension_without(self, removed: Sequence[int]) -> int:
        return sum(self.blocks[k].dimension_without(own) for k, own in self._holding(removed))

    def remove(
        self, vector: np.ndarray, components: Sequence[int], rests: np.ndarray | None = None
    ) -> np.ndarray:
        """As `ConfigurationSpace.remove`, for ascending `rests`, which go block by block."""
        if rests is None:
            rests = np.arange(self.dimension_without(components))
        sizes = [self.components[k].space.orbitals for k in components]
        parts, start = [np.zeros((*sizes, 0), vector.dtype)], 0
        for number, own in self._holding(components):
            block, first = self.blocks[number], start
            start += block.dimension_without(own)
            if len(chosen := rests[(first <= rests) & (rests < start)] - first):
                parts.append(block.remove(vector[self.slices[number]], own, chosen))
        return np.concatenate(parts, axis=-1)

    def rests(self, species: Sequence[int]) -> dict[Counts, np.ndarray]:
        """Return what is left without an atom of each of the `species`: counts, and labels."""
        found: dict[Counts, np.ndarray] = {}
        for number, counts in enumerate(self.counts):
            for states in np.ndindex(*(len(counts[k]) for k in species)):
                atoms = list(zip(species, states, strict=True))
                if (rest := changed(counts, atoms, -1)) is not None and rest not in found:
                    labels = self.blocks[number].labels_without(self._places(number, atoms))
                    found[rest] = labels & self.mirrors
        return found

    def has(self, rest: Counts, atoms: Sequence[Atom]) -> bool:
        """Tell whether adding the atoms leads into this space."""
        return changed(rest, atoms, +1) in self._numbers

    def add(
        self, rest: Counts, atoms: Sequence[Atom], orbitals: Sequence[np.ndarray], rests: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `ConfigurationSpace.create`, but fermions of different internal states anticommute."""
        sign, rows = 1, [list(row) for row in rest]
        for species, state in reversed(atoms):
            sign *= self.species[species].exchange_sign ** sum(rows[species][:state])
            rows[species][state] += 1
        number = self._numbers[tuple(map(tuple, rows))]
        target, factor = self.blocks[number].create(self._places(number, atoms), orbitals, rests)
        return target + np.intp(self.slices[number].start), sign * factor
