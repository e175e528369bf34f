"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes.

Axes are in the lab's units if the system was made with `M(..., units=u)`.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "pt.plot needs matplotlib. Install it with: pip install matplotlib"
    ) from error

from pyscf_trap.plot.arrays import hubbard
from pyscf_trap.plot.cuts import density, orbital, trap
from pyscf_trap.plot.dynamics import (
    animation,
    density_history,
    evolution,
    internal_populations,
    occupations,
    patterns,
    populations,
)
from pyscf_trap.plot.level_diagram import levels
from pyscf_trap.plot.pairs import pair_cut, pair_distribution
from pyscf_trap.plot.potentials import interaction, scattering_length
from pyscf_trap.plot.single_shots import shots
from pyscf_trap.plot.studies import convergence, scan

__all__ = [
    "animation",
    "convergence",
    "density",
    "density_history",
    "evolution",
    "hubbard",
    "interaction",
    "internal_populations",
    "levels",
    "occupations",
    "orbital",
    "pair_cut",
    "pair_distribution",
    "patterns",
    "populations",
    "scan",
    "scattering_length",
    "shots",
    "trap",
]
