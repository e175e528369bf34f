"""The table of levels that `analyze` prints."""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.model.units import Scale
from pyscf_trap.states.level_groups import degenerate_groups, total_spins, whole_angular_momenta
from pyscf_trap.states.moments import isotropic_center
from pyscf_trap.states.state import State


def level_table(
    states: Sequence[State], parities: np.ndarray, bound: np.ndarray, scale: Scale
) -> str:
    """Return a line for each level, with its degeneracy, L, total spin and parities."""
    problem, energies = states[0].problem, np.array([state.e_tot for state in states])
    isotropic = isotropic_center(problem.system) is not None
    groups = degenerate_groups(energies, problem.spacing)
    spins = [total_spins([states[root] for root in roots]) for roots in groups]
    width = max(5, *map(len, spins)) + 2 if spins[0] else 0
    numbers = f"{'L':<5}  {'S' if width else '':<{width}}"
    lines = [f"{'root':>4}  {scale.label('energy'):>16}  degeneracy  {numbers}parities (xyz)"]
    for roots, spin in zip(groups, spins, strict=True):
        values = whole_angular_momenta([states[root] for root in roots]) if isotropic else []
        total = "mixed" if values is None else ",".join(map(str, values)) or "-"
        signs = " ".join("".join(".+-"[sign] for sign in parities[root]) for root in roots)
        # The last level may go on beyond nroots.
        cut_off = roots[-1] + 1 == len(states) < problem.space.dimension
        count = f">={len(roots)}" if cut_off else str(len(roots))
        energy = energies[roots[0]]
        remark = "" if bound[roots[0]] else "  not bound"
        shown = energy / scale.factor
        numbers = f"{total:<5}  {spin:<{width}}"
        lines.append(f"{roots[0]:4d}  {shown:16.8f}  {count:>10}  {numbers}{signs}{remark}")
    return "\n".join(lines)
