"""Long steps for a dense H that changes little beside its levels' spread, as under a shaped pulse.

In the eigenvectors of a panel's mean H, only the rest moves the state. Dyson's series for that is
summed at Chebyshev's points in time, all of which share each product with a matrix.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.dynamics.magnus import Magnus, times_columns
from pyscf_trap.dynamics.schedule import Panel
from pyscf_trap.numerics.tolerances import ROUNDING

_NODES = chebyshev.chebpts2(32)
_ORDERS = np.arange(len(_NODES))
# From the values at the nodes to their series, and to their integrals from the first node on.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_INTEGRALS = chebyshev.chebval(_NODES, chebyshev.chebint(_TO_SERIES, lbnd=-1)) + 0j
# A step is taken again if the series needs more terms than this, and grows if half of them do.
_MOST_TERMS = 24


class _Block(NamedTuple):
    """The mean H's `levels` and `modes`. In those, the rest is Σₖ factors[sample, k] terms[k]."""

    levels: np.ndarray
    modes: np.ndarray
    terms: list[np.ndarray]
    factors: np.ndarray


class _Path:
    """The states of one block from a time on, as far as the end of their panel."""

    def __init__(
        self,
        block: _Block,
        panel: Panel,
        states: np.ndarray,
        ends: tuple[float, float],
        allowed: float,
    ) -> None:
        self.block, self.panel, self.allowed = block, panel, allowed
        (self.start, self.end), self.step = ends, 0.0
        self.length = len(_NODES) / (np.ptp(block.levels) / 2 + ROUNDING)
        # As [mode, state, node], without the phases that the levels gather from `start` on.
        self.values = times_columns(block.modes.conj().T, states)[..., None]

    def at(self, time: float) -> np.ndarray:
        levels = self.block.levels[:, None]
        while (
            abs(time - self.start) > (1 + ROUNDING) * abs(self.step)
            and self.start + self.step != self.end
        ):
            first = self.values[..., -1] * np.exp(-1j * self.step * levels)
            self.start += self.step
            self._advance(first)
        x = min(2 * (time - self.start) / self.step - 1, 1)
        own = self.values @ (np.cos(_ORDERS * math.acos(max(x, -1))) @ _TO_SERIES)
        return times_columns(self.block.modes, own * np.exp(-1j * (time - self.start) * levels))

    def _advance(self, first: np.ndarray) -> None:
        """Take the longest step whose series converge, both Dyson's and Chebyshev's."""
        while True:
            left = self.end - self.start
            self.step = left / math.ceil(abs(left) / self.length)
            self.values, error, terms = self._summed(first)
            if error <= self.allowed:
                is_easy = error < self.allowed / 30 and 2 * terms <= _MOST_TERMS
                self.length = max(self.length, 1.25 * abs(self.step) * is_easy)
                return
            self.length = 0.7 * abs(self.step)
            if self.start + self.length / 2 == self.start:
                raise FloatingPointError(f"The step at the time {self.start:g} does not converge.")

    def _summed(self, first: np.ndarray) -> tuple[np.ndarray, float, int]:
        """Return the values of a step, their error, and the number of terms."""
        levels, _, terms, factors = self.block
        times = self.step * (_NODES + 1) / 2
        phases = np.exp(-1j * np.outer(levels, times))[:, None]
        weights = self.panel.cardinals(self.start + times) @ factors * (-0.5j * self.step)
        backs = [own * phases.conj() for own in weights.T]
        term = first[..., None]
        total = term.repeat(len(_NODES), axis=2)
        for count in range(_MOST_TERMS):
            moved = (phases * term).reshape(len(levels), -1)
            slopes = np.zeros_like(total)
            for matrix, back in zip(terms, backs, strict=True):
                slopes += back * times_columns(matrix, moved).reshape(total.shape)
            term = (slopes.reshape(-1, len(_NODES)) @ _INTEGRALS).reshape(total.shape)
            total += term
            if np.vdot(term, term).real < self.allowed**2:
                return total, float(np.linalg.norm(total @ _TO_SERIES[-3:].T)), count
        return total, math.inf, _MOST_TERMS


class Dyson(Magnus):
    """Where H stays, it is diagonalised as in `Magnus`."""

    #: The last result, its panel and direction, and the paths that can go on from there.
    _last: tuple[np.ndarray, tuple[Panel, float], list[_Path]] | None = None

    @cached_property
    def _blocks(self) -> Callable[[tuple[int, ...]], list[_Block]]:
        size = 200 * sum((block.stop - block.start) ** 2 for block in self.operator.blocks)
        return lru_cache(max(int(self.room / size), 1))(self._split)

    def _split(self, samples: tuple[int, ...]) -> list[_Block]:
        def matrices(weights: np.ndarray) -> list[np.ndarray]:
            self.operator.load(weights)
            return [*self.operator.matrices()]

        own = self.weights[[*samples]]
        # The mean of equal numbers may differ from them by rounding.
        mean = own[0] + (own - own[0]).mean(axis=0)
        factors, sizes, directions = np.linalg.svd(own - mean, full_matrices=False)
        kept, middle, blocks = sizes > 100 * ROUNDING * sizes[0], matrices(mean), []
        changed = [matrices(mean + each) for each in (sizes[:, None] * directions)[kept]]
        for index, matrix in enumerate(middle):
            levels, modes = np.linalg.eigh(matrix)
            terms = [modes.conj().T @ (each[index] - matrix) @ modes for each in changed]
            blocks.append(_Block(levels, modes, terms, factors[:, kept]))
        return blocks

    def driven(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        way = panel, panel.stop if stop > start else panel.start
        if self._last and self._last[0] is states and self._last[1] == way:
            paths = self._last[2]
        else:
            allowed = self.allowed * (float(np.linalg.norm(states)) or 1)
            blocks = zip(self._blocks(panel.samples), self.operator.blocks, strict=True)
            paths = [
                _Path(own, panel, states[rows], (start, way[1]), allowed) for own, rows in blocks
            ]
        self._last = np.concatenate([path.at(stop) for path in paths]), way, paths
        return self._last[0]
