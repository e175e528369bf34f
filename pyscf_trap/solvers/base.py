"""What full CI and the mean field share: options, and the choice of orbitals."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from pyscf import lib
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.messages import Doubt, report
from pyscf_trap.model.system import System
from pyscf_trap.model.validation import positive, reject_misspelling, suggestion, whole
from pyscf_trap.orbitals.choice import orbital_count
from pyscf_trap.orbitals.one_body import LINEAR_DEPENDENCE, OneBody
from pyscf_trap.plugin.mole import TrapMole

SomeSolver = TypeVar("SomeSolver", bound="Solver")


class Solver(lib.StreamObject):
    """A PySCF-style solver: set options as attributes or in `run`, then read the results."""

    option_names: ClassVar[set[str]] = {
        *("norb", "lindep", "conv_tol", "max_cycle", "max_memory", "verbose", "stdout")
    }

    #: Whether the solver takes a system with a `Drive`, an `InState` or `Channels`.
    takes_internal_states: ClassVar[bool] = False
    #: An estimate of the error of `e_tot`, or None where there is none.
    error: Any = None

    def __init__(self, mol: TrapMole, norb: int | Mapping[str, int] | None = None) -> None:
        if not isinstance(mol, TrapMole):
            raise TypeError(
                f"pt.{type(self).__name__} takes a TrapMole, as pt.M returns it, not "
                f"{type(mol).__name__}."
            )
        self.mol = mol.whole
        self.norb = norb
        self.lindep = LINEAR_DEPENDENCE
        self.conv_tol = 1e-10
        self.max_cycle = 300
        self.verbose, self.stdout, self.max_memory = mol.verbose, mol.stdout, mol.max_memory

        self.e_tot: Any = None
        self.converged = False
        #: The overlap eigenvalues of the nearly dependent combinations that were left out.
        self.dropped = np.zeros(0)
        #: What the last run warned of.
        self.warnings: list[Doubt] = []

    def set(self: SomeSolver, **options: object) -> SomeSolver:
        """Set options, refusing misspelt ones, and return the solver."""
        for name, value in options.items():
            if name not in self.option_names:
                choices = suggestion(name, sorted(self.option_names))
                raise TypeError(f"{type(self).__name__} has no option {name!r}. {choices}")
            setattr(self, name, value)
        return self

    __call__ = set

    def __setattr__(self, name: str, value: Any) -> None:
        reject_misspelling(self, name, self.option_names)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        name = type(self).__name__
        if self.e_tot is None:
            return f"<{name}, not yet run>"
        scale = self.mol.system.show.energy
        energies = np.array2string(np.divide(self.e_tot, scale.factor), precision=8, threshold=8)
        state = "" if self.converged else ", NOT converged"
        return f"<{name}: {scale.label('e_tot')} = {energies}{state}>"

    def run(self: SomeSolver, *arguments: object, **options: object) -> SomeSolver:
        """Set the `options`, solve, and return the solver."""
        self.e_tot, self.converged = None, False
        self.set(**options).kernel(*arguments)
        return self

    def _check_options(self) -> None:
        self.warnings = []
        for name in ("lindep", "conv_tol", "max_memory"):
            positive(name, getattr(self, name))
        if self.lindep > 0.1:
            raise ValueError(f"lindep = {self.lindep} would drop real functions. Try 1e-6.")
        whole("max_cycle", self.max_cycle, 1)

    def _begin(self, symmetry: bool) -> OneBody:
        """Check the options, and solve for one atom."""
        self._check_options()
        system = self.mol.system.reference if self.takes_internal_states else None
        one_body = OneBody(self.mol, self.lindep, symmetry, self.max_memory, system)
        self._report(one_body.doubts)
        if not self.mol.system.is_coupled:  # Otherwise each channel is checked with the result.
            self._report(basis_checks.interactions(one_body))
        return one_body

    def _wanted_counts(self, system: System) -> list[int | None]:
        """Return `norb` for each species, or None where it is left open."""
        if not isinstance(self.norb, Mapping):
            return [None if self.norb is None else whole("norb", self.norb, 1)] * len(
                system.species
            )
        counts: list[int | None] = [None] * len(system.species)
        for name, count in self.norb.items():
            counts[system.index(name)] = whole("norb", count, 1)
        return counts

    def _check_basis(self, one_body: OneBody) -> None:
        self.dropped = one_body.dropped
        if len(self.dropped):
            lib.logger.note(
                self,
                "Dropped %d of %d combinations of basis functions as nearly dependent: "
                "overlap eigenvalues %.1e to %.1e, below lindep = %g",
                *(len(self.dropped), len(one_body.overlap), *self.dropped[[0, -1]], self.lindep),
            )
        self._report(basis_checks.conditioning(one_body))
        for species in range(len(one_body.system.species)):
            self._report(basis_checks.one_atom_levels(one_body, species))

    def _trap_orbitals(self, one_body: OneBody) -> tuple[list[Orbitals], list[np.ndarray]]:
        """Return each species' lowest `norb` one-atom states, and their energies."""
        self._check_basis(one_body)
        chosen, levels = [], []
        for species, wanted in enumerate(self._wanted_counts(one_body.system)):
            energies, orbitals = one_body.eigenstates(species)
            count = self._orbital_count(one_body, species, wanted)
            self._report(basis_checks.cut(energies, count))
            if count < len(energies) and wanted is None:
                lib.logger.note(self, "Using the lowest %d orbitals; norb chooses more", count)
            chosen.append(orbitals.first(count))
            levels.append(energies[:count])
        basis_checks.require_room(one_body.system, chosen)
        return chosen, levels

    def _orbital_count(self, one_body: OneBody, species: int, wanted: int | None) -> int:
        return orbital_count(one_body, species, wanted)

    def _report(self, doubts: Iterable[Doubt]) -> None:
        report(self, doubts)
