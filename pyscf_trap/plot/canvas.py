"""What all plots share: new figures, colour bars, colours and the units of the axes."""

import math
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox

from pyscf_trap.model.units import Display, Scale
from pyscf_trap.model.validation import positive, require_kind

# In inches: a colour bar's width, which is also its distance from the panel.
_BAR_WIDTH = 0.125
# In inches: the largest panel of a new figure, and the room for labels around it.
_PANEL, _MARGINS = (10.0, 3.8), (2.5, 0.7)
# The other units that are recognised, as multiples of those in which a system is shown.
_RELATIVES = {"kHz": {"Hz": 1e-3, "MHz": 1e3}, "nm": {"µm": 1e3}, "ms": {"µs": 1e-3, "s": 1e3}}


def axes_or_new(ax: Axes | None, figsize: tuple[float, float] | None = None) -> Axes:
    require_kind("ax", ax, Axes | None, "matplotlib's Axes, as from plt.subplots()[1]")
    return plt.subplots(layout="constrained", figsize=figsize)[1] if ax is None else ax


def size_for(width: float, height: float) -> tuple[float, float]:
    """Return the size of a figure that a panel of these proportions fills."""
    zoom = min(_PANEL[0] / width, _PANEL[1] / height)
    return zoom * width + _MARGINS[0], zoom * height + _MARGINS[1]


def _beside(panel: Axes, bar: Axes, renderer: object) -> Bbox:
    bar.set_box_aspect(None)  # Each pass of the layout engine fixes the bar's proportions anew.
    box, inch = panel.get_position(), panel.figure.dpi / panel.figure.bbox.width
    return Bbox.from_bounds(box.x1 + _BAR_WIDTH * inch, box.y0, _BAR_WIDTH * inch, box.height)


def colour_bar(image: ScalarMappable, label: str) -> Colorbar:
    """Add a bar that stays as tall as the image's panel, whatever shape that takes."""
    panel = image.axes  # type: ignore[attr-defined]
    # The room that the layout keeps free for the gap, as a share of the panel.
    inches = panel.get_position(original=True).width * panel.figure.bbox.width / panel.figure.dpi
    pad = 1.5 * _BAR_WIDTH / inches
    bar = panel.figure.colorbar(image, ax=panel, label=label, pad=min(pad, 0.2))
    bar.ax.set_axes_locator(partial(_beside, panel))
    return bar


def as_typed(name: str) -> str:
    """Return a label for a user's name. Matplotlib reads `$…$` as a formula, and hides `_name`."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def legend(ax: Axes) -> None:
    """Add a legend, without the space that `as_typed` may have put in front of a name."""
    for text in ax.legend().get_texts():
        if text.get_text().startswith(" _"):
            text.set_text(text.get_text()[1:])


def distinct_colours(count: int) -> list[str]:
    """Return that many different colours: those of the current style, if it has enough."""
    own = plt.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count <= len(own):
        return [to_hex(colour) for colour in own[:count]]
    # Steps of the golden ratio keep neighbours far apart on the map.
    places = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return [to_hex(colour) for colour in plt.colormaps["turbo"](0.03 + 0.94 * places)]


def chosen_scale(unit: float | None, shown: Scale) -> Scale:
    """Return the system's own scale, or that of `unit`, with its symbol if that is known."""
    if unit is None:
        return shown
    positive("The unit", unit)
    for symbol, ratio in ({shown.symbol: 1.0} | _RELATIVES.get(shown.symbol, {})).items():
        if math.isclose(unit, ratio * shown.factor):
            return Scale(unit, symbol)
    return Scale(unit)


def density_scale(show: Display, power: float = 3) -> Scale:
    """Return the scale of a quantity in 1/length^power; in the lab, that is per micrometre."""
    if not show.length.symbol:
        return Scale()
    micrometre = _RELATIVES["nm"]["µm"] * show.length.factor
    return Scale(micrometre**-power, f"µm$^{{-{power:g}}}$")
