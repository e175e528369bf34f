"""Where the sites of a trap are, how wide, and which of their levels make the bands."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from pyscf_trap.basis.wells import find_wells
from pyscf_trap.grids.leaks import ClosedTrap, closed_trap
from pyscf_trap.grids.line import spread_along
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.landscape.minima import NEIGHBOURS, curvatures_at, minima
from pyscf_trap.landscape.relaxation import askew_pairs, first_width
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.orbitals.band import UNBOUND, site_positions

#: The oscillator quanta along x, y and z of a band's orbitals.
Quanta = tuple[int, int, int]

# Up to this many wells, a search of all space is quick.
_FEW_SITES = 6
# A dip is no site if it binds less than this share of what the deepest does.
_FAINT = 0.1
# A minimum is too narrow to tell a state's width if the best Gaussian is this much wider.
_NARROW = 2.0
# The widths that are tried along each axis, as multiples of a round Gaussian's.
_TRIAL_WIDTHS = np.geomspace(0.2, 40, 56)
# Terms whose curvatures along an axis differ by more than this may cross, and so make new wells.
_ALIKE = 3.0


@dataclass(frozen=True)
class Sites:
    """Positions [site, axis], and the oscillator lengths 1/√(mω) along each well's own axes."""

    positions: np.ndarray
    lengths: np.ndarray
    #: The shortest length along each axis on which V matters.
    finest: np.ndarray
    #: Those axes, as the columns of [site, 3, 3], or one matrix for all.
    axes: np.ndarray | tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    @property
    def frames(self) -> np.ndarray:
        """Each site's axes."""
        return np.broadcast_to(self.axes, (len(self), 3, 3))

    @property
    def extents(self) -> np.ndarray:
        """How far the lengths reach along x, y and z."""
        return np.sqrt(np.einsum("nij,nj->ni", self.frames**2, self.lengths**2))

    def offsets(self, site: int, axes: Sequence[np.ndarray], along: int) -> np.ndarray:
        """Return the distance along one of a well's axes, on a grid. It broadcasts to [x, y, z]."""
        parts = zip(self.frames[site, :, along], axes, self.positions[site], strict=True)
        return sum(
            (share * spread_along(k, x - at) for k, (share, x, at) in enumerate(parts) if share),
            np.zeros((1, 1, 1)),
        )

    def __len__(self) -> int:
        return len(self.positions)

    @classmethod
    def of(cls, trap: TrapSum, mass: float) -> "Sites":
        """Find the minima of a trap, in the order of its terms."""
        centers = np.array(trap.centers)
        if _is_large_array(trap, mass):
            return cls.at(trap, mass, minima_near(trap, mass, centers, _width(trap, mass, centers)))
        found = cls.at(trap, mass, site_positions(trap, mass))
        positions, lengths, limit = found.positions, found.lengths, threshold(trap, mass)
        # Where terms overlap there may be faint dips that nobody meant as sites.
        binding = limit - trap(positions, mass) - np.sum(lengths**-2, axis=1) / (2 * mass)
        kept = binding >= min(_FAINT * binding.max(), binding.max())
        kept |= KDTree(centers).query(positions)[0] < lengths.min(axis=1)
        # Beside a thin barrier, the minimum is far narrower than the atom's state.
        if len(found) <= _FEW_SITES and (wells := find_wells(trap, mass)):
            nearest = [min(wells, key=lambda well: well.separation(at)) for at in positions]
            wide = np.array([(2 * well.exponents) ** -0.5 for well in nearest])
            lengths = np.where(wide > _NARROW * lengths, wide, lengths)
        return cls(positions[kept], lengths[kept], found.finest, found.frames[kept])

    @classmethod
    def at(cls, trap: TrapSum, mass: float, positions: np.ndarray) -> "Sites":
        """Measure the wells at the given minima."""
        width = _width(trap, mass, positions)
        curvatures = curvatures_at(
            partial(trap.locally, mass=mass), positions, np.full(len(positions), width)
        )
        axes = _own_axes(curvatures)
        lengths = _lengths(trap, mass, positions, axes, width)
        sections = np.einsum("nij,nj->ni", axes**2, lengths**-2) ** -0.5
        return cls(positions, lengths, sections.min(axis=0), axes)

    def frequencies(self, mass: float) -> np.ndarray:
        """Return the typical ω along each axis."""
        return 1 / (mass * np.median(self.lengths, axis=0) ** 2)

    def lie_in_a_valley(self, trap: TrapSum, mass: float) -> bool:
        """Tell whether the sites are mere points of a continuous minimum, such as a ring."""
        potential, cells = partial(trap.locally, mass=mass), self.lengths.min(axis=1)
        curvatures = np.linalg.eigvalsh(curvatures_at(potential, self.positions, cells))
        return len(self) > 2 and bool(np.all(curvatures[:, 0] < NOTICEABLE * curvatures[:, 2]))

    def closed(self, trap: TrapSum, mass: float, quanta: list[Quanta]) -> ClosedTrap:
        """Return the trap without a way out for these bands."""
        highest, omegas = trap.locally(self.positions, mass).max(), self.frequencies(mass)
        far = self.positions[0] + self.lengths.max() / NEGLIGIBLE * NEIGHBOURS
        # A well that a slope has emptied is a shelf, which orbitals may reach onto.
        closed = ClosedTrap(trap, mass, np.unique([*self.positions, *trap.centers], axis=0))
        if closed.open(far).min() >= highest:
            return closed
        if len(trap.centers) <= _FEW_SITES and (known := closed_trap(trap, mass)).leaks:
            return replace(known, centers=np.vstack([known.centers, self.positions]))
        # In a large tilted array each site has a barrier of its own, so the easiest is not sought.
        top = highest + np.max((np.array(quanta) + 0.5) @ omegas)
        return replace(closed, ceiling=top + omegas.max())

    def spacings(self) -> np.ndarray:
        """Return the typical distance to the next site along each axis, or zero if none lies so."""
        if len(self) == 1:
            return np.zeros(3)
        count = min(len(self), len(NEIGHBOURS) + 1)
        distances, others = KDTree(self.positions).query(self.positions, k=count)
        steps = np.abs(self.positions[others[:, 1:]] - self.positions[:, None])
        along = np.where(2 * steps >= distances[:, 1:, None], distances[:, 1:, None], np.inf)
        spacings = np.median(along.min(axis=1), axis=0)
        # Sites in a row that only just slants still have neighbours along both axes.
        return np.where(np.isfinite(spacings), spacings, np.median(distances[:, 1]))


def threshold(trap: TrapSum, mass: float) -> float:
    """Return the escape threshold, as far as it is quick to find.

    In a large tilted array it differs from site to site, and a loss shows in the errors instead.
    """
    if _is_large_array(trap, mass):
        return 0.0 if trap.fades else math.inf
    return escape_energy(trap, mass)


def minima_near(trap: TrapSum, mass: float, starts: np.ndarray, width: float) -> np.ndarray:
    """Return the distinct minima, of about that width, into which points slide, in their order."""
    found = minima(partial(trap.locally, mass=mass), starts, np.full(len(starts), width))
    return found[KDTree(starts).query(found)[1].argsort(kind="stable")]


def lowest_quanta(frequencies: np.ndarray, count: int) -> list[Quanta]:
    """Return the quanta of an oscillator's lowest levels; of equal ones, x comes first."""
    levels = [(x, y, z) for z, y, x in itertools.product(range(count), repeat=3)]
    levels = [each for each in levels if math.prod(n + 1 for n in each) <= count]
    return sorted(levels, key=lambda quanta: round(quanta @ frequencies / frequencies.max(), 2))[
        :count
    ]


def _is_large_array(trap: TrapSum, mass: float) -> bool:
    """Tell whether the trap has many like wells, on a background that adds none."""
    wells = [term for term in trap.terms if term.is_own or term.parabola(mass) is None]
    if len(wells) <= _FEW_SITES or any(
        term.is_own or not (term.fades and term.is_well) for term in wells
    ):
        return False
    # The shapes show in how far each term has fallen, one of its widths from its centre.
    width = first_width(partial(wells[0], mass=mass), mass, np.array(wells[0].landmarks[0]))
    steps = np.vstack([np.zeros(3), (width or 0.0) * np.eye(3)])
    values = np.array([term(term.landmarks[0] + steps, mass) for term in wells])
    falls = 1 - values[:, 1:] / values[:, :1]
    return bool(np.all(falls.max(axis=0) < _ALIKE * falls.min(axis=0)))


def _width(trap: TrapSum, mass: float, points: np.ndarray) -> float:
    """Return the width of a round Gaussian at the first point."""
    # A well too shallow for any Gaussian may yet hold a faint state. A heavier atom finds it.
    for point, factor in itertools.product(points[:1], (1, 4, 16)):
        if width := first_width(partial(trap.locally, mass=mass), factor * mass, point):
            return width
    raise ValueError(UNBOUND)


def _own_axes(curvatures: np.ndarray) -> np.ndarray:
    """Return x, y and z for each well; or, if any lies askew, the wells' principal axes.

    The first well's are named after the nearest of x, y and z, and the others' by their stiffness.
    """
    turned = np.unique(np.nonzero(askew_pairs(curvatures))[1:])
    axes = np.tile(np.eye(3), (len(curvatures), 1, 1))
    if len(turned):
        block = np.ix_(np.arange(len(axes)), turned, turned)
        vectors = np.linalg.eigh(curvatures[block])[1]
        # At 45°, the softer axis comes first.
        nearness = np.abs(vectors[0]) + NOTICEABLE * np.eye(len(turned))
        vectors = vectors[..., linear_sum_assignment(nearness, maximize=True)[1]]
        axes[block] = [each * leading_signs(each) for each in vectors]
    return axes


def _lengths(
    trap: TrapSum, mass: float, positions: np.ndarray, axes: np.ndarray, width: float
) -> np.ndarray:
    """Return the length along each axis at which the potential and kinetic energies balance."""
    trials = width * _TRIAL_WIDTHS
    lengths = np.empty_like(positions)
    for axis in range(3):
        steps = np.array([trials, -trials])[..., None] * axes[:, None, None, :, axis]
        around = trap.locally(positions[:, None, None] + steps, mass).mean(axis=1)
        rise = around - trap.locally(positions, mass)[:, None]
        # In an oscillator this passes 1 at the oscillator length, as the fourth power.
        balance = np.log(np.maximum.accumulate(np.maximum(2 * mass * trials**2 * rise, 1e-300), 1))
        lengths[:, axis] = [np.exp(np.interp(0, row, np.log(trials))) for row in balance]
    return lengths
