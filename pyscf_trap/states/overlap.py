"""Overlaps between CI states that are written in different orbitals and bases."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from pyscf import gto
from pyscf_trap.many_body import cut_overlap
from pyscf_trap.many_body.coupled_space import CoupledSpace, with_counts
from pyscf_trap.many_body.cut_space import Cut, CutSpace
from pyscf_trap.many_body.fock import FockSpace
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.system import System
from pyscf_trap.plugin.mole import TrapMole

#: Gives [new orbital, old orbital], for a species of the target and one of the source.
Overlaps = Callable[[int, int], np.ndarray]
#: The cuts of the source and of the target.
Cuts = tuple[Cut | None, Cut | None]


@dataclass(frozen=True)
class Snapshot:
    """CI vectors [root, configuration], with the orbitals of each species that they refer to."""

    mol: TrapMole
    orbitals: Sequence[np.ndarray]
    vectors: np.ndarray
    cut: Cut | None = None

    def blocks(self) -> Iterator["Snapshot"]:
        """Yield the parts with fixed numbers of atoms in the internal states."""
        if not isinstance(system := self.mol.system, CoupledSystem):
            yield self
            return
        labels = [np.zeros(each.shape[1], int) for each in self.orbitals]
        space = CoupledSpace(system.species, labels, system.reachable())
        for counts, places in zip(space.counts, space.slices, strict=True):
            plain = replace(system.reference, species=with_counts(system.species, counts))
            yield Snapshot(self.mol.with_system(plain), self.orbitals, self.vectors[:, places])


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
    if bra.mol.system.is_coupled or ket.mol.system.is_coupled:
        return np.sum([inner_products(*both) for both in product(bra.blocks(), ket.blocks())], 0)
    if counterparts(ket.mol.system, bra.mol.system) is None:
        return np.zeros((len(bra.vectors), len(ket.vectors)))
    return bra.vectors.conj() @ projected(ket, bra.mol, bra.orbitals, bra.cut).T


def projected(
    states: Snapshot, mol: TrapMole, orbitals: Sequence[np.ndarray], cut: Cut | None = None
) -> np.ndarray:
    """Return the part [root, configuration] of the states that lies within other orbitals."""
    cross = gto.intor_cross("int1e_ovlp", mol, states.mol)
    overlaps = cache(lambda new, old: orbitals[new].T @ cross @ states.orbitals[old])
    systems = states.mol.system, mol.system
    if states.cut or cut:
        return _carried_under_cuts(states.vectors, *systems, overlaps, (states.cut, cut))
    return np.array([carried(each, *systems, overlaps) for each in states.vectors])


def _places(source: System, target: System) -> dict[tuple[int, int], tuple[int, int]]:
    if (places := counterparts(source, target)) is None:
        raise ValueError(
            f"A state of {source.species} is none of {target.species}. "
            "Give both the same particles."
        )
    return places


def _carried_under_cuts(
    vectors: np.ndarray, source: System, target: System, overlaps: Overlaps, cuts: Cuts
) -> np.ndarray:
    """Carry the rows of `vectors`. A whole space counts as a cut that keeps everything."""
    places = _places(source, target)
    pairs = {(new[0], old[0]) for old, new in places.items()}
    spaces = []
    for axis, system, cut in zip((1, 0), (source, target), cuts, strict=True):
        counts = {pair[axis]: overlaps(*pair).shape[axis] for pair in pairs}
        cut = cut or Cut.none([counts[species] for species in sorted(counts)])
        spaces.append(CutSpace(system.species, [np.zeros(len(c), int) for c in cut.costs], cut))
    old, new = spaces
    kinds = [(each.species, each.state) for each in new.components]
    order = [kinds.index(places[each.species, each.state]) for each in old.components]
    matrices = [
        overlaps(kinds[k][0], c.species) for k, c in zip(order, old.components, strict=True)
    ]
    # A whole space can be rotated at will, which leaves one triangle, and no digits to lose.
    if not cuts[0]:
        turns, triangles = zip(
            *(np.linalg.qr(each.T, "complete") for each in matrices), strict=True
        )
        vectors = _rotated(vectors, old, [each.T for each in turns])[:, old.whole_numbers()]
        matrices = [each.T for each in triangles]
    if cuts[1]:
        return cut_overlap.projected(vectors.T, old, new, matrices, order).T
    turns, triangles = zip(*(np.linalg.qr(each, "complete") for each in matrices), strict=True)
    result = cut_overlap.projected(vectors.T, old, new, triangles, order).T
    return _rotated(
        result[:, new.whole_numbers().argsort()], new, [turns[k] for k in np.argsort(order)]
    )


def _rotated(vectors: np.ndarray, space: CutSpace, turns: Sequence[np.ndarray]) -> np.ndarray:
    """Turn each component's orbitals, in rows over the whole space."""
    flat = vectors.T
    for component, turn in zip(space.components, turns, strict=True):
        # Each step handles the slowest component, and makes it the fastest.
        fock = component.space
        flat = change_orbitals(flat.reshape(fock.dimension, -1), fock, [turn] * fock.atoms).T
    return flat.reshape(vectors.shape)


def carried(
    vector: np.ndarray,
    source: System,
    target: System,
    overlaps: Overlaps,
    cuts: Cuts = (None, None),
) -> np.ndarray:
    """Return a CI vector in another system's orbitals."""
    if any(cuts):
        return _carried_under_cuts(vector[None], source, target, overlaps, cuts)[0]
    places, shape, targets = _places(source, target), [], []
    for species, kind in enumerate(source.species):
        # Each step handles the slowest component, and makes it the fastest.
        for state, atoms in ((state, atoms) for state, atoms in enumerate(kind.counts) if atoms):
            targets.append(places[species, state])
            overlap = overlaps(targets[-1][0], species)
            old = FockSpace(overlap.shape[1], atoms, kind.exchange_sign)
            amplitudes = vector.reshape(old.dimension, -1)
            vector = (
                overlap @ amplitudes
                if atoms == 1
                else change_orbitals(amplitudes, old, [overlap] * atoms)
            ).T
            shape.append(vector.shape[1])
    return (
        vector.reshape(shape).transpose(sorted(range(len(shape)), key=targets.__getitem__)).ravel()
    )


def in_other_orbitals(
    system: System, vector: np.ndarray, mixing: Sequence[np.ndarray], cut: Cut | None = None
) -> np.ndarray:
    """Return a CI vector over all configurations of new orbitals, given each overlap[new, old]."""
    return carried(vector, system, system, lambda new, old: mixing[new], (cut, None))
