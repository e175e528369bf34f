"""Localised orbitals of arrays on grids, at a cost that grows with the number of sites."""
