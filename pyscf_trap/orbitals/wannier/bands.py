"""What a calculation of localised orbitals returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyscf_trap.integrals.patches import Patch
from pyscf_trap.orbitals.wannier.sites import Quanta, Sites


@dataclass(frozen=True)
class Bands:
    """Localised orbitals of one species: all sites of the first band, then of the next.

    Attributes:
        sites: The trap's minima.
        quanta: What each band's orbitals look like.
        hamiltonian: One atom's energy between the orbitals.
        centers: Each orbital's mean position.
        patch: Returns an orbital as a function of position.
        errors: An estimate of the error in each orbital's energy.
        coupling_errors: The part of that which may also be in its tunnelling.
        unsettled: The most that an orbital would still have changed in another iteration.
        purity: The least weight that an orbital has in the wells' own oscillator states.
    """

    sites: Sites
    quanta: list[Quanta]
    hamiltonian: np.ndarray
    centers: np.ndarray
    patch: Callable[[int], Patch]
    errors: np.ndarray
    coupling_errors: np.ndarray
    unsettled: float
    purity: float

    def __len__(self) -> int:
        return len(self.centers)
