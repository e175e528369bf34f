"""Lists of configurations of identical atoms under a cut, and products of such lists."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pyscf_trap.many_body.fock import FockSpace

#: Keys of strings stay below this, so that they fit 64 bits.
_LARGEST_KEY = 2**62


def _runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (owner, place) of the items of consecutive runs with the given lengths."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def string_keys(rows: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Return a number for each of `count` columns, which only equal columns share."""
    keys, bound = np.zeros(count, dtype=np.int64), 1
    for row in rows:
        base = int(row.max()) + 1
        if bound * base > _LARGEST_KEY:
            keys, bound = np.unique(keys, return_inverse=True)[1], count
        keys *= base
        keys += row
        bound *= base
    return keys


class Strings:
    """Some configurations of identical atoms, each as in a `FockSpace`: `occupied`[atom, string].

    A string's *need* is its cost, or if atoms have been taken from it, the least cost at which
    they can be put back. The strings are sorted by need, and then as in a `FockSpace`.
    """

    def __init__(
        self,
        occupied: np.ndarray,
        needs: np.ndarray,
        orbital_costs: np.ndarray,
        orbital_labels: np.ndarray,
        sign: int,
    ) -> None:
        self.orbital_costs, self.orbital_labels, self.sign = orbital_costs, orbital_labels, sign
        labels = np.zeros(len(needs), dtype=np.uint8)
        for row in occupied:
            labels ^= orbital_labels.astype(np.uint8)[row]
        #: Where each string stood in the arguments.
        self.order = np.argsort(needs, kind="stable")
        self.occupied, self.needs = occupied[:, self.order], needs[self.order]
        self.labels = labels[self.order]
        self.atoms, self.dimension = occupied.shape
        self.orbitals = len(orbital_costs)

    @classmethod
    def of(cls, occupied: np.ndarray, fock: FockSpace) -> "Strings":
        """Hold some strings of a Fock space in the given order, without costs or labels."""
        nothing = np.zeros(fock.orbitals)
        return cls(occupied, np.zeros(occupied.shape[1]), nothing, nothing, fock.sign)

    @classmethod
    def under(
        cls, costs: np.ndarray, labels: np.ndarray, atoms: int, sign: int, excess: float
    ) -> "Strings":
        """List those that cost at most `excess` more than the lowest. The `costs` must ascend."""
        step = int(sign < 0)
        lowest = costs[step * np.arange(atoms)]
        # The last atom is placed first, so that those below it can always take the lowest places.
        occupied, spent = np.empty((0, 1), dtype=np.int16), np.zeros(1)
        for atom in reversed(range(atoms)):
            ends = np.searchsorted(costs, excess - spent + lowest[atom], side="right")
            if len(occupied):
                ends = np.minimum(ends, occupied[0] + 1 - step)
            parents, orbitals = _runs(ends - step * atom)
            orbitals += step * atom
            occupied = np.vstack([orbitals.astype(np.int16), occupied[:, parents]])
            spent = spent[parents] + costs[orbitals] - lowest[atom]
        return cls(occupied, spent + lowest.sum(), costs, labels, sign)

    @cached_property
    def costs(self) -> np.ndarray:
        return sum((self.orbital_costs[row] for row in self.occupied), np.zeros(self.dimension))

    def factors(self, atom: int, strings: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return ⟨rest| a(p) |string⟩ for an atom's orbital p, or 0 if an earlier atom has p."""
        own = self.occupied[:, strings]
        if self.sign < 0:
            return np.full(own.shape[1:], (-1.0) ** atom)
        is_first = own[atom] != own[atom - 1] if atom else True
        return np.sqrt(np.count_nonzero(own[atom:] == own[atom], axis=0) * is_first)

    @cached_property
    def _removals(self) -> tuple["Strings", np.ndarray]:
        is_first = np.diff(self.occupied, axis=0, prepend=np.int16(-1)) > 0
        parents, atoms = (each.astype(np.int32) for each in np.nonzero(is_first.T))

        def rows(chosen: np.ndarray | slice) -> Iterable[np.ndarray]:
            own, gone = parents[chosen], atoms[chosen]
            for row, (below, above) in enumerate(
                zip(self.occupied, self.occupied[1:], strict=False)
            ):
                yield np.where(row < gone, below[own], above[own])

        # The first parent of each rest is its cheapest.
        keys = string_keys(rows(slice(None)), len(parents))
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        occupied = np.array([*rows(firsts)], dtype=np.int16).reshape(self.atoms - 1, len(firsts))
        needs = self.needs[parents[firsts]]
        smaller = Strings(occupied, needs, self.orbital_costs, self.orbital_labels, self.sign)
        rests = np.zeros(self.occupied.shape, dtype=np.int32)
        rests[atoms, parents] = smaller.order.argsort()[numbers]
        return smaller, rests

    @property
    def smaller(self) -> "Strings":
        """All that remain of the strings when one atom is taken away."""
        return self._removals[0]

    @property
    def rests(self) -> np.ndarray:
        """[atom, string]: the string of `smaller` that remains, wherever `factors` is not 0."""
        return self._removals[1]

    @cached_property
    def _creation(self) -> tuple[np.ndarray, ...]:
        """Tables with a run of orbitals for each rest, from 0 to one past the last that fits."""
        reach = np.zeros(self.smaller.dimension, dtype=np.int16)
        for atom in range(self.atoms):
            there = np.flatnonzero(self.factors(atom))
            np.maximum.at(reach, self.rests[atom, there], self.occupied[atom, there] + 1)
        ends = np.cumsum(reach + 1, dtype=np.intp) - 1
        starts = ends - reach
        targets, factors = np.zeros(ends[-1] + 1, dtype=np.int32), np.zeros(ends[-1] + 1)
        for atom in range(self.atoms):
            own = self.factors(atom)
            there = np.flatnonzero(own)
            places = starts[self.rests[atom, there]] + self.occupied[atom, there]
            targets[places], factors[places] = there, own[there]
        return starts, ends, targets, factors

    def create(self, orbitals: np.ndarray, rests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (target, factor): a†(orbital) |rest⟩ = factor |target⟩, or 0 outside the list."""
        starts, ends, targets, factors = self._creation
        places = np.minimum(starts.take(rests) + orbitals, ends.take(rests))
        return targets.take(places), factors.take(places)

    @cached_property
    def _all_factors(self) -> list[np.ndarray]:
        return [self.factors(atom)[:, None] for atom in range(self.atoms)]

    def values(self, orbitals: Sequence[np.ndarray]) -> np.ndarray:
        """Return ⟨0| … ψ(r₂) ψ(r₁) |string⟩ as [string, n], from each atom's [orbital, n]."""
        if self.atoms == 1:
            return orbitals[0][self.occupied[0]]
        below, result = self.smaller.values(orbitals[1:]), np.zeros(())
        for own, rests, factors in zip(self.occupied, self.rests, self._all_factors, strict=True):
            result = result + orbitals[0][own] * below[rests] * factors
        return result

    def find(self, occupied: np.ndarray) -> np.ndarray:
        """Return the number of each of the strings `occupied`[atom, n], or −1 if it is absent."""
        both = np.hstack([self.occupied, occupied])
        keys = string_keys(both, both.shape[1])
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        found = firsts[numbers[self.dimension :]]
        return np.where(found < self.dimension, found, -1)


class LimitedProduct:
    """Numbers the choices of one string from each list whose needs add up to at most a limit.

    The last list changes fastest. As it is sorted, its strings that fit are its first few.
    """

    def __init__(self, lists: Sequence[Strings], limit: float) -> None:
        #: For each list, and each choice from those before it: where its choices start, and end.
        self._starts: list[np.ndarray] = []
        left, counts = np.array([limit - sum(each.needs[0] for each in lists)]), np.ones(1, int)
        for index, strings in enumerate(lists):
            excesses = strings.needs - strings.needs[0]
            counts = np.searchsorted(excesses, left, side="right")
            self._starts.append(np.append(0, np.cumsum(counts)))
            if index + 1 < len(lists):
                parents, own = _runs(counts)
                left = left[parents] - excesses[own]
        self.dimension = int(counts.sum())

    def number(self, strings: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return each choice's number and whether it fits. If it does not, the number is 0."""
        number, fits = np.zeros((), dtype=np.intp), np.ones((), dtype=bool)
        for starts, own in zip(self._starts, strings, strict=True):
            ends = starts[1:].take(number)
            number = starts.take(number) + own
            fits = fits & (number < ends)
            number *= fits
        return number, fits

    def number_of_fitting(self, strings: Sequence[np.ndarray]) -> np.ndarray:
        """Return the numbers of choices that are known to fit, which is faster."""
        number = strings[0].astype(np.intp, copy=False)
        for starts, own in zip(self._starts[1:], strings[1:], strict=True):
            number = starts.take(number) + own
        return number

    def strings(self, numbers: np.ndarray) -> list[np.ndarray]:
        """Return the string that each of the numbered choices takes from each list."""
        strings = []
        for starts in reversed(self._starts):
            parents = np.searchsorted(starts, numbers, side="right") - 1
            strings.append(numbers - starts[parents])
            numbers = parents
        return strings[::-1]

    def contracted(self, vector: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
        """Return Σ vector[choice] · Π values[string, n], with one factor from each list."""
        *others, last = self._starts
        matrix = (vector, _runs(np.diff(last))[1], last)
        result = sparse.csr_array(matrix, (len(last) - 1, len(values[-1]))) @ values[-1]
        for starts, own in zip(others[::-1], values[-2::-1], strict=True):
            result = np.add.reduceat(result * own[_runs(np.diff(starts))[1]], starts[:-1])
        return result[0]
