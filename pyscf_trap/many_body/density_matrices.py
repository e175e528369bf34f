"""Reduced density matrices between two CI vectors, summed over internal states."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.cut_density import density_blocks
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import pieces

# Amplitudes that are made at once.
_BATCH = 500_000


def removed_amplitudes(
    space: ConfigurationSpace, vector: np.ndarray, components: Sequence[int]
) -> Iterator[np.ndarray]:
    """Yield `space.remove(vector, components)` for a few rests at a time.

    Under a cut, a few combinations of the rests stand for them all. These depend on the vector,
    and give the same value to whatever is quadratic in it.
    """
    counts = [space.components[index].space.orbitals for index in components]
    width = math.prod(counts)
    if isinstance(space, CutSpace):
        for block in density_blocks(space, vector, vector, components):
            root = block.root()
            for columns in pieces(root.shape[1], width, _BATCH):
                amplitudes = np.zeros((*counts, columns.stop - columns.start), root.dtype)
                for orbitals, factor in block.orders():
                    amplitudes[tuple(orbitals)] += factor * root[:, columns]
                yield amplitudes
        return
    if not len(rests := np.arange(space.dimension_without(components))):
        return  # Coupled internal states may each have atoms, but never together.
    for part in np.array_split(rests, min(len(rests), 1 + len(rests) * width // _BATCH)):
        yield space.remove(vector, components, part)


def component_pairs_between(space: ConfigurationSpace, pair: Pair) -> list[tuple[int, int]]:
    """Return the ordered pairs of components from which an atom of each species can be taken."""
    return [
        (first, second)
        for first, second in product(*map(space.of_species, pair))
        if first != second or space.components[first].space.atoms > 1
    ]


def one_body_density(
    space: ConfigurationSpace, bra: np.ndarray, ket: np.ndarray, components: Sequence[int]
) -> np.ndarray:
    """Return [p, q] = ⟨bra| a†(q) a(p) |ket⟩, PySCF's convention, summed over the components."""
    density = np.zeros(
        (space.components[components[0]].space.orbitals,) * 2, np.result_type(bra, ket, float)
    )
    for component in components:
        if isinstance(space, CutSpace):
            for block in density_blocks(space, bra, ket, [component]):
                density[block.orbitals.T, block.orbitals] += block.matrix
            continue
        bras = removed_amplitudes(space, bra, [component])
        for right in removed_amplitudes(space, ket, [component]):
            density += right @ (right if bra is ket else next(bras)).conj().T
    return density


def plain_density(space: ConfigurationSpace, vector: np.ndarray, species: int) -> np.ndarray:
    """Return a species' one-body density matrix."""
    return one_body_density(space, vector, vector, space.of_species(species))


def two_body_density(
    space: ConfigurationSpace, bra: np.ndarray, ket: np.ndarray, pair: Pair
) -> np.ndarray:
    """Return [p, q, r, s] = ⟨bra| a†(p) b†(r) b(s) a(q) |ket⟩, with a and b of the two species."""
    first, second = (len(space.orbital_labels[species]) for species in pair)
    density = np.zeros((first, first, second, second), np.result_type(bra, ket, float))
    for component_pair in component_pairs_between(space, pair):
        if isinstance(space, CutSpace):
            for block in density_blocks(space, bra, ket, component_pair):
                for ((q, s), of_ket), ((p, r), of_bra) in product(block.orders(), repeat=2):
                    density[p, q[:, None], r, s[:, None]] += of_ket * block.matrix * of_bra.T
            continue
        bras = removed_amplitudes(space, bra, component_pair)
        for right in removed_amplitudes(space, ket, component_pair):
            # One p at a time, so that no second array of the result's size is made.
            for part, left in zip(density, right if bra is ket else next(bras), strict=True):
                part += np.tensordot(right, left.conj(), (-1, -1)).swapaxes(1, 2)
    return density
