"""How many of the trap's states a solver works in."""

import numpy as np

from pyscf_trap.numerics.spectra import closed_shells
from pyscf_trap.orbitals.one_body import OneBody


def orbital_count(one_body: OneBody, species: int, wanted: int | None) -> int:
    """Return `wanted` as far as the basis allows; for None, the default, in whole levels."""
    energies = one_body.eigenstates(species)[0]
    default = one_body.mol.layout.orbital_count if one_body.system.atom_count > 1 else None
    count = min(wanted or default or len(energies), len(energies))
    closed = closed_shells(energies)
    return count if wanted else int(closed[np.searchsorted(closed, count)])
