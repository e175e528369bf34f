"""Adjusting the tweezers of an array until its Hubbard parameters are the wanted ones."""

from pyscf_trap.studies.equalize.front import equalize

__all__ = ["equalize"]
