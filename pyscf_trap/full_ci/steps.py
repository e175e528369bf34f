"""The steps of a full CI: adopting orbitals, choosing the sectors, and searching them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger
from tqdm.auto import tqdm

from pyscf_trap.full_ci.total_spin import require_kept
from pyscf_trap.many_body.parity import labels_with
from pyscf_trap.many_body.root_search import BlockDiagonal, Eigenstates, lowest_states
from pyscf_trap.many_body.spin import Spin
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.tolerances import (
    NOTICEABLE,
)
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states.problem import Problem
from pyscf_trap.stores.full_ci import FullCIFile

#: Orbitals [basis function, orbital]; for a mixture, also a dict of them by name.
Coefficients = np.ndarray | Mapping[str, np.ndarray]

# A run shows its progress once it has taken this many seconds.
_PATIENCE = 5


def given_coefficients(one_body: OneBody, given: Coefficients) -> list[np.ndarray]:
    """Return a user's orbitals for each species, after checking their shape."""
    names, size = one_body.system.names, len(one_body.overlap)
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    if set(by_name) != set(names):
        raise ValueError(f"mo_coeff is for {list(by_name)}, but the species are {names}.")
    chosen = []
    for name in names:
        coefficients = np.asarray(by_name[name])
        if coefficients.ndim == 3:
            coefficients = coefficients[0]  # Of one set for each internal state, as from UHF.
        if coefficients.ndim != 2 or len(coefficients) != size or np.iscomplexobj(coefficients):
            raise ValueError(
                f"mo_coeff must be a real array of shape ({size}, orbitals), "
                f"not {coefficients.shape}."
            )
        chosen.append(coefficients)
    return chosen


def require_states(available: int, nroots: int) -> None:
    if available < nroots:
        raise ValueError(
            f"nroots = {nroots}, but there are only {available} such states in these orbitals. "
            "Ask for fewer, use more orbitals, or raise cutoff if you have set it."
        )


def sectors(problem: Problem, parity: Sequence[int], nroots: int) -> list[int]:
    """Return the labels of the sectors to search."""
    holders = "the trap, the basis and the orbitals, with symmetry=True,"
    if problem.system.is_coupled:
        holders = f"each internal state's trap, the recoil, {holders}"
    labels = labels_with(parity, problem.mirrors, holders)
    sizes = np.bincount(problem.space.labels, minlength=8)
    require_states(sizes[labels].sum(), nroots)
    return [label for label in labels if sizes[label]]


def search(
    product: BlockDiagonal,
    labels: list[int],
    nroots: int,
    criteria: Criteria,
    file: FullCIFile,
    log: logger.Logger,
    spin: Spin | None = None,
) -> Eigenstates:
    """Find the lowest states, showing the progress and saving it."""
    require_kept(product, labels[0], spin)
    quiet = log.verbose < logger.NOTE
    with tqdm(desc="Full CI", delay=_PATIENCE, disable=quiet, leave=False) as progress:

        def observe(label: int, energy: float, residual: float, vectors: Callable) -> None:
            status = (
                f"sector {labels.index(label) + 1}/{len(labels)}, "
                f"E = {energy:.10f}, residual {residual:.1e}"
            )
            log.info("%s", status)
            progress.set_postfix_str(status, refresh=False)
            progress.update()
            if file.path:
                file.update(label, vectors())

        found = lowest_states(product, labels, nroots, criteria, dict(file.vectors), observe, spin)
    require_states(len(found.energies), nroots)
    return found


def from_stock_vector(problem: Problem, vector: ArrayLike) -> np.ndarray:
    """Return a vector of PySCF's FCI in our order of configurations, normalised."""
    ours, count, space = np.ravel(vector), len(problem.orbitals[0]), problem.space
    focks = [each.space for each in space.components]
    two_bosons = [(each.atoms, each.sign) for each in focks] == [(2, 1)]
    if two_bosons:
        matrix, (p, q) = ours.reshape(count, count), np.tril_indices(count)
        if np.linalg.norm(matrix - matrix.T) > NOTICEABLE * np.linalg.norm(matrix):
            raise ValueError("This root is a triplet, not a state of two bosons. Use singlet=True.")
        ours = (matrix + matrix.T)[p, q] * np.where(p == q, 1, np.sqrt(2))
    elif focks[0].atoms < focks[-1].atoms:
        ours = ours.reshape(space.shape[::-1]).T.ravel()  # PySCF has the fuller state first.
    return ours / np.linalg.norm(ours)
