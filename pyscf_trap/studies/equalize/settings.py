"""The tweezers' settings as a vector of free variables, which keeps symmetries and bounds.

Each tweezer has five settings, all zero at the start: the logarithms of the factors on its depth
and its waist, and its shift along x, y and z in units of the array's spacing.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pyscf_trap.model.traps import GaussianWell, TrapSum, Tweezer
from pyscf_trap.model.validation import non_negative, suggestion
from pyscf_trap.numerics.tolerances import NOTICEABLE

Beam = Tweezer | GaussianWell
#: A matrix, and the site to which it takes each site.
Symmetry = tuple[np.ndarray, np.ndarray]
Bounds = Mapping[str, float | tuple[float, float]]

DEPTH, WAIST, SHIFT, SETTINGS = 0, 1, slice(2, 5), 5

# Unless bounds are given: the factors by which depths and waists may change, and the shift in
# spacings. The whole array may stretch by that share as well, as another t needs.
_DEPTH_FACTOR, _WAIST_FACTOR, _LONGEST_SHIFT = 2.0, 1.5, 0.3
# The array extends along a direction if it does so by this share of its spacing.
_EXTENDED = 0.5
# Of two beams at one site, the narrower makes it: this share of a waist counts as distance.
_NARROWNESS = 0.1


def beams_of_sites(trap: TrapSum, sites: np.ndarray) -> list[int]:
    """Return the position among the trap's terms of the tweezer that makes each site."""
    beams = {
        index: term
        for index, term in enumerate(trap.terms)
        if isinstance(term, Beam) and term.is_well
    }
    if not beams:
        raise ValueError("equalize adjusts a list of Tweezer or GaussianWell terms, and has none.")
    distances = [
        np.linalg.norm(sites - beam.center, axis=1) + _NARROWNESS * np.max(beam.waist)
        for beam in beams.values()
    ]
    chosen = np.array(list(beams))[np.argmin(distances, axis=0)].tolist()
    widest = max(np.max(beams[index].waist) for index in chosen)
    alike = sum(np.max(beam.waist) <= widest for beam in beams.values())
    if len(set(chosen)) < len(sites) or alike > len(sites):
        raise ValueError(
            f"equalize needs one tweezer for each site, but {alike} of them make {len(sites)} "
            f"site{'s' * (len(sites) > 1)}. If wells have merged, start with them further apart."
        )
    return chosen


def changed(beam: Beam, settings: np.ndarray, spacing: float) -> Beam:
    """Return a tweezer with other settings. A measured Rayleigh range goes as the waist squared."""
    factor, more = math.exp(settings[WAIST]), {}
    if isinstance(beam, Tweezer) and beam.has_measured_range:
        more = {"rayleigh_range": factor**2 * np.array(beam.rayleigh_range)}
    return replace(
        beam,
        depth=beam.depth * math.exp(settings[DEPTH]),
        waist=factor * np.array(beam.waist),
        center=tuple(beam.center + spacing * settings[SHIFT]),
        **more,
    )


def _range(bounds: Bounds, name: str, starts: np.ndarray, factor: float) -> np.ndarray:
    """Return the logarithms of the least and the largest factor for all the given start values."""
    if name not in bounds:
        return np.log([1 / factor, factor])
    given = np.asarray(bounds[name], dtype=float)
    if given.shape != (2,) or not 0 <= given[0] <= given[1] or not given[1] > 0:
        raise ValueError(f"The bounds of {name} must be (least, most), not {bounds[name]!r}.")
    with np.errstate(divide="ignore"):
        low, high = np.log(given / [starts.min(), starts.max()])
    if low > 0 or high < 0:
        outside = starts.min() if low > 0 else starts.max()
        raise ValueError(
            f"A tweezer starts with the {name} {outside:g}, outside its bounds {bounds[name]!r}. "
            "They are values, not factors."
        )
    return np.array([low, high])


class Variables:
    """The settings that are free. `matrix` takes them to all settings [site, setting]."""

    def __init__(
        self,
        trap: TrapSum,
        indices: Sequence[int],
        group: Sequence[Symmetry],
        waists: bool,
        bounds: Bounds,
    ) -> None:
        if not isinstance(bounds, Mapping):
            raise TypeError(f"bounds must be a dict, such as {{'shift': 0.1}}, not {bounds!r}.")
        for name in bounds.keys() - (known := {"depth", "waist", "shift"}):
            raise ValueError(f"There is no bound {name!r}. {suggestion(name, sorted(known))}")
        self.trap, self.indices = trap, indices
        self.beams: list[Beam] = [trap.terms[index] for index in indices]  # type: ignore[misc]
        centers = np.array([beam.center for beam in self.beams])
        self.spacing = float(np.max(self.beams[0].waist))
        if len(centers) > 1:
            self.spacing = float(np.median(KDTree(centers).query(centers, k=2)[0][:, 1]))
        # Tweezers move only within the line or plane of the array.
        self._middle = centers.mean(axis=0)
        axes = np.linalg.eigh((centers - self._middle).T @ centers)[1]
        axes = axes[:, np.ptp(centers @ axes, axis=0) > _EXTENDED * self.spacing]
        self._within = axes @ axes.T

        columns, self.names, limits = [], [], []
        for site in sorted(
            {int(min(images[k] for _, images in group)) for k in range(len(centers))}
        ):
            for name, change, limit in self._freedoms(site, group, waists, bounds):
                if limit[0] < limit[1]:
                    column = np.zeros((len(centers), SETTINGS))
                    for matrix, images in group:
                        column[images[site]] = *change[:2], *(matrix @ change[SHIFT])
                    columns.append(column)
                    limits.append(limit)
                    self.names.append(f"the {name} of tweezer {site}")
        if not columns:
            raise ValueError("The bounds leave nothing to adjust. Widen them.")
        self.matrix, self.limits = np.stack(columns, axis=-1), np.array(limits).T

    def _freedoms(
        self, site: int, group: Sequence[Symmetry], waists: bool, bounds: Bounds
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Yield each way in which a tweezer may change: its name, its settings and its limits."""
        beam, unit = self.beams[site], np.eye(SETTINGS)
        yield "depth", unit[DEPTH], _range(bounds, "depth", np.array(beam.depth), _DEPTH_FACTOR)
        if waists:
            yield "waist", unit[WAIST], _range(bounds, "waist", np.array(beam.waist), _WAIST_FACTOR)
        usual = _LONGEST_SHIFT * (self.spacing + math.dist(beam.center, self._middle))
        longest = non_negative("The bound of shift", bounds.get("shift", usual)) / self.spacing
        staying = np.mean([matrix for matrix, images in group if images[site] == site], axis=0)
        kept, ways = np.linalg.eigh(self._within @ staying @ self._within)
        # A projector's eigenvalues are 0 and 1.
        for way in ways.T[kept > 0.5]:
            limit = longest / math.sqrt(np.sum(kept > 0.5))
            yield "position", np.array([0, 0, *way]), np.array([-limit, limit])

    def __len__(self) -> int:
        return len(self.names)

    def tweezers(self, values: np.ndarray) -> list[Beam]:
        settings = self.matrix @ values
        return [changed(b, own, self.spacing) for b, own in zip(self.beams, settings, strict=True)]

    def trap_with(self, values: np.ndarray) -> TrapSum:
        new = dict(zip(self.indices, self.tweezers(values), strict=True))
        return TrapSum(tuple(new.get(index, term) for index, term in enumerate(self.trap.terms)))

    def at_bounds(self, values: np.ndarray) -> list[str]:
        """Return the names of the variables that a bound holds."""
        margin = NOTICEABLE * np.minimum(np.ptp(self.limits, axis=0), 1)
        held = np.abs(values - self.limits).min(axis=0) < margin
        return list(dict.fromkeys(name for name, at in zip(self.names, held, strict=True) if at))
