"""From states to observables."""
