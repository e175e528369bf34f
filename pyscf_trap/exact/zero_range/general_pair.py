"""G for two atoms in any traps: an expansion for short times, and states in a box for long ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import hadamard

from pyscf_trap.exact.zero_range.box import Box
from pyscf_trap.exact.zero_range.green import Green, free_density
from pyscf_trap.exact.zero_range.motion import (
    AtomStates,
    Grid,
    Sector,
    TwoAtoms,
    pair_couplings,
    pairs_with_label,
)
from pyscf_trap.exact.zero_range.short_times import Cumulants
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.levels import binding_energy, grid_levels
from pyscf_trap.grids.region import filled_bounds
from pyscf_trap.integrals.reflections import labels_within
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.numerics.quadrature import gauss_rule
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

# Beyond the share of a collision's energy, an atom's states must reach this many of the stiffest
# quanta higher, for the momentum of the meeting point.
_SPARE_QUANTA = 3.0
# The box is laid out for states that are bound by at least this share of the lowest's binding.
_BOUND = 0.4
# Gauss points in √τ for the short times, which are smooth.
_SHORT_ORDER = 5
# Points at which all sources together are below this share of their peak are left out.
_OUTSIDE = 1e-4
# At most so many of an atom's levels are compared with those on another grid.
_MOST_COMPARED = 10
# Elements of the propagators that are made at once, so that they stay in the cache.
_BATCH = 400_000


@dataclass(frozen=True)
class Resolution:
    """How finely G is computed. The error falls as about the cube of `time`.

    Attributes:
        time: Where short times end, in units of 1/ω of the stiffest well.
        digits: States are kept until they are damped by exp(−digits) at that time.
        action: The highest listed state has fallen by exp(−action) at the walls of the box.
    """

    time: float
    digits: float
    action: float


#: Ever finer settings for traps that are not harmonic.
RESOLUTIONS = (
    Resolution(2.0, 5.0, 2.5),
    Resolution(1.4, 6.0, 3.0),
    Resolution(1.0, 7.0, 3.5),
    Resolution(0.7, 8.5, 5.0),
    Resolution(0.5, 10.0, 6.0),
    Resolution(0.35, 11.0, 7.0),
)


class GeneralPair:
    """The free motion of two atoms. Each one's states are listed up to `window`."""

    def __init__(
        self,
        atoms: TwoAtoms,
        wells: Sequence[Sequence[Well]],
        window: float,
        resolution: Resolution,
        momentum: float = 0.0,
    ) -> None:
        """`grid` resolves other orbitals too, up to the given `momentum`."""
        self.atoms, self.window, self.resolution = atoms, window, resolution
        omegas = [
            [w.frequencies(m) for w in own] for own, m in zip(wells, atoms.masses, strict=True)
        ]
        self.softest, self.stiffest = float(np.vstack(omegas).min()), float(np.vstack(omegas).max())
        self.split = resolution.time / self.stiffest
        zero_points = [np.sum(own, axis=1).max() / 2 for own in omegas]
        bindings = list(map(binding_energy, atoms.traps, atoms.masses))
        held = [min(window, (1 - _BOUND) * binding) for binding in bindings]
        traps = first, second = tuple(map(closed_trap, atoms.traps, atoms.masses))

        def joint(points: np.ndarray) -> np.ndarray:
            return first(points) + second(points)

        starts = [*wells[0], *(() if atoms.alike else wells[1])]
        around = filled_bounds(traps, sum(held), sum(bindings), resolution.action)
        collision = resolution.digits / self.split + window / 2
        spare = _SPARE_QUANTA * self.stiffest + window / 2
        self.meeting = Box(
            atoms, joint, atoms.total_mass, around, max(zero_points), spare + collision / 2
        )
        self.boxes = []
        for k in range(1 if atoms.alike else 2):
            mass, potential = atoms.masses[k], traps[k]
            own = filled_bounds([potential], held[k], bindings[k], resolution.action)
            both = np.sort(np.hstack([own, around]), axis=1)[:, [0, -1]]
            reach = spare + max(atoms.reduced_mass / mass, 1 / 3) * collision
            self.boxes.append(Box(atoms, potential, mass, both, zero_points[k], reach))

        # For each axis, the largest momentum of the sources that matter, and of all.
        exponents = np.max([np.square(w.axes) @ w.exponents for w in starts], axis=0)
        slow = np.sqrt(2 * atoms.total_mass * window + 16 * exponents)
        narrow = math.sqrt(2 * atoms.total_mass * resolution.digits / self.split)
        self._coarse = atoms.grid(self.meeting.bounds, 2 * np.pi / (narrow + slow))
        fast = self.meeting.momentum + sum(max(self.boxes[k].momentum, momentum) for k in (0, -1))
        bounds = np.sort(np.hstack([box.bounds for box in self.boxes]), axis=1)[:, [0, -1]]
        self.grid: Grid = atoms.grid(bounds, [2 * np.pi / fast] * 3)

    @property
    def work(self) -> float:
        """Roughly the floating-point operations that `sectors` takes."""
        diagonalising = sum(10 * np.sum(box.sizes**3) for box in (self.meeting, *self.boxes))
        return diagonalising + self._coarse.size**2 * sum(box.sizes.sum() for box in self.boxes)

    @property
    def memory(self) -> float:
        """Roughly the most bytes that `sectors` holds."""
        sizes = np.concatenate([box.sizes for box in (self.meeting, *self.boxes)])
        return 8 * (sizes @ sizes + 3 * sizes.max() ** 2) + 6 * self._coarse.size * sizes.sum()

    @cached_property
    def states(self) -> list[AtomStates]:
        states = [box.lowest(self.window) for box in self.boxes]
        return [states[0], states[-1]]

    @property
    def ground(self) -> float:
        return float(sum(each.energies[0] for each in self.states))

    def wall_errors(self, energies: np.ndarray) -> np.ndarray:
        """Return by how much the walls of the boxes may lift two-atom levels at these energies."""
        # One atom may have all of the excitation, or the two may move as one.
        excitations = np.append(0, np.minimum(energies - self.ground, self.window))
        first, second, pair = (
            box.wall_shifts(excitations) for box in (self.boxes[0], self.boxes[-1], self.meeting)
        )
        return np.maximum(np.maximum(first + second[0], first[0] + second), pair)[1:]

    def one_atom_errors(self, energies: np.ndarray, compared: int) -> np.ndarray:
        """Return what the errors of each atom's lowest levels do to two-atom levels.

        Even boxes of any fineness may all miss a narrow dimple, or a far hollow. The levels are
        therefore compared with those on a grid that adapts to the trap.
        """
        errors, count = np.zeros(len(energies)), min(compared, _MOST_COMPARED)
        for trap, mass, own in zip(self.atoms.traps, self.atoms.masses, self.states, strict=True):
            if (grid := grid_levels(trap, mass, count)) is not None and len(grid.energies):
                true = grid.energies[: len(own.energies)]
                misses = np.abs(own.energies[: len(true)] - true) - np.max(grid.errors)
                misses = np.maximum.accumulate(misses.clip(0))
                reached = np.searchsorted(
                    true - true[0], energies - self.ground + self.softest / 10
                )
                errors += misses[np.maximum(reached, 1) - 1]
        return errors

    def _sources(
        self, label: int, values: Sequence[np.ndarray], pairs: np.ndarray, count: int
    ) -> np.ndarray:
        """Return columns, over the meeting point's states, for the lowest `count` and the pairs."""
        energies, vectors = self.meeting.spectrum(label)
        amplitudes = partial(self.meeting.amplitudes, label, lines=self.grid.lines)
        products = vectors.T @ pair_couplings(amplitudes, values, pairs, False)
        scale = np.sum(products**2, axis=0).max(initial=0)
        count = min(count, len(energies))
        directions, sizes, _ = np.linalg.svd(products[count:], full_matrices=False)
        added = directions[:, sizes**2 > NEGLIGIBLE * scale]
        added = added @ np.linalg.eigh((added.T * energies[count:]) @ added)[1]
        return np.hstack([np.eye(len(energies), count), np.pad(added, ((count, 0), (0, 0)))])

    def _short_time(self, label: int, sources: np.ndarray, time: float) -> np.ndarray:
        """Return the propagator at a short time, over that of free relative motion."""
        energies, vectors = self.meeting.spectrum(label)
        halves = np.exp(-time / 2 * (energies - self.ground))[:, None] * sources
        values = self.meeting.values(label, vectors @ halves, self.grid.lines)
        values = values.reshape(len(values), -1)
        change = self.grid.cell * np.expm1(self._cumulants(time)).ravel()
        return halves.T @ halves + (values * change) @ values.T

    @cached_property
    def _cumulants(self) -> Cumulants:
        step = math.sqrt(self.split / self.atoms.reduced_mass) / 2
        return Cumulants(self.atoms, self.grid.points, step)

    def _high_states(
        self, sources: dict[int, np.ndarray], times: np.ndarray
    ) -> dict[int, np.ndarray]:
        """Return the propagators [τ, α, β] through the pairs in which an atom is not listed.

        The sum over pairs is the elementwise product of the two atoms' propagators in space, which
        is taken image by image. Single precision is ample for so small a part.
        """
        lines, labels = self._coarse.lines, labels_within(self.atoms.mirrors)
        meeting = self.meeting
        chi = {
            k: meeting.values(k, meeting.spectrum(k)[1] @ own, lines).reshape(own.shape[1], -1)
            for k, own in sources.items()
        }
        density = sum(np.sum(each**2, axis=0) for each in chi.values())
        inside = density > _OUTSIDE * np.max(density)
        chi = {
            k: (self._coarse.cell * each[:, inside]).astype(np.float32) for k, each in chi.items()
        }
        states = [
            [
                (
                    box.spectrum(k)[0] - box.spectrum(0)[0][0],
                    box.values(k, box.spectrum(k)[1], lines)
                    .reshape(-1, inside.size)[:, inside]
                    .astype(np.float32),
                )
                for k in labels
            ]
            for box in self.boxes
        ]
        signs = hadamard(len(labels), dtype=np.float32)
        count = int(inside.sum())
        step = max(16, _BATCH // (len(labels) * count))
        result = {k: np.zeros((len(times), len(each), len(each))) for k, each in chi.items()}
        for index, time in enumerate(times):
            parts = [_damped(own, self.window, time, self.resolution.digits + 3) for own in states]
            for start in range(0, count, step):
                # The product is symmetric, so each block of rows meets the later columns only.
                rows = slice(start, start + step)
                images = [[_images(signs, part, rows) for part in own] for own in parts]
                (low, high), (other_low, other_high) = images[0], images[-1]
                both = high * (other_low + math.exp(-time * self.window) * other_high)
                both += low * other_high
                both = (signs @ both / len(labels)).reshape(len(labels), -1, count - start)
                both[:, :, :step] /= 2
                for k, each in chi.items():
                    result[k][index] += each[:, rows] @ (both[labels.index(k)] @ each[:, start:].T)
        decay = np.exp(-times * self.window)[:, None, None]
        return {k: decay * (each + each.swapaxes(1, 2)) for k, each in result.items()}

    def sectors(
        self,
        spanned: Mapping[int, tuple[Sequence[np.ndarray], np.ndarray]],
        count: int,
        top: float,
    ) -> dict[int, Sector]:
        """Return G for energies up to `top`, for each label in `spanned`.

        The sources are the lowest `count` states of the meeting point, and the products of the
        orbitals in `spanned`: their values on `grid` for each atom, and the pairs of them.
        """
        mass, ground, horizon = self.atoms.reduced_mass, self.ground, self.ground + self.window
        sources = {k: self._sources(k, *given, count) for k, given in spanned.items()}
        roots, weights = gauss_rule(np.array([0, math.sqrt(self.split)]), _SHORT_ORDER)
        short, short_weights = roots**2, 2 * roots * weights
        # In ln τ, a decay of any rate is a smooth bump.
        span = math.log(1 + self.resolution.digits / ((horizon - top) * self.split))
        logarithms, weights = gauss_rule(np.array([0, span]), math.ceil(1.6 * span) + 2)
        long = self.split * np.exp(logarithms)
        high = self._high_states(sources, long)

        values = [each.values(self.grid.lines) for each in self.states]
        sectors = {}
        for label, own in sources.items():
            levels, vectors = self.meeting.spectrum(label)
            energies = levels @ own**2
            project = partial(self._project, label, vectors @ own)
            pairs = pairs_with_label([s.labels for s in self.states], label, self.atoms.alike)
            couplings = pair_couplings(project, values, pairs, self.atoms.alike)
            poles = self.states[0].energies[pairs[0]] + self.states[1].energies[pairs[1]]
            early = [
                weight
                * free_density(mass, time)
                * (self._short_time(label, own, time) - np.diag(np.exp(time * (ground - energies))))
                for time, weight in zip(short, short_weights, strict=True)
            ]
            kernels = np.concatenate([early, (weights * long)[:, None, None] * high[label]])
            # Both routes reach the first long time. They part as τ^(3/2), or faster.
            summed = high[label][0] + (couplings * np.exp(long[0] * (ground - poles))) @ couplings.T
            expanded = free_density(mass, long[0]) * self._short_time(label, own, long[0])
            green = Green(
                mass,
                ground,
                energies,
                self.split,
                np.concatenate([short, long]),
                kernels,
                poles,
                couplings,
                self.split,
                horizon,
                self.split / 2.5 * (expanded - summed),
            )
            sectors[label] = Sector(green, pairs, project, self.meeting.span(label, vectors @ own))
        return sectors

    def _project(self, label: int, sources: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.grid.cell * sources.T @ self.meeting.amplitudes(label, values, self.grid.lines)


def _damped(
    states: Sequence[tuple[np.ndarray, np.ndarray]], window: float, time: float, digits: float
) -> list[list[np.ndarray]]:
    """Return, by label, the listed states and the others, each with half its decay over `time`."""
    parts: list[list[np.ndarray]] = []
    for start, stop in ((0.0, window), (window, window + digits / time)):
        parts.append([])
        for energies, values in states:
            kept = slice(*np.searchsorted(energies, (start or -np.inf, stop), side="right"))
            decay = np.exp(-time / 2 * (energies[kept] - start)).astype(np.float32)
            parts[-1].append(decay[:, None] * values[kept])
    return parts


def _images(signs: np.ndarray, states: Sequence[np.ndarray], rows: slice) -> np.ndarray:
    """Return the propagator [image, (row, column)] to the mirror images of the later points."""
    by_label = np.array([each[:, rows].T @ each[:, rows.start :] for each in states])
    return signs @ by_label.reshape(len(states), -1)
