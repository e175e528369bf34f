"""The local interaction that best stands for a `Contact` within a set of orbitals.

PySCF's solvers take only local potentials, and a folded `Contact` is none. So a bare δ gets the
strength at which the low levels of two atoms have, together, the exact shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairTerm
from pyscf_trap.many_body.root_search import lowest_states
from pyscf_trap.model.interactions import Contact
from pyscf_trap.model.particles import Bosons
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.spectra import level_spacing
from pyscf_trap.numerics.tolerances import EQUAL, NEGLIGIBLE


@dataclass(frozen=True)
class LocalStandIn:
    contact: Contact
    #: The largest error among the fitted levels of two atoms, as a share of the largest shift. That
    #: of the next levels counts a third, as they matter only in excited states.
    miss: float


def _shifts(core: np.ndarray, orbitals: Orbitals, term: PairTerm, count: int) -> np.ndarray:
    """Return how far the `term` moves the lowest levels of two atoms that can meet."""
    space, levels = ConfigurationSpace([Bosons(2)], [orbitals.labels]), np.linalg.eigvalsh(core)
    criteria = Criteria.for_energies(EQUAL * level_spacing(levels), level_spacing(levels), 1000)
    product = Hamiltonian(space, [core], {(0, 0): term}).prepare()
    found = lowest_states(product, np.unique(space.labels).tolist(), count, criteria)
    if not found.converged:
        raise RuntimeError("The levels of two atoms did not converge. Give compact fewer orbitals.")
    return (
        found.energies - np.sort(np.add.outer(levels, levels)[np.tril_indices(len(core))])[:count]
    )


def local_stand_in(
    cores: Sequence[np.ndarray], folded: FoldedContact, unit: PairIntegrals, occupied: int
) -> LocalStandIn:
    """Fit as many levels as the lowest `occupied` orbitals have pairs.

    `cores` are the one-body matrices that go with the bare and with the folded term, and `unit`
    are the integrals of `Contact(1)`.
    """
    orbitals, count = unit.left, occupied * (occupied + 1) // 2
    tested = count + (occupied + 1) * (occupied < len(orbitals))
    exact = _shifts(cores[1], orbitals, folded, tested)
    # The trap's length as a measure: at many of them, a δ is as good as a hard wall.
    length = (folded.folding.atoms.reduced_mass * folded.folding.omegas.max()) ** -0.5

    def errors(angle: float, levels: int = count) -> np.ndarray:
        scaled = PairIntegrals(orbitals, orbitals, length * np.tan(angle) * unit.values)
        return _shifts(cores[0], orbitals, LocalPairTerm(scaled), levels) - exact[:levels]

    angle = np.sign(exact[:count].sum()) * np.arctan(100)
    if angle * errors(angle).sum() > 0:
        angle = brentq(lambda x: errors(x).sum(), 0, angle, rtol=NEGLIGIBLE, xtol=EQUAL)
    misses = np.abs(errors(angle, tested)) / (np.abs(exact).max() or 1)
    miss = max(misses[:count].max(), misses.max() / 3)
    return LocalStandIn(Contact(float(length * np.tan(angle))), float(miss))
