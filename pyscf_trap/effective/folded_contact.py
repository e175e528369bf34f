"""A `Contact` as a pair term in which two atoms have their exact levels."""

import math
from dataclasses import dataclass

import numpy as np

from pyscf_trap.effective import okubo
from pyscf_trap.effective.folding import FoldedSector, Folding
from pyscf_trap.exact.zero_range.equation import Equation, Levels, Poles, Scattering
from pyscf_trap.exact.zero_range.spectrum import lowest_unbound
from pyscf_trap.many_body.pair_matrices import PairBlock, pair_states
from pyscf_trap.model.interactions import Contact

# The exact levels are iterated to this share of the softest quantum, and then corrected once. In
# harmonic traps it keeps degeneracies; in others, G itself is no better.
_HARMONIC_TOLERANCE, _TOLERANCE = 1e-8, 2e-4
# A level needs a direction of its own in the orbitals, with this share of its weight there, and
# of the lowest level's. Where dimers are left out, a level may be half one, and needs more.
_NEW_SHARE, _NEW_SHARE_WITHOUT_DIMERS = 1e-3, 0.05
# The factor on a dimer's amplitudes when the remaining levels are chosen by their weight.
_DIMER_HANDICAP = 0.1


@dataclass(frozen=True)
class _Block:
    """Over the normalised pair states of one label: V, and a root of dV/d(−1/g)."""

    matrix: np.ndarray
    sources: np.ndarray
    #: The two-atom levels below this energy are all there, and exact.
    complete: float
    #: The error of G, relative to the interaction energy of the lowest levels.
    defect: float


class FoldedContact:
    """The pair term. Each symmetry sector is folded when it is first needed."""

    def __init__(
        self, folding: Folding, contact: Contact, molecular: bool, labels: tuple[np.ndarray, ...]
    ) -> None:
        """`labels` are those of each atom's orbitals."""
        self.folding, self.contact, self.labels = folding, contact, labels
        self.without_dimers = contact.binds and not molecular
        self._scattering = Scattering(1 / contact.scattering_length, contact.effective_range)
        self._blocks: dict[int, _Block] = {}

    def block(self, sign: int, label: int) -> PairBlock:
        return self._spread(sign, label, contact=False)

    def contact_block(self, sign: int, label: int) -> PairBlock:
        """Return the block of dV/d(−1/a)."""
        return self._spread(sign, label, contact=True)

    def complete_below(self, label: int) -> float:
        """Return the energy up to which two atoms with this label have all their exact levels."""
        return self._folded(label & self.folding.atoms.mirrors).complete

    @property
    def defect(self) -> float:
        """The relative error of interaction energies that comes from the two-atom solution."""
        return self._folded(0).defect

    def _spread(self, sign: int, label: int, contact: bool) -> PairBlock:
        p, r = pair_states(self.labels[0], self.labels[1], sign, label)
        atoms = self.folding.atoms
        if sign < 0 or not len(p):
            return PairBlock(p, r, np.zeros((len(p), len(p))))
        block, frames = self._folded(label & atoms.mirrors), self.folding.frames
        q, s = self.folding.sectors[label & atoms.mirrors].pairs
        # ⟨p r| of the orbitals, with the normalised pair states of the frames.
        left, right = frames[0].rotation, frames[-1].rotation
        change = left[np.ix_(p, q)] * right[np.ix_(r, s)]
        if atoms.alike:
            change += left[np.ix_(p, s)] * right[np.ix_(r, q)]
            change *= np.where(q == s, 1 / 2, math.sqrt(1 / 2))
        if contact:
            root = change @ block.sources
            return PairBlock(p, r, (1 + sign) * atoms.reduced_mass / (2 * np.pi) * root @ root.T)
        return PairBlock(p, r, (1 + sign) * change @ block.matrix @ change.T)

    def _folded(self, label: int) -> _Block:
        if label not in self._blocks:
            self._blocks[label] = self._fold(self.folding.sectors[label])
        return self._blocks[label]

    def _exact_levels(self, sector: FoldedSector) -> tuple[Levels, np.ndarray, int]:
        """Return the wanted levels below `top`, which of them are dimers, and the count of all."""
        folding, poles = self.folding, sector.poles
        near = sector.held & (poles.energies < folding.horizon)
        equation = Equation(
            sector.green,
            self._scattering,
            poles[near],
            sector.removed,
            folding.horizon,
            poles[sector.held & ~near],
        )
        lower = -math.inf
        if self.without_dimers:
            lower = min(lowest_unbound(sector.green.ground, folding.stiffest), folding.top)
        share = _HARMONIC_TOLERANCE if folding.atoms.is_harmonic else _TOLERANCE
        levels, count = equation.levels(lower, folding.top, share * folding.softest)
        amplitudes = np.empty((len(near), len(levels)))
        amplitudes[near] = levels.amplitudes
        amplitudes[~near] = poles.couplings[:, ~near].T @ levels.sources
        amplitudes[~near] /= levels.energies - poles.energies[~near, None]
        whole = Levels(levels.energies, amplitudes, levels.sources, levels.outside)
        return whole, equation.is_dimer(levels, folding.stiffest), count

    def _higher_levels(self, sector: FoldedSector, first: int) -> tuple[Levels, np.ndarray]:
        """Return those above `top`, where what the orbitals lack follows its tangent."""
        folding, others = self.folding, sector.poles[~sector.held]
        equation = Equation(
            sector.green,
            self._scattering,
            sector.poles,
            sector.removed,
            folding.horizon,
            Poles(others.energies, others.couplings, -1),
        )
        levels = equation.linear_levels(folding.top)[first:]
        return levels, equation.is_dimer(levels, folding.stiffest)

    def _fold(self, sector: FoldedSector) -> _Block:
        free = sector.poles.energies
        low, low_dimers, count = self._exact_levels(sector)
        high, high_dimers = self._higher_levels(sector, count)
        levels, dimers = Levels.joined([low, high]), np.append(low_dimers, high_dimers)
        columns, exact = levels.amplitudes, np.arange(len(levels)) < len(low)
        weights = np.sum(columns**2, axis=0)
        if self.without_dimers:
            wanted = exact & ~dimers
            least = np.where(wanted, _NEW_SHARE_WITHOUT_DIMERS, np.inf)
            chosen, span = okubo.independent(columns[:, : len(low)], least)
            chosen = okubo.completed(columns * np.where(dimers, _DIMER_HANDICAP, 1), chosen, span)
        else:
            wanted = exact
            least = _NEW_SHARE * np.maximum(weights, weights[:1])
            chosen = okubo.completed(columns, *okubo.independent(columns, least))
        kept, vectors = levels[np.array(chosen)], okubo.orthonormalised(columns[:, chosen])
        matrix = (vectors * (kept.energies - free.min())) @ vectors.T - np.diag(free - free.min())

        wanted[chosen] = False
        complete = float(levels.energies[wanted].min(initial=self.folding.top))
        lowest, defect = kept[kept.energies.argsort()[:4]], 0.0
        if sector.green.defect is not None and lowest.sources.any():
            error = np.sum(lowest.sources * (sector.green.defect @ lowest.sources), axis=0)
            energy = np.sum(lowest.sources * (sector.poles.couplings @ lowest.amplitudes), axis=0)
            defect = float(np.abs(error).max() / np.abs(energy).max())
        return _Block((matrix + matrix.T) / 2, vectors @ kept.sources.T, complete, defect)


@dataclass(frozen=True)
class ContactOperator:
    """dV/d(−1/a) of a folded `Contact`, as a pair term."""

    term: FoldedContact

    def block(self, sign: int, label: int) -> PairBlock:
        return self.term.contact_block(sign, label)
