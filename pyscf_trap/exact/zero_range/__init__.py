"""Two and three atoms at zero range, by the Green's function of the points where a pair meets."""
