"""A few atoms in explicitly correlated Gaussians. docs/correlated-gaussians.md has the method."""
