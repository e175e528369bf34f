"""What `evolve` warns of."""

from collections.abc import Iterator, Mapping

import numpy as np

from pyscf_trap.dynamics.driven import Fold
from pyscf_trap.dynamics.job import Job
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.model.messages import Doubt
from pyscf_trap.states.state import State

# It is worth a warning if this share of the state is lost, or this many atoms are set free.
_LOST, _FREED = 2e-3, 0.01
# With a Contact, other orbitals also cut off its cusp differently, which does no harm.
_LOST_OF_CUSP = 0.02
# A Contact's angle leaps by π where the levels that are kept break off.
_LEAP = 2.8
# The error of the two-atom solution that is worth a warning.
_ROUGH = 0.03
# From this |a| on, in trap lengths, three-body physics moves an interaction energy by 3%.
_STRONG = 0.4

_REMEDIES = {
    "basis": "The basis limits it: the atoms go where it has too few functions, or a small error "
    "of its levels has had long to act. Try a larger basis, or a gentler or shorter protocol.",
    "orbitals": "The number of orbitals limits it. Give tol, which allows a longer run, or norb.",
    "steps": "The steps limit it. Give a smaller tol.",
    "quench": "A scattering length changes so fast that the pairs' cusps lag behind, which a "
    "Contact in orbitals cannot follow, and the energy has little meaning. Ramp it "
    "over a period of the trap, or use a potential with a range.",
    "loss": "That is mostly the part that does not fit into the orbitals.",
}


def unbound_atoms(state: State) -> float:
    """Return the mean number of atoms in states above the escape threshold."""
    problem, total = state.problem, 0.0
    for species, kind in enumerate(problem.system.species):
        threshold = escape_energy(problem.system.traps[species], kind.mass)
        if threshold < np.inf:
            energies, states = problem.one_body.eigenstates(species)
            dual = problem.one_body.overlap @ problem.orbitals[species].coefficients
            free = states.coefficients[:, energies >= threshold].T @ dual
            total += np.vdot(free, free @ np.asarray(state.make_rdm1(species)).real)
    return float(total)


def branches(job: Job) -> Iterator[Doubt]:
    """Warn if a Contact passes a point at which the state would turn into one that is left out."""
    if not any(leg.course.largest_turn > _LEAP for leg in job.legs):
        return
    if job.treatment.molecular:
        cause = (
            "The scattering length passes from one side of zero to the other, where the dimer "
            "that molecular=True keeps is infinitely deep."
        )
        yield Doubt("lost-branch", cause, "Leave that option out.")
    else:
        cause = (
            "The scattering length passes through a resonance, where attracting atoms turn into "
            "the dimer, which is left out."
        )
        yield Doubt("lost-branch", cause, "Give molecular=True.")


def contacts(job: Job, fold: Fold) -> Iterator[Doubt]:
    """Warn of what is wrong with a Contact in any number of orbitals, which `error` cannot see."""
    if fold.defect > _ROUGH:
        cause = (
            "These traps are so large or so rough that interaction energies may be off by "
            f"{fold.defect:.0%}, which .error does not include."
        )
        yield Doubt("rough-trap", cause)
    systems = (system for leg in job.legs for system in leg.course.systems)
    if fold.strength > _STRONG and any(map(has_efimov_effect, systems)):
        cause = (
            "At so large a scattering length these atoms depend on three-body physics, which a "
            "Contact does not fix and .error does not include."
        )
        yield Doubt("three-body", cause, "Use a potential with a range.")


def losses(job: Job, states: list[State], lost: np.ndarray) -> Iterator[Doubt]:
    limit = _LOST_OF_CUSP if job.folds else _LOST
    if lost[0] > limit:
        cause = f"{lost[0]:.2%} of the start does not fit into the orbitals, and was dropped."
        yield Doubt("orbitals", cause, "Use a basis that holds it, or more orbitals (norb).")
    if lost[-1] - lost[0] > limit:
        cause = (
            f"{lost[-1] - lost[0]:.2%} of the state was left behind as the orbitals moved on with "
            "the traps. The states are those of the atoms that remain; see .lost."
        )
        yield Doubt("escape", cause)
    freed = unbound_atoms(states[-1])
    if freed > _FREED and freed - unbound_atoms(job.start or states[0]) > _FREED:
        cause = (
            f"At the end, {freed:.3g} atoms on average are above the escape threshold. They would "
            "fly off, but stay within the basis here, and count in sizes and on sites."
        )
        yield Doubt("escape", cause)


def accuracy(error: float, parts: Mapping[str, float], limit: float) -> Iterator[Doubt]:
    if error > limit:
        cause = f"The evolved state may err by {error:.3g}, more than {limit:g}."
        yield Doubt("not-converged", cause, _REMEDIES[max(parts, key=lambda name: parts[name])])
