"""`FCI`: the solver, with everything that can be asked of its states."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_trap.many_body.density_matrices import one_body_density, two_body_density
from pyscf_trap.many_body.root_search import States
from pyscf_trap.model.system import Pair
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import level_spacing
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.base import by_species
from pyscf_trap.solvers.full_ci import FullCI
from pyscf_trap.solvers.threshold import escape_threshold
from pyscf_trap.states import moments
from pyscf_trap.states.state import State

#: A root's number, or a CI vector.
Root = int | np.ndarray
Name = str | int


class FCI(FullCI):
    """Full configuration interaction: `FCI(mol, norb=None)`, or `FCI(mean_field)` in its orbitals.

    Options, as attributes or in `run`:
        nroots: How many of the lowest states to find.
        norb: Use the lowest `norb` orbitals; for a mixture, also a dict by name.
        mo_coeff: Use these orbitals instead of the trap's own states.
        parity: Keep to one sector, such as (1, 1, -1), for x, y and z; 0 allows either sign.
        symmetry: Whether to look for mirror planes.
        renormalize: Fit the interaction to the orbitals. By default only a `Contact` is.
        chkfile: A file to which the run is saved as it goes, and from which it resumes.
        lindep: Overlap eigenvalues below this are dropped.
        conv_tol, max_cycle, max_memory, verbose: As in PySCF.

    Results:
        e_tot, ci: An energy and a vector; for several roots, an array and a list.
        converged, parities, bound, dropped, mo_coeff.

    Methods take `root`, a number or a CI vector. In a mixture they take `species`, a name or a
    pair of names, and without it return a dict of all.
    """

    @classmethod
    def from_stock(
        cls, mean_field: Any, vector: ArrayLike, mo_coeff: np.ndarray | None = None
    ) -> "FCI":
        """Wrap a vector of PySCF's FCI for analysis, given its SCF object or (mol, vector, mo)."""
        solver = cls(mean_field, mo_coeff=mo_coeff).set(symmetry=False, renormalize=False)
        if np.ndim(solver.mo_coeff) != 2:
            raise ValueError("from_stock needs the one set of orbitals that the vector refers to.")
        solver.mol.tot_electrons()  # Refuses atoms that PySCF cannot have solved for.
        operator, problem = solver.hamiltonian(), solver._problem
        assert problem is not None
        ours, count = np.ravel(vector), len(problem.orbitals[0])
        two_bosons = [(each.space.atoms, each.space.sign) for each in problem.space.components] == [
            (2, 1)
        ]
        if len(ours) != (count**2 if two_bosons else problem.space.dimension):
            raise ValueError(f"A vector of shape {np.shape(vector)} does not fit {count} orbitals.")
        if two_bosons:
            matrix, (p, q) = ours.reshape(count, count), np.tril_indices(count)
            if np.linalg.norm(matrix - matrix.T) > 1e-3 * np.linalg.norm(matrix):
                raise ValueError(
                    "This root is a triplet, not a state of two bosons. Use singlet=True."
                )
            ours = (matrix + matrix.T)[p, q] * np.where(p == q, 1, np.sqrt(2))
        elif problem.space.components[0].space.atoms < problem.space.components[-1].space.atoms:
            ours = ours.reshape(problem.space.shape[::-1]).T.ravel()  # PySCF has the fuller first.
        ours = ours / np.linalg.norm(ours)
        solver._accept(
            problem,
            States(np.array([ours @ (operator @ ours)]), ours[None], np.zeros(1, int), True),
        )
        return solver

    def _state(self, root: Root) -> State:
        problem, states = self._solution()
        if np.ndim(root) == 0:
            if not -len(states.vectors) <= root < len(states.vectors):
                raise IndexError(
                    f"There is no root {root} among {len(states.vectors)}. Raise nroots."
                )
            return State(problem, states.vectors[root])
        if np.shape(root) != (problem.space.dimension,) or np.iscomplexobj(root):
            raise ValueError(
                f"A CI vector is real, of shape ({problem.space.dimension},), not {np.shape(root)}."
            )
        return State(problem, np.asarray(root))

    def _each_species(self, compute: Callable[[int], Any], species: Name | None) -> Any:
        system = self._solution()[0].one_body.system
        if species is not None:
            return compute(system.index(species))
        return by_species(system, [compute(index) for index in range(len(system.species))])

    def _each_pair(
        self, compute: Callable[[Pair], Any], species: Name | tuple[Name, Name] | None
    ) -> Any:
        system = self._solution()[0].one_body.system
        if species is None and len(system.species) > 1:
            return {
                (system.names[a], system.names[b]): compute((a, b)) for a, b in system.interactions
            }
        first, second = map(
            system.index, species if isinstance(species, tuple) else (species or 0,) * 2
        )
        if (min(first, second), max(first, second)) not in system.interactions:
            raise ValueError(
                f"{system.species[first]} is a single atom, and forms no pair with itself."
            )
        return compute((first, second))

    # Density matrices, over the orbitals `mo_coeff` and in PySCF's conventions

    def trans_rdm1(
        self, bra: Root, ket: Root, species: Name | None = None, state: int | None = None
    ) -> Any:
        """Return [p, q] = ⟨bra| a†(q) a(p) |ket⟩, for one internal `state` or summed over all."""
        space, vectors = (
            self._solution()[0].space,
            (self._state(bra).vector, self._state(ket).vector),
        )

        def compute(index: int) -> np.ndarray:
            components = [
                k for k in space.of_species(index) if state in (None, space.components[k].state)
            ]
            if not components:
                raise ValueError(f"No atom is in the internal state {state}; they count from 0.")
            return one_body_density(space, *vectors, components)

        return self._each_species(compute, species)

    def make_rdm1(
        self,
        root: Root = 0,
        species: Name | None = None,
        state: int | None = None,
        ao_repr: bool = False,
    ) -> Any:
        """Return the one-body density matrix; with `ao_repr`, over the basis functions."""

        def compute(index: int) -> np.ndarray:
            density = self.trans_rdm1(root, root, index, state)
            coefficients = self._solution()[0].orbitals[index].coefficients
            return coefficients @ density @ coefficients.T if ao_repr else density

        return self._each_species(compute, species)

    def trans_rdm2(
        self, bra: Root, ket: Root, species: Name | tuple[Name, Name] | None = None
    ) -> Any:
        """Return [p, q, r, s] = ⟨bra| a†(p) b†(r) b(s) a(q) |ket⟩, summed over internal states."""
        problem, vectors = self._solution()[0], (self._state(bra).vector, self._state(ket).vector)

        def compute(pair: Pair) -> np.ndarray:
            size = 16.0 * (len(problem.orbitals[pair[0]]) * len(problem.orbitals[pair[1]])) ** 2
            require_memory("The two-body density matrix", size, self.max_memory, "use pair_density")
            return two_body_density(problem.space, *vectors, pair)

        return self._each_pair(compute, species)

    def make_rdm2(self, root: Root = 0, species: Name | tuple[Name, Name] | None = None) -> Any:
        """Return the two-body density matrix, whose trace is the number of ordered pairs."""
        return self.trans_rdm2(root, root, species)

    def natural_orbitals(self, root: Root = 0, species: Name | None = None) -> Any:
        """Return the occupations, largest first, and the orbitals [basis function, orbital]."""
        state = self._state(root)

        def compute(index: int) -> tuple[np.ndarray, np.ndarray]:
            occupations, rotation = np.linalg.eigh(state.rdm1(index))
            return occupations[::-1], state.problem.orbitals[index].coefficients @ rotation[:, ::-1]

        return self._each_species(compute, species)

    # In space; points have the shape (..., 3), and broadcast against each other

    def wave_function(self, *positions: ArrayLike, root: Root = 0) -> np.ndarray:
        """Return the normalised Ψ(r₁, r₂, …), with the atoms in the order of `particles`."""
        return self._state(root).wave_function(positions)

    def density(self, points: ArrayLike, root: Root = 0, species: Name | None = None) -> Any:
        """Return the one-body density, which integrates to the number of atoms."""
        return self._each_species(lambda index: self._state(root).density(index, points), species)

    def pair_density(
        self,
        r1: ArrayLike,
        r2: ArrayLike,
        root: Root = 0,
        species: Name | tuple[Name, Name] | None = None,
    ) -> Any:
        """Return the density of one atom at r1 and another at r2; it integrates to N (N − 1)."""
        return self._each_pair(lambda pair: self._state(root).pair_density(pair, r1, r2), species)

    def pair_distribution(
        self, r: ArrayLike, root: Root = 0, species: Name | tuple[Name, Name] | None = None
    ) -> Any:
        """Return the probability density of the distance between two atoms: ∫ P(r) dr = 1."""
        radii, state = np.asarray(r, dtype=float), self._state(root)
        if not (radii.size and np.all((radii >= 0) & np.isfinite(radii))):
            raise ValueError("r must hold distances: finite, and not negative.")
        return self._each_pair(
            lambda pair: state.distance_distribution(pair, radii.ravel(), self.max_memory).reshape(
                radii.shape
            ),
            species,
        )

    # Numbers

    def rms_radius(self, root: Root = 0, species: Name | None = None) -> Any:
        """Return the root-mean-square distance of an atom from its cloud's centre."""
        return self._each_species(
            lambda index: moments.rms_radius(self._state(root), index), species
        )

    def rms_distance(self, root: Root = 0, species: Name | tuple[Name, Name] | None = None) -> Any:
        """Return the root-mean-square distance between two atoms."""
        return self._each_pair(lambda pair: moments.rms_distance(self._state(root), pair), species)

    def angular_momentum(self, root: Root = 0) -> float:
        """Return the total L in an isotropic trap. It is whole unless degenerate levels mix."""
        return moments.angular_momentum(self._state(root))

    def energy_parts(self, root: int = 0) -> dict[str, float]:
        """Return the kinetic, trap and interaction energies, which add up to the total."""
        state = self._state(root)
        one_body = state.problem.one_body
        kinetic, trap = (
            sum(state.one_body_mean(species, matrix) for species, matrix in enumerate(matrices))
            for matrices in (one_body.kinetic, one_body.trap)
        )
        interaction = float(self._solution()[1].energies[root]) - kinetic - trap
        return {"kinetic": kinetic, "trap": trap, "interaction": interaction}

    @property
    def threshold(self) -> float:
        """The energy above which an atom or a dimer can leave; infinite in a confining trap."""
        problem = self._solution()[0]
        if self._threshold is None:
            self._threshold = escape_threshold(self, problem)
        return self._threshold

    @property
    def bound(self) -> Any:
        """Whether each root lies below `threshold`. The others' energies depend on the basis."""
        return self.e_tot < self.threshold

    def analyze(self, unit: float = 1.0) -> str:
        """Print, and return, a table of the levels; energies are divided by `unit`."""
        problem, states = self._solution()
        spacing = level_spacing(problem.core_hamiltonians[0].diagonal())
        breaks = np.flatnonzero(np.diff(states.energies) > 1e-7 * spacing) + 1
        isotropic = moments.isotropic_center(problem.one_body.system) is not None
        lines = [f"{'root':>4}  {'energy':>16}  degeneracy  {'L':<5}  parities (xyz)"]
        for roots in map(np.ndarray.tolist, np.split(np.arange(len(states.energies)), breaks)):
            values = np.array([self.angular_momentum(root) for root in roots] if isotropic else [])
            total = ",".join(f"{value:g}" for value in np.unique(values.round(2))) or "-"
            if np.abs(values - values.round()).max(initial=0) > 0.01:
                total = "mixed"
            parities = " ".join(
                "".join(".+-"[sign] for sign in self.parities[root]) for root in roots
            )
            # The last level may go on beyond nroots.
            cut_off = roots[-1] + 1 == len(states.energies) < problem.space.dimension
            count = f">={len(roots)}" if cut_off else str(len(roots))
            energy = states.energies[roots[0]]
            remark = "" if energy < self.threshold else "  not bound"
            lines.append(
                f"{roots[0]:4d}  {energy / unit:16.8f}  {count:>10}  {total:<5}  {parities}{remark}"
            )
        table = "\n".join(lines)
        print(table, file=self.stdout)
        return table


def _mol_fci(mol: TrapMole, norb: int | None = None, **options: Any) -> FCI:
    """Return `pt.FCI(mol, norb)`, with the options set."""
    return FCI(mol, norb).set(**options)


TrapMole.FCI = _mol_fci
