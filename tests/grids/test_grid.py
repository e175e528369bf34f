"""The grid for one atom, against the oscillator and the particle in a box."""

from dataclasses import replace

import numpy as np
import pytest

import pyscf_trap as pt
from pyscf_trap.grids.eigensolver import GridHamiltonian
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.leaks import closed_trap
from pyscf_trap.grids.levels import binding_energy, grid_levels
from pyscf_trap.grids.line import Line
from pyscf_trap.grids.region import filled_bounds, first_grid
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum
from tests.common import close

OMEGAS, CENTER, MASS = np.array([1.0, 1.7, 2.9]), np.array([0.3, -2.0, 5.0]), 1.5
TRAP = TrapSum.of(pt.Harmonic(OMEGAS, CENTER))
LENGTHS = (MASS * OMEGAS) ** -0.5


def even_grid(parities=(0, 0, 0), reaches=6.0, step=0.5):
    ends = CENTER - reaches * LENGTHS, CENTER + reaches * LENGTHS
    return Grid(tuple(map(Line.even, *ends, step * LENGTHS, parities)))


def lowest(grid, count=1):
    start = np.random.default_rng(0).normal(size=(count, *grid.shape))
    return GridHamiltonian(grid, MASS, TRAP(grid.points, MASS), 1.0).lowest_states(start, 1e-12)


@pytest.mark.parametrize("parities", [(0, 0, 0), (1, 1, 1), (-1, 0, 1), (1, -1, -1)])
@pytest.mark.parametrize("stretched", [False, True])
def test_each_sector_has_the_oscillators_lowest_level(parities, stretched):
    grid = even_grid(parities)
    if stretched:
        grid = first_grid(TRAP, MASS, held_wells(TRAP, MASS))
        grid = Grid(tuple(replace(x, parity=p) for x, p in zip(grid.lines, parities, strict=True)))
    found, quanta = lowest(grid), np.array(parities) < 0
    assert found.converged
    close(found.energies, OMEGAS @ (quanta + 0.5), 2e-6)
    close(grid.variances(found.states), (quanta + 0.5) * LENGTHS**2, 1e-5)
    offsets = np.random.default_rng(1).normal(size=(5, 3))
    density = np.prod((2 * offsets**2) ** quanta * np.exp(-(offsets**2)) / LENGTHS, axis=1)
    values = grid.at_points(found.states, CENTER + offsets * LENGTHS)[0]
    close(values**2, density / np.pi**1.5, 2e-4)
    finer = even_grid(step=0.4)
    close(np.sum(grid.carried_to(finer, 1j * found.states).imag ** 2), 1, 1e-6)


def test_a_long_line_goes_by_the_fast_transform():
    grid = Grid((Line.even(-100, 100, 0.4), *even_grid((1, 1, 1)).lines[1:]))
    assert grid.lines[0].is_long
    start = np.exp(-np.sum((grid.points - CENTER) ** 2, axis=-1))[None]
    found = GridHamiltonian(grid, MASS, TRAP(grid.points, MASS), 1.0).lowest_states(start, 1e-10)
    close(found.energies, OMEGAS.sum() / 2, 1e-5)


def test_the_weight_at_a_wall_tells_its_shift():
    grid = even_grid(reaches=np.array([3.0, 6, 6]), step=0.25)
    found = lowest(grid)
    decays = (np.sqrt(3.0**2 - 1) / LENGTHS)[None, :, None]
    shift = grid.wall_shifts(found.states, MASS, decays).sum()
    assert 0.8 < shift / (found.energies[0] - OMEGAS.sum() / 2) < 1.4
    assert grid.adapted(found.states).lines[0].high > grid.lines[0].high


def test_a_coarse_axis_shows_in_its_shortest_waves():
    grid = even_grid(step=np.array([0.5, 1.2, 0.5]))
    better = grid.adapted(lowest(grid).states)
    assert (np.array(better.shape) > grid.shape).tolist() == [False, True, False]


def test_a_search_that_runs_out_of_steps_says_so():
    grid = even_grid((1, 1, 1))
    hamiltonian = GridHamiltonian(grid, MASS, TRAP(grid.points, MASS), 1.0)
    assert not hamiltonian.lowest_states(np.ones((1, *grid.shape)), -1.0).converged


def test_the_region_of_an_oscillator_is_that_of_the_wkb_action():
    bounds = filled_bounds([closed_trap(TRAP, MASS)], 0.0, np.inf, 4.0)
    x = (bounds - CENTER[:, None]) / LENGTHS[:, None] * [-1, 1]
    close((x * np.sqrt(x**2 - 1) - np.arccosh(x)) / 2, 4, 0.15)


@pytest.mark.parametrize("depth", [3, 30, 1e4])
def test_the_walls_of_a_region_hardly_lift_the_ground_state(depth):
    """The wells have one curvature, and range from faint to far wider than any grid."""
    trap = TrapSum.of(pt.GaussianWell(depth / 3, (4 * depth / 3) ** 0.5))
    closed = closed_trap(trap, 1.0)
    bounds = filled_bounds([closed], 0.0, binding_energy(trap, 1.0), 4.0)
    grid = Grid(tuple(Line.even(*ends, 0.4, 1) for ends in bounds))
    start = np.ones((1, *grid.shape))
    found = GridHamiltonian(grid, 1.0, closed(grid.points), 1.0).lowest_states(start, 1e-9)
    assert 1e-5 < found.energies[0] - grid_levels(trap, 1.0, 1).energies[0] < 2e-3


def test_a_leaking_trap_is_closed_only_beyond_its_barrier():
    trap = TrapSum.of([pt.Harmonic((3, 3, 1)), pt.Polynomial({(0, 0, 3): -0.05})])
    points = np.outer(np.linspace(-8, 30, 77), [0, 0, 1])
    values, inside = closed_trap(trap, 1.0)(points), points[:, 2] <= 20 / 3
    close(values[inside], trap(points[inside]), 0)
    assert values[~inside].min() >= 0.99 / (54 * 0.05**2)
