"""`exact_levels`: a few atoms without a basis."""

from pyscf.lib import logger

from pyscf_trap.exact.round_trap import ExactLevels, round_trap_levels
from pyscf_trap.model.validation import whole
from pyscf_trap.plugin.mole import TrapMole


def exact_levels(mol: TrapMole, nroots: int = 1, molecular: bool = False) -> ExactLevels:
    """Return the lowest states of two atoms in an isotropic harmonic trap; the basis is not used.

    A `Contact` with a > 0 binds a dimer below the trap's levels. Like `FCI`, this leaves the
    dimer and its centre-of-mass excitations out, unless `molecular` is True.
    """
    system, nroots = mol.system, whole("nroots", nroots, 1)
    if not molecular and any(each.contact_length > 0 for each in system.interactions.values()):
        logger.note(mol, "The Contact's dimer, which lies lower, is left out; see `molecular`")
    return round_trap_levels(system, nroots, molecular)
