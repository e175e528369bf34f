"""One atom in the trap: its states, and which of them the solvers use."""
