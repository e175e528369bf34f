"""First-quantised diagonalisation, for tiny systems. It takes only the integrals of the package."""

import itertools
import math
from functools import reduce

import numpy as np
from scipy.linalg import fractional_matrix_power

import pyscf_trap as pt
from pyscf import scf


def spectrum(mol):
    system, size = mol.system, mol.nao
    orthonormal = fractional_matrix_power(mol.intor("int1e_ovlp"), -0.5)
    owners = [
        (k, state)
        for k, kind in enumerate(system.species)
        for state, n in enumerate(kind.counts)
        for _ in range(n)
    ]
    count = len(owners)

    def alone(species, interaction, mass):
        return pt.M(
            system.traps[species],
            interaction,
            pt.Bosons(2, mass=mass),
            mol._basis,
            mol._atom,
            verbose=0,
        )

    identity = np.eye(size**count).reshape((size,) * count + (-1,))
    hamiltonian = np.zeros_like(identity)
    for i, (species, _) in enumerate(owners):
        core = (
            orthonormal
            @ scf.hf.get_hcore(alone(species, None, system.species[species].mass))
            @ orthonormal
        )
        hamiltonian += np.moveaxis(np.tensordot(core, identity, (1, i)), 0, i)
    for i, j in itertools.combinations(range(count), 2):
        pair = owners[i][0], owners[j][0]
        eri = alone(0, system.interactions[pair], 2 * system.reduced_mass(pair)).intor("int2e")
        eri = reduce(lambda tensor, _: np.tensordot(tensor, orthonormal, (0, 0)), range(4), eri)
        hamiltonian += np.moveaxis(np.tensordot(eri, identity, ((1, 3), (i, j))), (0, 1), (i, j))

    projector = np.zeros_like(identity)
    for order in itertools.permutations(range(count)):
        if all(owners[i] == owners[j] for i, j in enumerate(order)):
            swaps = [i for i, j in itertools.combinations(range(count), 2) if order[i] > order[j]]
            sign = math.prod(system.species[owners[i][0]].exchange_sign for i in swaps)
            projector += sign * identity.transpose(*order, count)
    weights, vectors = np.linalg.eigh(projector.reshape(size**count, -1))
    allowed = vectors[:, weights > 0.5]
    return np.linalg.eigvalsh(allowed.T @ hamiltonian.reshape(size**count, -1) @ allowed)
