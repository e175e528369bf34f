"""The orbitals and the closed pairs that two atoms with a `Contact` need along a protocol."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.single_atoms import Run, path_columns
from pyscf_trap.grids.region import capped
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.grid_basis import GridBasis, extent
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions
from pyscf_trap.states.pairs import layout
from pyscf_trap.states.pairs.atom_space import (
    AtomSpace,
    Candidates,
    Surroundings,
    applied,
    most_important,
    scattered,
)
from pyscf_trap.states.pairs.function import PairFunction, parts_on, times
from pyscf_trap.states.pairs.sector import PairSector

# The trap is looked at so many times.
_SNAPSHOTS = 13
# The orbitals for each source, and the share of the sources that get each further response.
_PER_SOURCE, _FEWER = 12, 0.6
# Before a run has shown it, the interaction is taken to put this share into each level in reach.
_SCATTERED = 3e-4


@dataclass(frozen=True, eq=False)
class Paths:
    """Where single atoms go: `packets[species][label]` has [time, packet, point] on the `grid`.

    Each packet is multiplied by the root of its occupation.
    """

    grid: EvenGrid
    packets: dict[int, dict[int, np.ndarray]]

    @classmethod
    def of(cls, run: Run, grid: EvenGrid, places: np.ndarray | slice = slice(None)) -> "Paths":
        functions, packets = run.functions, dict[int, dict[int, np.ndarray]]()
        parts = parts_on(GridFunctions(grid, {}), functions, np.eye(len(functions)), np.zeros(3))
        for (species, label, members), own in zip(run.packets.groups, run.amplitudes, strict=True):
            weighted = (
                own[places].swapaxes(1, 2) * np.sqrt(run.packets.occupations[members])[:, None]
            )
            packets.setdefault(species, {})[label] = times(weighted, parts[label][1])
        return cls(grid, packets)

    def candidates(self, species: int) -> Candidates:
        own = self.packets[species]
        return {k: x.reshape(-1, self.grid.size) / len(x) ** 0.5 for k, x in own.items()}

    def meetings(self, pair: Pair) -> np.ndarray:
        """Return [time, x, y, z]: how likely the atoms are to meet, at most 1."""
        first, second = (
            sum(np.sum(np.abs(x) ** 2, axis=1) for x in self.packets[k].values()) for k in pair
        )
        first, second = np.asarray(first), np.asarray(second)
        both = np.sqrt(first * second).reshape(-1, *self.grid.sector().shape)
        return both / both.max() + EQUAL * first.reshape(both.shape) / first.max()

    def products(self, pair: Pair, label: int, most: int) -> Candidates:
        """Return products of random mixtures of the two atoms' packets, whose mean square is 1."""
        random, found = np.random.default_rng(0), [np.zeros((0, self.grid.size))]
        for (a, left), (b, right) in product(*(self.packets[k].items() for k in pair)):
            if a ^ b == label and (a <= b or pair[0] != pair[1]):
                count = min(left.shape[1] * right.shape[1], 4)
                first, second = (
                    random.normal(size=(len(x), count, x.shape[1])) @ x for x in (left, right)
                )
                found.append((first * second).reshape(-1, self.grid.size))
        rows = np.vstack(found)
        if len(rows) > most:
            rows = times(rows.T, random.normal(size=(len(rows), most))).T
        return {label: rows / (np.linalg.norm(rows) or 1)}


@dataclass(frozen=True, eq=False)
class PairSpaces:
    """Makes the spaces of any size for a job, given the `single` atoms' run and the `starts`."""

    job: Job
    single: Run
    starts: Sequence[PairFunction]

    @cached_property
    def pair(self) -> Pair:
        (pair,) = self.job.protocol.first.system.interactions
        return pair

    @cached_property
    def masses(self) -> dict[int, float]:
        return {k: self.job.protocol.first.system.species[k].mass for k in self.pair}

    @cached_property
    def places(self) -> np.ndarray:
        """Those of the snapshots among the single atoms' times."""
        return np.unique(np.linspace(0, len(self.single.times) - 1, _SNAPSHOTS).round().astype(int))

    def _potentials(self, grid: EvenGrid, species: int) -> tuple[np.ndarray, np.ndarray]:
        """Return V's terms [term, x, y, z], and V at each snapshot."""
        schedule, mass, sector = self.job.schedule, self.masses[species], grid.sector()
        terms = np.array(
            [capped(v, sector, mass) for v in schedule.potentials(species, sector.points)]
        )
        direction, weights = self.job.protocol.direction, schedule.weights[:, 1:]
        if schedule.rounds:
            weights = schedule.interpolate(weights, self.single.times[self.places][::direction])
        return terms, np.tensordot(weights[::direction][: len(self.places)], terms, 1)

    @cached_property
    def plateaus(self) -> np.ndarray:
        """For each snapshot, the highest excitation that an atom has had so far."""
        grid = self.single.box.grid
        paths, highest = Paths.of(self.single, grid, self.places), np.zeros(len(self.places))
        for species, mass in self.masses.items():
            for index, potential in enumerate(self._potentials(grid, species)[1]):
                sector, lowest = grid.sector(), -2 * potential.min()
                for axis, line in enumerate(sector.lines):
                    valley = np.moveaxis(potential, axis, 0).min(axis=(1, 2))
                    lowest += np.linalg.eigvalsh(line.stiffness / (2 * mass) + np.diag(valley))[0]
                for label, packets in paths.packets[species].items():
                    own = packets[index] / np.linalg.norm(packets[index])
                    image = applied(grid, label, own, mass, potential)
                    mean = np.vdot(own, image).real
                    top = mean + np.linalg.norm(image - mean * own) - lowest
                    highest[index] = max(highest[index], top)
        return np.maximum.accumulate(highest)

    @cached_property
    def held(self) -> list[layout.Held]:
        """The wells of the snapshots, as the frame sees them; or if there are none, the start's."""
        job, found = self.job, list[layout.Held]()
        for time, plateau in zip(
            self.single.times[self.places][::2], self.plateaus[::2], strict=True
        ):
            system, shift = job.protocol.mol(time).system, job.schedule.frame.shift(time)
            with suppress(ValueError):
                for species, mass in self.masses.items():
                    wells = [
                        replace(w, center=w.center - shift) for w in wells_or_error(system, species)
                    ]
                    found.append((wells, mass, float(plateau)))
        home = job.home.system
        if not found:
            found += [(wells_or_error(home, k), mass, 0.0) for k, mass in self.masses.items()]
        return found

    @cached_property
    def dimer(self) -> float:
        """The momentum of the deepest dimer that may be filled."""
        schedule = self.job.schedule
        tangents = np.tan(schedule.contacts[:, 1] / schedule.fingerprints.quantum)
        before = self.job.before.interactions[self.pair]
        tangents = np.append(tangents, math.tan(schedule.fingerprints.angles(before)[0]))
        if not (
            self.job.treatment.molecular or (np.ptp(tangents) and np.abs(tangents).max() > 0.5)
        ):
            return 0.0
        least = tangents[tangents > NEGLIGIBLE].min(initial=np.inf)
        return float(1 / max(least, 10 * NOTICEABLE) / schedule.fingerprints.length)

    @cached_property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The walls and the steps that the single atoms need."""
        basis = GridBasis(self.single.functions, self.job.protocol.first, self.job.home)
        walls, steps = extent(path_columns(basis, self.single), 10 * NOTICEABLE * self.job.aim**2)
        inside = self.single.box.interior
        return walls.clip(inside[:, :1], inside[:, 1:]), steps

    def grid(self, count: int) -> EvenGrid:
        # Orbitals that serve many snapshots hold fewer levels of each.
        box, levels = self.single.box, count / min(len(self.job.schedule.weights.T) - 1, 3)
        return layout.pair_grid(self.held, levels, *self._extent, box.origin, box.mirrors)

    def _surroundings(
        self, snapshots: np.ndarray, meetings: np.ndarray, filled: list[Candidates]
    ) -> list[Surroundings]:
        # Either atom may take most of what both have had.
        meetings, plateaus = _SCATTERED * meetings, 1.6 * self.plateaus
        if np.ptp(snapshots, axis=0).any():
            return [*map(Surroundings, snapshots, meetings, plateaus, filled)]
        labels = {label for each in filled for label in each}
        every = {
            k: np.vstack([x[k] for x in filled if k in x]) / len(filled) ** 0.5 for k in labels
        }
        return [Surroundings(snapshots[0], meetings.mean(axis=0), plateaus[-1], every)]

    def _starts_on(self, grid: EvenGrid, atom: int | None) -> list[Candidates]:
        """Return an atom's weighted orbitals in each start, or for None the pair's centres."""
        frame, time, found = self.job.schedule.frame, self.job.protocol.times[0], []
        target = GridFunctions(grid, {}).moved(frame.shift(time))
        for start, weight in zip(self.starts, self.job.weights, strict=True):
            if atom is None:
                functions, mass = start.sources, sum(start.masses)
                columns = start.strengths * np.sqrt(
                    start.profiles.plain_overlaps(start.profiles).diagonal()
                )
            else:
                own = start.swapped() if atom else start
                vectors, sizes, _ = np.linalg.svd(own.amplitudes, full_matrices=False)
                functions, mass = own.orbitals[0], own.masses[0]
                columns = (vectors * sizes)[:, sizes > NOTICEABLE / 10]
            momentum = mass * (start.velocity - frame.shift(time, 1))
            parts = parts_on(target, functions, weight**0.5 * columns, momentum)
            found.append({label: rows for label, (_, rows) in parts.items()})
        return found

    def atoms(self, count: int, seen: Sequence["Seen"]) -> "Atoms":
        """Return each atom's `count` most important orbitals, given what a run has `seen`."""
        grid, omegas = self.grid(count), layout.frequencies(self.held)
        paths, quantum = Paths.of(self.single, grid), float(omegas.max()) / 3
        meetings, spaces, joint = paths.meetings(self.pair)[self.places], [], []
        filled: list[list[Candidates]] = [[{}] * len(self.places)] * 3
        if seen:
            times = np.array([each.time for each in seen])
            nearest = np.abs(times - self.single.times[self.places, None]).argmin(axis=1)
            filled = [[seen[k].on(grid, part) for k in nearest] for part in range(3)]
        for atom, (species, mass) in enumerate(self.masses.items()):
            terms, snapshots = self._potentials(grid, species)
            surroundings = self._surroundings(snapshots, meetings, filled[atom])
            groups = [
                scattered(grid, mass, surroundings, quantum, count),
                paths.candidates(species),
            ]
            for own in range(2) if len(self.masses) == 1 else [atom]:
                groups += self._starts_on(grid, own)
            orbitals, shares = most_important(grid, groups, count)
            potentials = [each.potential for each in surroundings]
            spaces.append(AtomSpace.of(mass, terms, orbitals, shares, potentials, quantum))
            joint.append(snapshots)
        total, sources = spaces[0].mass + spaces[-1].mass, 6 + count // _PER_SOURCE
        surroundings = self._surroundings(joint[0] + joint[-1], meetings**2, filled[2])
        reached = scattered(
            grid, total, surroundings, quantum, sources * 2 ** grid.mirrors.bit_count()
        )
        momentum = layout.cutoff([each.orbitals for each in spaces], meetings.max(axis=0))
        groups = [reached, *self._starts_on(grid, None)]
        return Atoms(self, (spaces[0], spaces[-1]), paths, groups, sources, momentum)


class Seen(NamedTuple):
    """A run at one time: each atom's density matrix, and that of the place where they meet."""

    time: float
    functions: Sequence[GridFunctions]
    densities: Sequence[np.ndarray]

    def on(self, grid: EvenGrid, part: int) -> Candidates:
        functions = self.functions[part]
        if not len(functions):
            return {}
        weights, vectors, _ = blockwise_eigh(self.densities[part], functions.labels)
        # The phase of a faint part has to be right too. Fainter ones only follow the others.
        raised = weights**2 / (np.abs(weights) + _SCATTERED) ** 1.5
        columns = (vectors * np.sqrt(raised))[:, weights > 3 * NEGLIGIBLE]
        parts = parts_on(GridFunctions(grid, {}), functions, columns, np.zeros(3))
        return {label: rows for label, (_, rows) in parts.items()}


@dataclass(frozen=True, eq=False)
class Atoms:
    """Both atoms' spaces, the candidates for `source_count` sources, and the cut-off `momentum`."""

    maker: PairSpaces
    spaces: tuple[AtomSpace, AtomSpace]
    paths: Paths
    centres: list[Candidates]
    source_count: int
    momentum: float

    @property
    def reduced_mass(self) -> float:
        return 1 / sum(1 / each.mass for each in self.spaces)

    def sector(self, label: int, meets: bool, fineness: float) -> PairSector:
        """A state that never `meets`, being antisymmetric, needs no closed pairs."""
        maker, grid = self.maker, self.paths.grid
        contact = maker.job.protocol.first.system.interactions[maker.pair].contact
        omegas, effective_range = (
            layout.frequencies(maker.held),
            contact.effective_range if contact else 0.0,
        )
        profiles, responses = layout.profiles_for(
            self.momentum, maker.dimer, self.reduced_mass, omegas, effective_range, fineness
        )
        groups = [{label: each[label]} for each in self.centres if label in each]
        groups.append(self.paths.products(maker.pair, label, 2 * self.source_count))
        rows = most_important(grid, groups, meets * self.source_count)[0].rows
        sources = rows.get(label, np.zeros((0, grid.size)))
        # A dimer that is smaller than the orbitals resolve needs all the profiles.
        share = 1 if 2 * maker.dimer > self.momentum else _FEWER
        counts = [math.ceil(len(sources) * share ** max(k - 1, 0)) for k in range(len(responses))]
        return PairSector(self.spaces, label, sources, profiles, responses, counts)
