"""The mean field on a grid: the cloud that a basis for many atoms has to hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from pyscf_trap.grids.eigensolver import inverse_root
from pyscf_trap.grids.grid import Grid, adapt
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.levels import low_wells
from pyscf_trap.grids.line import Line
from pyscf_trap.grids.region import capped, first_grid, joined
from pyscf_trap.integrals.fourier import fourier_transform
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.threads import one_blas_thread
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

#: Orbitals times points. The descent holds about 50 such arrays, or 160 MB.
MOST_VALUES = 400_000
#: The bytes that the descent needs for each of those values.
BYTES_PER_VALUE = 400

# Descent ends when a step gains less than this share of the energy, or after this many.
_CONVERGED, _MOST_STEPS = 2e-8, 150
# The first step of a descent changes the energy by about the square of this share.
_FIRST_STEP = 0.03
# A mean field is wanted to 1e-4, so its grid may cut off this many times more than a level's.
_LENIENCE = 5.0
# Descent starts again if a condensate has more weight than this below zero.
_NEGATIVE = 1e-4
# On a coarse grid, attraction would draw a stable cloud to one point. It is this much finer then.
_FINER = 1.6
# A cloud's errors lie at its edge, where they cost about this share of an atom's energy.
_AT_EDGE = 0.35
# A potential's transform is sampled this often per radian, for the spline through it.
_SAMPLES = 10


@dataclass(frozen=True)
class Group:
    """Internal states of one species that share their orbitals, with `atoms` in each."""

    species: int
    states: tuple[int, ...]
    atoms: int
    bosonic: bool

    @property
    def occupied(self) -> int:
        return 1 if self.bosonic else self.atoms

    @property
    def weight(self) -> int:
        """The atoms in each occupied orbital."""
        return (self.atoms if self.bosonic else 1) * len(self.states)


def groups_of(system: System, restricted: bool = True) -> list[Group]:
    """Return the groups; if `restricted`, equally full states of a species form one."""
    groups = []
    for species, kind in enumerate(system.species):
        filled = [state for state, count in enumerate(kind.counts) if count]
        shared = restricted and len({kind.counts[state] for state in filled}) == 1
        for states in [tuple(filled)] if shared else [(state,) for state in filled]:
            groups.append(Group(species, states, kind.counts[states[0]], kind.exchange_sign > 0))
    return groups


@dataclass(frozen=True)
class Cloud:
    """A minimum of the mean-field energy.

    Attributes:
        orbitals: Each group's occupied orbitals [orbital, x, y, z].
        fields: The potential that each group feels from the other atoms.
        potentials: Each group's trap.
        floor: The energy if all atoms lay at rest at the bottom of their traps.
        settled: Whether the grid suffices. If not, the cloud collapses, spills, or is too large.
    """

    grid: Grid
    groups: Sequence[Group]
    energy: float
    orbitals: list[np.ndarray]
    fields: list[np.ndarray]
    potentials: list[np.ndarray]
    floor: float
    settled: bool = True

    @property
    def quantum(self) -> float:
        """What a change of an orbital costs, besides its kinetic energy."""
        atoms = sum(group.weight * group.occupied for group in self.groups)
        return _AT_EDGE * abs(self.energy - self.floor) / atoms

    def density(self, species: int, points: np.ndarray) -> np.ndarray:
        """Return a species' density at points[point, axis]."""
        parts = [
            group.weight * np.sum(self.grid.at_points(orbitals, points) ** 2, axis=0)
            for group, orbitals in zip(self.groups, self.orbitals, strict=True)
            if group.species == species
        ]
        return np.sum(parts, axis=0)

    def of(self, group: Group) -> np.ndarray:
        """Return the orbitals of a group, which may also be part of one of the cloud's."""
        return next(
            orbitals
            for own, orbitals in zip(self.groups, self.orbitals, strict=True)
            if own.species == group.species and group.states[0] in own.states
        )


def _convolution(
    interaction: InteractionSum, reduced_mass: float, grid: Grid
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from a density to its potential. A range needs an even grid."""
    coupling = interaction.contact.coupling(reduced_mass) if interaction.contact else 0.0
    if not interaction.has_range:
        return lambda density: coupling * density
    ranged, steps = interaction.without_contact(), [line.cells.mean() for line in grid.lines]
    reach = min(ranged.reach, math.hypot(*(line.high - line.low for line in grid.lines)))
    padded = [
        fft.next_fast_len(count + math.ceil(reach / step), real=True)
        for count, step in zip(grid.shape, steps, strict=True)
    ]
    kx, ky, kz = (2 * np.pi * fft.fftfreq(*each) for each in zip(padded, steps, strict=True))
    sizes = np.sqrt(kx[:, None, None] ** 2 + ky[:, None] ** 2 + kz[: padded[2] // 2 + 1] ** 2)
    k = np.linspace(0, sizes.max(), _SAMPLES * math.ceil(sizes.max() * reach))
    transform = sum(fourier_transform(term, k[1], len(k) - 1, reach) for term in ranged.terms)
    kernel, inner = coupling + CubicSpline(k, transform)(sizes), tuple(map(slice, grid.shape))
    return lambda density: fft.irfftn(kernel * fft.rfftn(density, padded), padded)[inner]


def _orthonormal(functions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest orthonormal functions, and the symmetric matrix that makes them."""
    flat = functions.reshape(len(functions), -1)
    matrix = inverse_root(flat @ flat.T)
    return np.tensordot(matrix, functions, 1), matrix


class _Functional:
    """The energy on one grid. Like fermions do not meet, which holds for a Contact."""

    def __init__(self, system: System, groups: Sequence[Group], grid: Grid) -> None:
        self.groups, self.grid = groups, grid
        self.masses = [system.species[group.species].mass for group in groups]
        # A large cloud's energy dwarfs any kinetic one, so only far higher walls are cut off.
        self.potentials = [
            capped(
                closed_trap(system.traps[group.species], mass)(grid.points),
                grid,
                mass,
                1 / NEGLIGIBLE,
            )
            for group, mass in zip(groups, self.masses, strict=True)
        ]
        self.convolutions = {
            pair: _convolution(interaction, system.reduced_mass(pair), grid)
            for pair, interaction in system.interactions.items()
        }

    def split(self, functions: np.ndarray) -> list[np.ndarray]:
        return np.split(functions, np.cumsum([group.occupied for group in self.groups])[:-1])

    def __call__(self, functions: np.ndarray) -> tuple[Cloud, np.ndarray]:
        """Return the cloud that the functions span, and the gradient of its energy by them."""
        orbitals, matrices = zip(*map(_orthonormal, self.split(functions)), strict=True)
        densities = [np.sum(each**2, axis=0) / self.grid.volumes for each in orbitals]
        energy, floor, fields, gradients = 0.0, 0.0, [], []
        for index, group in enumerate(self.groups):
            own, potential = orbitals[index], self.potentials[index]
            field = np.zeros(self.grid.shape)
            for source, density in zip(self.groups, densities, strict=True):
                if atoms := source.weight - (source is group):
                    first, second = sorted((group.species, source.species))
                    field += atoms * self.convolutions[first, second](density)
            images = self.grid.kinetic(own, self.masses[index]) + (potential + field) * own
            energy += group.weight * np.vdot(own, images - field * own / 2)
            floor += group.weight * group.occupied * potential.min()
            images -= np.tensordot(np.tensordot(images, own, ((1, 2, 3), (1, 2, 3))), own, 1)
            gradients.append(2 * group.weight * np.tensordot(matrices[index], images, 1))
            fields.append(field)
        cloud = Cloud(
            self.grid, self.groups, float(energy), list(orbitals), fields, self.potentials, floor
        )
        return cloud, np.concatenate(gradients)

    def minimize(self, start: np.ndarray) -> Cloud:
        """Descend in variables in which the energy's curvature is about the same everywhere."""
        first = self(start)[0]
        start, unit = np.concatenate(first.orbitals), abs(first.energy - first.floor)
        typical = unit / sum(group.weight * group.occupied for group in self.groups)
        values, vectors = zip(
            *(np.linalg.eigh(line.stiffness) for line in self.grid.lines), strict=True
        )
        squares = values[0][:, None, None] + values[1][:, None] + values[2]
        in_momentum, in_space = [], []
        for group, mass, potential in zip(self.groups, self.masses, self.potentials, strict=True):
            stiffness = 2 * group.weight * (squares / (2 * mass) + typical) / unit
            in_momentum += [stiffness**-0.5] * group.occupied
            in_space += [
                np.maximum((potential - potential.min()) / typical, 1) ** -0.5
            ] * group.occupied
        scales, damping = np.array(in_momentum), np.array(in_space)

        def functions_of(variables: np.ndarray) -> np.ndarray:
            return start + damping * along_axes(vectors, scales * variables.reshape(start.shape))

        def objective(variables: np.ndarray) -> tuple[float, np.ndarray]:
            # The first step has unit length, which must not carry a cloud over a barrier.
            cloud, gradient = self(functions_of(_FIRST_STEP * variables))
            turned = along_axes([each.T for each in vectors], damping * gradient)
            slopes = _FIRST_STEP * (scales * turned).ravel()
            return (cloud.energy - first.floor) / unit, slopes / unit

        options = {"maxiter": _MOST_STEPS, "ftol": _CONVERGED, "gtol": 0, "maxcor": 6}
        best = minimize(
            objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
        )
        return replace(self(functions_of(_FIRST_STEP * best.x))[0], settled=best.nit < _MOST_STEPS)


def attracts(system: System) -> bool:
    """Tell whether a Contact attracts, so that the cloud can collapse."""
    return any(each.contact_length < 0 for each in system.interactions.values())


def cloud_grid(system: System) -> Grid | None:
    """Return a first grid for all species; None if the grid cannot stand for these atoms."""
    grids = []
    for species, (trap, kind) in enumerate(zip(system.traps, system.species, strict=True)):
        wells = low_wells(trap, kind.mass, kind.total)
        # Exchange at a distance would cost a convolution for each pair of orbitals.
        if not wells or (
            kind.min_orbitals > 1 and system.interaction((species, species)).has_range
        ):
            return None
        grids.append(first_grid(trap, kind.mass, wells, kind.min_orbitals))
    lines = joined(grids).lines
    if any(each.has_range for each in system.interactions.values()):
        lines = tuple(Line.even(line.low, line.high, line.steps.min()) for line in lines)
    finer = _FINER if attracts(system) else 1
    return Grid(tuple(replace(line, steps=line.steps / finer, swells=True) for line in lines))


@one_blas_thread()
def relaxed_cloud(
    system: System, groups: Sequence[Group], grid: Grid, start: np.ndarray, most_values: int
) -> Cloud:
    """Return the minimum nearest to the groups' orbitals start[orbital, x, y, z]."""
    bosonic = np.repeat([each.bosonic for each in groups], [each.occupied for each in groups])

    def collapsed(cloud: Cloud) -> bool:
        return attracts(system) and cloud.energy < cloud.floor

    def solve(grid: Grid, functions: np.ndarray) -> tuple[Cloud, np.ndarray, Grid | None]:
        # A condensate has no nodes. One that a swelling cloud picks up stays, as a soliton.
        start = np.where(bosonic[:, None, None, None], np.abs(functions), functions)
        cloud = _Functional(system, groups, grid).minimize(start)
        orbitals = np.concatenate(cloud.orbitals)
        if collapsed(cloud):
            return cloud, orbitals, grid  # It fits no grid, however fine.
        better = grid.adapted(orbitals, _LENIENCE)
        has_nodes = np.sum(np.minimum(orbitals[bosonic], 0) ** 2) > _NEGATIVE
        goes_on = better is grid and (has_nodes or not cloud.settled)
        return cloud, orbitals, None if goes_on else better

    cloud, settled = adapt(grid, start, solve, most_values)
    return replace(cloud, settled=settled and not collapsed(cloud))
