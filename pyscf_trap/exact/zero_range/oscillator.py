"""Oscillator states along one axis, the kernels between them, and their products over the axes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyscf_trap.exact.zero_range.green import Green, free_density
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tolerances import EQUAL

# The two parts of G each grow as exp(τ₀ (E − ground)), and cancel. τ₀ lets them grow this far.
_GROWTH = 7.0
# Free states are listed until they are damped by exp(−this).
_DIGITS = 19.0
# Across one panel of the quadrature, √τ grows by this factor, and exp(Eτ) by exp(this).
_PANEL = 3.0


def tail(share: float = EQUAL) -> float:
    """Return how many oscillator lengths beyond its turning point a state has fallen to a share."""
    return math.ceil(math.sqrt(-2 * math.log(share)))


def oscillator_functions(count: int, x: np.ndarray) -> np.ndarray:
    """Return the normalised states [n, point] of an oscillator of unit length."""
    values = np.empty((count, len(x)))
    previous, current = np.zeros(len(x)), np.pi**-0.25 * np.exp(-(x**2) / 2)
    for n in range(count):
        values[n] = current
        previous, current = current, (math.sqrt(2) * x * current - math.sqrt(n) * previous)
        current /= math.sqrt(n + 1)
    return values


def gaussian_kernel(
    count: int,
    logarithm: np.ndarray,
    along_sum: np.ndarray,
    along_difference: np.ndarray,
    pull: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Return [τ, a, b] = ∫∫ χₐ(x) χ_b(y) K(x, y), between states of unit length.

    ln K = logarithm − along_sum · s²/2 − along_difference · d²/2 + pull · s, where s and d are
    (x ± y)/√2. The recursion follows from the states' generating function.
    """
    wide, narrow = 1 / (1 + along_sum), 1 / (1 + along_difference)
    same, across, drift = (wide + narrow - 1)[:, None], (wide - narrow)[:, None], wide * pull
    roots = np.sqrt(np.arange(count))
    table = np.zeros((len(wide), count, count))
    table[:, 0, 0] = 2 * np.sqrt(np.pi * wide * narrow) * np.exp(logarithm + drift * pull / 2)
    for b in range(1, count):
        earlier = roots[b - 1] * same[:, 0] * table[:, 0, b - 2]
        table[:, 0, b] = (drift * table[:, 0, b - 1] + earlier) / roots[b]
    for a in range(1, count):
        row = drift[:, None] * table[:, a - 1] + roots[a - 1] * same * table[:, a - 2]
        row[:, 1:] += across * roots[1:] * table[:, a - 1, :-1]
        table[:, a] = row / roots[a]
    return table


def mehler_logarithm(phase: np.ndarray) -> np.ndarray:
    """Return ln of exp(ωτ/2)/√(2π sinh ωτ): the propagator's factor, less the zero-point decay."""
    return -0.5 * np.log(-np.pi * np.expm1(-2 * phase))


class TimeRule:
    """Where the integral over τ is split, and the quadrature up to there.

    It serves energies up to `window` above the ground state.
    """

    def __init__(self, window: float, softest: float, highest: float, order: int) -> None:
        """`highest` is the largest energy, above the ground state's, of any source or axis."""
        rate = max(window, softest)
        self.split = _GROWTH / rate
        #: How far above the ground state the free states must be listed.
        self.reach = window + _DIGITS / self.split
        self.free_time = min(1 / highest, self.split)
        edges = [math.sqrt(self.free_time) / _PANEL, math.sqrt(self.free_time)]
        while edges[-1] < math.sqrt(self.split):
            further = math.sqrt(min(edges[-1] ** 2 + _PANEL / rate, self.split))
            edges.append(min(_PANEL * edges[-1], further))
        roots, weights = gauss_rule(np.array([0, *edges]), order)
        self.times, self.weights = roots**2, 2 * roots * weights

    def green(
        self,
        reduced_mass: float,
        ground: float,
        source_energies: np.ndarray,
        propagators: np.ndarray,
        poles: np.ndarray,
        couplings: np.ndarray,
    ) -> Green:
        """Return G from exact propagators [τ, source, source], which are overwritten."""
        early = self.times < self.free_time
        decay = np.exp(-np.outer(self.times[early], source_energies - ground))
        diagonals = np.einsum("taa->ta", propagators)
        diagonals[early] -= free_density(reduced_mass, self.times[early])[:, None] * decay
        propagators *= self.weights[:, None, None]
        return Green(
            reduced_mass,
            ground,
            source_energies,
            self.free_time,
            self.times,
            propagators,
            poles,
            couplings,
            self.split,
            ground + self.reach,
        )


def combinations(
    energies: Sequence[np.ndarray],
    limit: float,
    odd: Sequence[np.ndarray] | None = None,
    mirrors: int = 0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (indices[axis, n], energies, labels) of the products over the axes up to `limit`.

    They ascend in energy. By default, a state along an axis is odd if its index is.
    """
    indices, total = np.zeros((0, 1), dtype=np.intp), np.zeros(1)
    for along in energies:
        order = along.argsort(kind="stable")
        counts = np.searchsorted(along[order], limit * (1 + 1e-12) - total, side="right")
        rows = np.repeat(np.arange(len(total)), counts)
        added = order[np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]]
        indices, total = np.vstack([indices[:, rows], added]), total[rows] + along[added]
    order = total.argsort(kind="stable")
    indices = indices[:, order]
    bits = indices % 2 if odd is None else [o[k] for o, k in zip(odd, indices, strict=True)]
    return indices, total[order], (np.array(AXES) @ np.array(bits, dtype=int)) & mirrors


def oscillator_states(
    omegas: np.ndarray, limit: float, mirrors: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the quanta [axis, n], excitation energies and labels of the states up to `limit`."""
    ladders = [omega * np.arange(int(limit / omega) + 2) for omega in omegas]
    return combinations(ladders, limit, mirrors=mirrors)


def excitation_of(omegas: np.ndarray, count: int) -> float:
    """Return the excitation energy of an oscillator's state number `count`, counted from 1."""
    limit = float(omegas.min())
    while len(energies := oscillator_states(omegas, limit, 0)[1]) < count:
        limit *= 1.5
    return float(energies[count - 1])


def even_states(
    omegas: np.ndarray, mirrors: int, count: int, start: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the quanta [axis, n] and energies of the even states up to `start`, and `count` more.

    Those of any other parity have one more quantum along each odd axis.
    """
    steps = np.where(np.array(AXES) & mirrors, 2, 1)
    limit = start + excitation_of(steps * omegas, count + 1)
    quanta, energies, _ = oscillator_states(steps * omegas, limit, 0)
    return steps[:, None] * quanta, energies


def windows(softest: float) -> Iterator[float]:
    """Yield ever larger excitation energies, none of which is likely to be a level's."""
    window = 0.53 * softest
    while True:
        yield window
        window = max(1.3 * window, window + softest)
