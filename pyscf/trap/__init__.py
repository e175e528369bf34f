"""`from pyscf import trap`: the objects of `pyscf_trap`, under PySCF's name."""

from pyscf_trap import *  # noqa: F403
from pyscf_trap import __all__, __getattr__, __version__  # noqa: F401
