"""Single shots: many as a cloud of dots, and one as its atoms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pyscf_trap.model.units import Scale
from pyscf_trap.model.validation import real_array, whole
from pyscf_trap.plot.canvas import (
    as_typed,
    axes_or_new,
    chosen_scale,
    distinct_colours,
    legend,
    size_for,
)
from pyscf_trap.plot.sources import state_of
from pyscf_trap.plot.view import axis_numbers
from pyscf_trap.solvers.ensemble import Ensemble
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.state import State

# So many dots are opaque. More are paler, so that the picture shows their density.
_OPAQUE = 800
# In points squared: a dot of the cloud, and an atom of the one marked shot.
_DOT, _ATOM = 5, 60


def _groups(source: State | Ensemble) -> list[tuple[str, int]]:
    """Return a name and a number of atoms for each kind that the shots tell apart."""
    system, groups = source.problem.system, []
    for name, kind in zip(system.names, system.species, strict=True):
        counts = kind.counts if len(source.problem.blocks) == 1 else (kind.total,)
        for state, count in enumerate(counts):
            words = [name] * (len(system.species) > 1) + [f"state {state}"] * (len(counts) > 1)
            groups += [(", ".join(words), count)] * bool(count)
    return groups


def shots(
    source: FCI | State | Ensemble | ArrayLike,
    count: int = 2000,
    ax: Axes | None = None,
    plane: str = "xy",
    space: str = "position",
    seed: int | None = 0,
    length_unit: float | None = None,
    **style: object,
) -> Axes:
    """Draw the atoms of many single shots as dots, and those of the first shot as large circles.

    Args:
        source: A `State`, an `Ensemble`, or a solved `FCI` for its lowest state. Or an array
            [shot, atom, 3], as `State.sample` returns it, which is drawn whole.
        count: How many shots to take; default 2000.
        ax: The axes to draw on; by default those of a new figure.
        plane: The two axes to show; default "xy". The view is along the third.
        space: "position", the default, or "momentum".
        seed: For the random numbers; default 0, which gives the same picture each time.
        length_unit: Lengths are divided by this, and momenta multiplied. By default it is 1 nm if
            the system has units.
        **style: Keywords for matplotlib's `scatter`, for the dots.

    Returns:
        The axes.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), None, pt.Fermions(4), pt.oscillator_basis(1, 0.5), verbose=0)
        >>> len(pt.plot.shots(pt.FCI(mol).run(), 50).collections[0].get_offsets())
        200
    """
    if len(axes := axis_numbers("plane", plane, 2)) < 2:
        raise ValueError(f"plane must be two of x, y and z, such as 'xz', not {plane!r}.")
    if space not in ("position", "momentum"):
        raise ValueError(f"space must be 'position' or 'momentum', not {space!r}.")
    if isinstance(source, np.ndarray | list | tuple):
        points, length = real_array("shots", source), chosen_scale(length_unit, Scale())
        if points.ndim != 3 or points.shape[2] != 3 or not points.size:
            raise ValueError(f"Shots have the shape (shots, atoms, 3), not {points.shape}.")
        groups = [("", points.shape[1])]
    else:
        state = source if isinstance(source, Ensemble) else state_of(source, 0, "shots")
        length = chosen_scale(length_unit, state.problem.system.show.length)
        points, groups = state.sample(whole("count", count, 1), space, seed), _groups(state)
    labels = [f"${axis}$" for axis in plane]
    if space == "momentum":
        length = Scale(1 / length.factor, length.symbol and f"{length.symbol}$^{{-1}}$")
        labels = [f"$k_{axis}$" for axis in plane]
    points = points[..., axes] / length.factor

    ax, start = axes_or_new(ax, size_for(1, 1)), 0
    alpha = float(np.clip(_OPAQUE / points[..., 0].size, 0.02, 1))
    for (name, atoms), colour in zip(groups, distinct_colours(len(groups)), strict=True):
        own, start = points[:, start : start + atoms], start + atoms
        options: dict[str, Any] = {"s": _DOT, "alpha": alpha, "linewidths": 0, "rasterized": True}
        options |= style if "c" in style else {"color": colour} | style
        x, y = np.moveaxis(own, 2, 0)
        ax.scatter(x.ravel(), y.ravel(), **options)
        ax.scatter(x[0], y[0], _ATOM, colour, edgecolors="black", zorder=3, label=as_typed(name))
    if len(groups) > 1:
        legend(ax)
    ax.set(xlabel=length.label(labels[0]), ylabel=length.label(labels[1]))
    ax.set_aspect("equal", "datalim")
    return ax
