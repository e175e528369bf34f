"""One atom in the trap: the matrices, their mirror symmetries, and orthonormal orbitals."""

import copy
import hashlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import factorial

from pyscf_trap.integrals.one_body import trap_integrals, trap_matrix
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import Primitives, ProductBasis
from pyscf_trap.integrals.reflections import AXES, Reflections, labels_within
from pyscf_trap.integrals.shells import Shell
from pyscf_trap.model.coupled_system import require_plain
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.traps import TrapSum
from pyscf_trap.model.validation import Vector
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import stated_choice, stated_order
from pyscf_trap.numerics.tolerances import (
    ROUNDING,
)
from pyscf_trap.plugin.arrays import kinetic_matrix, plane_wave_matrix, shells_of
from pyscf_trap.plugin.mole import TrapMole

#: Overlap eigenvalues below this are dropped: one of size s magnifies rounding by up to 1/s².
LINEAR_DEPENDENCE = 5e-7


def _normalisation(shells: Sequence[Shell], overlap: np.ndarray) -> np.ndarray:
    """Return factors that normalise the basis so that rotations are orthogonal matrices.

    Which functions count as dependent then does not depend on the axes, and dropping them keeps
    degeneracies. xˡ gets the norm 1, and the other monomials the root of their multinomial.
    """
    factors, start = [], 0
    for shell in shells:
        width = shell.angular.shape[1]
        norms = overlap.diagonal()[start : start + shell.size : width]
        multinomials = np.ones(width)
        if width == len(shell.powers):
            multinomials = math.factorial(shell.degree) / factorial(shell.powers).prod(axis=1)
        factors.append(np.sqrt(multinomials / norms[:, None]).ravel())
        start += shell.size
    return np.concatenate(factors)


def _between(functions: sparse.csc_array, matrix: np.ndarray) -> np.ndarray:
    return functions.T @ (functions.T @ matrix).T


class OneBody:
    """Everything about a TrapMole that does not involve the interaction."""

    #: About the integrals of `trap`, once they have been made.
    doubts: Sequence[Doubt] = ()
    #: The share of the largest two-body integral by which any may err.
    threshold = ROUNDING
    #: The basis may move. For an atom of mass m, each function then has the factor exp(i m v·r).
    velocity = np.zeros(3)

    def __init__(
        self,
        mol: TrapMole,
        lindep: float = LINEAR_DEPENDENCE,
        symmetry: bool = True,
        max_memory: float | None = None,
        system: System | None = None,
    ) -> None:
        """A plain `system` may stand in for that of `mol`, whose internal states are coupled."""
        if not isinstance(mol, TrapMole):
            raise TypeError(f"A TrapMole, as pt.M returns it, is needed, not {type(mol).__name__}.")
        require_plain(system or mol.system)
        size = 8.0 * (6 + 2 * len(mol.system.species)) * int(mol.nao) ** 2
        job = f"Solving for one atom in {mol.nao} functions"
        require_memory(job, size, max_memory or mol.max_memory)
        # A copy, so that results stay right when the user moves on with the original.
        self.mol = mol = mol.snapshot()
        self.overlap = mol.intor("int1e_ovlp", hermi=1)
        self.system, self.shells, self.lindep = system or mol.system, shells_of(mol), lindep
        kinetic = kinetic_matrix(mol, 1.0)
        self.kinetic = [kinetic / kind.mass for kind in self.system.species]
        self.symmetry = Reflections.find(self.shells, self.trap, AXES if symmetry else ())
        self._plane_waves: dict[Vector, np.ndarray] = {}
        self._eigenstates: dict[int, tuple[np.ndarray, Orbitals]] = {}

    @cached_property
    def trap(self) -> list[np.ndarray]:
        """Each species' ⟨i|V|j⟩."""
        pairs = zip(self.system.traps, self.system.species, strict=True)
        found = [trap_integrals(self.shells, trap, kind.mass) for trap, kind in pairs]
        self.doubts = [doubt for _, doubts in found for doubt in doubts]
        return [matrix for matrix, _ in found]

    @cached_property
    def primitives(self) -> ProductBasis:
        """What gives the values of orbitals."""
        return Primitives.of(self.shells)

    @property
    def fingerprint(self) -> bytes:
        """What tells this basis from any other."""
        arrays = [a for s in self.shells for a in (s.center, s.exponents, s.radial, s.angular)]
        return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()

    def potential(self, trap: TrapSum, mass: float) -> np.ndarray:
        """Return ⟨i|V|j⟩ of any trap that has the basis's mirrors."""
        return trap_matrix(self.shells, trap, mass)

    def plane_wave(self, k: Vector) -> np.ndarray:
        """Return ⟨i| exp(i k·r) |j⟩."""
        if k not in self._plane_waves:
            self._plane_waves[k] = plane_wave_matrix(self.mol, k)
        return self._plane_waves[k]

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices of r and r², from the origin of `symmetry`."""
        with self.mol.with_common_origin(self.symmetry.origin):
            return self.mol.intor("int1e_r", hermi=1), self.mol.intor("int1e_r2", hermi=1)

    def rotations(
        self, species: int, orbitals: np.ndarray, center: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return r × ∇, which is i L, and L² between the columns of `orbitals`."""
        with self.mol.with_common_origin(center):
            curl = orbitals.T @ self.mol.intor("int1e_cg_irxp", hermi=2) @ orbitals
        return curl, -np.sum(curl @ curl, axis=0)

    def for_trap(self, mol: TrapMole) -> "OneBody":
        """Return the same basis in the trap of `mol`, which must have the same shells and mirrors.

        All that does not depend on the trap is shared, and the rest is made when it is needed.
        """
        self._overlap_spectra  # noqa: B018  Made now, so that the twins share it.
        twin = copy.copy(self)
        twin.mol, twin.system, twin._eigenstates = mol, mol.system, {}
        vars(twin).pop("trap", None)
        return twin

    def with_atoms(self, system: System) -> "OneBody":
        """Return the same for a system with these traps, and other counts or interactions."""
        self.trap  # noqa: B018  Made now, so that the twins share it.
        twin = copy.copy(self)
        twin.system = system
        return twin

    def hamiltonian(self, species: int, orbitals: np.ndarray) -> np.ndarray:
        """Return T + V between the columns of `orbitals`."""
        return orbitals.T @ (self.kinetic[species] + self.trap[species]) @ orbitals

    @cached_property
    def _overlap_spectra(self) -> dict[int, tuple[np.ndarray, np.ndarray, sparse.csc_array]]:
        """By label: the overlap's eigenvalues and vectors, over the functions that come last."""
        factors = _normalisation(self.shells, self.overlap)[:, None]
        spectra = {}
        for label in labels_within(self.symmetry.mirrors):
            adapted = self.symmetry.adapted_functions(label).multiply(factors).tocsc()
            values, vectors = np.linalg.eigh(_between(adapted, self.overlap))
            spectra[label] = values, vectors, adapted
        return spectra

    @property
    def overlap_eigenvalues(self) -> np.ndarray:
        return np.sort(np.concatenate([each[0] for each in self._overlap_spectra.values()]))

    @property
    def dropped(self) -> np.ndarray:
        """The overlap eigenvalues of the combinations that are left out as nearly dependent."""
        return self.overlap_eigenvalues[self.overlap_eigenvalues < self.lindep]

    def eigenstates(self, species: int) -> tuple[np.ndarray, Orbitals]:
        """Return the energies and orbitals of one atom, in ascending order."""
        if species not in self._eigenstates:
            self._eigenstates[species] = self._diagonalise(species)
        return self._eigenstates[species]

    def _diagonalise(self, species: int) -> tuple[np.ndarray, Orbitals]:
        core, parts = self.kinetic[species] + self.trap[species], []
        for label, (values, vectors, adapted) in self._overlap_spectra.items():
            kept = values >= self.lindep
            orthonormal = vectors[:, kept] / np.sqrt(values[kept])
            levels, rotation = np.linalg.eigh(orthonormal.T @ _between(adapted, core) @ orthonormal)
            # Unlike coefficients, overlaps with the basis make a state without nodes positive.
            overlaps = (orthonormal * values[kept]) @ rotation
            columns = adapted @ stated_choice(levels, orthonormal @ rotation, overlaps)
            parts.append((levels, columns, np.full(len(levels), label)))
        energies, coefficients, labels = map(np.hstack, zip(*parts, strict=True))
        order = stated_order(energies, labels)
        return np.sort(energies), Orbitals(coefficients[:, order], labels[order])

    def pair_integrals(
        self, orbitals: Sequence[Orbitals], pair: Pair, max_memory: float
    ) -> OrbitalIntegrals:
        """Return the maker of two-body integrals between the `orbitals` of a pair of species."""
        left, right = (orbitals[species] for species in pair)
        return OrbitalIntegrals(self.shells, left, right, self.symmetry, max_memory, self.threshold)

    def adopt(self, given: Sequence[np.ndarray]) -> list[Orbitals]:
        """Check and label a user's orbitals, giving up the mirrors that they do not respect."""
        mirrors = self.symmetry.mirrors
        labels = [np.zeros(np.shape(c)[-1], dtype=int) for c in given]
        for coefficients, label in zip(given, labels, strict=True):
            dual = self.overlap @ coefficients
            if not np.abs(coefficients.T @ dual - np.eye(len(label))).max() < 1e-7:
                raise ValueError("mo_coeff is not orthonormal in this basis. Is it another's?")
            for axis in (axis for axis in AXES if axis & mirrors):
                parity = np.sum(dual * (self.symmetry.operators[axis] @ coefficients), axis=0)
                label += axis * (parity < 0)
                if (
                    np.abs(np.abs(parity / np.sum(dual * coefficients, axis=0)) - 1).max()
                    > ROUNDING
                ):
                    mirrors &= ~axis
        self.symmetry = self.symmetry.keeping(mirrors)

        adopted = []
        for coefficients, label in zip(given, labels, strict=True):
            pure = np.array(coefficients, dtype=float)
            for value in labels_within(mirrors):
                members = (label & mirrors) == value
                pure[:, members] = self.symmetry.projector(value) @ pure[:, members]
            adopted.append(Orbitals(pure, label & mirrors))
        return adopted
