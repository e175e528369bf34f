"""From roots to levels: which are degenerate, and what their angular momentum and spin are."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.many_body.spin import spin_label, with_spin
from pyscf_trap.numerics.tolerances import DEGENERATE
from pyscf_trap.states.state import State

# An L further than this from a whole number belongs to a mixture of states.
_WHOLE = 0.01


def degenerate_groups(energies: np.ndarray, spacing: float) -> list[list[int]]:
    """Return the roots of each level, given ascending energies and a typical spacing."""
    breaks = np.flatnonzero(np.diff(energies) > DEGENERATE * (spacing + np.abs(energies[1:]))) + 1
    return [roots.tolist() for roots in np.split(np.arange(len(energies)), breaks)]


def total_spins(states: Sequence[State]) -> str:
    """Return the distinct total spins, such as "1/2,3/2"; "" unless just one species has a spin."""
    if any(len(with_spin(state.problem.system.species)) != 1 for state in states):
        return ""
    squares = sorted(state.spin_square()[0] for state in states)
    labels = dict.fromkeys(map(spin_label, squares))
    return "mixed" if "mixed" in labels else ",".join(labels)


def whole_angular_momenta(states: Sequence[State]) -> list[int] | None:
    """Return the distinct L of states in an isotropic trap, or None if any state mixes several."""
    values = np.array([state.angular_momentum() for state in states])
    if np.abs(values - values.round()).max() > _WHOLE:
        return None
    return sorted({round(value) for value in values})
