"""Keeping an atom in a tilted trap: beyond a barrier's top, V is held level.

The states of the wells then stay apart from those outside, into which they slowly leak.
"""

from collections.abc import Sequence

import numpy as np

from pyscf_trap.model.traps import TrapSum

# In a shallow valley, the zero-point energy is at most this share of its depth.
_SHALLOW = 0.75


def dammed(
    trap: TrapSum, mass: float, axes: Sequence[np.ndarray], sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return V with the dams on a grid, and the dams alone."""
    values = trap.locally(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), mass)
    if not np.isfinite(values).all():
        raise ValueError("The trap is not finite near its sites. Give walls a finite height.")
    dams = np.zeros_like(values)
    if trap.fades:
        return values, dams
    # The softest axis is the likeliest way out, and its slope would hide the others' valleys.
    steps = np.array([x[1] - x[0] for x in axes])
    for axis in np.argsort(-steps).tolist():
        x, slices = axes[axis], np.moveaxis(values + dams, axis, 0)
        beyond = np.flatnonzero(x > sites[:, axis].max()), np.flatnonzero(x < sites[:, axis].min())
        for outward in (beyond[0], beyond[1][::-1]):
            levels = np.array([_level(slices[k], np.delete(steps, axis), mass) for k in outward])
            if len(levels):
                top = levels.argmax()
                heights = (levels[top] - levels[top:])[:, None, None]
                np.moveaxis(dams, axis, 0)[outward[top:]] += heights
    return values + dams, dams


def _level(plane: np.ndarray, steps: np.ndarray, mass: float) -> float:
    """Return roughly the lowest energy of the motion within a plane."""
    row, column = divmod(int(plane.argmin()), plane.shape[1])
    level = float(plane.min())
    for cut, place, step in zip((plane[:, column], plane[row]), (row, column), steps, strict=True):
        # At the start of a folded line, the value before is the first one's mirror image.
        before, after = cut[max(place - 1, 0)], cut[min(place + 1, len(cut) - 1)]
        omega = np.sqrt((before + after - 2 * cut[place]) / mass) / step
        level += min(omega, _SHALLOW * (cut[place:].max() - cut[place])) / 2
    return level
