"""From a built Mole to the plain arrays that the integrals take, and its one-body matrices."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from pyscf.gto import ft_ao

from pyscf import gto
from pyscf_trap.integrals.shells import Shell, count_of_degree


@cache
def _angular(degree: int, cart: bool) -> np.ndarray:
    # libcint puts the spherical harmonics' norm on s and p functions even when they are Cartesian.
    norm = math.sqrt((2 * degree + 1) / (4 * math.pi)) if degree < 2 else 1.0
    if cart or degree < 2:
        return norm * np.eye(count_of_degree(degree))
    return gto.cart2sph(degree)


def shells_of(mol: gto.Mole, cart: bool | None = None) -> list[Shell]:
    """Return the basis in PySCF's order and normalisation."""
    cart = bool(mol.cart if cart is None else cart)
    mol = mol.view(gto.Mole)  # A TrapMole would look for edits at each of the many reads.
    return [
        Shell(
            mol.bas_coord(index),
            mol.bas_angular(index),
            mol.bas_exp(index),
            mol._libcint_ctr_coeff(index).copy(),
            _angular(mol.bas_angular(index), cart),
        )
        for index in range(mol.nbas)
    ]


def kinetic_matrix(mol: gto.Mole, mass: float, cart: bool | None = None) -> np.ndarray:
    """Return ⟨i| −∇²/2m |j⟩."""
    name = "int1e_kin_cart" if (mol.cart if cart is None else cart) else "int1e_kin_sph"
    return gto.getints(name, mol._atm, mol._bas, mol._env, hermi=1) / mass


def plane_wave_matrix(mol: gto.Mole, k: Sequence[float]) -> np.ndarray:
    """Return ⟨i| exp(i k·r) |j⟩."""
    plain = gto.Mole(cart=mol.cart, _atm=mol._atm, _bas=mol._bas, _env=mol._env)
    return ft_ao.ft_aopair(plain, -np.array([k], dtype=float))[0]
