"""The energy above which an atom leaves the trap.

On its way out an atom is still confined sideways, and keeps the zero-point energy of that motion.
The threshold is the highest that its lowest sideways level gets along the easiest way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from pyscf_trap.landscape.minima import NEIGHBOURS, sphere, values_at
from pyscf_trap.landscape.relaxation import Potential, Well, descend, first_width, mean_curvature
from pyscf_trap.landscape.search import held_wells
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

# Rays are sampled at these multiples of the well's width: closely, then on to infinity.
_DISTANCES = np.append(np.geomspace(0.2, 2e3, 140), np.geomspace(4e3, 1e12, 15))
_FAR = 140
# Besides the axes and diagonals, this many directions are tried from each well.
_RAYS = 100
# The best direction is narrowed down over these angles.
_ANGLES = 0.2 * 0.4 ** np.arange(5)
# This many of the lowest wells are tried, and of their lowest barriers: a wide one may beat a
# lower one, by its zero-point energy.
_TRIED = 4
# Directions to distinct barriers have a cosine below this.
_DISTINCT = 0.7
# Along an axis on which a Gaussian has spread by this factor, nothing confines it.
_UNCONFINED = 100.0


@dataclass(frozen=True)
class Exit:
    """A way out of the trap.

    Attributes:
        energy: The threshold for leaving this way.
        height: V at the top of the barrier, which is the threshold without zero-point energy.
        frequency: ω of the upturned parabola that fits the barrier; 0 if the way only levels off.
        summit: Where the threshold is met. The zero-point energy draws that in from V's own top.
        normal: The direction across the barrier, outwards.
    """

    energy: float
    height: float
    frequency: float
    summit: np.ndarray | None = None
    normal: np.ndarray | None = None

    def transmission(self, energy: float) -> float:
        """Return the chance to get out at each attempt, by Kemble's formula."""
        if not self.frequency:
            return float(energy >= self.energy)
        return float(expit(2 * math.pi * (energy - self.energy) / self.frequency))

    def energy_at(self, transmission: float) -> float:
        """Return the energy at which an atom has that chance."""
        return self.energy + self.frequency * float(logit(transmission)) / (2 * math.pi)


def _barriers(potential: Potential, well: Well, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the highest V on each ray, inf if it grows without end, and where that is met."""
    along = values_at(potential, well.center + _DISTANCES[:, None, None] * rays)
    with np.errstate(invalid="ignore"):
        # V may first fall from the centre of a lopsided well; the barrier lies beyond that.
        beyond = np.maximum.accumulate(np.diff(along, axis=0) > 0, axis=0)
        beyond[-1] = True
        heights = np.where(beyond, along[1:], -np.inf)
        growing = along[-1] > along[-2] + NEGLIGIBLE * np.abs(along[-2]) + 1e-15 * np.abs(along[0])
    return np.where(growing, np.inf, heights.max(axis=0)), heights.argmax(axis=0) + 1


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _open_rays(potential: Potential, well: Well) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the lowest barriers in distinct directions, each with its ray in units of widths."""
    rays = _unit(np.vstack([NEIGHBOURS / well.widths, NEIGHBOURS, sphere(_RAYS)]))
    heights = _barriers(potential, well, rays * well.widths)[0]
    for _ in range(_TRIED):
        best = heights.argmin()
        if heights[best] == math.inf:
            return
        yield heights[best], rays[best]
        heights[rays @ rays[best] > _DISTINCT] = math.inf


def _top(potential: Potential, well: Well, ray: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the highest point on the easiest ray near this one, and whether it is a barrier."""
    stencil = np.array(list(product((0, -1, 1, -2, 2), repeat=2))) / 2
    for angle in _ANGLES:
        rays = _unit(ray + angle * stencil @ null_space(ray[None]).T)
        heights, places = _barriers(potential, well, rays * well.widths)
        ray, place = rays[heights.argmin()], places[heights.argmin()]
    if place >= _FAR:
        return well.center + _DISTANCES[_FAR] * ray * well.widths, False
    distances = np.linspace(_DISTANCES[place - 1], _DISTANCES[place + 1], 101)
    points = well.center + distances[:, None] * ray * well.widths
    values = values_at(potential, points)
    return points[values.argmax()], bool(values[-1] < values.max())


def _sideways_level(
    potential: Potential, mass: float, point: np.ndarray, width: float, axes: np.ndarray
) -> float:
    """Return the lowest level in the plane along `axes`, or V if nothing holds an atom there."""
    end, floor = descend(potential, mass, point, width, axes), float(potential(point))
    spread = end.widths > _UNCONFINED * width
    energy = end.energy - np.sum(1 / (8 * mass * end.widths[spread] ** 2))
    return float(energy if end.held or energy > floor else floor)


def _exit(potential: Potential, mass: float, well: Well, ray: np.ndarray, fades: bool) -> Exit:
    top, is_barrier = _top(potential, well, ray)
    outward, height = _unit(top - well.center), float(potential(top))
    curvature = mean_curvature(potential, top, well.widths / 10)
    normal = np.linalg.eigh(curvature)[1][:, 0] if is_barrier else outward
    plane = null_space(normal[None])
    axes = (plane @ np.linalg.eigh(plane.T @ curvature @ plane)[1]).T

    def level(fraction: float) -> float:
        point = top + fraction * (well.center - top)
        return _sideways_level(potential, mass, point, float(well.widths.min()), axes)

    if not is_barrier:
        far = float(potential(well.center + _DISTANCES[-1] * outward * well.widths.min()))
        return Exit(0.0, 0.0, 0.0) if fades else Exit(max(level(0), far), far, 0.0)
    # The zero-point energy grows towards the well, and pulls the summit that way.
    best = minimize_scalar(lambda at: -level(at), bounds=(-0.3, 1), options={"xatol": 0.005})
    frequency = math.sqrt(max(-normal @ curvature @ normal, 0) / mass)
    summit, normal = top + best.x * (well.center - top), normal * np.sign(normal @ outward)
    return Exit(float(max(-best.fun, height)), height, frequency, summit, normal)


def _starts(trap: TrapSum, mass: float) -> Sequence[Well]:
    """Return the wells from which the easiest way out may begin."""
    wells = held_wells(trap, mass)
    if not wells:
        points = np.array(trap.centers[:_TRIED])
        widths = [first_width(partial(trap, mass=mass), mass, point) or 1.0 for point in points]
        return [
            Well(at, np.full(3, 0.25 / w**2), math.inf)
            for at, w in zip(points, widths, strict=True)
        ]
    centers = np.array([well.center for well in wells])
    lowest = np.argsort([well.energy for well in wells], kind="stable")
    outermost = [*centers[lowest].argmin(axis=0), *centers[lowest].argmax(axis=0)]
    return [wells[lowest[rank]] for rank in sorted({*range(min(_TRIED, len(wells))), *outermost})]


@lru_cache(maxsize=16)
def exits(trap: TrapSum, mass: float) -> tuple[Exit, ...]:
    """Return the few easiest ways out, the lowest threshold first. It is inf if there is none."""
    if all(term.fades and term.is_well for term in trap.terms):
        return (Exit(0.0, 0.0, 0.0),)
    found, potential = [Exit(math.inf, math.inf, 0.0)], partial(trap, mass=mass)
    wells = _starts(trap, mass) if trap.as_harmonic(mass) is None else ()
    rays = [(*each, well) for well in wells for each in _open_rays(potential, well)]
    last = math.inf
    for height, ray, well in sorted(rays, key=lambda each: each[0])[:_TRIED]:
        # Narrowing down the direction gains at most half of the barrier. An image of a way that
        # only levels off tells nothing new.
        is_known = math.isclose(height, last, rel_tol=NEGLIGIBLE) and not found[-1].frequency
        if (height + well.energy) / 2 <= min(way.energy for way in found) and not is_known:
            found.append(_exit(potential, mass, well, ray, trap.fades))
        last = height
    return tuple(sorted(found, key=lambda way: way.energy))


def easiest_exit(trap: TrapSum, mass: float) -> Exit:
    """Return the way out with the lowest threshold, which is infinite if the trap confines."""
    return exits(trap, mass)[0]


def escape_energy(trap: TrapSum, mass: float) -> float:
    """Return the threshold: zero for wells that fade away, lower if they are tilted, or inf."""
    return easiest_exit(trap, mass).energy
