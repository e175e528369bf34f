"""Harmonic traps whose axes are turned, seen along those axes, where they separate."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pyscf_trap.model.system import System
from pyscf_trap.model.traps import Harmonic, Polynomial, TrapSum, probing
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, ROUNDING


def _curvatures(trap: TrapSum, mass: float) -> np.ndarray:
    """Return the second derivatives of a quadratic potential, from far away, where they rule."""
    steps = np.eye(3) / NEGLIGIBLE
    offsets = np.array([steps[:, None] + steps, steps[:, None] - steps])
    with np.errstate(all="ignore"):
        along, across = np.add(*(trap(trap.landmarks[0] + s * offsets, mass) for s in (1, -1)))
        return np.nan_to_num(along - across, posinf=0, neginf=0)


def along_principal_axes(
    system: System, parity: Sequence[int]
) -> tuple[list[TrapSum], np.ndarray] | None:
    """Return traps with the same levels, if all are harmonic along the same turned axes.

    The mask says which of x, y and z are still the same axes, and so keep their parities.
    """
    if not all(trap.terms and not trap.fades for trap in system.traps):
        return None
    pairs = [(trap, kind.mass) for trap, kind in zip(system.traps, system.species, strict=True)]
    # Unequal weights keep the species' anisotropies from cancelling.
    total = np.sum([np.e**k * _curvatures(*pair) / pair[1] for k, pair in enumerate(pairs)], axis=0)
    kept = np.abs(np.triu(total, 1) + np.tril(total, -1)).max(axis=0) <= ROUNDING * total.max()
    if kept.all():
        return None
    frame, turned, traps = np.eye(3), np.ix_(~kept, ~kept), []
    frame[turned] = np.linalg.eigh(total[turned])[1]

    def turned_potential(trap: TrapSum, mass: float, points: np.ndarray) -> np.ndarray:
        return trap(points @ frame.T, mass)

    for trap, mass in pairs:
        found = probing.parabola(
            partial(turned_potential, trap, mass), trap.landmarks[0] @ frame, mass
        )
        if found is None or found[0].min() <= 0:
            return None
        center = -found[1] / (2 * found[0])
        floor = Polynomial({(0, 0, 0): float(trap(frame @ center, mass))}, tuple(center))
        well = Harmonic(tuple(np.sqrt(2 * found[0] / mass)), tuple(center))
        traps.append(TrapSum.of([well, floor]))
    for name, sign, is_kept in zip("xyz", parity, kept, strict=True):
        if sign and not is_kept:
            raise ValueError(f"The trap has no mirror normal to {name}. Set that parity to 0.")
    return traps, kept
