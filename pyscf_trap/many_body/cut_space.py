"""The configurations whose orbitals' costs add up to at most a limit."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pyscf_trap.many_body.configurations import Component, ConfigurationSpace
from pyscf_trap.many_body.strings import LimitedProduct, Strings
from pyscf_trap.model.particles import Species
from pyscf_trap.numerics.memory import pieces
from pyscf_trap.numerics.tolerances import DEGENERATE, ROUNDING

# Configurations are counted in so many steps of the cost.
_STEPS = 4096


def _lowest(kind: Species, costs: np.ndarray, atoms: int) -> np.ndarray:
    """Return the cost of each atom in the lowest configuration of one internal state."""
    return costs[np.arange(atoms) * (kind.exchange_sign < 0)]


def _least_cost(species: Sequence[Species], costs: Sequence[np.ndarray]) -> float:
    own = zip(species, map(np.asarray, costs), strict=True)
    return float(sum(_lowest(kind, each, n).sum() for kind, each in own for n in kind.counts))


@dataclass(frozen=True, eq=False)
class Cut:
    """A cost for each orbital of each species, in ascending order, and a limit on their sum."""

    costs: Sequence[np.ndarray]
    limit: float

    def __post_init__(self) -> None:
        costs = [np.asarray(each, dtype=float) for each in self.costs]
        object.__setattr__(self, "costs", costs)
        if not np.isfinite(np.concatenate([*costs, [self.limit]])).all():
            raise ValueError("The costs of a cut and its limit must be finite.")
        if any(np.diff(each, prepend=0).min() < -self.tolerance for each in costs):
            raise ValueError("The orbitals' costs must ascend from 0 or more. Sort the orbitals.")
        # With whole multiples of a power of two, a sum does not depend on its order.
        unit = 2.0 ** math.ceil(math.log2(self.tolerance * ROUNDING / DEGENERATE))
        exact = [np.maximum.accumulate(np.round(each / unit) * unit) for each in costs]
        object.__setattr__(self, "costs", exact)

    @classmethod
    def above_lowest(
        cls, species: Sequence[Species], costs: Sequence[np.ndarray], excess: float
    ) -> "Cut":
        """Return the cut whose limit lies `excess` above the lowest configuration."""
        return cls(costs, excess + _least_cost(species, costs))

    @cached_property
    def tolerance(self) -> float:
        """Costs that differ by less are equal."""
        return DEGENERATE * (max(self.limit, *(each.max() for each in self.costs)) or 1.0)

    @cached_property
    def bound(self) -> float:
        """The limit with its tolerance, as a number that leaves differences of costs exact."""
        unit = 2.0 ** math.ceil(math.log2(self.tolerance))
        return (math.ceil(self.limit / unit) + 1) * unit

    @classmethod
    def none(cls, counts: Sequence[int]) -> "Cut":
        """Return the cut that keeps everything, in so many orbitals of each species."""
        return cls([*map(np.zeros, counts)], 0.0)

    def entries(self) -> dict[str, np.ndarray]:
        """Return what a file has to hold. The cut alone fixes the order of the configurations."""
        costs = {f"cut_costs_{species}": each for species, each in enumerate(self.costs)}
        return costs | {"cut_limit": np.array(self.limit)}

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> "Cut | None":
        """Return the cut that is among a file's entries, if there is one."""
        if "cut_limit" not in entries:
            return None
        count = sum(name.startswith("cut_costs_") for name in entries)
        return cls([entries[f"cut_costs_{k}"] for k in range(count)], float(entries["cut_limit"]))

    def equals(self, other: "Cut | None") -> bool:
        """Tell whether another cut is this one, and so numbers its configurations alike."""
        if other is None or other.limit != self.limit or len(other.costs) != len(self.costs):
            return False
        return all(map(np.array_equal, self.costs, other.costs))

    def lowest(self, species: Sequence[Species]) -> float:
        """Return the cost of the lowest configuration."""
        return _least_cost(species, self.costs)

    def excess(self, species: Sequence[Species]) -> float:
        """Return how far the limit lies above the lowest configuration."""
        return self.limit - self.lowest(species)

    def reach(self, species: Sequence[Species]) -> list[int]:
        """Return how many orbitals of each species can be occupied."""
        excess = self.bound - self.lowest(species)
        return [
            int(np.sum(costs <= excess + _lowest(kind, costs, max(kind.counts))[-1]))
            for kind, costs in zip(species, self.costs, strict=True)
        ]

    def string_counts(self, species: Sequence[Species]) -> list[np.ndarray]:
        """Return how many strings of each component cost each number of steps beyond the lowest."""
        step = max(self.bound - self.lowest(species), self.tolerance) / _STEPS
        result = []
        for kind, costs in zip(species, self.costs, strict=True):
            for atoms in filter(None, kind.counts):
                lowest = _lowest(kind, costs, atoms)
                counts = np.zeros((atoms + 1, _STEPS + 1))
                counts[0, 0] = 1
                for shifts in np.floor((costs[:, None] - lowest) / step).clip(-1, _STEPS + 1):
                    # In descending order, no atom finds another in the orbital that it takes.
                    for atom in range(atoms)[:: kind.exchange_sign]:
                        if 0 <= (shift := int(shifts[atom])) <= _STEPS:
                            counts[atom + 1, shift:] += counts[atom, : _STEPS + 1 - shift]
                result.append(counts[-1])
        return result

    def count(self, species: Sequence[Species]) -> float:
        """Return the number of configurations, or a little more if some barely miss the limit."""
        counts = reduce(lambda a, b: np.convolve(a, b)[: _STEPS + 1], self.string_counts(species))
        return float(counts.sum())


class CutSpace(ConfigurationSpace):
    """The configurations under a cut: choices of one of each component's `strings`.

    It is no product, and so has no `shape`. The components' Fock spaces are never enumerated.
    """

    def __init__(
        self,
        species: Sequence[Species],
        orbital_labels: Sequence[np.ndarray],
        cut: Cut,
    ) -> None:
        super().__init__(species, orbital_labels)
        del self.shape
        if [*map(len, cut.costs)] != [*map(len, orbital_labels)]:
            raise ValueError("A cut needs one cost for each orbital of each species.")
        if (excess := cut.bound - cut.lowest(species)) < 0:
            raise ValueError("No configuration lies under the cut. Raise it.")
        self.cut = cut
        lists = {
            (kind, fock): Strings.under(
                cut.costs[kind], orbital_labels[kind], fock.atoms, fock.sign, excess
            )
            for kind, fock in {(each.species, each.space) for each in self.components}
        }
        strings = [lists[each.species, each.space] for each in self.components]
        self._hold(self.components, strings, cut.bound)

    def _hold(self, components: list[Component], strings: list[Strings], bound: float) -> None:
        self.components, self.strings, self.bound = components, strings, bound
        self.atom_count = sum(each.atoms for each in strings)
        self.component_pairs = [
            (first, second)
            for first, own in enumerate(strings)
            for second, other in enumerate(strings[first:], first)
            if own.atoms and other.atoms > (first == second)
        ]
        self.numbering = LimitedProduct(strings, bound)
        self.dimension = self.numbering.dimension
        self._smaller: dict[int, CutSpace] = {}
        self.__dict__.pop("labels", None)

    def without(self, removed: Sequence[int]) -> "CutSpace":
        """Return all that remains when one atom is taken from each listed component."""
        if not len(removed):
            return self
        *others, index = sorted(removed)
        if index not in self._smaller:
            components, strings = list(self.components), list(self.strings)
            components[index] = replace(components[index], space=components[index].space.smaller)
            strings[index] = strings[index].smaller
            self._smaller[index] = copy.copy(self)
            self._smaller[index]._hold(components, strings, self.bound)
        return self._smaller[index].without(others)

    def part(self, kept: Sequence[int]) -> "CutSpace":
        """Return the configurations that some of the components have by themselves."""
        others = sum(each.needs[0] for k, each in enumerate(self.strings) if k not in kept)
        part = copy.copy(self)
        components, strings = [self.components[k] for k in kept], [self.strings[k] for k in kept]
        part._hold(components, strings, self.bound - others)
        return part

    def occupied(self, numbers: np.ndarray) -> list[np.ndarray]:
        own = zip(self.strings, self.numbering.strings(numbers), strict=True)
        return [strings.occupied[:, chosen] for strings, chosen in own]

    def whole_numbers(self) -> np.ndarray:
        """Return each configuration's number in the whole space, which must be small enough."""
        number = np.zeros(self.dimension, dtype=np.int64)
        strings = self.numbering.strings(np.arange(self.dimension))
        for component, own, chosen in zip(self.components, self.strings, strings, strict=True):
            number = (
                number * component.space.dimension + component.space.numbers(own.occupied)[chosen]
            )
        return number

    def summed(self, values: Sequence[np.ndarray], operation: np.ufunc = np.add) -> np.ndarray:
        """Combine `values`, which each component's strings have, for each configuration."""
        result = np.zeros(self.dimension, np.result_type(np.uint8, *values))
        for part in pieces(self.dimension, 1):
            strings = self.numbering.strings(np.arange(part.start, part.stop))
            for own, chosen in zip(values, strings, strict=True):
                operation(result[part], own[chosen], out=result[part])
        return result

    @cached_property
    def labels(self) -> np.ndarray:
        return self.summed([each.labels for each in self.strings], np.bitwise_xor)

    def dimension_without(self, removed: Sequence[int]) -> int:
        return self.without(removed).dimension

    def labels_without(self, removed: Sequence[int]) -> np.ndarray:
        return self.without(removed).labels

    def create_strings(
        self, components: Sequence[int], orbitals: Sequence[np.ndarray], rests: np.ndarray
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Like `create`, but for arrays that broadcast, and with a string for each component."""
        strings, factor = self.without(components).numbering.strings(rests), np.ones(())
        for step in reversed(range(len(components))):
            which = components[step]
            own = self.without(components[:step]).strings[which]
            strings[which], factors = own.create(orbitals[step], strings[which])
            factor = factor * factors
        return strings, factor

    def create(
        self, components: Sequence[int], orbitals: Sequence[np.ndarray], rests: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        columns = [each[:, None] for each in orbitals]
        strings, factor = self.create_strings(components, columns, rests)
        target, fits = self.numbering.number(strings)
        return target, factor * fits


def space_of(
    species: Sequence[Species], orbital_labels: Sequence[np.ndarray], cut: Cut | None
) -> ConfigurationSpace:
    """Return the configurations under a cut, or all if there is none."""
    if cut is None:
        return ConfigurationSpace(species, orbital_labels)
    return CutSpace(species, orbital_labels, cut)
