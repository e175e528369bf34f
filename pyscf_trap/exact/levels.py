"""What every exact solution gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.system import System


@dataclass(frozen=True, repr=False)
class ExactLevels:
    """The states in ascending order, each once.

    Attributes:
        e_tot: The energy; an array for several roots.
        error: An estimate of the error of `e_tot`, in the same shape.
        parities: [root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none.
        threshold: The energy above which an atom or a dimer can leave the trap.
        system: The traps, interactions and atoms.
    """

    e_tot: float | np.ndarray
    error: float | np.ndarray
    parities: np.ndarray
    threshold: float
    system: System

    def __repr__(self) -> str:
        scale = self.system.show.energy
        energies = np.array2string(np.divide(self.e_tot, scale.factor), precision=8, threshold=8)
        error = np.max(self.error) / scale.factor
        return f"<ExactLevels: {scale.label('e_tot')} = {energies} ± {error:.0e}>"

    @property
    def bound(self) -> bool | np.ndarray:
        """Whether each root lies below `threshold`. The others are no levels of the trap."""
        return self.e_tot < self.threshold

    def wave_function(self, r1: ArrayLike, r2: ArrayLike, root: int = 0) -> np.ndarray:
        """Return Ψ(r1, r2), which is known for two atoms in a round harmonic trap."""
        raise NotImplementedError(
            "exact_levels has wave functions for two atoms in a round harmonic trap only. "
            "Use the states of pt.FCI."
        )
