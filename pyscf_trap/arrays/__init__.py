"""The Hubbard parameters of an array, from its localised orbitals."""
