"""What a cut space lacks, measured by solving again under two lower cuts.

docs/many-atoms.md explains the estimate and tests it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyscf_trap.checks.fold_error import fold_error, levels_like, three_body_beyond, unseen_share
from pyscf_trap.checks.missing_energy import MissingEnergy, ranged_pairs
from pyscf_trap.effective.rooms import ContactInRooms, PotentialInRooms
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.full_ci.cutting import Costs
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.tolerances import DEGENERATE, NEGLIGIBLE, TOLERATED
from pyscf_trap.states.oscillator_basis import is_harmonic
from pyscf_trap.states.problem import Problem

# The lower cuts lie about this share of the cut-off apart, in whole steps.
_SPACING = 1 / 5
# What is left falls at least as this power of the cut-off; and as this if a Contact lets three
# atoms meet at one point, which no Pauli principle prevents.
_POWER, _POWER_OF_TRIPLES = 2.0, 0.75
_SAFETY = 1.5
# With only one lower cut, so many times its change may be left.
_UNCHECKED = 2.0
# Changes that shrink more slowly than by this ratio are taken to shrink by it.
_SLOWEST = 0.9
# The last change may be small by chance. At least this share of the one before is taken to be left.
_LEAST_LEFT = 0.05
# With a Contact, this share of the very first change is.
_AFTER_FIRST_STEP = 0.25
# The share of the three-body energy by which its second order may be off.
_HIGHER_ORDERS = 0.5


@dataclass(frozen=True)
class BeyondCut:
    """For each root: what the configurations beyond the cut likely add, and the error of that."""

    change: np.ndarray
    error: np.ndarray

    def with_missing(self, missing: MissingEnergy, energies: np.ndarray, held: bool) -> "BeyondCut":
        """Add what the orbitals lack. Geminals may have `held` the pairs' part already."""
        change = self.change - missing.likely + held * missing.pairs
        return BeyondCut(change, self.error + missing.errors(energies + change, missing.likely))

    @property
    def reach(self) -> np.ndarray:
        """How far the true levels may lie from those under the cut."""
        return np.abs(self.change) + self.error


def _higher_orders(terms: Iterable[ContactInRooms]) -> float:
    """Return by what share the three-body energy may be off. A light atom binds heavy ones."""
    masses = [(sorted(term.folding.atoms.masses), min(term.strength, 1)) for term in terms]
    return _HIGHER_ORDERS + max((heavy / light - 1) * size for (light, heavy), size in masses)


def _extrapolated(
    energies: np.ndarray, corrected: np.ndarray, growth: np.ndarray | None
) -> BeyondCut:
    """Extrapolate the `corrected` levels [cut, root] under three cuts, of which the first is ours.

    What is left falls at least as 1/`growth`. That is None for cuts that count atoms, whose changes
    fall geometrically. A lower cut may lack a root.
    """
    with np.errstate(all="ignore"):
        first, second = corrected[:2] - corrected[1:]
        ratio = np.nan_to_num(np.abs(np.divide(*np.diff(energies, axis=0))), nan=0.0)
        ratio = np.minimum(ratio, _SLOWEST)
        error, most = np.abs(first) * ratio / (1 - ratio), 1.0
        if growth is None:
            error = np.maximum(error, _LEAST_LEFT * np.abs(second))
        else:
            shares = 1 / (growth[0] / growth[1:] - 1)
            error = np.max([error, *np.abs(corrected[0] - corrected[1:]) * shares], axis=0)
            most = shares[0]
        falls = (first * second > 0) & (np.abs(first) < np.abs(second))
        change = np.where(falls, first * np.minimum(first / (second - first), most), 0.0)
        error = np.where(np.isfinite(second), error, _UNCHECKED * np.abs(first))
    return BeyondCut(change, _SAFETY * np.where(np.isnan(error), np.inf, error))


def _unfolded_energy(problem: Problem, terms: Hamiltonian, vectors: np.ndarray) -> np.ndarray:
    """Return what bare potentials would gain beyond the cut, which lower cuts may not show."""
    changes = {
        (a, b): PotentialInRooms(terms.pairs[a, b], terms.one_body, (a, b), change_only=True)
        for a, b in ranged_pairs(problem.system)
        if not problem.treatment.renormalize
    }
    return np.abs(problem.pair_means(changes, vectors)) if changes else np.zeros(len(vectors))


def beyond_cut(
    problem: Problem,
    terms: Hamiltonian,
    found: Eigenstates,
    free_energy: float,
    costs: Costs,
    criteria: Criteria,
) -> BeyondCut:
    """Measure the roots that were `found` with these `terms`."""
    cut, space, step = problem.cut, problem.space, costs.step
    assert cut is not None
    cutoff = cut.excess(problem.system.species)
    spacing = step * max(round(_SPACING * cutoff / step), 1)
    energies = np.full((3, len(found.energies)), np.inf)
    energies[0] = found.energies
    for lower in (1, 2):
        if cutoff - lower * spacing > -cut.tolerance:
            limit = max(cut.limit - lower * spacing, cut.limit - cutoff)
            smaller = replace(problem, cut=replace(cut, limit=limit))
            energies[lower] = levels_like(found, replace(terms, space=smaller.space), criteria)

    leading = [space.energy_of(int(np.abs(each).argmax()), cut.costs) for each in found.vectors]
    left = np.maximum(cut.limit - np.array(leading) - spacing * np.arange(3)[:, None], 0)
    contacts = {k: term for k, term in terms.pairs.items() if isinstance(term, ContactInRooms)}
    known, unknown = np.zeros(energies.shape), np.zeros(len(leading))
    if contacts:
        # It passes through zero, and may come back where a stiff axis opens.
        stiffest = max(term.folding.omegas.max() for term in contacts.values())
        higher = left[0] + np.linspace(0, 4 * stiffest, 17)[1:, None]
        lowest = {pair: term.folded_for(0) for pair, term in contacts.items()}
        parts = three_body_beyond(problem, lowest, np.vstack([left, higher]))
        unknown = np.abs(np.delete(parts, [1, 2], axis=0)).max(axis=0)
        if is_harmonic(problem.system):
            known, unknown = parts[:3], _higher_orders(contacts.values()) * unknown
        # A cut that only just holds a root leaves it no correlation, and may hide a turning point.
        corrected = np.where((left[2] == 0) & np.isfinite(energies[2]), (energies + known)[1:], 0)
        unknown += _AFTER_FIRST_STEP * np.ptp(corrected, axis=0)
        shift = abs(found.energies[0] - free_energy)
        if costs.outgrows_orbitals(cut):
            unknown += fold_error(problem, contacts, found, free_energy, criteria)
        else:
            unknown += unseen_share(problem, list(contacts.values())) * shift
    power = _POWER_OF_TRIPLES if contacts and has_efimov_effect(problem.system) else _POWER
    rest = _extrapolated(
        energies, energies + known, None if costs.counts_atoms else (left + step / 2) ** power
    )
    error = rest.error
    if not costs.counts_atoms:
        error = np.maximum(error, _SAFETY * _unfolded_energy(problem, terms, found.vectors))
    return BeyondCut(known[0] + rest.change, error + unknown + DEGENERATE * step)


def too_low(problem: Problem, shifts: np.ndarray, errors: np.ndarray) -> Iterator[Doubt]:
    """Check the error bars against the interaction's effect."""
    assert problem.cut is not None
    scale, show = np.maximum(np.abs(shifts), abs(shifts[0])), problem.system.show.energy
    rough = errors > TOLERATED * scale + NEGLIGIBLE * problem.spacing
    if rough.any():
        root, cutoff = int(rough.argmax()), problem.cut.excess(problem.system.species)
        size = "an unknown amount, as no lower cut holds it"
        if np.isfinite(errors[root]):
            size = f"{show(errors[root], '.2g')}, where its shift is {show(shifts[root], '.2g')}"
        cause = (
            f"With {max(map(len, problem.orbitals))} orbitals and a cut-off of "
            f"{show(cutoff, '.4g')}, the energy of root {root} may be off by {size}."
        )
        remedy = "Raise cutoff, and norb if you have set it, or use pt.converge."
        yield Doubt("orbitals", cause, remedy, errors[root])
