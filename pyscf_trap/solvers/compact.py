"""`TrapMole.compact`: the orbitals of full CI, as a TrapMole for PySCF's own solvers."""

from dataclasses import replace

import numpy as np

from pyscf_trap.basis.wells import find_wells
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.local_stand_in import local_stand_in
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.model.coupled_system import require_plain
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.traps import GaussianWell, TrapSum
from pyscf_trap.model.validation import whole
from pyscf_trap.numerics.spectra import stated_choice
from pyscf_trap.numerics.tolerances import TOLERATED
from pyscf_trap.orbitals.choice import needed_count, whole_levels
from pyscf_trap.plugin.compact import CompactMole, Reduction
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.states.problem import Problem


def _on_wells(problem: Problem) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return a turn of the orbitals that puts each on one well, the wells, and their counts."""
    system, core, weights = problem.system, problem.core_hamiltonians[0], []
    found = find_wells(system.traps[0], system.species[0].mass)
    wells = np.array([well.center for well in found] or [system.middle])
    for well in found:
        nearby = GaussianWell(-1, tuple(2 * well.exponents**-0.5), tuple(well.center))
        weights.append(problem.in_orbitals(0, problem.one_body.potential(TrapSum.of(nearby), 1.0)))
    # Each well takes what is nearer to it than to the later ones, and the last takes the rest.
    leads = [weight - sum(weights[k + 1 :]) for k, weight in enumerate(weights[:-1])]
    left, parts = np.eye(len(core)), []
    for lead in [*leads, np.eye(len(core))]:
        shares, vectors = np.linalg.eigh(left.T @ lead @ left)
        own, left = left @ vectors[:, shares > 0], left @ vectors[:, shares <= 0]
        levels, rotation = np.linalg.eigh(own.T @ core @ own)
        parts.append(stated_choice(levels, own @ rotation))
    counts = np.array([part.shape[1] for part in parts])
    return np.hstack(parts), wells[counts > 0], counts[counts > 0].tolist()


def _local_interaction(problem: Problem) -> tuple[InteractionSum, list[Doubt]]:
    """Return the interaction, with a stand-in for any `Contact`, and the doubts about that."""
    system, one_body, remarks = problem.system, problem.one_body, Remarks()
    real = system.interaction((0, 0))
    if not (system.has_contact and system.can_meet((0, 0))):
        return real.without_contact(), []
    terms = problem.hamiltonian(remarks)
    if not isinstance(folded := terms.pairs[0, 0], FoldedContact):
        fitted = remarks.corrections.get((0, 0), InteractionSum())
        return InteractionSum.of([*real.terms, *fitted.terms]), remarks.doubts

    maker = one_body.pair_integrals(problem.orbitals, (0, 0), problem.max_memory)
    unit = maker(InteractionSum.of(Contact(1.0)), system.reduced_mass((0, 0)))
    room = len(problem.orbitals[0])
    cores = problem.core_hamiltonians[0], terms.one_body[0]
    found = local_stand_in(cores, folded, unit, needed_count(one_body, 0, 1, (0, 0, 0), room))
    doubt = Doubt(
        "stand-in",
        f"No local interaction stands for {real.in_words(system.show)} in these {room} orbitals: "
        f"the best misses the low levels of two atoms by {found.miss:.0%} of their shift, or more.",
        "Use pt.FCI or pt.converge, which need none.",
    )
    return InteractionSum.of(found.contact), [doubt] if found.miss > TOLERATED else []


def _reduce(mol: TrapMole, norb: int | None) -> Reduction:
    require_plain(mol.system, "TrapMole.compact")
    if len(mol.system.species) > 1:
        raise NotImplementedError(
            "compact() is for PySCF's solvers, which take no mixture. Use pt.FCI(mol)."
        )
    norb = None if norb is None else whole("norb", norb, 1)
    problem = FCI(mol, norb).in_orbitals_for(1, for_full_ci=False)
    if norb is None and mol.system.atom_count == 1:  # Full CI would give it all of a large basis.
        count = whole_levels(problem.one_body.eigenstates(0)[0], mol.layout.orbital_count or 40)
        problem = replace(problem, orbitals=[problem.orbitals[0].first(count)])
    one_body, (orbitals,) = problem.one_body, problem.orbitals
    interaction, misses = _local_interaction(problem)
    report(mol, [*basis_checks.lowest_levels(one_body), *misses])
    turn, wells, counts = _on_wells(problem)
    numbers = one_body.symmetry.mirrors, one_body.threshold, (problem.treatment.needed or [0])[0]
    return Reduction(one_body.mol, norb, orbitals, turn, wells, counts, interaction, *numbers)


def _compact(mol: TrapMole, norb: int | None = None) -> TrapMole:
    """Return a `TrapMole` whose functions are the few orbitals that `FCI` would choose.

    It is for PySCF's own solvers, which hold the two-body integrals of all functions at once. The
    functions are orthonormal, and each belongs to one well. A `Contact` becomes the local
    interaction that best stands for it in them, with a warning where none does.

    Args:
        norb: The number of functions. The default, None, is that of `FCI`; or more, where `FCI`
            could afford too few natural orbitals for so many atoms.

    Examples:
        >>> from pyscf import scf
        >>> wells = [pt.GaussianWell(8, 1.6, (x, 0, 0)) for x in (-1.3, 1.3)]
        >>> mol = pt.M(wells, pt.Morse(3, 0.3, 10**0.5), pt.Fermions(2, 2), verbose=0)
        >>> small = mol.compact(20)
        >>> print(small.nao, scf.RHF(small).run().converged)
        20 True
    """
    return CompactMole().adopt(_reduce(mol.whole, norb))


TrapMole.compact = _compact
CompactMole.reduce = staticmethod(_reduce)
