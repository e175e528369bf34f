"""Interactions that depend on the two atoms' internal states, and may change them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, cast

import numpy as np

from pyscf_trap.model.interactions import Interaction, InteractionSum
from pyscf_trap.model.particles import Species
from pyscf_trap.model.validation import is_flag, non_negative, whole
from pyscf_trap.numerics.tolerances import EQUAL

Interactions = Interaction | InteractionSum | Sequence[Interaction] | None
#: (s, t), or (s, t, ±1) for the even and the odd combination; or a total spin.
Key = tuple[int, ...] | float


def _states_key(key: Any) -> Key:
    if not isinstance(key, tuple) or len(key) not in (2, 3):
        raise ValueError(
            "The keys of Channels are two internal states, as (0, 1), or their even or odd "
            f"combination, as (0, 1, +1) or (0, 1, -1), not {key!r}."
        )
    first, second = (whole("An internal state of Channels", state) for state in key[:2])
    if len(key) == 2:
        return first, second
    if key[2] not in (1, -1) or is_flag(key[2]):
        raise ValueError(f"The channel {key} must end with +1 for even or -1 for odd.")
    if first == second and key[2] < 0:
        raise ValueError(f"Two atoms in one state have no odd combination. Leave out {key}.")
    return (first, second) if first == second else (*sorted((first, second)), int(key[2]))


def _spin_key(key: Any) -> Key:
    spin = non_negative("A total spin of Channels.by_spin", key)
    return int(spin) if spin.is_integer() else spin


@dataclass(frozen=True, init=False, repr=False)
class Channels:
    """An interaction for each pair of internal states, to be given as `interaction`.

    Every channel must be listed, with None if the atoms do not interact there. Identical atoms
    cannot meet in some channels, such as (0, 0) for fermions. A `Contact` is an error there, and
    these channels may be left out unless another one has a potential with a range.

    Args:
        interactions: A dict of interactions. The key (0, 1) is one atom in the state 0 and one in
            the state 1. The keys (0, 1, +1) and (0, 1, -1) are the even and the odd combination,
            ``|01⟩ ± |10⟩``, and atoms exchange their states if these two differ. Between two
            species, the first number belongs to the first. If the two have the same mass and
            number of states, (0, 1) also serves for a missing (1, 0).
        are_spins: Whether the keys are total spins, as `by_spin` makes them; default False.

    Examples:
        >>> lengths = {(0, 0): 0.1, (0, 1): 0.25, (1, 1): -0.15}
        >>> channels = pt.Channels({key: pt.Contact(a) for key, a in lengths.items()})
        >>> mol = pt.M(pt.Harmonic(), channels, pt.Bosons(0, 2), verbose=0)
        >>> round(pt.FCI(mol).run().e_tot, 3)
        2.886
    """

    interactions: tuple[tuple[Key, InteractionSum], ...]
    are_spins: bool

    def __init__(self, interactions: Mapping[Key, Interactions], are_spins: bool = False) -> None:
        # The stored form is a tuple of items.
        given = dict(interactions) if isinstance(interactions, tuple) else interactions
        if not isinstance(given, Mapping) or not given:
            raise TypeError(
                "Channels takes a dict, as {(0, 0): Contact(0.1), (0, 1): Contact(0.2), ...}, and "
                f"by_spin one as {{0: Contact(0.1), 2: Contact(0.2)}}, not {interactions!r}."
            )
        entries: dict[Key, InteractionSum] = {}
        for key, value in given.items():
            own = InteractionSum.of(value)
            if entries.setdefault((_spin_key if are_spins else _states_key)(key), own) != own:
                raise ValueError(f"Channels gives the channel {key} twice, differently. Keep one.")
        object.__setattr__(self, "interactions", tuple(sorted(entries.items())))
        object.__setattr__(self, "are_spins", bool(are_spins))

    @classmethod
    def by_spin(cls, interactions: Mapping[float, Interactions]) -> "Channels":
        """Give an interaction for each total spin F of the pair.

        The 2f + 1 internal states of a species are m = −f … f, in this order. Identical bosons of
        whole spin and identical fermions of half-whole spin meet only with even F.

        Args:
            interactions: A dict by F, as ``{0: Contact(0.25), 2: Contact(0.1)}`` for spin 1.
        """
        return cls(cast(Mapping[Key, Interactions], interactions), True)

    def __repr__(self) -> str:
        entries = ", ".join(
            f"{key}: {list(own.terms) if len(own.terms) > 1 else (own.terms or [None])[0]!r}"
            for key, own in self.interactions
        )
        return f"Channels{'.by_spin' * self.are_spins}({{{entries}}})"

    def swapped(self) -> "Channels":
        """Return the same channels with the two atoms in the other order."""
        entries = {
            key[::-1] if isinstance(key, tuple) and len(key) == 2 else key: own
            for key, own in self.interactions
        }
        return Channels(entries, self.are_spins)


@dataclass(frozen=True, eq=False)
class Channel:
    """The internal states of a pair that share an interaction and a symmetry in space."""

    interaction: InteractionSum
    #: The sign of the spatial function when identical atoms change places; 0 for two species.
    sign: int
    #: Orthonormal amplitudes [n, state of the first atom, state of the second].
    states: np.ndarray

    @property
    def projector(self) -> np.ndarray:
        """[s, t, s′, t′] = ⟨s t| P |s′ t′⟩."""
        whole_matrix = np.tensordot(self.states, self.states, (0, 0))
        return np.where(np.abs(whole_matrix) > EQUAL, whole_matrix, 0.0)

    @property
    def is_felt(self) -> bool:
        """Whether the interaction does anything here."""
        return self.interaction.has_range or (bool(self.interaction.contact) and self.sign >= 0)


def _combination(shape: tuple[int, int], first: int, second: int, sign: int = 0) -> np.ndarray:
    amplitudes = np.zeros((1, *shape))
    amplitudes[0, first, second] = 1
    if sign:
        amplitudes[0, second, first] += sign
    return amplitudes / np.linalg.norm(amplitudes)


def _spin_states(shape: tuple[int, int]) -> dict[Key, np.ndarray]:
    """Return the states [M, m₁, m₂] of each total spin, which are Clebsch–Gordan coefficients."""
    spins = [(size - 1) / 2 for size in shape]
    ms = [np.arange(size) - f for size, f in zip(shape, spins, strict=True)]
    up = [
        np.diag(np.sqrt(f * (f + 1) - m * (m + 1))[:-1], -1) for f, m in zip(spins, ms, strict=True)
    ]
    flips, total = np.kron(up[0], up[1].T), np.add.outer(*ms).ravel()
    product_of_spins = np.diag(np.outer(*ms).ravel()) + (flips + flips.T) / 2
    found: dict[Key, list[np.ndarray]] = {}
    for m in np.unique(total):
        members = np.flatnonzero(total == m)
        vectors = np.linalg.eigh(product_of_spins[np.ix_(members, members)])[1]
        for below, vector in enumerate(vectors.T[::-1]):
            state = np.bincount(members, vector, len(total)).reshape(shape)
            found.setdefault(_spin_key(sum(spins) - below), []).append(state)
    return {spin: np.array(states) for spin, states in sorted(found.items())}


def _pair_states(
    shape: tuple[int, int], are_identical: bool, keys: Iterable[Any]
) -> Iterator[tuple[list[tuple[int, ...]], np.ndarray]]:
    """Yield a whole set of the pair's internal states, each with the keys that may name it.

    The first key is the one to use in a message.
    """
    split = {key[:2] for key in keys if len(key) == 3}
    for s, t in product(*map(range, shape)):
        low, high, sign = min(s, t), max(s, t), 1 if s < t else -1
        names: list[tuple[int, ...]] = [(low, high), (high, low)]
        if (low, high) in split:
            yield [(low, high, sign), *names], _combination(shape, low, high, sign)
        elif are_identical and s != t:
            yield names, _combination(shape, low, high, sign)
        else:
            yield [(s, t)], _combination(shape, s, t)


def _require_states(channels: Channels, first: Species, second: Species) -> None:
    sizes = len(first.counts), len(second.counts)
    for key, _ in channels.interactions:
        assert isinstance(key, tuple)
        for states in (key[:2], key[1::-1])[: len(key) - 1]:
            for kind, size, state in zip((first, second), sizes, states, strict=True):
                if state >= size:
                    raise ValueError(f"The channel {key} {no_such_state(kind, state)}")


def no_such_state(kind: Species, state: int) -> str:
    """Return the end of a message, whose start says what names the state."""
    wider = (*kind.counts, *[0] * (min(state, len(kind.counts) + 2) + 1 - len(kind.counts)))
    return (
        f"names the internal state {state}, but {kind} has only {len(kind.counts)}, counted from "
        f"0. Give a count for every state, even if it is empty, as in {type(kind).__name__}{wider}."
    )


def _listed(
    channels: Channels, first: Species, second: Species, are_identical: bool
) -> Iterator[tuple[Key, InteractionSum | None, np.ndarray]]:
    """Yield a whole set of internal states, with a key and the interaction, if that is given."""
    given, shape = dict(channels.interactions), (len(first.counts), len(second.counts))
    if channels.are_spins:
        by_spin = _spin_states(shape)
        for spin in given.keys() - by_spin.keys():
            raise ValueError(
                f"Two atoms of {first} and {second} have no total spin {spin}, only "
                f"{list(by_spin)}. A spin f needs a count for each of its 2f + 1 states."
            )
        yield from ((spin, given.get(spin), states) for spin, states in by_spin.items())
        return
    _require_states(channels, first, second)
    are_alike = first.mass == second.mass and shape[0] == shape[1]
    for keys, states in _pair_states(shape, are_identical, given):
        found = {given[key] for key in keys if key in given}
        if len(found) > 1:
            raise ValueError(f"Channels gives {keys[0][:2]} in two ways that differ. Keep one.")
        mirrored = given.get(keys[-1][::-1]) if are_alike else None
        yield keys[0], next(iter(found), mirrored), states


def resolved(
    given: Channels | InteractionSum, first: Species, second: Species, are_identical: bool
) -> tuple[Channel, ...]:
    """Return channels that together hold every internal state of the pair once."""
    keys, listed = product(range(len(first.counts)), range(len(second.counts))), []
    channels = given if isinstance(given, Channels) else Channels(dict.fromkeys(keys, given))
    for key, interaction, states in _listed(channels, first, second, are_identical):
        symmetry = round(np.vdot(states[0], states[0].T)) if are_identical else 0
        listed.append((key, interaction, first.exchange_sign * symmetry, states))
    if channels is given:
        _check(channels, listed, f"{first}" if are_identical else f"{first} and {second}")
    merged: dict[tuple[InteractionSum, int], list[np.ndarray]] = {}
    for _, interaction, sign, states in listed:
        own = interaction or InteractionSum()
        merged.setdefault((own.without_contact() if sign < 0 else own, sign), []).append(states)
    return tuple(Channel(*key, np.concatenate(states)) for key, states in merged.items())


def _check(
    channels: Channels, listed: Sequence[tuple[Key, InteractionSum | None, int, Any]], atoms: str
) -> None:
    has_range = any(own.has_range for _, own in channels.interactions)
    met = {own for key, own, sign, _ in listed if sign >= 0}
    for key, own, sign, _ in listed:
        name = f"the total spin {key}" if channels.are_spins else f"the channel {key}"
        if own is None and (sign >= 0 or has_range):
            raise ValueError(
                f"Channels has no entry for {name} of {atoms}. Add one, with None if the atoms do "
                "not interact there."
            )
        # One key may name an even and an odd state, and one Contact for all is the plain case.
        is_shared = any(key == other and meets >= 0 for other, _, meets, _ in listed)
        if own and own.contact and sign < 0 and not (own.has_range or is_shared or met == {own}):
            raise ValueError(
                f"The statistics of {atoms} forbid a Contact for {name}: the wave function is odd "
                "in space there, so the atoms never meet. Leave it out."
            )


def common_interaction(channels: Sequence[Channel]) -> InteractionSum | None:
    """Return the one interaction that does the same as all the channels, if there is one."""
    first = max(channels, key=lambda each: each.sign).interaction
    is_common = all(
        each.interaction == (first.without_contact() if each.sign < 0 else first)
        for each in channels
    )
    return first if is_common else None
