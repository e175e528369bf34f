"""`TrapMole`: the only package that knows PySCF's private parts."""
