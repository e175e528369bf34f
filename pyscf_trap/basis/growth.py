"""Add Gaussians to a basis until it holds states that are known on a grid.

Rings, dimples, thin barriers and large clouds have shapes that no rule for a well foresees.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pyscf_trap.basis.fitting import AxisTables, Fit, Gaussians, Metric
from pyscf_trap.grids.grid import Grid
from pyscf_trap.integrals.primitives import Factors
from pyscf_trap.numerics.tensors import along_axes
from pyscf_trap.numerics.tolerances import NOTICEABLE

#: A basis with more functions than this is not grown, which would take minutes.
LARGEST = 2400

# Each round offers this many functions, and takes up to this many, or a sixth of a large basis.
_OFFERED, _TAKEN = 2400, 160
_MOST_ROUNDS = 10
# Growth ends when a round leaves more than this share of the error.
_STALLED = 0.85
# A function needs this share outside those before it, which keeps the overlap well-conditioned.
_NOVELTY = 2e-3
# The offered exponents differ by this factor, and their centres are this far apart in 1/√exponent.
_RATIO, _SPACING = 1.6, 0.45
# They go from this fraction of the states' softest exponent, to this over the finest cell squared.
_WIDEST, _NARROWEST = 0.3, 0.8
# At most this many centres are rated for each exponent.
_MOST_CENTRES = 100_000


@dataclass(frozen=True)
class Targets:
    """States [state, x, y, z] for a basis to hold, each to within its tolerance in energy.

    Attributes:
        heights: What an error costs at each point besides its kinetic energy, as V − E does.
        quantum: The states' scale of energy.
        exponent: One that suits their stiffest direction.
        admits: Tells which Gaussians, by centre and exponent, may be used.
        aim: A basis that has to grow does so until its errors are this share of the tolerances.
    """

    grid: Grid
    states: np.ndarray
    tolerances: np.ndarray
    heights: np.ndarray
    mass: float
    quantum: float
    exponent: float
    admits: Callable[[np.ndarray, float], np.ndarray]
    aim: float = 0.25


def _exponents(targets: Targets) -> np.ndarray:
    grid = targets.grid
    # A round Gaussian much wider than the narrowest extent would mostly lie outside the states.
    low = _WIDEST / (4 * grid.variances(targets.states).min())
    high = _NARROWEST / min(line.cells.min() for line in grid.lines) ** 2
    first, last = (math.log(each / targets.exponent, _RATIO) for each in (low, high))
    return targets.exponent * _RATIO ** np.arange(math.floor(min(first, 0)), max(last, 1))


def _rated_centres(
    targets: Targets,
    errors: np.ndarray,
    exponent: float,
    origin: np.ndarray,
    mirrors: Sequence[bool],
    generator: np.random.Generator,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return a lattice on one side of the mirrors, and each Gaussian's overlap with the errors."""
    step, axes = _SPACING / math.sqrt(exponent), []
    for axis, line in enumerate(targets.grid.lines):
        profile = np.sum(errors**2, axis=tuple({0, 1, 2, 3} - {axis + 1}))
        ends = (np.array([line.low, line.high]) - origin[axis]) / step
        first = 0 if mirrors[axis] else math.ceil(ends[0])
        x = origin[axis] + step * np.arange(first, max(ends[1], first + 1))
        felt = np.interp(x, line.points, profile)
        axes.append(x[(felt >= NOTICEABLE * felt.max()) | (x == origin[axis])])
    while math.prod(map(len, axes)) > _MOST_CENTRES or max(map(len, axes)) ** 2 > _MOST_CENTRES:
        longest = max(range(3), key=lambda axis: len(axes[axis]))
        axes[longest] = generator.choice(axes[longest], len(axes[longest]) // 2, replace=False)
    tables = [
        AxisTables.of(Factors(x, np.full(len(x), exponent), np.zeros(len(x), int)), line).on_line
        for x, line in zip(axes, targets.grid.lines, strict=True)
    ]
    return axes, np.sum(along_axes(tables, errors) ** 2, axis=0)


def _offers(
    targets: Targets,
    errors: np.ndarray,
    origin: np.ndarray,
    mirrors: Sequence[bool],
    generator: np.random.Generator,
) -> Iterator[Gaussians]:
    """Yield sets of mirror images, drawn at each exponent by how much of the errors they meet."""
    exponents = _exponents(targets)
    signs = np.array(list(product(*((1, -1) if mirror else (1,) for mirror in mirrors))))
    for exponent in exponents:
        axes, ratings = _rated_centres(targets, errors, exponent, origin, mirrors, generator)
        # The highest ratings alone would all be neighbours, of which one is enough.
        keys = ratings.ravel() / generator.exponential(size=ratings.size)
        drawn = np.argsort(-keys)[: math.ceil(1.5 * _OFFERED / len(exponents) / len(signs))]
        places = np.unravel_index(drawn, ratings.shape)
        centers = np.column_stack([x[place] for x, place in zip(axes, places, strict=True)])
        centers = centers[targets.admits(centers, exponent)]
        offsets = centers[:, None] - origin
        # A centre on a mirror is its own image there.
        distinct = np.all((signs > 0) | (offsets != 0), axis=2)
        for every, kept in zip(origin + signs * offsets, distinct, strict=True):
            images = every[kept]
            yield Gaussians.round(images, np.full(len(images), exponent))


def additions(
    basis: Gaussians,
    targets: Targets,
    origin: np.ndarray,
    find_mirrors: Callable[[], Sequence[bool]],
) -> list[Gaussians]:
    """Return the sets of mirror images to add, in order; none if the basis is good as it is."""
    grid, states, shift = targets.grid, targets.states, targets.quantum
    generator, mirrors = np.random.default_rng(0), None
    added: list[Gaussians] = []
    allowed, before = targets.tolerances, math.inf
    for _ in range(_MOST_ROUNDS):
        fit = Fit(Metric(basis, grid, targets.mass, shift), len(basis), states)
        remainders = fit.remainders()
        beyond = np.maximum(targets.heights - shift, 0)
        errors = np.maximum(fit.misfits, 0) + np.sum(beyond * remainders**2, axis=(1, 2, 3))
        excess = np.maximum(errors / targets.tolerances - targets.aim, 0).sum()
        if np.all(errors <= allowed) or excess > _STALLED * before or len(basis) > LARGEST:
            break
        allowed, before, mirrors = (
            targets.aim * targets.tolerances,
            excess,
            mirrors or find_mirrors(),
        )

        pulls = grid.kinetic(remainders, targets.mass) + shift * remainders
        pulls *= np.sqrt((errors > allowed) / allowed)[:, None, None, None]
        if not (offers := list(_offers(targets, pulls, origin, mirrors, generator))):
            break
        pool = basis + Gaussians.round(
            np.vstack([each.centers for each in offers]),
            np.concatenate([each.exponents for each in offers]),
        )
        chosen = Fit(Metric(pool, grid, targets.mass, shift), len(basis), states).best_additions(
            np.arange(len(basis), len(pool)),
            np.repeat(np.arange(len(offers)), list(map(len, offers))),
            allowed * np.clip(0.9 * fit.misfits / (errors + 1e-300), 0.1, 1),
            _NOVELTY,
            max(_TAKEN, len(basis) // 6),
        )
        added += [offers[index] for index in chosen]
        basis = sum((offers[index] for index in chosen), basis)
    return added
