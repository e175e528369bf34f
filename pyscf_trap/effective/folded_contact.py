"""A `Contact` as a pair term in which two atoms have their exact levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyscf_trap.effective import okubo
from pyscf_trap.effective.folding import FoldedSector, Folding
from pyscf_trap.exact.zero_range.equation import Equation, Levels, Poles, Scattering
from pyscf_trap.exact.zero_range.spectrum import lowest_unbound
from pyscf_trap.many_body.pair_matrices import PairBlock, pair_states
from pyscf_trap.model.interactions import Contact
from pyscf_trap.numerics.tolerances import (
    DEGENERATE,
    EQUAL,
    NEGLIGIBLE,
    NOTICEABLE,
)

# The exact levels are iterated to this share of the softest quantum, and then corrected once: G
# itself is no better. In harmonic traps it is, and the iteration must keep degeneracies.
_TOLERANCE = 2e-4
# A level needs a direction of its own in the orbitals, with a noticeable share of its weight there.
# Where dimers are left out, a level may be half one, and needs this share.
_NEW_SHARE_WITHOUT_DIMERS = 0.05
# The factor on a dimer's amplitudes, when the rest are chosen by weight.
_DIMER_HANDICAP = 0.1
# For two atoms alone, a level's say in the orthonormal vectors falls with this power of its height
# in quanta, but not so far that its own direction is lost in rounding.
_PRIORITY = 3
# A level above the exact ones is doubtful if the tangent may move it by this many softest quanta.
# It may truly lie twice as far down.
_DRIFT = 0.005
# The levels on which the error of G is judged: with several wells, the lowest may hardly feel it.
_LOWEST = 4


@dataclass(frozen=True)
class FoldedBlock:
    """V, and a root of dV/d(−1/g), over the combinations `basis` of one label's pair states."""

    basis: sparse.csr_array
    matrix: np.ndarray
    sources: np.ndarray
    #: Below this energy, no level that feels the force is missing or doubtful.
    complete: float
    #: The error of G, relative to the interaction energy of the lowest levels.
    defect: float
    #: The lowest level's weight beyond the orbitals.
    outside: float
    #: The levels that were kept, the vectors [combination, level] that stand for them, and the
    #: sources of all levels. They are empty if no pair feels the force.
    levels: Levels
    vectors: np.ndarray
    all_sources: np.ndarray
    #: Which of the levels only fill a gap, and stand for no state.
    fillers: np.ndarray


class FoldedContact:
    """The pair term. Each symmetry sector is folded when it is first needed."""

    def __init__(
        self,
        folding: Folding,
        contact: Contact,
        molecular: bool,
        labels: tuple[np.ndarray, ...],
        alone: bool,
    ) -> None:
        """`labels` are those of each atom's orbitals. The pair is `alone` if there is no third."""
        self.alone = alone
        self.folding, self.contact, self.labels = folding, contact, labels
        self.without_dimers = contact.binds and not molecular
        self._scattering = Scattering(1 / contact.scattering_length, contact.effective_range)
        self._blocks: dict[int, FoldedBlock] = {}

    def block(self, sign: int, label: int) -> PairBlock:
        return self.spread(sign, label, lambda block: block.matrix)

    def slope(self, block: FoldedBlock) -> np.ndarray:
        """Return a block's dV/d(−1/a)."""
        return self.folding.atoms.reduced_mass / (2 * np.pi) * block.sources @ block.sources.T

    def derivative(self) -> "ContactOperator":
        return ContactOperator(self)

    @property
    def complete_below(self) -> float:
        """The energy up to which two atoms have reliable levels, in the sectors folded so far."""
        return min((block.complete for block in self._blocks.values()), default=math.inf)

    @property
    def length(self) -> float:
        """The mean length of the stiffest well."""
        omega = np.prod(self.folding.omegas, axis=1).max() ** (1 / 3)
        return 1 / math.sqrt(2 * self.folding.atoms.reduced_mass * omega)

    @property
    def strength(self) -> float:
        """`|a|` over that length."""
        return abs(self.contact.scattering_length) / self.length

    @property
    def outside(self) -> float:
        """The share of a low pair's probability that lies beyond the orbitals."""
        return self._blocks[min(self._blocks)].outside if self._blocks else 0.0

    @property
    def defect(self) -> float:
        """The relative error of interaction energies that comes from the two-atom solution."""
        return max([self.folding.wall_share, *(block.defect for block in self._blocks.values())])

    def spread(
        self,
        sign: int,
        label: int,
        matrix_of: Callable[[FoldedBlock], np.ndarray],
        pairs: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> PairBlock:
        """Return an operator over the orbitals' `pairs`, given its matrix in a folded block."""
        p, r = pairs or pair_states(self.labels[0], self.labels[1], sign, label)
        atoms = self.folding.atoms
        if sign < 0 or not len(p):
            return PairBlock(p, r, np.zeros((len(p), len(p))))
        block, frames = self.folded(label), self.folding.frames
        q, s = self.folding.sectors[label & atoms.mirrors].pairs
        # ⟨p r| of the orbitals, with the normalised pair states of the frames.
        left, right = frames[0].rotation, frames[-1].rotation
        change = left[np.ix_(p, q)] * right[np.ix_(r, s)]
        if atoms.alike:
            change += left[np.ix_(p, s)] * right[np.ix_(r, q)]
            change *= np.where(q == s, 1 / 2, math.sqrt(1 / 2))
        change = change @ block.basis
        return PairBlock(p, r, (1 + sign) * change @ matrix_of(block) @ change.T)

    def folded(self, label: int) -> FoldedBlock:
        """Return the block that holds the pairs of orbitals with that label."""
        label &= self.folding.atoms.mirrors
        if label not in self._blocks:
            self._blocks[label] = self._fold(self.folding.sectors[label])
        return self._blocks[label]

    def _equation(self, sector: FoldedSector, free: Poles, extra: Poles) -> Equation:
        removed = self.folding.are_held(sector.true_pairs)
        return Equation(sector.green, self._scattering, free, removed, self.folding.horizon, extra)

    def _levels(
        self, sector: FoldedSector, poles: Poles, held: np.ndarray
    ) -> tuple[Levels, np.ndarray, int]:
        """Return the candidate levels, which of them are dimers, and how many are exact.

        Above `top`, what the orbitals lack follows its tangent.
        """
        folding, stiffest = self.folding, self.folding.omegas.max()
        near = held & (poles.energies < folding.horizon)
        lower = -math.inf
        if self.without_dimers:
            lower = min(lowest_unbound(sector.green.ground, stiffest), folding.top)
        share = DEGENERATE if folding.atoms.is_harmonic else _TOLERANCE
        exact = self._equation(sector, poles[near], poles[held & ~near])
        low, count = exact.levels(lower, folding.top, share * folding.omegas.min())
        amplitudes = np.empty((len(near), len(low)))
        amplitudes[near] = low.amplitudes
        amplitudes[~near] = poles.couplings[:, ~near].T @ low.sources
        amplitudes[~near] /= low.energies - poles.energies[~near, None]

        whole = self._equation(sector, poles, replace(poles[~held], sign=-1))
        high = whole.linear_levels(folding.top)[count:]
        dimers = np.append(exact.is_dimer(low, stiffest), whole.is_dimer(high, stiffest))
        # If leaving out dimers leaves a direction without a level, a free pair stands in for one.
        count = len(held)
        free = Levels(
            poles.energies,
            EQUAL * np.eye(count),
            np.zeros_like(poles.couplings),
            np.zeros(count),
        )
        levels = Levels.joined([replace(low, amplitudes=amplitudes), high, free])
        return levels, np.pad(dimers, (0, count), constant_values=True), len(low)

    def _choose(self, columns: np.ndarray, dimers: np.ndarray, exact: int) -> list[int]:
        """Return as many levels as there are pairs: the lowest, or those that are no dimers."""
        if self.without_dimers:
            least = np.where(dimers[:exact], np.inf, _NEW_SHARE_WITHOUT_DIMERS)
            chosen, span = okubo.independent(columns[:, :exact], least)
            return okubo.completed(columns * np.where(dimers, _DIMER_HANDICAP, 1), chosen, span)
        weights = np.sum(columns**2, axis=0)
        least = NOTICEABLE * np.maximum(weights, weights[:1])
        return okubo.completed(columns, *okubo.independent(columns, least))

    def _by_level(self, amplitudes: np.ndarray) -> Iterator[tuple[int, FoldedBlock, np.ndarray]]:
        """Yield each label, its solution and [level, n] of amplitudes[orbital, orbital, n]."""
        framed = self.folding.framed(amplitudes)
        for label in self.folding.sectors:
            vectors = self.folding.gathered(framed, label)
            is_filled = np.linalg.norm(vectors) > NEGLIGIBLE * np.linalg.norm(framed)
            if is_filled and (solution := self.folded(label)).matrix.size:
                yield label, solution, solution.vectors.T @ (solution.basis.T @ vectors)

    def sources(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return [source, n], which says where pairs with amplitudes[orbital, orbital, n] meet."""
        found = [own.levels.sources @ shares for _, own, shares in self._by_level(amplitudes)]
        return np.vstack([np.zeros((1, amplitudes.shape[2])), *found])

    def taken_over(self, other: "FoldedContact", amplitudes: np.ndarray) -> np.ndarray:
        """Return what turns amplitudes under another choice of levels into those under this one.

        Both have the same folding and scattering length. A level that is not kept here is lost.
        """
        change = np.zeros_like(self.folding.framed(amplitudes))
        for label, theirs, shares in other._by_level(amplitudes):
            ours = self.folded(label)
            first, second = (x.levels.amplitudes for x in (ours, theirs))
            gaps = np.abs(ours.levels.energies[:, None] - theirs.levels.energies)
            same = (gaps < 10 * _TOLERANCE * self.folding.omegas.min()) & ~theirs.fillers
            overlaps = (
                same
                * (first.T @ second)
                / np.outer(*(np.linalg.norm(x, axis=0) for x in (first, second)))
            )
            moved = (ours.vectors @ overlaps - theirs.vectors) @ shares
            self.folding.scatter(change, label, ours.basis @ moved)
        return self.folding.framed(change, back=True)

    def unfolded(
        self, label: int, vector: np.ndarray, floor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split a vector over a sector's pairs into the levels that have more weight than `floor`.

        Return what turns it into their true amplitudes, their energies, and [source, level].
        """
        if not (solution := self.folded(label)).matrix.size:
            return 0 * vector, np.zeros(0), np.zeros((0, 0))
        shares, levels = (vector @ solution.basis) @ solution.vectors, solution.levels
        kept = (np.abs(shares) ** 2 > floor / len(shares)) & ~solution.fillers
        kept &= levels.sources.any(axis=0)
        change = solution.basis @ ((levels.amplitudes - solution.vectors)[:, kept] @ shares[kept])
        return change, levels.energies[kept], levels.sources[:, kept] * shares[kept]

    def _fold(self, sector: FoldedSector) -> FoldedBlock:
        folding = self.folding
        basis, poles, held = _coupled_states(sector.poles, folding.are_held(sector.pairs))
        if not len(held):
            empty = np.zeros((0, 0))
            none = Levels(empty.ravel(), empty, empty, empty.ravel())
            return FoldedBlock(basis, empty, empty, math.inf, 0, 0, none, empty, empty, empty)
        levels, dimers, exact = self._levels(sector, poles, held)
        chosen = self._choose(levels.amplitudes, dimers, exact)
        kept = levels[np.sort(chosen)]
        # Near unitarity the other levels cannot span small sets of orbitals. A dimer that fills the
        # gap is lifted out of the way, or it would pass for a level of unbound atoms.
        fillers = (dimers & self.without_dimers)[np.sort(chosen)]
        lifted = np.maximum(kept.energies, folding.horizon)
        kept = replace(kept, energies=np.where(fillers, lifted, kept.energies))
        # Any orthonormal vectors give the levels. Treating all alike induces the weakest force on
        # a third atom; without one, the low levels keep their shape better if they go first.
        heights = (kept.energies - kept.energies.min()) / folding.omegas.max()
        priorities = np.maximum((1 + heights) ** (-_PRIORITY * self.alone), NEGLIGIBLE)
        vectors = okubo.orthonormalised(kept.amplitudes * priorities)
        missing = ~(dimers & self.without_dimers) & (np.arange(len(levels)) < exact)
        missing[chosen] = False
        origin = poles.energies.min()
        matrix = (vectors * (kept.energies - origin)) @ vectors.T - np.diag(poles.energies - origin)
        beyond = np.maximum(kept.energies - folding.top, 0)
        drift = kept.outside * beyond**2 / (folding.horizon - folding.top + beyond)
        unsure = fillers | (drift > _DRIFT * folding.omegas.min())
        least = np.maximum(kept.energies - 2 * drift, folding.top)
        doubtful = np.append(levels.energies[missing], least[unsure])
        lowest, defect = kept[kept.energies.argsort()[:_LOWEST]], 0.0
        if sector.green.defect is not None and lowest.sources.any():
            error = np.sum(lowest.sources * (sector.green.defect @ lowest.sources), axis=0)
            energy = np.sum(lowest.sources * (poles.couplings @ lowest.amplitudes), axis=0)
            defect = float(np.abs(error).max() / np.abs(energy).max())
        outside = 1 - float(lowest.amplitudes[:, 0] @ lowest.amplitudes[:, 0])
        complete = float(doubtful.min(initial=math.inf))
        return FoldedBlock(
            *(basis, (matrix + matrix.T) / 2, vectors @ kept.sources.T, complete, defect, outside),
            *(kept, vectors, levels.sources, fillers),
        )


def _coupled_states(poles: Poles, held: np.ndarray) -> tuple[sparse.csr_array, Poles, np.ndarray]:
    """Return the combinations [pair, n] of degenerate pairs that feel the force, and their poles.

    In a harmonic trap most do not, and need no folding. The mask `held` is carried over.
    """
    order = np.lexsort((poles.energies, held))
    scale = EQUAL * (np.abs(poles.energies).max(initial=0) + np.ptp(poles.energies))
    breaks = (np.abs(np.diff(poles.energies[order])) > scale) | np.diff(held[order])
    least, blocks, firsts = EQUAL * np.abs(poles.couplings).max(initial=0), [], []
    for members in np.split(order, np.flatnonzero(breaks) + 1):
        directions = np.ones((1, 1))
        if len(members) > 1:
            directions, sizes, _ = np.linalg.svd(poles.couplings[:, members].T, full_matrices=False)
            directions = directions[:, sizes > least]
        blocks.append(sparse.coo_array(directions))
        firsts += [members[0]] * directions.shape[1]
    basis = sparse.csr_array(sparse.block_diag(blocks))[order.argsort()]
    return basis, Poles(poles.energies[firsts], poles.couplings @ basis), held[firsts]


@dataclass(frozen=True)
class ContactOperator:
    """dV/d(−1/a) of a folded `Contact`, as a pair term."""

    term: FoldedContact

    def block(self, sign: int, label: int) -> PairBlock:
        return self.term.spread(sign, label, self.term.slope)
