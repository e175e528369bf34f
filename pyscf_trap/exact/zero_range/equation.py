"""The levels at zero range, as an eigenproblem that depends weakly on its own eigenvalue.

With amplitudes c of some free states, whose energies are D, and f of the sources,

    (D − E) c + Bᵀ f = 0,     B c + (F(E) − 1/g(E)) f = 0,

where F is G less those states' poles. F is smooth, so its tangent at any energy makes a linear
problem. That has every level, in the right order, and is exact at the energy itself.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.exact.zero_range.green import Green
from pyscf_trap.model.interactions import Contact
from pyscf_trap.numerics.tolerances import EQUAL

# −dF/dE is a metric. Where an effective range or inexact orbitals would take it below this share
# of its free value at the highest source, it is held there. That moves no converged level.
_LEAST_METRIC = 0.1
# Newton's method needs a handful of steps, and some dozens to reach a very deep dimer.
_MOST_STEPS = 200
# A dimer has no weight in free states below it. The repulsive branch has 0.3 or more, even at
# unitarity, in round, long and flat traps.
_WEIGHT_BELOW = 0.25


@dataclass(frozen=True)
class Scattering:
    """1/a and the effective range; one of each, or one for each source."""

    inverse_length: float | np.ndarray
    effective_range: float | np.ndarray = 0.0

    @classmethod
    def of(cls, contact: Contact) -> "Scattering":
        return cls(1 / contact.scattering_length, contact.effective_range)

    def inverse_coupling(
        self, reduced_mass: float, collision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return 1/g and its derivative at the given collision energies.

        Beyond κ r_e = 1 the expansion would bind a state of negative norm, so it is held there.
        """
        size = np.broadcast_to(self.effective_range, collision.shape)
        rate, term = -size * reduced_mass, -size * reduced_mass * collision
        held = 2 * size * term > 1
        held &= size > 0
        term = np.where(held, 0.5 / np.where(held, size, 1), term)
        factor = reduced_mass / (2 * np.pi)
        return factor * (self.inverse_length + term), factor * np.where(held, 0, rate)


@dataclass(frozen=True)
class Levels:
    """Ascending energies, with c[free state, level] and f[source, level].

    `outside` is each level's weight beyond the free states. dE/d(1/g) is −|f|².
    """

    energies: np.ndarray
    amplitudes: np.ndarray
    sources: np.ndarray
    outside: np.ndarray

    def __len__(self) -> int:
        return len(self.energies)

    def __getitem__(self, which: np.ndarray | slice) -> "Levels":
        return Levels(*(array[..., which] for array in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["Levels"]) -> "Levels":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in columns))


@dataclass(frozen=True)
class Poles:
    """Σ sign · B Bᵀ/(E − energy), for couplings B[source, state]."""

    energies: np.ndarray
    couplings: np.ndarray
    sign: int = 1

    def __getitem__(self, which: np.ndarray) -> "Poles":
        return Poles(self.energies[which], self.couplings[:, which], self.sign)


@dataclass(frozen=True)
class _Tangent:
    """F − 1/g at one energy, its exact derivative, the metric in use, and the linear levels."""

    energy: float
    value: np.ndarray
    metric: np.ndarray
    #: The largest relative change that was made to the metric.
    defect: float
    levels: Levels

    @property
    def count_below(self) -> int:
        """The number of true levels below `energy`, which the linear ones have too."""
        return int(np.sum(self.levels.energies < self.energy))


@dataclass(frozen=True)
class Equation:
    """The equations above: `free` has D and B, and F is `green` less `removed` plus `extra`."""

    green: Green
    scattering: Scattering
    free: Poles
    removed: np.ndarray
    #: F has no pole below this energy.
    horizon: float
    extra: Poles | None = None

    def _smooth(self, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """Return F − 1/g and its derivative."""
        green = self.green
        value, slope = green.without(self.removed, energy)
        if self.extra is not None:
            scaled = self.extra.couplings / (energy - self.extra.energies)
            value += self.extra.sign * scaled @ self.extra.couplings.T
            slope -= self.extra.sign * scaled @ scaled.T
        inverse, rate = self.scattering.inverse_coupling(
            green.reduced_mass, energy - green.source_energies
        )
        return value - np.diag(inverse), slope - np.diag(rate)

    def linear_levels(self, energy: float) -> Levels:
        """Return all levels, with F replaced by its tangent at `energy`."""
        return self._tangent(energy).levels

    def _tangent(self, energy: float) -> _Tangent:
        value, slope = self._smooth(energy)
        distance, mass = self.horizon - energy, self.green.reduced_mass
        highest = max(self.green.source_energies.max(initial=energy) - energy, 0) + distance
        least = _LEAST_METRIC * mass**2 / (2 * np.pi * math.sqrt(2 * mass * highest))
        weights, directions = np.linalg.eigh(-slope)
        defect = max(0.0, 1 - weights.min(initial=least) / least)
        weights = np.maximum(weights, least)
        metric = (directions * weights) @ directions.T
        directions = directions / np.sqrt(weights)

        own = directions.T @ value @ directions
        stiff, offsets = np.zeros(len(own), dtype=bool), own.diagonal()
        # Sources far beyond the nearest pole of F follow the rest without delay. Left in the
        # matrix, as for a tiny a, they would swamp the levels with their rounding.
        far_off = distance / math.sqrt(EQUAL)
        if np.abs(own).max(initial=0) > far_off:
            offsets, rotation = np.linalg.eigh(own)
            directions, own = directions @ rotation, np.diag(offsets)
            stiff = np.abs(offsets) > far_off
        couplings = directions.T @ self.free.couplings
        response = -couplings[stiff] / offsets[stiff, None]
        inner = np.diag(self.free.energies - energy) + couplings[stiff].T @ response
        soft = couplings[~stiff]
        shifts, vectors = np.linalg.eigh(
            np.block([[inner, soft.T], [soft, own[np.ix_(~stiff, ~stiff)]]])
        )
        amplitudes, bath = np.split(vectors, [len(inner)])
        sources = directions[:, ~stiff] @ bath + directions[:, stiff] @ (response @ amplitudes)
        near = Levels(energy + shifts, amplitudes, sources, np.sum(bath**2, axis=0))
        far = Levels(
            energy + offsets[stiff], -response.T, directions[:, stiff], np.ones(stiff.sum())
        )
        levels = Levels.joined([near, far])
        return _Tangent(energy, value, metric, defect, levels[levels.energies.argsort()])

    def _is_settled(self, tangent: _Tangent, index: int, tolerance: float) -> bool:
        """Tell whether the curvature of F can move a level, or any that may pass it, too far."""
        energies = tangent.levels.energies
        step = abs(energies[index] - tangent.energy)
        room = self.horizon - max(energies[index], tangent.energy)
        if room <= 0:
            return False
        bound = step * (step / room + tangent.defect)
        rivals = np.abs(energies - energies[index]) <= 2 * bound
        rounding = 1e-14 * abs(tangent.energy)
        return bool(bound * tangent.levels.outside[rivals].max() < tolerance + rounding)

    def _corrected(self, tangent: _Tangent, index: int) -> float:
        """Return a level's energy after one step of Newton's method with its vector held."""
        energy, source = tangent.levels.energies[index], tangent.levels.sources[:, index]
        value, slope = self._smooth(energy)
        linear = tangent.value - (energy - tangent.energy) * tangent.metric
        norm = 1 - source @ (tangent.metric + slope) @ source
        return float(energy + source @ (value - linear) @ source / max(norm, _LEAST_METRIC))

    def solve(self, lower: float, upper: float, tolerance: float) -> Iterator[Levels]:
        """Yield the levels between two energies, lowest first, a few at a time."""
        return self._sweep(self._tangent(upper), lower, tolerance)

    def _sweep(self, tangent: _Tangent, lower: float, tolerance: float) -> Iterator[Levels]:
        upper, stop, index = tangent.energy, tangent.count_below, 0
        if stop and lower > -math.inf:
            tangent = self._tangent(lower)
            index = tangent.count_below
        while index < stop:
            for _ in range(_MOST_STEPS):
                if self._is_settled(tangent, index, tolerance):
                    break
                estimate = tangent.levels.energies[index]
                if tangent.defect and estimate < upper:
                    estimate = self._corrected(tangent, index)
                tangent = self._tangent(min(estimate, upper))
            else:
                raise ArithmeticError(
                    "The zero-range equation does not converge, as for a dimer that is no larger "
                    "than the effective range. Leave the dimer out, or use the potential itself."
                )
            # Levels that are nearly degenerate come from one tangent, and so stay independent.
            gaps = np.diff(tangent.levels.energies[index:stop], append=np.inf)
            end = index + 1 + int(np.argmax(gaps > 10 * tolerance))
            found = tangent.levels[index:end]
            energies = [self._corrected(tangent, k) for k in range(index, end)]
            yield Levels(np.array(energies), found.amplitudes, found.sources, found.outside)
            index = end

    def levels(self, lower: float, upper: float, tolerance: float) -> tuple[Levels, int]:
        """Return all that `solve` yields, and the number of all levels below `upper`."""
        tangent = self._tangent(upper)
        sources, states = self.free.couplings.shape
        none = Levels(np.zeros(0), np.zeros((states, 0)), np.zeros((sources, 0)), np.zeros(0))
        return Levels.joined([none, *self._sweep(tangent, lower, tolerance)]), tangent.count_below

    def is_dimer(self, levels: Levels, stiffest: float) -> np.ndarray:
        """Tell which levels hold a pair that a > 0 has bound, in a trap of the given frequency.

        Such a level has no node between the atoms, which shows as no weight in lower free states.
        Neither has a level whose atoms sit in different wells, but that one has a small contact.
        """
        mass, count = self.green.reduced_mass, len(self.green.source_energies)
        inverse = np.broadcast_to(self.scattering.inverse_length, count)
        narrow = np.maximum(-np.broadcast_to(self.scattering.effective_range, count), 0)
        momentum = 2 * np.abs(inverse) / (1 + np.sqrt(1 + 2 * narrow * np.abs(inverse)))
        momentum = np.maximum(momentum, math.sqrt(mass * stiffest) / 2)
        free_contact = 2 * np.pi * momentum / (mass**2 * (1 + narrow * momentum))
        share = ((inverse > 0) / free_contact) @ levels.sources**2
        below = np.sum(levels.amplitudes**2 * (self.free.energies[:, None] < levels.energies), 0)
        return (share > 1 / 2) & (below < _WEIGHT_BELOW)
