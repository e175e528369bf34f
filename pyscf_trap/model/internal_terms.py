"""The terms for one atom that depend on its internal state, or change it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from pyscf_trap.model.traps import Trap, TrapSum
from pyscf_trap.model.validation import Vector, check_fields, finite, vector, whole


def _two_states(name: str, value: Any) -> tuple[int, int]:
    if np.shape(value) != (2,) or value[0] == value[1]:
        raise ValueError(f"{name} must be two different internal states, as (0, 1), not {value!r}.")
    return whole(name, value[0]), whole(name, value[1])


@dataclass(frozen=True)
class Drive:
    """Light or microwaves that couple two internal states. It goes into the list of traps.

    In the frame that rotates with the light, and for ``states=(0, 1)``, each atom gains

        (rabi/2) (exp(i (k·r + phase)) ``|1⟩⟨0|`` + h.c.) − detuning ``|1⟩⟨1|``.

    Several drives add up, and so do their detunings.

    Args:
        rabi: The Rabi frequency Ω, as an energy: a π pulse takes the time π/Ω.
        detuning: The light's frequency less the transition's, so that blue is positive; default 0.
        k: The wave vector (x, y, z), or the difference of two Raman beams'. The default, (0, 0, 0),
            gives no recoil.
        phase: The light's phase at the origin, in radians; default 0.
        states: The lower and the upper internal state, counted from 0; default (0, 1).

    Examples:
        >>> mol = pt.M([pt.Harmonic(), pt.Drive(0.3, 0.4)], None, pt.Bosons(1, 0), verbose=0)
        >>> pt.FCI(mol).run(nroots=2).e_tot.round(6).tolist()
        [1.05, 1.55]
    """

    rabi: float
    detuning: float = 0.0
    k: Vector = (0.0, 0.0, 0.0)
    phase: float = 0.0
    states: tuple[int, int] = (0, 1)

    def __post_init__(self) -> None:
        check_fields(self, rabi=finite, detuning=finite, k=vector, phase=finite, states=_two_states)

    @property
    def amplitude(self) -> complex:
        """The factor in front of exp(i k·r) ``|upper⟩⟨lower|``."""
        return complex(self.rabi / 2 * np.exp(1j * self.phase))


def _traps_or_energy(name: str, value: Any) -> float | Trap | tuple[Trap, ...]:
    if isinstance(value, Number | np.generic | np.ndarray):
        return finite(name, value)
    try:
        terms = TrapSum.of(value).terms
    except TypeError as error:
        raise TypeError(
            f"{name} must be an energy, a trap or a list of traps, not {value!r}."
        ) from error
    return value if isinstance(value, Trap) else terms or 0.0


@dataclass(frozen=True)
class InState:
    """A term that only the atoms in one internal state feel. It goes into the list of traps.

    It adds to the traps that all states feel, and serves for light shifts, Zeeman energies,
    gradients and tweezers that are not magic.

    Args:
        state: The internal state, counted from 0.
        trap: A trap, a list of traps, or a plain energy.

    Examples:
        >>> stiffer = pt.InState(1, pt.Harmonic((0.21**0.5, 0, 0)))
        >>> mol = pt.M([pt.Harmonic(), stiffer], None, pt.Bosons(0, 1), verbose=0)
        >>> round(pt.FCI(mol).run().e_tot, 5)
        1.55
    """

    state: int
    trap: float | Trap | Sequence[Trap]

    def __post_init__(self) -> None:
        check_fields(self, state=whole, trap=_traps_or_energy)

    @property
    def energy(self) -> float:
        """The part that is the same everywhere."""
        return self.trap if isinstance(self.trap, float) else 0.0

    @property
    def terms(self) -> tuple[Trap, ...]:
        """The part that depends on the position."""
        return () if isinstance(self.trap, float) else TrapSum.of(self.trap).terms


#: What may stand in the list of traps.
Term = Trap | Drive | InState
