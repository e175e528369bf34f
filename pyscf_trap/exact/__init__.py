"""A few atoms without orbitals: the radial equation, Green's functions, correlated Gaussians."""
