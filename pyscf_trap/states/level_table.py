"""The table of levels that `analyze` prints."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.model.units import Scale
from pyscf_trap.states.level_groups import degenerate_groups, whole_angular_momenta
from pyscf_trap.states.moments import isotropic_center
from pyscf_trap.states.state import State


def level_table(
    states: Sequence[State], parities: np.ndarray, bound: np.ndarray, scale: Scale
) -> str:
    """Return a line for each level, with its degeneracy, L and parities."""
    problem, energies = states[0].problem, np.array([state.e_tot for state in states])
    isotropic = isotropic_center(problem.system) is not None
    lines = [f"{'root':>4}  {scale.label('energy'):>16}  degeneracy  {'L':<5}  parities (xyz)"]
    for roots in degenerate_groups(energies, problem.spacing):
        values = whole_angular_momenta([states[root] for root in roots]) if isotropic else []
        total = "mixed" if values is None else ",".join(map(str, values)) or "-"
        signs = " ".join("".join(".+-"[sign] for sign in parities[root]) for root in roots)
        # The last level may go on beyond nroots.
        cut_off = roots[-1] + 1 == len(states) < problem.space.dimension
        count = f">={len(roots)}" if cut_off else str(len(roots))
        energy = energies[roots[0]]
        remark = "" if bound[roots[0]] else "  not bound"
        shown = energy / scale.factor
        lines.append(f"{roots[0]:4d}  {shown:16.8f}  {count:>10}  {total:<5}  {signs}{remark}")
    return "\n".join(lines)
