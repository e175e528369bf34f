"""How far full CI errs when internal states are coupled. docs/internal-states.md tests it.

The orbitals and the folding of a `Contact` are made for one trap and no drive. What that leaves
out of other traps, of the recoil and of a pair's cusp is measured in the states that were found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import null_space

from pyscf_trap.basis.targets import tolerances
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.checks import contact as contact_checks
from pyscf_trap.checks.fold_error import fold_error
from pyscf_trap.checks.missing_energy import MissingEnergy, missing_energy
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.effective.channel_overlap import ChannelMismatch, ShareBeyond
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.matching import Frame
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.coupled_hamiltonian import CoupledHamiltonian
from pyscf_trap.many_body.density_matrices import one_body_density
from pyscf_trap.many_body.pair_matrices import LocalPairTerm
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.channels import Channel
from pyscf_trap.model.coupled_system import Atom, changed
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.tolerances import DEGENERATE, NEGLIGIBLE, NOTICEABLE, TOLERATED
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.orbitals.verification import compare_levels
from pyscf_trap.states.coupled_problem import CoupledProblem

# Each estimate is of the lowest order, and is taken so many times.
_SAFETY = 2.0
# The overlap between two channels is right to this share of its distance from 1.
_OF_MISMATCH = 0.25
# The estimates for pairs are typically so many times the true error.
_LOOSE = 4.0


@dataclass(frozen=True)
class CoupledRoots:
    """The roots that were `found`, and the ground state without interaction."""

    problem: CoupledProblem
    hamiltonian: CoupledHamiltonian
    found: Eigenstates
    free_energy: float

    @cached_property
    def folded(self) -> list[tuple[Pair, FoldedContact]]:
        """Each distinct folded term, with its pair."""
        terms = ((pair, t) for pair, own in self.hamiltonian.pairs.items() for _, t in own)
        return [(pair, t) for pair, t in dict.fromkeys(terms) if isinstance(t, FoldedContact)]

    @cached_property
    def _densities(self) -> dict[Atom, np.ndarray]:
        """The density matrices [root, p, q] of each internal state."""
        space, vectors = cast(ConfigurationSpace, self.problem.space), self.found.vectors
        return {
            (each.species, each.state): np.array(
                [one_body_density(space, v, v, [k]) for v in vectors]
            )
            for k, each in enumerate(space.components)
        }

    def _mean(self, atom: Atom, matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(self._densities[atom].conj(), matrix, 2).real

    def checked(self, criteria: Criteria) -> tuple[np.ndarray | None, list[Doubt]]:
        """Return each root's error, if there is an estimate, and the doubts."""
        problem, found, system = self.problem, self.found, self.problem.system
        shifts, doubts = found.energies - self.free_energy, list(self._interaction_doubts())
        errors, basis_doubts = self._of_basis()
        orbitals, cusps = self._of_other_traps() + self._of_recoil(), self._of_cusps()
        ranged, far = self._of_potentials(), self.of_far_traps()
        doubts += [*basis_doubts, *self._rough(orbitals, cusps, ranged, far)]
        if self.folded and system.atom_count > 2:
            strongest = dict(sorted(self.folded, key=lambda each: each[1].strength))
            induced = fold_error(problem, strongest, found, self.free_energy, criteria)
            size = max(term.strength for term in strongest.values())
            doubts += contact_checks.many_atoms(
                system.reference, shifts, induced, problem.spacing, size
            )
            errors += induced
        bare_contact = any(
            each.interaction.contact and not isinstance(term, FoldedContact)
            for own in self.hamiltonian.pairs.values()
            for each, term in own
        )
        if bare_contact and problem.treatment.renormalize is not False:
            cause = (
                "A Contact beside a potential with a range is fitted, and with coupled internal "
                "states that fit is not checked."
            )
            doubts.append(Doubt("stand-in", cause, "Give each channel a Contact or a potential."))
        return None if bare_contact else errors + orbitals + cusps + ranged + far, doubts

    def _interaction_doubts(self) -> Iterator[Doubt]:
        """Make the checks of plain systems, for each channel."""
        problem, molecular = self.problem, self.problem.treatment.molecular
        at_rest = sum(
            kind.total * np.linalg.eigvalsh(core)[0]
            for kind, core in zip(problem.system.species, problem.core_hamiltonians, strict=True)
        )
        motion = replace(self.found, energies=self.found.energies - self.free_energy + at_rest)
        for pair, interaction in problem.system.all_interactions():
            plain = problem.with_interaction(pair, interaction).one_body
            yield from basis_checks.interactions(plain)
            yield from contact_checks.effective_ranges(plain.system, molecular)
            yield from stand_in_doubts(plain.system, motion.energies, molecular)
        for pair, term in self.folded:
            yield from contact_checks.two_atom_solutions(problem.system, {pair: term}, motion)

    def _rough(
        self, orbitals: np.ndarray, cusps: np.ndarray, ranged: np.ndarray, far: np.ndarray
    ) -> Iterator[Doubt]:
        system, shift = self.problem.system, abs(self.found.energies[0] - self.free_energy)
        floor = NOTICEABLE * system.atom_count * self.problem.spacing
        more = "Raise norb, and use a larger basis, such as 'auto-fine'."
        unfollowed = "The orbitals do not follow the recoil, or each internal state's trap"
        unresolved = "The orbitals do not resolve the potentials with a range"
        inexact = "A Contact is exact only without a drive, and in one trap for all states"
        unseen = "Atoms meet far from the trap of the fullest state, in which a Contact is folded"
        swap = "Give counts in which their internal state is the fullest."
        for errors, allowed, reason, remedy in (
            (orbitals, TOLERATED * shift + floor, unfollowed, more),
            (ranged, _LOOSE * TOLERATED * shift + floor, unresolved, more),
            (cusps, TOLERATED * shift + _LOOSE * floor, inexact, ""),
            (far, TOLERATED * shift + floor, unseen, swap),
        ):
            if (rough := errors > allowed).any():
                root = int(rough.argmax())
                size = system.show.energy(errors[root], ".2g")
                cause = f"{reason}: the energy of root {root} may be off by {size}."
                yield Doubt("orbitals", cause, remedy, errors[root])

    # One atom

    def _of_basis(self) -> tuple[np.ndarray, list[Doubt]]:
        """Hold the levels of every state's trap to the true ones, as far as the roots go."""
        problem, system, ours = self.problem, self.problem.system, self.problem.one_body
        separated, excitation = system.separated, np.ptp(self.found.energies)
        one_body = ours
        if len(separated.species) > len(system.species):
            one_body = OneBody(ours.mol, ours.lindep, True, problem.max_memory, separated)
        errors, counts = np.zeros(len(self.found.energies)), [1] * len(separated.species)
        for (species, state), densities in self._densities.items():
            own = system.place_in_separated(species, state)
            energies, levels = one_body.eigenstates(own)
            overlaps = levels.coefficients.T @ ours.overlap @ problem.orbitals[species].coefficients
            weights = np.sum(overlaps @ densities.real * overlaps, axis=-1)
            reached = energies[separated.species[own].min_orbitals - 1] + excitation
            count = max(
                np.searchsorted(energies, reached + DEGENERATE * abs(reached), "right"),
                np.flatnonzero(weights.max(axis=0) > 1 / 4).max(initial=0) + 1,
            )
            counts[own] = max(counts[own], int(count))
            # An oscillator's levels cost nothing, and a recoil spreads the atom over many.
            is_harmonic = separated.traps[own].as_harmonic(separated.species[own].mass)
            if found := compare_levels(one_body, own, len(energies) if is_harmonic else count):
                # Levels that the grid has not seen are taken to be as good as the basis's aim.
                sizes = tolerances(energies, found.quantum)
                sizes[: len(found.errors)] = np.abs(found.errors) + found.blur
                errors += weights @ sizes
        doubts = [*basis_checks.lowest_levels(one_body, counts), *one_body.doubts]
        for own in range(len(system.species), len(separated.species)):
            doubts += basis_checks.one_atom_levels(one_body, own)
        floor = DEGENERATE * (problem.spacing + np.abs(self.found.energies))
        return _SAFETY * errors + floor, doubts

    def _of_other_traps(self) -> np.ndarray:
        """Return what the atoms would gain in their own traps from the rest of the basis."""
        problem, one_body, gains = self.problem, self.problem.one_body, 0.0
        for atom, change in problem.trap_changes.items():
            (energies, states), own = one_body.eigenstates(atom[0]), problem.orbitals[atom[0]]
            levels = states.coefficients
            matrix = np.diag(energies) + levels.T @ change @ levels
            held = levels.T @ one_body.overlap @ own.coefficients
            others = null_space(held.T)
            heights, directions = np.linalg.eigh(others.T @ matrix @ others)
            lowest = np.linalg.eigvalsh(matrix)[0] + np.ptp(self.found.energies)
            couplings = (others @ directions).T @ matrix @ held
            gaps = np.maximum(heights - lowest, problem.spacing)
            gains += self._mean(atom, couplings.T / gaps @ couplings)
        return _SAFETY * np.broadcast_to(gains, self.found.energies.shape)

    def _of_recoil(self) -> np.ndarray:
        """Return the light shift from what the recoil kicks out of the orbitals."""
        problem, gains = self.problem, np.zeros(len(self.found.energies))
        for species, drives in enumerate(problem.system.drives):
            levels = np.linalg.eigvalsh(problem.core_hamiltonians[species])
            gap = max(np.median(levels) - levels[0] - np.ptp(self.found.energies), problem.spacing)
            amplitudes = 0.0
            for drive in (drive for drive in drives if any(drive.k)):
                wave = problem.in_orbitals(species, problem.one_body.plane_wave(drive.k))
                for state, kick in zip(drive.states, (wave, wave.conj()), strict=True):
                    if (species, state) in self._densities:
                        lost = self._mean(
                            (species, state), np.eye(len(kick)) - kick.conj().T @ kick
                        )
                        amplitudes += abs(drive.amplitude) * np.sqrt(np.maximum(lost, 0))
            gains += np.minimum(amplitudes**2 / gap, amplitudes)
        return _SAFETY * gains

    # Pairs

    def _unevenness(self, species: int) -> np.ndarray:
        """Return by how much an atom's terms vary around those in its typical orbital."""
        matrix, typical = self.problem.internal_terms(species), self.hamiltonian.typical[species]
        uniform = typical @ (matrix @ typical)
        matrix = matrix - np.einsum("st,pq->sptq", uniform, np.eye(len(typical)))
        variance = 0.0
        for state in (state for k, state in self._densities if k == species):
            columns = matrix[:, :, state].reshape(-1, len(typical))
            variance += self._mean((species, state), columns.conj().T @ columns)
        return np.sqrt(np.maximum(variance, 0) / self.problem.system.species[species].total)

    def _of_cusps(self) -> np.ndarray:
        """Return the error of terms that act on the part of a pair beyond the orbitals."""
        errors = np.zeros(len(self.found.energies))
        for pair in dict(self.folded):
            channels = self.hamiltonian.pairs[pair]
            if (uneven := np.add(*map(self._unevenness, pair))).any():
                beyond = [
                    (c, ShareBeyond(t) if isinstance(t, FoldedContact) else None)
                    for c, t in channels
                ]
                shares = self.problem.means(self.found.vectors, pairs={pair: beyond}).clip(0)
                # Where the atoms seldom meet, the terms join that small part to the rest.
                full = max(term.outside for own, term in self.folded if own == pair)
                errors += uneven * np.sqrt(shares * np.maximum(shares, full))
            first, second = (self.problem.system.species[k].total for k in pair)
            count = math.comb(first, 2) if pair[0] == pair[1] else first * second
            errors += count * self._between_channels(pair)
        return errors

    def _share_not_held(self, species: int, frame: Frame) -> np.ndarray:
        """Return the largest share of one state's atoms beyond the levels that a folding knows."""
        held = frame.rotation[:, : frame.held]
        others, shares = np.eye(len(held)) - held @ held.T, np.zeros(len(self.found.energies))
        for atom in (atom for atom in self.problem.trap_changes if atom[0] == species):
            atoms = np.maximum(self._mean(atom, np.eye(len(held))), NEGLIGIBLE)
            shares = np.maximum(shares, self._mean(atom, others) / atoms)
        return shares

    def of_far_traps(self) -> np.ndarray:
        """Return the first-order energy of the pairs that another trap holds beyond those levels.

        The two-atom solution may not reach there at all.
        """
        problem, errors = self.problem, np.zeros(len(self.found.energies))
        for pair, term in self.folded:
            frames = term.folding.frames[0], term.folding.frames[-1]
            shares = np.maximum(*map(self._share_not_held, pair, frames)) ** 2
            if shares.max() > NOTICEABLE:
                # At unitarity the energy is about that of the trap's length.
                length = min(abs(term.contact.scattering_length), term.length)
                maker = problem.one_body.pair_integrals(problem.orbitals, pair, problem.max_memory)
                mass = problem.system.reduced_mass(pair)
                bare = LocalPairTerm(maker(InteractionSum.of(Contact(length)), mass))
                own = [(each, bare) for each, t in self.hamiltonian.pairs[pair] if t is term]
                errors += shares * problem.means(self.found.vectors, pairs={pair: own})
        return _SAFETY * errors

    def _between_channels(self, pair: Pair) -> float:
        """Return the error of the couplings that take a pair in its lowest level to other channels.

        They also reach what the orbitals lack: higher levels, and any dimer that is left out.
        """
        meeting = [(c, term) for c, term in self.hamiltonian.pairs[pair] if c.sign >= 0]
        terms = [term for each, term in meeting for _ in each.states]
        matrix = self.hamiltonian.internal_matrix(pair, np.vstack([c.states for c, _ in meeting]))
        errors, spacing = np.zeros(len(terms)), self.problem.spacing
        for n, m in np.argwhere(matrix).tolist():
            if (mismatch := ChannelMismatch.of(terms[n], terms[m])) is None:
                continue
            kept, lost = mismatch.of_lowest_level()
            term = mismatch.term
            gap = max(term.folding.horizon - 2 * term.folding.frames[0].energies[0], spacing)
            coupling, offset = abs(matrix[n, m]), (matrix[n, n] - matrix[m, m]).real
            if mismatch.first and mismatch.first.without_dimers:
                binding = term.contact.dimer_momentum**2 / (2 * term.folding.atoms.reduced_mass)
                gap = min(gap, max(abs(binding + spacing - offset), coupling))
            errors[m] += coupling * (_OF_MISMATCH * abs(1 - kept) + lost * coupling / gap)
        return float(errors.max())

    def _of_potentials(self) -> np.ndarray:
        """Measure each block with each potential that it feels, and take the worst of those."""
        problem, found = self.problem, self.found
        pairs, atoms = np.zeros((2, len(found.energies)))
        for block, places in problem.blocks:
            parts = np.vstack([found.vectors[:, places].real, found.vectors[:, places].imag])
            weights = np.sum(parts**2, axis=1)
            kept = weights > NOTICEABLE**2
            for pair, channels in problem.system.channels.items() if kept.any() else ():
                worst = np.zeros((2, len(parts)))
                for interaction in {
                    c.interaction for c in channels if _feels(block.system, pair, c)
                }:
                    plain = problem.as_plain(
                        replace(block.system, interactions={pair: interaction})
                    )
                    missing = missing_energy(plain, parts[kept] / np.sqrt(weights[kept, None]))
                    worst[:, kept] = np.maximum(worst[:, kept], [missing.pairs, missing.atoms])
                both = (worst * weights).reshape(2, 2, -1).sum(axis=1)
                pairs, atoms = pairs + both[0], atoms + both[1]
        return MissingEnergy(pairs, atoms).errors(found.energies)


def _feels(block: System, pair: Pair, channel: Channel) -> bool:
    """Tell whether two atoms of a block have a part in a channel with a potential by itself."""
    counts = tuple(kind.counts for kind in block.species)
    return (
        channel.interaction.has_range
        and not channel.interaction.contact
        and any(
            changed(counts, zip(pair, states, strict=True), -1) is not None
            for states in np.argwhere(np.abs(channel.states).max(axis=0) > DEGENERATE).tolist()
        )
    )
