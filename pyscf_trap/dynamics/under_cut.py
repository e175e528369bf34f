"""Many atoms that stay in the orbitals of their start, and under its cut.

H(t) is that of full CI in the start's trap, for the interaction of the time, plus the change of the
trap. A run under a lower cut measures the error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pyscf_trap.dynamics.checkpoints import Record, intervals, signature
from pyscf_trap.dynamics.expansion import Expansion, linear_expansion, smooth_expansion
from pyscf_trap.dynamics.hamiltonian import Fold, occupied_labels
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.krylov import VECTORS
from pyscf_trap.dynamics.magnus import DENSE, Magnus, times_columns
from pyscf_trap.dynamics.schedule import Panel
from pyscf_trap.dynamics.short_range import UnresolvedPairs
from pyscf_trap.dynamics.start import ESSENTIAL
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.many_body.cut_overlap import shared_configurations
from pyscf_trap.many_body.cut_product import CutProduct, CutSector, bytes_needed, weighted_sum
from pyscf_trap.many_body.cut_space import Cut, CutSpace
from pyscf_trap.many_body.density_matrices import plain_density
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.model.system import System
from pyscf_trap.numerics.budget import SECOND
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import NEGLIGIBLE, ROUNDING
from pyscf_trap.states.grid_basis import GridBasis, in_system, orbital_overlaps, spanning
from pyscf_trap.states.lowest_levels import mirrors_of
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.state import State

# Fewer atoms do better in orbitals that are made for the run, if the system changes.
_MANY_ATOMS = 5
# Besides the times to report, the two runs are compared at about this many.
_STOPS = 20
# The most interactions for which a corrected H is made. The others are interpolated.
_NODES = 7
# If a change of the trap may drive more than this out of the orbitals, they do not serve.
_MOST_LEAK = 0.3
# One amplitude of a complex vector takes about so much work in a product, for each pair of atoms.
_PER_PAIR = 3e-8 * SECOND


def _affine_expansion(fingerprints: np.ndarray) -> Expansion:
    """Expand in weights that add up to 1."""
    changes = fingerprints - fingerprints[0]
    expansion = linear_expansion(changes, NEGLIGIBLE * np.abs(changes).max())
    expansion.weights[:, 0] = 1 - expansion.weights[:, 1:].sum(axis=1)
    return expansion


class _Operator:
    """The weighted sum of some `terms`, on the configurations `members` of some parity labels."""

    def __init__(self, space: CutSpace, terms: Sequence[Hamiltonian], labels: list[int]) -> None:
        products = [CutProduct(space, each.one_body, each.pairs, labels) for each in terms]
        self._sectors = [[product.sector(label) for product in products] for label in labels]
        self.members = np.concatenate([own[0].members for own in self._sectors])
        ends = np.cumsum([len(own[0].members) for own in self._sectors]).tolist()
        self.blocks = [*map(slice, [0, *ends], ends)]
        self.is_dense = max(len(own[0].members) for own in self._sectors) <= DENSE / 2
        self._weights = np.zeros(0)
        self._loaded: list[list[CutSector]] = []
        self._matrices: list[np.ndarray] = []

    @cached_property
    def _dense_terms(self) -> list[np.ndarray]:
        return [
            np.array([each.submatrix(np.arange(len(each.members))) for each in own])
            for own in self._sectors
        ]

    def load(self, weights: np.ndarray) -> None:
        if np.array_equal(weights, self._weights):
            return
        self._weights = weights.copy()
        if self.is_dense:
            self._matrices = self.matrices()
        else:
            self._loaded = [weighted_sum(own, weights) for own in self._sectors]

    def apply(self, states: np.ndarray) -> np.ndarray:
        if self.is_dense:
            own = zip(self._matrices, self.blocks, strict=True)
            return np.vstack([times_columns(matrix, states[block]) for matrix, block in own])
        result = np.zeros_like(states)
        for sectors, block in zip(self._loaded, self.blocks, strict=True):
            for sector in sectors:
                result[block] += sector.apply(states[block].T).T
        return result

    def matrices(self) -> list[np.ndarray]:
        return [np.tensordot(self._weights, own, 1) for own in self._dense_terms]

    def absorbs(self, panel: Panel) -> bool:
        return False

    def absorbed(self, states: np.ndarray) -> np.ndarray:
        return np.zeros_like(states)


class _TrapChanges:
    """The trap's changes from the start's: those of a few `systems`, with `weights`[sample, k]."""

    def __init__(self, job: Job, problem: Problem) -> None:
        schedule, self.problem = job.schedule, problem
        first = schedule.fingerprints.traps(problem.system, np.zeros(3))
        expansion = _affine_expansion(np.vstack([first, schedule.traps]))
        self.systems = [schedule.samples[node - 1].mol.system for node in expansion.nodes[1:]]
        self.weights = expansion.weights[1:, 1:]

    @property
    def keep_mirrors(self) -> bool:
        own = self.problem.one_body.symmetry
        return not any(own.mirrors & ~mirrors_of(each, own.origin) for each in self.systems)

    def terms(self) -> Iterator[Hamiltonian]:
        problem, basis = self.problem, self.problem.one_body
        for system in self.systems:
            kinds = enumerate(zip(system.traps, system.species, strict=True))
            cores = [
                problem.in_orbitals(k, basis.potential(trap, kind.mass) - basis.trap[k])
                for k, (trap, kind) in kinds
            ]
            yield Hamiltonian(problem.space, cores, {})

    def leak(self, job: Job, vectors: np.ndarray) -> np.ndarray:
        """Bound, at each time to report, what is driven from the filled orbitals beyond the cut.

        No lower cut would show it, if even the first excitation along an axis lies beyond.
        """
        problem, times = self.problem, job.protocol.times
        if not (self.systems and job.schedule.rounds):
            return np.zeros(len(times))
        assert problem.cut is not None
        basis, gram = problem.one_body, np.zeros((len(self.systems),) * 2)
        grid = basis if isinstance(basis, GridBasis) else spanning([basis], [problem.orbitals])
        functions, excess = grid.primitives, problem.cut.excess(problem.system.species)
        points = functions.grid.sector().points + functions.shift
        for k, (kind, costs) in enumerate(
            zip(problem.system.species, problem.cut.costs, strict=True)
        ):
            own = basis, k, problem.orbitals[k].coefficients
            orbitals = orbital_overlaps((grid, k, grid.overlap), own)
            before = problem.system.traps[k].locally(points, kind.mass)
            changes = [each.traps[k].locally(points, kind.mass) - before for each in self.systems]
            shares = job.weights @ [
                plain_density(problem.space, v, k).diagonal().real for v in vectors
            ]
            shares *= shares > ESSENTIAL
            reached = costs[:, None] <= costs + excess + problem.cut.tolerance
            inside = np.array([functions.local(each, orbitals) * reached for each in changes])
            gram -= np.einsum("aqp,bqp,p->ab", inside, inside, shares)
            weighted = (orbitals * np.sqrt(shares))[:, shares > 0]
            gram += [[functions.local(a * b, weighted).trace() for a in changes] for b in changes]
        rates = np.sqrt(np.abs(np.sum(self.weights @ gram * self.weights, axis=1)))
        even = np.linspace(times.min(), times.max(), 100 * _STOPS)
        along = np.abs(job.schedule.interpolate(rates[:, None], even)[:, 0])
        totals = np.interp(times, even, cumulative_trapezoid(along, even, initial=0))
        return np.abs(totals - totals[0])


def _interaction_terms(job: Job, problem: Problem) -> tuple[list[Hamiltonian], np.ndarray]:
    """Return H in the start's trap for a few interactions, and their weights [sample, term]."""
    schedule, basis = job.schedule, problem.one_body
    if job.folds or problem.treatment.renormalize:
        expansion = smooth_expansion([schedule.forces, schedule.contacts], _NODES)
    else:
        expansion = _affine_expansion(schedule.forces)
    terms = []
    for node in expansion.nodes:
        mol = (basis.given if isinstance(basis, GridBasis) else basis.mol).copy(deep=False)
        mol.interaction = schedule.samples[node].mol.interaction
        terms.append(problem.with_one_body(in_system(basis, mol)).hamiltonian())
    return terms, expansion.weights


def _lower_cut(problem: Problem, labels: list[int]) -> tuple[CutSpace, float] | None:
    """Return a space of about half the size or less, and the ratio of our error to its distance."""
    space, species = problem.space, problem.system.species
    assert isinstance(space, CutSpace)
    costs = space.summed([each.needs for each in space.strings])[np.isin(space.labels, labels)]
    below = costs[costs < np.quantile(costs, 0.5, method="higher") - space.cut.tolerance]
    if not len(below):
        return None
    cut = replace(space.cut, limit=float(below.max()))
    # The error is taken to fall no faster than the inverse of the cut-off.
    ratio = cut.excess(species) / (costs.max() - cut.limit)
    return CutSpace(species, space.orbital_labels, cut), max(ratio, 1.0)


def _carry(job: Job, operator: _Operator, weights: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return [stop, configuration, member], given the `states` at the first."""
    schedule, name = job.schedule, f"under a cut/{states.shape}/{signature(states)}"
    propagate = Magnus(operator, weights, schedule, job.aim / 500, job.room / 8)

    def advance(first: np.ndarray, own: np.ndarray) -> Record:
        path = []
        for time, each in islice(zip(own.tolist(), propagate(first, own), strict=True), 1, None):
            path.append(each)
            job.checkpoints.show(f"{len(first):,} configurations", time)
        return {"path": np.reshape(path, (-1, *first.shape))}

    products = _STOPS * schedule.duration * schedule.fingerprints.quantum
    work = products * states.size * math.comb(job.before.atom_count, 2) * _PER_PAIR
    path = [states + 0j]
    for index, own in enumerate(intervals(schedule.stops(_STOPS), work)):
        path += [
            *job.checkpoints.remember(f"{name}/{index}", partial(advance, path[-1], own))["path"]
        ]
    return np.array(path)


@dataclass(frozen=True)
class CutRun:
    """The `states` [time, member] and the `errors` by cause, at the times to report."""

    states: list[list[State]]
    errors: dict[str, np.ndarray]
    fold: Fold


def _may_serve(job: Job, problem: Problem, systems: Sequence[System]) -> bool:
    """Tell whether the start's orbitals can hold the run, and no others would do better."""
    if job.norb or any(each.problem is not problem for each in job.states or []):
        return False
    if problem.treatment.molecular != job.treatment.molecular or problem.one_body.velocity.any():
        return False
    if all(each == problem.system for each in systems) and not job.tol:
        return True
    mixed = any(v.contact and v.has_range for each in systems for v in each.interactions.values())
    moves = any(each.shift.any() or each.acceleration.any() for each in job.schedule.samples)
    same_atoms = systems[0].species == problem.system.species
    return same_atoms and problem.system.atom_count >= _MANY_ATOMS and not (mixed or moves)


def _distances(overlaps: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(1 - np.abs(overlaps) ** 2, 0))


def _by_lower_cut(
    job: Job, problem: Problem, terms: list[Hamiltonian], weights: np.ndarray, path: np.ndarray
) -> np.ndarray:
    """Return the error at each stop of a `path` [stop, member, configuration]."""
    labels = occupied_labels(problem, path[0])
    if (lower := _lower_cut(problem, labels)) is None:
        return np.ones(len(path))
    (space, ratio), whole = lower, problem.space
    assert isinstance(whole, CutSpace)
    operator = _Operator(space, terms, [k for k in labels if k in space.labels])
    ours, theirs = shared_configurations(whole, space, range(len(space.strings)))
    common = path[..., ours[theirs.argsort()][operator.members]]
    sizes = np.maximum(np.linalg.norm(common, axis=-1), ROUNDING)
    first = (common[0] / sizes[0][:, None]).T
    rough = _carry(job, operator, weights, first)
    within = ratio * _distances(np.einsum("smc,scm->sm", common.conj(), rough) / sizes)
    beyond = np.sqrt(np.maximum(1 - sizes**2, 0))
    # A folded Contact stands for what the start has beyond the lower cut, and the long tail of
    # what a change of it excites is counted as short range.
    beyond = np.maximum(beyond - beyond[0], 0) if job.folds else ratio * beyond
    errors = np.maximum.accumulate(np.hypot(within, beyond) @ job.weights)
    if all(sample.mol.system == problem.system for sample in job.schedule.samples):
        # An eigenstate strays no further than it goes, though its part under a lower cut does.
        moved = _distances(np.einsum("mc,smc->sm", path[0].conj(), path)) @ job.weights
        errors = np.minimum(errors, errors[0] + 2 * np.maximum.accumulate(moved))
    return errors


def _by_short_range(job: Job, problem: Problem, cut: Cut, path: np.ndarray) -> np.ndarray:
    # Two atoms that share the cut-off reach only half as high as one.
    species = problem.system.species
    reach = replace(cut, limit=cut.limit - cut.excess(species) / 2).reach(species)
    orbitals = [own.first(count) for own, count in zip(problem.orbitals, reach, strict=True)]
    unresolved = UnresolvedPairs(job, replace(problem, orbitals=orbitals, cut=None))
    return unresolved.errors(problem, job.schedule.stops(_STOPS), path)


def _path(
    job: Job, problem: Problem, terms: list[Hamiltonian], weights: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the vectors [stop, member, configuration], and the energies [time, member]."""
    space, stops, times = problem.space, job.schedule.stops(_STOPS), job.protocol.times
    assert isinstance(space, CutSpace)
    size = 16.0 * vectors.size * (2 * len(stops) + len(times) + VECTORS / 2)
    size += (1 + len(terms) / 2) * bytes_needed(problem.system.species, space.cut)
    task = f"Evolving {space.dimension:,} configurations"
    remedy = "ask for fewer times, or solve the start with a lower cutoff"
    require_memory(task, size, job.budget.max_memory, remedy)

    operator = _Operator(space, terms, occupied_labels(problem, vectors))
    inside, energies = _carry(job, operator, weights, vectors[:, operator.members].T), []
    for own, place in zip(weights, job.protocol.places_among(stops), strict=False):
        operator.load(own)
        energies.append(np.sum(inside[place].conj() * operator.apply(inside[place]), axis=0).real)
    path = np.zeros((len(stops), *vectors.shape), complex)
    path[..., operator.members] = inside.swapaxes(1, 2)
    return path, np.array(energies)


def under_cut(job: Job) -> CutRun | None:
    """Return the run under the start's cut, unless that does not serve."""
    if not job.states or (cut := (problem := job.states[0].problem).cut) is None:
        return None
    samples = job.schedule.samples
    if not _may_serve(job, problem, [sample.mol.system for sample in samples]):
        return None
    if not (traps := _TrapChanges(job, problem)).keep_mirrors:
        return None
    vectors = np.array([state.vector / state.norm for state in job.states])
    if (leak := traps.leak(job, vectors))[-1] > _MOST_LEAK:
        return None

    terms, weights = _interaction_terms(job, problem)
    terms, weights = [*terms, *traps.terms()], np.hstack([weights, traps.weights])
    path, energies = _path(job, problem, terms, weights, vectors)
    fold = Fold()
    for term in (term for each in terms for term in each.pairs.values()):
        if isinstance(term, FoldedContact):
            fold = fold.worst([term.outside, term.defect, term.strength])
    places, states = job.protocol.places_among(job.schedule.stops(_STOPS)), []
    for sample, place, own in zip(samples, places, energies.tolist(), strict=False):
        basis = in_system(problem.one_body, sample.mol)
        now = problem if basis is problem.one_body else problem.with_one_body(basis)
        states.append([State(now, *x, fold.outside) for x in zip(path[place], own, strict=True)])
    errors = {
        "cut": _by_lower_cut(job, problem, terms, weights, path)[places] + leak,
        "short range": _by_short_range(job, problem, cut, path)[places],
    }
    return CutRun(states, errors, fold)
