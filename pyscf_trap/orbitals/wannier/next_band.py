"""The bottom of the first band that a model leaves out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from pyscf_trap.grids.eigensolver import GridHamiltonian
from pyscf_trap.grids.grid import Grid
from pyscf_trap.grids.leaks import ClosedTrap
from pyscf_trap.grids.line import Line
from pyscf_trap.integrals.patches import Patch
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.wannier.bands import Bands

# The bands' own orbitals are raised out of the way by this many of the softest quanta.
_RAISED = 3.0
# The next band reaches further out than the orbitals' boxes, by this many oscillator lengths.
_EXTRA_MARGIN = 1.5

Window = tuple[slice, ...]


@dataclass(frozen=True)
class _Complement(GridHamiltonian):
    """H with some orbitals raised by `shift`. Each is known in a window of the grid."""

    orbitals: list[tuple[Window, np.ndarray]]
    shift: float

    def __call__(self, functions: np.ndarray) -> np.ndarray:
        result = super().__call__(functions)
        for function, image in zip(functions, result, strict=True):
            for window, orbital in self.orbitals:
                overlap = np.einsum("xyz,xyz", orbital, function[window])
                image[window] += self.shift * overlap * orbital
        return result


def _in_window(grid: Grid, patch: Patch) -> tuple[Window, np.ndarray]:
    """Return the part of the grid that an orbital fills, and its normalised values there."""
    spans = zip(grid.axes, patch.cropped(NOTICEABLE).bounds.T, strict=True)
    window = tuple(slice(*x.searchsorted(ends)) for x, ends in spans)
    values = patch.on_grid([x[part] for x, part in zip(grid.axes, window, strict=True)])
    return window, values / np.linalg.norm(values)


def _complement(trap: ClosedTrap, bands: Bands, parities: np.ndarray) -> _Complement:
    """Return H on one grid for the whole array, within the sector of those parities."""
    bounds = np.concatenate([bands.patch(orbital).bounds for orbital in range(len(bands))])
    reaches = np.ptp(bounds, axis=0) / 2 + _EXTRA_MARGIN * bands.sites.extents.max(axis=0)
    middles, lines = (bounds.min(axis=0) + bounds.max(axis=0)) / 2, []
    for middle, reach, step, sign in zip(
        middles, reaches, bands.patch(0).steps, parities.tolist(), strict=True
    ):
        half = step * fft.next_fast_len(math.ceil(2 * reach / step) + 1, real=True) / 2
        lines.append(Line.even(middle - half, middle + half, step, sign))
    grid, quanta = Grid(tuple(lines)), np.repeat(bands.quanta, len(bands.sites), axis=0)
    members = np.flatnonzero(np.all(parities * (-1) ** quanta >= 0, axis=1))
    orbitals = [_in_window(grid, bands.patch(orbital)) for orbital in members.tolist()]
    softest = bands.sites.frequencies(trap.mass).min()
    shift = _RAISED * softest + np.ptp(bands.hamiltonian.diagonal())
    return _Complement(grid, trap.mass, trap(grid.points), softest, orbitals, shift)


def _candidates(bands: Bands, frequencies: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
    """Yield the quanta of each band that may come next, a band one quantum away, and the axis."""
    others = {}
    for band, quanta in enumerate(bands.quanta):
        for axis in range(3):
            for change in (1, -1):
                other = tuple(n + change * (k == axis) for k, n in enumerate(quanta))
                if other not in bands.quanta and min(other) >= 0:
                    others[other] = band, axis
    least = min(quanta @ frequencies for quanta in others)
    for other, (band, axis) in others.items():
        if other @ frequencies <= least + frequencies.min() / 2:
            yield np.array(other), band, axis


def bottom_of_next_band(trap: ClosedTrap, bands: Bands, folded: np.ndarray) -> tuple[float, bool]:
    """Return the lowest energy of an atom that stays out of the bands, and whether it converged.

    The sites lie in a mirror plane of the trap along each axis that is `folded`.
    """
    sites, generator, found = bands.sites, np.random.default_rng(0), []
    frequencies = sites.frequencies(trap.mass)
    for quanta, band, axis in _candidates(bands, frequencies):
        complement = _complement(trap, bands, folded * (-1) ** quanta)
        # The start is a band with one more quantum, shaped like that band's bottom.
        members = np.arange(len(sites)) + band * len(sites)
        # A quantum along a bond turns the sign of its tunnelling. The noise breaks any symmetry.
        bonds = ((sites.positions[:, None] - sites.positions) @ sites.frames[0]) ** 2
        signs = 1 - 2 * bonds[..., axis] / (bonds.sum(axis=2) + np.eye(len(sites)))
        weights = np.linalg.eigh(signs * bands.hamiltonian[np.ix_(members, members)])[1][:, 0]
        weights *= generator.uniform(1, 1.2, len(sites))
        grid = complement.grid
        start = np.zeros(grid.shape)
        for site, weight in enumerate(weights):
            window, values = _in_window(grid, bands.patch(members[site]))
            axes = [x[part] for x, part in zip(grid.axes, window, strict=True)]
            start[window] += weight * values * sites.offsets(site, axes, axis)
        found.append(complement.lowest_states(start[None], NEGLIGIBLE * frequencies.min()))
    return min(each.energies[0] for each in found), all(each.converged for each in found)
