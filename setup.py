"""Name the packages; everything else is in pyproject.toml."""

from setuptools import find_packages, setup

# pyscf/ has no __init__.py: PySCF finds its plugins as namespace packages.
setup(packages=[*find_packages(include=["pyscf_trap*"]), "pyscf.trap"])
