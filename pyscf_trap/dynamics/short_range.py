"""What an interaction does at distances that the orbitals do not resolve.

More orbitals hardly show it, since they reach only a little further. So it is estimated in
perturbation theory, for pairs that fly apart freely with a momentum k beyond the orbitals' own.
In second order they shift the levels, so that phases drift. In first order they are made by a
drive of the frequency k²/2μ, or by a jump.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft

from pyscf_trap.dynamics.expansion import linear_expansion
from pyscf_trap.dynamics.hamiltonian import PairChannel, contact_term
from pyscf_trap.dynamics.job import Job, interacts
from pyscf_trap.model.channels import Channel
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, NOTICEABLE
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import extent
from pyscf_trap.states.problem import Problem

# The ends of the shells of momenta, in units of the orbitals' cut-off.
_SHELLS = np.geomspace(1, 100, 49)
# The fewest and the most times at which a drive is sampled.
_FEWEST, _MOST = 512, 2**17


def cutoff(problem: Problem, pair: Pair) -> float:
    """Return the relative momentum up to which two atoms in the first orbitals can scatter.

    The pair states that a contact reaches from there are counted, as plane waves in a sphere.
    """
    basis, orbitals = problem.one_body, [problem.orbitals[k].coefficients for k in pair]
    groups = [(basis, k, own) for k, own in zip(pair, orbitals, strict=True)]
    walls = extent([(*group[:2], group[2][:, :1]) for group in groups], NOTICEABLE / 10)[0]
    steps = extent(groups, NOTICEABLE * len(orbitals[0].T), basis.velocity)[1]
    lines = [np.arange(low, high, step) for (low, high), step in zip(walls, steps, strict=True)]
    left, right = (basis.primitives.on_grid(own, lines).reshape(len(own.T), -1) for own in orbitals)
    # Of atoms in different wells, the one of the first species stands for both.
    meeting = (
        left[0] * right[np.argmax(right**2 @ left[0] ** 2 > np.max(right**2 @ left[0] ** 2) / 4)]
    )
    density = np.prod(steps) * np.sum(((left * meeting) @ right.T) ** 2) / (meeting @ meeting or 1)
    return max(float(6 * np.pi**2 * density) ** (1 / 3), 1 / float(np.ptp(walls, axis=1).max()))


def _transform(interaction: InteractionSum, momenta: np.ndarray) -> np.ndarray:
    """Return the Fourier transform of a potential, cut off where only low momenta feel it."""
    ranged, width = interaction.without_contact(), 10 / momenta[0]
    if not ranged.terms:
        return np.zeros(len(momenta))
    r, weights = gauss_rule(
        subdivide(ranged.mesh(), min(ranged.reach, 5 * width), 20 / momenta[-1]), 20
    )
    values = 4 * np.pi * weights * r**2 * ranged(r) * np.exp(-((r / width) ** 2))
    return np.sinc(np.outer(momenta, r) / np.pi) @ values


class _Beyond:
    """The states of one pair of species beyond the orbitals, in shells of their momentum.

    The interaction's transform at a sample is `weights[sample] @ transforms`, of which the last
    row is a Contact's. The last sample is the system from which the start was taken.
    """

    def __init__(self, job: Job, problem: Problem, pair: Pair, felt: list[InteractionSum]) -> None:
        """`felt` is the interaction at each sample."""
        schedule, self.mass = job.schedule, problem.system.reduced_mass(pair)
        self.edges, prints = cutoff(problem, pair) * _SHELLS, schedule.fingerprints
        momenta = np.sqrt(self.edges[1:] * self.edges[:-1])
        self.energies, self.counts = (
            momenta**2 / (2 * self.mass),
            np.diff(self.edges**3) / (6 * np.pi**2),
        )
        distinct = {each: prints.force(each) for each in set(felt)}
        forces = np.array([distinct[each] for each in felt])
        expansion = linear_expansion(forces, NEGLIGIBLE * np.abs(forces).max())
        lengths = [prints.length * prints.angles(each)[0] for each in felt]
        self.weights = np.column_stack([expansion.weights, lengths])
        ranged = [_transform(felt[node], momenta) for node in expansion.nodes]
        self.transforms = np.vstack([*ranged, np.full(len(momenta), 2 * np.pi / self.mass)])
        self.ranged = self.weights[:, :-1] @ self.transforms[:-1]

    @property
    def coupling(self) -> np.ndarray:
        """The contact, at each sample, whose absence is what the orbitals lack of a potential."""
        second = self.ranged[:-1] ** 2 @ (self.counts / self.energies)
        # However hard a core is, it is no larger than what the orbitals resolve.
        return np.minimum(second, np.pi**2 / (self.mass * self.edges[0]))

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.weights, axis=0).max() > NEGLIGIBLE * np.abs(self.weights).max()

    def excited(self, job: Job, times: np.ndarray, densities: np.ndarray) -> tuple[float, float]:
        """Return the share of pairs that the changes excite, and the time at which those begin."""
        schedule, direction = job.schedule, job.protocol.direction
        # Up to five times the cut-off, the samples resolve the drive.
        count = int(np.clip(25 * self.energies[0] * schedule.duration / np.pi, _FEWEST, _MOST))
        even = np.linspace(job.protocol.times.min(), job.protocol.times.max(), count + 1)
        series = (
            schedule.interpolate(self.weights, even)[::direction]
            if schedule.rounds
            else self.weights[:1]
        )
        even = even[::direction][: len(series)]
        roots = np.sqrt(np.interp(direction * even, direction * times, densities))
        changes = np.diff(np.vstack([self.weights[-1], series]), axis=0) * roots[:, None]
        spectra = fft.rfft(changes, 4 * count, axis=0)
        places = self.edges**2 / (2 * self.mass) * 2 * schedule.duration / np.pi
        places = np.minimum(places, len(spectra) - 1).astype(int).tolist()
        # In a trap the levels are apart, and one may be just in resonance: the peak counts.
        shells = [spectra[a : b + 2] for a, b in pairwise(places)]
        peaks = [
            np.abs(own @ each).max() for own, each in zip(shells, self.transforms.T, strict=True)
        ]
        share = np.square(peaks / self.energies) @ self.counts
        # A fast change of a scattering length also fills the dimer.
        longest = max(self.weights[:-1, -1].max(), 0)
        share += 8 * np.pi * longest * np.abs(shells[0][:, -1]).max() ** 2
        sizes = np.abs(changes @ self.transforms[:, 0])
        first = int(np.argmax(sizes > NOTICEABLE * sizes.max()))
        return float(share), float(even[max(first - 1, 0)])


def _felt(systems: list[System]) -> Iterator[tuple[PairChannel, list[InteractionSum]]]:
    """Yield each channel in which two atoms can meet, and its interaction in each system."""
    if not any(each.is_coupled for each in systems):
        for pair in filter(systems[0].can_meet, systems[0].interactions):
            yield (pair, None), [each.interactions[pair] for each in systems]
        return
    # Channels that are equal for a moment are merged then. The start's may have fewer states.
    distinct = {id(each): CoupledSystem.of_plain(each).channels for each in systems}
    for pair in systems[0].pairs:
        finest = max((distinct[id(each)][pair] for each in systems[:-1]), key=len)
        for channel in (channel for channel in finest if channel.sign >= 0):
            nearest = {
                key: max(own[pair], key=partial(_share, channel)).interaction
                for key, own in distinct.items()
            }
            yield (pair, channel), [nearest[id(each)] for each in systems]


def _share(channel: Channel, other: Channel) -> float:
    """Return how much of one channel lies in another."""
    first, second = np.minimum(channel.states.shape[1:], other.states.shape[1:])
    ours, theirs = (each.states[:, :first, :second] for each in (channel, other))
    return float(np.sum(np.tensordot(ours, theirs, ((1, 2), (1, 2))) ** 2))


class UnresolvedPairs:
    """The estimates for a run in the orbitals of a `problem`."""

    def __init__(self, job: Job, problem: Problem) -> None:
        systems = [*(sample.mol.system for sample in job.schedule.samples), job.before]
        felt = _felt(systems) if job.interacts or interacts(job.before) else ()
        self._job, self._pairs = job, {key: _Beyond(job, problem, key[0], own) for key, own in felt}

    @property
    def couplings(self) -> Mapping[PairChannel, np.ndarray]:
        """Contact terms that make a poorer run worse by as much as this one errs."""
        return {pair: each.coupling for pair, each in self._pairs.items() if each.ranged[:-1].any()}

    def errors(self, problem: Problem, times: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the error at the times of vectors [time, member, configuration] in a problem."""
        job, shares = self._job, np.zeros(len(times))
        few = np.unique(np.linspace(0, len(vectors) - 1, 24).round().astype(int))
        for (pair, channel), each in self._pairs.items():
            if each.is_constant and not each.ranged.any():
                continue
            term, rows = contact_term(problem, pair), np.vstack(vectors[few])
            if channel and isinstance(problem, CoupledProblem):
                means = problem.means(rows, pairs={pair: [(channel, term)]})
            else:
                means = problem.pair_means({pair: term}, rows)
            densities = np.maximum(means.reshape(len(few), -1) @ job.weights, 0)
            shares += densities.max() * np.max((each.ranged / each.energies) ** 2 @ each.counts)
            if not each.is_constant:
                share, onset = each.excited(job, times[few], densities)
                shares += share * (job.protocol.direction * (times - onset) >= 0)
        return np.sqrt(np.minimum(shares, 1))
