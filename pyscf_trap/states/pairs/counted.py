"""Counting on sites, where the part of a pair that the orbitals lack lies on one site."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.tolerances import TOLERATED
from pyscf_trap.numerics.voronoi import cell_weights
from pyscf_trap.states import counting, internal
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.pairs import measures
from pyscf_trap.states.pairs.function import PairFunction
from pyscf_trap.states.pairs.observed import first_density
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.sites import Pattern


@dataclass(frozen=True)
class Counted:
    """A normalised `vector`; for two atoms, the part of their `function` that is not `outside`."""

    problem: Problem
    vector: np.ndarray
    outside: float = 0.0
    function: PairFunction | None = None
    #: It is told the doubts about a `function`.
    listener: Callable[[list[Doubt]], object] = len

    def occupations(self, components: Sequence[int], sites: np.ndarray) -> np.ndarray:
        if self.function is None:
            return counting.occupations(self.problem, self.vector, components, sites)
        sides = zip(
            self.problem.space.component_pairs[0],
            (self.function, self.function.swapped()),
            strict=True,
        )
        total = np.zeros(len(sites))
        for points, values in (
            measures.sampled(first_density(f)) for k, f in sides if k in components
        ):
            weights = cell_weights(
                sites, [points[:, 0, 0, 0], points[0, :, 0, 1], points[0, 0, :, 2]]
            )
            total += np.sum(weights * values, axis=(1, 2, 3)) / values.sum()
        return total

    def _together(self, sites: np.ndarray) -> np.ndarray:
        """Return the probability that both atoms are on each site, outside the orbitals."""
        if self.function is None:
            return np.zeros(len(sites))
        everyone, found = range(len(self.problem.space.components)), np.zeros(len(sites))
        for k in everyone:
            plain = counting.occupations(self.problem, self.vector, [k], sites)
            found += (self.occupations([k], sites) - (1 - self.outside) * plain) / 2
        self.listener(_cut_pairs(self.function, self.outside, sites))
        return found

    def patterns(self, sites: np.ndarray) -> dict[tuple[Pattern, ...], float]:
        if isinstance(self.problem, CoupledProblem):
            return internal.patterns(self.problem, self.vector, sites)
        found = counting.patterns(self.problem, self.vector, sites)
        if self.function is None:
            return found
        found = {key: (1 - self.outside) * value for key, value in found.items()}
        for site, share in zip(
            np.eye(len(sites), dtype=int), self._together(sites).tolist(), strict=True
        ):
            key = tuple(
                tuple((each.space.atoms * site).tolist()) for each in self.problem.space.components
            )
            found[key] = max(found[key] + share, 0.0)
        return found

    def density_correlations(self, sites: np.ndarray, pair: Pair) -> np.ndarray:
        plain = counting.density_correlations(self.problem, self.vector, pair, sites)
        first, second = (self.problem.system.species[k].total for k in pair)
        return (1 - self.outside) * plain + first * second * np.diag(self._together(sites))

    def spin_correlations(self, sites: np.ndarray, axis: str, species: int) -> np.ndarray:
        plain, kind = (
            counting.spin_correlations(self.problem, self.vector, species, sites, axis),
            self.problem.system.species[species],
        )
        if isinstance(self.problem, CoupledProblem) and axis != "z":
            flips = internal.double_flips(self.problem, self.vector, species, sites)
            plain += flips if axis == "x" else -flips
        # Atoms that meet are symmetric in space, so two bosons have the spin 1 and two fermions 0.
        along = (kind.counts[0] - kind.counts[1]) ** 2 / 4
        spin = kind.total / 2 * (kind.total == 1 or kind.exchange_sign > 0)
        square = along if axis == "z" else (spin * (spin + 1) - along) / 2
        return (1 - self.outside) * plain + square * np.diag(self._together(sites))


def _cut_pairs(function: PairFunction, outside: float, sites: np.ndarray) -> list[Doubt]:
    """Tell whether a border runs through the places where the atoms are close."""
    rises = (function.strengths @ function.profiles.rises)[:, None]
    if len(sites) < 2 or not rises.any():
        return []
    points = measures.sampled(first_density(function))[0][::2, ::2, ::2].reshape(-1, 3)
    close = np.abs(function.sources.at_points(rises, points)[:, 0]) ** 2
    first, second = np.sort(np.linalg.norm(points[:, None] - sites, axis=-1))[:, :2].T
    width = 2 * max(function.grid.steps)
    size = (
        outside * float(np.average(np.exp(-(((second - first) / width) ** 2)), weights=close)) / 5
    )
    cause = (
        "A border between the sites runs through a tightly bound pair. The chance that it parts "
        f"the two atoms may be off by {size:.0%}."
    )
    return [Doubt("tight-pair", cause, "Count them in shots from sample.", size)] * int(
        size > TOLERATED / 4
    )
