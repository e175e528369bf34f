"""The one rule for a trap that leaks: beyond its barrier, V is made to rise where it would fall.

The trap's resonances are then bound states, and nothing else is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.landscape.escape import Exit, exits
from pyscf_trap.landscape.minima import NEIGHBOURS, values_at
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum

# The way from a well to a point is sampled this often for a barrier.
_SAMPLES = 24
# A summit within this fraction of the well's depth from the barrier's top is that barrier.
_BUMP = 0.1
# V is lifted by this many times its fall, which also outweighs the fall of the zero-point energy.
_REBOUND = 8.0
# A point lies outside if it is beyond a barrier from each of this many nearest wells.
_NEAREST = 8


@dataclass(frozen=True, eq=False)
class ClosedTrap:
    """A trap without a way out, as a function of points (..., 3).

    Attributes:
        centers: The wells [well, axis] that are inside.
        ceiling: V is lifted only where it is below this. It is −inf if the trap does not leak.
        ways_out: Those over a barrier, if they are known, the easiest first. Lower bumps are then
            no barriers, and V rises from each summit on.
    """

    trap: TrapSum
    mass: float
    centers: np.ndarray
    ceiling: float = -math.inf
    ways_out: tuple[Exit, ...] = ()

    @property
    def leaks(self) -> bool:
        return self.ceiling > -math.inf

    def open(self, points: np.ndarray) -> np.ndarray:
        """Return the true V."""
        return values_at(lambda at: self.trap.locally(at, self.mass), points)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = self.open(points)
        return values + self.lift(points, values) if self.leaks else values

    def lift(self, points: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Return what is added to V, which is zero inside. `values` is V, if that is at hand."""
        lifts = np.zeros(points.shape[:-1])
        if not self.leaks:
            return lifts
        values = self.open(points) if values is None else values
        low = values < self.ceiling
        ends, own = points[low], values[low]
        nearest = KDTree(self.centers).query(ends, range(1, min(_NEAREST, len(self.centers)) + 1))
        summits = np.full(len(ends), np.inf)
        for wells in nearest[1].T:
            beyond = summits > own
            found = self._summits(self.centers[wells[beyond]], ends[beyond], own[beyond])
            summits[beyond] = np.minimum(summits[beyond], found)
        lifts[low] = _REBOUND * (summits - own)
        if self.ways_out:
            height = self.ways_out[0].height
            depth = abs(height - self.open(self.centers).min())
            lifts[low] *= np.clip(2 + (summits - height) / (_BUMP * depth), 0, 1)
        # In a beam that widens, an atom is out before V has reached its top.
        for way in self.ways_out:
            if np.all((self.centers - way.summit) @ way.normal < 0):
                beyond = np.maximum((points - way.summit) @ way.normal, 0)
                lifts = np.maximum(lifts, _REBOUND * self.mass * (way.frequency * beyond) ** 2 / 2)
        return lifts

    def holds(self, centers: np.ndarray, exponent: float, degree: int = 0) -> np.ndarray:
        """Tell which Gaussians gain less from reaching over a barrier than their width costs."""
        directions = NEIGHBOURS / np.linalg.norm(NEIGHBOURS, axis=1)[:, None]
        probes = centers[..., None, :] + math.sqrt((1.5 + degree) / exponent) * directions
        # Many narrow ones in a row make a wide one, so V may fall by only half the barrier's ω.
        cost = min([exponent / self.mass, *(way.frequency for way in self.ways_out)]) / 2
        return self.lift(probes).max(axis=-1) / _REBOUND < cost

    def _summits(self, starts: np.ndarray, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the highest V on the straight ways to points at which it has those values."""
        fractions = np.linspace(1, 0, _SAMPLES, endpoint=False)[1:]
        summits, steps = values.copy(), ends - starts
        # Most ways only rise, which a few of the samples show.
        for fraction in fractions[:: _SAMPLES // 4]:
            summits = np.maximum(summits, self.open(starts + fraction * steps))
        if (over := summits > values).any():
            for fraction in fractions:
                along = self.open(starts[over] + fraction * steps[over])
                summits[over] = np.maximum(summits[over], along)
        return summits


@lru_cache(maxsize=16)
def closed_trap(trap: TrapSum, mass: float) -> ClosedTrap:
    """Return the trap, closed beyond the easiest way out of its wells."""
    way_out = (ways := exits(trap, mass))[0]
    if not (way_out.frequency and (wells := held_wells(trap, mass))):
        return ClosedTrap(trap, mass, np.zeros((0, 3)))
    centers = np.array([well.center for well in wells])
    depth = abs(way_out.height - trap(centers, mass).min())
    barriers = tuple(way for way in ways if way.frequency)
    return ClosedTrap(trap, mass, centers, way_out.energy + depth, barriers)
