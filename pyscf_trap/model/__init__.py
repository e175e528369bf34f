"""The physics as plain data: traps, interactions, particles and units."""
