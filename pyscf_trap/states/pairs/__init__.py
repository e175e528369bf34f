"""Two atoms with a `Contact`, as a wave function that has its 1/r rise."""
