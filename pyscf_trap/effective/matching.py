"""Which of a trap's lowest states a set of orbitals holds."""

from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.effective.okubo import orthonormalised
from pyscf_trap.exact.zero_range.motion import AtomStates, Grid, Lines
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import ProductBasis
from pyscf_trap.numerics.spectra import blockwise_eigh, closed_shells
from pyscf_trap.numerics.tolerances import (
    DEGENERATE,
)
from pyscf_trap.orbitals.one_body import OneBody

# The orbitals hold a state of the trap if it has this much weight in them.
_HELD = 0.9
# From this weight on, the difference is an error of the orbitals, and not their purpose.
_THE_SAME = 0.9999


def held_count(levels: np.ndarray, overlap: np.ndarray) -> int:
    """Return how many of the lowest states, in whole `levels`, the lowest orbitals hold.

    `overlap` is [state, orbital].
    """
    for size in closed_shells(levels)[::-1].tolist():
        if size <= len(overlap) and np.linalg.norm(overlap[:size, :size], -2) ** 2 > _HELD:
            return size
    return 0


@dataclass(frozen=True)
class Frame:
    """The combinations [orbital, state] of a species' orbitals that diagonalise its energy.

    The first `held` of them stand for the trap's lowest states. If `exact`, they stand for them
    one by one, and have their energies.
    """

    primitives: ProductBasis
    coefficients: np.ndarray
    rotation: np.ndarray
    energies: np.ndarray
    labels: np.ndarray
    #: How many of the lowest are states of the whole basis too.
    own: int
    true_energies: np.ndarray
    held: int = 0
    exact: bool = False

    @classmethod
    def of(cls, one_body: OneBody, species: int, orbitals: Orbitals, mirrors: int) -> "Frame":
        core = one_body.hamiltonian(species, orbitals.coefficients)
        energies, rotation, labels = blockwise_eigh(core, orbitals.labels)
        levels = one_body.eigenstates(species)[0][: len(energies)]
        scale = DEGENERATE * (np.abs(levels).max() + np.ptp(levels))
        own = int(np.argmax(np.append(np.abs(energies[: len(levels)] - levels) > scale, True)))
        primitives = one_body.primitives
        return cls(
            primitives,
            orbitals.coefficients,
            rotation,
            energies,
            labels & mirrors,
            own,
            energies[:0],
        )

    def values(self, lines: Lines) -> np.ndarray:
        return self.primitives.on_grid(self.coefficients @ self.rotation, lines)

    def matched(self, states: AtomStates, grid: Grid, may_replace: bool) -> "Frame":
        """Compare with the trap's states. If it `may_replace`, those that are held take over."""
        count = min(len(self.energies), len(states.energies))
        true, ours = (each.values(grid.lines)[:count].reshape(count, -1) for each in (states, self))
        overlap = grid.cell * (true @ ours.T) * (states.labels[:count, None] == self.labels[:count])
        held = held_count(states.energies, overlap)
        weights = np.sum(overlap**2, axis=1)
        rotation, energies, labels = self.rotation.copy(), self.energies.copy(), self.labels.copy()
        # A mean field's orbital resembles the lowest state too, but is not meant to be it.
        exact = may_replace and held > 0 and (self.own > 0 or weights[0] > _THE_SAME)
        if exact:
            alike = states.labels[:held, None] == self.labels[:held]
            turn = alike * orthonormalised(overlap[:held, :held])
            rotation[:, :held] = rotation[:, :held] @ turn.T
            energies[:held], labels[:held] = states.energies[:held], states.labels[:held]
        spectrum = states.energies
        return replace(
            self,
            rotation=rotation,
            energies=energies,
            labels=labels,
            true_energies=spectrum,
            held=held,
            exact=exact,
        )

    def within(self, coefficients: np.ndarray, overlap: np.ndarray) -> "Frame":
        """Return the lowest states alone, for orbitals that span them."""
        count = coefficients.shape[1]
        rotation = coefficients.T @ overlap @ self.coefficients @ self.rotation[:, :count]
        return replace(
            self,
            coefficients=coefficients,
            rotation=orthonormalised(rotation),
            energies=self.energies[:count],
            labels=self.labels[:count],
            held=min(self.held, count),
        )

    @property
    def core(self) -> np.ndarray:
        """The one-body matrix over the orbitals that has these states and energies."""
        return (self.rotation * self.energies) @ self.rotation.T
