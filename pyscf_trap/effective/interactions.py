"""Each pair's interaction within the orbitals: bare, or corrected for what they lack."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.effective.renormalization import renormalize
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.many_body.pair_matrices import LocalPairTerm, PairTerm
from pyscf_trap.model.system import Pair, System
from pyscf_trap.orbitals.one_body import OneBody


@dataclass(frozen=True)
class Treatment:
    """The options of `FCI` that say what is done to the interactions."""

    renormalize: bool | None = None
    molecular: bool = False

    def corrects(self, system: System) -> bool:
        """Tell whether any interaction is changed."""
        return system.has_contact if self.renormalize is None else self.renormalize


def pair_terms(
    one_body: OneBody,
    orbitals: Sequence[Orbitals],
    treatment: Treatment,
    max_memory: float,
    remarks: Remarks,
) -> tuple[dict[Pair, PairTerm], float]:
    """Return the term of each pair of species, and a constant energy."""
    system = one_body.system
    makers = {
        (a, b): OrbitalIntegrals(
            one_body.shells, orbitals[a], orbitals[b], one_body.symmetry, max_memory
        )
        for a, b in system.interactions
    }
    if treatment.corrects(system):
        _, integrals, offset = renormalize(
            remarks, one_body, list(orbitals), makers, treatment.renormalize is None
        )
        return {pair: LocalPairTerm(each) for pair, each in integrals.items()}, offset
    if system.has_contact:
        remarks.notes.append("A bare Contact does not converge as the basis grows.")
    return {
        pair: LocalPairTerm(makers[pair](interaction, system.reduced_mass(pair)))
        for pair, interaction in system.interactions.items()
    }, 0.0
