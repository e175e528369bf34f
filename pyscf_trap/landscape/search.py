"""Every well of a trap: those that its terms point to, and those that a global search finds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.landscape.minima import dips, minima, values_at
from pyscf_trap.landscape.relaxation import DIRECTIONS, Potential, Well, first_width, relax, settle
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.numerics.tolerances import EQUAL

#: The most wells that a trap may have.
MOST_WELLS = 2500

# Gaussians closer than this, in units of 1/√exponent, sit in the same well.
_SAME = 0.3
# A minimum of V this close to a well, in the same units, is part of it. A Gaussian on a barrier
# covers the wells on either side, which are twice as far.
_WITHIN = 1.0
# With more terms than this, each well is relaxed among the terms that reach it.
_MANY_TERMS = 12
# The search runs from this many landmarks, over these multiples of the width of a Gaussian there,
_ANCHORS, _RANGE = 3, (0.3, 1e4)
# or over these lengths if none fits there.
_ANY_RANGE = (1e-7, 1e7)
# Its directions are about 0.2 apart; for a formula of which nothing is known, about 0.08.
_RAYS, _OWN_RAYS = 300, 2000


def _require_few(count: int) -> None:
    if count > MOST_WELLS:
        raise ValueError(
            f"The trap has {count} wells or more, and the limit is {MOST_WELLS}. Use a smaller "
            "array; a periodic potential needs an end, as pt.Lattice has."
        )


class _Found:
    """The distinct wells so far."""

    def __init__(self) -> None:
        self.wells: list[Well] = []
        self._centers, self._exponents = np.zeros((2, 0, 3))

    def has_near(self, point: np.ndarray, separation: float) -> bool:
        return bool(
            np.any(np.sum(self._exponents * (self._centers - point) ** 2, 1) < separation**2)
        )

    def add(self, well: Well) -> None:
        if not self.has_near(well.center, _SAME):
            self.wells.append(well)
            self._centers = np.vstack([self._centers, well.center])
            self._exponents = np.vstack([self._exponents, well.exponents])


def _wells_from(potential: Potential, mass: float, start: np.ndarray) -> list[Well]:
    """Return the well at `start`, or those on either side if it is on a barrier."""
    width = first_width(potential, mass, start)
    if width is None:
        return []
    well = relax(potential, mass, start, width)
    # A Gaussian on a barrier, as in a quartic double well, is balanced there by symmetry.
    middle, steps = (well.center, well.widths) if well else (start, width)
    around = middle + steps * DIRECTIONS
    lower = [
        other
        for point in around[potential(around) < potential(middle)]
        if (other := settle(potential, mass, point))
        and (not well or (other.energy < well.energy and well.separation(other.center) > _SAME))
    ]
    return lower or ([well] if well else [])


def _named_wells(trap: TrapSum, mass: float, inertia: float) -> Iterator[tuple[Well, bool]]:
    """Yield the wells at the centres of the trap's terms, and whether each is on a floor."""
    starts, whole = np.array(trap.centers), partial(trap, mass=mass)
    if len(trap.terms) <= _MANY_TERMS:
        for start in starts:
            yield from (
                (each, _is_floor(each, whole)) for each in _wells_from(whole, inertia, start)
            )
        return
    strengths = np.abs([term(starts, mass) for term in trap.terms])
    lasting = np.array([not term.fades for term in trap.terms])
    spacings = KDTree(starts).query(starts, k=[2])[0][:, 0]
    for start, felt, spacing in zip(starts, strengths.T, spacings / 2, strict=True):
        reaching = np.flatnonzero(lasting | (felt >= EQUAL * felt.max()))
        local = partial(TrapSum(tuple(trap.terms[index] for index in reaching)), mass=mass)
        wells = _wells_from(local, inertia, start)
        if any(math.dist(well.center, start) > spacing for well in wells):
            local, wells = whole, _wells_from(whole, inertia, start)
        yield from ((each, _is_floor(each, local)) for each in wells)


def middle_of(trap: TrapSum) -> np.ndarray:
    """Return the point midway between the outermost centres."""
    return (np.min(trap.centers, axis=0) + np.max(trap.centers, axis=0)) / 2


@lru_cache(maxsize=4)
def _samples(trap: TrapSum, mass: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the low points of a survey of all space, and the sizes of their cells."""
    potential, anchors = partial(trap, mass=mass), np.array(trap.landmarks)
    if len(anchors) > _ANCHORS:
        others = [term.landmarks[0] for term in trap.terms if not (term.fades and term.is_well)]
        anchors = np.unique([middle_of(trap), *others[: _ANCHORS - 1]], axis=0)
    rays = _OWN_RAYS if any(term.is_own for term in trap.terms) else _RAYS
    surveys = []
    for anchor in anchors:
        width = first_width(potential, mass, anchor)
        near, far = _ANY_RANGE if width is None else width * np.array(_RANGE)
        surveys.append(dips(potential, anchor, (near, far), rays))
        if not trap.fades:
            surveys.append(dips(potential, anchor, (far / 2, far * _RANGE[1]), len(DIRECTIONS) + 1))
    points, cells = map(np.concatenate, zip(*surveys, strict=True))
    lowest = values_at(potential, points).argsort(kind="stable")[: 2 * MOST_WELLS]
    return points[lowest], cells[lowest]


def _with_images(well: Well, origin: np.ndarray, mirrors: Sequence[bool]) -> Iterator[Well]:
    """Yield a well and its mirror images, putting it on any mirror that it nearly is on."""
    offset = well.center - origin
    offset[np.array(mirrors) & (2 * np.abs(offset) * np.sqrt(well.exponents) < _SAME)] = 0
    for signs in product(*((1, -1) if mirror else (1,) for mirror in mirrors)):
        yield replace(well, center=origin + offset * signs)


@lru_cache(maxsize=16)
def find_wells(trap: TrapSum, mass: float, heavier: float = 1.0) -> tuple[Well, ...]:
    """Return the distinct wells: in the order of the trap's terms, then the others by position.

    They are those that an atom `heavier` times as heavy would find in the same potential.
    """
    inertia = heavier * mass
    harmonic = trap.as_harmonic(mass)
    if harmonic is not None:
        omegas, center, floor = harmonic
        omegas = omegas / math.sqrt(heavier)
        return (Well(center, inertia * omegas / 2, floor + omegas.sum() / 2),)
    _require_few(len(trap.centers))
    found, potential = _Found(), partial(trap, mass=mass)
    balanced = []
    for well, is_floor in _named_wells(trap, mass, inertia):
        found.add(well) if is_floor else balanced.append(well)
    named = len(found.wells)

    samples, cells = _samples(trap, mass)
    new = np.array([not found.has_near(point, _WITHIN) for point in samples], dtype=bool)
    # A term that is no well by itself may still make one with the others.
    starts = [*minima(potential, samples[new], cells[new])]
    _require_few(len(starts))
    starts += [np.array(point) for point in sorted({*trap.landmarks} - {*trap.centers})]
    origin, mirrors = middle_of(trap), None
    for start in starts:
        other = None if found.has_near(start, _WITHIN) else settle(potential, inertia, start)
        if other and not found.has_near(other.center, _SAME) and _is_floor(other, potential):
            mirrors = mirrors or trap.mirrors(origin, mass)
            for image in _with_images(other, origin, mirrors):
                found.add(image)
    # A Gaussian that straddles a barrier counts, unless it does better on one side.
    for well in balanced:
        if all(
            each.energy > well.energy or well.separation(each.center) > 2 * _WITHIN
            for each in found.wells
        ):
            found.add(well)
    others = sorted(found.wells[named:], key=lambda well: well.center.round(6).tolist())
    return (*found.wells[:named], *others)


def held_wells(trap: TrapSum, mass: float) -> tuple[Well, ...]:
    """Return the wells, even if all are too shallow to hold a Gaussian.

    Such a well may yet hold a faint state. A heavier atom finds it; its energy is no bound then.
    """
    return find_wells(trap, mass) or find_wells(trap, mass, 2) or find_wells(trap, mass, 4)


def _is_floor(well: Well, potential: Potential) -> bool:
    """Tell a well from a barrier on which a Gaussian is balanced."""
    around = potential(well.center + well.widths * DIRECTIONS).reshape(2, 3)
    return bool(np.all(around.max(axis=0) > potential(well.center)))
