"""Independent solvers, against which the tests and the benchmarks judge pyscf_trap."""
