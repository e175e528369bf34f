"""Isotropic pair potentials U(r). Stored pickles look for the classes here."""

from pyscf_trap.model.interactions.base import Interaction
from pyscf_trap.model.interactions.contact import Contact
from pyscf_trap.model.interactions.potentials import Coulomb, Gaussian, LennardJones, Morse
from pyscf_trap.model.interactions.tabulated import Tabulated
from pyscf_trap.model.interactions.total import InteractionSum

__all__ = [
    "Contact",
    "Coulomb",
    "Gaussian",
    "Interaction",
    "InteractionSum",
    "LennardJones",
    "Morse",
    "Tabulated",
]
