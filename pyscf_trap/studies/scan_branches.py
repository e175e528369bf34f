"""Which root at a scan's point continues which state of the point before."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from pyscf_trap.numerics.tolerances import DEGENERATE, NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.overlap import inner_products
from pyscf_trap.stores.scan import Point

# Two roots lie on a crossing if they are closer than this share of their coupling at the point
# before: their gap then shrank tenfold in one step.
_ON_A_CROSSING = 0.2
# A state has a successor if this much of it lies in the next point's roots.
_SAME_STATE = 0.5


@dataclass(frozen=True)
class Branches:
    """The followed states at one point.

    Attributes:
        point: The roots there.
        order: The root that gives each branch its energy.
        mixing: Each state's bra, as [branch, root]. Only roots on a crossing are mixed.
        overlap: Each state's squared overlap with the branch's state at the point before.
        lost_dimer: Whether a resonance lies in between, with the lowest state on one side only.
    """

    point: Point
    order: np.ndarray
    mixing: np.ndarray
    overlap: np.ndarray
    lost_dimer: bool = False

    @classmethod
    def begin(cls, point: Point) -> "Branches":
        count = len(point.energies)
        return cls(point, np.arange(count), np.eye(count), np.ones(count))

    def go_on(self, point: Point) -> "Branches":
        """Return the branches at the next point."""
        count, products = len(self.order), inner_products(self.point.states, point.states)
        conflict = np.any(self.point.parities[self.order, None] * point.parities < 0, axis=-1)
        amplitudes = self.mixing @ products * ~conflict
        levels = _levels(point, amplitudes, self.point.energies[self.order])
        # Any mixture of a level's roots is as good a state as they are.
        weights = np.abs(amplitudes) ** 2 @ (np.equal.outer(levels, levels) + np.eye(count)) / 2
        disorder = np.subtract.outer(self.order, np.arange(count)) ** 2 / count**2
        # Overlaps decide. Where they are silent, symmetry does, and then the energies' order.
        cost = NOTICEABLE * conflict + NEGLIGIBLE * disorder - weights
        order = linear_sum_assignment(cost)[1]

        mixing = np.zeros((count, count), amplitudes.dtype)
        for level in np.unique(levels):
            block = np.ix_(levels[order] == level, levels == level)
            mixing[block] = polar(amplitudes[block])[0]
        overlap = np.abs(np.sum(amplitudes * mixing.conj(), axis=1)) ** 2
        return Branches(point, order, mixing, overlap, _loses_dimer(self.point, point, products))


def _levels(point: Point, amplitudes: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Give roots the same label if they are degenerate, so that a solver mixes them at random."""
    metric = amplitudes.conj().T @ amplitudes
    matrix = amplitudes.conj().T @ (earlier[:, None] * amplitudes)
    means = matrix.diagonal().real / np.maximum(metric.diagonal().real, np.finfo(float).tiny)
    coupling = np.abs(matrix - metric * np.add.outer(means, means) / 2)
    gaps = np.abs(np.subtract.outer(point.energies, point.energies))
    close = gaps <= _ON_A_CROSSING * coupling + DEGENERATE * np.abs(point.energies).max()
    alike = np.all(point.parities[:, None] == point.parities, axis=-1)
    return connected_components(close & alike, directed=False)[1]


def _loses_dimer(first: Point, second: Point, products: np.ndarray) -> bool:
    one, other = (
        sum(bool(each.contact and each.contact.binds) for _, each in system.all_interactions())
        for system in (first.states.mol.system, second.states.mol.system)
    )
    lowest = products[0] if one < other else products[:, 0]
    return one != other and bool(np.vdot(lowest, lowest).real < _SAME_STATE)
