"""Whether a state means the same when a `Contact` is folded with its dimer and without.

The dimer takes up directions in the orbitals, so two atoms in one well have another vector in each
case. Atoms that are apart have the same.
"""

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.many_body.pair_matrices import LocalPairTerm
from pyscf_trap.model.interactions import Gaussian, InteractionSum
from pyscf_trap.model.system import Pair
from pyscf_trap.states.problem import Problem

# The mean of a Gaussian as wide as a pair is 0.35 for two atoms in one well. This is 1% of that.
_TOGETHER = 0.0035

ADVICE = (
    "A pair's vector differs between molecular=True and False. Take all states from runs with "
    "molecular=True, where the unbound atoms are a higher root."
)


def _binding_pairs(problem: Problem) -> list[Pair]:
    system = problem.system
    return [
        pair
        for pair, each in system.all_interactions()
        if problem.treatment.folds(each) and (system.is_coupled or system.can_meet(pair))
        if each.contact is not None and each.contact.binds
    ]


def is_misread(problem: Problem, vector: np.ndarray, molecular: bool) -> bool:
    """Tell whether the normalised `vector` would be another state under the option `molecular`."""
    pairs = _binding_pairs(problem)
    if molecular == problem.treatment.molecular or not pairs:
        return False
    one_body, system, terms = problem.one_body, problem.one_body.system, {}
    for a, b in pairs:
        frequencies = wells_or_error(system, a)[0].frequencies(system.species[a].mass)
        mass = system.reduced_mass((a, b))
        probe = InteractionSum.of(Gaussian(1, (mass * np.prod(frequencies) ** (1 / 3)) ** -0.5))
        maker = one_body.pair_integrals(problem.orbitals, (a, b), problem.max_memory)
        terms[a, b] = LocalPairTerm(maker(probe, mass))
    return bool(problem.pair_means(terms, vector[None])[0] > _TOGETHER)


def is_misread_in(problem: Problem, vector: np.ndarray, other: Problem) -> bool:
    """Tell the same for the option of an `other` problem, if that has a dimer at all."""
    return bool(_binding_pairs(other)) and is_misread(problem, vector, other.treatment.molecular)
