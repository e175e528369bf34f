"""Overlaps between CI states that are written in different orbitals and bases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf import gto
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.model.system import System
from pyscf_trap.plugin.mole import TrapMole


@dataclass(frozen=True)
class Snapshot:
    """CI vectors [root, configuration], with the orbitals of each species that they refer to."""

    mol: TrapMole
    orbitals: Sequence[np.ndarray]
    vectors: np.ndarray

    @property
    def spaces(self) -> ConfigurationSpace:
        labels = [np.zeros(each.shape[1], dtype=int) for each in self.orbitals]
        return ConfigurationSpace(self.mol.system.species, labels)


def _removal(space: FockSpace) -> sparse.csr_array:
    """Return the matrix [(p, K), I] = ⟨K| a(p) |I⟩."""
    target, factor = space.creation
    rows = np.arange(target.size + 1)
    return sparse.csr_array((factor.ravel(), target.ravel(), rows), (target.size, space.dimension))


def change_orbitals(
    amplitudes: np.ndarray, old: FockSpace, overlaps: Sequence[np.ndarray]
) -> np.ndarray:
    """Project amplitudes[configuration, …] on new orbitals, given each atom's overlap[new, old].

    The atoms move over one at a time, so that no tensor over all their orbitals is needed.
    """
    columns = amplitudes.shape[1]
    # The first atom that is taken out ends up last.
    reversal = old.sign ** (old.atoms * (old.atoms - 1) // 2)
    # With as many new orbitals as old ones, the old space's tables serve for both.
    count = len(overlaps[0])
    spaces = [old if count == old.orbitals else FockSpace(count, old.atoms, old.sign)]
    while spaces[-1].atoms > 1:
        spaces.append(spaces[-1].smaller)
    for new, overlap in zip(reversed(spaces), overlaps, strict=True):
        # The axes are (old configuration, new configuration and column).
        taken = overlap @ (_removal(old) @ amplitudes).reshape(old.orbitals, -1)
        old = old.smaller
        taken = taken.reshape(new.orbitals, old.dimension, -1, columns).transpose(0, 2, 1, 3)
        placed = _removal(new).T @ taken.reshape(-1, old.dimension * columns) / new.atoms
        amplitudes = (
            placed.reshape(-1, old.dimension, columns).swapaxes(0, 1).reshape(old.dimension, -1)
        )
    return reversal * amplitudes.reshape(-1, columns)


def _slots(system: System, order: Iterable[int], width: int) -> list[tuple[int, int, int, int]]:
    """Return each internal state's count, exchange sign, species and number; `width` pads them."""
    return [
        (count, system.species[index].exchange_sign, index, state)
        for index in order
        for counts in [system.species[index].counts]
        for state, count in enumerate(counts + (0,) * (width - len(counts)))
    ]


def counterparts(ours: System, theirs: System) -> dict[tuple[int, int], tuple[int, int]] | None:
    """Map each of our (species, internal state) to theirs, or return None if the atoms differ.

    Species are matched by name if both have the same names, and otherwise in order. If their
    numbers differ, two internal states of one species are the same as two species.
    """
    order = list(range(len(theirs.species)))
    if sorted(ours.names) == sorted(theirs.names):
        order = [theirs.index(name) for name in ours.names]
    width = max(len(kind.counts) for kind in (*ours.species, *theirs.species))
    width *= len(ours.species) == len(theirs.species)
    first, second = _slots(ours, range(len(ours.species)), width), _slots(theirs, order, width)
    if [slot[:2] for slot in first] != [slot[:2] for slot in second]:
        return None
    return {a[2:]: b[2:] for a, b in zip(first, second, strict=True)}


def require_comparable(ours: System, theirs: System) -> None:
    """Refuse equally many atoms that are sorted into kinds in ways that cannot be matched."""
    if ours.atom_count != theirs.atom_count or counterparts(ours, theirs):
        return
    kinds = [sorted((k.counts, k.exchange_sign) for k in each.species) for each in (ours, theirs)]
    are_named = {kind.name for kind in ours.species} == set(theirs.names)
    if len(ours.species) != len(theirs.species) or (kinds[0] == kinds[1] and not are_named):
        raise ValueError(
            f"It is not clear which of the atoms {ours.species} are which of {theirs.species}. "
            "Give both the same species and internal states, in the same order."
        )


def inner_products(bra: Snapshot, ket: Snapshot) -> np.ndarray:
    """Return ⟨bra root|ket root⟩, which is zero if the atoms differ."""
    if counterparts(ket.mol.system, bra.mol.system) is None:
        return np.zeros((len(bra.vectors), len(ket.vectors)))
    return bra.vectors.conj() @ projected(ket, bra.mol, bra.orbitals).T


def projected(states: Snapshot, mol: TrapMole, orbitals: Sequence[np.ndarray]) -> np.ndarray:
    """Return the part [root, configuration] of the states that lies within other orbitals."""
    if (places := counterparts(states.mol.system, mol.system)) is None:
        raise ValueError(
            f"A state of {states.mol.system.species} is none of {mol.system.species}. "
            "Give both the same particles."
        )
    cross, components = gto.intor_cross("int1e_ovlp", mol, states.mol), states.spaces.components
    targets = [places[each.species, each.state] for each in components]
    mixings = [
        orbitals[species].T @ cross @ states.orbitals[each.species]
        for each, (species, _) in zip(components, targets, strict=True)
    ]
    order, rows = sorted(range(len(targets)), key=targets.__getitem__), []
    for vector in states.vectors:
        shape = []
        # Each step handles the slowest component, and makes it the fastest.
        for component, mixing in zip(components, mixings, strict=True):
            amplitudes = vector.reshape(component.space.dimension, -1)
            vector = change_orbitals(
                amplitudes, component.space, [mixing] * component.space.atoms
            ).T
            shape.append(vector.shape[1])
        rows.append(vector.reshape(shape).transpose(order).ravel())
    return np.array(rows)
