"""Orbitals for atoms that interact through a potential with a range.

The trap's states that the wanted roots need come first. Its higher ones spread far out, and take
little part in the correlation. So the rest are natural orbitals of pairs, in order of importance.

Two atoms that meet where the density is ρ go into the trap's states a and b with an amplitude of
about (a √ρ|U f|√ρ b)/(ε_a + ε_b), with f their wave function at short distances. U is short, so
this one matrix serves all wells at once, and it has the trap's symmetry.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import pieces, require_memory
from pyscf_trap.numerics.spectra import blockwise_eigh, closed_shells
from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.product_grid import ProductGrid
from pyscf_trap.orbitals.short_range import ShortRange


@dataclass(frozen=True)
class RankedOrbitals:
    """All orbitals of one species: the trap's lowest `needed` states, and then natural orbitals."""

    orbitals: Orbitals
    needed: int
    #: For each natural orbital, up to a common factor: its occupation, and the energy it gains.
    occupations: np.ndarray
    gains: np.ndarray

    def count_leaving(self, share: float) -> int:
        """Return the fewest orbitals that leave at most that share of the correlation energy."""
        left = np.cumsum(self.gains[::-1])
        return self.needed + int(np.count_nonzero(left > share * left.max(initial=0)))

    def count_at_gap(self, least: int, most: int) -> int:
        """Return the count, within the limits, after which the occupations fall furthest.

        Like wells then get like orbitals, and a small change of the trap does not swap the last.
        """
        occupations = np.concatenate([[np.inf], self.occupations, [0.0]])
        counts = np.arange(max(least - self.needed, 0), most - self.needed + 1)
        ratios = occupations[counts + 1] / np.maximum(occupations[counts], np.finfo(float).tiny)
        return self.needed + int(counts[ratios.argmin()])

    def first(self, count: int) -> Orbitals:
        """Return so many orbitals, passing over a degenerate level that would have to be split."""
        ends = closed_shells(np.log(self.occupations + np.finfo(float).tiny), NOTICEABLE / 10)
        chosen = list(range(self.needed))
        for level in np.split(np.arange(self.needed, len(self.orbitals)), ends[:-1]):
            if len(chosen) + len(level) <= count:
                chosen += level.tolist()
        chosen = list(dict.fromkeys([*chosen, *range(count)]))[:count]
        return Orbitals(self.orbitals.coefficients[:, chosen], self.orbitals.labels[chosen])


def _grid(one_body: OneBody, pair: Pair, occupied: np.ndarray) -> ProductGrid:
    """Return a grid that resolves the products of the occupied states with the basis's sharpest."""
    sharpest = one_body.eigenstates(pair[0])[1].coefficients[:, -1]
    kinetic = one_body.system.species[pair[0]].mass * one_body.kinetic[pair[0]]
    # On one centre, a fine grid is cheap, and keeps the degeneracies of a round trap.
    tail, resolution = (DEGENERATE, 8) if one_body.mol.natm == 1 else (NOTICEABLE, 3)
    momentum = math.sqrt(resolution * sharpest @ kinetic @ sharpest)
    return ProductGrid(one_body, occupied, tail, [momentum] * 3)


def _amplitudes(
    one_body: OneBody, pair: Pair, needed: Sequence[int], max_memory: float
) -> np.ndarray:
    """Return [a, b] over the two species' states in the trap."""
    levels, states = zip(*map(one_body.eigenstates, range(len(needed))), strict=True)
    occupied = [each.coefficients[:, :count] for each, count in zip(states, needed, strict=True)]
    short = ShortRange.of(one_body, pair, [each[:, 0] for each in occupied])
    species = list(dict.fromkeys(pair))
    grid = _grid(one_body, pair, np.hstack([occupied[k] for k in species]))
    size = 24.0 * np.bincount(states[pair[0]].labels).max() * len(grid.wavenumbers)
    require_memory(f"Choosing orbitals among {len(levels[0])} functions", size, max_memory)
    kernel = grid.transforms(short.r, short.weights * short.potential * short.wave)

    def spectra(k: int, label: int) -> np.ndarray:
        root = np.linalg.norm(grid.values(occupied[k]), axis=0)
        columns = states[k].coefficients[:, states[k].labels == label]
        parts = pieces(columns.shape[1], grid.size, size / 24)
        return np.vstack([grid.spectra(grid.values(columns[:, p]), label, root) for p in parts])

    amplitudes = np.zeros([len(levels[k]) for k in pair])
    for label in np.unique(states[pair[0]].labels):
        both, members = [spectra(k, label) for k in species], [states[k].labels for k in pair]
        amplitudes[np.ix_(*(each == label for each in members))] = both[0] * kernel @ both[-1].T
    left, right = (levels[k] - levels[k][0] for k in pair)
    return amplitudes / (left[:, None] + right + short.binding + short.omega / 10)


def ranked_orbitals(
    one_body: OneBody, needed: Sequence[int], max_memory: float
) -> list[RankedOrbitals]:
    """Return the orbitals of each species, of which the first are the trap's `needed` states."""
    system = one_body.system
    states = [one_body.eigenstates(k) for k in range(len(system.species))]
    densities = [np.zeros((len(energies),) * 2) for energies, _ in states]
    for pair, interaction in system.interactions.items():
        if interaction.has_range:
            amplitudes = _amplitudes(one_body, pair, needed, max_memory)
            for (own, other), rows in {pair: amplitudes, pair[::-1]: amplitudes.T}.items():
                densities[own] += (system.species[other].total - (own == other)) * rows @ rows.T

    ranked = []
    for (energies, trap), density, count in zip(states, densities, needed, strict=True):
        weights, turn, labels = blockwise_eigh(-density[count:, count:], trap.labels[count:])
        natural = trap.coefficients[:, count:] @ turn
        orbitals = Orbitals(
            np.hstack([trap.coefficients[:, :count], natural]),
            np.append(trap.labels[:count], labels),
        )
        occupations = np.maximum(-weights, 0)
        gains = occupations * ((energies[count:] - energies[0]) @ turn**2)
        ranked.append(RankedOrbitals(orbitals, count, occupations, gains))
    return ranked
