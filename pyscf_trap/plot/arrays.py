"""An array of wells, drawn as its Hubbard model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from pyscf_trap.model.system import Name
from pyscf_trap.model.units import Scale
from pyscf_trap.model.validation import require_kind
from pyscf_trap.plot.canvas import axes_or_new, chosen_scale, colour_bar
from pyscf_trap.plot.view import axis_numbers
from pyscf_trap.solvers.hubbard import HubbardModel

# Bonds below this share of the strongest at both their sites are not drawn, unless they are no
# longer than the second number times the shortest.
_WEAKEST, _NEIGHBOURS = 0.2, 1.35
# In inches: the least distance between sites in a new figure, at best, and below which their
# numbers no longer fit; the largest panel, and the room around it.
_PITCH, _LEGIBLE_PITCH, _PANEL, _MARGINS = 1.4, 0.75, (14.0, 9.0), (2.0, 1.2)
# In points.
_THICKEST_BOND = 7


def _of_species(values: Any, key: object) -> np.ndarray:
    return np.asarray(values[key] if isinstance(values, dict) else values)


def _bonds(tunnelling: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """Return the pairs of sites [bond, end] that are worth drawing."""
    strength = np.abs(tunnelling)
    strongest = strength.max(axis=1)
    strong = strength > _WEAKEST * np.minimum.outer(strongest, strongest)
    distances = squareform(pdist(centers))
    np.fill_diagonal(distances, np.inf)
    near = distances < _NEIGHBOURS * distances.min(axis=1)
    # However far apart, groups of sites are joined by their shortest links.
    links = minimum_spanning_tree(np.where(np.isinf(distances), 0, distances)).toarray() > 0
    return np.argwhere(np.triu(strong | near | near.T | links | links.T, 1))


def _summary(name: str, values: np.ndarray, scale: Scale) -> str:
    low, high = values.min(), values.max()
    start = "" if scale(low, ".3g") == scale(high, ".3g") else f"{low / scale.factor:.3g} to "
    return f"{name} = {start}{scale(high, '.3g')}"


def hubbard(
    model: HubbardModel,
    ax: Axes | None = None,
    species: Name = 0,
    unit: float | None = None,
    plane: str | None = None,
    length_unit: float | None = None,
) -> Axes:
    """Draw an array's lowest band, with U in each site and t on each bond.

    A site's colour is its energy above the lowest, and a bond's thickness is its tunnelling. Where
    the array is too large for the numbers to be read, the title alone gives their ranges.

    Args:
        model: What `hubbard` returned.
        ax: The axes to draw on; by default those of a new figure.
        species: Whose model, by name or number; by default the first.
        unit: Energies are divided by this; by default they are in kHz if the system has units.
        plane: Two axes, such as "xy"; by default those along which the array is widest.
        length_unit: Lengths are divided by this; by default they are in nm if the system has units.

    Returns:
        The axes.

    Examples:
        >>> wells = [pt.GaussianWell(20, 1, (x, 0, 0)) for x in (-0.8, 0.8)]
        >>> mol = pt.M(wells, pt.Contact(0.01), pt.Bosons(2), "auto-coarse", verbose=0)
        >>> len(pt.plot.hubbard(pt.hubbard(mol)).texts)  # Two sites and a bond
        3
    """
    require_kind("plot.hubbard", model, HubbardModel, "a model, as pt.hubbard(mol) returns it")
    system = model.mol.system
    name = system.names[system.index(species)]
    lowest = _of_species(model.band, name) == 0
    centers, onsite = (_of_species(x, name)[lowest] for x in (model.centers, model.onsite))
    t = _of_species(model.t, name)[np.ix_(lowest, lowest)]
    u = _of_species(model.u, (name, name))[lowest]
    energy = chosen_scale(unit, system.show.energy)
    length = chosen_scale(length_unit, system.show.length)

    pitch = float(pdist(centers).min()) / length.factor if len(centers) > 1 else 1.0
    spans = np.ptp(centers, axis=0) / length.factor
    widest = np.argsort(-np.round(spans / pitch, 1), kind="stable")[:2]
    shown = axis_numbers("plane", plane, 2) if plane else list(widest)
    if len(shown) != 2:
        raise ValueError(f"plane must be two of x, y and z, such as 'xz', not {plane!r}.")
    if not plane and spans[shown[1]] > pitch / 2:
        shown.sort()  # Only a chain is turned to lie flat.
    sites, cells = centers[:, shown] / length.factor, spans[shown] / pitch + 1
    inches = min(_PITCH, *np.divide(_PANEL, cells))
    ax = axes_or_new(ax, tuple(np.maximum(inches * cells, (2.5, 1.4)) + _MARGINS))

    bonds = _bonds(t, centers)
    hopping = t[tuple(bonds.T)]
    widths = _THICKEST_BOND * inches / _PITCH * np.abs(hopping) / np.abs(t).max(initial=1e-300)
    ax.add_collection(LineCollection(list(sites[bonds]), linewidths=widths, colors="0.6", zorder=1))
    offsets = (onsite - onsite.min()) / energy.factor
    discs = EllipseCollection(
        widths=pitch / 2,
        heights=pitch / 2,
        angles=0,
        units="xy",
        offsets=sites,
        offset_transform=ax.transData,
        array=offsets,
        cmap="YlOrRd",
        edgecolors="0.2",
        zorder=2,
    )
    # Offsets far below t do not matter, and should not look as if they did.
    discs.set_clim(0, max(offsets.max(), np.abs(t).max() / energy.factor) or 1)
    ax.add_collection(discs)
    colour_bar(discs, energy.label("site offset"))

    titles = [_summary("sites: U", u, energy)]
    if len(bonds):
        titles.append(_summary("bonds: t", hopping, energy))
    low, high = sites.min(axis=0) - pitch / 2, sites.max(axis=0) + pitch / 2
    ax.set_title(";  ".join(titles), fontsize="medium")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set(xlabel=length.label("xyz"[shown[0]]), ylabel=length.label("xyz"[shown[1]]))

    figure = ax.figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)  # It decides how much room the panel gets.
    room = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi
    if min(room / cells) >= _LEGIBLE_PITCH:
        paper = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
        places = np.concatenate([sites, sites[bonds].mean(axis=1)])
        for (x, y), value in zip(places, np.concatenate([u, hopping]), strict=True):
            text = f"{value / energy.factor:#.3g}".rstrip(".")
            ax.text(x, y, text, ha="center", va="center", fontsize="small", bbox=paper)
    return ax
