"""A whole physical problem: who is in which trap, and how each pair interacts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any, ClassVar, TypeVar

import numpy as np

from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.particles import Species
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.units import Display, Units
from pyscf_trap.model.validation import Vector, is_flag, suggestion
from pyscf_trap.numerics.tolerances import EQUAL

#: Two positions in `System.species`, the lower first.
Pair = tuple[int, int]
#: A species' name or position, and one or two of those.
Name = str | int
Names = Name | tuple[Name, Name]

Value = TypeVar("Value")


@dataclass(frozen=True)
class System:
    """The checked, uniform form of what a user passes to `M`.

    `interactions` has an entry for exactly those pairs of species that two atoms can form.
    `spare_interactions` has those given for a species with itself that has only one atom.
    """

    species: tuple[Species, ...]
    traps: tuple[TrapSum, ...]
    interactions: Mapping[Pair, InteractionSum]
    spare_interactions: Mapping[Pair, InteractionSum]
    #: Words a number for people, as in `system.show.energy(e)`. It is no part of the physics.
    show: Display = field(default=Display(), compare=False)
    #: Whether this is a `CoupledSystem`.
    is_coupled: ClassVar[bool] = False

    @classmethod
    def of(
        cls, trap: Any, interaction: Any, particles: Any, units: Units | None = None
    ) -> "System":
        """Resolve single terms, lists and dicts by name."""
        species = tuple(particles) if isinstance(particles, list | tuple) else (particles,)
        if not species or not all(isinstance(kind, Species) for kind in species):
            raise TypeError(
                f"particles must be Bosons(n), Fermions(n) or a list of them, not {particles!r}."
            )
        names = _names(species)
        if len(set(names)) < len(names):
            raise ValueError(f"Each species needs a name of its own, but they are {names}.")
        parts = given_by_species(trap, names)
        # Species that share a trap share one sum too, and so what is found about it.
        sums = {id(part): TrapSum.of(part) for part in parts}
        traps = tuple(sums[id(part)] for part in parts)
        given = given_by_pair(interaction, names, lambda value, _: InteractionSum.of(value))
        formed = {}
        for first, second in combinations_with_replacement(range(len(species)), 2):
            if first != second or species[first].total > 1:
                if (first, second) not in given:
                    raise ValueError(
                        f"interaction has no entry for the pair {(names[first], names[second])}. "
                        "Add one, with None if they do not interact."
                    )
                formed[first, second] = given.pop((first, second))
        return cls(species, traps, formed, given, Display.of(units))

    @property
    def names(self) -> list[str]:
        """Each species' name; one without a name is called "species 0" and so on."""
        return _names(self.species)

    def inputs(self) -> tuple[list[list[Any]], dict[Pair, Any]]:
        """Return each species' terms and each pair's interaction, as `M` takes them."""
        pairs = {**self.spare_interactions, **self.interactions}
        return [[*trap.terms] for trap in self.traps], {k: [*v.terms] for k, v in pairs.items()}

    @property
    def reference(self) -> "System":
        """The system for which orbitals are made: this one, unless it is a `CoupledSystem`."""
        return self

    @property
    def separated(self) -> "System":
        """The system for which a basis is made: this one, unless it is a `CoupledSystem`."""
        return self

    def all_interactions(self) -> list[tuple[Pair, InteractionSum]]:
        """Return each pair with its interaction, or with each of those of its channels."""
        return list(self.interactions.items())

    @property
    def pairs(self) -> list[Pair]:
        """The pairs of species that two atoms can form."""
        return list(self.interactions)

    @property
    def atom_count(self) -> int:
        return sum(kind.total for kind in self.species)

    @property
    def has_contact(self) -> bool:
        """Whether any pair of the atoms has a zero-range interaction."""
        return any(each.contact is not None for each in self.interactions.values())

    @property
    def shared_harmonic_trap(self) -> tuple[np.ndarray, np.ndarray, float] | None:
        """(ω by axis, centre, all atoms' potential energy there) if ω and centre are everyone's."""
        wells = [t.as_harmonic(kind.mass) for t, kind in zip(self.traps, self.species, strict=True)]
        if not all(wells):
            return None
        omegas, centers, floors = (np.array(each) for each in zip(*wells, strict=True))
        width = (min(kind.mass for kind in self.species) * omegas.max()) ** -0.5
        if np.ptp(np.hstack([omegas / omegas.max(), centers / width]), axis=0).max() > EQUAL:
            return None
        return omegas[0], centers[0], float(floors @ [kind.total for kind in self.species])

    @property
    def centers(self) -> list[Vector]:
        """The distinct centres of all species' wells."""
        return list(dict.fromkeys(center for trap in self.traps for center in trap.centers))

    @property
    def middle(self) -> np.ndarray:
        """The point midway between the outermost centres, through which any mirror plane goes."""
        return (np.min(self.centers, axis=0) + np.max(self.centers, axis=0)) / 2

    def index(self, species: str | int) -> int:
        """Return the position of a species that is given by name or by position."""
        is_number = isinstance(species, int | np.integer) and not is_flag(species)
        if is_number and species in range(len(self.species)):
            return int(species)
        return _position(species, self.names, "The call")

    def by_species(self, values: Sequence[Any], species: str | int | None = None) -> Any:
        """Return one species' value; for a mixture with none named, a dict of all by name."""
        if species is not None:
            return values[self.index(species)]
        return values[0] if len(values) == 1 else dict(zip(self.names, values, strict=True))

    def each_species(
        self, compute: Callable[[int], Value], species: Name | None
    ) -> Value | dict[str, Value]:
        """Like `by_species`, but compute only what is asked for."""
        if species is not None:
            return compute(self.index(species))
        return self.by_species([compute(index) for index in range(len(self.species))])

    def each_pair(
        self, compute: Callable[[Pair], Value], species: Names | None
    ) -> Value | dict[tuple[str, str], Value]:
        """Compute for a species with itself or a pair; for a mixture with none named, for all."""
        if species is None and len(self.species) > 1:
            return {(self.names[a], self.names[b]): compute((a, b)) for a, b in self.pairs}
        named = 0 if species is None else species
        named = named if isinstance(named, tuple | list) else (named, named)
        if len(named) != 2:
            raise ValueError(f"species must be one name or a pair of names, not {species!r}.")
        first, second = map(self.index, named)
        if (min(first, second), max(first, second)) not in self.pairs:
            raise ValueError(
                f"{self.species[first]} is a single atom, and forms no pair with itself."
            )
        return compute((first, second))

    def interaction(self, pair: Pair) -> InteractionSum:
        """Return the interaction of any pair of species, even one that no two atoms form."""
        return self.interactions.get(pair, self.spare_interactions.get(pair, InteractionSum()))

    def can_meet(self, pair: Pair) -> bool:
        """Tell whether two such atoms can be at one point, which identical fermions cannot."""
        kind = self.species[pair[0]]
        return pair[0] != pair[1] or kind.exchange_sign > 0 or sum(map(bool, kind.counts)) > 1

    def pair_name(self, pair: Pair) -> str:
        """Return words for two such atoms."""
        return " and ".join(self.names[k] for k in pair) if len(self.species) > 1 else "two atoms"

    def reduced_mass(self, pair: Pair) -> float:
        first, second = (self.species[index].mass for index in pair)
        return first * second / (first + second)


def _names(species: tuple[Species, ...]) -> list[str]:
    return [kind.name or f"species {index}" for index, kind in enumerate(species)]


def _position(name: Any, names: list[str], where: str) -> int:
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"{where} names the unknown species {name!r}. {suggestion(name, names)}")
    return names.index(name)


def given_by_species(trap: Any, names: list[str]) -> list[Any]:
    """Return what `trap` gives for each species."""
    if not isinstance(trap, Mapping):
        return [TrapSum(()) if trap is None else trap] * len(names)
    for name in trap:
        _position(name, names, "trap")
    for name in names:
        if name not in trap:
            raise ValueError(f"trap has no entry for the species {name!r}. Add one.")
    return [trap[name] for name in names]


def given_by_pair(
    interaction: Any, names: list[str], read: Callable[[Any, bool], Value]
) -> dict[Pair, Value]:
    """`read` each entry of `interaction`, telling it whether the key has the species swapped."""
    if not isinstance(interaction, Mapping):
        shared = read(interaction, False)
        return dict.fromkeys(combinations_with_replacement(range(len(names)), 2), shared)

    given: dict[Pair, Value] = {}
    for key, value in interaction.items():
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(
                f"The keys of interaction are pairs of names, such as {(names[0], names[-1])}, "
                f"not {key!r}."
            )
        first, second = (_position(name, names, "interaction") for name in key)
        own = read(value, first > second)
        if given.setdefault((min(first, second), max(first, second)), own) != own:
            raise ValueError(f"interaction gives the pair {key} twice, differently. Keep one.")
    return given
