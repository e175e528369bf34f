"""How far a folded `Contact` errs for three atoms or more. For two it is exact.

What is missing are the forces between three atoms that the folding induces. They fade as orbitals
are added, so they are measured by solving again in fewer. docs/strong-interactions.md tests it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.three_body import Cloud, three_body_energies
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.pair_matrices import pair_states
from pyscf_trap.many_body.root_search import Eigenstates, lowest_states
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.spectra import blockwise_eigh, closed_shells
from pyscf_trap.numerics.tolerances import NOTICEABLE
from pyscf_trap.states.problem import Problem

# The shares of the empty orbitals that the smaller runs keep. Even and odd shells act very
# differently, and in a round trap these leave out one shell and two.
_SHARES = (0.62, 0.37)
# The error falls about as 1/orbitals, but not steadily.
_SAFETY = 1.2
# The smaller runs need the energies only to about the square of this share of a level spacing.
_RESIDUAL = 3e-4
# What more orbitals do not show, as shares of the shift, with x = |a| over the trap's mean length.
# Leaving the dimer out omits the decay into it, which matters as x², up to this.
_DECAY, _DECAY_LIMIT = 0.04, 0.02
# With the Efimov effect, physics at short distances adds this times x³ for each further atom.
_SHORT_RANGE = 0.5
# Without a smaller run, the induced force is taken at its full size, this times x. One run may
# agree by chance, and leaves half of that.
_UNCHECKED = 0.5


def _fewer_orbitals(
    problem: Problem, share: float, wells: int, excitation: float, larger: Sequence[Orbitals]
) -> list[Orbitals]:
    """Return the orbitals that the roots need, and a share of the others, in whole levels.

    They are fewer than the `larger` ones if they can be.
    """
    chosen = []
    for kind, orbitals, core, before in zip(
        problem.system.species, problem.orbitals, problem.core_hamiltonians, larger, strict=True
    ):
        energies, rotation, labels = blockwise_eigh(core, orbitals.labels)
        highest = energies[min(max(kind.min_orbitals, wells), len(energies)) - 1]
        needed = int(np.sum(energies <= max(highest, energies[kind.min_orbitals - 1] + excitation)))
        # A basis splits a shell a little. Steps within one shell would agree, and show nothing.
        closed = closed_shells(energies, NOTICEABLE)
        closed = closed[closed >= needed]
        closed = closed[: max(1, np.sum(closed < len(before)))]
        count = closed[np.abs(closed - needed - share * (len(energies) - needed)).argmin()]
        chosen.append(Orbitals(orbitals.coefficients @ rotation[:, :count], labels[:count]))
    return chosen


def _sizes(terms: Iterable[FoldedContact]) -> np.ndarray:
    return np.minimum([term.strength for term in terms], 10.0)


def unseen_share(problem: Problem, terms: Sequence[FoldedContact]) -> float:
    """Return the share of the shift by which a root may be off, whatever smaller runs show."""
    sizes = _sizes(terms)
    omitted = np.array([term.without_dimers for term in terms])
    share = min(_DECAY * np.max(sizes * omitted) ** 2, _DECAY_LIMIT)
    if any(has_efimov_effect(block.system) for block, _ in problem.blocks):
        crowd = max(problem.space.atom_count / terms[0].folding.well_count - 2, 1 / 3)
        share += _SHORT_RANGE * crowd * sizes.max() ** 3
    return min(share, 1.0)


def _two_atom_shift(term: FoldedContact) -> float:
    """Return about the shift of two atoms that rest in one well, up to one mean quantum."""
    wells = term.folding.well_count
    p, r = pair_states(term.labels[0][:wells], term.labels[1][:wells], 0, 0)
    shifts = np.linalg.eigvalsh(term.spread(0, 0, lambda block: block.matrix, (p, r)).matrix)
    quantum = np.prod(term.folding.omegas, axis=1).max() ** (1 / 3)
    return float(np.clip(max(shifts, key=abs, default=0.0), -quantum, quantum))


def three_body_beyond(
    problem: Problem, terms: Mapping[Pair, FoldedContact], cutoffs: np.ndarray
) -> np.ndarray:
    """Return the three-body energy beyond each cut-off; in an array, with the atoms spread out."""
    system, clouds, wells = problem.one_body.system, [], 1
    for species, kind in enumerate(system.species):
        own, bosons = wells_or_error(system, species), kind.exchange_sign > 0
        wells = max(wells, len(own))
        counts = [min(n, math.ceil(n / len(own)) + bosons) for n in kind.counts]
        center = np.zeros(3) if len(own) > 1 else own[0].center
        clouds.append(Cloud(own[0].frequencies(kind.mass), center, kind.mass, counts, bosons))
    shifts = {pair: _two_atom_shift(term) for pair, term in terms.items()}
    return wells * three_body_energies(clouds, shifts, cutoffs.ravel()).reshape(cutoffs.shape)


def _of_stiff_axes(problem: Problem, terms: Mapping[Pair, FoldedContact]) -> float:
    """Return the size of the three-body energy if the orbitals end below a stiff axis's quanta.

    Fewer orbitals do not show it. It nearly cancels unless three atoms can meet at one point.
    """
    kinds = zip(problem.core_hamiltonians, problem.system.species, strict=True)
    reach = min(np.ptp(np.linalg.eigvalsh(core)[kind.min_orbitals - 1 :]) for core, kind in kinds)
    stiffest = max(term.folding.omegas.max() for term in terms.values())
    can_meet = any(has_efimov_effect(block.system) for block, _ in problem.blocks)
    if reach > 2 * stiffest or not can_meet:
        return 0.0
    return abs(float(three_body_beyond(problem, terms, np.array([reach]))[0]))


def levels_like(found: Eigenstates, smaller: Hamiltonian, criteria: Criteria) -> np.ndarray:
    """Return each root's level in a smaller space; infinity if none is there, or converges."""
    rough = replace(criteria, residual=max(criteria.residual, _RESIDUAL * criteria.spacing))
    levels, product = np.full(len(found.labels), np.inf), smaller.prepare(set(found.labels))
    sizes = np.bincount(smaller.space.labels, minlength=8)
    for label in np.unique(found.labels).tolist():
        if len(roots := np.flatnonzero(found.labels == label)[: sizes[label]]):
            states = lowest_states(product, [label], len(roots), rough, spin=found.spin)
            levels[roots[: len(states.energies)]] = states.energies if states.converged else np.inf
    return levels


def fold_error(
    problem: Problem,
    terms: Mapping[Pair, FoldedContact],
    found: Eigenstates,
    free_energy: float,
    criteria: Criteria,
) -> np.ndarray:
    """Return an estimate of each root's error."""
    wells = max(term.folding.well_count for term in terms.values())
    # Attraction lowers all roots without exciting an atom. Repulsion at most stacks the atoms like
    # identical fermions, of which the highest has twice the mean energy, to the nearest level.
    shift = found.energies[0] - free_energy
    excitation = max(np.ptp(found.energies) + min(shift, 0), 0)
    if shift > 0:
        excitation += 2 * shift / problem.space.atom_count + problem.spacing / 2
    errors, runs, previous = np.zeros(len(found.labels)), np.zeros(len(found.labels)), 1.0
    orbitals = problem.orbitals
    for share in _SHARES:
        orbitals = _fewer_orbitals(problem, share, wells, excitation, orbitals)
        ratio = max(len(a) / len(b) for a, b in zip(problem.orbitals, orbitals, strict=True))
        if ratio <= previous:
            continue
        previous, foldings = ratio, {pair: term.folding for pair, term in terms.items()}
        smaller = replace(problem, orbitals=orbitals, larger_foldings=foldings)
        if (cut := problem.cut) is not None:
            costs = [own[: len(each)] for own, each in zip(cut.costs, orbitals, strict=True)]
            smaller = replace(smaller, cut=replace(cut, costs=costs))
        changes = np.abs(found.energies - levels_like(found, smaller.hamiltonian(), criteria))
        known = np.isfinite(changes)
        errors[known] = np.maximum(errors, _SAFETY * changes / (ratio - 1))[known]
        runs += known
    unchecked = _UNCHECKED * _sizes(terms.values()).max() * (1 - runs / len(_SHARES))
    unseen = np.minimum(unseen_share(problem, list(terms.values())) + unchecked, 1.0)
    return np.maximum(errors + unseen * abs(shift), _SAFETY * _of_stiff_axes(problem, terms))
