"""Full configuration interaction for any bosons, fermions and mixtures."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pyscf.lib import logger
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from tqdm.auto import tqdm

from pyscf_trap.effective.renormalization import renormalize
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES, labels_within
from pyscf_trap.many_body.configurations import ConfigurationSpace
from pyscf_trap.many_body.hamiltonian import Hamiltonian
from pyscf_trap.many_body.root_search import States, lowest_states
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import warn
from pyscf_trap.model.system import Pair
from pyscf_trap.model.validation import whole
from pyscf_trap.numerics.davidson import Criteria, Roots
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers import basis_checks
from pyscf_trap.solvers.base import Solver, by_species
from pyscf_trap.solvers.checkpoint import Checkpoint
from pyscf_trap.solvers.footprint import Footprint

# A run shows its progress once it has taken this many seconds.
_PATIENCE = 5


@dataclass(frozen=True)
class Problem:
    """A system in its orbitals: all that defines the CI matrix, short of the large arrays."""

    one_body: OneBody
    orbitals: list[Orbitals]
    space: ConfigurationSpace
    #: The interactions in use, which may be renormalised, and a constant that goes with them.
    interactions: Mapping[Pair, InteractionSum]
    offset: float = 0.0

    @property
    def core_hamiltonians(self) -> list[np.ndarray]:
        return [
            self.one_body.hamiltonian(species, orbitals.coefficients)
            + self.offset / self.space.atom_count * np.eye(len(orbitals))
            for species, orbitals in enumerate(self.orbitals)
        ]


class FullCI(Solver):
    """The solver behind `pt.FCI`, which documents the options."""

    _options: ClassVar[set[str]] = Solver._options | {
        *("nroots", "parity", "symmetry", "renormalize", "mo_coeff", "chkfile")
    }

    def __init__(
        self, mol: Any, norb: int | Mapping[str, int] | None = None, mo_coeff: Any = None
    ) -> None:
        if isinstance(getattr(mol, "mol", None), TrapMole):
            mean_field, mol = mol, mol.mol
            if mo_coeff is None:
                mo_coeff = (
                    mean_field.run() if mean_field.mo_coeff is None else mean_field
                ).mo_coeff
        super().__init__(mol, norb)
        self.nroots = 1
        self.parity: Any = None
        self.symmetry = True
        self.renormalize: bool | None = None
        self.chkfile: str | os.PathLike | None = None
        self.ci: Any = None
        self._given = mo_coeff
        self._problem: Problem | None = None
        self._states: States | None = None
        self._threshold: float | None = None

    @property
    def mo_coeff(self) -> Any:
        """The orbitals to which `ci` and the density matrices refer. Set it to choose them."""
        if self._problem is None:
            return self._given
        return by_species(
            self._problem.one_body.system, [o.coefficients for o in self._problem.orbitals]
        )

    @mo_coeff.setter
    def mo_coeff(self, value: Any) -> None:
        self._given, self._problem, self._states = value, None, None

    @property
    def parities(self) -> np.ndarray:
        """[root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none."""
        problem, states = self._solution()
        odd = states.labels[:, None] & AXES > 0
        return (1 - 2 * odd) * (problem.one_body.symmetry.mirrors & np.array(AXES) > 0)

    def _solution(self) -> tuple[Problem, States]:
        if self._problem is None or self._states is None:
            raise RuntimeError("There are no states yet. Call run() or kernel() first.")
        return self._problem, self._states

    def kernel(self, **options: Any) -> tuple[Any, Any]:
        """Solve, and return the energy and the CI vector; for several roots, all of each."""
        self.set(**options)
        self.ci = self._problem = self._states = None
        nroots = whole("nroots", self.nroots, 1)
        one_body, orbitals = self._choose_orbitals(nroots)
        checkpoint = None
        if self.chkfile is not None and one_body.system.atom_count > 1:
            checkpoint = Checkpoint(self.chkfile, self.mol, one_body, orbitals)
            orbitals = checkpoint.orbitals
        space = ConfigurationSpace(one_body.system.species, [each.labels for each in orbitals])
        labels = self._sectors(space, one_body.symmetry.mirrors, nroots)
        logger.info(self, "%d configurations, %d sectors searched", space.dimension, len(labels))

        if space.atom_count == 1:
            problem = Problem(one_body, orbitals, space, {})
            states = _one_atom_states(problem, labels, nroots)
        else:
            problem, hamiltonian = self._assemble(one_body, orbitals, space)
            states = self._search(problem, hamiltonian, labels, checkpoint)
        self._accept(problem, states)
        if self._given is None:
            self._report(
                basis_checks.solved_states(
                    one_body, orbitals, space, states.energies, states.vectors
                )
            )
        if not self.converged:
            warn(
                self,
                f"Full CI has NOT converged in {self.max_cycle} iterations: the energies are too "
                "high by an unknown amount. Raise max_cycle; with a chkfile, the run resumes.",
            )
        logger.note(self, "FCI energy = %s", np.array2string(states.energies, precision=10))
        return self.e_tot, self.ci

    def _accept(self, problem: Problem, states: States) -> None:
        self._problem, self._states, self.converged = problem, states, states.converged
        self._threshold = None
        several = len(states.energies) > 1
        self.e_tot = states.energies.copy() if several else float(states.energies[0])
        self.ci = list(states.vectors) if several else states.vectors[0]

    def _renormalizing(self, one_body: OneBody) -> bool:
        if self.renormalize is None:
            return any(each.contact_length for each in one_body.system.interactions.values())
        return self.renormalize

    def _choose_orbitals(self, nroots: int) -> tuple[OneBody, list[Orbitals]]:
        one_body = self._begin(self.symmetry)
        system = one_body.system
        if self._given is None:
            orbitals = self._trap_orbitals(one_body)[0]
        else:
            orbitals = self._given_orbitals(one_body)
        dimension = ConfigurationSpace(system.species, [each.labels for each in orbitals]).dimension
        _require_states(dimension, nroots)
        if system.atom_count > 1:
            copies = 3 if self._renormalizing(one_body) else 1
            footprint = Footprint(one_body, orbitals, nroots, copies, self.parity is not None)
            footprint.require(self.max_memory)
        return one_body, orbitals

    def _given_orbitals(self, one_body: OneBody) -> list[Orbitals]:
        system, given = one_body.system, self._given
        if not isinstance(given, Mapping):
            given = dict.fromkeys(system.names, given)
        if set(given) != set(system.names):
            raise ValueError(f"mo_coeff is for {list(given)}, but the species are {system.names}.")
        chosen = []
        for species, count in enumerate(self._wanted_counts(system)):
            coefficients = np.asarray(given[system.names[species]])
            if coefficients.ndim == 3:
                coefficients = coefficients[0]  # Of one set for each internal state, as from UHF.
            if (
                coefficients.ndim != 2
                or len(coefficients) != len(one_body.overlap)
                or np.iscomplexobj(coefficients)
            ):
                raise ValueError(
                    f"mo_coeff must be a real array of shape ({len(one_body.overlap)}, orbitals), "
                    f"not {coefficients.shape}."
                )
            if count is not None:
                self._report(
                    basis_checks.cut(one_body.hamiltonian(species, coefficients).diagonal(), count)
                )
            chosen.append(coefficients[:, :count])
        orbitals = one_body.adopt(chosen)
        basis_checks.require_room(system, orbitals)
        return orbitals

    def _sectors(self, space: ConfigurationSpace, mirrors: int, nroots: int) -> list[int]:
        """Return the labels of the sectors to search."""
        labels = labels_within(mirrors)
        if self.parity is not None:
            if np.shape(self.parity) != (3,) or not set(self.parity) <= {1, -1, 0, None}:
                raise ValueError(
                    "parity must be three of +1, -1 or 0 (either), for the mirrors normal to x, y "
                    f"and z, not {self.parity!r}."
                )
            for name, axis, sign in zip("xyz", AXES, self.parity, strict=True):
                if sign and not mirrors & axis:
                    raise ValueError(
                        f"There is no mirror normal to {name}: the trap, the basis and the "
                        "orbitals must have it, and symmetry must be True. Set that parity to 0."
                    )
                labels = [k for k in labels if not sign or bool(k & axis) == (sign < 0)]
        sizes = np.bincount(space.labels, minlength=8)
        _require_states(sizes[labels].sum(), nroots)
        return sorted((label for label in labels if sizes[label]), key=int.bit_count)

    def _assemble(
        self, one_body: OneBody, orbitals: list[Orbitals], space: ConfigurationSpace
    ) -> tuple[Problem, Hamiltonian]:
        system = one_body.system
        makers = {pair: self._integrals(one_body, orbitals, pair) for pair in system.interactions}
        if self._renormalizing(one_body):
            interactions, integrals, offset = renormalize(
                self, one_body, orbitals, makers, self.renormalize is None
            )
        else:
            if self.norb is None and self._given is None:
                self._report(basis_checks.default_orbitals(one_body, orbitals))
            interactions, offset = dict(system.interactions), 0.0
            integrals = {
                pair: makers[pair](interaction, system.reduced_mass(pair))
                for pair, interaction in interactions.items()
            }
            if any(each.contact_length for each in interactions.values()):
                logger.note(self, "A bare Contact does not converge as the basis grows.")
        del makers  # They hold the Hermite expansion.
        problem = Problem(one_body, orbitals, space, interactions, offset)
        return problem, Hamiltonian(space, problem.core_hamiltonians, integrals)

    def _search(
        self,
        problem: Problem,
        hamiltonian: Hamiltonian,
        labels: list[int],
        checkpoint: Checkpoint | None,
    ) -> States:
        spacing = min(level_spacing(core.diagonal()) for core in problem.core_hamiltonians)
        # An energy's error is about residual²/gap. In small units, the tolerance shrinks too.
        tolerance = self.conv_tol * min(spacing, 1.0)
        criteria = Criteria(0.1 * math.sqrt(tolerance * spacing), spacing, self.max_cycle)
        quiet = self.verbose < logger.NOTE
        with tqdm(desc="Full CI", delay=_PATIENCE, disable=quiet, leave=False) as progress:

            def observe(label: int, roots: Roots, residual: float) -> None:
                status = (
                    f"sector {labels.index(label) + 1}/{len(labels)}, "
                    f"E = {roots.energies[0]:.10f}, residual {residual:.1e}"
                )
                logger.info(self, "%s", status)
                progress.set_postfix_str(status, refresh=False)
                progress.update()
                if checkpoint is not None:
                    checkpoint.update(label, roots.vectors)

            starts = {} if checkpoint is None else dict(checkpoint.vectors)
            try:
                return lowest_states(hamiltonian, labels, self.nroots, criteria, starts, observe)
            finally:
                if checkpoint is not None:
                    checkpoint.save()

    def hamiltonian(self) -> LinearOperator:
        """Return H over all configurations, in the order of `ci`. It needs no earlier run."""
        problem = self._problem
        if problem is None or self._states is None:
            one_body, orbitals = self._choose_orbitals(1)
            space = ConfigurationSpace(one_body.system.species, [each.labels for each in orbitals])
        else:
            one_body, orbitals, space = problem.one_body, problem.orbitals, problem.space
        if space.atom_count == 1:
            self._problem = Problem(one_body, orbitals, space, {})
            return aslinearoperator(self._problem.core_hamiltonians[0])
        self._problem, hamiltonian = self._assemble(one_body, orbitals, space)
        return hamiltonian.linear_operator()


def _require_states(available: int, nroots: int) -> None:
    if available < nroots:
        raise ValueError(
            f"nroots = {nroots}, but there are only {available} such states in these orbitals. "
            "Ask for fewer, or use more orbitals."
        )


def _one_atom_states(problem: Problem, labels: list[int], nroots: int) -> States:
    energies, vectors, own = blockwise_eigh(
        problem.core_hamiltonians[0], problem.orbitals[0].labels
    )
    lowest = np.flatnonzero(np.isin(own, labels))[:nroots]
    return States(energies[lowest], vectors.T[lowest], own[lowest], True)
