"""Where one atom is, given another."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pyscf_trap.exact.round_trap import ExactLevels
from pyscf_trap.model.units import Scale
from pyscf_trap.model.validation import real_array
from pyscf_trap.plot.canvas import (
    as_typed,
    axes_or_new,
    chosen_scale,
    colour_bar,
    density_scale,
    legend,
    size_for,
)
from pyscf_trap.plot.sources import state_of, system_of
from pyscf_trap.plot.view import View, axis_numbers
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.state import State

# Each distance costs a set of two-body integrals, so a curve has few: more only for many wells.
_DISTANCES, _MOST_DISTANCES = 60, 240
# The distribution of distances in a round cloud has died out at this many times its rms.
_TAIL = 2.4


def pair_cut(
    states: FCI | State | ExactLevels,
    root: int = 0,
    ax: Axes | None = None,
    axis: str = "z",
    extent: float | None = None,
    center: ArrayLike | None = None,
    length_unit: float | None = None,
    **style: object,
) -> Axes:
    """Draw `|Ψ|²` of two atoms against their two positions on one line.

    It is summed over the internal states, if those are coupled.

    Args:
        states: A solved `FCI`, a `State` or the result of `exact_levels`, for two atoms.
        root: Which state; by default the lowest.
        ax: The axes to draw on; by default those of a new figure.
        axis: The direction of the line: "x", "y" or, by default, "z".
        extent: How far to look to each side; by default as far as the atoms reach.
        center: A point on the line, in the middle of the picture; by default that of the wells.
        length_unit: Lengths are divided by this; by default they are in nm if the system has units.
        **style: Keywords for matplotlib's `pcolormesh`.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Gaussian(2, 0.5), pt.Bosons(2), verbose=0)
        >>> pt.plot.pair_cut(pt.exact_levels(mol), extent=2).get_xlabel()
        '$z_1$'
    """
    (along,), system = axis_numbers("axis", axis, 1), system_of(states)
    source: Any = states
    if system is None or isinstance(states, FCI | State) or not hasattr(states, "wave_function"):
        source = state_of(states, root, "pair_cut")
        system, amplitudes = source.problem.system, [source.wave_function]
        if len(source.problem.blocks) > 1 and system.atom_count == 2:
            each = (range(len(kind.counts)) for kind in system.species for _ in range(kind.total))
            amplitudes = [partial(source.wave_function, states=both) for both in product(*each)]
    else:
        amplitudes = [partial(source.wave_function, root=root)]
    if system.atom_count != 2:
        raise ValueError(
            f"pair_cut is for two atoms, not {system.atom_count}. Use plot.pair_distribution."
        )
    view = View.of(system, center, extent)
    length, scale = chosen_scale(length_unit, system.show.length), density_scale(system.show, 6)

    def picture(lines: list[np.ndarray]) -> np.ndarray:
        points = np.tile(view.middle, (len(lines[0]), 1))
        points[:, along] = lines[0]
        # With a Contact Ψ is infinite where the atoms meet, so they pass each other closely.
        aside = np.eye(3)[along - 1] * system.has_contact * np.ptp(lines[0]) / 100
        first, second = points[:, None] + aside, points - aside
        return np.sum([np.abs(psi(first, second)) ** 2 for psi in amplitudes], 0) / scale.factor

    (line, _), values = view.sample(picture, [along, along], whole=True)
    ax, line = axes_or_new(ax, size_for(1, 1)), line / length.factor
    options: dict[str, Any] = {"shading": "gouraud", "rasterized": True} | style
    colour_bar(ax.pcolormesh(line, line, values.T, **options), scale.label("$|\\Psi|^2$"))
    ax.set(xlabel=length.label(f"${axis}_1$"), ylabel=length.label(f"${axis}_2$"), aspect="equal")
    return ax


def _distances(state: State) -> np.ndarray:
    """Return distances that cover the state's distribution."""
    view, rms = View.of(state.problem.system), state.rms_distance()
    farthest = _TAIL * (max(rms.values()) if isinstance(rms, dict) else rms)
    count = np.clip(int(2 * farthest / view.detail.min()), _DISTANCES, _MOST_DISTANCES)
    return np.linspace(0, farthest, count)


def pair_distribution(
    fci: FCI | State,
    r: ArrayLike | None = None,
    root: int = 0,
    ax: Axes | None = None,
    length_unit: float | None = None,
    **style: object,
) -> Axes:
    """Draw the distribution of the distance between two atoms, for each pair of species.

    The area under each curve is 1.

    Args:
        fci: A solved `FCI`, or a `State`.
        r: The distances; by default they cover the cloud.
        root: Which state of an `FCI`; by default the lowest.
        ax: The axes to draw on; by default those of a new figure.
        length_unit: Lengths are divided by this; by default they are in nm if the system has units.
        **style: Keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Bosons(2), pt.oscillator_basis(1, 0.5), verbose=0)
        >>> r, probability = pt.plot.pair_distribution(pt.FCI(mol).run()).lines[0].get_data()
        >>> round(probability.sum().item() * r[1].item(), 2)
        1.0
    """
    state = state_of(fci, root, "pair_distribution")
    length = chosen_scale(length_unit, state.problem.system.show.length)
    distances = _distances(state) if r is None else real_array("r", r).ravel()
    curves, ax = state.pair_distribution(distances), axes_or_new(ax)
    for names, values in curves.items() if isinstance(curves, dict) else [((), curves)]:
        options: dict[str, Any] = {"label": as_typed("–".join(names)) or None} | style
        ax.plot(distances / length.factor, values * length.factor, **options)
    if isinstance(curves, dict):
        legend(ax)
    inverse = Scale(symbol=length.symbol and f"{length.symbol}$^{{-1}}$")
    ax.set(xlabel=length.label("distance"), ylabel=inverse.label("probability density"))
    return ax
