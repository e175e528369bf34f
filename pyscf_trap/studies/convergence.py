"""What `converge` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyscf_trap.exact.levels import Energies
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.units import Display
from pyscf_trap.model.validation import require_root, whole

EXACT, GAUSSIANS, FULL_CI, CUT_CI = "exact", "correlated Gaussians", "full CI", "cut CI"


@dataclass(frozen=True)
class Step:
    """One basis on the way to the limit.

    Attributes:
        quanta: The oscillator quanta that the orbitals resolve; 0 for the other methods.
            Under a cut, it counts the quanta of the cut-off, or the atoms outside the lowest band.
        norb: The number of orbitals, or of correlated Gaussians; 0 for an exact solver.
        e_bare: The variational energy, an upper bound. With a `Contact` it equals `e_tot`.
        e_tot: The best estimate of the limit.
        error: Its error bar, which is infinite in the first steps.
        seconds: The time that the step took.
        method: "exact", "correlated Gaussians", "full CI" or "cut CI".
    """

    quanta: int
    norb: int
    e_bare: Energies
    e_tot: Energies
    error: Energies
    seconds: float
    method: str = FULL_CI


@dataclass(frozen=True, repr=False)
class Convergence:
    """The result of `converge`: each true level is expected within `e_tot ± error`.

    Attributes:
        e_tot: The energy; an array for several roots, as is `error`.
        error: The error bar.
        converged: Whether every error is below the `tol` that was asked for.
        steps: The bases of the method that gave the result.
        method: "exact", "correlated Gaussians", "full CI" or "cut CI".
        parities: [root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none.
        checks: The last step of each other method that was run.
        warnings: The doubts about the result, each with its ``code``.
    """

    e_tot: Energies
    error: Energies
    converged: bool
    steps: list[Step]
    method: str = FULL_CI
    parities: np.ndarray | None = field(default=None, compare=False)
    checks: tuple[Step, ...] = ()
    #: Roots with the same label differ only by a motion of the centre of mass, which is exact.
    internal_states: np.ndarray | None = field(default=None, compare=False)
    show: Display = field(default=Display(), compare=False)
    warnings: list[Doubt] = field(default_factory=list, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"warnings": []} | state)  # Released pickles have none.

    def __repr__(self) -> str:
        levels = ", ".join(
            f"{self.show.energy(energy, '.10g')} ± {self.show.energy(error, '.2g')}"
            for energy, error in zip(*np.atleast_1d(self.e_tot, self.error), strict=True)
        )
        return (
            f"<Convergence by {self.method}: {levels}{'' if self.converged else ', NOT converged'}>"
        )

    def difference(self, upper: int, lower: int = 0) -> tuple[float, float]:
        """Return the spacing of two levels, and its error bar.

        Args:
            upper: A root's number.
            lower: The root whose energy is subtracted; default the lowest.
        """
        energies, errors = np.atleast_1d(self.e_tot, self.error)
        for root in (upper, lower):
            require_root(whole("A root", root, -(2**62)), len(energies))
        labels = range(len(energies)) if self.internal_states is None else self.internal_states
        error = 0.0 if labels[upper] == labels[lower] else errors[upper] + errors[lower]
        return float(energies[upper] - energies[lower]), float(error)
