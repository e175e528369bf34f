"""External potentials V(r). Stored pickles look for the classes here."""

from pyscf_trap.model.traps.base import Trap
from pyscf_trap.model.traps.beams import Lattice, Tweezer
from pyscf_trap.model.traps.total import TrapSum
from pyscf_trap.model.traps.wells import GaussianWell, Harmonic, Polynomial

__all__ = ["GaussianWell", "Harmonic", "Lattice", "Polynomial", "Trap", "TrapSum", "Tweezer"]
