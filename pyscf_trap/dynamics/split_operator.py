"""Steps of single atoms on a grid, by Chin's splitting of fourth order.

One step is exp(−i dt V/6) exp(−i dt T/2) exp(−2i dt Ṽ/3) exp(−i dt T/2) exp(−i dt V/6), where
Ṽ = V − dt² |∇V|²/48m. All its parts go forwards, so T may hold the absorbing layers. It acts as a
matrix along each axis. So does a constant V that is a sum over the axes: one step is then exact.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from pyscf_trap.dynamics.box import Box
from pyscf_trap.dynamics.propagation import MANY, Propagator, counted_repeats
from pyscf_trap.dynamics.schedule import Panel, Round, Sample, Schedule
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.threads import in_parallel, thread_count
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE

# A long, steady panel counts as repeats of this many steps.
_STEPS_PER_REPEAT = 16
# The operations that a point takes for its phases in a step, and for V at a sample.
_PHASES, _POTENTIAL = 1200, 2500

Matrices = list[np.ndarray]


class Group(NamedTuple):
    """The functions of one species that have one parity label."""

    species: int
    label: int
    members: slice


def time_step(box: Box, schedule: Schedule) -> float:
    return box.time_step(min(kind.mass for kind in schedule.protocol.first.system.species))


@lru_cache(maxsize=64)
def _is_separable(trap: TrapSum, mass: float) -> bool:
    if all(not term.is_own and term.parabola(mass) is not None for term in trap.terms):
        return True
    return trap.is_separable(mass)


def _exact_panels(schedule: Schedule, step: float) -> set[Panel]:
    """Return the panels that take one exact step. Only those are asked that would take more."""
    found = set()
    for panels, repeats in schedule.rounds:
        for panel in (panel for panel in panels if panel.is_steady):
            system = schedule.samples[panel.samples[0]].mol.system
            masses = (kind.mass for kind in system.species)
            is_long = repeats > 1 or panel.stop - panel.start > step
            if is_long and all(map(_is_separable, system.traps, masses)):
                found.add(panel)
    return found


def _rounds(schedule: Schedule, exact: set[Panel], unit: float) -> list[Round]:
    """Return the rounds, with each long, steady, inexact panel as repeats of a short one."""
    rounds = []
    for each in schedule.rounds:
        plain: list[Panel] = []
        for panel in each.panels:
            repeats = math.ceil((length := panel.stop - panel.start) / unit)
            if each.repeats > 1 or repeats < MANY or panel in exact or not panel.is_steady:
                plain.append(panel)
                continue
            short = Panel(panel.start, panel.start + length / repeats, panel.samples)
            rounds += [Round(plain, 1), Round([short], repeats)]
            plain = []
        rounds.append(Round(plain, each.repeats))
    return [each for each in rounds if each.panels]


def work(box: Box, schedule: Schedule, count: int) -> float:
    """Return the operations that it takes to carry `count` functions through the schedule."""
    step, total = time_step(box, schedule), 0.0
    exact, unit = _exact_panels(schedule, step), _STEPS_PER_REPEAT * step
    per_step = _PHASES + count * (_PHASES / 4 + 20 * box.counts.sum())
    for each in _rounds(schedule, exact, unit):
        repeats = 1 if exact.issuperset(each.panels) else counted_repeats(each, unit)
        for panel in each.panels:
            steps = 1 if panel in exact else 1 + max((panel.stop - panel.start) / step, panel.steps)
            total += steps * repeats * per_step + _POTENTIAL * len(panel.samples)
    # Each time that is reported, or looked at, cuts a step. The matrices have to be diagonalised.
    return box.size * (
        total + (len(schedule.protocol.times) + 50) * (1 + box.rung) * per_step
    ) + 500 * np.sum(box.counts**3)


class _Exponential:
    """exp(−i t matrix) for any t > 0, and its complex conjugate for t < 0, which damps too."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix, self._last = matrix, (math.nan, matrix)
        if matrix.imag.any():
            self._levels, self._modes = np.linalg.eig(matrix)
            self._inverse = np.linalg.inv(self._modes)
        else:
            self._levels, self._modes = np.linalg.eigh(matrix.real)
            self._inverse = self._modes.T

    def __call__(self, time: float) -> np.ndarray:
        if not math.isclose(time, self._last[0], rel_tol=1e-14):
            # The modes of an absorbing layer can be all but parallel.
            if np.abs(self._inverse).max() > 1 / NEGLIGIBLE:
                result = expm(-1j * abs(time) * self._matrix)
            else:
                result = self._modes * np.exp(-1j * abs(time) * self._levels) @ self._inverse
            self._last = time, result if time > 0 else result.conj()
        return self._last[1]


def _along_axes(matrices: Matrices, functions: np.ndarray) -> np.ndarray:
    """Each product moves the last axis to the front, so that all three are large and plain."""
    result = functions
    for matrix in reversed(matrices):
        result = matrix @ result.reshape(len(functions), -1, len(matrix)).swapaxes(1, 2)
    return result.reshape(functions.shape)


def _phases(angles: np.ndarray) -> np.ndarray:
    """Return exp(−i angles), several times faster than `np.exp`."""
    result, tangent = np.empty(angles.shape, complex), np.tan(angles / -2)
    scale = 2 / (1 + tangent * tangent)
    result.real, result.imag = scale - 1, scale * tangent
    return result


class SplitOperator(Propagator):
    """Carries functions [function, x, y, z], which are sorted into `groups`."""

    def __init__(
        self, box: Box, schedule: Schedule, groups: Sequence[Group], tolerance: float, room: float
    ) -> None:
        self.box, self.schedule, self.groups = box, schedule, groups
        self._masses = [kind.mass for kind in schedule.protocol.first.system.species]
        self._step = time_step(box, schedule)
        self._exact, unit = _exact_panels(schedule, self._step), _STEPS_PER_REPEAT * self._step
        super().__init__(_rounds(schedule, self._exact, unit), unit, tolerance, room)
        # With each coordinate in one piece of memory, the traps' formulas are twice as fast.
        self._points = np.moveaxis(
            np.array(np.meshgrid(*box.grid.sector().axes, indexing="ij")), 0, -1
        )
        # Only panels that repeat, or share their sample, come up again.
        again = {
            p.samples for r in schedule.rounds for p in r.panels if r.repeats > 1 or p.is_steady
        }
        kept = len(self._masses) * (1 + min(len(again), int(room / (160 * box.size)), 64))
        self._potentials = lru_cache(kept)(self._sampled)
        self._exponentials = lru_cache(12 * kept)(self._exponential)

    def _potential(
        self, sample: Sample, species: int, nudge: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Return V at the points, with the inertial force."""
        points, mass = self._points + (nudge + sample.shift), self._masses[species]
        values = sample.mol.system.traps[species].locally(points, mass)
        if not np.isfinite(values).all():
            raise ValueError(f"A trap is not finite everywhere at the time {sample.time:g}.")
        if sample.acceleration.any():
            values = values + mass * (points - sample.shift) @ sample.acceleration
        return values

    def _sampled(self, samples: tuple[int, ...], species: int) -> tuple[np.ndarray, np.ndarray]:
        """Return V and |∇V|²/48m, each as [sample, point]. The small second skips every other."""
        own, nudges = [self.schedule.samples[k] for k in samples], np.diag(1e-4 * self.box.steps)
        values = np.array([self._potential(sample, species).ravel() for sample in own])
        squares = np.zeros_like(values[::2])
        for sample, plain, square in zip(own[::2], values[::2], squares, strict=True):
            for nudge in nudges:
                square += (
                    (self._potential(sample, species, nudge).ravel() - plain) / nudge.max()
                ) ** 2
        return values, squares / (48 * self._masses[species])

    def _exponential(
        self, species: int, axis: int, label: int, absorbs: bool, sample: int | None
    ) -> _Exponential:
        """Return that of T − i W along an axis, and of a sample's separable V."""
        mass, line = self._masses[species], self.box.grid.line(axis, label)
        diagonal = -1j * absorbs * self.box.absorber(axis, mass)
        if sample is not None:
            _, mol, shift, _ = self.schedule.samples[sample]
            trap, middle = mol.system.traps[species], self.box.origin + shift
            points = np.where(np.arange(3) == axis, line.points[:, None] + shift, middle)
            diagonal += trap(points, mass) - 2 / 3 * trap(middle, mass)
        return _Exponential(line.stiffness / (2 * mass) + np.diag(diagonal))

    def _matrices(self, group: Group, panel: Panel, time: float) -> Matrices:
        kind = self.box.exits.are_open(panel), panel.samples[0] if panel in self._exact else None
        return [
            self._exponentials(group.species, k, group.label & 1 << k, *kind)(time)
            for k in range(3)
        ]

    def _applied(self, matrices: Sequence[Matrices], states: np.ndarray) -> np.ndarray:
        pairs = zip(matrices, self.groups, strict=True)
        return np.concatenate([_along_axes(own, states[group.members]) for own, group in pairs])

    def repeated(
        self, each: Round, states: np.ndarray, direction: int
    ) -> Callable[[int], np.ndarray]:
        if not self._exact.issuperset(each.panels):
            return super().repeated(each, states, direction)
        # A round of exact steps is itself one matrix along each axis.
        whole = []
        for group in self.groups:
            steps = [self._matrices(group, p, direction * (p.stop - p.start)) for p in each.panels]
            whole.append([reduce(np.matmul, own[::-direction]) for own in zip(*steps, strict=True)])
        return lambda count: self._applied(
            [[np.linalg.matrix_power(matrix, count) for matrix in own] for own in whole], states
        )

    def step(self, states: np.ndarray, panel: Panel, start: float, stop: float) -> np.ndarray:
        if panel in self._exact:
            return self._applied(
                [self._matrices(g, panel, stop - start) for g in self.groups], states
            )
        rate = max(1 / self._step, panel.steps * 1.3**self.box.rung / (panel.stop - panel.start))
        # A finer run takes more steps even where the times to report alone would set them.
        count = math.ceil((1 - EQUAL) * abs(stop - start) * rate) + self.box.rung
        result = np.empty_like(states)
        for species in range(len(self._masses)):
            batches = [
                (states[group.members][part], result[group.members][part], matrices)
                for group in self.groups
                if group.species == species
                for matrices in [self._matrices(group, panel, (stop - start) / (2 * count))]
                for part in pieces(len(states[group.members]), states[0].size)
            ]
            # Threads pay once each has arrays that are large beside Python's own overhead. A single
            # function leaves them to BLAS.
            threads = min(thread_count() if states.size > CACHED else 1, len(batches))
            angles = self._angles(panel, species, np.linspace(start, stop, 2 * count + 1))
            shares = [batches[k::threads] for k in range(threads)]
            in_parallel(partial(_alternate, angles, 2 * count), shares, threads)
        return result

    def _angles(self, panel: Panel, species: int, times: np.ndarray) -> Callable[[int], np.ndarray]:
        """Return the potential's phase at each of the times, which are half a step apart."""
        values, squares = self._potentials(panel.samples, species)
        step, shares = 2 * (times[1] - times[0]), np.where(np.arange(len(times)) % 2, 2 / 3, 1 / 3)
        shares[[0, -1]] = 1 / 6
        weights = step * shares[:, None] * panel.cardinals(times, len(values))
        corrections = 2 / 3 * step**3 * panel.cardinals(times, len(squares))

        def angles(index: int) -> np.ndarray:
            plain = weights[index] @ values
            own = plain - corrections[index] @ squares if index % 2 else plain
            return own.reshape(self._points.shape[:-1])

        return angles

    def energies(self, states: np.ndarray, sample: Sample) -> np.ndarray:
        """Return the matrix of T + V between the functions."""
        result = np.zeros((len(states),) * 2, complex)
        potentials = [self._potential(sample, species) for species in range(len(self._masses))]
        for species, label, members in self.groups:
            own = states[members]
            images = self.box.grid.sector(label).kinetic(own, self._masses[species])
            images += potentials[species] * own
            result[members, members] = np.tensordot(own.conj(), images, ((1, 2, 3), (1, 2, 3)))
        return result


def _alternate(
    angles: Callable[[int], np.ndarray],
    count: int,
    batches: list[tuple[np.ndarray, np.ndarray, Matrices]],
) -> None:
    """Apply the phases, with the matrices `count` times in between, from sources to targets."""
    phases = _phases(angles(0))
    own = [source * phases for source, _, _ in batches]
    for index in range(1, count + 1):
        phases = _phases(angles(index))
        for k, (_, _, matrices) in enumerate(batches):
            own[k] = _along_axes(matrices, own[k])
            own[k] *= phases
    for (_, target, _), functions in zip(batches, own, strict=True):
        target[:] = functions
