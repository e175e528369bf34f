"""Taking one or two atoms out of a vector under a cut, in dense blocks [their state, rest].

The atoms are split into two sides: the first atom's component, and all others. On each side the
rests are grouped, so that those of a group leave the same room, label and empty orbitals. Two
groups make a block. Its smaller group has a table of configurations, which serves every rest of
the larger one, so the tables are far shorter than the blocks.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.numerics.memory import CACHED, pieces

# Rests with more different costs than this are grouped by ranges, of which there are half as many.
_MOST_COSTS = 32
# Amplitudes that are made at once.
_AT_ONCE = 4 * CACHED
# So many rests at least share one pass through a table.
_FEWEST_RESTS = 48


class _Side:
    """Some components, and their rests in groups. `rows` says which atoms are taken from them."""

    def __init__(
        self, whole: CutSpace, kept: list[int], removed: Sequence[int], exact_rooms: bool
    ) -> None:
        self.kept, self.space = kept, whole.part(kept)
        self.rows = [row for row, index in enumerate(removed) if index in kept]
        self.removed = [kept.index(removed[row]) for row in self.rows]
        rests = self.space.without(self.removed)
        costs = rests.summed([each.costs for each in rests.strings]).astype(float)
        steps = np.round((costs - costs.min()) / whole.cut.tolerance)
        if not exact_rooms and len(np.unique(steps)) > _MOST_COSTS:
            steps = np.floor(steps / steps.max() * _MOST_COSTS / 2)
        keys, occupied = [steps, rests.labels], None
        if self.removed and rests.strings[self.removed[0]].sign < 0:
            occupied = rests.occupied(np.arange(rests.dimension))[self.removed[0]]
            # The first empty orbital.
            keys.append(np.sum(occupied == np.arange(len(occupied))[:, None], axis=0))
        order = np.lexsort(keys)
        breaks = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        starts = np.append(0, np.flatnonzero(breaks) + 1)
        self.groups, self.sizes = np.split(order, starts[1:]), np.diff(starts, append=len(order))
        self.costs, self.labels = (
            np.minimum.reduceat(costs[order], starts),
            rests.labels[order[starts]],
        )
        self.spreads = np.maximum.reduceat(costs[order], starts) - self.costs
        needs = rests.summed([each.needs for each in rests.strings])
        self.needs = np.minimum.reduceat(needs[order], starts)
        #: [group, orbital]: whether any rest of the group can take an atom there.
        self.free = np.ones((len(starts), max(map(len, whole.orbital_labels))), dtype=bool)
        if occupied is not None:
            for free, group in zip(self.free, self.groups, strict=True):
                free &= np.bincount(occupied[:, group].ravel(), minlength=len(free)) < len(group)


@dataclass(frozen=True)
class Block:
    """A group of rests on each side, and the numbers of the `states` that fit in their `room`."""

    groups: tuple[int, int]
    states: np.ndarray
    room: float


class Removal:
    """The ways to take an atom from each of one or two components, in ascending order.

    The atoms' states are `orbitals`[atom, state], sorted by cost. Two atoms of one component are
    listed in one order, as by `pair_states`. With `exact_rooms`, a block's rests all cost the same.
    """

    def __init__(self, space: CutSpace, removed: Sequence[int], exact_rooms: bool = False) -> None:
        self.space, self.removed, self.exact_rooms = space, removed, exact_rooms
        lists = [space.strings[index] for index in removed]
        self.sign = lists[0].sign if list(removed[1:]) == [removed[0]] else 0
        cheapest = sum(
            each.orbital_costs[each.occupied[: each.atoms - removed.count(index), 0]].sum()
            for index, each in enumerate(space.strings)
        )
        #: The most that the atoms can cost.
        self.room = float(space.bound - cheapest)
        orbitals = np.indices([each.orbitals for each in lists]).reshape(len(lists), -1)
        if self.sign:
            orbitals = orbitals[:, orbitals[0] >= orbitals[1] + (self.sign < 0)]
        own = list(zip(lists, orbitals, strict=True))
        costs = np.sum([each.orbital_costs[row] for each, row in own], axis=0)
        labels = np.bitwise_xor.reduce([each.orbital_labels[row] for each, row in own])
        order = np.argsort(costs, kind="stable")[: np.count_nonzero(costs <= self.room)]
        self.orbitals, self.costs, self.labels = orbitals[:, order], costs[order], labels[order]

    @cached_property
    def sides(self) -> tuple[_Side, _Side]:
        others = [k for k in range(len(self.space.components)) if k != self.removed[0]]
        return (
            _Side(self.space, [self.removed[0]], self.removed, self.exact_rooms),
            _Side(self.space, others, self.removed, self.exact_rooms),
        )

    def blocks(self, labels: Collection[int]) -> Iterator[Block]:
        """Yield the blocks that a vector with some parity `labels` fills."""
        left, right = self.sides
        # [label of a rest, state], and for each side [group, state].
        matches = np.isin(np.arange(8)[:, None] ^ self.labels, list(labels))
        lefts, rights = (
            np.logical_and.reduce(side.free[:, self.orbitals[side.rows]], axis=1)
            for side in self.sides
        )
        for first, allowed in enumerate(lefts):
            seconds = np.flatnonzero(left.needs[first] + right.needs <= self.space.bound)
            rooms = self.space.bound - left.costs[first] - right.costs[seconds]
            fits = (self.costs <= rooms[:, None]) & allowed & rights[seconds]
            fits &= matches[left.labels[first] ^ right.labels[seconds]]
            for row in np.flatnonzero(fits.any(axis=1)):
                yield Block((first, int(seconds[row])), fits[row].nonzero()[0], float(rooms[row]))

    def fits_whole(self, block: Block) -> bool:
        """Tell whether a block's states fit beside each of its rests, and not only the cheapest."""
        spread = sum(side.spreads[k] for side, k in zip(self.sides, block.groups, strict=True))
        return bool(self.costs[block.states[-1]] + spread <= block.room)

    def batches(self, blocks: Sequence[Block]) -> list["Batch"]:
        """Gather the blocks by their larger group."""
        left, right = self.sides
        shared = defaultdict(list)
        for number, block in enumerate(blocks):
            side = int(right.sizes[block.groups[1]] > left.sizes[block.groups[0]])
            shared[side, block.groups[side]].append(number)
        return [Batch(self, side, blocks, numbers) for (side, _), numbers in shared.items()]


class Batch:
    """The blocks with the given `numbers`, which share their larger group on one `side`.

    A vector is read as [column, rest of that group], where a column is a state of the atoms taken
    from that side, with a configuration of the other side. `table` turns the columns into rows,
    which go block by block, and within each by (state, rest of the smaller group).
    """

    def __init__(
        self, removal: Removal, side: int, blocks: Sequence[Block], numbers: list[int]
    ) -> None:
        self.numbers, self._numbering = numbers, removal.space.numbering
        #: What tells it from any other batch of the same space and label.
        self.key = (*removal.removed, removal.exact_rooms, *(blocks[k].groups for k in numbers))
        self._outer, inner = removal.sides[side], removal.sides[1 - side]
        self.rests = self._outer.groups[blocks[numbers[0]].groups[side]]
        self._all_fit = all(map(removal.fits_whole, (blocks[k] for k in numbers)))
        parts = [(blocks[k].states, inner.groups[blocks[k].groups[1 - side]]) for k in numbers]
        ends = np.cumsum([len(states) * len(rests) for states, rests in parts]).tolist()
        self.rows = [*map(slice, [0, *ends], ends)]
        states = np.concatenate([states.repeat(len(rests)) for states, rests in parts])
        rests = np.concatenate([np.tile(rests, len(states)) for states, rests in parts])

        orbitals = removal.orbitals[:, states]
        strings, factor = inner.space.create_strings(inner.removed, [*orbitals[inner.rows]], rests)
        target, fits = inner.space.numbering.number(strings)
        factor = np.broadcast_to(factor * fits, len(rests))
        filled = factor != 0
        shape = (*[self._outer.free.shape[1]] * len(self._outer.rows), inner.space.dimension)
        keys = np.ravel_multi_index(
            (*orbitals[self._outer.rows], np.broadcast_to(target, len(rests))), shape
        )
        columns, places = np.unique(keys[filled], return_inverse=True)
        pointers = np.append(0, np.cumsum(filled)).astype(np.int32)
        self.table = sparse.csr_array(
            (factor[filled], places.astype(np.int32), pointers), (len(rests), len(columns))
        )
        self.transposed = self.table.T
        taken, configurations = np.divmod(columns, inner.space.dimension)
        taken, self._taken = np.unique(taken, return_inverse=True)
        self._orbitals = [row[:, None] for row in np.unravel_index(taken, (*shape[:-1], 1))[:-1]]
        own = zip(inner.kept, inner.space.numbering.strings(configurations), strict=True)
        self._inner_strings = {index: each.astype(np.int32)[:, None] for index, each in own}

    @property
    def size(self) -> int:
        """The number of amplitudes."""
        return self.table.shape[0] * len(self.rests)

    def _places(self, rests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outer = self._outer
        own, factor = outer.space.create_strings(outer.removed, self._orbitals, rests)
        *own, factor = (each[self._taken] if each.ndim == 2 else each for each in (*own, factor))
        by_component = self._inner_strings | dict(zip(outer.kept, own, strict=True))
        strings = [by_component[k] for k in sorted(by_component)]
        if self._all_fit:
            target = self._numbering.number_of_fitting(strings)
            return target, np.broadcast_to(factor, target.shape)
        target, fits = self._numbering.number(strings)
        return target, factor * fits

    @cached_property
    def _all_places(self) -> tuple[np.ndarray, np.ndarray]:
        return self._places(self.rests)

    def places(self, vectors: int, room: int = 0) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (configuration, factor), each [column, rest], for a few rests at a time.

        So many `vectors` then have at most `room` amplitudes, or as many as suit the cache.
        """
        if self.size <= CACHED:
            # For so few, making them anew would cost more in calls than all else.
            yield self._all_places
            return
        rows = self.table.shape[0]
        room = max(room, _AT_ONCE, _FEWEST_RESTS * rows)
        for part in pieces(len(self.rests), vectors * rows, room):
            yield self._places(self.rests[part])

    def amplitudes(self, vectors: np.ndarray, target: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """Return [row, (vector, rest)], for one yield of `places`."""
        columns = np.empty((len(target), len(vectors), target.shape[1]), vectors.dtype)
        for index, vector in enumerate(vectors):
            np.multiply(vector.take(target), factor, out=columns[:, index])
        return self.table @ columns.reshape(len(columns), len(vectors) * target.shape[1])
