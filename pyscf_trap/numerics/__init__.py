"""Eigensolvers, quadrature, threads and memory, with no physics."""
