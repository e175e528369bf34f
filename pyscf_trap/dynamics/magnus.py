"""Steps of i dψ/dt = (H(t) − i W) ψ, where H(t) is a weighted sum of constant terms."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from pyscf_trap.dynamics.krylov import exponential
from pyscf_trap.dynamics.propagation import Propagator
from pyscf_trap.dynamics.schedule import Panel, Schedule
from pyscf_trap.numerics.tolerances import EQUAL

#: A constant H is diagonalised if no block is larger.
DENSE = 1500
# The commutator-free Magnus step of fourth order (Blanes and Moan): H is sampled at the two Gauss
# points, and each row mixes them into an H that acts for half the step.
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) / 3**0.5


class Operator(Protocol):
    """H, block diagonal along the first axis of states[configuration, state]."""

    #: The rows that each block acts on.
    blocks: list[slice]

    def load(self, weights: np.ndarray) -> None:
        """Become the sum of the terms with these weights."""

    def apply(self, states: np.ndarray) -> np.ndarray:
        """Return H times complex states."""

    def absorbs(self, panel: Panel) -> bool:
        """Tell whether W acts on a panel."""

    def absorbed(self, states: np.ndarray) -> np.ndarray:
        """Return W times the states."""

    def matrices(self) -> Sequence[np.ndarray]:
        """Return the dense blocks of H."""


def times_columns(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return a matrix times complex columns, without making a real matrix complex."""
    if np.iscomplexobj(matrix):
        return matrix @ columns
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


class Magnus(Propagator):
    """Carries states[configuration, state] by steps that each err by at most `tolerance`."""

    def __init__(
        self,
        operator: Operator,
        weights: np.ndarray,
        schedule: Schedule,
        tolerance: float,
        room: float,
        is_dense: bool = False,
    ) -> None:
        """`weights` are [sample, term]. An H that `is_dense` is diagonalised wherever it stays."""
        super().__init__(schedule.rounds, 1 / schedule.fingerprints.quantum, 10 * tolerance, room)
        # The errors of a round that repeats add up in step.
        repeats = max((each.repeats for each in schedule.rounds), default=1)
        self.operator, self.weights = operator, weights
        self.allowed, self._step = max(tolerance / repeats**0.5, EQUAL), math.inf
        # A small H is diagonalised at a sample that lasts for a good part of the run.
        lasting: dict[int, float] = defaultdict(float)
        for panels, repeats in schedule.rounds:
            for panel in (panel for panel in panels if panel.is_steady):
                lasting[panel.samples[0]] += repeats * (panel.stop - panel.start)
        sizes = np.array([block.stop - block.start for block in operator.blocks])
        least = 0 if is_dense else schedule.duration / 10 if sizes.max() <= DENSE else math.inf
        self._lasting = {k for k, time in lasting.items() if time > least}
        self._spectra = lru_cache(max(int(room / (16 * sizes @ sizes)), 1))(self._diagonalised)

    def _diagonalised(self, sample: int) -> list[tuple[np.ndarray, np.ndarray]]:
        self.operator.load(self.weights[sample])
        return [np.linalg.eigh(matrix) for matrix in self.operator.matrices()]

    def step(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        if not panel.is_steady:
            return self.driven(states, panel, start, stop)
        operator, (sample,) = self.operator, panel.samples
        if sample not in self._lasting or operator.absorbs(panel):
            return self._exponential(states, panel, self.weights[sample], stop - start)
        result = np.empty_like(states)
        for block, (levels, modes) in zip(operator.blocks, self._spectra(sample), strict=True):
            phases = np.exp(-1j * (stop - start) * levels)[:, None]
            result[block] = times_columns(
                modes, phases * times_columns(modes.conj().T, states[block])
            )
        return result

    def _exponential(
        self, states: np.ndarray, panel: Panel, weights: np.ndarray, time: float
    ) -> np.ndarray:
        operator = self.operator
        operator.load(weights)

        def damped(vectors: np.ndarray) -> np.ndarray:
            return operator.apply(vectors) - 1j * np.sign(time) * operator.absorbed(vectors)

        apply = damped if operator.absorbs(panel) else operator.apply
        return exponential(apply, states, time, self.allowed / 30)

    def _magnus(self, states: np.ndarray, panel: Panel, start: float, step: float) -> np.ndarray:
        own = self.weights[[*panel.samples]]
        for weights in _MIXING @ panel.cardinals(start + step * _GAUSS) @ own:
            states = self._exponential(states, panel, weights, step / 2)
        return states

    def driven(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        """Cross a part of a panel on which H changes."""
        norm = np.linalg.norm(states) or 1
        while start != stop:
            count = max(1, math.ceil(abs(stop - start) / self._step))
            step = (stop - start) / count
            whole = self._magnus(states, panel, start, step)
            halves = self._magnus(states, panel, start, step / 2)
            halves = self._magnus(halves, panel, start + step / 2, step / 2)
            # Two half steps err by 1/15 of their distance from a whole one, once they are short.
            error = float(np.linalg.norm(halves - whole) / norm / 8)
            # The error goes as the fifth power of the step; the bounds keep a fluke from ruling.
            factor = float(np.clip(0.85 * (self.allowed / max(error, 1e-300)) ** 0.2, 0.2, 3))
            if error > self.allowed and start + step / 2 != start:
                self._step = abs(step) * factor
                continue
            # A step that a stop cut short says little against a longer one.
            cut_short = count == 1 and factor > 1 and self._step < math.inf
            self._step = max(abs(step) * factor, self._step if cut_short else 0)
            states, start = halves, stop if count == 1 else start + step
        return states
