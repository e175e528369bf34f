"""What a plot needs from the several kinds of result that it takes."""

import numpy as np

from pyscf_trap.model.system import System
from pyscf_trap.model.units import Display
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.roots import chosen_state
from pyscf_trap.states.state import State


def state_of(source: object, root: int | np.ndarray, caller: str) -> State:
    """Return a `State` itself, or one of a solved `FCI`, by its number or its CI vector."""
    if not isinstance(source, FCI | State):
        raise TypeError(
            f"plot.{caller} takes a solved FCI or a State, not {type(source).__name__}. "
            "Use pt.FCI(mol).run()."
        )
    return chosen_state(source.states if isinstance(source, FCI) else [source], root)


def system_of(source: object) -> System | None:
    """Return the system that a result belongs to, if it knows."""
    if isinstance(source, FCI | State):
        return state_of(source, 0, "").problem.system
    return getattr(getattr(source, "mol", source), "system", None)


def display_of(source: object) -> Display:
    """Return the units in which to show a result."""
    system = system_of(source)
    return system.show if system else getattr(source, "show", Display())
