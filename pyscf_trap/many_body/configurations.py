"""The configurations of a whole system, and what remains of them when atoms are removed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np

from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.model.particles import Species


@dataclass(frozen=True)
class Component:
    """The atoms of one species in one internal state."""

    species: int
    state: int
    space: FockSpace


class ConfigurationSpace:
    """The product of the components' Fock spaces, with the last component changing fastest.

    Operators of different components commute, also for fermions: the number in each is fixed.
    """

    def __init__(
        self,
        species: Sequence[Species],
        orbital_labels: Sequence[np.ndarray],
        without: Sequence[tuple[int, int]] = (),
    ) -> None:
        """`without` lists atoms to leave out, each by its species and internal state."""
        self.orbital_labels = orbital_labels
        self.components = [
            Component(
                index, state, FockSpace(len(orbital_labels[index]), count, kind.exchange_sign)
            )
            for index, kind in enumerate(species)
            for state, given in enumerate(kind.counts)
            if (count := given - without.count((index, state)))
        ]
        self.shape = tuple(component.space.dimension for component in self.components)
        self.dimension = math.prod(self.shape)
        self.atom_count = sum(component.space.atoms for component in self.components)

    @cached_property
    def component_pairs(self) -> list[tuple[int, int]]:
        """The pairs of components from which two atoms can be taken."""
        return [
            (first, second)
            for first, second in combinations_with_replacement(range(len(self.components)), 2)
            if first != second or self.components[first].space.atoms > 1
        ]

    def of_species(self, species: int) -> list[int]:
        """Return the positions of a species' components."""
        return [k for k, component in enumerate(self.components) if component.species == species]

    def spaces_without(self, removed: Sequence[int]) -> list[FockSpace]:
        """Return the Fock spaces left when one atom is taken from each listed component."""
        spaces = [component.space for component in self.components]
        for index in removed:
            spaces[index] = spaces[index].smaller
        return spaces

    def dimension_without(self, removed: Sequence[int]) -> int:
        return math.prod(space.dimension for space in self.spaces_without(removed))

    def labels_without(self, removed: Sequence[int]) -> np.ndarray:
        """Return the parity label of each configuration of the remaining atoms."""
        labels = [
            space.labels(self.orbital_labels[component.species])
            for space, component in zip(self.spaces_without(removed), self.components, strict=True)
        ]
        return reduce(np.bitwise_xor.outer, labels).ravel()

    @cached_property
    def labels(self) -> np.ndarray:
        return self.labels_without(())

    def occupied(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Return each component's occupied orbitals [atom, n] in the numbered configurations."""
        own = zip(self.components, np.unravel_index(numbers, self.shape), strict=True)
        return [component.space.configurations(chosen) for component, chosen in own]

    def energy_of(self, configuration: int, levels: Sequence[np.ndarray]) -> float:
        """Return the sum of the occupied orbitals' `levels`, which are given by species."""
        own = zip(self.components, self.occupied(np.array([configuration])), strict=True)
        return sum(levels[component.species][orbitals].sum() for component, orbitals in own)

    def create(
        self, components: Sequence[int], orbitals: Sequence[np.ndarray], rests: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (target, factor), each [n, rest]: a†(p[n]) a†(r[n]) … |rest⟩ = factor |target⟩.

        Each operator belongs to one of `components`, and takes its orbitals from `orbitals`.
        """
        shape = [space.dimension for space in self.spaces_without(components)]
        indices = list(np.unravel_index(rests, shape))
        factor = np.ones(1)
        for step in reversed(range(len(components))):
            which = components[step]
            targets, factors = self.spaces_without(components[:step])[which].creation
            places = orbitals[step][:, None] * targets.shape[1] + indices[which]
            indices[which], factor = targets.take(places), factor * factors.take(places)
        target = indices[0]
        for index, size in zip(indices[1:], self.shape[1:], strict=True):
            target = target * np.intp(size) + index
        return target, factor

    def remove(
        self, vector: np.ndarray, components: Sequence[int], rests: np.ndarray | None = None
    ) -> np.ndarray:
        """Return ⟨rest| … a(r) a(p) |vector⟩ as an array [p, r, …, rest]."""
        if rests is None:
            rests = np.arange(self.dimension_without(components))
        counts = [self.components[index].space.orbitals for index in components]
        target, factor = self.create(
            components, list(np.indices(counts).reshape(len(counts), -1)), rests
        )
        return (vector[target] * factor).reshape(*counts, len(rests))
