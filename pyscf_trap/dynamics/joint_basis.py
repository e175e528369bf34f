"""One basis from those of several snapshots."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.layout import Layout, numbered
from pyscf_trap.basis.pruning import Candidate, prune
from pyscf_trap.basis.shell_lists import ShellList
from pyscf_trap.integrals.shells import count_of_degree
from pyscf_trap.model.messages import muted
from pyscf_trap.model.system import System
from pyscf_trap.plugin.mole import M, TrapMole

#: A shell, as PySCF writes it, after its centre.
Placed = tuple[tuple[float, ...], list]
#: Stands for a user's own basis, and for a larger one against which it is checked.
GIVEN, ENLARGED = "given", "enlarged"
# The enlarged basis has each shell again, with its size changed by this factor either way.
_STRETCH = 1.2


@dataclass(frozen=True)
class Source:
    """A snapshot's basis, stretched about `pivot` and then moved by `shift`."""

    mol: TrapMole
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)
    stretch: float = 1.0
    pivot: tuple[float, ...] = (0.0, 0.0, 0.0)

    def shells(self, quality: str) -> Iterator[Placed]:
        """Yield each shell with its centre."""
        mol = self.mol.copy(deep=False)
        if quality != GIVEN:
            mol.atom = mol.atom if is_automatic(mol.basis) else None
            mol.basis, mol.cart = quality, True
        layout = mol.layout
        for label, center in layout.centers:
            if self.stretch != 1:
                center = (self.pivot + self.stretch * np.subtract(center, self.pivot)).tolist()
            for shell in layout.shells[label]:
                yield tuple(np.add(center, self.shift).tolist()), _stretched(shell, self.stretch)


def _stretched(shell: list, factor: float) -> list:
    return [row if np.ndim(row) == 0 else [row[0] / factor**2, *row[1:]] for row in shell]


def _pruned(bases: Sequence[Sequence[Placed]]) -> Layout:
    """Keep the first basis whole, and add what is new in each of the others."""
    candidates = [
        Candidate(rank, center, exponent, degree, degree)
        for rank, shells in enumerate(bases)
        for center, (degree, (exponent, _)) in shells
    ]
    centers = np.array([each.center for each in candidates])
    return Layout(*prune(candidates, (centers.min(axis=0) + centers.max(axis=0)) / 2))


def _gathered(shells: Iterable[Placed]) -> Layout:
    """Keep every distinct shell. What is nearly dependent is left to the solver to drop."""
    by_center: dict[tuple[float, ...], ShellList] = {}
    for center, shell in shells:
        if shell not in by_center.setdefault(center, []):
            by_center[center].append(shell)
    centers = numbered(by_center)
    return Layout(centers, {label: by_center[tuple(center)] for label, center in centers})


def _enlargement(sources: Sequence[Source], given: Sequence[Placed]) -> list[Placed]:
    shells = [(at, _stretched(shell, f)) for at, shell in given for f in (_STRETCH, 1 / _STRETCH)]
    # That the trap has no automatic basis may be why one was given.
    with muted(), suppress(ValueError, MemoryError):
        layout = _pruned([list(source.shells("auto")) for source in sources])
        shells += [(tuple(at), shell) for x, at in layout.centers for shell in layout.shells[x]]
    return shells


def _joint_layout(sources: Sequence[Source], quality: str, spare: int) -> Layout:
    groups = [list(source.shells(GIVEN if quality == ENLARGED else quality)) for source in sources]
    shells = [each for group in groups for each in group]
    if quality == ENLARGED:
        return _gathered(shells + _enlargement(sources, shells))
    if quality == GIVEN or sum(count_of_degree(shell[0]) for _, shell in shells) <= spare:
        return _gathered(shells)
    return _pruned(groups)


def joint_mol(
    sources: Sequence[Source], quality: str, like: TrapMole, system: System, spare: int = 0
) -> TrapMole:
    """Return the system in the sources' joint basis, with the options of `like`.

    Pruning drops whole shells that are partly new, so up to `spare` functions are not pruned.
    """
    layout = _joint_layout(sources, quality, spare)
    with muted():
        mol = M(
            *(like.trap, like.interaction, like.particles, layout.shells, layout.centers),
            cart=like.cart or quality != GIVEN,
            units=like.units,
            verbose=0,
            max_memory=like.max_memory,
        )
    mol.verbose, mol.stdout = like.verbose, like.stdout
    return mol.with_system(system)
