"""Random correlated Gaussians, from which the best are chosen."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pyscf_trap.exact.correlated.functions import Functions, Neighbourhood, Sector
from pyscf_trap.exact.correlated.problem import FewAtoms

# These shape the search alone; any choice gives upper bounds. Widths are drawn from this share of
# the interaction's size, and a well's stiffness is varied by factors with this logarithmic spread.
_NARROWEST, _STIFFNESS_SPREAD = 0.2, 0.7
# The share of the pairs that a fresh function draws together, in a trap.
_CORRELATED = 0.6
# A variant of a function lies this far from it, in the units of `Neighbourhood`.
_STEPS = (0.1, 0.25, 0.5)


class Candidates:
    """Draws functions for a sector, with widths up to `widest`, in each atom's `wells` or all."""

    def __init__(
        self,
        problem: FewAtoms,
        sector: Sector,
        widest: float,
        random: np.random.Generator,
        wells: Sequence[np.ndarray] = (),
    ) -> None:
        self.wells = wells or problem.wells
        self.problem, self.sector, self.random = problem, sector, random
        pairs = [a - b for a, b in itertools.combinations(problem.positions, 2)]
        self.pairs = np.reshape(pairs, (-1, problem.size))
        sizes = [fit.size for fit, _ in problem.fits] + [widest / 10]
        self.widths = math.log(_NARROWEST * min(sizes)), math.log(widest)

    def _pair_matrices(self, chosen: np.ndarray) -> np.ndarray:
        """Return [function, group] with a round Gaussian in each chosen distance."""
        count, groups = len(chosen), len(self.sector.groups)
        stiffnesses = np.exp(-2 * self.random.uniform(*self.widths, chosen.shape)) * chosen
        # Correlations that are wider than the trap along one axis still matter along the others.
        varied = stiffnesses[:, None] * np.exp(self.random.normal(0, 0.2, (count, groups, 1)))
        return np.einsum("fgp,pi,pj->fgij", varied, self.pairs, self.pairs)

    def fresh(self, count: int) -> Functions:
        """Return products of one orbital for each atom and Gaussians in the distances."""
        problem, sector, random = self.problem, self.sector, self.random
        chosen = random.random((count, len(self.pairs))) < (1 if problem.free else _CORRELATED)
        matrices = self._pair_matrices(chosen)
        vectors = random.normal(size=(count, len(sector.vector_axes), problem.size))
        if not problem.free:
            picks = [wells[random.integers(len(wells), size=count)] for wells in self.wells]
            centers, stiffnesses = np.transpose(picks, (2, 1, 3, 0))
            centers = centers + random.normal(0, 0.7, centers.shape) / np.sqrt(stiffnesses)
            stiffnesses = stiffnesses[:, [group[0] for group in sector.groups]]
            spreads = _STIFFNESS_SPREAD * random.random((count, 1, 1))
            stiffnesses = stiffnesses * np.exp(spreads * random.normal(size=stiffnesses.shape))
            forms = problem.positions
            matrices += np.einsum("fga,ai,aj->fgij", stiffnesses, forms, forms)
            for index, axis in enumerate(sector.vector_axes):
                if sector.shifted[axis]:
                    group = sector.group_of[axis]
                    pull = (stiffnesses[:, group] * centers[:, axis]) @ forms
                    shifts = np.linalg.solve(matrices[:, group], pull[..., None])[..., 0]
                    vectors[:, index] = np.clip(shifts, *sector.limits[:, axis])
        return Functions(sector, np.linalg.cholesky(matrices), vectors)

    def variants(self, parents: Functions) -> Functions:
        """Return a neighbour of each function; in some, one pair is drawn together besides."""
        around, random = Neighbourhood(parents), self.random
        steps = random.choice(_STEPS, (len(parents), 1)) * random.normal(size=around.shape)
        moved = around.at(steps)
        chosen = random.integers(2 * len(self.pairs) or 1, size=(len(parents), 1))
        matrices = moved.roots @ moved.roots.swapaxes(2, 3) + 1e-3 * self.sector.floors
        matrices += self._pair_matrices(chosen == np.arange(len(self.pairs)))
        return Functions(self.sector, np.linalg.cholesky(matrices), moved.vectors)
