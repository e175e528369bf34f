"""The ways in which a user names one of a solver's states."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.model.validation import require_root
from pyscf_trap.states.state import State

#: A root's number, or a CI vector.
Root = int | np.ndarray


def chosen_state(states: Sequence[State], root: Root | State) -> State:
    """Return the state with that number, or with that CI vector in the orbitals of the `states`."""
    if isinstance(root, State):
        return root
    if np.ndim(root):
        return State(states[0].problem, np.asarray(root), outside=states[0].outside)
    require_root(root, len(states))
    return states[int(root)]
