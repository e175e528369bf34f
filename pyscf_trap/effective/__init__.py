"""The interaction, folded into a finite set of orbitals."""
