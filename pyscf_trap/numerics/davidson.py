"""Block Davidson iteration for the lowest eigenpairs of a Hermitian operator.

PySCF's and SciPy's solvers converge a fixed number of roots to one tolerance. Searching several
symmetry sectors safely needs more: only the roots below a moving ceiling in full, and the next
one just well enough to show that it lies above.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyscf_trap.numerics.tolerances import NOTICEABLE

# A root is known to lie above the ceiling once its residual is this fraction of the distance.
_CLEARANCE = 3e-3
# The gap that matters, and each denominator of the preconditioner, in level spacings.
_SMALLEST_GAP = 0.1
#: Acts on each row of an array.
Operator = Callable[[np.ndarray], np.ndarray]

#: Ritz vectors that are kept beyond the wanted ones.
SPARE = 4
# A search that lasts has met a cluster, such as the spin states of strongly repelling fermions.
# After each so many iterations it keeps twice the spare vectors, up to this many.
_PATIENCE, _MOST_SPARE = 16, 64


@dataclass(frozen=True)
class Roots:
    """Approximate eigenpairs in ascending order. The vectors are rows.

    They may go on beyond the wanted ones, to finish a level. Those have the energies `further`.
    """

    energies: np.ndarray
    vectors: np.ndarray
    converged: bool
    further: Sequence[float] = ()


@dataclass(frozen=True)
class Criteria:
    """When to stop. `spacing` is a typical distance between levels.

    A slow search may take `spare_bytes` more than `subspace_size` vectors and their images.
    """

    residual: float
    spacing: float
    max_cycle: int
    spare_bytes: float = 0.0

    @classmethod
    def for_energies(cls, tolerance: float, spacing: float, max_cycle: int) -> "Criteria":
        """An energy's error is about residual²/gap. In small units, the tolerance shrinks too."""
        residual = _SMALLEST_GAP * math.sqrt(tolerance * min(spacing, 1.0) * spacing)
        return cls(residual, spacing, max_cycle)


@dataclass(frozen=True)
class Preconditioner:
    """An operator's diagonal; and its `levels` and `states`, as columns, among `chosen` places."""

    diagonal: np.ndarray
    chosen: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    levels: np.ndarray = field(default_factory=lambda: np.zeros(0))
    states: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def corrections(self, residuals: np.ndarray, energies: np.ndarray, floor: float) -> np.ndarray:
        """Divide by |H − E|. Being positive, it heads downhill and settles on no higher root."""
        gaps = np.abs(self.diagonal - energies[:, None])
        result = residuals / np.maximum(gaps, floor, out=gaps)
        gaps = np.maximum(np.abs(self.levels - energies[:, None]), floor)
        result[:, self.chosen] = (
            residuals[:, self.chosen] @ self.states.conj() / gaps @ self.states.T
        )
        return result


def subspace_size(count: int) -> int:
    """Return the most vectors that the search for `count` roots holds."""
    return 3 * (count + SPARE) + 3


def _new_directions(
    candidates: np.ndarray, basis: np.ndarray, project: Operator | None = None
) -> np.ndarray:
    """Return orthonormal rows that span what the candidates add to the basis."""
    candidates = candidates / np.linalg.norm(candidates, axis=1)[:, None]
    for _ in range(2):
        # Normalising magnifies what rounding has left outside, so the last pass projects too.
        if project is not None and len(candidates):
            candidates = project(candidates)
        candidates -= (candidates.conj() @ basis.T).conj() @ basis
        weights, combinations = np.linalg.eigh(candidates @ candidates.conj().T)
        kept = weights > max(1e-22, 1e-12 * weights.max(initial=0))
        candidates = (combinations[:, kept] / np.sqrt(weights[kept])).conj().T @ candidates
    return candidates


def davidson(
    apply: Operator,
    preconditioner: Preconditioner,
    guesses: np.ndarray,
    count: int,
    criteria: Criteria,
    ceiling: float = np.inf,
    observe: Callable[[Roots, float], None] | None = None,
    project: Operator | None = None,
) -> Roots:
    """Return the lowest `count` roots, of which those above `ceiling` are only rough.

    `observe` gets the roots and the largest unmet residual after each iteration. `project` keeps
    the search within a subspace that the operator does not leave.
    """
    new = _new_directions(guesses[: count + SPARE], guesses[:0], project)
    dimension, floor = new.shape[1], _SMALLEST_GAP * criteria.spacing
    first_images = apply(new)
    dtype = np.result_type(new, first_images)
    capacity = min(subspace_size(count), dimension)
    # Each further spare vector takes two rows in both arrays, and a copy at restarts.
    affordable = int(criteria.spare_bytes / (6 * dtype.itemsize * dimension))
    spare, most = SPARE, min(SPARE + affordable, _MOST_SPARE)
    rows = capacity + 2 * (most - SPARE)
    basis, images = np.empty((2, rows, dimension), dtype)
    projected = np.empty((rows, rows), dtype)
    size, previous = 0, np.zeros((0, 0))
    images[: len(new)] = first_images
    del first_images
    for cycle in range(1, criteria.max_cycle + 1):
        if cycle % _PATIENCE == 0:
            spare = min(2 * spare, most)
            capacity = min(subspace_size(count) + 2 * (spare - SPARE), dimension)
        added = slice(size, size + len(new))
        size += len(new)
        basis[added] = new
        if cycle > 1:
            images[added] = apply(new)
        projected[added, :size] = images[added].conj() @ basis[:size].T
        energies, rotation = np.linalg.eigh(projected[:size, :size])

        top = min(ceiling, energies[min(count, size) - 1])
        # Roots that nearly reach the ceiling are resolved like the wanted ones.
        watched = int(np.sum(energies <= top + NOTICEABLE * criteria.spacing)) + 1
        kept = rotation[:, : count + spare].T
        watched = min(watched, count + SPARE, size)
        vectors = kept[: max(count, watched)] @ basis[:size]
        residuals = kept[:watched] @ images[:size] - energies[:watched, None] * vectors[:watched]
        norms = np.linalg.norm(residuals, axis=1)
        unmet = norms > np.maximum(criteria.residual, _CLEARANCE * (energies[:watched] - top))
        roots = Roots(energies[:count], vectors, not unmet.any(), list(energies[count:watched]))
        if observe is not None:
            observe(roots, norms[unmet].max(initial=0))
        if roots.converged:
            break

        corrections = preconditioner.corrections(residuals[unmet], energies[:watched][unmet], floor)
        if size + len(corrections) > capacity:
            # Restart, keeping the last step's directions too, as conjugate gradients would.
            padded = np.pad(previous, ((0, 0), (0, size - previous.shape[1])))
            kept = np.vstack([kept, _new_directions(padded, kept)]) if len(padded) else kept
            basis[: len(kept)], images[: len(kept)] = kept @ basis[:size], kept @ images[:size]
            ritz = kept.conj() @ rotation
            size = len(kept)
            projected[:size, :size] = (ritz * energies) @ ritz.conj().T
            previous = np.eye(watched, size, dtype=dtype)
        else:
            previous = kept[:watched]
        new = _new_directions(corrections, basis[:size], project)[: capacity - size]
        if not len(new):
            break
    return roots
