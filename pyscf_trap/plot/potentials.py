"""Interactions between two free atoms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pyscf_trap.model.interactions import Interaction, InteractionSum
from pyscf_trap.model.units import Display, Units
from pyscf_trap.model.validation import real_array, require_kind
from pyscf_trap.plot.canvas import axes_or_new, chosen_scale
from pyscf_trap.solvers import scattering

# The axis of a holds twice this percentile of its values, so that poles do not flatten the rest.
_PERCENTILE = 90


def interaction(
    potential: Interaction | Sequence[Interaction],
    r: ArrayLike,
    ax: Axes | None = None,
    units: Units | None = None,
    **style: object,
) -> Axes:
    """Draw the potential U(r) between two atoms.

    Args:
        potential: An interaction, or a list of them to add up.
        r: The distances.
        ax: The axes to draw on; by default those of a new figure.
        units: Gives axes in nm and kHz. By default the numbers are shown as they are.
        **style: Keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> ax = pt.plot.interaction(pt.Morse(3, 0.3, 3), np.linspace(0, 3, 101))
        >>> ax.lines[0].get_ydata().min().round(6).item()
        -3.0
    """
    show, distances = Display.of(units), real_array("r", r)
    values, options = InteractionSum.of(potential)(distances), dict[str, Any](style)
    ax = axes_or_new(ax)
    ax.plot(distances / show.length.factor, values / show.energy.factor, **options)
    ax.set(xlabel=show.length.label("r"), ylabel=show.energy.label("U"))
    return ax


def _poles_within(potential: Interaction, depths: np.ndarray, reduced_mass: float) -> np.ndarray:
    deepest = potential.with_amplitude(depths[np.abs(depths).argmax()])
    count = len(scattering.bound_states(deepest, reduced_mass))
    poles = np.sort(scattering.scattering_poles(deepest, count, reduced_mass) if count else [])
    return poles[(poles > depths[0]) & (poles < depths[-1])]


def scattering_length(
    potential: Interaction,
    depths: ArrayLike,
    ax: Axes | None = None,
    reduced_mass: float = 0.5,
    length_unit: float | None = None,
    units: Units | None = None,
) -> Axes:
    """Draw the scattering length against the depth of a potential, and mark its poles.

    Args:
        potential: The interaction whose depth, or strength, is varied.
        depths: The values that it takes.
        ax: The axes to draw on; by default those of a new figure.
        reduced_mass: That of the two atoms; the default, 0.5, is for two of mass 1.
        length_unit: Scattering lengths are divided by this; by default as `units` says.
        units: Gives axes in kHz and a₀. By default the numbers are shown as they are.

    Returns:
        The axes.

    Examples:
        >>> ax = pt.plot.scattering_length(pt.Morse(1, 0.3, 10**0.5), [1, 3, 5])
        >>> round(float(ax.lines[1].get_xdata()[0]), 4)  # The first pole
        3.8138
    """
    require_kind("plot.scattering_length", potential, Interaction, "one interaction")
    show, values = Display.of(units), np.sort(real_array("depths", depths), axis=None)
    if not len(values):
        raise ValueError("depths must hold at least one number.")
    scale, energy = chosen_scale(length_unit, show.scattering_length), show.energy.factor
    lengths = np.array(
        [scattering.scattering_length(potential.with_amplitude(x), reduced_mass) for x in values]
    )
    poles, ax = _poles_within(potential, values, reduced_mass), axes_or_new(ax)
    breaks = np.searchsorted(values, poles)
    ax.plot(
        np.insert(values, breaks, poles) / energy, np.insert(lengths, breaks, np.nan) / scale.factor
    )
    for pole in poles:
        ax.axvline(pole / energy, color="tab:orange", linestyle="-.", linewidth=1)
    if len(poles):
        limit = 2 * np.percentile(np.abs(lengths), _PERCENTILE) / scale.factor
        ax.set_ylim(-limit, limit)
    ax.set(xlabel=show.energy.label("depth"), ylabel=scale.label("scattering length"))
    return ax
