"""A system whose Hamiltonian depends on the atoms' internal states, or changes them."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from pyscf_trap.model.channels import Channel, Channels, common_interaction, no_such_state, resolved
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.internal_terms import Drive, InState, Term
from pyscf_trap.model.system import Pair, System, given_by_pair, given_by_species
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.units import Units

#: The number of atoms [species][internal state].
Counts = tuple[tuple[int, ...], ...]
#: An atom's species and internal state.
Atom = tuple[int, int]


class CoupledSystem(System):
    """A system with a `Drive`, an `InState`, or `Channels` that differ.

    It has no one trap for each species and no one interaction for each pair. Reading those is an
    error, so that any code that does not know of internal states refuses it.
    """

    is_coupled = True

    #: All but the `terms` and the `given_channels`.
    common: System
    #: Each species' drives, and terms for one state.
    terms: tuple[tuple[Drive | InState, ...], ...]
    given_channels: Mapping[Pair, Channels]

    def __init__(
        self,
        common: System,
        terms: Iterable[Iterable[Drive | InState]] | None = None,
        given_channels: Mapping[Pair, Channels] | None = None,
    ) -> None:
        own = tuple(map(tuple, terms or [()] * len(common.species)))
        vars(self).update(common=common, species=common.species, show=common.show, terms=own)
        vars(self).update(given_channels=dict(given_channels or {}))
        for kind, each in zip(self.species, self.terms, strict=True):
            for term in each:
                state = max(term.states) if isinstance(term, Drive) else term.state
                if state >= len(kind.counts):
                    raise ValueError(f"{type(term).__name__} {no_such_state(kind, state)}")

    @classmethod
    def of_plain(cls, system: System) -> "CoupledSystem":
        """Return any system in this form."""
        return system if isinstance(system, CoupledSystem) else cls(system)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CoupledSystem) and self._parts == other._parts

    def __repr__(self) -> str:
        return f"CoupledSystem{self._parts}"

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.common, self.terms, self.given_channels

    def refuse(self, what: str | None = None) -> NoReturn:
        """Say that something cannot take this system: by default, what the user has called."""
        names = {type(term).__name__ for each in self.terms for term in each}
        listed = " and ".join(sorted(names | ({"Channels"} if self.given_channels else set())))
        raise NotImplementedError(
            f"{what or _called_by_user()} cannot take a system with {listed}. Use pt.FCI, "
            "pt.converge, pt.scan or pt.evolve, which do. For atoms that keep their internal "
            "states, you can also make each state a species of its own."
        )

    traps = interactions = spare_interactions = property(refuse)

    def inputs(self) -> tuple[list[list[Any]], dict[Pair, Any]]:
        traps, interactions = self.common.inputs()
        terms = [[*shared, *own] for shared, own in zip(traps, self.terms, strict=True)]
        return terms, {**interactions, **self.given_channels}

    @property
    def pairs(self) -> list[Pair]:
        return self.common.pairs

    def all_interactions(self) -> list[tuple[Pair, InteractionSum]]:
        felt = (
            (pair, c.interaction) for pair, own in self.channels.items() for c in own if c.is_felt
        )
        return list(dict.fromkeys(felt))

    @property
    def has_contact(self) -> bool:
        return self.reference.has_contact

    @cached_property
    def drives(self) -> list[list[Drive]]:
        """Those of each species."""
        return [[term for term in each if isinstance(term, Drive)] for each in self.terms]

    def _in_state(self, species: int, state: int) -> list[InState]:
        return [t for t in self.terms[species] if isinstance(t, InState) and t.state == state]

    @cached_property
    def state_traps(self) -> list[list[TrapSum]]:
        """The whole potential [species][internal state], apart from the `energies`."""
        return [
            [
                TrapSum(sum((term.terms for term in self._in_state(k, state)), shared.terms))
                for state in range(len(kind.counts))
            ]
            for k, (kind, shared) in enumerate(zip(self.species, self.common.traps, strict=True))
        ]

    @cached_property
    def energies(self) -> list[np.ndarray]:
        """The plain energies less the detunings, [species][internal state]."""
        found = [np.zeros(len(kind.counts)) for kind in self.species]
        for energies, terms in zip(found, self.terms, strict=True):
            for term in terms:
                if isinstance(term, Drive):
                    energies[term.states[1]] -= term.detuning
                else:
                    energies[term.state] += term.energy
        return found

    @cached_property
    def channels(self) -> dict[Pair, tuple[Channel, ...]]:
        """Those of each pair of species that two atoms can form."""
        return {
            (a, b): resolved(
                self.given_channels.get((a, b), plain), self.species[a], self.species[b], a == b
            )
            for (a, b), plain in self.common.interactions.items()
        }

    @cached_property
    def transitions(self) -> set[tuple[tuple[Atom, ...], tuple[Atom, ...]]]:
        """The atoms before and after each change that a term can make."""
        found: set[tuple[tuple[Atom, ...], tuple[Atom, ...]]] = set()
        for k, drives in enumerate(self.drives):
            for lower, upper in (drive.states for drive in drives):
                found |= {(((k, lower),), ((k, upper),)), (((k, upper),), ((k, lower),))}
        for (a, b), channels in self.channels.items():
            for channel in channels:
                for s, t, u, v in np.argwhere(channel.projector).tolist():
                    found.add((((a, s), (b, t)), ((a, u), (b, v))))
        return found

    def reachable(self, starts: Iterable[Counts] = ()) -> list[Counts]:
        """Return all that the couplings make of the `starts`; by default, of the atoms' counts."""
        return reachable([self], starts)

    @cached_property
    def visited(self) -> list[Atom]:
        """The internal states that an atom may get into."""
        found = {
            (k, s) for k, kind in enumerate(self.species) for s, n in enumerate(kind.counts) if n
        }
        while new := {
            atom for old, after in self.transitions if found.issuperset(old) for atom in after
        }.difference(found):
            found |= new
        return sorted(found)

    @cached_property
    def reference(self) -> System:
        """The plain system for which the orbitals are made.

        Each species is in the trap of its fullest state. Each pair has the largest `Contact` of
        its channels, and the first potential with a range.
        """
        fullest = [int(np.argmax(kind.counts)) for kind in self.species]
        traps = tuple(own[state] for own, state in zip(self.state_traps, fullest, strict=True))
        interactions = {
            pair: _representative(self.channels[pair]) if pair in self.given_channels else plain
            for pair, plain in self.common.interactions.items()
        }
        return System(self.species, traps, interactions, self.common.spare_interactions, self.show)

    @cached_property
    def separated(self) -> System:
        """The `reference`, with one more species for each other trap that an atom may feel."""
        species = []
        for place, ((k, _), state) in enumerate(self._distinct_traps.items()):
            kind, counts = self.species[k], self.species[k].counts
            if kind.exchange_sign < 0 and self.drives[k]:
                counts = (kind.total,)  # They may all go into one state, and fill more levels.
            name = kind.name if place == k else f"{self.names[k]} in the internal state {state}"
            species.append(type(kind)(*counts, mass=kind.mass, name=name))
        interactions = {
            **System.of(None, None, species).interactions,
            **self.reference.interactions,
        }
        traps = tuple(trap for _, trap in self._distinct_traps)
        return System(tuple(species), traps, interactions, {}, self.show)

    @cached_property
    def _distinct_traps(self) -> dict[tuple[int, TrapSum], int]:
        """Each species with each trap that its atoms may feel, and a state that has that trap."""
        found = dict.fromkeys(enumerate(self.reference.traps), 0)
        for k, state in self.visited:
            found.setdefault((k, self.state_traps[k][state]), state)
        return found

    def place_in_separated(self, species: int, state: int) -> int:
        """Return the species of `separated` that stands for an internal state."""
        return list(self._distinct_traps).index((species, self.state_traps[species][state]))


def felt_traps(system: System) -> list[tuple[TrapSum, float]]:
    """Return each species' trap, or that of each internal state if they differ; and the mass."""
    if not isinstance(system, CoupledSystem):
        return [(trap, kind.mass) for trap, kind in zip(system.traps, system.species, strict=True)]
    pairs = zip(system.state_traps, system.species, strict=True)
    return [(trap, kind.mass) for own, kind in pairs for trap in dict.fromkeys(own)]


def require_plain(system: System, what: str | None = None) -> None:
    """Refuse a system whose Hamiltonian depends on internal states."""
    if isinstance(system, CoupledSystem):
        system.refuse(what)


def _representative(channels: Sequence[Channel]) -> InteractionSum:
    ranged = [each.interaction.without_contact() for each in channels if each.interaction.has_range]
    largest = max((each.interaction for each in channels), key=lambda own: abs(own.contact_length))
    return InteractionSum.of([largest.contact, *ranged[:1]])


def _called_by_user() -> str:
    """Return the name of the outermost public function of this package or of PySCF on the stack."""
    frame, name = inspect.currentframe(), "This calculation"
    while frame:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(("pyscf_trap.", "pyscf.")):
            owner = frame.f_locals.get("self", frame.f_locals.get("cls"))
            kind = owner if isinstance(owner, type) else type(owner)
            own = frame.f_code.co_name
            if owner is not None:
                own = f"{kind.__name__}.{own}".removesuffix(".__init__")
            if module.startswith("pyscf_trap.") and own[0].isalpha():
                name = f"plot.{own}" if module.startswith("pyscf_trap.plot") else own
            elif own[0].isalpha() and not own.startswith("TrapMole"):  # That only passes it on.
                name = f"PySCF's {own}"
        frame = frame.f_back
    return name


def reachable(systems: Iterable[System], starts: Iterable[Counts] = ()) -> list[Counts]:
    """Return the counts that the systems' couplings reach together, the fullest state 0 first."""
    coupled = [CoupledSystem.of_plain(system) for system in systems]
    transitions = {
        (before, after)
        for system in coupled
        for before, after in system.transitions
        if sorted(before) != sorted(after)
    }
    found = set(starts) or {tuple(kind.counts for kind in coupled[0].species)}
    waiting = list(found)
    while waiting:
        counts = waiting.pop()
        for before, after in transitions:
            if (rest := changed(counts, before, -1)) is not None:
                new = changed(rest, after, +1)
                assert new is not None
                waiting += [new] * (new not in found)
                found.add(new)
    return sorted(found, reverse=True)


def changed(counts: Counts, atoms: Iterable[Atom], step: int) -> Counts | None:
    """Return the counts with these atoms added or taken out, or None if they are not there."""
    rows = [list(row) for row in counts]
    for species, state in atoms:
        rows[species][state] += step
    return tuple(map(tuple, rows)) if min(map(min, rows)) >= 0 else None


def _flattened(given: Any) -> Iterator[Any]:
    if isinstance(given, list | tuple) and given:
        for part in given:
            yield from _flattened(part)
    else:
        yield given


def _mentions(given: Any, kinds: Any) -> bool:
    parts = list(given.values()) if isinstance(given, Mapping) else given
    return any(isinstance(each, kinds) for each in _flattened(parts))


def _one_interaction(given: Any, is_swapped: bool) -> Channels | InteractionSum:
    if not _mentions([given], Channels):
        return InteractionSum.of(given)
    channels, *others = _flattened(given)
    if others:
        raise ValueError("Channels must stand alone. Add the other terms to each of its channels.")
    return channels.swapped() if is_swapped else channels


def system_of(trap: Any, interaction: Any, particles: Any, units: Units | None = None) -> System:
    """Return the checked form of a user's input: a plain `System` wherever that will do."""
    if not (_mentions(trap, Drive | InState) or _mentions(interaction, Channels)):
        return System.of(trap, interaction, particles, units)
    free = System.of(None, None, particles)
    names, species = free.names, free.species
    terms: list[list[Term]] = [list(_flattened(each)) for each in given_by_species(trap, names)]
    own = [[term for term in each if isinstance(term, Drive | InState)] for each in terms]
    shared = {
        name: [term for term in each if not isinstance(term, Drive | InState)] or TrapSum(())
        for name, each in zip(names, terms, strict=True)
    }
    plain, channels = {}, {}
    for (a, b), given in given_by_pair(interaction, names, _one_interaction).items():
        found = given if isinstance(given, InteractionSum) else None
        if isinstance(given, Channels) and (a, b) in free.interactions:
            found = common_interaction(resolved(given, species[a], species[b], a == b))
            if found is None:
                channels[a, b] = given
        plain[names[a], names[b]] = found
    common = System.of(shared, plain, particles, units)
    return CoupledSystem(common, own, channels) if channels or any(own) else common
