"""G for two atoms in harmonic traps of any frequencies and centres, from Mehler's kernel."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from pyscf_trap.exact.zero_range.motion import (
    AtomStates,
    Grid,
    Lines,
    Sector,
    TwoAtoms,
    contract,
    expand,
)
from pyscf_trap.exact.zero_range.oscillator import (
    TimeRule,
    combinations,
    gaussian_kernel,
    mehler_logarithm,
    oscillator_functions,
    oscillator_states,
    tail,
)
from pyscf_trap.numerics.memory import require_memory

#: Gauss points on each panel of τ, which makes G good to about 1e-11.
ORDER = 11
# On the grid on which other orbitals are compared with these, to about 1e-5, states reach so many
# oscillator lengths beyond their turning points.
_GRID_TAIL = 3.0


class HarmonicPair:
    """The free motion of two atoms. The sources are the oscillator states of the meeting point."""

    def __init__(self, atoms: TwoAtoms, window: float) -> None:
        """Each atom's states are listed up to `window` above its lowest."""
        self.atoms, self.window, self.masses = atoms, window, np.array(atoms.masses)
        wells = [t.as_harmonic(m) for t, m in zip(atoms.traps, atoms.masses, strict=True)]
        self.omegas, self.centers, floors = (np.array(each) for each in zip(*wells, strict=True))
        springs = self.masses[:, None] * self.omegas**2
        self.joint_omegas = np.sqrt(springs.sum(axis=0) / atoms.total_mass)
        self.joint_center = np.sum(springs * self.centers, axis=0) / springs.sum(axis=0)
        stretch = np.sum(springs * (self.centers - self.joint_center) ** 2) / 2
        self.lowest_source = floors.sum() + stretch + self.joint_omegas.sum() / 2
        self.ground = floors.sum() + self.omegas.sum() / 2
        self.softest, self.stiffest = float(self.omegas.min()), float(self.omegas.max())

        self._quanta, self.states = [], []
        for atom, omegas in enumerate(self.omegas):
            quanta, energies, labels = oscillator_states(omegas, window, atoms.mirrors)
            energies += floors[atom] + omegas.sum() / 2
            self._quanta.append(quanta)
            self.states.append(AtomStates(energies, labels, partial(self._values, atom)))

    @property
    def separates(self) -> bool:
        """Whether the centre of mass moves by itself, so that G is diagonal."""
        return bool(np.allclose(self.omegas[0], self.omegas[1], rtol=1e-12, atol=0))

    def sources(self, limit: float, extra: int) -> np.ndarray:
        """Return the quanta [axis, n] of the meeting point up to an energy, and `extra` more."""
        quanta = oscillator_states(self.joint_omegas, limit, 0)[0]
        steps = combinations([np.arange(extra + 1.0)] * 3, extra)[0]
        return np.unique((quanta[:, :, None] + steps[:, None]).reshape(3, -1), axis=1)

    def _along(self, atom: int | None, axis: int, count: int, x: np.ndarray) -> np.ndarray:
        """Return the states [n, point] of an atom along an axis, or for None the sources'."""
        mass = self.atoms.total_mass if atom is None else self.masses[atom]
        omega = self.joint_omegas[axis] if atom is None else self.omegas[atom, axis]
        center = self.joint_center[axis] if atom is None else self.centers[atom, axis]
        scale = math.sqrt(mass * omega)
        return math.sqrt(scale) * oscillator_functions(count, scale * (x - center))

    def _factors(self, atom: int | None, quanta: np.ndarray, lines: Lines) -> list[np.ndarray]:
        return [self._along(atom, k, quanta[k].max(initial=0) + 1, lines[k]) for k in range(3)]

    def _values(self, atom: int, lines: Lines) -> np.ndarray:
        quanta = self._quanta[atom]
        return expand(self._factors(atom, quanta, lines), quanta, np.eye(quanta.shape[1]))

    def grid(self, orbital_energy: float, source_energy: float) -> Grid:
        """Return a grid for products of orbitals and sources with up to these excitations."""
        scales = np.sqrt(self.masses[:, None] * self.omegas)
        turning = np.sqrt(1 + 2 * orbital_energy / self.omegas)
        joint = np.sqrt(self.atoms.total_mass * self.joint_omegas)
        momenta = np.sum(scales * turning, axis=0)
        momenta += joint * (np.sqrt(1 + 2 * source_energy / self.joint_omegas) + _GRID_TAIL)
        reach = (np.sqrt(1 + 2 * self.window / self.omegas) + _GRID_TAIL) / scales
        bounds = np.array([(self.centers - reach).min(axis=0), (self.centers + reach).max(axis=0)])
        return self.atoms.grid(bounds.T, 2 * np.pi / momenta)

    def _kernels(self, axis: int, count: int, times: np.ndarray) -> np.ndarray:
        """Return [τ, a, b] of the product of both atoms' propagators, less their zero point."""
        joint = self.atoms.total_mass * self.joint_omegas[axis]
        stiffness = (self.masses * self.omegas[:, axis] / joint)[:, None]
        offsets = math.sqrt(joint) * (self.centers[:, axis] - self.joint_center[axis])[:, None]
        phases = np.outer(self.omegas[:, axis], times)
        wide = stiffness * np.tanh(phases / 2)
        logarithm = mehler_logarithm(phases) + np.log(stiffness) / 2 - wide * offsets**2
        return gaussian_kernel(
            count,
            logarithm.sum(axis=0) + math.log(joint) / 2,
            wide.sum(axis=0),
            np.sum(stiffness / np.tanh(phases / 2), axis=0),
            math.sqrt(2) * np.sum(wide * offsets, axis=0),
        )

    def _axis_pairs(self, axis: int, count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the quanta [2, n] of both atoms along an axis, and ∫ χₐ φ_p φ_q as [a, n]."""
        omegas = self.omegas[:, axis]
        counts = (reach * (1 + 1e-9) / omegas).astype(int) + 1
        joint = math.sqrt(self.atoms.total_mass * self.joint_omegas[axis])
        half_width = (math.sqrt(2 * count) + tail()) / joint
        momentum = np.sqrt(self.masses * omegas) @ (np.sqrt(2 * counts) + tail())
        step = 2 * np.pi / (momentum + joint**2 * half_width)
        x = self.joint_center[axis] + np.arange(-half_width, half_width, step)
        first, second = (self._along(atom, axis, counts[atom], x) for atom in range(2))
        quanta = np.indices(counts).reshape(2, -1)
        quanta = quanta[:, omegas @ quanta <= reach * (1 + 1e-9)]
        sources = step * self._along(None, axis, count, x)
        return quanta, np.array([((first * each) @ second.T)[tuple(quanta)] for each in sources])

    def _numbers(self, atom: int, quanta: np.ndarray) -> np.ndarray:
        """Return the place in `states` of each column of quanta, or −1."""
        listed = self._quanta[atom]
        table = np.full(listed.max(axis=1) + 2, -1)
        table[tuple(listed)] = np.arange(listed.shape[1])
        return table[tuple(np.minimum(quanta, np.array(table.shape)[:, None] - 1))]

    def sectors(
        self,
        labels: Sequence[int],
        sources: np.ndarray,
        top: float,
        listed: float,
        max_memory: float,
        grid: Grid | None = None,
    ) -> dict[int, Sector]:
        """Return G for energies up to `top`, with at least the poles up to `listed`.

        `sources` are quanta [axis, n] of the meeting point.
        """
        atoms, counts = self.atoms, sources.max(axis=1) + 1
        source_energies = self.lowest_source + self.joint_omegas @ sources
        highest = max(source_energies.max() - self.ground, 0) + self.omegas.sum()
        rule = TimeRule(max(top - self.ground, 0), self.softest, highest, ORDER)
        reach = max(rule.reach, listed - self.ground)
        remedy = "ask for fewer levels"
        tables = 8.0 * counts @ np.prod(reach / self.omegas + 1, axis=0)
        states = np.prod(reach / self.omegas + 2) / (6 * 20)
        require_memory("The two-atom problem", tables + 100 * states, max_memory, remedy)

        quanta, overlaps = zip(
            *(self._axis_pairs(k, counts[k], reach) for k in range(3)), strict=True
        )
        indices, energies, pole_labels = combinations(
            [omegas @ along for omegas, along in zip(self.omegas.T, quanta, strict=True)],
            reach,
            [along.sum(axis=0) % 2 for along in quanta],
            atoms.mirrors,
        )
        both = np.array([along[:, index] for along, index in zip(quanta, indices, strict=True)])
        pairs = np.array([self._numbers(atom, both[:, atom]) for atom in range(2)])
        # Of two states that are each other's exchange, one stands for their symmetric sum.
        order = (both[:, 0] - both[:, 1]).T @ (2 * both.max() + 2.0) ** np.arange(3)
        order = np.where(pairs.min(axis=0) >= 0, pairs[0] - pairs[1], order)
        weights = np.sqrt(1 + np.sign(order)) if atoms.alike else np.ones(len(order))

        kernels = [self._kernels(k, counts[k], rule.times) for k in range(3)]
        source_labels = (np.array([1, 2, 4]) @ (sources % 2)) & atoms.mirrors
        sectors, size = {}, 0.0
        for label in labels:
            own, kept = sources[:, source_labels == label], (pole_labels == label) & (weights > 0)
            size += 8.0 * own.shape[1] * (2 * kept.sum() + 2 * len(rule.times) * own.shape[1])
            require_memory("The two-atom problem", size, max_memory, remedy)
            rest = math.prod(table[:, a[:, None], a] for table, a in zip(kernels, own, strict=True))
            couplings = weights[kept] * math.prod(
                table[np.ix_(a, index)]
                for table, a, index in zip(overlaps, own, indices[:, kept], strict=True)
            )
            green = rule.green(
                atoms.reduced_mass,
                self.ground,
                source_energies[source_labels == label],
                np.asarray(rest),
                self.ground + energies[kept],
                couplings,
            )
            maps = partial(self._project, grid, own), partial(self._source_values, own)
            sectors[label] = Sector(green, pairs[:, kept], *maps)
        return sectors

    def _source_values(self, sources: np.ndarray, columns: np.ndarray, lines: Lines) -> np.ndarray:
        return expand(self._factors(None, sources, lines), sources, columns)

    def _project(self, grid: Grid | None, sources: np.ndarray, values: np.ndarray) -> np.ndarray:
        assert grid is not None, "Only sectors that were given a grid can project."
        return grid.cell * contract(self._factors(None, sources, grid.lines), sources, values)
