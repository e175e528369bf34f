"""Whether a fitted short-range term has stayed the small correction that it is meant to be.

It is right for two atoms in their lowest level. More atoms can gain from it by crowding into the
highest orbitals, so it is measured in the states that were found.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from pyscf_trap.many_body.pair_matrices import LocalPairTerm
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.tolerances import (
    TOLERATED,
)
from pyscf_trap.states.moments import one_body_mean
from pyscf_trap.states.problem import Problem

# The error is of second order in the correction C: this times C²/T for each atom beyond two, with
# the kinetic energy T. It was up to 2.3 for attracting atoms, against correlated Gaussians.
_SECOND_ORDER = 2.0


def fitted_parts(
    problem: Problem, corrections: Mapping[Pair, InteractionSum], vectors: np.ndarray
) -> np.ndarray:
    """Return the mean of the `corrections` in each row of `vectors`."""
    terms = {}
    for pair, correction in corrections.items():
        maker = problem.one_body.pair_integrals(problem.orbitals, pair, problem.max_memory)
        terms[pair] = LocalPairTerm(maker(correction, problem.system.reduced_mass(pair)))
    return problem.pair_means(terms, vectors)


def fit_doubts(
    problem: Problem,
    found: Eigenstates,
    shifts: np.ndarray,
    parts: np.ndarray,
    missing: np.ndarray | None,
) -> Iterator[Doubt]:
    """Yield a doubt if the fitted terms have too large `parts` in any root.

    They should also be about what geminals find `missing`, where that has been measured.
    """
    one_body, system = problem.one_body, problem.system
    matrices = [problem.in_orbitals(k, matrix) for k, matrix in enumerate(one_body.kinetic)]
    kinetic = [
        sum(one_body_mean(problem, vector, k, matrix) for k, matrix in enumerate(matrices))
        for vector in found.vectors
    ]
    factor = _SECOND_ORDER * max(system.atom_count - 2, 1)
    errors = np.abs(parts) * np.minimum(factor * np.abs(parts) / kinetic, 1)
    if missing is not None and system.atom_count > 2:
        errors = np.maximum(errors, np.abs(parts) - missing)
    if system.atom_count == 2 and system.shared_harmonic_trap and found.labels[0] == 0:
        errors[0] = 0  # The level that was fitted.
    rough = errors > TOLERATED * np.maximum(np.abs(shifts), abs(shifts[0]))
    if rough.any():
        root, show = int(rough.argmax()), system.show.energy
        yield Doubt(
            "stand-in",
            f"The fitted term is no small correction: it gives {show(parts[root], '.2g')} of the "
            f"shift of {show(shifts[root], '.2g')} in root {root}, and may draw the atoms into a "
            f"false bound state. The energy may be off by {show(errors[root], '.1g')}.",
            "Use pt.converge, a basis that resolves the potential, or Contact.like(potential).",
            errors[root],
        )
