"""A cubic spline that is kept from swinging.

The not-a-knot spline is the most accurate curve through smooth, well-spaced points. Across a wide
gap, or next to a step or a steep wall, it swings far beyond them. There, and only there, it gives
way to monotone cubics with local slopes. Between values of one sign these are cubics of ln|y| in
ln x, which follow a wall or a tail over many orders of magnitude.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly
from scipy.ndimage import binary_dilation

from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

# A swing spoils the spline's slopes for this many intervals around it, 3.7 times less in each.
_SPOILT = 2
# Around a flat point of inflection, a sound spline overshoots by this share of the next rise.
_SLACK = 0.02
# A logarithmic piece is nearly a cubic while y changes by less than this many e-folds. One that
# needs more parts than the second number has long become negligible in most of them.
_FOLDS, _MOST_PARTS = 0.25, 32
# Up to this many points, all are listed as the curve's mesh. Beyond, the mesh is thinned to about
# as many, plus up to four times as many where the thinned points miss the curve.
_MESH = 5000


class TameSpline:
    """A curve through four or more points (x, y), with x ascending from zero or above."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x, self.y = x, y
        self._cubics = spline = CubicSpline(x, y)
        self._logarithmic = np.zeros(len(x) - 1, dtype=bool)
        allowed = _allowed_overshoot(x, y)
        swinging = _overshoot(x, y, spline.c) > allowed
        if not swinging.any():
            return
        mended = binary_dilation(swinging, iterations=_SPOILT)
        # The spline's own slope stays wherever a sound piece ends, so that the curve has no kink.
        inner = np.append(True, mended) & np.append(mended, True)
        t, stretch = self._stretched(x), x + (x[1] - x[0])
        slopes = np.where(inner, _local_slopes(x, y, t, stretch), spline(x, 1))
        spline.c[:, mended] = _tame_cubics(x, y, slopes, allowed)[:, mended]

        self._logarithmic = mended & (np.sign(y[:-1]) * np.sign(y[1:]) > 0)
        nonzero = np.where(y == 0, 1.0, y)  # Pieces that end in a zero are not used.
        size = np.abs(nonzero)
        allowed = np.log1p(allowed / np.maximum(size[:-1], size[1:]))
        cubics = _tame_cubics(t, np.log(size), slopes * stretch / nonzero, allowed)
        self._logarithms = PPoly(cubics, t)

    def _stretched(self, x: np.ndarray) -> np.ndarray:
        """Return ln x, shifted by one step so that x may be zero."""
        return np.log(x + (self.x[1] - self.x[0]))

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """Return y; beyond the points, that of the nearest."""
        x = np.clip(x, self.x[0], self.x[-1])
        y = self._cubics(x)
        if self._logarithmic.any():
            piece = np.searchsorted(self.x[1:-1], x, side="right")
            chosen = self._logarithmic[piece]
            size = np.exp(self._logarithms(self._stretched(np.asarray(x)[chosen])))
            y[chosen] = np.copysign(size, self.y[np.asarray(piece)[chosen]])
        return y

    def mesh(self) -> np.ndarray:
        """Return points, the first and the last among them, between which y is nearly a cubic."""
        if len(self.x) > _MESH:
            return self._thinned()
        points = [self.x]
        for k in np.flatnonzero(self._logarithmic):
            ends = self._stretched(self.x[k : k + 2])
            folds = abs(np.diff(np.log(np.abs(self.y[k : k + 2])))[0]) + ends[1] - ends[0]
            inner = np.linspace(ends[0], ends[1], int(min(folds / _FOLDS, _MOST_PARTS)) + 2)[1:-1]
            points.append(np.exp(inner) - (self.x[1] - self.x[0]))
        return np.unique(np.concatenate(points))

    def _thinned(self) -> np.ndarray:
        stride = -(-len(self.x) // _MESH)
        starts = np.arange(0, len(self.x), stride)
        kept = np.zeros(len(self.x), dtype=bool)
        kept[starts] = kept[-1] = True
        misses = np.abs(CubicSpline(self.x[kept], self.y[kept])(self.x) - self.y)
        worst = np.maximum.reduceat(misses, starts)
        floor = EQUAL * np.maximum.reduceat(np.abs(self.y), starts)
        floor += np.finfo(float).eps * np.abs(self.y).max()
        for block in np.argsort(floor - worst)[: 4 * _MESH // stride]:
            kept[starts[block] : starts[block] + stride] |= worst[block] > floor[block]
        return self.x[kept]


def _allowed_overshoot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return how far beyond its two points each piece may go, to judge by its neighbours."""
    steps, rises = np.diff(x), np.diff(y)
    # The end intervals may hold an extremum, as if the points went on in a mirror.
    secants = rises / steps
    before, after = np.append(-secants[1], secants[:-1]), np.append(secants[1:], -secants[-2])
    padded = np.pad(steps, 1, mode="reflect")
    width = np.minimum(steps, 2 * np.maximum(padded[:-2], padded[2:]))
    # A parabola overshoots by an eighth of width × the neighbours' slope; four times that may pass.
    at_extremum = 0.5 * width * np.minimum(np.abs(before), np.abs(after))
    sizes = np.pad(np.abs(rises), 1, mode="reflect")
    elsewhere = _SLACK * np.minimum(sizes[:-2], sizes[2:])
    allowed = np.where(np.sign(before) * np.sign(after) < 0, at_extremum, elsewhere)
    return allowed + ROUNDING * np.abs(y[1:])  # Rounding, on a level stretch.


def _overshoot(x: np.ndarray, y: np.ndarray, cubics: np.ndarray) -> np.ndarray:
    """Return how far beyond its two points each cubic goes."""
    steps, rises = np.diff(x), np.diff(y)
    # A cubic is furthest out where its slope, a s² + 2 b s + c, vanishes.
    a, b, c = 3 * cubics[0], cubics[1], cubics[2]
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b**2 - a * c), b))
        s = np.clip(np.nan_to_num([q / a, c / q]), 0, steps)
    risen = ((cubics[0] * s + b) * s + c) * s
    return np.abs(risen - rises / 2).max(axis=0) - (1 + 1e-12) * np.abs(rises) / 2


def _tame_cubics(
    x: np.ndarray, y: np.ndarray, slopes: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Return Hermite's cubics, as `PPoly` takes them; those that would swing are made monotone."""
    steps = np.diff(x)
    secants = np.diff(y) / steps

    def hermite(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        bend = (left + right - 2 * secants) / steps
        return np.array([bend / steps, (secants - left) / steps - bend, left, y[:-1]])

    # Slopes between zero and three times the secant make a cubic monotone (de Boor and Swartz).
    bounds = np.minimum(0, 3 * secants), np.maximum(0, 3 * secants)
    free = hermite(slopes[:-1], slopes[1:])
    monotone = hermite(np.clip(slopes[:-1], *bounds), np.clip(slopes[1:], *bounds))
    return np.where(_overshoot(x, y, free) > allowed, monotone, free)


def _local_slopes(x: np.ndarray, y: np.ndarray, t: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return the slope at each point from the smoothest four around it, in y(x) or in ln|y|(t)."""
    slopes, errors = np.zeros(len(x)), np.full(len(x), np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        signs = np.lib.stride_tricks.sliding_window_view(np.sign(y), 4)
        one_sign = np.abs(signs.sum(axis=1)) == 4
        for abscissae, values, factor, usable in (
            (x, y, np.ones(len(x)), True),
            (t, np.log(np.abs(y)), y / stretch, one_sign),
        ):
            for where, slope, error in _stencils(abscissae, values):
                error = np.abs(error * factor[where])
                better = usable & (error < errors[where])
                slopes[where][better] = (slope * factor[where])[better]
                errors[where][better] = error[better]
    return slopes


def _stencils(x: np.ndarray, y: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """For each place among four neighbours, yield the points, their cubic's slope and error."""
    count, differences = len(x) - 3, [y]
    for order in (1, 2, 3):
        differences.append(np.diff(differences[-1]) / (x[order:] - x[:-order]))
    first, second, third = (each[:count] for each in differences[1:])
    for place in range(4):
        where = slice(place, place + count)
        a, b, c, _ = gaps = [x[where] - x[k : k + count] for k in range(4)]
        slope = first + second * (a + b) + third * (a * b + a * c + b * c)
        # What the farthest of the four points adds to the slope.
        far = np.sort(np.abs(gaps), axis=0)
        yield where, slope, third * far[1] * far[2]
