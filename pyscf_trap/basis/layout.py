"""A whole basis: where its centres are, and which shells stand on each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyscf_trap.basis.shell_lists import ShellList

#: Labelled centres, as PySCF writes its atoms.
Centers = list[tuple[str, list[float]]]


@dataclass(frozen=True)
class Layout:
    """`orbital_count` is how many orbitals the solvers use by default, or None for all."""

    centers: Centers
    shells: dict[str, ShellList]
    orbital_count: int | None = None


def numbered(points: Iterable[Sequence[float]]) -> Centers:
    """Label points as PySCF's ghost atoms X1, X2 and so on."""
    return [(f"X{number}", list(map(float, point))) for number, point in enumerate(points, 1)]
