"""`State` and its observables."""
