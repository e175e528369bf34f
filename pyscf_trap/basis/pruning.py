"""Turn candidate shells into a well-conditioned basis that keeps their mirror symmetries."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from itertools import chain

import numpy as np

from pyscf_trap.basis.fitting import Gaussians, PlainShell
from pyscf_trap.basis.layout import Centers, numbered
from pyscf_trap.basis.shell_lists import ShellList
from pyscf_trap.integrals.shells import count_of_degree
from pyscf_trap.numerics.threads import one_blas_thread

# A shell is kept if each combination of its functions has this much weight outside those before.
_NOVELTY = 1e-4
# No eigenvalue of the normalised overlap falls below this, however the small weights pile up.
_SMALLEST = 1e-8


class Rank(IntEnum):
    """The order in which shells are offered for pruning."""

    MAIN = auto()
    SECOND_CHAIN = auto()
    DIFFUSE = auto()
    TIGHT = auto()
    BRIDGE = auto()
    HIGH_DEGREE = auto()


@dataclass(frozen=True)
class Candidate:
    """Cartesian shells of one exponent on one centre. A lower `rank` is tried first."""

    rank: int
    center: tuple[float, ...]
    exponent: float
    max_degree: int
    min_degree: int = 0

    @property
    def degrees(self) -> range:
        return range(self.min_degree, self.max_degree + 1)


def _overlaps(functions: Gaussians) -> Callable[[Sequence[int], Sequence[int]], np.ndarray]:
    """Return a function for blocks of the normalised overlap, which is too large to store."""
    factors, factor_of = zip(*map(functions.along, range(3)), strict=True)
    tables = [each.integrals(0.0) for each in factors]
    tables = [table / np.sqrt(np.outer(table.diagonal(), table.diagonal())) for table in tables]

    def block(rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        x, y, z = (
            table[:, own[columns]][own[rows]] for table, own in zip(tables, factor_of, strict=True)
        )
        return x * y * z

    return block


@one_blas_thread()
def prune(
    candidates: Sequence[Candidate], origin: np.ndarray
) -> tuple[Centers, dict[str, ShellList]]:
    """Keep each shell that adds something new. Its mirror images about `origin` go with it."""
    orbits: dict[tuple, list[PlainShell]] = defaultdict(list)
    for each in dict.fromkeys(candidates):
        distances = np.round(np.abs(each.center - origin) * each.exponent**0.5, 8)
        place = (float(distances @ distances), each.exponent, *distances.tolist())
        for degree in each.degrees:
            orbits[each.rank, degree, place].append((each.center, each.exponent, degree))
    ordered = [orbits[key] for key in sorted(orbits)]
    overlap = _overlaps(Gaussians.of_shells(chain(*ordered)))

    # Its first rows combine the accepted functions into orthonormal ones; the rest is room to grow.
    orthonormal = np.zeros((0, 0))
    accepted: list[int] = []
    by_center: dict[tuple[float, ...], ShellList] = defaultdict(list)
    start = 0
    for orbit in ordered:
        own = range(start, start + sum(count_of_degree(degree) for *_, degree in orbit))
        start, count = own.stop, len(accepted)
        earlier = orthonormal[:count, :count]
        known = overlap(accepted, own).T @ earlier.T
        remainder = overlap(own, own) - _SMALLEST * np.eye(len(own)) - known @ known.T
        if np.linalg.eigvalsh(remainder)[0] > _NOVELTY:
            grown = count + len(own)
            if grown > len(orthonormal):
                orthonormal = np.pad(earlier, (0, len(own) + count // 4))
            orthonormal[count:grown, :grown] = np.linalg.solve(
                np.linalg.cholesky(remainder), np.hstack([-known @ earlier, np.eye(len(own))])
            )
            accepted += own
            for center, exponent, degree in orbit:
                by_center[tuple(center)].append([degree, [float(exponent), 1.0]])
    centers = numbered(by_center)
    return centers, {
        label: shells for (label, _), shells in zip(centers, by_center.values(), strict=True)
    }
