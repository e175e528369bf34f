"""Reduced density matrices between two CI vectors, summed over internal states."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.model.system import Pair

# Amplitudes that are made at once.
_BATCH = 4_000_000


def removed_amplitudes(
    space: ConfigurationSpace, vector: np.ndarray, components: Sequence[int]
) -> Iterator[np.ndarray]:
    """Yield `space.remove(vector, components)` for a few rests at a time."""
    width = math.prod([space.components[index].space.orbitals for index in components])
    rests = np.arange(space.dimension_without(components))
    for part in np.array_split(rests, min(len(rests), 1 + len(rests) * width // _BATCH)):
        yield space.remove(vector, components, part)


def channels_between(space: ConfigurationSpace, pair: Pair) -> list[tuple[int, int]]:
    """Return the ordered pairs of components from which an atom of each species can be taken."""
    return [
        (first, second)
        for first, second in product(*map(space.of_species, pair))
        if first != second or space.components[first].space.atoms > 1
    ]


def _contract(
    space: ConfigurationSpace, bra: np.ndarray, ket: np.ndarray, components: Sequence[int]
) -> Iterator[np.ndarray]:
    """Yield terms whose sum is ⟨bra| a†(p) a†(r) … a(s) a(q) |ket⟩, as [p, r, …, q, s, …]."""
    bras = removed_amplitudes(space, bra, components)
    for right in removed_amplitudes(space, ket, components):
        yield np.tensordot(right if bra is ket else next(bras), right, (-1, -1))


def one_body_density(
    space: ConfigurationSpace, bra: np.ndarray, ket: np.ndarray, components: Sequence[int]
) -> np.ndarray:
    """Return [p, q] = ⟨bra| a†(q) a(p) |ket⟩, PySCF's convention, summed over the components."""
    density = np.zeros((space.components[components[0]].space.orbitals,) * 2)
    for component in components:
        for term in _contract(space, bra, ket, [component]):
            density += term.T
    return density


def two_body_density(
    space: ConfigurationSpace, bra: np.ndarray, ket: np.ndarray, pair: Pair
) -> np.ndarray:
    """Return [p, q, r, s] = ⟨bra| a†(p) b†(r) b(s) a(q) |ket⟩, with a and b of the two species."""
    first, second = (len(space.orbital_labels[species]) for species in pair)
    density = np.zeros((first, first, second, second))
    for channel in channels_between(space, pair):
        for term in _contract(space, bra, ket, channel):
            density += term.swapaxes(1, 2)
    return density
