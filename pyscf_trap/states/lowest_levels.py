"""One atom's lowest levels on an even grid, to the accuracy that the start of a run needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import and_

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.grids.eigensolver import BYTES_PER_VALUE, GridHamiltonian
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.levels import gaussian_start, random_start
from pyscf_trap.grids.line import other_axes
from pyscf_trap.grids.region import capped
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.model.coupled_system import felt_traps
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.particles import Species
from pyscf_trap.model.system import System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import stated_choice
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.states.grid_basis import symmetric_walls
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions

#: Levels that are closer than this share of a quantum count as one.
ONE_LEVEL = 1e-4
# A grid that does not hold the levels grows by this factor, at most so many times.
_GROWTH, _MOST_ROUNDS = 1.25, 16


@dataclass(frozen=True)
class Levels:
    """Ascending energies, and which of the `functions` belongs to each."""

    energies: np.ndarray
    functions: GridFunctions
    places: np.ndarray
    quantum: float
    doubts: list[Doubt]

    def columns(self, count: int) -> np.ndarray:
        """Return the lowest states as [function, level]."""
        return np.eye(len(self.functions))[:, self.places[:count]]


def mirrors_of(system: System, origin: np.ndarray) -> int:
    """Return the set of axes along which all traps are even about the origin."""
    return reduce(and_, (_mirrors(*each, tuple(origin.tolist())) for each in felt_traps(system)))


@lru_cache(maxsize=32)
def _mirrors(trap: TrapSum, mass: float, origin: tuple[float, ...]) -> int:
    return int(np.dot(trap.mirrors(origin, mass), AXES))


def in_one_trap(mol: TrapMole, kind: Species, trap: TrapSum) -> TrapMole:
    """Return one species in a plain trap, such as that of one internal state."""
    twin = mol.copy(deep=False)
    twin.particles, twin.trap, twin.interaction = kind, trap, None
    return twin


def harmonic_grid(
    wells: list[Well], origin: np.ndarray, mirrors: int, mass: float, excitation: float, tail: float
) -> EvenGrid:
    """Return the grid that the wells would need if they were harmonic."""
    widths = np.array([np.sqrt(well.axes**2 @ well.widths**2) for well in wells])
    momenta = np.array([np.sqrt(well.axes**2 @ well.exponents) for well in wells])
    # In units of the ground state's width: its own tail, and the turning point.
    reaches = np.sqrt(-2 * math.log(tail) + 8 * mass * excitation * widths**2)
    centers = np.array([well.center for well in wells])
    walls = np.column_stack(
        [(centers - reaches * widths).min(0), (centers + reaches * widths).max(0)]
    )
    steps = np.pi / (reaches * momenta).max(axis=0)
    return EvenGrid.of(symmetric_walls(walls, origin, mirrors), steps, mirrors)


def _products(hamiltonian: GridHamiltonian, count: int) -> np.ndarray:
    """Return the lowest states of the nearest separable trap."""
    levels, modes = [], []
    for axis, line in enumerate(hamiltonian.grid.lines):
        profile = np.diag(hamiltonian.potential.min(axis=other_axes(axis)))
        spectrum = np.linalg.eigh(line.stiffness / (2 * hamiltonian.mass) + profile)
        levels.append(spectrum[0])
        modes.append(spectrum[1])
    lowest = np.add.outer(np.add.outer(*levels[:2]), levels[2]).ravel().argsort()[:count]
    amplitudes = np.zeros((len(lowest), hamiltonian.grid.size))
    amplitudes[np.arange(len(lowest)), lowest] = 1
    return along_axes(modes, amplitudes.reshape(-1, *hamiltonian.grid.shape))


@one_blas_thread()
def lowest_levels(
    mol: TrapMole,
    species: int,
    weights: Callable[[np.ndarray], np.ndarray],
    tail: float,
    excitation: float = 0.0,
    nodeless: bool = False,
) -> Levels:
    """Return the levels that have a weight, and some more. Those of a leaking trap are resonances.

    `weights` says how many atoms are in each of the ascending energies. The grid cuts off the
    `tail` of them. `excitation` is a guess at the typical energy above the lowest level.
    """
    system = mol.system
    trap, mass = system.traps[species], system.species[species].mass
    wells, origin = [*wells_or_error(system, species)], system.middle
    quantum = math.prod(wells[0].frequencies(mass)) ** (1 / 3)
    grid = harmonic_grid(wells, origin, mirrors_of(system, origin), mass, excitation, tail)
    labels = [0] if nodeless else labels_within(grid.mirrors)
    # Wells that are nearly alike have nearly equal levels, which only converge together.
    lowest = min(well.energy for well in wells)
    alike = sum(well.energy < lowest + quantum for well in wells)
    counts = dict.fromkeys(labels, alike + (not nodeless))
    states: dict[int, np.ndarray] = {}
    for _ in range(_MOST_ROUNDS):
        size = grid.size * (BYTES_PER_VALUE * max(counts.values()) + 16.0 * sum(counts.values()))
        require_memory(
            "Finding the levels of one atom", size, mol.max_memory, "use fewer wells or levels"
        )
        potential = capped(closed_trap(trap, mass)(grid.sector().points), grid.sector(), mass)
        found = {}
        for label, count in counts.items():
            hamiltonian = GridHamiltonian(grid.sector(label), mass, potential, quantum)
            start, noise = (
                _products(hamiltonian, count),
                random_start(hamiltonian.grid, wells, count),
            )
            start += noise / np.linalg.norm(noise) * (NOTICEABLE if alike == 1 else 1)
            if label in states:
                start[: len(states[label])] = states[label]
            elif nodeless:
                start[:1] = gaussian_start(hamiltonian.grid, wells)
            found[label] = hamiltonian.lowest_states(start, _tolerances(weights, tail * quantum))

        energies = np.concatenate([each.energies for each in found.values()])
        ascending = np.sort(energies)
        level = np.cumsum(np.diff(ascending, prepend=-np.inf) > ONE_LEVEL * quantum)
        # Within a level, the states go by their labels.
        order = level[ascending.searchsorted(energies)].argsort(kind="stable")
        shares = np.empty(len(order))
        shares[order] = weights(ascending)
        ends, waves, is_whole = np.zeros((3, 2)), np.zeros(3), True
        for label, own in zip(found, np.split(shares, np.cumsum([*counts.values()])), strict=False):
            states[label] = found[label].states
            ends += np.tensordot(own, grid.sector(label).edge_weights(states[label]), 1)
            waves += own @ grid.sector(label).wave_weights(states[label])
            if own[-1] and not nodeless:
                counts[label], is_whole = 2 * counts[label], False
        functions = GridFunctions(
            grid,
            {
                label: stated_choice(each.energies, each.states.reshape(len(each.states), -1).T).T
                for label, each in found.items()
            },
        )
        fits = ends.max() <= tail and waves.max() <= tail
        if fits and is_whole and all(each.converged for each in found.values()):
            return Levels(ascending, functions, order, quantum, [])
        walls = np.array(grid.walls)
        walls += (_GROWTH - 1) / 2 * np.diff(walls) * (ends > tail) * [-1, 1]
        steps = np.array(grid.steps) / np.where(waves > tail, _GROWTH, 1)
        old, grid = (
            grid,
            EvenGrid.of(symmetric_walls(walls, origin, grid.mirrors), steps, grid.mirrors),
        )
        states = {k: old.sector(k).carried_to(grid.sector(k), own) for k, own in states.items()}
    cause = "The search for the levels of one atom has NOT converged."
    remedy = "Round off any sharp edges of the trap, or make it deeper."
    return Levels(ascending, functions, order, quantum, [Doubt("not-converged", cause, remedy)])


def _tolerances(
    weights: Callable[[np.ndarray], np.ndarray], least: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A level need only be as accurate as it has weight. An empty one has to show that it is."""

    def tolerances(energies: np.ndarray) -> np.ndarray:
        shares = weights(energies)
        empty = least + NOTICEABLE * (energies - energies[shares > 0].max(initial=energies[0]))
        return np.where(shares > 0, least / 100 / np.maximum(shares, least), empty)

    return tolerances
