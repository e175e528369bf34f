"""From a cut-off to the orbitals and their costs, and which cut-off fits or is the default."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from pyscf_trap.basis.harmonic import oscillator_levels
from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.exact.zero_range.oscillator import oscillator_states
from pyscf_trap.many_body.cut_product import bytes_needed
from pyscf_trap.many_body.cut_space import Cut
from pyscf_trap.model.system import System
from pyscf_trap.numerics.davidson import SPARE, subspace_size
from pyscf_trap.numerics.memory import readable, require_memory
from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.numerics.tolerances import DEGENERATE, NOTICEABLE
from pyscf_trap.orbitals.choice import AFFORDABLE
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.states.oscillator_basis import oscillators

# A Contact is folded once for each cost that a pair can have. Where there are more than so many,
# the costs are rounded to this share of the softest quantum.
_MOST_ROOMS, _ROUNDED_TO = 150, 1 / 4
# By default there are at most so many orbitals, and so many pairs of them in each symmetry sector.
_MOST_ORBITALS, _MOST_PAIRS = 120, 3600


@dataclass(frozen=True)
class Costs:
    """What it costs to put an atom into each orbital, for any cut-off.

    `levels` are those of each species in ascending order, or None for an oscillator's, which have
    no end. `step` is the least change of the cut-off from which a state of any parity gains.
    """

    system: System
    levels: Sequence[np.ndarray] | None
    step: float
    #: The most orbitals of each species, or None.
    counts: Sequence[int | None]
    #: Whether the cut only counts the atoms outside the lowest orbitals, at one step each.
    counts_atoms: bool = False

    @classmethod
    def of_oscillators(cls, system: System, counts: Sequence[int | None]) -> "Costs":
        return cls(system, None, 2 * float(oscillators(system)[0].min()), counts)

    @classmethod
    def of_trap_levels(cls, one_body: OneBody, counts: Sequence[int | None]) -> "Costs":
        """Take the basis's levels. Those of an array's lowest band are free."""
        system, levels, quanta = one_body.system, [], []
        for species, kind in enumerate(system.species):
            wells = wells_or_error(system, species)
            energies = one_body.eigenstates(species)[0]
            levels.append(np.maximum(energies - energies[: len(wells)][-1], 0))
            quanta.append(min(well.frequencies(kind.mass).min() for well in wells))
        return cls(system, levels, 2 * float(min(quanta)), counts)

    @classmethod
    def of_natural_orbitals(
        cls, one_body: OneBody, needed: Sequence[int], counts: Sequence[int]
    ) -> "Costs":
        """The trap's `needed` states are free. Any other orbital costs the gap above them."""
        gaps = [np.ptp(one_body.eigenstates(k)[0][n - 1 : n + 1]) for k, n in enumerate(needed)]
        step = float(min(filter(None, gaps), default=1.0))
        levels = [step * (np.arange(n) >= free) for free, n in zip(needed, counts, strict=True)]
        return cls(one_body.system, levels, step, counts, counts_atoms=True)

    def first(self, species: int, orbitals: int) -> np.ndarray:
        """Return the costs of so many of the lowest orbitals, as far as there are any."""
        if self.levels is not None:
            return self.levels[species][:orbitals]
        return oscillator_levels(oscillators(self.system)[0][species], orbitals)[0]

    def _up_to(self, species: int, limit: float) -> np.ndarray:
        limit += DEGENERATE * (limit + self.step)
        if self.levels is not None:
            return self.levels[species][self.levels[species] <= limit][: self.counts[species]]
        omegas = oscillators(self.system)[0][species]
        return oscillator_states(omegas, limit, 0)[1][: self.counts[species]]

    def cut(self, cutoff: float) -> Cut:
        """Return the cut, with the costs of just the orbitals that it needs."""
        system = self.system
        if self.counts_atoms:
            cutoff = self.step * math.floor(cutoff / self.step + NOTICEABLE)
        # The cost of the highest atom in each internal state, in the free ground state.
        tops = [
            [self.first(k, n if kind.exchange_sign < 0 else 1)[-1] for n in kind.counts if n]
            for k, kind in enumerate(system.species)
        ]
        widest = cutoff + np.sort(np.concatenate(tops))[-2:].sum()
        # Pairs that fit are never folded away, even if the other fermions block them.
        is_whole = system.has_contact and self.levels is None
        costs = [
            self._up_to(k, widest if is_whole else cutoff + max(t)) for k, t in enumerate(tops)
        ]
        if _room_count(costs, widest) > _MOST_ROOMS and system.has_contact:
            unit = _ROUNDED_TO * self.step / 2
            costs = [unit * np.round(_flattened(each) / unit) for each in costs]
        return Cut.above_lowest(system.species, costs, cutoff)

    def outgrows_orbitals(self, cut: Cut) -> bool:
        """Tell whether the cut takes all that `counts` or the basis offer to some species."""
        available = [len(self.first(k, len(own) + 1)) for k, own in enumerate(cut.costs)]
        return any(len(own) in n for own, *n in zip(cut.costs, available, self.counts, strict=True))

    def _rising(self, end: float = math.inf) -> Iterator[tuple[float, Cut]]:
        """Yield the whole steps below the `end`, until they hold every configuration."""
        for steps in count():
            if (cutoff := steps * self.step) >= end:
                return
            yield cutoff, self.cut(cutoff)
            if cutoff >= self.highest:
                return

    @property
    def highest(self) -> float:
        """The cut-off from which on nothing is left out."""
        if self.levels is None and not all(self.counts):
            return math.inf
        levels = self.levels or [self.first(k, n or 1) for k, n in enumerate(self.counts)]
        kinds = zip(self.system.species, levels, strict=True)
        return float(sum(kind.total * (own[-1] + self.step) for kind, own in kinds))

    def default(self, footprint: "CutFootprint", max_memory: float) -> float:
        """Return the highest cut-off that is affordable, and at least one step."""
        best = self.step
        for cutoff, cut in self._rising():
            if (
                max(map(len, cut.costs)) > footprint.most_orbitals
                or cut.count(self.system.species) > AFFORDABLE
            ):
                break
            if footprint.bytes(cut) <= max_memory * 1e6:
                best = max(best, cutoff)
        return best

    def require(self, cutoff: float, footprint: "CutFootprint", max_memory: float) -> Cut:
        """Return the cut, or refuse it and name the cut-off that would fit."""
        remedy, more = "use fewer atoms", "more than "
        for lower, cut in self._rising(cutoff):
            if footprint.bytes(cut) > max_memory * 1e6:
                break
            remedy = f"set cutoff={lower:.10g} or less, which fits"
        else:
            cut, more = self.cut(min(cutoff, self.highest)), ""
        job = f"Full CI over {more}{readable(cut.count(self.system.species))} configurations"
        require_memory(job, footprint.bytes(cut), max_memory, remedy)
        return cut


def _room_count(costs: Sequence[np.ndarray], limit: float) -> int:
    levels = np.sort(np.concatenate(costs))
    levels = levels[closed_shells(levels) - 1][:_MOST_ROOMS]
    totals = np.sort(np.add.outer(levels, levels), axis=None)
    return len(closed_shells(totals[totals <= limit]))


def _flattened(costs: np.ndarray) -> np.ndarray:
    """Give all orbitals of a degenerate level one cost, so that rounding cannot split it."""
    ends = closed_shells(costs)
    return costs[ends - 1].repeat(np.diff(ends, prepend=0))


@dataclass(frozen=True)
class CutFootprint:
    """The memory of a full CI under a cut, whose configurations fall into so many `sectors`."""

    system: System
    nroots: int
    sectors: int

    @property
    def most_orbitals(self) -> int:
        """How many orbitals are affordable by default."""
        return min(math.isqrt(_MOST_PAIRS * self.sectors), _MOST_ORBITALS)

    def bytes(self, cut: Cut) -> float:
        system = self.system
        dimension = cut.count(system.species)
        pairs = 0.0
        for (a, b), interaction in system.interactions.items():
            size = len(cut.costs[a]) * len(cut.costs[b]) / self.sectors / (1 + (a == b))
            # Each sector keeps its matrices, and one at a time is diagonalised.
            pairs += 8 * size**2 * ((6 if interaction.has_range else 1) * self.sectors + 10)
        rows = 2 * subspace_size(self.nroots) + 4 * (self.nroots + SPARE)
        # Under a cut, the sectors that the highest shell reaches are the larger ones.
        vectors = 8 * dimension * (min(2 / self.sectors, 1) * rows + 2 * self.nroots + 2)
        if pairs + vectors > 1e12:
            return pairs + vectors
        return pairs + vectors + bytes_needed(system.species, cut)
