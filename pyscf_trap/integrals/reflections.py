"""Reflections along x, y and z that leave a basis and its traps unchanged.

A set of axes is a bit mask, with 1, 2 and 4 for x, y and z. A parity label is the set of axes
along which a function is odd, so the label of a product is the exclusive or of its factors'.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pyscf_trap.integrals.shells import Shell, basis_size
from pyscf_trap.numerics.tolerances import ROUNDING

AXES = (1, 2, 4)
# An asymmetry below this share of the trap's largest matrix element is rounding.
_TOLERANCE = 10 * ROUNDING


def character(label: int, flipped: int) -> int:
    """Return the sign of a function with the given parity label when some axes are flipped."""
    return -1 if (label & flipped).bit_count() % 2 else 1


def _operator(shells: Sequence[Shell], origin: np.ndarray, flipped: int) -> sparse.csr_array | None:
    """Return the signed permutation that flips the axes, or None if the basis lacks an image."""
    flips = np.array([bool(flipped & axis) for axis in AXES])
    starts = np.cumsum([0, *(shell.size for shell in shells)])
    alike = defaultdict(list)
    for index, shell in enumerate(shells):
        alike[shell.degree, shell.exponents.tobytes(), shell.radial.tobytes()].append(index)

    images, signs = np.empty(starts[-1], dtype=int), np.empty(starts[-1])
    for members in alike.values():
        first = shells[members[0]]
        offsets = np.array([shells[index].center for index in members]) - origin
        distances, nearest = KDTree(offsets).query(np.where(flips, -offsets, offsets))
        size = np.abs(offsets).max() + np.abs(origin).max() + first.exponents.max() ** -0.5
        if distances.max() > _TOLERANCE * size or len(set(nearest)) < len(members):
            return None
        functions = starts[members, None] + np.arange(first.size)
        images[functions] = functions[nearest]
        powers = first.powers[np.abs(first.angular).argmax(axis=0)]
        signs[functions] = np.tile((-1.0) ** (powers @ flips), first.radial.shape[1])
    return sparse.csr_array((signs, (images, np.arange(len(images)))))


@dataclass(frozen=True)
class Reflections:
    """A group of reflections through `origin`: the operator on the basis for each set of axes."""

    origin: np.ndarray
    operators: dict[int, sparse.csr_array]

    @classmethod
    def find(
        cls, shells: Sequence[Shell], traps: Sequence[np.ndarray], candidates: Sequence[int] = AXES
    ) -> "Reflections":
        """Return the group made by those candidates that leave every trap matrix unchanged."""
        centers = np.array([shell.center for shell in shells])
        origin = (centers.min(axis=0) + centers.max(axis=0)) / 2
        operators = {0: sparse.eye_array(basis_size(shells), format="csr")}
        for flipped in candidates:
            operator = None if flipped in operators else _operator(shells, origin, flipped)
            if operator is not None and all(
                np.abs(operator @ (operator @ trap).T - trap).max()
                <= _TOLERANCE * np.abs(trap).max()
                for trap in traps
            ):
                operators |= {axes ^ flipped: known @ operator for axes, known in operators.items()}
        return cls(origin, operators)

    @property
    def mirrors(self) -> int:
        """The set of axes that can each be flipped alone."""
        return sum(axis for axis in AXES if axis in self.operators)

    def keeping(self, mirrors: int) -> "Reflections":
        """Return the subgroup that flips no axis outside `mirrors`."""
        kept = {axes: operator for axes, operator in self.operators.items() if not axes & ~mirrors}
        return Reflections(self.origin, kept)

    def projector(self, label: int) -> sparse.csr_array:
        """Return the projector on the functions that transform as the parity label does."""
        terms = [character(label, axes) * operator for axes, operator in self.operators.items()]
        return sum(terms[1:], terms[0]) / len(terms)

    def adapted_functions(self, label: int) -> sparse.csc_array:
        """Return orthonormal columns of coefficients that span the projector's range."""
        projector = self.projector(label)
        lowest_image = np.min([operator.indices for operator in self.operators.values()], axis=0)
        weights = projector.diagonal()
        chosen = np.flatnonzero((lowest_image == np.arange(len(weights))) & (weights > 0))
        return sparse.csc_array(projector[:, chosen] * weights[chosen] ** -0.5)


def labels_within(mirrors: int) -> list[int]:
    """Return every parity label for a set of mirror axes."""
    return [label for label in range(8) if not label & ~mirrors]
