"""Single shots: where all the atoms are found at once, or with which momenta."""
