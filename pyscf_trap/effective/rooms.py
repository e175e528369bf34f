"""Pair terms for a cut space, with one matrix for each room that the other atoms leave to a pair.

Each matrix gives two atoms their true low levels within that room. A pair is then bound as strongly
whatever distant atoms do, so the energies of distant systems nearly add up.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_trap.effective import okubo
from pyscf_trap.effective.folded_contact import ContactOperator, FoldedContact
from pyscf_trap.effective.folding import FoldedSector, Folding
from pyscf_trap.many_body.cut_space import CutSpace
from pyscf_trap.many_body.pair_matrices import PairBlock, PairTerm
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.spectra import blockwise_eigh
from pyscf_trap.numerics.tolerances import DEGENERATE, EQUAL, NEGLIGIBLE

# A level of two atoms is kept, lowest first, if it adds this much weight within the room.
_NEW_SHARE = 0.2

Costs = tuple[np.ndarray, np.ndarray]


def _with_coupled_sources(sector: FoldedSector) -> FoldedSector:
    """Leave out the sources that no pair reaches. If G is diagonal, that only saves time."""
    green, sizes = sector.green, np.abs(sector.poles.couplings).max(axis=1, initial=0)
    kept = sizes >= NEGLIGIBLE * sizes.max(initial=0)
    poles = np.abs(green.couplings[kept]).max(axis=0, initial=0) >= EQUAL * sizes.max(initial=0)
    green = replace(
        green,
        source_energies=green.source_energies[kept],
        kernels=green.kernels[:, kept][:, :, kept],
        poles=green.poles[poles],
        couplings=green.couplings[np.ix_(kept, poles)],
    )
    return FoldedSector(
        green,
        sector.true_pairs[:, poles],
        sector.pairs,
        replace(sector.poles, couplings=sector.poles.couplings[kept]),
        lambda columns, lines: sector.values(np.eye(len(kept))[:, kept] @ columns, lines),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _RoomFolding(Folding):
    """A folding into those pairs of the frames' states whose `costs` fit into the `room`."""

    costs: Costs
    room: float
    source: Folding

    @property
    def whole(self) -> Folding:
        return self.source

    @classmethod
    def inside(cls, whole: Folding, costs: Costs, room: float) -> "_RoomFolding":
        folding = cls(**vars(whole), costs=costs, room=room, source=whole)
        sectors = {}
        for label, sector in whole.sectors.items():
            kept = folding._fit(sector.pairs)
            sectors[label] = replace(sector, pairs=sector.pairs[:, kept], poles=sector.poles[kept])
            if whole.atoms.is_harmonic and not np.ptp(whole.omegas, axis=0).any():
                sectors[label] = _with_coupled_sources(sectors[label])
        return replace(folding, sectors=sectors)

    def _fit(self, pairs: np.ndarray) -> np.ndarray:
        costs = [own.take(each, mode="clip") for own, each in zip(self.costs, pairs, strict=True)]
        return costs[0] + costs[1] <= self.room * (1 + DEGENERATE)

    def are_held(self, pairs: np.ndarray) -> np.ndarray:
        return super().are_held(pairs) & self._fit(pairs)

    @cached_property
    def horizon(self) -> float:
        left, right = (self.frames[k].true_energies[: self.frames[k].held] for k in (0, -1))
        lacking = ~self._fit(np.indices((len(left), len(right))))
        return float(np.add.outer(left, right)[lacking].min(initial=super().horizon))


class ContactInRooms(FoldedContact):
    """A `Contact` that is folded for each room when that is first needed."""

    def __init__(self, whole: FoldedContact, costs: Costs, cutoff: float) -> None:
        molecular = not whole.without_dimers
        super().__init__(whole.folding, whole.contact, molecular, whole.labels, whole.alone)
        self.costs, self._rooms = costs, dict[float, FoldedContact]()
        #: The term of the lowest pair while the other atoms rest.
        self.lowest = self.folded_for(cutoff)

    def folded_for(self, room: float) -> FoldedContact:
        """Return the term for the pairs whose costs are at most `room`."""
        totals = np.add.outer(*self.costs)
        room = float(totals[totals <= room + DEGENERATE * totals.max()].max(initial=0))
        if room not in self._rooms:
            folding = _RoomFolding.inside(self.folding, self.costs, room)
            molecular = not self.without_dimers
            self._rooms[room] = FoldedContact(
                folding, self.contact, molecular, self.labels, self.alone
            )
        return self._rooms[room]

    def by_room(
        self, space: CutSpace, components: Sequence[int]
    ) -> Iterator[tuple[FoldedContact, np.ndarray]]:
        """Yield each term, and the rests beside which a pair of the `components` feels it."""
        rests = space.without(components)
        rooms = space.cut.limit - rests.summed([each.costs for each in rests.strings])
        distinct, places = np.unique(rooms, return_inverse=True)
        terms = [self.folded_for(room) for room in distinct]
        for term in dict.fromkeys(terms):
            yield term, np.array([each is term for each in terms])[places]

    def in_room(
        self, sign: int, label: int, p: np.ndarray, r: np.ndarray, room: float
    ) -> np.ndarray | None:
        term = self.folded_for(room)
        return None if sign < 0 else term.spread(sign, label, lambda b: b.matrix, (p, r)).matrix

    def derivative(self) -> ContactOperator:
        return _OperatorInRooms(self)

    @property
    def complete_below(self) -> float:
        return self.lowest.complete_below

    @property
    def outside(self) -> float:
        return self.lowest.outside

    @property
    def defect(self) -> float:
        return self.lowest.defect


@dataclass(frozen=True)
class _OperatorInRooms(ContactOperator):
    term: ContactInRooms

    def in_room(
        self, sign: int, label: int, p: np.ndarray, r: np.ndarray, room: float
    ) -> np.ndarray | None:
        term = self.term.folded_for(room)
        return None if sign < 0 else term.spread(sign, label, term.slope, (p, r)).matrix


class PotentialInRooms:
    """Any pair `term`, with the pairs of the orbitals that do not fit folded into those that do.

    With `change_only`, the matrices are what that adds to the term.
    """

    def __init__(
        self, term: PairTerm, cores: Sequence[np.ndarray], pair: Pair, change_only: bool = False
    ) -> None:
        self.term, self.cores, self.change_only = term, [cores[k] for k in pair], change_only
        self.alike = pair[0] == pair[1]
        self._levels: dict[tuple[int, int], tuple[PairBlock, np.ndarray, np.ndarray]] = {}
        self._folded: dict[tuple[int, int, int], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def block(self, sign: int, label: int) -> PairBlock:
        return self.term.block(sign, label)

    def in_room(
        self, sign: int, label: int, p: np.ndarray, r: np.ndarray, room: float
    ) -> np.ndarray | None:
        # Atoms in two internal states take the even and the odd matrix, which keeps total spin.
        signs = (1, -1) if self.alike and not sign else (sign,)
        matrix = np.zeros((len(p), len(p)))
        for each in signs:
            own = np.ones(len(p), dtype=bool) if len(signs) == 1 else p >= r + (each < 0)
            if own.any():
                place, phase, folded = self._fold(each, label, p[own], r[own])
                place, phase = place[p, r], np.sign(phase[p, r])
                matrix += np.outer(phase, phase / len(signs)) * folded[np.ix_(place, place)]
        return matrix

    def _solved(self, sign: int, label: int) -> tuple[PairBlock, np.ndarray, np.ndarray]:
        """Return the block of V, and the levels and states of two atoms in all the orbitals."""
        if (sign, label) not in self._levels:
            block = self.term.block(sign, label)
            whole = replace(block, matrix=block.matrix.copy())
            whole.add_one_body(self.cores[0], self.cores[1], sign)
            roots = np.sqrt(block.weights(sign))
            energies, states, _ = blockwise_eigh(roots[:, None] * whole.matrix * roots, 0 * block.p)
            self._levels[sign, label] = block, energies, states
        return self._levels[sign, label]

    def _fold(
        self, sign: int, label: int, p: np.ndarray, r: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `PairBlock.places` and the matrix, for the pairs (p, r)."""
        if (key := (sign, label, len(p))) not in self._folded:
            whole, energies, states = self._solved(sign, label)
            shape = len(self.cores[0]), len(self.cores[1])
            rows = whole.places(shape, sign)[0][p, r]
            block = PairBlock(p, r, whole.matrix[np.ix_(rows, rows)])
            change = np.zeros_like(block.matrix)
            if len(rows) < len(states):
                columns, roots = states[rows], np.sqrt(block.weights(sign))
                least = np.full(len(states), _NEW_SHARE)
                chosen = okubo.completed(columns, *okubo.independent(columns, least))
                vectors = okubo.orthonormalised(columns[:, chosen])
                change = (vectors * energies[chosen]) @ vectors.T - (columns * energies) @ columns.T
                change /= np.outer(roots, roots)
            matrix = change if self.change_only else block.matrix + change
            self._folded[key] = *block.places(shape, sign), matrix
        return self._folded[key]


def in_rooms(
    terms: Mapping[Pair, PairTerm],
    cores: Sequence[np.ndarray],
    costs: Sequence[np.ndarray],
    cutoff: float,
    potentials: Collection[Pair],
) -> dict[Pair, PairTerm]:
    """Return the `terms`, with each folded `Contact`, and the listed `potentials`, made by room."""
    result = dict(terms)
    for (a, b), term in terms.items():
        if isinstance(term, FoldedContact):
            result[a, b] = ContactInRooms(term, (costs[a], costs[b]), cutoff)
        elif (a, b) in potentials:
            result[a, b] = PotentialInRooms(term, cores, (a, b))
    return result
