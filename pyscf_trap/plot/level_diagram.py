"""The levels of a spectrum, with their degeneracies and quantum numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyscf_trap.exact.round_trap import ExactLevels
from pyscf_trap.model.validation import require_kind
from pyscf_trap.numerics.spectra import level_spacing
from pyscf_trap.plot.canvas import axes_or_new, chosen_scale
from pyscf_trap.plot.sources import display_of
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.level_groups import degenerate_groups, total_spins, whole_angular_momenta
from pyscf_trap.states.moments import isotropic_center
from pyscf_trap.states.state import State

# In inches: the width for each level, and the widest new figure.
_LEVEL_WIDTH, _WIDEST = 0.45, 16.0
# A level's parities are listed up to this degeneracy.
_LISTED = 3


def _quantum_numbers(source: Any, states: Sequence[State], roots: list[int]) -> list[str]:
    """Return lines with a level's L where that is conserved, or else with its parities."""
    totals = None
    if states and isotropic_center(states[0].problem.system) is not None:
        totals = whole_angular_momenta([states[root] for root in roots])
    elif getattr(source, "L", None) is not None:
        totals = np.unique(np.asarray(source.L)[roots]).tolist()
    if totals is not None:
        return [f"L={','.join(f'{total:g}' for total in totals)}"]
    parities = getattr(source, "parities", None)
    if parities is None or not np.any(parities) or len(roots) > _LISTED:
        return []
    return ["".join("·+−"[sign] for sign in parities[root]) for root in roots]


def levels(
    states: FCI | ExactLevels | State | Sequence[State],
    ax: Axes | None = None,
    unit: float | None = None,
) -> Axes:
    """Draw a bar for each level, with its degeneracy, its L or its parities, and its total spin.

    The ticks give each level's first root. "≥" marks the last level, which `nroots` may have cut.
    Levels above the escape threshold, a dashed line, are dotted.

    Args:
        states: A solved `FCI`, another result with `e_tot`, a `State` or a list of them.
        ax: The axes to draw on; by default those of a new figure.
        unit: Energies are divided by this; by default they are in kHz if the system has units.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Gaussian(1, 0.5), pt.Bosons(2), verbose=0)
        >>> [text.get_text().split() for text in pt.plot.levels(pt.exact_levels(mol, 5)).texts]
        [['L=0'], ['×3', 'L=1'], ['≥1', 'L=2']]
    """
    source: Any = states
    if isinstance(states, State | Sequence):
        members = [states] if isinstance(states, State) else list(states)
        for each in members or [members]:
            require_kind("plot.levels", each, State, "a solved system, or a list of States")
        members.sort(key=lambda state: state.e_tot)
        energies, shown = np.array([state.e_tot for state in members]), display_of(members[0])
    else:
        members = states.states if isinstance(states, FCI) else []
        if getattr(states, "e_tot", None) is None or np.ndim(source.e_tot) > 1:
            raise TypeError(f"plot.levels takes a solved system, not {type(states).__name__}.")
        energies, shown = np.atleast_1d(source.e_tot), display_of(states)
    scale, threshold = chosen_scale(unit, shown.energy), getattr(states, "threshold", np.inf)
    spacing = members[0].problem.spacing if members else level_spacing(energies)
    groups = degenerate_groups(energies, spacing)
    complete = bool(members) and len(members) == members[0].problem.space.dimension

    usual = rcParams["figure.figsize"]
    ax = axes_or_new(ax, (max(usual[0], min(_LEVEL_WIDTH * len(groups) + 1, _WIDEST)), usual[1]))
    for place, roots in enumerate(groups):
        energy = energies[roots[0]]
        height, line = energy / scale.factor, "-" if energy < threshold else ":"
        ax.plot([place - 0.4, place + 0.4], [height] * 2, f"C0{line}", linewidth=2)
        count = [f"×{len(roots)}"] if len(roots) > 1 else []
        if roots is groups[-1] and len(energies) > 1 and not complete:
            count = [f"≥{len(roots)}"]
        spins = total_spins([members[root] for root in roots]) if members else ""
        ax.annotate(
            "\n".join(
                count + _quantum_numbers(states, members, roots) + [f"S={spins}"] * bool(spins)
            ),
            (place, height),
            xytext=(0, 4),
            textcoords="offset points",
            horizontalalignment="center",
            fontsize="small",
        )
    if energies[-1] >= threshold:
        ax.axhline(threshold / scale.factor, color="0.5", linestyle="--", label="escape threshold")
        ax.legend(loc="lower right")
    low, high = ax.get_ylim()
    ticks = MaxNLocator(nbins=30, integer=True, min_n_ticks=1).tick_values(0, len(groups) - 1)
    places = [place for place in range(len(groups)) if np.isclose(place, ticks).any()]
    ax.set_xticks(places, [str(groups[place][0]) for place in places])
    # Leave room for the top level's label.
    ax.set(xlabel="root", ylabel=scale.label("energy"), ylim=(low, high + 0.15 * (high - low)))
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax
