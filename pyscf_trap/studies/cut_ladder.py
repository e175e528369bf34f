"""The way to the complete-basis limit for many atoms: full CI under an ever higher cut."""

import math

import numpy as np

from pyscf_trap.full_ci.cut_problem import obstacle
from pyscf_trap.full_ci.cutting import Costs
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.numerics.budget import SECOND, Budget
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.oscillator_basis import is_harmonic
from pyscf_trap.studies.convergence import CUT_CI
from pyscf_trap.studies.ladder import level_error, setup_work
from pyscf_trap.studies.methods import Goal, Method

# The work of a whole search, for each configuration.
_SEARCH = 6e-5 * SECOND
# Each cut-off is higher than the last by this share, in whole steps.
_GROWTH = 1 / 4
# Cuts with up to so many steps may just be too low for the roots.
_LOW = 3


class CutCI(Method):
    name = CUT_CI

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._mol = goal.mol.copy().build(False, atom=[], basis="auto")
        self._solver = FCI(self._mol).set(
            molecular=goal.molecular, parity=goal.parity, total_spin=goal.total_spin
        )
        # The steps of the last cut-off, and the sectors into which its configurations fall.
        self._height, self._sectors = 0, 1

    def first_work(self, limit: float) -> float:
        return setup_work(self._mol.system)

    def run(self, tol: float, budget: Budget) -> None:
        system = self._mol.system
        if reason := obstacle(system) or (system.atom_count < 3 and "so few atoms"):
            raise ValueError(f"The method {self.name!r} is not for {reason}. Leave it out.")
        with muted():
            posed = self._solver.set(cutoff=0.0, nroots=self.goal.nroots).under_cut()
        costs = posed.costs
        self._sectors = 2 ** posed.problem.one_body.symmetry.mirrors.bit_count()
        self._solver.set(conv_tol=min(tol, costs.step) * NOTICEABLE**2)
        # Folding makes up for the correlation of the atoms that have to stay in the lowest band.
        self._solver.set(renormalize=costs.counts_atoms or None)
        try:
            while self.error > tol and self._take_step(costs, budget):
                pass
        except MemoryError as error:
            if not self.steps:
                raise
            self.obstacle = Doubt("budget", str(error).partition(". Raise")[0])

    def _work(self, costs: Costs, cutoff: float) -> float:
        cut = costs.cut(cutoff)
        pairs = max(map(len, cut.costs)) ** 2 / self._sectors
        search = _SEARCH * cut.count(costs.system.species) * self.goal.nroots**0.5
        return setup_work(costs.system) + search + self._sectors * pairs**3

    def _take_step(self, costs: Costs, budget: Budget) -> bool:
        """Take the next step, unless there is none or the budget has no room for it."""
        if self._height * costs.step >= costs.highest:
            self.obstacle = Doubt("not-converged", "the largest basis was reached")
            return False
        self._height += max(round(_GROWTH * self._height), 1)
        start, cutoff = budget.elapsed, self._height * costs.step
        self.obstacle = Doubt("budget", "the next step would pass max_time")
        work = self._work(costs, cutoff)
        if self.steps and not budget.allows(work):
            return False
        budget.spend(work)
        try:
            with muted() as doubts:
                solver = self._solver.run(cutoff=cutoff)
                is_sound = np.atleast_1d(solver.bound & solver.converged)
        except ValueError:
            if self.steps or self._height > _LOW + math.log2(self.goal.nroots):
                raise
            return True
        self.parities, beyond = solver.parities, solver.beyond_cut
        assert beyond is not None
        self.doubts = [each for each in doubts if each.code != "orbitals" or each.size is None]
        errors = np.where(is_sound & (solver.error is not None), beyond.error, np.inf)
        problem, energies = solver.states[0].problem, np.atleast_1d(solver.e_tot)
        if problem.system.has_contact and not is_harmonic(problem.system):
            errors += sum(
                level_error(problem.one_body, species, len(energies), solver.max_memory)
                for species in range(len(problem.orbitals))
            )
        values = np.array([energies, energies + beyond.change, errors])
        quanta = self._height * (1 if costs.counts_atoms else 2)
        count = max(map(len, problem.orbitals))
        self.steps.append(self._step(quanta, count, values, budget.elapsed - start))
        return True
