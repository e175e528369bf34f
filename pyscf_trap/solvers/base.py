"""What full CI and the mean field share: options, and the choice of orbitals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from pyscf import lib
from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.resolution import mismatches
from pyscf_trap.basis.wells import find_wells
from pyscf_trap.integrals.orbital_integrals import OrbitalIntegrals
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.model.escape import escape_energy
from pyscf_trap.model.system import Pair, System
from pyscf_trap.model.validation import positive, reject_misspelling, suggestion, whole
from pyscf_trap.plugin.messages import warn
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.grid_check import level_errors
from pyscf_trap.solvers.one_body import LINEAR_DEPENDENCE, OneBody

# An error of a one-atom level, in quanta, that gets a warning.
_POOR = 1e-3


def closed_shells(energies: np.ndarray) -> np.ndarray:
    """Return the numbers of lowest orbitals that do not split a degenerate level."""
    scale = np.abs(energies - energies[0]) + abs(energies[0])
    return np.append(
        np.flatnonzero(np.abs(np.diff(energies)) > 1e-8 * scale[1:]) + 1, len(energies)
    )


def level_spacing(energies: np.ndarray) -> float:
    """Return a typical distance between low levels, as the problem's unit of energy."""
    low = np.sort(energies)[:10]
    return float(low[-1] - low[0]) / 2 or abs(float(low[0])) or 1.0


class Solver(lib.StreamObject):
    """A PySCF-style solver: set options as attributes or in `run`, then read the results."""

    _options: ClassVar[set[str]] = {
        *("norb", "lindep", "conv_tol", "max_cycle", "max_memory", "verbose", "stdout")
    }

    def __init__(self, mol: TrapMole, norb: int | Mapping[str, int] | None = None) -> None:
        if not isinstance(mol, TrapMole):
            raise TypeError(
                f"pt.{type(self).__name__} takes a TrapMole, as pt.M returns it, not "
                f"{type(mol).__name__}."
            )
        self.mol = mol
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
        self.warnings: list[str] = []

    def set(self, **options: Any) -> Any:
        """Set options, refusing misspelt ones, and return the solver."""
        for name, value in options.items():
            if name not in self._options:
                choices = suggestion(name, sorted(self._options))
                raise TypeError(f"{type(self).__name__} has no option {name!r}. {choices}")
            setattr(self, name, value)
        return self

    __call__ = set

    def __setattr__(self, name: str, value: Any) -> None:
        reject_misspelling(self, name, self._options)
        super().__setattr__(name, value)

    def _begin(self, symmetry: bool) -> OneBody:
        """Check the options, and solve for one atom."""
        self.e_tot, self.converged, self.warnings = None, False, []
        for name in ("lindep", "conv_tol", "max_memory"):
            positive(name, getattr(self, name))
        if self.lindep > 0.1:
            raise ValueError(f"lindep = {self.lindep} would drop real functions. Try 1e-6.")
        whole("max_cycle", self.max_cycle, 1)
        one_body = OneBody(self.mol, self.lindep, symmetry, self.max_memory)
        for pair, interaction in one_body.system.interactions.items():
            for message in mismatches(
                one_body.shells, interaction, one_body.system.reduced_mass(pair)
            ):
                warn(self, message)
        return one_body

    def _wanted_counts(self, system: System, default: int | None) -> list[int | None]:
        if not isinstance(self.norb, Mapping):
            return [default if self.norb is None else whole("norb", self.norb, 1)] * len(
                system.species
            )
        counts = [default] * len(system.species)
        for name, count in self.norb.items():
            counts[system.index(name)] = whole("norb", count, 1)
        return counts

    def _trap_orbitals(self, one_body: OneBody) -> tuple[list[Orbitals], list[np.ndarray]]:
        """Return each species' lowest `norb` one-atom states, and their energies."""
        system = one_body.system
        self.dropped = one_body.dropped
        if len(self.dropped):
            lib.logger.note(
                self,
                "Dropped %d of %d combinations of basis functions as nearly dependent: "
                "overlap eigenvalues %.1e to %.1e, below lindep = %g",
                *(len(self.dropped), len(one_body.overlap), *self.dropped[[0, -1]], self.lindep),
            )
        if one_body.overlap_eigenvalues[len(self.dropped) :].min(initial=1) < 1e-7:
            warn(self, f"With lindep = {self.lindep:g}, rounding may spoil the energies. Raise it.")

        default = self.mol.layout.orbital_count if system.atom_count > 1 else None
        chosen, levels = [], []
        for species, count in enumerate(self._wanted_counts(system, default)):
            energies, orbitals = one_body.eigenstates(species)
            self._check_levels(one_body, species, energies, orbitals)
            closed = closed_shells(energies)
            if count is None or count >= len(energies):
                count = len(energies)
            elif self.norb is None:
                count = closed[np.searchsorted(closed, count)]
            self._check_cut(energies, count)
            if count < len(energies) and self.norb is None:
                lib.logger.note(self, "Using the lowest %d orbitals; norb chooses more", count)
            chosen.append(orbitals.first(count))
            levels.append(energies[:count])
        self._check_room(system, chosen)
        return chosen, levels

    def _check_levels(
        self, one_body: OneBody, species: int, energies: np.ndarray, orbitals: Orbitals
    ) -> None:
        """Warn if the one-atom levels are not those of the trap."""
        trap, kind = one_body.system.traps[species], one_body.system.species[species]
        threshold = escape_energy(trap, kind.mass)
        if energies[0] >= threshold:
            warn(self, f"The trap binds nothing: in this basis, {kind} has no bound level.")
        if all(term.fades and term.is_well for term in trap.terms) or trap.as_harmonic(kind.mass):
            return
        wells = find_wells(trap, kind.mass)
        quantum = max((well.frequencies(kind.mass).max() for well in wells), default=math.inf)
        if (
            threshold < math.inf
            and energies[0] < min((well.energy for well in wells), default=0) - quantum
        ):
            warn(
                self,
                "The basis reaches over the barrier of a tilted trap, and its lowest states lie "
                "outside. Leave out its most diffuse functions.",
            )
        elif threshold == math.inf and is_automatic(self.mol.basis):
            # The automatic basis is made for wells and harmonic traps. Others are checked.
            error = level_errors(one_body, species, orbitals.coefficients[:, :1])[0]
            if _POOR * quantum < error < math.inf:
                warn(
                    self,
                    f"The automatic basis suits this trap poorly: one atom's lowest level is too "
                    f"high by at least {error:.2g}. Try 'auto-fine', or centres of your own.",
                )

    def _check_cut(self, energies: np.ndarray, count: int) -> None:
        closed = closed_shells(energies)
        if count < len(energies) and count not in closed:
            nearest = closed[: np.searchsorted(closed, count) + 1][-2:].tolist()
            warn(
                self,
                f"norb = {count} splits a degenerate level, which breaks the trap's symmetry. "
                f"Whole levels end at {nearest}.",
            )

    @staticmethod
    def _check_room(system: System, orbitals: Sequence[Orbitals]) -> None:
        for kind, available in zip(system.species, orbitals, strict=True):
            if len(available) < kind.min_orbitals:
                raise ValueError(
                    f"{kind} need at least {kind.min_orbitals} orbitals, but there are "
                    f"{len(available)}. Raise norb, or use a larger basis."
                )

    def _integrals(
        self, one_body: OneBody, orbitals: Sequence[Orbitals], pair: Pair
    ) -> OrbitalIntegrals:
        left, right = (orbitals[species] for species in pair)
        return OrbitalIntegrals(one_body.shells, left, right, one_body.symmetry, self.max_memory)


def by_species(system: System, values: Sequence[Any], species: str | int | None = None) -> Any:
    """Return one species' value; for a mixture with none named, a dict of all by name."""
    if species is not None:
        return values[system.index(species)]
    return values[0] if len(values) == 1 else dict(zip(system.names, values, strict=True))
