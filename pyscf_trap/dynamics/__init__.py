"""Time evolution: the protocol, the orbitals that follow it, and the steps through it.

A run is cut into legs, most often one. Within a leg the orbitals are fixed, so that H(t) is a
weighted sum of a few constant matrices.
"""
