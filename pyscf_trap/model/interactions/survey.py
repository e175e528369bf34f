"""Where a pair potential ends, and where it bends or breaks, from its values alone.

Everything looks at r U(r), which is smooth even where U has a Coulomb singularity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pyscf_trap.numerics.tolerances import ROUNDING

Potential = Callable[[np.ndarray], np.ndarray]

# Four intervals for each doubling of r, over every length that any choice of units gives. They
# avoid round numbers, as a kink right on an edge would go unnoticed.
_RADII = math.pi / 3 * 2.0 ** (np.arange(-160, 161) / 4)
# Just short of the ends, so that a jump on an edge belongs to neither interval.
_NODES = chebyshev.chebpts2(17) * (1 - 1e-10)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
# What may remain beyond a cubic, and in the last four terms, relative to an interval's values.
_CUBIC, _SMOOTH = 1e-4, 1e-11
# Rounding in a formula, relative to the largest values that it has had.
_NOISE = 1e-14
# An interval that had to shrink to this fraction of r holds a kink.
_KINK = 1e-4
# A tail is dropped where r⁴ U has fallen by this factor: 1e8 ranges out for van der Waals,
# whose effective range converges only as 1/r. No tail is followed further than the second.
_TAIL, _LONGEST_TAIL = 1e-16, 1e9
_MOST_INTERVALS = 200_000


@dataclass(frozen=True)
class Survey:
    """`mesh`, `kinks` and `reach` as `Interaction` defines them."""

    mesh: np.ndarray
    kinks: tuple[float, ...]
    reach: float


def survey(potential: Potential, name: str) -> Survey:
    """Map out a potential, or say why it has no integrals."""
    radii = _points(_RADII[:-1], _RADII[1:])
    sizes = np.abs(potential(radii) * radii).max(axis=1)
    sizes = _without_overflow(sizes, name)
    if not sizes.any():
        return Survey(np.zeros(1), (), 0.0)
    inner = _RADII[:-1]
    # The volume integral of U must converge at r = 0.
    volumes = sizes * inner**1.5
    if volumes[0] > volumes[len(volumes) // 8] > 0 and sizes[0] > sizes[1]:
        raise ValueError(
            f"{name} diverges too fast at r = 0, so its integrals are infinite. Hold it constant "
            "below a core radius, as in np.maximum(r, core)."
        )

    # Beyond r⁻³ there is no scattering length, and the potential counts as endless.
    peak = np.argmax(sizes * inner**2.5)
    ends = inner[peak] * _LONGEST_TAIL**0.5 < _RADII[-1] or not sizes[-1]
    last = len(sizes) - 1
    if ends:
        tail = sizes * inner**3
        felt = (tail > _TAIL * tail[peak]) & (inner < _LONGEST_TAIL * inner[peak])
        last = np.flatnonzero(felt)[-1]

    unit = np.searchsorted(_RADII, 1.0)
    noise = _NOISE * np.maximum(np.maximum.accumulate(sizes), sizes[:unit].max())
    test = _SmoothnessTest(potential, noise)
    edges = np.append(0, _RADII[test.first_edge(last) : last + 2])
    kinks = _kinks(test.refined(edges, name))
    mesh = test.refined(np.union1d(_apart_from(edges, kinks), kinks), name)
    if ends and len(kinks) and not potential(_points(kinks[-1:] * (1 + _KINK), mesh[-1:])).any():
        mesh = mesh[mesh <= kinks[-1]]
    mesh.flags.writeable = False
    return Survey(mesh, tuple(kinks.tolist()), float(mesh[-1]) if ends else math.inf)


def _points(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    return starts[:, None] + (stops - starts)[:, None] * (1 + _NODES) / 2


def _without_overflow(sizes: np.ndarray, name: str) -> np.ndarray:
    """Zero what follows a vanished tail, where a formula may come to inf/inf."""
    broken = np.flatnonzero(~np.isfinite(sizes))
    if not len(broken):
        return sizes
    first = broken[0]
    if first and sizes[first - 1] <= _TAIL * sizes[:first].max():
        return np.where(np.arange(len(sizes)) < first, sizes, 0.0)
    raise ValueError(
        f"{name} is not finite near r = {_RADII[first]:.3g}. Give a hard core a finite height, "
        "as in np.maximum(r, core)."
    )


@dataclass(frozen=True)
class _SmoothnessTest:
    """Decides which intervals are smooth, given the rounding noise on each of `_RADII`."""

    potential: Potential
    noise: np.ndarray

    def fit(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each interval's Chebyshev series, and whether it is nearly a smooth cubic."""
        r = _points(starts, stops)
        values = r * self.potential(r)
        series, size = values @ _TO_SERIES, np.abs(values).max(axis=1)
        noise = np.interp(stops, _RADII[1:], self.noise)
        # r U is a quartic where U is a cubic. Far down a tail, that no longer matters.
        cubic = np.abs(series[:, 5:]).sum(axis=1) <= _CUBIC**1.5 * size + noise / _CUBIC
        return series, cubic & (np.abs(series[:, -4:]).max(axis=1) <= _SMOOTH * size + noise)

    def first_edge(self, last: int) -> int:
        """Return the index of the largest radius up to which one interval will do."""
        stops = _RADII[: last + 1]
        series, smooth = self.fit(np.zeros_like(stops), stops)
        values = stops * self.potential(stops)
        for index in np.flatnonzero(smooth)[::-1]:
            # A narrow core can hide between the nodes of a long interval.
            fitted = chebyshev.chebval(2 * stops[:index] / stops[index] - 1, series[index])
            allowed = _SMOOTH / _CUBIC * np.abs(series[index]).sum() + self.noise[index]
            if np.all(np.abs(fitted - values[:index]) <= allowed):
                return int(index)
        return 0

    def refined(self, edges: np.ndarray, name: str) -> np.ndarray:
        """Return the edges, with intervals halved until they are smooth or mere points."""
        found, starts, stops = [edges], edges[1:-1], edges[2:]
        while len(starts):
            rough = ~self.fit(starts, stops)[1] & (stops - starts > ROUNDING * stops)
            middles = (starts[rough] + stops[rough]) / 2
            found.append(middles)
            starts, stops = np.append(starts[rough], middles), np.append(middles, stops[rough])
            if sum(map(len, found)) > _MOST_INTERVALS:
                raise ValueError(
                    f"{name} is too rough to integrate near r = {np.median(middles):.3g}. Cut off "
                    "a tail that oscillates for ever, and use Tabulated for measured points."
                )
        return np.unique(np.concatenate(found))


def _kinks(edges: np.ndarray) -> np.ndarray:
    """Return the middle of the narrowest interval in each run of very narrow ones."""
    widths = np.diff(edges) / edges[1:]
    narrow = np.flatnonzero(widths < _KINK)
    runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1) if len(narrow) else []
    narrowest = np.array([run[widths[run].argmin()] for run in runs], dtype=int)
    return (edges[narrowest] + edges[narrowest + 1]) / 2


def _apart_from(edges: np.ndarray, kinks: np.ndarray) -> np.ndarray:
    """Return the edges without those that all but coincide with a kink."""
    return edges[~np.isclose(edges[:, None], kinks, rtol=_KINK, atol=0).any(axis=1)]
