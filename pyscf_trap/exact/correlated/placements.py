"""Small bases, each for one way to place the atoms in the wells.

A basis grows by what lowers its levels at once, so it stays in the wells where it began. The atoms
may yet lie lower in others, once they are correlated there too.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyscf_trap.exact.correlated.candidates import Candidates
from pyscf_trap.exact.correlated.elements import work
from pyscf_trap.exact.correlated.functions import Sector
from pyscf_trap.exact.correlated.improve import grown, started, tuned
from pyscf_trap.exact.correlated.problem import FewAtoms

#: No more placements than this are tried.
MOST_PLACEMENTS = 300
# A round adds half as many functions again, chosen from so many, and tunes all in so many steps.
_CANDIDATES, _STEPS = 32, 10


def placements(problem: FewAtoms) -> Iterator[tuple[int, ...]]:
    """Yield each atom's well, once for all placements that are permutations or mirror images."""
    if problem.separates or all(len(wells) == 1 for wells in problem.wells):
        return
    width = np.vstack(problem.wells)[:, 1].max() ** -0.5
    images = [*itertools.product(*[(1, -1) if has else (1,) for has in problem.mirrors])]
    choices = [
        itertools.combinations_with_replacement(
            range(len(problem.wells[problem.atoms.index(atom)])), count
        )
        for atom, count in Counter(problem.atoms).items()
    ]
    seen = set()
    for groups in itertools.product(*choices):
        chosen = tuple(itertools.chain(*groups))
        centers = np.array([own[k, 0] for own, k in zip(problem.wells, chosen, strict=True)])
        rounded = (map(tuple, np.rint(centers * image / width).tolist()) for image in images)
        key = min(tuple(sorted(zip(problem.atoms, each, strict=True))) for each in rounded)
        if key not in seen:
            seen.add(key)
            yield chosen


class PlacedBasis:
    """The lowest state in a sector in which each atom stays near one well."""

    def __init__(
        self,
        problem: FewAtoms,
        sector: Sector,
        widest: float,
        chosen: Sequence[int],
        random: np.random.Generator,
    ) -> None:
        limits, own = sector.limits.copy(), []
        for atom, (wells, k) in enumerate(zip(problem.wells, chosen, strict=True)):
            others = np.linalg.norm(np.delete(wells[:, 0], k, axis=0) - wells[k, 0], axis=1)
            ends = wells[k, 0] + others.min(initial=math.inf) / 2 * np.array([[-1], [1]])
            limits[..., atom] = np.clip(problem.masses[atom] ** 0.5 * ends, *limits[..., atom])
            own.append(wells[[k]])
        self._candidates = Candidates(problem, replace(sector, limits=limits), widest, random, own)
        self.basis = started(self._candidates.fresh(_CANDIDATES), problem.hamiltonian)
        #: How far each round lowered the energy.
        self.gains: list[float] = []

    @property
    def energy(self) -> float:
        return float(self.basis.spectrum.energies[0])

    @property
    def next_work(self) -> float:
        size, operator = len(self.basis.functions) + 3, self.basis.hamiltonian
        return _STEPS * work(size**2, self._candidates.sector, operator)

    def least_energy(self, others: Sequence["PlacedBasis"]) -> float:
        """Return how low it may yet fall: by its last gain, or by what the next one gave others."""
        rounds = len(self.gains)
        seen = [each.gains[rounds] for each in others if len(each.gains) > rounds > 0]
        gain = max(seen) if len(seen) > 2 else self.gains[-1] if rounds else math.inf
        return self.energy - 2 * gain

    def improve(self, room: float) -> None:
        """Add functions and tune them all, with `room` bytes for intermediate results."""
        functions, before, weights = self.basis.functions, self.energy, np.ones(1)
        parents = functions[np.arange(_CANDIDATES) % len(functions)]
        pool = self._candidates.fresh(_CANDIDATES) + self._candidates.variants(parents)
        basis = grown(self.basis, pool, max(len(functions) // 2, 3), weights)
        self.basis = tuned(basis, weights, _STEPS, room, lambda: True)[0]
        self.gains.append(before - self.energy)
