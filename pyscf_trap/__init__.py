"""A few ultracold atoms in optical traps, as a PySCF plugin."""

import importlib
from types import ModuleType

from pyscf_trap import moved
from pyscf_trap.basis.shell_lists import even_tempered_basis, oscillator_basis
from pyscf_trap.dynamics.stages import Stages
from pyscf_trap.model.channels import Channels
from pyscf_trap.model.interactions import (
    Contact,
    Coulomb,
    Gaussian,
    Interaction,
    LennardJones,
    Morse,
    Tabulated,
)
from pyscf_trap.model.internal_terms import Drive, InState
from pyscf_trap.model.messages import AccuracyWarning, UnitsWarning
from pyscf_trap.model.particles import Bosons, Fermions
from pyscf_trap.model.traps import GaussianWell, Harmonic, Lattice, Polynomial, Trap, Tweezer
from pyscf_trap.model.units import Units
from pyscf_trap.plugin.mole import M, TrapMole
from pyscf_trap.solvers import compact as _compact  # noqa: F401  It adds TrapMole.compact.
from pyscf_trap.solvers.correlated_gaussians import CorrelatedGaussians
from pyscf_trap.solvers.ensemble import Ensemble
from pyscf_trap.solvers.evolve import evolve, load_evolution
from pyscf_trap.solvers.exact_levels import exact_levels
from pyscf_trap.solvers.fci import FCI
from pyscf_trap.solvers.hubbard import hubbard
from pyscf_trap.solvers.mean_field import MeanField
from pyscf_trap.solvers.scattering import (
    bound_states,
    effective_range,
    scattering_length,
    scattering_poles,
    tune_depth,
)
from pyscf_trap.states.state import State
from pyscf_trap.studies.converge import converge
from pyscf_trap.studies.equalize import equalize
from pyscf_trap.studies.optimize import optimize_basis
from pyscf_trap.studies.scan import load_scan, scan

__version__ = "0.2.0"

__all__ = [
    "FCI",
    "AccuracyWarning",
    "Bosons",
    "Channels",
    "Contact",
    "CorrelatedGaussians",
    "Coulomb",
    "Drive",
    "Ensemble",
    "Fermions",
    "Gaussian",
    "GaussianWell",
    "Harmonic",
    "InState",
    "Interaction",
    "Lattice",
    "LennardJones",
    "M",
    "MeanField",
    "Morse",
    "Polynomial",
    "Stages",
    "State",
    "Tabulated",
    "Trap",
    "TrapMole",
    "Tweezer",
    "Units",
    "UnitsWarning",
    "bound_states",
    "converge",
    "effective_range",
    "equalize",
    "even_tempered_basis",
    "evolve",
    "exact_levels",
    "hubbard",
    "load_evolution",
    "load_scan",
    "optimize_basis",
    "oscillator_basis",
    "scan",
    "scattering_length",
    "scattering_poles",
    "tune_depth",
]

moved.register()


def __getattr__(name: str) -> ModuleType:
    # `plot` loads on first use, because matplotlib is optional.
    if name == "plot":
        return importlib.import_module("pyscf_trap.plot")
    raise AttributeError(f"module 'pyscf_trap' has no attribute {name!r}")
