"""The orbitals that a start can reach by the recoil of photons, and by changing its trap.

An atom stays in a level of its trap until a photon, or a change of the trap, takes it to another.
So each level gets an amplitude: that of the likeliest chain of such steps from the start. This is
done along each axis, and again among the likely products of what that gives. Nothing depends on
a drive's detuning or phase, so a spectrum finds its orbitals once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from pyscf_trap.dynamics.box import Box, Exits
from pyscf_trap.dynamics.internal.products import Products, sine_table
from pyscf_trap.grids.line import other_axes
from pyscf_trap.grids.region import capped
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.landscape.escape import easiest_exit
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.memory import CACHED, pieces
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import NOTICEABLE, ROUNDING
from pyscf_trap.states.grid_basis import Columns, axis_overlaps, extent
from pyscf_trap.states.grid_functions import EvenGrid, GridFunctions, quadrature

# Each rung keeps amplitudes down to this power of the last one's least, and so do its products.
_DEEPER = 1.3
# After the first step, a resonance is taken to magnify a matrix element at most so much, and each
# step to keep at most this share of the amplitude.
_GAIN, _KEPT = 8.0, 0.2
# In a trap that is no sum over the axes, a level holds about this amplitude of the next quantum.
_MIXED = 0.22
# The most products of the first rung, in all and for each orbital of the start; and the factor on
# those for each further rung.
_PRODUCTS, _PER_SOURCE, _MORE = 400, 8, 1.45
# An axis with so many points grows no further.
_LONGEST = 300


class Potential(NamedTuple):
    """A trap, as it is in a frame that has the `shift` and the `acceleration`.

    If it acts too briefly for its levels to matter, `exposure` is the most time that it does.
    """

    trap: TrapSum
    shift: Vector
    acceleration: Vector
    exposure: float = math.inf

    def __call__(self, points: np.ndarray, mass: float) -> np.ndarray:
        values = self.trap.locally(points + self.shift, mass) + mass * points @ self.acceleration
        if not np.isfinite(values).all():
            raise ValueError("A trap is not finite everywhere.")
        return values


@dataclass(frozen=True, eq=False)
class Sources:
    """Orbitals from which one species starts, and the `weights` of their columns, in a row."""

    groups: list[Columns]
    weights: np.ndarray

    @property
    def weighted(self) -> list[Columns]:
        ends = np.cumsum([group[2].shape[1] for group in self.groups])
        roots = np.split(np.sqrt(self.weights), ends[:-1])
        return [(*each[:2], each[2] * own) for each, own in zip(self.groups, roots, strict=True)]


@dataclass(frozen=True)
class Motion:
    """All that decides where one species can go.

    Attributes:
        potentials: Those that it may feel. The first lasts, and its levels are the start's.
        recoils: The wave vectors of its drives.
        gain: The most by which a resonance magnifies a matrix element.
        walls: The box holds at least these [axis][side], and has the `mirrors` at the `origin`.
        frame: Its shift and velocity at the start.
    """

    sources: Sources
    mass: float
    potentials: tuple[Potential, ...]
    recoils: tuple[Vector, ...]
    gain: float
    walls: tuple[tuple[float, float], ...]
    origin: Vector
    mirrors: int
    frame: tuple[Vector, Vector]
    aim: float

    @property
    def kicked(self) -> int:
        """The set of axes along which there is a recoil."""
        return int(np.dot(np.reshape(self.recoils, (-1, 3)).any(axis=0), AXES))

    @property
    def noise(self) -> float:
        """An amplitude of the start, or of a single step, below this one is not followed."""
        return self.aim / 100

    def least(self, rung: int) -> float:
        """Return the least amplitude that a rung keeps."""
        return self.aim ** (_DEEPER ** (rung - 1))


def _levels_and_steps(
    motion: Motion, cores: Sequence[np.ndarray], labels: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the levels of the potentials that last, and the propagators of the brief ones."""
    levels, steps = [], []
    for core, potential in zip(cores, motion.potentials, strict=True):
        energies, modes, _ = blockwise_eigh(core, labels)
        if potential.exposure == math.inf:
            levels.append(modes)
        else:
            steps.append(modes * np.exp(-1j * potential.exposure * energies) @ modes.T)
    return levels, steps


def _amplitudes(
    motion: Motion,
    levels: Sequence[np.ndarray],
    start: np.ndarray,
    moves: Sequence[np.ndarray],
    mixing: np.ndarray | float = 0.0,
) -> list[np.ndarray]:
    """Return the amplitude of each potential's levels. All steps begin or end in the first's.

    `start` has the amplitudes of those, and `mixing` the factors of other steps among them.
    """
    moved = [levels[0], *(move @ levels[0] for move in moves)]
    found, steps = [], []
    start = start * (start > motion.noise)
    for own in levels:
        sizes = reduce(np.maximum, (np.hypot(own.T @ m.real, own.T @ m.imag) for m in moved))
        sizes *= motion.gain * sizes > motion.noise
        found.append(np.max(np.minimum(motion.gain * sizes, 1) * start, axis=1))
        steps.append(_KEPT * np.minimum(min(motion.gain, _GAIN) * sizes, 1))
    steps[0] = np.maximum(steps[0], mixing)
    while True:
        first = np.max([(a * b[:, None]).max(axis=0) for a, b in zip(steps, found, strict=True)], 0)
        first = np.maximum(first, found[0])
        further = [
            np.maximum(b, (a * first).max(axis=1)) for a, b in zip(steps, found, strict=True)
        ]
        further[0] = np.maximum(further[0], first)
        # Amplitudes only grow, and the likeliest chains have no loops.
        if all(map(np.array_equal, further, found)):
            return found
        found = further


def _natural(
    levels: Sequence[np.ndarray], amplitudes: Sequence[np.ndarray], labels: np.ndarray, least: float
) -> tuple[Orbitals, np.ndarray]:
    """Return orbitals that span the levels down to the `least` amplitude, and their amplitudes."""
    # Squares would be lost in rounding on a high rung.
    power = min(2, math.log(ROUNDING) / math.log(least))
    roots = np.hstack([a * b ** (power / 2) for a, b in zip(levels, amplitudes, strict=True)])
    roots = roots[:, np.concatenate(amplitudes) > least / 10]
    negated, vectors, own = blockwise_eigh(-roots @ roots.T, labels)
    kept = -negated > least**power
    return Orbitals(vectors[:, kept], own[kept]), (-negated[kept]) ** (1 / power)


def _overlaps(motion: Motion, grid: EvenGrid, group: Columns) -> list[np.ndarray]:
    shift, velocity = motion.frame
    return axis_overlaps(
        grid.sines(shift), group[0].primitives, motion.mass * (group[0].velocity - velocity)
    )


def _on_axes(
    motion: Motion, grid: EvenGrid, marginals: list[list[np.ndarray]], least: float
) -> list[tuple[Orbitals, np.ndarray]]:
    """Return the likely functions of each axis, over its sines, and their amplitudes."""
    values = [each(grid.sector().points, motion.mass) for each in motion.potentials]
    tables = [_overlaps(motion, grid, group) for group in motion.sources.groups]
    mixed = _MIXED ** math.sqrt(max(math.log(least) / math.log(motion.least(2)), 1))
    found = []
    for axis, sines in enumerate(grid.sines()):
        odd = AXES[axis] & grid.mirrors
        labels, kinetic = np.arange(sines.count) % 2 * odd, np.diag(sines.wavenumbers[:, 0] ** 2)
        points = np.vstack([grid.folded(axis, label, sines.overlap) for label in {0, odd}])
        profiles = (np.resize(each.min(axis=other_axes(axis)), len(points)) for each in values)
        cores = [kinetic / (2 * motion.mass) + points.T * each @ points for each in profiles]
        levels, moves = _levels_and_steps(motion, cores, labels)
        start = np.zeros(sines.count)
        for overlaps, densities in zip(tables, marginals, strict=True):
            parts = levels[0].T @ overlaps[axis]
            start += np.sum(parts.conj() * (parts @ densities[axis]), axis=1).real
        held = labels[np.abs(levels[0]).argmax(axis=0)][start > motion.noise**2]
        x, weights = quadrature(sines, sines)
        slopes = np.abs(levels[0].T @ (sines(x) * weights) @ sines.slopes(x).T @ levels[0])
        moves += [sine_table(sines, sines, k[axis]) for k in motion.recoils]
        amplitudes = _amplitudes(
            motion, levels, np.sqrt(np.abs(start)), moves, mixed * slopes / slopes.max(axis=0)
        )
        own, likely = _natural(levels, amplitudes, labels, least)
        # Only a recoil changes a parity.
        kept = np.isin(own.labels, own.labels if AXES[axis] & motion.kicked else held)
        found.append((Orbitals(own.coefficients[:, kept], own.labels[kept]), likely[kept]))
    return found


def _likely(
    motion: Motion, axes: list[tuple[Orbitals, np.ndarray]], rung: int
) -> tuple[np.ndarray, float]:
    """Return the amplitudes of all products, the largest being 1, and the least that is kept."""
    likely = reduce(np.multiply.outer, [own / own[0] for _, own in axes]).ravel()
    most = int((_PRODUCTS + _PER_SOURCE * len(motion.sources.weights)) * _MORE**rung)
    # A cut through equal amplitudes would break a symmetry.
    beyond = (1 + NOTICEABLE) * np.sort(likely)[::-1][most:].max(initial=0)
    return likely, max(motion.least(rung) ** _DEEPER, beyond)


def _boxed(motion: Motion, rung: int) -> tuple[Box, list[tuple[Orbitals, np.ndarray]]]:
    """Return a box that holds the likely functions of each axis, and those.

    Where atoms are not bound they fill any box, so it grows only so often.
    """
    weighted, least, (shift, velocity) = motion.sources.weighted, motion.least(rung), motion.frame
    marginals = [
        [*basis.primitives.marginals(np.hstack([own.real, own.imag]))] for basis, _, own in weighted
    ]
    tail = max(least, motion.noise) ** 2
    # Even the lightest group has to be more than a tail.
    heavier = [(a, b, own * max(10 * tail**0.5 / np.linalg.norm(own), 1)) for a, b, own in weighted]
    walls, steps = extent(heavier, tail, np.array(velocity))
    walls = np.sort(np.hstack([walls - np.c_[list(shift)], motion.walls]))[:, [0, -1]]
    steps = 1 / (1 / steps + np.abs([(0, 0, 0), *motion.recoils]).max(axis=0) / np.pi)
    origin = np.where(np.array(AXES) & motion.mirrors, motion.origin, walls.mean(axis=1))
    nothing = np.zeros((3, 2))
    box = Box(origin, motion.mirrors, Exits(nothing + np.inf), nothing, nothing, steps)
    box, finer = box.covering(walls, steps), 1.04**rung
    box = replace(box, reaches=box.reaches * finer, steps=box.steps / finer)
    for remaining in reversed(range(rung + 3)):
        found, excess = _on_axes(motion, box.grid, marginals, least**_DEEPER), np.zeros((3, 3))
        cut = max(_likely(motion, found, rung)[1] ** (1 / _DEEPER), least)
        for axis, (sines, (own, amplitudes)) in enumerate(
            zip(box.grid.sines(), found, strict=True)
        ):
            step = np.pi / sines.bandwidth
            ends = step**0.5 * sines(np.array([sines.low + step, sines.high - step])).T
            edges = np.vstack([ends @ own.coefficients, own.coefficients[-2:]]) ** 2
            # The likeliest function may lose a `tail`, and one at the cut all.
            allowed = tail ** (1 - np.log(amplitudes / amplitudes[0]) / math.log(cut))
            excess[axis] = np.add.reduceat(np.max(edges / allowed, axis=1), [0, 1, 2])
        excess[box.counts > _LONGEST] = 0
        if excess.max() <= 1 or not remaining:
            break
        box = box.grown(np.minimum(excess[:, :2], 100), np.minimum(excess[:, 2], 100))
    return box, found


@dataclass(frozen=True, eq=False)
class Sector:
    """Orbitals over the `products` that share the parities which no recoil changes.

    The matrices are those of T, of each of `Motion.potentials`, and of exp(i k·r) for each recoil.
    `sources` has the amplitudes [orbital, column] of `Motion.sources`.
    """

    products: Products
    orbitals: Orbitals
    amplitudes: np.ndarray
    kinetic: np.ndarray
    potentials: np.ndarray
    waves: list[np.ndarray]
    sources: np.ndarray


@dataclass(frozen=True, eq=False)
class Reach:
    """The orbitals of one rung. Its likely `products` are chosen at once, and the rest when read.

    `sources` has the amplitudes [product, column] of `Motion.sources`.
    """

    motion: Motion
    rung: int
    box: Box
    products: Products
    sources: np.ndarray

    @property
    def _kept_labels(self) -> np.ndarray:
        return self.products.labels & ~self.motion.kicked

    @property
    def cost(self) -> tuple[float, float]:
        """The operations and the bytes that it takes to find these orbitals."""
        sizes, matrices = np.bincount(self._kept_labels) + 0.0, len(self.motion.potentials) + 1
        waves = len(self.motion.recoils) + 1
        work = np.sum(sizes**3) * matrices * (4 + 4 * waves)
        # The axes are solved again in each box that is tried.
        work += 100 * matrices * (self.rung + 3) * np.sum(self.box.counts**3)
        return float(work), 8 * (4 * matrices + 4 * waves) * float(sizes.max()) ** 2

    @cached_property
    def sectors(self) -> dict[int, Sector]:
        motion, grid, least = self.motion, self.box.grid.sector(), self.motion.least(self.rung)
        values = [capped(v(grid.points, motion.mass), grid, motion.mass) for v in motion.potentials]
        found = {}
        for label in np.unique(self._kept_labels).tolist():
            members = self._kept_labels == label
            products, sources = self.products[members], self.sources[members]
            kinetic, potentials = products.kinetic(motion.mass), [*map(products.local, values)]
            cores = [kinetic + each for each in potentials]
            levels, moves = _levels_and_steps(motion, cores, products.labels)
            waves = [products.overlap(products, k) for k in motion.recoils]
            start = np.sqrt(np.abs(levels[0].T @ sources) ** 2 @ motion.sources.weights)
            reached = _amplitudes(motion, levels, start, moves + waves)
            orbitals, amplitudes = _natural(levels, reached, products.labels, least)
            if len(orbitals):
                order = orbitals.labels.argsort(kind="stable")
                own = orbitals.coefficients[:, order]
                found[label] = Sector(
                    products,
                    Orbitals(own, orbitals.labels[order]),
                    amplitudes[order],
                    own.T @ kinetic @ own,
                    np.array([own.T @ each @ own for each in potentials]),
                    [own.T @ each @ own for each in waves],
                    own.T @ sources,
                )
        return found

    @cached_property
    def on_grid(self) -> tuple[GridFunctions, Orbitals]:
        """Functions on the grid; and over those, the orbitals of one sector after the other."""
        rows = {}
        for sector in self.sectors.values():
            own = sector.orbitals
            for label in np.unique(own.labels).tolist():
                rows[label] = sector.products.on_grid(own.coefficients[:, own.labels == label])
        labels = np.concatenate([sector.orbitals.labels for sector in self.sectors.values()])
        places = np.eye(len(labels))[labels.argsort(kind="stable")]
        return GridFunctions(self.box.grid, rows), Orbitals(places, labels)


@lru_cache(maxsize=6)
def reach_of(motion: Motion, rung: int) -> Reach:
    box, axes = _boxed(motion, rung)
    factors, parities = [own.coefficients for own, _ in axes], [own.labels for own, _ in axes]
    likely, cut = _likely(motion, axes, rung)
    every = np.indices([*map(len, parities)]).reshape(3, -1)
    products = Products(box.grid, factors, parities, every)

    def projected(groups: list[Columns], chosen: np.ndarray | slice) -> Iterator[np.ndarray]:
        for group in groups:
            pairs = zip(_overlaps(motion, box.grid, group), factors, strict=True)
            tables = [table.T @ own for table, own in pairs]
            for part in pieces(group[2].shape[1], len(likely), 40 * CACHED):
                amplitudes = group[0].primitives.combined(group[2][:, part], tables)
                yield amplitudes.reshape(len(amplitudes), -1)[:, chosen].T

    parts = projected(motion.sources.weighted, slice(None))
    start = np.sqrt(np.sum([np.sum(np.abs(each) ** 2, axis=1) for each in parts], axis=0))
    start, kept = start * (start > motion.noise / 3), products.labels & ~motion.kicked
    chosen = (likely > cut) & np.isin(kept, kept[start > 0]) | (
        start > motion.least(rung) ** _DEEPER
    )
    sources = np.hstack([*projected(motion.sources.groups, chosen)])
    return Reach(motion, rung, box, products[chosen], sources)


@lru_cache(maxsize=4)
def tunnelling_rate(motion: Motion) -> float:
    """Return about the rate at which the start, a quantum higher, leaves the leakiest trap."""
    traps, mass, rates = (
        {each.trap for each in motion.potentials if each.trap.terms},
        motion.mass,
        [0.0],
    )
    leaky = [t for t in traps if held_wells(t, mass) and easiest_exit(t, mass).frequency]
    energies, shares = [], []
    for sector in reach_of(motion, 0).sectors.values() if leaky else ():
        levels, modes = np.linalg.eigh(sector.kinetic + sector.potentials[0])
        energies += [*levels]
        shares += [*np.abs(modes.T @ sector.sources) ** 2 @ motion.sources.weights]
    for trap in leaky:
        well = min(held_wells(trap, mass), key=lambda each: each.energy)
        omega = well.frequencies(mass).max()
        heights = np.subtract(energies, min(energies)) + well.energy + omega * bool(motion.recoils)
        chances = [*map(easiest_exit(trap, mass).transmission, heights)]
        rates.append(float(np.dot(shares, chances)) * well.frequencies(mass).min() / (2 * np.pi))
    return max(rates)
