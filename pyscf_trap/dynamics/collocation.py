"""Steps of two atoms with a `Contact`, by Radau collocation of ninth order.

The closed pairs' energies go as 1/a, without bound, so the steps are implicit. They damp what is
too fast for them. The weight that is lost is exactly the square of the polynomial's jump at the
start of a step, which therefore sets the step's length and counts as an error.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse.linalg import LinearOperator, gmres

from pyscf_trap.dynamics.propagation import Propagator
from pyscf_trap.dynamics.schedule import Panel, Schedule
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.pairs.sector import PairSector

_STAGES = 5
_NODES = (1 + np.sort(legendre.legroots([0] * (_STAGES - 1) + [-1, 1]))) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
# From the changes at the nodes to the derivatives there.
_DERIVATIVE = np.linalg.inv(
    np.vander(_NODES, _STAGES + 1, True)[:, 1:] / np.arange(1, _STAGES + 1) @ _TO_POWERS
)
_REMEMBERED = "step_size", "energy", "lost", "damped_energy", "products", "has_jumped", "_angle"


class Collocation(Propagator):
    """Carries vectors[member, :] of one sector.

    Attributes:
        step_size: That of the next step.
        energy: About the state's own, whose phase is taken out of each step.
        lost: The weight that was damped so far.
        damped_energy: The energy that went with it while H stayed, once the coupling has jumped.
        products: How often H was applied.
    """

    def __init__(
        self,
        sector: PairSector,
        weights: np.ndarray,
        schedule: Schedule,
        allowed: float,
        fastest: float,
    ) -> None:
        """A run may lose the weight `allowed`, and all whose frequency exceeds `fastest`."""
        super().__init__(schedule.rounds, 1 / fastest, allowed, 0)
        self.sector, self.weights, self.schedule = sector, weights, schedule
        self.allowed, self.shortest = allowed, 2.5 / fastest
        self.step_size, self.energy, self.lost, self.damped_energy = self.shortest, 0.0, 0.0, 0.0
        self.products, self.has_jumped = 0, False
        self._angles = schedule.contacts[:, 1] / schedule.fingerprints.quantum
        self._angle = 0.0

    def begin(self, before: InteractionSum) -> None:
        """Take note of the interaction from which the start comes."""
        self._angle = self.schedule.fingerprints.angles(before)[0]
        self._turn_to(float(self._angles[0]))

    def _turn_to(self, angle: float) -> None:
        if abs(math.sin(angle - self._angle)) > NOTICEABLE:
            self.has_jumped = True
            if abs(math.tan(angle)) < NEGLIGIBLE:
                self.damped_energy = math.inf  # Nothing makes up for the kinetic energy of a 1/r.
        self._angle = angle

    @property
    def memory(self) -> np.ndarray:
        """All that a run needs beside its vectors, to go on as if it had not stopped."""
        return np.array([getattr(self, name) for name in _REMEMBERED], dtype=float)

    @memory.setter
    def memory(self, values: np.ndarray) -> None:
        vars(self).update(zip(_REMEMBERED, values.tolist(), strict=True))

    def _inverse_lengths(self, angles: np.ndarray) -> np.ndarray:
        tangents = np.tan(angles)
        tangents[np.abs(tangents) < NEGLIGIBLE] = -NEGLIGIBLE
        return 1 / (self.schedule.fingerprints.length * tangents)

    def energies(self, vectors: np.ndarray, sample: int) -> np.ndarray:
        """Return ⟨H⟩ of each vector, not normalised."""
        apply = self.sector.product(
            self.weights[[sample]], self._inverse_lengths(self._angles[[sample]])
        )
        return np.sum(vectors.conj() * apply(vectors[None])[0], axis=1).real

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        """Return the squared norms."""
        return np.sum(vectors.conj() * self.sector.weighted(vectors), axis=-1).real

    def _stages(
        self, vectors: np.ndarray, panel: Panel, start: float, step: float
    ) -> np.ndarray | None:
        """Return the vectors at the nodes, without the phase of `energy`; None if that fails."""
        sector, own = self.sector, [*panel.samples]
        cardinals = panel.cardinals(start + step * _NODES)
        weights, inverse = (
            cardinals @ self.weights[own],
            self._inverse_lengths(cardinals @ self._angles[own]),
        )
        rates, modes = np.linalg.eig(1j / step * _DERIVATIVE)
        share = _STAGES * min(abs(step) / (self.schedule.duration or 1), 0.01)
        tolerance = (self.allowed * share) ** 0.5 / 100
        is_rough, to_modes = tolerance > 3 * NEGLIGIBLE, np.linalg.inv(modes)
        apply, weakest = (
            sector.product(weights, inverse, is_rough),
            inverse[np.abs(inverse).argmin()],
        )
        resolvent = sector.resolvent(weights.mean(axis=0), weakest, self.energy + rates, is_rough)
        left = 1j / step * _DERIVATIVE + self.energy * np.eye(_STAGES)
        shape = _STAGES, *vectors.shape

        def nearly_solved(right: np.ndarray) -> np.ndarray:
            return np.tensordot(modes, resolvent(np.tensordot(to_modes, right, 1)), 1).ravel()

        def equations(flat: np.ndarray) -> np.ndarray:
            self.products += 1
            stages = flat.reshape(shape)
            return nearly_solved(np.tensordot(left, sector.weighted(stages), 1) - apply(stages))

        given = np.multiply.outer(1j / step * _DERIVATIVE.sum(axis=1), sector.weighted(vectors))
        first = nearly_solved(given)
        operator = LinearOperator((len(first),) * 2, equations, dtype=complex)
        found, failed = gmres(operator, first, first, rtol=0, atol=tolerance, restart=30, maxiter=2)
        return None if failed else found.reshape(shape)

    def relaxed(self, vectors: np.ndarray) -> np.ndarray:
        """Return the vectors without what lies far from `energy`, under the first H."""
        panel, time = Panel(0.0, 1.0, (0,)), 1000 * self.shortest
        stages = self._stages(vectors, panel, 0.0, time)
        return vectors if stages is None else stages.mean(axis=0)

    def step(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        self._turn_to(float(panel.cardinals(np.array([start]))[0] @ self._angles[[*panel.samples]]))
        self._angle = float(panel.cardinals(np.array([stop]))[0] @ self._angles[[*panel.samples]])
        is_counted, shortest = panel.is_steady and self.has_jumped, self.shortest
        if is_counted:
            self.damped_energy += self._mean_energy(states, panel)
        if not panel.is_steady:
            shortest = min(shortest, (panel.stop - panel.start) / (4 + panel.steps))
        while start != stop:
            count = math.ceil((1 - NEGLIGIBLE) * abs(stop - start) / max(self.step_size, shortest))
            step = (stop - start) / count
            if (stages := self._stages(states, panel, start, step)) is None:
                if abs(step) < NEGLIGIBLE * self.shortest:
                    raise FloatingPointError(f"The step at the time {start:g} does not converge.")
                self.step_size = shortest = abs(step) / 3
                continue
            lost = float(self.norms(np.tensordot(_TO_POWERS[0], stages, 1) - states).sum())
            allowed = self.allowed * max(abs(step) / (self.schedule.duration or 1), 0.003)
            factor = float(np.clip(0.9 * (allowed / max(lost, 1e-300)) ** (0.5 / _STAGES), 0.3, 3))
            # A step that a stop cut short says little against a longer one.
            self.step_size = max(abs(step) * factor, self.step_size * (count == 1 and factor > 1))
            if lost > 2 * allowed and abs(step) > (1 + NEGLIGIBLE) * shortest:
                continue
            turn = np.angle(np.vdot(stages[1], stages[2])) / (step * (_NODES[2] - _NODES[1]))
            states, start = (
                stages[-1] * np.exp(-1j * self.energy * step),
                stop if count == 1 else start + step,
            )
            self.energy, self.lost = self.energy - float(turn), self.lost + abs(lost)
        if is_counted:
            self.damped_energy -= self._mean_energy(states, panel)
        return states

    def _mean_energy(self, states: np.ndarray, panel: Panel) -> float:
        return float(self.energies(states, panel.samples[0]).sum() / self.norms(states).sum())
