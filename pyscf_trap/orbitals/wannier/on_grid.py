"""The bands of any array, on a grid and in boxes that grow until their errors are small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import eval_hermite

from pyscf_trap.grids.boxes import Boxes, Tiling
from pyscf_trap.grids.eigensolver import inverse_root
from pyscf_trap.grids.grid import mesh
from pyscf_trap.integrals.patches import Patch, transformed
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.orbitals.band import strongest_couplings
from pyscf_trap.orbitals.wannier.bands import Bands
from pyscf_trap.orbitals.wannier.next_band import bottom_of_next_band
from pyscf_trap.orbitals.wannier.relaxation import ARRAYS, OrbitalSet, relax
from pyscf_trap.orbitals.wannier.sites import Quanta, Sites

#: Tunnelling below this many of the stiffest quanta is not resolved.
WEAKEST_TUNNELLING = 1e-8

# The first grid: the largest momentum and the margin around the sites, in an oscillator's units,
# and the reach of a box in spacings.
_MOMENTUM, _MARGIN, _REACH = 4.6, 5.5, 2.5
# Between sites that lie far apart there is nothing to hold: a box starts within so many margins.
_FARTHEST = 4.0
# Each error should be below this share of an orbital's tunnelling,
_GOAL = 1e-4
# which counts as no more than this many of the softest quanta, as for a site on its own.
_LARGEST_SCALE = 0.1
# What misses the goal grows by one of these factors, in at most so many rounds.
_FINER, _WIDER, _MOST_ROUNDS = 1.2, 1.4, 7
# A round that does not cut an error to this share has met something that it cannot mend.
_PROGRESS = 0.7
# An error this many times its goal need not fall steadily yet, and is met by a much finer grid.
_FAR_OFF = 300.0
# The weight beyond a grid's momenta is at most this share of that in the same share of them.
_BEYOND = 0.1


@dataclass(frozen=True)
class Extent:
    """Along each axis: the step, the margin beyond the outermost sites, and a box's reach."""

    steps: np.ndarray
    margins: np.ndarray
    reaches: np.ndarray

    @classmethod
    def guess(cls, sites: Sites, quanta: Sequence[Quanta]) -> "Extent":
        excited = 3 * np.max(sites.frames**2 @ np.max(quanta, axis=0), axis=0)
        margins = np.sqrt(_MARGIN**2 + 2 * excited) * sites.extents.max(axis=0)
        steps = np.pi * sites.finest / np.sqrt(_MOMENTUM**2 + excited)
        reaches = np.clip(_REACH * sites.spacings(), margins, _FARTHEST * margins)
        return cls(steps, margins, reaches)

    def grown(self, wanting: np.ndarray) -> "Extent":
        """Return a larger extent, given by how many steps each field grows along each axis."""
        margins = self.margins * _WIDER ** wanting[1]
        reaches = np.maximum(self.reaches * _WIDER ** wanting[2], margins)
        return Extent(self.steps / _FINER ** wanting[0], margins, reaches)


@dataclass(frozen=True)
class _Sector:
    """The relaxed orbitals of one parity, and their places among all orbitals."""

    members: np.ndarray
    orbitals: OrbitalSet
    values: np.ndarray
    unsettled: float
    #: By how much the closing of the trap lifts each orbital.
    leaks: np.ndarray


@dataclass(frozen=True)
class _InBoxes:
    """Returns each orbital as a patch. `extent` is what they turned out to need."""

    extent: Extent
    parts: list[tuple[np.ndarray, Boxes, np.ndarray]]

    def __call__(self, orbital: int) -> Patch:
        members, boxes, values = next(part for part in self.parts if orbital in part[0])
        return boxes.patch(values, int(np.searchsorted(members, orbital)))


class BandSolver:
    """Finds the bands of one species."""

    def __init__(
        self, trap: TrapSum, mass: float, sites: Sites, quanta: list[Quanta], max_memory: float
    ) -> None:
        self.trap, self.mass, self.quanta, self.max_memory = trap, mass, quanta, max_memory
        # Where all sites lie in a mirror plane, half of the grid will do.
        flat = np.ptp(sites.positions, axis=0) < 0.01 * sites.lengths.min(axis=0)
        landmarks = np.array(trap.landmarks)
        self.folded, positions = np.zeros(3, dtype=bool), sites.positions.copy()
        for axis in np.flatnonzero(flat):
            found = positions.mean(axis=0)
            named = landmarks[np.abs(landmarks[:, axis] - found[axis]).argmin(), axis]
            if abs(named - found[axis]) < 0.01 * sites.lengths[:, axis].min():
                found[axis] = named
                if np.all(sites.frames[:, axis, axis] == 1) and trap.is_symmetric(
                    np.diag(1 - 2 * np.eye(3)[axis]), found, mass
                ):
                    self.folded[axis], positions[:, axis] = True, named
        self.sites = replace(sites, positions=positions)
        self.frequencies = sites.frequencies(mass)
        self._closed = self.sites.closed(trap, mass, quanta)

    def solve(self, threshold: float = math.inf, start: Bands | None = None) -> Bands:
        """Refine until the errors are small, or it is clear that a band lies above `threshold`.

        `start` may hold the bands of a like trap.
        """
        earlier = start.patch if start and isinstance(start.patch, _InBoxes) else None
        extent = earlier.extent if earlier else Extent.guess(self.sites, self.quanta)
        shifts = self.sites.positions - start.sites.positions if start else None
        previous = np.full((3, 3), np.inf)
        for done in range(_MOST_ROUNDS):
            sectors = [self._relaxed(extent, *each, earlier, shifts) for each in self._parities()]
            parts = [(sector.members, sector.orbitals.boxes, sector.values) for sector in sectors]
            patches = earlier = _InBoxes(extent, parts)
            hamiltonian, centers = self._matrices(sectors)
            unsettled = max(sector.unsettled for sector in sectors)
            errors, leaks = np.empty((3, 3, len(centers))), np.empty(len(centers))
            for sector in sectors:
                errors[..., sector.members] = self._errors(sector)
                leaks[sector.members] = sector.leaks
            # No grid mends a leak, nor do wider walls help orbitals that have found no band.
            excess = (errors / np.maximum(self._goals(hamiltonian), leaks.max())).max(axis=2)
            wanting = (excess > 1) & ((excess < _PROGRESS * previous) | (excess > _FAR_OFF))
            wanting[1:] &= unsettled < 5 * NOTICEABLE
            # Walls that squeeze a faint state out can be moved, but not for ever.
            hopeless = hamiltonian.diagonal().max() > threshold and done >= _MOST_ROUNDS // 2
            previous, shifts = np.where(excess > 1, excess, np.inf), None
            extent = extent.grown(wanting * (1 + (excess > _FAR_OFF) * [[1], [0], [0]]))
            if not wanting.any() or hopeless or self._bytes(extent) > self.max_memory * 1e6:
                break
        return Bands(
            self.sites,
            self.quanta,
            hamiltonian,
            centers,
            patches,
            errors.sum(axis=(0, 1)) + leaks + unsettled**2 * self.frequencies.max(),
            errors[[0, 2]].sum(axis=(0, 1)),
            unsettled,
            min(self._purity(sector) for sector in sectors),
        )

    def next_bottom(self, bands: Bands) -> tuple[float, bool]:
        """Return the bottom of the first band that is left out, and whether it has converged."""
        return bottom_of_next_band(self._closed, bands, self.folded)

    def _parities(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each distinct parity along the folded axes, with the orbitals that have it."""
        signs = np.repeat(self.folded * (-1) ** np.array(self.quanta), len(self.sites), axis=0)
        return [
            (own, np.flatnonzero((signs == own).all(axis=1))) for own in np.unique(signs, axis=0)
        ]

    def _boxes(self, extent: Extent, parities: np.ndarray, members: np.ndarray) -> Boxes:
        positions = self.sites.positions
        low, high = positions.min(axis=0) - extent.margins, positions.max(axis=0) + extent.margins
        lines = map(Tiling.covering, low, high, extent.steps, extent.reaches, parities.tolist())
        return Boxes.around(list(lines), positions[members % len(positions)])

    def _bytes(self, extent: Extent) -> float:
        """Return the memory for relaxing one sector while the others wait, and for sampling V."""
        boxes = [self._boxes(extent, *each) for each in self._parities()]
        sizes = [math.prod(map(float, each.shape)) for each in boxes]
        whole = math.prod(float(line.cell * line.cells) for line in boxes[0].lines)
        matrices = 25 * (len(self.sites) * len(self.quanta)) ** 2
        return 8 * (ARRAYS * max(sizes) + 2 * (sum(sizes) - max(sizes)) + 10 * whole + matrices)

    def _relaxed(
        self,
        extent: Extent,
        parities: np.ndarray,
        members: np.ndarray,
        earlier: _InBoxes | None,
        shifts: np.ndarray | None,
    ) -> _Sector:
        job = f"Finding the localised orbitals of {len(self.sites)} sites"
        require_memory(job, self._bytes(extent), self.max_memory, "use fewer sites or bands")
        boxes, (band, site) = (
            self._boxes(extent, parities, members),
            divmod(members, len(self.sites)),
        )
        points, values = self._potential(boxes)
        lifts = self._closed.lift(points, values)
        potential, positions = boxes.cut(values + lifts), self.sites.positions[site]
        orbitals = OrbitalSet(boxes, potential, self.mass, self.frequencies, site, band, positions)
        if earlier is None:
            start = self._seeds(orbitals)
        else:
            moves = np.zeros_like(positions) if shifts is None else shifts[site]
            start = boxes.sample(map(Patch.moved, map(earlier, members), moves))
        values, unsettled = relax(orbitals, start)
        leaks = [np.vdot(own**2, lifts[boxes.window(k)]) for k, own in enumerate(values)]
        return _Sector(members, orbitals, values, unsettled, np.array(leaks))

    def _potential(self, boxes: Boxes, halfway: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the grid's points, and V there; along the axis `halfway`, half a step back."""
        points = mesh([x.points - x.step / 2 * (k == halfway) for k, x in enumerate(boxes.lines)])
        if not np.isfinite(values := self._closed.open(points)).all():
            raise ValueError("The trap is not finite near its sites. Give walls a finite height.")
        return points, values

    def _seeds(self, orbitals: OrbitalSet) -> np.ndarray:
        """Return the oscillator states of each orbital's well."""
        seeds, sites = np.ones(orbitals.boxes.shape), self.sites
        boxes = zip(*orbitals.boxes.coordinates, strict=True)
        for seed, site, band, axes in zip(seeds, orbitals.site, orbitals.band, boxes, strict=True):
            for axis, quanta in enumerate(self.quanta[band]):
                scaled = sites.offsets(site, axes, axis) / sites.lengths[site, axis]
                factor = eval_hermite(quanta, scaled) * np.exp(-(scaled**2) / 2)
                # Numbers near underflow are very slow.
                seed *= factor * (np.abs(factor) > np.finfo(np.float32).eps)
            seed /= np.linalg.norm(seed)
        return seeds

    def _purity(self, sector: _Sector) -> float:
        seeds = self._seeds(sector.orbitals)
        overlap, shared = sector.orbitals.boxes.matrices(seeds, sector.values)[:2]
        weights = np.sum((inverse_root(overlap) @ shared) ** 2, axis=0)
        # Higher levels of a real well are less like an oscillator's, even when nothing mixes.
        return float(
            np.min(weights ** (1 / (1 + np.sum(self.quanta, axis=1)[sector.orbitals.band])))
        )

    def _matrices(self, sectors: list[_Sector]) -> tuple[np.ndarray, np.ndarray]:
        """Return H and the centres of the orbitals, made exactly orthonormal."""
        count = len(self.sites) * len(self.quanta)
        hamiltonian, centers = np.zeros((count, count)), np.empty((count, 3))
        for sector in sectors:
            # The kinetic energy carries an orbital a little beyond its box.
            boxes, potential = sector.orbitals.boxes, sector.orbitals.potential
            wide, values = boxes.widened(sector.values)
            applied = wide.grid.kinetic(values, self.mass)
            applied += boxes.widened(potential * sector.values)[1]
            overlap, energies, *dipoles = wide.matrices(values, applied)
            root = inverse_root(overlap)
            block = root @ energies @ root
            block = (block + block.T) / 2
            strongest = strongest_couplings(block)
            # Far below the goal, a coupling is within the error.
            noise = np.abs(block) < _GOAL / 10 * np.minimum.outer(strongest, strongest)
            hamiltonian[np.ix_(sector.members, sector.members)] = np.where(noise, 0.0, block)
            centers[sector.members] = np.sum(root * (dipoles @ root), axis=1).T
        return hamiltonian, centers

    def _goals(self, hamiltonian: np.ndarray) -> np.ndarray:
        """Return the errors [field of Extent, 1, orbital] that are good enough."""
        largest = np.full(len(hamiltonian), _LARGEST_SCALE * self.frequencies.min())
        weakest = WEAKEST_TUNNELLING * self.frequencies.max()
        tunnelling = strongest_couplings(hamiltonian)
        scale = np.where(tunnelling > weakest, np.minimum(tunnelling, largest), largest)
        # The outer walls lift all levels alike, and change t only in proportion.
        return _GOAL * np.array([scale, largest, scale])[:, None]

    def _errors(self, sector: _Sector) -> np.ndarray:
        """Return the error of each orbital's energy [field of Extent, axis, orbital]."""
        orbitals, values = sector.orbitals, sector.values
        boxes, errors = orbitals.boxes, np.zeros((3, 3, len(values)))
        means = np.einsum("nxyz,nxyz,nxyz->n", values, orbitals.potential, values) - sector.leaks
        largest = [line.momenta[-1] ** 2 / (2 * self.mass) for line in boxes.grid.lines]
        errors[0] = (_BEYOND * boxes.grid.wave_weights(values, _BEYOND) * largest).T
        walls = boxes.grid.wall_shifts(
            values, self.mass, 1 / self.sites.extents[orbitals.site, :, None]
        )
        for axis, line in enumerate(boxes.lines):
            # What aliases has opposite signs on the two grids.
            errors[0, axis] += np.abs(self._shifted_means(sector, axis) - means) / 2
            outer = boxes.first[:, [axis]] == [0, line.cells - line.span]
            errors[1:, axis] = np.sum(walls[:, axis] * [outer, ~outer], axis=2)
        return errors

    def _shifted_means(self, sector: _Sector, axis: int) -> np.ndarray:
        """Return ⟨V⟩ from the points halfway along an axis, which show what falls between."""
        boxes, line = sector.orbitals.boxes, sector.orbitals.boxes.grid.lines[axis]
        shift = (line.cardinals(line.points - line.spacings / 2) * np.sqrt(line.cells)).T
        if line.parity:
            shift[0] /= math.sqrt(2)  # That point lies on the mirror, and has no image.
        squares = transformed(sector.values, shift, axis) ** 2
        potential = boxes.cut(self._potential(boxes, axis)[1])
        lowest = sector.orbitals.potential.min(axis=(1, 2, 3))
        lost = np.sum(sector.values**2, axis=(1, 2, 3)) - squares.sum(axis=(1, 2, 3))
        return np.einsum("nxyz,nxyz->n", squares, potential) + lost * lowest
