"""Drawing at random from weights, and by rejection."""

from collections.abc import Callable

import numpy as np

from pyscf_trap.numerics.memory import CACHED

#: Takes the number of the draw that each proposal is for. Returns proposals, and their chances.
Proposer = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# Each round gives the draws that are left so many times as many proposals.
_GROWTH = 1.4


def draw_in_rows(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a column for each row, with a probability in proportion to its weight."""
    sums = np.cumsum(weights, axis=1)
    return np.sum(sums <= random.random((len(sums), 1)) * sums[:, -1:], axis=1)


def draw_among(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return `count` independent places, with probabilities in proportion to the weights."""
    return random.choice(len(weights), count, p=weights / weights.sum())


def by_rejection(propose: Proposer, count: int, random: np.random.Generator) -> np.ndarray:
    """Return the first accepted proposal of each of `count` draws.

    The draws that are left get more proposals at a time, so that rare hard ones end soon too.
    """
    waiting, results, tries = np.arange(count), None, 1.0
    while len(waiting):
        tries = min(_GROWTH * tries, max(count, CACHED // 10) / len(waiting))
        owners = np.tile(waiting, int(tries))
        proposals, chances = propose(owners)
        if not np.isfinite(chances).all():
            raise FloatingPointError("A density that is to be sampled is not finite.")
        if results is None:
            results = np.empty((count, *proposals.shape[1:]), proposals.dtype)
        accepted = np.flatnonzero(random.random(len(owners)) < chances)
        done, firsts = np.unique(owners[accepted], return_index=True)
        results[done] = proposals[accepted[firsts]]
        waiting = np.setdiff1d(waiting, done, assume_unique=True)
    assert results is not None
    return results
