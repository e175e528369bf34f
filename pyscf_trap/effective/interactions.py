"""Each pair's interaction within the orbitals: bare, or corrected for what they lack."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.folding import Folding
from pyscf_trap.effective.geminals import with_geminals
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.effective.renormalization import renormalized
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairTerm
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.system import Pair, System
from pyscf_trap.orbitals.one_body import OneBody


@dataclass(frozen=True)
class Treatment:
    """The options of `FCI` that say what is done to the interactions."""

    renormalize: bool | None = None
    molecular: bool = False
    #: If natural orbitals follow each species' first few, the number of those states of the trap.
    needed: tuple[int, ...] | None = None

    def corrects(self, system: System) -> bool:
        """Tell whether any interaction may be changed."""
        return system.has_contact if self.renormalize is None else self.renormalize

    def folds(self, interaction: InteractionSum) -> bool:
        """Tell whether the exact two-atom solution is folded in: for a `Contact` by itself."""
        alone = interaction.contact is not None and not interaction.has_range
        return alone and self.renormalize is not False

    def fits(self, interaction: InteractionSum) -> bool:
        """Tell whether short-range terms are fitted: for a potential with a range."""
        asked = interaction.contact is not None if self.renormalize is None else self.renormalize
        return asked and interaction.has_range and self.needed is None


def effective_terms(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    treatment: Treatment,
    max_memory: float,
    remarks: Remarks,
    larger: Mapping[Pair, Folding] | None = None,
) -> tuple[list[np.ndarray], dict[Pair, PairTerm]]:
    """Return each species' one-body matrix, and the term of each pair of species.

    `larger` are foldings into more orbitals, of which these are the lowest.
    """
    system = one_body.system
    cores = [one_body.hamiltonian(k, each.coefficients) for k, each in enumerate(orbitals)]
    terms: dict[Pair, PairTerm] = {}
    # In harmonic traps a Contact's shift can be smaller than the basis's one-body error, which is
    # known there, and is taken out.
    exact_cores: dict[int, np.ndarray] = {}
    lowest_levels: dict[int, float] = {}
    for pair, interaction in system.interactions.items():
        left, right = (orbitals[species] for species in pair)
        maker = partial(one_body.pair_integrals, orbitals, pair, max_memory)
        if not interaction.has_range and not (interaction.contact and system.can_meet(pair)):
            terms[pair] = LocalPairTerm(PairIntegrals(left, right))
        elif interaction.contact is not None and treatment.folds(interaction):
            if larger:
                folding = larger[pair].within(one_body, orbitals, pair)
            else:
                folding = Folding.of(one_body, orbitals, pair, max_memory)
            labels = left.labels, right.labels
            terms[pair] = FoldedContact(
                folding, interaction.contact, treatment.molecular, labels, system.atom_count == 2
            )
            remarks.notes.append(
                f"Folded the exact levels of {system.pair_name(pair)} into the orbitals"
            )
            for species, frame in zip(pair, folding.frames, strict=False):
                if frame.exact and frame.held <= frame.own and folding.atoms.is_harmonic:
                    exact_cores[species], lowest_levels[species] = frame.core, frame.energies[0]
        elif treatment.fits(interaction):
            terms[pair], lowest = renormalized(one_body, orbitals, pair, maker(), remarks)
            lowest_levels |= lowest
        else:
            terms[pair] = LocalPairTerm(maker()(interaction, system.reduced_mass(pair)))
            if interaction.contact is not None:
                remarks.notes.append("A bare Contact does not converge as the basis grows")
            elif interaction.has_range:
                remarks.bare[pair] = terms[pair]
    if treatment.renormalize and treatment.needed:
        occupied = [
            Orbitals(np.eye(len(own)), own.labels).first(count)
            for own, count in zip(orbitals, treatment.needed, strict=True)
        ]
        terms |= with_geminals(one_body, orbitals, occupied, remarks.bare, max_memory)
        remarks.notes.append("Added the correlation beyond the orbitals, from geminals")

    # A potential with a range needs the orbitals' own energies, so they only move together.
    ranged = any(each.has_range for each in system.interactions.values())
    for species, level in lowest_levels.items():
        core = cores[species]
        offset = (level - np.linalg.eigvalsh(core)[0]) * np.eye(len(core))
        cores[species] = core + offset if ranged else exact_cores[species]
    if treatment.corrects(system):
        remarks.notes.append("With a corrected interaction, the energies are not variational")
    return cores, terms
