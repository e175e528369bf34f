"""Motion in time.

A protocol is sampled into a `Schedule`, on which H(t) is explicit. Single atoms follow it on a
grid. That is all for atoms that do not interact, and it gives their orbitals to those that do.
"""
