"""The lowest states across all symmetry sectors, with none skipped."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import eigh

from pyscf_trap.numerics.davidson import SPARE, Criteria, Roots, davidson
from pyscf_trap.numerics.spectra import stated_choice, stated_order
from pyscf_trap.numerics.threads import one_blas_thread

# The configurations that make the first guess, and how many of their states are mixed into it.
_GUESS_SPACE, _MIXED_IN = 150, 24
# The share of a guess that is random: enough to seed every kind of state, and cheap to remove.
_NOISE = 0.03
# Diagonalising outright is cheaper up to this many configurations, or this many for each root.
_DENSE, _DENSE_PER_ROOT = 450, 15


class SectorOperator(Protocol):
    """H within one symmetry sector. It is real and symmetric, or complex and Hermitian."""

    @property
    def members(self) -> np.ndarray:
        """The places of the sector's configurations among all."""

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Return H times each row of `vectors`."""

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of H, which is real."""

    def submatrix(self, chosen: np.ndarray) -> np.ndarray:
        """Return the dense H between some of the sector's configurations."""


class Space(Protocol):
    """What the search needs to know of a space of configurations."""

    @property
    def dimension(self) -> int:
        """The number of configurations in all sectors."""

    @property
    def atom_count(self) -> int:
        """The number of atoms."""


class BlockDiagonal(Protocol):
    """A Hamiltonian that is ready to be applied, sector by sector."""

    @property
    def space(self) -> Space:
        """The configurations that it acts on."""

    def sector(self, label: int) -> SectorOperator:
        """Return H within the configurations of one label."""


def is_dense(dimension: float, count: int) -> bool:
    """Return whether diagonalising a sector outright is cheaper than iterating."""
    return dimension <= max(_DENSE, _DENSE_PER_ROOT * count)


@dataclass(frozen=True)
class Eigenstates:
    """Eigenstates in ascending order; the vectors are rows over all configurations."""

    energies: np.ndarray
    vectors: np.ndarray
    labels: np.ndarray
    converged: bool


@one_blas_thread()
def _lowest_by_brute_force(sector: SectorOperator, chosen: np.ndarray, count: int) -> Roots:
    matrix = sector.submatrix(chosen)
    energies, vectors = eigh(matrix, subset_by_index=(0, min(count, len(chosen)) - 1))
    return Roots(energies, vectors.T, True)


def _guesses(
    sector: SectorOperator, diagonal: np.ndarray, count: int, spacing: float
) -> np.ndarray:
    """Return starting vectors that overlap every low state, whatever hidden symmetry it has.

    Iterating conserves angular momentum and spin, so a kind of state missing here stays missing.
    """
    chosen = np.argsort(diagonal)[: _GUESS_SPACE + 2 * count]
    states = _lowest_by_brute_force(sector, chosen, count + _MIXED_IN).vectors
    random = np.random.default_rng(0)
    guesses = random.uniform(-1, 1, (count, len(diagonal))).astype(states.dtype, copy=False)
    guesses /= (diagonal - diagonal.min() + spacing) ** 2
    guesses *= _NOISE / np.linalg.norm(guesses, axis=1)[:, None]
    shape = (count, len(states))
    mixing = _NOISE * random.uniform(2 / 3, 5 / 3, shape) * random.choice([-1, 1], shape)
    guesses[:, chosen] += states[:count] + mixing @ states
    return guesses


def lowest_states(
    hamiltonian: BlockDiagonal,
    labels: Sequence[int],
    nroots: int,
    criteria: Criteria,
    starts: Mapping[int, np.ndarray] | None = None,
    observe: Callable[[int, Roots, float], None] = lambda label, roots, residual: None,
) -> Eigenstates:
    """Search the sectors with the given labels.

    `starts` holds vectors to resume from, by label. `observe` gets each iteration's label, roots
    and residual.
    """
    found: dict[int, Roots] = {}
    members: dict[int, np.ndarray] = {}

    def ceiling() -> float:
        energies = np.sort(np.concatenate([[], *(roots.energies for roots in found.values())]))
        return energies[nroots - 1] if len(energies) >= nroots else np.inf

    def solve(label: int, count: int) -> Roots:
        sector = hamiltonian.sector(label)
        members[label] = sector.members
        dimension = len(sector.members)
        if is_dense(dimension, count) or hamiltonian.space.atom_count == 1:
            return _lowest_by_brute_force(sector, np.arange(dimension), nroots + SPARE)
        diagonal = sector.diagonal()
        guesses = _guesses(sector, diagonal, count + SPARE, criteria.spacing)
        known = found[label].vectors if label in found else (starts or {}).get(label, guesses[:0])
        known = known[: len(guesses)]
        guesses[: len(known)] = known
        return davidson(
            sector.apply,
            diagonal,
            guesses,
            count,
            criteria,
            ceiling(),
            lambda roots, residual: observe(label, roots, residual),
        )

    def may_hold_more(label: int) -> bool:
        energies = found[label].energies
        return len(energies) < min(nroots, len(members[label])) and energies[-1] < ceiling()

    for label in labels:
        found[label] = solve(label, min(nroots, math.ceil(nroots / len(labels)) + 1))
    while unfinished := [label for label in labels if may_hold_more(label)]:
        label = min(unfinished, key=lambda label: found[label].energies[-1])
        found[label] = solve(label, min(nroots, 2 * len(found[label].energies)))

    return _lowest_of_all(found, members, nroots, hamiltonian.space.dimension)


def _lowest_of_all(
    found: Mapping[int, Roots], members: Mapping[int, np.ndarray], nroots: int, dimension: int
) -> Eigenstates:
    """Merge the sectors' roots, each with its stated sign and its stated place in its level."""
    parts: list[np.ndarray] = []
    for roots in found.values():
        levels = np.append(roots.energies, roots.further)
        parts += list(stated_choice(levels, roots.vectors.T).T[: len(roots.energies)])
    energies = np.concatenate([roots.energies for roots in found.values()])
    labels = np.repeat(list(found), [len(roots.energies) for roots in found.values()])
    order = stated_order(energies, labels)[:nroots]
    vectors = np.zeros((nroots, dimension), np.result_type(*(r.vectors for r in found.values())))
    for vector, index in zip(vectors, order, strict=True):
        vector[members[labels[index]]] = parts[index]
    converged = all(roots.converged for roots in found.values())
    return Eigenstates(np.sort(energies)[:nroots], vectors, labels[order], converged)
