"""Which part of space a picture shows, and how finely."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import positive, vector
from pyscf_trap.plugin.basis_input import require_trap

# The view reaches this many standard deviations beyond each well's ground-state density.
_MARGIN = 4.8
# Points along an axis: enough for a smooth picture of one well, and at most for the longest chain.
_FEWEST, _MOST = 161, 801
_POINTS_PER_WIDTH = 3
# A cloud is cut off if the picture's edge has this share of its peak; the view then widens.
_CUT_OFF, _WIDENING = 0.02, 1.4

#: Takes the coordinates along each axis of a picture, and returns the values [first, second].
Picture = Callable[[list[np.ndarray]], np.ndarray]


def axis_numbers(name: str, letters: str, most: int) -> list[int]:
    """Turn "xz" into [0, 2]."""
    if not (
        isinstance(letters, str) and 0 < len(set(letters) & set("xyz")) == len(letters) <= most
    ):
        choice = "one or two of x, y and z, such as 'xz'" if most > 1 else "'x', 'y' or 'z'"
        raise ValueError(f"{name} must be {choice}, not {letters!r}.")
    return ["xyz".index(letter) for letter in letters]


@dataclass(frozen=True)
class View:
    """A box, and along each axis the width of the narrowest thing in it."""

    middle: np.ndarray
    half_widths: np.ndarray
    detail: np.ndarray
    #: Whether the user chose the size, which then stays.
    fixed: bool = False

    @classmethod
    def of(
        cls, system: System, center: ArrayLike | None = None, extent: float | None = None
    ) -> "View":
        """Return the box around all wells, unless `center` or the half-width `extent` is given."""
        require_trap(system := system.separated)
        try:
            view = cls._around_wells(system)
        except ValueError:
            if extent is None:
                raise
            view = cls(system.middle, np.zeros(3), np.full(3, np.inf))
        if center is not None:
            view = replace(view, middle=np.array(vector("center", center)))
        if extent is not None:
            view = replace(view, half_widths=np.full(3, positive("extent", extent)), fixed=True)
        return view

    @classmethod
    def _around_wells(cls, system: System) -> "View":
        wells = [well for k in range(len(system.species)) for well in wells_or_error(system, k)]
        centers = np.array([well.center for well in wells])
        widths = np.sqrt([well.axes**2 @ (0.25 / well.exponents) for well in wells])
        low, high = np.min(centers - _MARGIN * widths, 0), np.max(centers + _MARGIN * widths, 0)
        middle = (centers.min(axis=0) + centers.max(axis=0)) / 2
        return cls(middle, np.maximum(high - middle, middle - low), widths.min(axis=0))

    def line(self, axis: int) -> np.ndarray:
        """Return the coordinates along an axis; the middle is among them."""
        wanted = 2 * int(_POINTS_PER_WIDTH * self.half_widths[axis] / self.detail[axis]) + 1
        count = min(max(wanted, _FEWEST), _MOST)
        return self.middle[axis] + self.half_widths[axis] * np.linspace(-1, 1, count)

    def sample(
        self, picture: Picture, axes: Sequence[int], whole: bool
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the coordinates and the values; with `whole`, widen until nothing is cut off."""
        view = self
        while True:  # Every cloud ends somewhere.
            lines = [view.line(axis) for axis in axes]
            values = picture(lines)
            size, growth = np.abs(values), np.ones(3)
            for position, axis in enumerate(axes):
                if size.take([0, -1], position).max() > _CUT_OFF * size.max():
                    growth[axis] = _WIDENING
            if self.fixed or not whole or growth.max() == 1:
                return lines, values
            view = replace(view, half_widths=view.half_widths * growth)
