"""One- and two-body integrals over Gaussians: arrays in, arrays out."""
