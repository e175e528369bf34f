"""A few ultracold atoms in optical traps, as a PySCF plugin."""

import importlib
from types import ModuleType

from pyscf_trap.model.interactions import Contact, Coulomb, Gaussian, LennardJones, Morse, Tabulated
from pyscf_trap.model.particles import Bosons, Fermions
from pyscf_trap.model.traps import GaussianWell, Harmonic, Polynomial, Tweezer

__version__ = "0.1.0"

__all__ = [
    "Bosons",
    "Contact",
    "Coulomb",
    "Fermions",
    "Gaussian",
    "GaussianWell",
    "Harmonic",
    "LennardJones",
    "Morse",
    "Polynomial",
    "Tabulated",
    "Tweezer",
]


def __getattr__(name: str) -> ModuleType:
    # `plot` loads on first use, because matplotlib is optional.
    if name == "plot":
        return importlib.import_module("pyscf_trap.plot")
    raise AttributeError(f"module 'pyscf_trap' has no attribute {name!r}")
