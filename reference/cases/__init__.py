"""Systems whose answers are known, written as pyscf_trap's input."""
