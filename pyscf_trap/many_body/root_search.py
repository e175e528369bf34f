"""The lowest states across all symmetry sectors, with none skipped."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from pyscf_trap.many_body.hamiltonian import Product
from pyscf_trap.many_body.mean_field_rotation import MeanFieldRotation
from pyscf_trap.many_body.sector_roots import SectorOperator, Subspace, is_dense
from pyscf_trap.many_body.spin import Spin, SpinSquare, swap_sign
from pyscf_trap.many_body.string_product import StringSector
from pyscf_trap.numerics.davidson import SPARE, Criteria, Roots
from pyscf_trap.numerics.spectra import stated_choice, stated_order

#: A sector's label, and the sign under swapping the strings of two like components, or 0.
_Part = tuple[int, int]
#: Gets each iteration's label, lowest energy and residual, and a function that gives its vectors.
Observer = Callable[[int, float, float, Callable[[], np.ndarray]], None]


class BlockDiagonal(Protocol):
    """A Hamiltonian that is ready to be applied, sector by sector."""

    @property
    def space(self) -> Any:
        """Its configurations, with `dimension` and `atom_count`; for a spin, all their methods."""

    def sector(self, label: int) -> SectorOperator:
        """Return H within the configurations of one label."""


@dataclass(frozen=True)
class Eigenstates:
    """Eigenstates in ascending order; the vectors are rows over all configurations."""

    energies: np.ndarray
    vectors: np.ndarray
    labels: np.ndarray
    converged: bool
    #: The spin with which they were searched.
    spin: Spin | None = None


def lowest_states(
    hamiltonian: BlockDiagonal,
    labels: Sequence[int],
    nroots: int,
    criteria: Criteria,
    starts: Mapping[int, np.ndarray] | None = None,
    observe: Observer = lambda label, energy, residual, vectors: None,
    spin: Spin | None = None,
) -> Eigenstates:
    """Search the sectors with the given labels, for `nroots` states or as many as there are.

    `starts` holds vectors to resume from, by label. With a `spin`, which H must keep, each state
    has a definite one.
    """
    space, rotation = hamiltonian.space, None
    if isinstance(hamiltonian, Product) and hamiltonian.strings:
        rotation = MeanFieldRotation(space, hamiltonian.one_body, hamiltonian.blocks)
    strings = rotation.product if rotation else None
    signs: Sequence[int] = strings.swap_signs if strings else [0]
    if len(signs) > 1 and spin is not None and spin.wanted is not None:
        signs = [swap_sign(space.components[0].space, spin.wanted)]
    parts = [(label, sign) for label in labels for sign in signs]
    found: dict[_Part, Roots] = {}
    members: dict[int, np.ndarray] = {}
    exhausted: set[_Part] = set()

    def turned(label: int, vectors: np.ndarray, back: bool = True) -> np.ndarray:
        return rotation.turned(label, vectors, back) if rotation else vectors

    def ceiling() -> float:
        energies = np.sort(np.concatenate([[], *(roots.energies for roots in found.values())]))
        return energies[nroots - 1] if len(energies) >= nroots else np.inf

    def subspace_of(label: int, sign: int) -> Subspace:
        if strings:
            subspace = Subspace(half := StringSector(strings, label, sign), half.embedding)
        else:
            subspace = Subspace(hamiltonian.sector(label))
        members[label] = subspace.operator.members
        if spin is None or spin.wanted is None:
            return subspace
        square, step = SpinSquare(space, members[label], spin.species), 2 if sign else 1
        return replace(subspace, project=partial(square.project, spin=spin.wanted, step=step))

    def solve(label: int, sign: int, count: int) -> Roots:
        def saved(roots: Roots) -> np.ndarray:
            vectors = subspace.embedded(roots.vectors)
            if sign and (label, -sign) in found:
                vectors = np.vstack([vectors, found[label, -sign].vectors])
            return turned(label, vectors)

        def tell(roots: Roots, residual: float) -> None:
            observe(label, roots.energies[0], residual, partial(saved, roots))

        subspace, part = subspace_of(label, sign), (label, sign)
        if is_dense(subspace.dimension, count) or space.atom_count == 1:
            exhausted.add(part)
            return subspace.solved_outright(nroots + SPARE)
        known = found[part].vectors if part in found else None
        if known is None and starts and label in starts:
            known = turned(label, starts[label], back=False)
        roots = subspace.iterated(known, count, criteria, ceiling(), tell)
        if count == nroots or (len(roots.energies) < count and roots.converged):
            exhausted.add(part)
        return roots

    def highest(part: _Part) -> float:
        return np.inf if part in exhausted else found[part].energies[-1]

    counts = dict.fromkeys(parts, min(nroots, math.ceil(nroots / len(parts)) + 1))
    for part in parts:
        found[part] = solve(*part, counts[part])
    while highest(part := min(parts, key=highest)) < ceiling():
        counts[part] = min(nroots, 2 * counts[part])
        found[part] = solve(*part, counts[part])

    top = ceiling() + criteria.residual
    for (label, sign), roots in found.items():
        square = None
        roots = replace(roots, vectors=turned(label, roots.vectors))
        if spin is not None and spin.wanted is None:
            square = SpinSquare(space, members[label], spin.species)
        found[label, sign] = _stated(roots, square, top, criteria.residual)
    return replace(_lowest_of_all(found, members, nroots, space.dimension), spin=spin)


def _stated(roots: Roots, square: SpinSquare | None, top: float, resolution: float) -> Roots:
    """Give each root its stated sign and place in its level, and up to `top` a definite spin.

    Levels that are closer than the `resolution` may have come out mixed.
    """
    energies, count = np.append(roots.energies, roots.further), len(roots.energies)
    vectors = stated_choice(energies, roots.vectors.T).T
    levels = np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > resolution) + 1)
    for level in levels:
        if square is not None and len(level) > 1 and energies[level[0]] <= top:
            definite = square.definite(Roots(energies[level], roots.vectors[level], True))
            energies[level], vectors[level] = definite.energies, definite.vectors
    return Roots(energies[:count], vectors[:count], roots.converged)


def _lowest_of_all(
    found: Mapping[_Part, Roots], members: Mapping[int, np.ndarray], nroots: int, dimension: int
) -> Eigenstates:
    """Merge the sectors' roots."""
    rows = [vector for roots in found.values() for vector in roots.vectors]
    energies = np.concatenate([roots.energies for roots in found.values()])
    labels = np.repeat([label for label, _ in found], [len(r.energies) for r in found.values()])
    order = stated_order(energies, labels)[:nroots]
    vectors = np.zeros(
        (len(order), dimension), np.result_type(*(r.vectors for r in found.values()))
    )
    for vector, index in zip(vectors, order, strict=True):
        vector[members[labels[index]]] = rows[index]
    converged = all(roots.converged for roots in found.values())
    return Eigenstates(np.sort(energies)[:nroots], vectors, labels[order], converged)
