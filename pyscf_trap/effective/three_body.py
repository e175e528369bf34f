"""The force between three atoms that a `Contact` induces through the states beyond a cut.

Folding has every process in which one pair leaves the cut space and comes back. To second order
only one more is missing: an atom is knocked out by one partner, and back by another. That also
undoes the pairs' visits to orbitals which fermions fill. In oscillator states it is a plain sum.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.exact.zero_range.oscillator import oscillator_functions, tail
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE

# The most quanta along one axis to which an atom is knocked. Far fewer matter for like masses.
_MOST_QUANTA = 60


@dataclass(frozen=True)
class Cloud:
    """The free ground state of one species in a harmonic well, with `counts` by internal state."""

    omegas: np.ndarray
    center: np.ndarray
    mass: float
    counts: Sequence[int]
    are_bosons: bool

    @cached_property
    def quanta(self) -> np.ndarray:
        """[orbital, axis] of the filled orbitals."""
        return oscillator_levels(self.omegas, 1 if self.are_bosons else max(self.counts))[1]

    @property
    def occupations(self) -> list[np.ndarray]:
        """For each internal state, the atoms in each filled orbital."""
        return [np.array([n]) if self.are_bosons else np.ones(n) for n in self.counts if n]

    def along(self, axis: int, count: int, x: np.ndarray) -> np.ndarray:
        scale = math.sqrt(self.mass * self.omegas[axis])
        return math.sqrt(scale) * oscillator_functions(count, scale * (x - self.center[axis]))


def _integrals(own: Cloud, other: Cloud, axis: int) -> np.ndarray:
    """Return ∫ φ_r φ_i χ_j χ_k along an axis as [i, j, k, r], for filled i, j and k."""
    filled = [each.quanta[:, axis].max() + 1 for each in (own, other)]
    scales = [math.sqrt(each.mass * each.omegas[axis]) for each in (own, other)]
    reach, step = (math.sqrt(2 * filled[0]) + tail()) / scales[0], 1 / (tail() * max(scales))
    x = own.center[axis] + np.arange(-reach, reach, step)
    ours, theirs = own.along(axis, _MOST_QUANTA, x), other.along(axis, filled[1], x)
    return step * (ours[: filled[0], None, None] * theirs[:, None] * theirs) @ ours.T


def _processes(
    clouds: Sequence[Cloud], species: int, shifts: Mapping[Pair, float]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield excitation energies, and the squared amplitudes that folding lacks at each."""
    own, partners = clouds[species], {}
    for pair, shift in shifts.items():
        if species in pair:
            other = sum(pair) - species
            tables = [_integrals(own, clouds[other], axis) for axis in range(3)]
            overlap = math.prod(table[0, 0, 0, 0] for table in tables)
            partners[other] = tables, shift / overlap if overlap else 0.0
    if not partners:
        return
    sizes = [np.abs(t).max(axis=(0, 1, 2)) for tables, _ in partners.values() for t in tables]
    counts = [np.flatnonzero(s >= NOTICEABLE * s.max())[-1] + 1 for s in sizes]
    quanta = np.indices(np.reshape(counts, (-1, 3)).max(axis=0)).reshape(3, -1)

    def amplitudes(other: int, i: int, j: int, k: int) -> np.ndarray:
        (tables, coupling), theirs = partners[other], clouds[other].quanta
        places = zip(tables, own.quanta[i], theirs[j], theirs[k], quanta, strict=True)
        return coupling * np.prod([table[a, b, c, r] for table, a, b, c, r in places], axis=0)

    for state, filled in enumerate(own.occupations):
        empty = ~np.all(quanta == own.quanta[: len(filled), :, None], axis=1).any(axis=0)
        for i, atoms in enumerate(filled):
            energies = own.omegas @ (quanta - own.quanta[i, :, None])
            field, squares = np.zeros((2, len(energies)))
            for other in partners:
                levels = clouds[other].quanta @ clouds[other].omegas
                for their_state, theirs in enumerate(clouds[other].occupations):
                    is_own = (other, their_state) == (species, state)
                    if is_own and not own.are_bosons:
                        continue
                    for j, k in np.ndindex(len(theirs), len(theirs)):
                        each = empty * amplitudes(other, i, j, k)
                        if j == k:
                            field += (theirs[j] - is_own) * each
                            squares += (theirs[j] - is_own) * each**2
                        else:
                            yield energies + levels[k] - levels[j], -(each**2)
            yield energies, atoms * (field**2 - squares)


def three_body_energies(
    clouds: Sequence[Cloud], shifts: Mapping[Pair, float], cutoffs: np.ndarray
) -> np.ndarray:
    """Return what the ground state's energy lacks, to second order, under each of the `cutoffs`.

    `shifts` are those of two atoms in their lowest orbitals, and stand for the couplings.
    """
    total, least = np.zeros(len(cutoffs)), min(each.omegas.min() for each in clouds)
    for species in range(len(clouds)):
        for energies, weights in _processes(clouds, species, shifts):
            beyond = energies > np.maximum(cutoffs, 0)[:, None] + DEGENERATE * least
            total -= beyond @ (weights / np.maximum(energies, DEGENERATE * least))
    return total
