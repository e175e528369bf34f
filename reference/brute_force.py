"""First-quantised diagonalisation, for tiny systems. It takes only the integrals of the package."""

import itertools
from functools import reduce

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

import pyscf_trap as pt
from pyscf import scf


class LabelledAtoms:
    """Operators on wave functions that have one axis for each atom, and any further axes."""

    def __init__(self, mol):
        system = mol.system
        sizes, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
        orthonormal = vectors / np.sqrt(sizes)
        self.owners = [
            (k, state)
            for k, kind in enumerate(system.species)
            for state, n in enumerate(kind.counts)
            for _ in range(n)
        ]
        self.shape = (mol.nao,) * len(self.owners)
        self.signs = [kind.exchange_sign for kind in system.species]

        def alone(species, interaction, mass):
            atoms = pt.Bosons(2, mass=mass)
            trap = system.traps[species]
            return pt.M(trap, interaction, atoms, mol._basis, mol._atom, verbose=0)

        self.cores = [
            orthonormal.T @ scf.hf.get_hcore(alone(k, None, kind.mass)) @ orthonormal
            for k, kind in enumerate(system.species)
        ]
        self.tensors = {}
        for pair in set(itertools.combinations([species for species, _ in self.owners], 2)):
            eri = alone(0, system.interactions[pair], 2 * system.reduced_mass(pair)).intor("int2e")
            eri = reduce(lambda tensor, _: np.tensordot(tensor, orthonormal, (0, 0)), range(4), eri)
            self.tensors[pair] = eri.swapaxes(1, 2).copy()

    def hamiltonian(self, waves):
        species, images = [each for each, _ in self.owners], np.zeros_like(waves)
        for i, each in enumerate(species):
            images += np.moveaxis(np.tensordot(self.cores[each], waves, (1, i)), 0, i)
        for i, j in itertools.combinations(range(len(species)), 2):
            tensor = self.tensors[species[i], species[j]]
            images += np.moveaxis(np.tensordot(tensor, waves, ((2, 3), (i, j))), (0, 1), (i, j))
        return images

    def project(self, waves):
        """Impose the statistics, by exchanging each atom with the like ones before it."""
        for j, owner in enumerate(self.owners):
            others = [i for i in range(j) if self.owners[i] == owner]
            exchanged = sum(waves.swapaxes(i, j) for i in others)
            waves = (waves + self.signs[owner[0]] * exchanged) / (len(others) + 1)
        return waves


def spectrum(mol):
    """Return all levels."""
    atoms = LabelledAtoms(mol)
    size = np.prod(atoms.shape)
    identity = np.eye(size).reshape(*atoms.shape, size)
    weights, vectors = np.linalg.eigh(atoms.project(identity).reshape(size, size))
    allowed = vectors[:, weights > 0.5]
    return np.linalg.eigvalsh(allowed.T @ atoms.hamiltonian(identity).reshape(size, size) @ allowed)


def lowest(mol, count, ceiling=20.0):
    """Return levels below `ceiling` by Lanczos' method, which may list a degenerate one once."""
    atoms = LabelledAtoms(mol)
    size = np.prod(atoms.shape)

    def apply(vector):
        waves = vector.reshape(atoms.shape)
        return atoms.project(atoms.hamiltonian(waves) - ceiling * waves).ravel()

    start = atoms.project(np.random.default_rng(0).normal(size=atoms.shape)).ravel()
    operator = LinearOperator((size, size), apply, dtype=float)
    return ceiling + np.sort(eigsh(operator, count, which="SA", v0=start, tol=1e-7)[0])
