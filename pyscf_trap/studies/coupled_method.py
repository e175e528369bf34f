"""The way to the complete-basis limit for coupled internal states."""

import numpy as np

from pyscf_trap.basis.automatic import QUALITIES
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.numerics.budget import SECOND, Budget
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.studies.convergence import FULL_CI
from pyscf_trap.studies.methods import Method

# The work of the first step for each pair of atoms, and its growth from one basis to the next.
_FIRST_WORK, _GROWTH = 0.5 * SECOND, 6


class CoupledFullCI(Method):
    """Full CI in each automatic basis in turn. A bar is its own `error`, and the last change."""

    name = FULL_CI

    def run(self, tol: float, budget: Budget) -> None:
        system = self.goal.mol.system
        work = _FIRST_WORK * max(system.atom_count - 1, 1) ** 2 * len(system.separated.centers)
        self.obstacle = Doubt("not-converged", "the largest basis was reached")
        for basis in QUALITIES:
            if self.error <= tol:
                return
            if self.steps and not budget.allows(work):
                self.obstacle = Doubt("budget", "the next step would pass max_time")
                return
            budget.spend(work)
            work *= _GROWTH
            try:
                self._take_step(basis, budget)
            except MemoryError as error:
                if not self.steps:
                    raise
                self.obstacle = Doubt("budget", str(error).rstrip("."))
                return

    def _take_step(self, basis: str, budget: Budget) -> None:
        goal, start = self.goal, budget.elapsed
        with muted() as doubts:
            mol = goal.mol.copy()
            mol.atom, mol.basis, mol.cart = None, basis, True
            solver = FCI(mol).run(nroots=goal.nroots, parity=goal.parity, molecular=goal.molecular)
            is_sound = np.atleast_1d(solver.bound & solver.converged)
        energies = np.atleast_1d(solver.e_tot)
        errors = np.full(len(energies), np.inf)
        if self.steps and solver.error is not None:
            change = np.abs(energies - self.steps[-1].e_tot)
            errors = np.where(is_sound, np.maximum(solver.error, change / 2), np.inf)
        # A doubt about the orbitals that has a size is in the bar.
        self.doubts = [each for each in doubts if each.code != "orbitals" or each.size is None]
        self.parities, count = solver.parities, max(map(len, solver.states[0].problem.orbitals))
        values, seconds = np.array([energies, energies, errors]), budget.elapsed - start
        self.steps.append(self._step(QUALITIES[basis].harmonic_degree, count, values, seconds))
