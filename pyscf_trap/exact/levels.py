"""What every exact solution gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import System

#: One number, or an array if several roots were asked for.
Energies = float | np.ndarray


def one_or_all(values: np.ndarray) -> Energies:
    return values if len(values) > 1 else float(values[0])


@dataclass(frozen=True, repr=False)
class ExactLevels:
    """The states in ascending order, each once.

    Attributes:
        e_tot: The energy; an array for several roots.
        error: An estimate of the error of `e_tot`, in the same shape.
        parities: [root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none.
        threshold: The energy above which an atom or a dimer can leave the trap.
        system: The traps, interactions and atoms.
        warnings: The doubts about the result, each with its ``code``.
    """

    e_tot: float | np.ndarray
    error: float | np.ndarray
    parities: np.ndarray
    threshold: float
    system: System
    warnings: list[Doubt] = field(default_factory=list, kw_only=True, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"warnings": []} | state)  # Released pickles have none.

    def __repr__(self) -> str:
        scale = self.system.show.energy
        energies = np.array2string(np.divide(self.e_tot, scale.factor), precision=8, threshold=8)
        error = np.max(self.error) / scale.factor
        return f"<ExactLevels: {scale.label('e_tot')} = {energies} ± {error:.0e}>"

    @property
    def bound(self) -> bool | np.ndarray:
        """Whether each root lies below `threshold`. The others are no levels of the trap."""
        return self.e_tot < self.threshold

    @property
    def converged(self) -> bool:
        """Whether every root is bound, and was refined until its error was small."""
        rough = any(doubt.code in ("not-converged", "box") for doubt in self.warnings)
        return bool(np.all(self.bound)) and not rough

    def wave_function(self, r1: ArrayLike, r2: ArrayLike, root: int = 0) -> np.ndarray:
        """Return Ψ(r1, r2), which is known for two atoms in a round harmonic trap."""
        raise NotImplementedError(
            "exact_levels has wave functions for two atoms in a round harmonic trap only. "
            "Use the states of pt.FCI."
        )
