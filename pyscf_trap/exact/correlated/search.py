"""The lowest levels over all mirror sectors and motions of the centre of mass."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyscf_trap.exact.correlated.growth import Growth, Record
from pyscf_trap.exact.correlated.placements import MOST_PLACEMENTS, placements
from pyscf_trap.exact.correlated.problem import FewAtoms
from pyscf_trap.exact.correlated.zero_range import ZeroRange, scattering_lengths
from pyscf_trap.exact.zero_range.oscillator import even_states
from pyscf_trap.model.interactions.tabulated import table_doubts
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.budget import Budget
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE

Track = Growth | ZeroRange
Signs = tuple[int, ...]
#: The size of the largest basis, the energies, their errors, and the seconds taken.
Stage = tuple[int, np.ndarray, np.ndarray, float]

# The default accuracy of the lowest level, by the number of atoms, as a share of the trap's
# quantum or of half the binding energy. The other levels are allowed more, and so is a Contact
# for each pair.
_SHARES = {1: 1e-7, 2: 1e-6, 3: 5e-6, 4: 3e-5, 5: 3e-4}
_EXCITED, _SHARE_AT_ZERO_RANGE = 10.0, 2e-3
# A level is out of the race once it lies so many of its errors above the highest that is wanted.
_CLEAR = 3.0
# A level that the basis has missed counts within this share of a quantum above the wanted ones.
_NEARBY = 0.05
# No level gets less than this share of the attention, or it would stall and so look converged.
_LEAST_WEIGHT = 0.01


class Request(NamedTuple):
    """The levels that are wanted; if `at_rest`, none in which the centre of mass moves."""

    nroots: int = 1
    parity: Signs = (0, 0, 0)
    molecular: bool = False
    at_rest: bool = False
    seed: int = 0


@dataclass(frozen=True)
class Level:
    """The level `root` of a track, with the centre of mass's `quanta` along each axis."""

    energy: float
    error: float
    parities: Signs
    track: Track
    root: int
    quanta: tuple[int, ...]


def parities_and_states(levels: Sequence[Level]) -> tuple[np.ndarray, np.ndarray]:
    """Return [root, axis], and for each root the first with the same internal motion."""
    labels = [(level.track, level.root) for level in levels]
    return np.array([each.parities for each in levels]), np.array([*map(labels.index, labels)])


def _name(signs: Signs) -> str:
    return "".join("0+-"[sign] for sign in signs)


def _motions(omegas: np.ndarray, count: int) -> list[tuple[float, tuple[int, ...]]]:
    """Return an oscillator's lowest `count` states of each parity, as (energy, quanta)."""
    if not omegas.any():
        return [(0.0, (0, 0, 0))]
    lowest = even_states(omegas, 7, count)[0].T[:count]
    states = np.vstack([lowest + odd for odd in itertools.product((0, 1), repeat=3)])
    return sorted(zip(((states + 0.5) @ omegas).tolist(), map(tuple, states.tolist()), strict=True))


class LevelSearch:
    """Grows a basis for each sector that may hold one of the lowest `nroots` levels.

    A track is one sector's basis. Sectors that differ by a rotation share a track. In a round trap
    its functions are first tied to be round too, which is far quicker, but lacks some levels with
    two or more units of angular momentum. Those lie above the lowest level that is odd along two
    round axes, which is therefore watched as a guard.
    """

    history: Sequence[Stage] = ()
    #: Whether the last look for missed levels found none. Until then, no error bar holds.
    _is_checked = False

    def __init__(self, problem: FewAtoms, request: Request, threshold: float) -> None:
        nroots, parity = request.nroots, request.parity
        self.problem, self.request, self.nroots = problem, request, nroots
        self.threshold, self.has_rough_threshold = threshold, False
        self._motions = _motions(problem.omegas, nroots)[: 1 if request.at_rest else None]
        #: What a track's energies leave out, with the centre of mass at rest.
        self._rest = problem.offset + self._motions[0][0]
        self._zero_range = bool(scattering_lengths(problem.system)) and len(problem.atoms) > 1
        self._alone = nroots == 1 and problem.is_nodeless and min(parity) >= 0

        #: For each track's signs: the sectors that it stands for, and the levels of each root.
        self._copies: dict[Signs, list[tuple[float, Signs, tuple[int, ...]]]] = {}
        choices = [((1,) if self._alone else (1, -1)) if has else (0,) for has in problem.mirrors]
        for signs in filter(problem.has_states, itertools.product(*choices)):
            self._copies.setdefault(self._representative(signs), []).extend(self._moving(signs))
        self.tracks = {
            signs: self._track(signs, tied=True)
            for signs, copies in self._copies.items()
            if copies or self._is_guard(signs)
        }

    def _representative(self, signs: Signs) -> Signs:
        ordered = iter(sorted(signs[axis] for axis in self.problem.round_axes))
        return tuple(next(ordered) if k in self.problem.round_axes else signs[k] for k in range(3))

    def _moving(self, signs: Signs) -> list[tuple[float, Signs, tuple[int, ...]]]:
        """Return the added energy, the parities and the quanta of each motion that is wanted."""
        found = []
        for energy, quanta in self._motions:
            total = tuple(sign * (-1) ** n for sign, n in zip(signs, quanta, strict=True))
            if min(np.multiply(self.request.parity, total)) >= 0:
                found.append((self.problem.offset + energy, total, quanta))
        return found[: self.nroots]

    def _is_guard(self, signs: Signs) -> bool:
        return sum(signs[axis] < 0 for axis in self.problem.round_axes) >= 2

    def _track(self, signs: Signs, tied: bool) -> Track:
        kind = ZeroRange if self._zero_range else Growth
        return kind(self.problem, signs, tied, self.threshold - self._rest, self.request.seed)

    def _lift(self, signs: Signs) -> float:
        """Return the least energy that is added to a track's levels in the wanted sectors."""
        return min((copy[0] for copy in self._copies[signs]), default=math.inf)

    @property
    def is_empty(self) -> bool:
        """Whether the statistics allow no state with the wanted parities."""
        return not any(self._copies.values())

    def record(self) -> Record:
        return {
            _name(signs): {"tied": track.tied, "basis": track.record()}
            for signs, track in self.tracks.items()
            if track.size
        }

    def restore(self, record: Record) -> None:
        """Take up the stored sectors that have not been begun here."""
        for signs, track in self.tracks.items():
            if not track.size and (stored := record.get(_name(signs))):
                self.tracks[signs] = self._track(signs, bool(stored["tied"]))
                self.tracks[signs].restore(stored["basis"])

    def levels(self, guarded: bool = True) -> list[Level]:
        """Return the lowest levels. Each error allows for any other level that may lie lower.

        If `guarded`, that includes the levels which round functions cannot show.
        """
        found = [
            Level(float(energy + added), float(error), parities, track, root, quanta)
            for signs, track in self.tracks.items()
            for root, (energy, error) in enumerate(zip(track.energies, track.errors, strict=True))
            for added, parities, quanta in self._copies[signs]
        ]
        found.sort(key=lambda level: level.energy)
        lowest = [level.energy - level.error for level in found]
        hidden = self._guard(-1) if guarded else math.inf
        lowest += [
            hidden + added
            for signs, track in self.tracks.items()
            if track.tied and not self._is_guard(signs)
            for added, _, _ in self._copies[signs]
        ]
        return [
            replace(level, error=max(level.error, level.energy - low))
            for level, low in zip(found[: self.nroots], sorted(lowest), strict=False)
        ]

    def _guard(self, side: int) -> float:
        """Return the lower (−1) or the upper (+1) end of the guard's error bar."""
        guards = [track for signs, track in self.tracks.items() if self._is_guard(signs)]
        ends = (track.energies[0] + side * track.errors[0] for track in guards)
        return float(min(ends, default=math.inf))

    def tolerances(self, energies: Sequence[float], tolerance: float | None) -> np.ndarray:
        """Return the accuracy that is asked of each level; None stands for the default."""
        if tolerance is not None:
            return np.full(len(energies), tolerance)
        problem = self.problem
        if problem.free:
            binding = np.maximum(self.threshold - np.array(energies), NEGLIGIBLE * abs(energies[0]))
            scales = np.sqrt(binding * abs(energies[0])) / 2
        else:
            quantum = np.exp(np.log(problem.frequencies).mean())
            scales = np.full(len(energies), max(quantum, (problem.at_rest - energies[0]) / 2))
        if self._zero_range:
            return scales * _SHARE_AT_ZERO_RANGE * math.comb(len(problem.atoms), 2)
        lowest = np.arange(len(energies)) == 0
        usual = scales * _SHARES[len(problem.atoms)] * np.where(lowest, 1, _EXCITED)
        # A potential with kinks cannot be fitted that well.
        floor = 2 * max(level.track.floor for level in self.levels())
        return np.maximum(usual, np.minimum(floor, NOTICEABLE * scales))

    def run(
        self, tolerance: float | None, budget: Budget, observe: Callable[[], None] = lambda: None
    ) -> Doubt | None:
        """Work until every level is accurate or unbound. Return any obstacle, as a clause."""
        since = budget.elapsed

        def note_stage() -> None:
            nonlocal since
            energies, errors = np.array([[each.energy, each.error] for each in self.levels()]).T
            errors[(energies >= self.threshold) | (not self._is_checked)] = math.inf
            size, stages = max(track.size for track in self.tracks.values()), list(self.history)
            earlier = stages.pop()[3] if stages and stages[-1][0] == size else 0.0
            self.history = [*stages, (size, energies, errors, earlier + budget.elapsed - since)]
            since = budget.elapsed
            observe()

        while True:
            # The first result needs all tracks, and enough levels, whatever the time.
            fresh = [track for track in self.tracks.values() if not len(track.energies)]
            for track in fresh:
                track.advance(np.ones(1 if self._alone else 2), budget)
            if len(self.levels()) < self.nroots:
                for signs, track in self.tracks.items():
                    if self._copies[signs]:
                        track.advance(
                            np.ones(min(2 * len(track.energies), self.nroots + 1)), budget
                        )
                continue
            top = self.levels(guarded=False)[-1]
            if self._untie(top.energy - _CLEAR * top.error, self._guard(1), budget):
                continue
            needs = self._needs(tolerance)
            hopeful = [(track, weights) for track, weights in needs if not track.exhausted]
            # Missed levels are sought as soon as there are error bars, and again at the end.
            has_bars = all(math.isfinite(level.error) for level in self.levels())
            if not hopeful or (has_bars and not self._is_checked):
                self._is_checked = not self._finds_more(tolerance, budget)
                if not self._is_checked:
                    continue
            note_stage()
            if needs and not hopeful:
                return Doubt("not-converged", needs[0][0].exhausted)
            if not needs:
                # All is accurate, unless the guard lies so close that it spoils the error bar.
                allowed = self.tolerances([level.energy for level in self.levels()], tolerance)
                if self._untie(top.energy - allowed[-1], self._guard(-1), budget):
                    continue
                return None
            track, weights = min(hopeful, key=lambda need: need[0].size)
            try:
                if not (budget.allows() and track.advance(weights, budget)):
                    note_stage()
                    return Doubt("budget", "max_time was reached")
            except MemoryError:
                limit = f"max_memory = {budget.max_memory:g} MB"
                return Doubt("budget", f"more functions would pass {limit}")

    def doubts(self, obstacle: Doubt | None) -> Iterator[Doubt]:
        """Yield the doubts about the present levels that their errors do not express."""
        system, bound = self.problem.system, self.history[-1][1] < self.threshold
        for interaction in dict.fromkeys(system.interactions.values()):
            yield from table_doubts(interaction, self.problem.cloud)
        if next(itertools.islice(placements(self.problem), MOST_PLACEMENTS, None), None):
            cause = (
                f"Only {MOST_PLACEMENTS} of the ways to place the atoms in the wells were tried, "
                "so lower levels may have been missed."
            )
            yield Doubt("missed-level", cause, "Compare with pt.FCI.")
        if self.has_rough_threshold:
            cause = "The threshold is only roughly known, as its fragments ran out of max_time."
            yield Doubt("budget", cause, "Run again, with a larger max_time.")
        if self.problem.has_hard_core and (obstacle or not bound.all()):
            cause = "The potential has a hard core, which takes very many Gaussians to follow."
            remedy = (
                "A soft potential with the same scattering length (tune_depth) needs far fewer."
            )
            yield Doubt("hard-core", cause, remedy)
        if not bound.all():
            threshold = system.show.energy(self.threshold, ".8g")
            why = f", though {obstacle}" if obstacle else ""
            yield Doubt(
                "escape",
                f"Only {bound.sum()} of the {len(bound)} levels were found to be bound, below "
                f"{threshold}{why}. The other energies mean nothing.",
            )

    def _finds_more(self, tolerance: float | None, budget: Budget) -> bool:
        """Check each sector for levels that its basis has missed, and take them in."""
        energies = [level.energy for level in self.levels()]
        allowed, top = self.tolerances(energies, tolerance).min(), min(energies[-1], self.threshold)
        # Untuned functions leave a level too high by a part of a quantum.
        margin = 0.0 if self.problem.free else _NEARBY * self.problem.frequencies.min()
        found = False
        for signs, track in self.tracks.items():
            if math.isfinite(cutoff := top - self._lift(signs) + allowed):
                found |= track.try_placements(cutoff, allowed, budget) or (
                    not self._alone and track.try_any_shape(cutoff + margin, budget)
                )
        return found

    def _untie(self, reach: float, guard: float, budget: Budget) -> bool:
        """Start again, with any shape, those tracks whose levels up to `reach` pass the guard."""
        reach = min(reach, self.threshold)
        lacking = [
            signs
            for signs, track in self.tracks.items()
            if track.tied and reach - self._lift(signs) > guard
        ]
        if not (lacking and budget.allows()):
            return False
        self.tracks |= {signs: self._track(signs, tied=False) for signs in lacking}
        return True

    def _needs(self, tolerance: float | None) -> list[tuple[Track, np.ndarray]]:
        """Return the tracks that need more work, each with the weights of its levels."""
        levels = self.levels()
        energies = [level.energy for level in levels]
        allowed = self.tolerances(energies, tolerance)
        cutoff = min(energies[-1], self.threshold)
        tied = [self._lift(signs) for signs, track in self.tracks.items() if track.tied]
        needs = []
        for signs, track in self.tracks.items():
            lift = self._lift(signs)
            # One spare level is followed too: a state that the basis has missed comes in as that.
            wanted = min(track.count_below(cutoff - lift + NOTICEABLE * allowed.min()), self.nroots)
            used = [level.root + 1 for level in levels if level.track is track]
            count = 1 if self._alone else max([wanted + 1, *used])
            if len(track.energies) < count:
                needs.append((track, np.ones(count)))
                continue
            own, errors = track.energies[:count], track.errors[:count]
            above = own - (cutoff - lift)
            if self._is_guard(signs):
                above[0] = min(above[0], own[0] - cutoff + min(tied, default=math.inf))
            places = np.searchsorted(energies, own + lift - NOTICEABLE * allowed.min())
            targets = np.maximum(allowed[np.minimum(places, len(levels) - 1)], above / _CLEAR)
            # A level above the threshold may yet turn out to be bound, in wider functions.
            unbound = own + self._rest >= self.threshold
            settled = np.where(unbound & (energies[-1] >= self.threshold), False, errors <= targets)
            if not np.all((settled & np.isfinite(errors)) | (unbound & track.has_spread)):
                weights = np.min(targets) / targets if np.isfinite(targets[0]) else np.ones(count)
                needs.append((track, np.maximum(weights, _LEAST_WEIGHT)))
        return needs
