"""What a run has finished, so that it need not be done again; and the report of its progress."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from pyscf_trap.numerics.budget import SECOND

Record = Mapping[str, np.ndarray]

# About so much work lies between two checkpoints.
_INTERVAL = 10 * SECOND


class Checkpoints:
    """These keep and show nothing. The front end may put a file and a bar behind them."""

    def remember(self, key: str, compute: Callable[[], Record]) -> Record:
        """Return what is kept under `key`, or compute it and keep it."""
        return compute()

    def show(self, task: str, time: float) -> None:
        """Take note that a task has come as far as `time`."""


def intervals(stops: np.ndarray, work: float) -> list[np.ndarray]:
    """Split a run's stops at its checkpoints. Each part begins with the end of the one before."""
    ends = np.unique(np.linspace(0, len(stops) - 1, 2 + int(work / _INTERVAL)).round().astype(int))
    return [stops[first : last + 1] for first, last in pairwise(ends)] or [stops]


def signature(*arrays: np.ndarray) -> str:
    """Return text for a key, which differs if signs or mixtures do, as on another machine."""
    sums = np.array([np.cos(np.arange(each.size)) @ each.ravel() for each in arrays])
    return " ".join(f"{each:.4g}" for each in sums.real + sums.imag / 2)
