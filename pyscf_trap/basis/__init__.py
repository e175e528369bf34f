"""Basis sets, as lists of shells in PySCF's form."""
