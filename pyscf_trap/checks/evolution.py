"""What `evolve` warns of."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyscf_trap.basis.plausibility import check_units
from pyscf_trap.basis.wells import wells_or_error
from pyscf_trap.checks.internal_states import CoupledRoots
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.dynamics.hamiltonian import Fold
from pyscf_trap.dynamics.job import Job
from pyscf_trap.dynamics.outcome import Outcome
from pyscf_trap.exact.zero_range.efimov import has_efimov_effect
from pyscf_trap.landscape.escape import easiest_exit, escape_energy
from pyscf_trap.many_body.density_matrices import plain_density
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.coupled_system import CoupledSystem
from pyscf_trap.model.messages import Doubt, muted
from pyscf_trap.numerics.tolerances import NOTICEABLE, TOLERATED
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.oscillator_basis import is_harmonic
from pyscf_trap.states.state import State

# Without `tol`, an error from this size on is worth a warning.
_DOUBTFUL = 0.1
# It is worth one if so many atoms are in doubt as to whether they have left.
_LEAVING = 0.01
# From this |a| on, in trap lengths, three-body physics moves an interaction energy by 3%.
_STRONG = 0.4

_REMEDIES = {
    "grid": "The grid limits it. Give tol, which allows a longer run, and enough max_memory.",
    "orbitals": "The number of orbitals limits it. Give tol, which allows a longer run, or norb.",
    "cut": "The start's cutoff limits it, since the atoms stay under that. Raise the cutoff.",
    "short range": "The interaction changes so fast, or is so sharp, that it makes pairs of higher "
    "momenta than the orbitals hold. Ramp it over a period of the trap, or use a softer potential.",
    "channels": "The drive is too strong for scattering lengths that differ so much. Use a weaker "
    "one, or more orbitals (norb).",
    "motion": "The atom moves through more levels than are affordable. Give tol, which allows "
    "more, and enough max_memory; or use a shorter pulse, or traps that differ less.",
    "steps": "The atoms are left with motions that are too fast for the steps in time.",
    "loss": "That is mostly the part of the start that does not fit into the orbitals.",
}


def _branches(job: Job, has_dimers: bool) -> Iterator[Doubt]:
    """Warn if a Contact passes a point at which the state would turn into one that is left out."""
    schedule = job.schedule
    angles = schedule.contacts[[k for panel in schedule.panels for k in panel.samples]]
    # A Contact's angle leaps by π where the levels that are kept break off.
    if np.abs(np.diff(angles, axis=0)).max(initial=0) < 0.9 * np.pi * schedule.fingerprints.quantum:
        return
    if job.treatment.molecular:
        cause = (
            "The scattering length passes from one side of zero to the other, where the dimer "
            "that molecular=True keeps is infinitely deep."
        )
        yield Doubt("lost-branch", cause, "Leave that option out.")
    elif not has_dimers:
        cause = (
            "The scattering length passes through a resonance, where attracting atoms turn into "
            "the dimer, which is left out."
        )
        yield Doubt("lost-branch", cause, "Give molecular=True.")


def _dimers_in_reach(job: Job) -> Iterator[Doubt]:
    """Warn if a drive is detuned, or strong, enough to make a dimer that is left out."""
    systems = {id(each.mol.system): each.mol.system for each in job.schedule.samples}.values()
    for system in (each for each in systems if isinstance(each, CoupledSystem)):
        for pair, interaction in system.all_interactions():
            if not (interaction.contact and interaction.contact.binds):
                continue
            binding = interaction.contact.dimer_momentum**2 / (2 * system.reduced_mass(pair))
            reaches = [
                np.ptp(system.energies[k][[*drive.states]]) + abs(drive.rabi)
                for k in pair
                for drive in system.drives[k]
                if drive.rabi
            ]
            if max(reaches, default=0) > (binding + job.schedule.fingerprints.quantum) / 2:
                cause = (
                    "A drive may bind two atoms into the dimer of a Contact, which is left out and "
                    "which .error does not include."
                )
                yield Doubt("lost-branch", cause, "Give molecular=True.")
                return


def _far_traps(job: Job, outcome: Outcome) -> Iterator[Doubt]:
    """Warn if atoms meet in one state's trap where the folded Contact does not reach."""
    energies = [0.0]
    for state in outcome.snapshots if job.folds else ():
        if isinstance(problem := state.problem, CoupledProblem) and problem.trap_changes:
            found = Eigenstates(np.zeros(1), state.vector[None], np.zeros(1, int), True)
            energies += [*CoupledRoots(problem, problem.hamiltonian(), found, 0).of_far_traps()]
    if (phase := max(energies) * job.schedule.duration) > (job.tol or _DOUBTFUL):
        cause = (
            "Atoms meet far from the trap of the fullest state, in which a Contact is folded. "
            f"Their phase may be off by {phase:.1g}, which .error does not include."
        )
        remedy = "Give the system counts in which their internal state is the fullest."
        yield Doubt("orbitals", cause, remedy, phase)


def _contacts(job: Job, fold: Fold) -> Iterator[Doubt]:
    """Warn of what is wrong with a Contact in any number of orbitals, which `error` cannot see."""
    if fold.defect > TOLERATED:
        cause = (
            "These traps are so large or so rough that interaction energies may be off by "
            f"{fold.defect:.0%}, which .error does not include."
        )
        yield Doubt("rough-trap", cause)
    systems = (sample.mol.system.reference for sample in job.schedule.samples)
    if fold.strength > _STRONG and any(map(has_efimov_effect, systems)):
        cause = (
            "At so large a scattering length these atoms depend on three-body physics, which a "
            "Contact does not fix and .error does not include."
        )
        yield Doubt("three-body", cause, "Use a potential with a range.")


def _unbound_atoms(state: State) -> float:
    """Return the mean number of interacting atoms in states above the escape threshold."""
    problem, total = state.problem, 0.0
    for species, kind in enumerate(problem.system.species):
        threshold = escape_energy(problem.system.traps[species], kind.mass)
        if threshold < np.inf:
            energies, states = problem.one_body.eigenstates(species)
            dual = problem.one_body.overlap @ problem.orbitals[species].coefficients
            free = states.coefficients[:, energies >= threshold].T @ dual
            total += np.vdot(free, free @ plain_density(problem.space, state.vector, species).real)
    return float(total)


def _pushed_out(job: Job, outcome: Outcome) -> bool:
    """Tell whether the interaction's energy would let an atom tunnel out, or lift it out."""
    # The sample at which the trap differs most from the first is the likeliest to leak.
    apart = np.linalg.norm(job.schedule.traps - job.schedule.traps[0], axis=1)
    systems = [job.schedule.samples[k].mol.system for k in {0, int(apart.argmax())}]
    if all(map(is_harmonic, systems)):
        return False
    with muted():
        shift = max(
            each[0].energy_parts()["interaction"]
            for each in (outcome.states[0], outcome.states[-1])
        )
    # An atom that leaves takes along what it had with all the others.
    shift = 2 * max(shift, 0) / job.before.atom_count
    for system in systems:
        for species, kind in enumerate(system.species):
            with suppress(ValueError):
                well = min(wells_or_error(system, species), key=lambda each: each.energy)
                attempts = well.frequencies(kind.mass).min() / (2 * np.pi) * job.schedule.duration
                chance = easiest_exit(system.traps[species], kind.mass).transmission(
                    well.energy + shift
                )
                if chance * attempts > job.aim:
                    return True
    return False


def _tunnelling(job: Job, outcome: Outcome) -> Iterator[Doubt]:
    if outcome.unbound > job.aim:
        cause = (
            f"Roughly {min(outcome.unbound, job.before.atom_count):.1g} atoms may tunnel out of "
            "the trap. With internal states none are absorbed, and .error does not include them."
        )
        yield Doubt("escape", cause, "Use a deeper trap, or a shorter time.", outcome.unbound)


def _escapes(job: Job, outcome: Outcome) -> Iterator[Doubt]:
    gone, unbound = 1 - outcome.survival[-1], outcome.unbound
    if job.interacts and not job.schedule.is_off[[0, len(job.protocol.times) - 1]].any():
        # Their correlation lies partly above the threshold from the start.
        unbound = max(
            _unbound_atoms(outcome.states[-1][0]) - _unbound_atoms(outcome.states[0][0]), unbound
        )
    if unbound > _LEAVING:
        cause = (
            f"At the end, roughly {unbound:.1g} atoms are above the escape threshold but have not "
            "yet flown off. They count in survival, in sizes and on sites."
        )
        remedy = "Hold the trap for longer, or ask for the populations of its bound states."
        yield Doubt("escape", cause, remedy, unbound)
    if job.interacts and (gone > job.aim or _pushed_out(job, outcome)):
        cause = (
            "Interacting atoms leave the trap. Their orbitals follow the way out of single atoms, "
            "so what the interaction does to the rate may be off by more than .error."
        )
        yield Doubt("escape", cause, "Compare with a run in twice the orbitals (norb).")
    if gone > 0.5 and outcome.error[-1] > _DOUBTFUL * outcome.survival[-1]:
        cause = (
            "So few atoms remain that their states and e_tot mean little. The survival is right."
        )
        yield Doubt("escape", cause, "If you need those states, give a smaller tol.")
    if gone > _LEAVING and job.schedule.frame.turns_back:
        cause = (
            f"A share of {gone:.2%} was left behind and counts as gone, though the trap passes "
            "that way again."
        )
        yield Doubt("escape", cause, "Little of it is caught, unless it has hardly spread by then.")


def doubts_about(job: Job, outcome: Outcome) -> Iterator[Doubt]:
    with suppress(ValueError):  # The first trap may be off.
        yield from check_units(job.protocol.first.system.reference)
    first = job.protocol.first.system
    systems = [
        replace(first.reference, interactions={k: each}) for k, each in first.all_interactions()
    ]
    for system in systems if first.is_coupled else [first]:
        yield from stand_in_doubts(system, [-np.inf], job.treatment.molecular)
    yield from _branches(job, outcome.has_dimers)
    yield from () if job.treatment.molecular else _dimers_in_reach(job)
    yield from _far_traps(job, outcome)
    yield from _contacts(job, outcome.fold)
    yield from outcome.doubts
    # With a Contact, other orbitals also cut off its cusp differently, which does no harm.
    if outcome.lost > (TOLERATED if job.before.has_contact else 2 * NOTICEABLE):
        cause = f"{outcome.lost:.2%} of the start does not fit into the orbitals, and was dropped."
        yield Doubt("orbitals", cause, "Use more orbitals (norb).", outcome.lost)
    yield from (_tunnelling if job.is_coupled else _escapes)(job, outcome)
    if outcome.at_edges > NOTICEABLE:
        cause = (
            "The atoms spread further, or move faster, than the largest grid that is affordable "
            "holds, and are turned back at its edge."
        )
        yield Doubt("box", cause, "Give tol, which allows a larger grid, and enough max_memory.")
    if (error := outcome.error[-1]) > (limit := job.tol or _DOUBTFUL):
        cause = f"The evolved state may err by {error:.3g}, more than {limit:g}."
        worst = max(outcome.errors, key=lambda name: outcome.errors[name][-1])
        yield Doubt("not-converged", cause, _REMEDIES[worst], error)
