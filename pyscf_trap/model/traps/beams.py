"""Traps made of laser beams."""

import itertools
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pyscf_trap.model.traps.base import GAUSSIAN_REACH, ORIGIN, CenteredTrap
from pyscf_trap.model.validation import (
    Vector,
    check_fields,
    finite,
    non_negative,
    per_axis,
    positive,
    vector,
    whole,
)

#: One value for both directions across a beam, or one for each.
Across = float | tuple[float, float]

# No lens focuses below about half a wavelength, so this is a slip of units.
_SMALLEST_WAIST = 0.05
# Measured Rayleigh ranges are within a factor of a few of the ideal one.
_LARGEST_RANGE_RATIO = 300.0
#: The most sites that a `Lattice` may have.
MOST_LATTICE_SITES = 100_000


def _across(name: str, value: Any) -> Across:
    if np.ndim(value) == 0:
        return positive(name, value)
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be one number, or two across the beam, not {value!r}.")
    return positive(name, value[0]), positive(name, value[1])


def _direction(name: str, value: Any) -> str | Vector:
    if isinstance(value, str) and value in ("x", "y", "z"):
        return value
    if np.shape(value) != (3,) or not np.any(value):
        raise ValueError(f"{name} must be 'x', 'y', 'z' or a direction (x, y, z), not {value!r}.")
    direction = vector(name, value)
    along = np.flatnonzero(direction)
    return "xyz"[along[0]] if len(along) == 1 else direction


@dataclass(frozen=True)
class Tweezer(CenteredTrap):
    """A focused Gaussian beam.

    Along z, V = −depth/√(s₁ s₂) · exp(−2 x²/(w₁² s₁) − 2 y²/(w₂² s₂)), where sₖ = 1 + (z/zₖ)²
    for the waists wₖ and the Rayleigh ranges zₖ. Beams in one list add their intensities.

    Args:
        depth: −V at the focus. A negative depth is a repulsive beam.
        waist: The 1/e² radius at the focus, or a pair for an elliptical beam. A pair is in the
            order (x, y), (x, z) or (y, z). For an oblique beam, the first lies in the xy plane.
        wavelength: The light's wavelength, in the same unit.
        center: The focus. Default: the origin.
        rayleigh_range: A measured Rayleigh range, or a pair. Default: π waist²/wavelength, which
            then follows the waist through `dataclasses.replace`.
        axis: The beam's direction: "x", "y", "z" (the default), or any vector.

    Examples:
        >>> beam = pt.Tweezer(10, (1.0, 2.0), 0.8, axis="x")
        >>> print(beam([[0, 0, 0], [0, 1, 0], [0, 0, 2]]).round(3))
        [-10.     -1.353  -1.353]
    """

    depth: float
    waist: Across
    wavelength: float
    center: Vector = ORIGIN
    rayleigh_range: Across | None = None
    axis: str | Vector = "z"
    # `replace` hands every field on, and this tells a derived range from a measured one.
    _derived_range: Across | None = field(default=None, repr=False, compare=False, kw_only=True)
    fades = True

    def __post_init__(self) -> None:
        check_fields(
            self, depth=finite, waist=_across, wavelength=positive, center=vector, axis=_direction
        )
        if self.waists.min() < _SMALLEST_WAIST * self.wavelength:
            raise ValueError(
                f"A Tweezer's waist of {self.waists.min():g} is far below the diffraction limit "
                f"of its wavelength, {self.wavelength:g}. Give both in the same units."
            )
        ideal = _across("Tweezer range", math.pi * np.square(self.waist) / self.wavelength)
        derived = self.rayleigh_range is None or np.array_equal(
            self.rayleigh_range, self._derived_range or 0.0
        )
        object.__setattr__(self, "_derived_range", ideal if derived else None)
        object.__setattr__(self, "rayleigh_range", ideal if derived else self.rayleigh_range)
        check_fields(self, rayleigh_range=_across)
        if np.abs(np.log(self.rayleigh_ranges / ideal)).max() > math.log(_LARGEST_RANGE_RATIO):
            raise ValueError(
                f"A Tweezer's rayleigh_range of {self.rayleigh_range} is far from π waist²/"
                f"wavelength = {np.round(ideal, 6)}. Give all three in the same units."
            )

    @property
    def waists(self) -> np.ndarray:
        """The two waists, also of a round beam."""
        return np.full(2, self.waist)

    @property
    def rayleigh_ranges(self) -> np.ndarray:
        """The two Rayleigh ranges, also of a round beam."""
        return np.full(2, self.rayleigh_range)

    @property
    def has_measured_range(self) -> bool:
        """Whether `rayleigh_range` was given, and does not follow from the waist."""
        return self._derived_range is None

    @property
    def frame(self) -> np.ndarray:
        """The directions of the two waists and of the beam, as rows."""
        if isinstance(self.axis, str):
            return np.eye(3)[sorted(range(3), key=lambda k: "xyz"[k] == self.axis)]
        along = np.array(self.axis) / np.linalg.norm(self.axis)
        level = np.array([-along[1], along[0], 0]) / math.hypot(*along[:2])
        return np.array([level, np.cross(along, level), along])

    @property
    def is_well(self) -> bool:
        """Whether the beam attracts."""
        return self.depth > 0

    def felt_within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the part of a box outside which V is lost in rounding."""
        if not isinstance(self.axis, str):
            return low, high
        along = "xyz".index(self.axis)
        farthest = max(high[along] - self.center[along], self.center[along] - low[along])
        reach = np.full(3, np.inf)
        reach[np.arange(3) != along] = self.waists * np.hypot(1, farthest / self.rayleigh_ranges)
        reach *= GAUSSIAN_REACH
        return np.maximum(low, self.center - reach), np.minimum(high, self.center + reach)

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        x, y, z = np.moveaxis(offset if self.axis == "z" else offset @ self.frame.T, -1, 0)
        (wx, wy), (zx, zy) = self.waists, self.rayleigh_ranges
        sx = 1 + (z / zx) ** 2
        if wx == wy and zx == zy:
            return -self.depth / sx * np.exp(-2 * (x**2 + y**2) / (wx**2 * sx))
        sy = 1 + (z / zy) ** 2
        return -self.depth / np.sqrt(sx * sy) * np.exp(-2 * (x**2 / wx**2 / sx + y**2 / wy**2 / sy))


def _counts(name: str, value: Any) -> int | tuple[int, ...]:
    if np.shape(value) not in ((), (3,)):
        raise ValueError(f"{name} must be one whole number, or three, not {value!r}.")
    return (
        tuple(whole(name, each, 1) for each in value) if np.ndim(value) else whole(name, value, 1)
    )


@dataclass(frozen=True)
class Lattice(CenteredTrap):
    """An optical lattice of a few sites: one standing wave along each axis, added up.

    Each wave is −depth · cos²(π (x − x₁)/spacing) around its wells x₁, x₂, …, which lie evenly
    about the centre. Beyond its last crests it stays at their level, zero. The recoil energy is
    π²/(2 m spacing²). Two lattices in a list make a superlattice.

    Args:
        depth: From crest to trough: one value for all axes, or three. Along an axis with the depth
            zero there is no wave, and another term has to hold the atoms.
        spacing: The distance between sites, half the wavelength: one value or three.
        sites: The number of periods: one value or three, so 4 means 4 × 4 × 4 sites.
        center: The middle of the lattice. Default: the origin.

    Examples:
        >>> chain = pt.Lattice((10, 30, 30), spacing=0.5, sites=(3, 1, 1))
        >>> print([x for x, y, z in chain.landmarks], chain([0.5, 0, 0]))
        [-0.5, 0.0, 0.5] -70.0
    """

    depth: float | Vector
    spacing: float | Vector
    sites: int | tuple[int, int, int]
    center: Vector = ORIGIN
    fades = False  # Beyond the ends of one wave, the others go on.

    def __post_init__(self) -> None:
        check_fields(
            self,
            depth=partial(per_axis, check=non_negative),
            spacing=partial(per_axis, check=positive),
            sites=_counts,
            center=vector,
        )
        count = math.prod(sites for depth, _, sites in self.waves if depth)
        if count > MOST_LATTICE_SITES:
            raise ValueError(
                f"A Lattice may have {MOST_LATTICE_SITES} sites, not {count}. One number for "
                "`sites` holds for every axis; a chain is sites=(n, 1, 1)."
            )

    @property
    def waves(self) -> list[tuple[float, float, int]]:
        """The depth, spacing and number of sites along x, y and z."""
        columns = (np.full(3, each).tolist() for each in (self.depth, self.spacing, self.sites))
        return list(zip(*columns, strict=True))

    @property
    def landmarks(self) -> tuple[Vector, ...]:
        """The sites, with z running fastest."""
        x, y, z = (
            [middle + spacing * (k - (sites - 1) / 2) for k in range(sites)] if depth else [middle]
            for middle, (depth, spacing, sites) in zip(self.center, self.waves, strict=True)
        )
        return tuple(itertools.product(x, y, z))

    @property
    def is_well(self) -> bool:
        """Whether there is any wave."""
        return bool(np.any(self.depth))

    def along(self, axis: int, offset: np.ndarray) -> np.ndarray:
        """Return the wave along the axis 0, 1 or 2, at offsets from the centre."""
        depth, spacing, sites = self.waves[axis]
        from_end = np.maximum(sites / 2 - np.abs(offset) / spacing, 0)
        return -depth * np.sin(np.pi * from_end) ** 2

    def _potential(self, offset: np.ndarray, mass: float) -> np.ndarray:
        x, y, z = (self.along(axis, offset[..., axis]) for axis in range(3))
        return x + y + z
