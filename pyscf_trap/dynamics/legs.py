"""The snapshots whose bases together cover a protocol, and the legs that each use a few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.dynamics.course import Course, sample
from pyscf_trap.dynamics.expansion import farthest_first
from pyscf_trap.dynamics.probes import Probes
from pyscf_trap.dynamics.protocol import Protocol
from pyscf_trap.landscape.relaxation import Well
from pyscf_trap.plugin.arrays import shells_of
from pyscf_trap.plugin.mole import TrapMole

# A well is covered by another if their ground states overlap with this probability: they are then
# at most 0.76 oscillator lengths apart, or differ in frequency by a factor of 2.4.
_COVERED = 0.75
# The search ends when this many of the most unusual snapshots in a row were covered.
_PATIENCE = 4
# A leg has at most this many keyframes, and fewer of many wells, so that its basis stays small.
# Its cost grows as their cube, so a run that needs several legs anyway takes short ones.
_MOST_KEYFRAMES, _MOST_WELLS, _FEWEST_KEYFRAMES = 9, 14, 6


@dataclass(frozen=True)
class Keyframe:
    """A snapshot that lends its basis, and the wells of all its species."""

    mol: TrapMole
    wells: list[Well]

    @classmethod
    def of(cls, mol: TrapMole) -> "Keyframe":
        """Find the wells. There are none if the trap is off and the basis automatic."""
        wells: list[Well] = []
        try:
            for species in range(len(mol.system.species)):
                wells += wells_or_error(mol.system, species)
        except ValueError:
            if is_automatic(mol.basis):
                return cls(mol, [])
            exponent = np.median(np.concatenate([shell.exponents for shell in shells_of(mol)]))
            wells = [Well(center, np.full(3, exponent), 0.0) for center in mol.atom_coords()]
        return cls(mol, wells)

    def adds_to(self, others: Sequence["Keyframe"]) -> bool:
        """Tell whether it has a well that the others do not cover."""
        return not all(is_covered(well, wells_of(others)) for well in self.wells)


@dataclass(frozen=True)
class Leg:
    """A stretch of the run that one basis serves."""

    keyframes: list[Keyframe]
    course: Course


def is_covered(well: Well, known: Sequence[Well]) -> bool:
    """Tell whether a well's ground state is nearly that of a known one."""

    def fidelity(other: Well) -> float:
        a, b = ((each.axes * each.exponents) @ each.axes.T for each in (well, other))
        offset = well.center - other.center
        shape = 8 * np.sqrt(np.linalg.det(a) * np.linalg.det(b)) / np.linalg.det(a + b)
        return shape * np.exp(-2 * offset @ a @ np.linalg.solve(a + b, b @ offset))

    return any(fidelity(other) > _COVERED for other in known)


def wells_of(keyframes: Sequence[Keyframe]) -> list[Well]:
    return [well for keyframe in keyframes for well in keyframe.wells]


def survey(protocol: Protocol, origin: Keyframe | None, molecular: bool) -> Probes:
    """Return probes for the whole run, all along the paths of the traps' centres."""
    systems = [protocol.system(time) for time in protocol.scouts]
    wells = Keyframe.of(protocol.first).wells or (origin.wells if origin else [])
    if not wells:
        protocol.first.build()  # It says why the trap holds nothing.
    centers = [center for system in systems for trap in system.traps for center in trap.centers]
    places = np.array([*dict.fromkeys(centers), *(well.center for well in wells)])
    return Probes.around(places, wells, systems[0].species[0].mass, molecular)


def _keyframes(protocol: Protocol, fingerprints: np.ndarray) -> dict[int, Keyframe]:
    """Return the keyframes by the number of their scout."""
    found: dict[int, Keyframe] = {}
    idle = 0
    for scout in farthest_first(fingerprints):
        keyframe = Keyframe.of(protocol.mol(protocol.scouts[scout]))
        # The two extremes always count, since a barrier can change much while the wells stay.
        if keyframe.adds_to([*found.values()]) or (keyframe.wells and len(found) < 2):
            found[scout], idle = keyframe, 0
        elif (idle := idle + 1) == _PATIENCE:
            break
    return found


def plan(protocol: Protocol, origin: Keyframe | None, overall: Probes, slip: float) -> list[Leg]:
    """Cut the run into legs. `origin` is the system from which the start was taken."""
    fingerprints = np.array([overall.traps(protocol.system(time)) for time in protocol.scouts])
    keyframes = _keyframes(protocol, fingerprints)
    scouts = np.array([*keyframes], dtype=int)
    well_count = max((len(each.wells) for each in keyframes.values()), default=1)
    most = np.clip(_MOST_WELLS // well_count, _FEWEST_KEYFRAMES, _MOST_KEYFRAMES)
    if len(keyframes) > most:
        most = _FEWEST_KEYFRAMES

    cuts, groups = [0], [set[int]()]
    last: set[int] = set()
    for index, fingerprint in enumerate(fingerprints):
        distances = np.linalg.norm(fingerprints[scouts] - fingerprint, axis=1)
        nearest = set(scouts[distances.argsort()[:2]].tolist())
        if len(groups[-1] | nearest) > most:
            cuts.append(index - 1)
            groups.append(set(last))
        groups[-1] |= nearest
        last = nearest
    members = [[each for k, each in keyframes.items() if k in group] for group in groups]

    if origin and is_automatic(protocol.first.basis) and origin.adds_to(members[0]):
        members[0].append(origin)
    legs, ends = [], protocol.scouts[[*cuts, -1]]
    for own, start, stop in zip(members, ends, ends[1:], strict=False):
        wells, mass = wells_of(own), protocol.first.system.species[0].mass
        probes = Probes.around(
            np.array([well.center for well in wells]), wells, mass, overall.molecular
        )
        legs.append(Leg(own, sample(protocol, probes, start, stop, slip)))
    return legs
