"""What a trap offers one atom: its minima, its wells, and the easiest way out."""
