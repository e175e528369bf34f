"""The error bar of full CI, from how its levels move as the orbitals grow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.integrals.shells import count_up_to
from pyscf_trap.model.system import System
from pyscf_trap.numerics.tolerances import DEGENERATE

#: Three steps are compared, because even and odd shells contribute very differently.
STEPS = 3
# The energy is expected to follow the correction by this much more than it has so far.
_MARGIN = 1.5
# The margin where there is less to go by: only two steps.
_WIDE_MARGIN = 3.0


@dataclass(frozen=True)
class Sample:
    """The levels in one space: with the real interaction, and corrected for the orbitals."""

    quanta: int
    bare: np.ndarray
    best: np.ndarray
    #: The solver's own estimate, which is infinite if it has not converged.
    own_error: np.ndarray
    #: The one-body error of the pool of functions, which the sequence may not show.
    pool_error: float
    #: The lowest of the levels, less the ground state of the same atoms without interaction.
    shift: float
    #: Whether `best` and `own_error` come from a measurement of what the orbitals lack.
    is_measured: bool = False


def ladder_error(samples: Sequence[Sample], system: System) -> np.ndarray:
    """Return the error bars of the last sample. docs/error-bars.md explains and tests them."""
    last = samples[-1]
    if last.is_measured:
        # The measurement needs no other step, but must not be surer than the last two agree.
        return last.own_error + last.pool_error + np.ptp([s.best for s in samples[-2:]], axis=0) / 2
    if len(samples) < 2:
        return np.full(len(last.best), np.inf)
    omegas = wells_or_error(system, 0)[0].frequencies(system.species[0].mass)
    recent = samples[-STEPS:]
    change = np.ptp([sample.best for sample in recent], axis=0)
    if len(recent) < STEPS:
        change *= _WIDE_MARGIN
    floor = last.pool_error + DEGENERATE * (omegas.min() + np.abs(last.best))
    if system.has_contact:
        # A shell may change nothing, so no step's estimate may fall faster than 1/orbitals.
        own = [
            each.own_error * count_up_to(each.quanta) / count_up_to(last.quanta) for each in recent
        ]
        own = [last.own_error, *np.where(np.isfinite(own), own, 0)]
        if len(recent) < STEPS and system.atom_count > 2:
            # Two steps that agree prove nothing. The forces between three atoms count in full.
            strength = max(
                abs(each.contact_length) * math.sqrt(2 * system.reduced_mass(pair) * omegas.max())
                for pair, each in system.interactions.items()
            )
            own.append(np.full(len(change), abs(last.shift) * min(strength, 1) / last.quanta))
        return np.max([*own, change], axis=0) + floor
    earlier, correction = (np.abs(each.bare - each.best) for each in (recent[0], last))
    # The correction knows, from the exact two-body problem, how far a plateau has yet to fall.
    # The energy is expected to go on following it as it has, and never to be quite free of it.
    floor += last.bare - np.min([sample.bare for sample in samples], axis=0)
    expected = _MARGIN * change
    following = expected / np.max([np.abs(earlier - correction), expected, floor], axis=0)
    if len(recent) < STEPS:
        following[:] = 1
    return (following + 1 / last.quanta) * correction + change / 2 + floor + last.own_error
