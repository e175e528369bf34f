"""Fock spaces and the operators on them, from arrays."""
