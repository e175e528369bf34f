"""`FCI`: full configuration interaction for any bosons, fermions and mixtures."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger
from scipy.sparse.linalg import LinearOperator

from pyscf import scf
from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.checks import contact as contact_checks
from pyscf_trap.checks.cut_error import BeyondCut, beyond_cut, too_low
from pyscf_trap.checks.fit import fit_doubts, fitted_parts
from pyscf_trap.checks.fold_error import fold_error
from pyscf_trap.checks.internal_states import CoupledRoots
from pyscf_trap.checks.missing_energy import missing_energy, ranged_pairs, too_few_orbitals
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.effective.folded_contact import FoldedContact
from pyscf_trap.effective.interactions import Treatment
from pyscf_trap.effective.remarks import Remarks
from pyscf_trap.exact.levels import one_or_all
from pyscf_trap.full_ci import coupled, steps
from pyscf_trap.full_ci.cut_problem import CutRequest, PosedCut, obstacle
from pyscf_trap.full_ci.footprint import CORRECTED_COPIES, Footprint
from pyscf_trap.full_ci.steps import Coefficients
from pyscf_trap.full_ci.threshold import are_inside, escape_threshold
from pyscf_trap.full_ci.total_spin import chosen_spin, further_levels
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.many_body.coupled_hamiltonian import CoupledHamiltonian
from pyscf_trap.many_body.cut_product import CutProduct
from pyscf_trap.many_body.hamiltonian import Hamiltonian, Product
from pyscf_trap.many_body.pair_matrices import DensePairTerm, PairTerm
from pyscf_trap.many_body.root_search import Eigenstates
from pyscf_trap.model.messages import Doubt, warn
from pyscf_trap.model.system import Name, Names, Pair
from pyscf_trap.model.units import Scale
from pyscf_trap.model.validation import flag, non_negative, parity_signs, positive, whole
from pyscf_trap.numerics.davidson import Criteria
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.tolerances import ROUNDING
from pyscf_trap.orbitals.choice import (
    integral_threshold,
    natural_orbitals,
    needs_cut,
    takes_natural_orbitals,
)
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.active_space import mean_field_of, occupied_part
from pyscf_trap.plugin.compact import CompactMole
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.plugin.own_hamiltonian import OwnHamiltonian
from pyscf_trap.solvers.base import Solver
from pyscf_trap.solvers.mean_field import MeanField
from pyscf_trap.states.coupled_problem import CoupledProblem
from pyscf_trap.states.grid_basis import GridBasis
from pyscf_trap.states.level_table import level_table
from pyscf_trap.states.problem import Problem
from pyscf_trap.states.roots import Root, chosen_state
from pyscf_trap.states.state import ArrayByPair, ArrayBySpecies, NaturalOrbitals, State
from pyscf_trap.stores.full_ci import FullCIFile


class FCI(Solver):
    """Full configuration interaction: the exact states of the atoms within a set of orbitals.

    Set options as attributes or in `run`, and then read the results. The methods that take `root`,
    a number or a CI vector, pass on to that root's `State`.

    Args:
        mol: A `TrapMole`; or a `MeanField` or PySCF SCF object, whose orbitals are then used, and
            its own ``get_hcore`` and ``_eri`` if it has them.
        norb: How many orbitals to use; for a mixture, also a dict by name. The default, None,
            takes all of a small basis, and as many as are needed and affordable of a large one.
        mo_coeff: Orthonormal orbitals [basis function, orbital] to work in. The default, None,
            takes the states of one atom in the trap. In an automatic basis, atoms whose potential
            has a range get only the lowest of those, and then natural orbitals of their pairs.

    Attributes:
        nroots: Option: how many of the lowest states to find; default 1.
        parity: Option: keep to one sector, such as (1, 1, -1), under the mirrors normal to x, y
            and z, where 0 allows either sign; default None, for all.
        total_spin: Option: keep to one total spin S, such as 0 or 1.5, of atoms in two internal
            states; default None, for all.
        symmetry: Option: whether to look for mirror planes; default True.
        renormalize: Option: whether to correct the interaction for what the orbitals lack. The
            default, None, corrects only a `Contact`.
        molecular: Option: whether to keep the dimer that a `Contact` with a > 0 binds; default
            False.
        cutoff: Option: keep only the configurations up to this energy above the lowest free one.
            The default, None, keeps all, unless there are too many for enough orbitals.
        chkfile: Option: a file to which the run is saved, and from which it resumes; default None.
        lindep: Option: overlap eigenvalues below this are dropped; default 5e-7.
        conv_tol: Option: the tolerance on energies; default 1e-10.
        max_cycle: Option: the most iterations for each sector; default 300.
        max_memory: Option: in MB; by default that of `mol`, as is ``verbose``.
        e_tot: Result: the energy; for several roots, an array.
        ci: Result: the CI vector; for several roots, a list.
        shift: Result: `e_tot` less the ground-state energy of the same atoms without interaction.
        error: Result: a measured estimate of the error that the orbitals leave in `e_tot`, for
            potentials with a range, and for three atoms or more with a folded `Contact`.
        converged: Result: whether the iteration met `conv_tol`.

    Examples:
        >>> morse = pt.Morse(3, 0.3, 10**0.5)
        >>> mol = pt.M(pt.Harmonic(), morse, pt.Bosons(2), pt.oscillator_basis(4, 0.8), verbose=0)
        >>> pt.FCI(mol).run(nroots=2).e_tot.round(4)[0].item()
        2.4889
    """

    option_names: ClassVar[set[str]] = Solver.option_names | {
        *("nroots", "parity", "symmetry", "renormalize", "molecular", "mo_coeff", "chkfile"),
        *("cutoff", "total_spin"),
    }
    takes_internal_states = True
    cutoff: float | None = None
    total_spin: float | None = None
    #: What the last run's cut left out, for `converge`.
    beyond_cut: BeyondCut | None = None
    _error_is_due = False
    #: For the integrals over `mo_coeff`. `converge` brings natural orbitals, which need less.
    given_threshold = ROUNDING
    _given_needed: tuple[int, ...] | None = None

    def __init__(
        self,
        mol: TrapMole | MeanField | scf.hf.SCF,
        norb: int | Mapping[str, int] | None = None,
        mo_coeff: Coefficients | None = None,
    ) -> None:
        self._own = OwnHamiltonian()
        if not isinstance(mol, TrapMole) and isinstance(getattr(mol, "mol", None), TrapMole):
            if mo_coeff is None:
                mo_coeff = (mol.run() if mol.mo_coeff is None else mol).mo_coeff
            self._own, mol = OwnHamiltonian.of(mol), mol.mol
        if isinstance(mol, CompactMole):
            if mo_coeff is not None:
                mo_coeff = mol.over_whole_basis(mo_coeff)
                self.given_threshold, needed = mol.reduction.threshold, mol.reduction.needed
                self._given_needed = (min(needed, mo_coeff.shape[-1]),) if needed else None
            elif norb is None:
                norb = mol.norb
        super().__init__(mol, norb)
        self.nroots = 1
        self.parity: Sequence[int] | None = None
        self.symmetry = True
        self.renormalize: bool | None = None
        self.molecular = False
        self.chkfile: str | os.PathLike | None = None
        self.ci: np.ndarray | list[np.ndarray] | None = None
        self.shift: Any = None
        self.mo_coeff = mo_coeff
        self._spare_bytes = 0.0

    @property
    def mo_coeff(self) -> Coefficients | None:
        """The orbitals to which `ci` and the density matrices refer. Set it to choose them."""
        if self._problem is None:
            return self._given
        if self._states and self._problem.cut is not None:
            return self._states[0].mo_coeff
        return self._problem.system.by_species([o.coefficients for o in self._problem.orbitals])

    @mo_coeff.setter
    def mo_coeff(self, value: Coefficients | None) -> None:
        self._given = value
        self._problem: Problem | None = None
        self._states: list[State] = []
        self.error = None

    # Solving

    def kernel(self, **options: object) -> tuple[float | np.ndarray, np.ndarray | list[np.ndarray]]:
        """Set the `options`, solve, and return the energy and the CI vector, or all of each."""
        self.set(**options)
        self.ci, self._problem, self._states = None, None, []
        self.e_tot, self.converged, self.shift, self.error = None, False, None, None
        nroots, parity = whole("nroots", self.nroots, 1), parity_signs(self.parity)
        spin = chosen_spin(self.mol.system, self.total_spin)
        with FullCIFile(self.chkfile, partial(warn, self)) as file:
            problem = self._posed = self._pose(nroots)
            file.total_spin = spin.wanted if spin else None
            if file.path and problem.space.atom_count > 1:
                problem = self._resumed(problem, file)
            labels = steps.sectors(problem, parity, nroots)
            log = logger.new_logger(self)
            log.info("%d configurations, %d sectors searched", problem.space.dimension, len(labels))
            remarks = Remarks()
            product, terms = self._prepare(problem, labels, remarks)
            if not self._has_default_orbitals:
                remarks.bare.clear()  # Their check waits until `error` is read.
            found = steps.search(product, labels, nroots, self._criteria(problem), file, log, spin)
        if isinstance(problem, CoupledProblem):
            assert isinstance(product, CoupledHamiltonian)
            result = self._accept_coupled(CoupledRoots(problem, product, found, self._free_energy))
        else:
            del product
            result = self._accept_checked(problem, terms, found, remarks)
        if not self.converged:
            cause = (
                f"Full CI has NOT converged in {self.max_cycle} iterations: the energies are too "
                "high by an unknown amount."
            )
            remedy = "Raise max_cycle; with a chkfile, the run resumes."
            warn(self, Doubt("not-converged", cause, remedy))
        scale = problem.system.show.energy
        energies = np.array2string(found.energies / scale.factor, precision=10)
        log.note("FCI %s = %s", scale.label("energy"), energies)
        return result

    def hamiltonian(self) -> LinearOperator:
        """Return H over all configurations, in the order of `ci`. It needs no earlier run."""
        problem = self._pose(whole("nroots", self.nroots, 1))
        posed = self._posed if self._states else None
        if posed and problem.has_orbitals(posed.orbitals) and problem.has_cut(posed.cut):
            # They may have come from a chkfile, with other signs.
            solved = self._states[0].problem
            treatment = replace(problem.treatment, needed=solved.treatment.needed)
            problem = replace(problem, treatment=treatment, cut=solved.cut)
            problem = self._in_orbitals(problem, solved.orbitals)
        self._problem = problem
        return self._prepare(problem, range(8), Remarks())[0].linear_operator()

    @classmethod
    def from_stock(
        cls,
        mean_field: TrapMole | scf.hf.SCF,
        vector: ArrayLike,
        mo_coeff: np.ndarray | None = None,
    ) -> "FCI":
        """Wrap a vector of PySCF's FCI, CASCI or CASSCF for analysis.

        Args:
            mean_field: The SCF object on which FCI was run, or the `TrapMole`; or the CASCI or
                CASSCF object.
            vector: The CI vector.
            mo_coeff: The orbitals that it refers to; by default those of `mean_field`.
        """
        given = cls(mean_field, mo_coeff=mo_coeff)
        if np.ndim(orbitals := np.asarray(given.mo_coeff)) != 2:
            raise ValueError("from_stock needs the one set of orbitals that the vector refers to.")
        orbitals, vector = occupied_part(mean_field, given.mol.nelec, orbitals, vector)
        solver = given.set(mo_coeff=orbitals, symmetry=False, renormalize=False)
        solver._own = OwnHamiltonian.of(mean_field_of(mean_field), as_solved=True)
        problem = solver._posed = solver._pose(1)
        state = State(problem, steps.from_stock_vector(problem, vector))
        vectors, labels = state.vector[None].copy(), np.zeros(1, int)
        image = solver._prepare(problem, [0], Remarks())[0].linear_operator() @ state.vector
        solver._accept(problem, Eigenstates(vectors @ image, vectors, labels, True))
        return solver

    def _pose(self, nroots: int) -> Problem:
        """Return the problem in its orbitals, if the roots exist and fit into memory."""
        if self._takes_cut():
            posed = self.under_cut()
            self._costs, self._spare_bytes = posed.costs, posed.spare_bytes
            logger.note(self, "%s", posed.note)
            steps.require_states(posed.problem.space.dimension, nroots)
            return posed.problem
        problem = self.in_orbitals_for(nroots)
        system, orbitals = problem.system, problem.orbitals
        steps.require_states(problem.space.dimension, nroots)
        if system.atom_count > 1:
            copies = CORRECTED_COPIES if problem.treatment.corrects(system) else 1
            demands = nroots, copies, self.parity is not None
            footprint = (
                coupled.CoupledFootprint(problem, *demands)
                if isinstance(problem, CoupledProblem)
                else Footprint(problem.one_body, orbitals, *demands)
            )
            footprint.require(self.max_memory)
            self._spare_bytes = (self.max_memory * 1e6 - footprint.bytes()) / 2
        return self._in_orbitals(problem, orbitals)

    def _takes_cut(self) -> bool:
        system = self.mol.system
        if self.cutoff is None:
            return self._has_default_orbitals and not obstacle(system) and needs_cut(system)
        if isinstance(self.cutoff, float) and self.cutoff == math.inf:
            return False
        non_negative("cutoff", self.cutoff)
        if reason := obstacle(system) or (self._given is not None and "orbitals that are given"):
            raise ValueError(f"There is no cutoff for {reason}. Leave it out, and set norb.")
        return True

    def under_cut(self) -> PosedCut:
        """Check the options, and choose the orbitals and the cut, if they fit into memory."""
        self._check_options()
        symmetry, system = flag("symmetry", self.symmetry), self.mol.system
        counts, parity = self._wanted_counts(system), parity_signs(self.parity)

        def in_gaussians() -> OneBody:
            self._check_basis(one_body := self._begin(symmetry))
            return one_body

        nroots = whole("nroots", self.nroots, 1)
        nroots += further_levels(system, chosen_spin(system, self.total_spin))
        request = CutRequest(self.cutoff, counts, nroots, parity, symmetry, self.max_memory)
        posed = request.pose(self.mol, self._treatment(), in_gaussians)
        self._report(posed.doubts)
        return posed

    def _treatment(self) -> Treatment:
        renormalize = None if self.renormalize is None else flag("renormalize", self.renormalize)
        return Treatment(renormalize, flag("molecular", self.molecular))

    def in_orbitals_for(self, nroots: int, for_full_ci: bool = True) -> Problem:
        """Check the options, and freeze the system and its orbitals as they are now."""
        treatment, own = self._treatment(), self._own
        one_body = self._begin(flag("symmetry", self.symmetry) and own.packed_pairs is None)
        system = one_body.system
        if own and treatment.corrects(system):
            raise ValueError(
                "The SCF object has a Hamiltonian of its own, for which the interaction cannot be "
                "renormalised. Put the change into mol.trap, or set renormalize=False."
            )
        if own.core is not None:
            one_body.trap = [own.core - one_body.kinetic[0]]
            mirrors = [axis for axis in AXES if axis & one_body.symmetry.mirrors]
            one_body.symmetry = Reflections.find(one_body.shells, one_body.trap, mirrors)
        counts = self._wanted_counts(system)
        nroots += further_levels(system, chosen_spin(system, self.total_spin))
        if self._given is not None:
            orbitals = self._adopt(one_body, self._given)
            one_body.threshold = self.given_threshold
            treatment = replace(treatment, needed=self._given_needed)
        elif takes_natural_orbitals(one_body, counts):
            self._check_basis(one_body)
            parity = parity_signs(self.parity)
            orbitals, needed = natural_orbitals(
                one_body, counts, nroots, parity, self.max_memory, for_full_ci
            )
            basis_checks.require_room(system, orbitals)
            treatment = replace(treatment, needed=tuple(needed))
            one_body.threshold = integral_threshold(one_body)
            note = "Using %d orbitals: %d states of the trap, and natural orbitals of pairs"
            logger.note(self, note, max(map(len, orbitals)), max(needed))
        else:
            orbitals = self._trap_orbitals(one_body)[0]
        problem = Problem(one_body, orbitals, self.max_memory, treatment)
        if not self.mol.system.is_coupled:
            return problem
        problem = CoupledProblem.of(problem, self.mol.system)
        is_open = self.norb is self._given is None
        return coupled.with_default_orbitals(problem, nroots) if is_open else problem

    @property
    def _has_default_orbitals(self) -> bool:
        return self.norb is self._given is None and is_automatic(self.mol.basis)

    def _resumed(self, problem: Problem, file: FullCIFile) -> Problem:
        """Return the problem in the file's orbitals, to which its vectors refer."""
        treatment = problem.treatment
        is_chosen = self._has_default_orbitals and (problem.cut is None or self.cutoff is None)
        orbitals = file.resume(
            self.mol, problem.one_body, problem.orbitals, treatment, is_chosen, problem.cut
        )
        if file.has_trap_levels:
            treatment = replace(treatment, needed=None)
        return self._in_orbitals(replace(problem, treatment=treatment, cut=file.cut), orbitals)

    def _adopt(self, one_body: OneBody, given: Coefficients) -> list[Orbitals]:
        chosen = steps.given_coefficients(one_body, given)
        for species, count in enumerate(self._wanted_counts(one_body.system)):
            if count is not None:
                levels = one_body.hamiltonian(species, chosen[species]).diagonal()
                self._report(basis_checks.cut(levels, count))
                chosen[species] = chosen[species][:, :count]
        orbitals = one_body.adopt(chosen)
        basis_checks.require_room(one_body.system, orbitals)
        return orbitals

    def _in_orbitals(self, problem: Problem, orbitals: Sequence[Orbitals]) -> Problem:
        if self._own.packed_pairs is None:
            return replace(problem, orbitals=orbitals)
        (own,) = orbitals
        require_memory("The SCF object's own _eri", 16.0 * len(own) ** 4, self.max_memory)
        term = DensePairTerm(self._own.pair_tensor(own.coefficients), own.labels, own.labels)
        return replace(problem, orbitals=orbitals, own_pairs={(0, 0): term})

    def _prepare(
        self, problem: Problem, labels: Collection[int], remarks: Remarks
    ) -> tuple[Product | CutProduct | CoupledHamiltonian, Hamiltonian]:
        """Return H for the given sectors, and those of its terms that the checks need."""
        if self._own:
            remarks.notes.append("Using the SCF object's own Hamiltonian")
        terms = problem.hamiltonian(remarks)
        self._free_energy = problem.free_energy(terms)
        for note in (*remarks.notes, *basis_checks.leak_note(problem.system.separated)):
            logger.note(self, "%s", note)
        self._report(remarks.doubts)
        product = terms.prepare(labels)
        if problem.cut is None:  # The integrals are then freed before the search.
            folded = {k: term for k, term in terms.pairs.items() if isinstance(term, FoldedContact)}
            terms = replace(terms, pairs=folded)
        return product, terms

    def _accept_checked(
        self, problem: Problem, terms: Hamiltonian, found: Eigenstates, remarks: Remarks
    ) -> tuple[float | np.ndarray, np.ndarray | list[np.ndarray]]:
        folded = {k: term for k, term in terms.pairs.items() if isinstance(term, FoldedContact)}
        outside = max((term.outside for term in folded.values()), default=0)
        result = self._accept(problem, found, outside)
        self._check_contacts(problem, folded, found)
        self._check_cut(problem, terms, found)
        self._check_potentials(problem, found, remarks)
        if self._given is None and not isinstance(problem.one_body, GridBasis):
            self._report(
                basis_checks.solved_states(
                    problem.one_body, problem.orbitals, problem.space, found.energies, found.vectors
                )
            )
        return result

    def _accept_coupled(
        self, roots: CoupledRoots
    ) -> tuple[float | np.ndarray, np.ndarray | list[np.ndarray]]:
        outside = max((term.outside for _, term in roots.folded), default=0)
        result = self._accept(roots.problem, roots.found, outside)
        errors, doubts = roots.checked(self._criteria(roots.problem))
        self.error = errors if errors is None or len(errors) > 1 else float(errors[0])
        self._report(doubts)
        return result

    def _check_contacts(
        self, problem: Problem, folded: Mapping[Pair, FoldedContact], found: Eigenstates
    ) -> None:
        system, free = problem.system, self._free_energy
        self._report(contact_checks.effective_ranges(system, problem.treatment.molecular))
        self._report(stand_in_doubts(system, found.energies, problem.treatment.molecular))
        self._report(contact_checks.two_atom_solutions(system, folded, found))
        if folded and system.atom_count > 2 and problem.cut is None:
            errors = fold_error(problem, folded, found, free, self._criteria(problem))
            self.error = errors if len(errors) > 1 else float(errors[0])
            shifts, size = found.energies - free, max(term.strength for term in folded.values())
            self._report(contact_checks.many_atoms(system, shifts, errors, problem.spacing, size))

    def _check_cut(self, problem: Problem, terms: Hamiltonian, found: Eigenstates) -> None:
        system, self.beyond_cut = problem.system, None
        is_bare = system.has_contact and problem.treatment.renormalize is False
        is_exact = system.atom_count == 2 and not ranged_pairs(system)
        if problem.cut is not None and not (is_bare or is_exact):
            free, criteria = self._free_energy, self._criteria(problem)
            self.beyond_cut = beyond_cut(problem, terms, found, free, self._costs, criteria)
            self.error = one_or_all(self.beyond_cut.reach)

    def _check_potentials(self, problem: Problem, found: Eigenstates, remarks: Remarks) -> None:
        """Measure what default orbitals lack at once. In the user's own, wait until asked."""
        shifts, missing = found.energies - self._free_energy, None
        self._fitted = np.zeros(len(shifts))
        if remarks.corrections:
            self._fitted = fitted_parts(problem, remarks.corrections, found.vectors)
        # A bare Contact beside them has no estimate, and would leave theirs incomplete.
        is_whole = not problem.system.has_contact or problem.treatment.renormalize is not False
        self._error_is_due = bool(ranged_pairs(problem.system)) and is_whole and not self._own
        if self._error_is_due and self._has_default_orbitals:
            missing = self._measure_error(remarks.bare)
        if self.beyond_cut is not None and vars(self)["error"] is not None:
            self._report(too_low(problem, shifts, np.atleast_1d(vars(self)["error"])))
        elif remarks.corrections:
            self._report(fit_doubts(problem, found, shifts, self._fitted, missing))
        elif missing is not None:
            self._report(too_few_orbitals(problem, shifts, np.atleast_1d(vars(self)["error"])))

    def _measure_error(self, bare: Mapping[Pair, PairTerm]) -> np.ndarray | None:
        """Add the potentials' part to `error`, and return the energy that was found missing."""
        self._error_is_due, states = False, self.states
        problem, vectors = states[0].problem, np.array([s.vector for s in states])
        try:
            missing = missing_energy(problem, vectors, bare)
        except MemoryError as error:
            warn(self, Doubt("budget", f"The energies have no error bar. {error}"))
            self.error = None
            return None
        energies = np.atleast_1d(self.e_tot)
        if self.beyond_cut is None:
            errors = missing.errors(energies, -self._fitted)
            self.error = one_or_all(errors + (0.0 if self.error is None else self.error))
        else:
            held = bool(problem.treatment.renormalize)
            self.beyond_cut = self.beyond_cut.with_missing(missing, energies, held)
            self.error = one_or_all(self.beyond_cut.reach)
        return missing.total

    def _criteria(self, problem: Problem) -> Criteria:
        criteria = Criteria.for_energies(self.conv_tol, problem.spacing, self.max_cycle)
        return replace(criteria, spare_bytes=self._spare_bytes)

    def _accept(
        self, problem: Problem, found: Eigenstates, outside: float = 0.0
    ) -> tuple[float | np.ndarray, np.ndarray | list[np.ndarray]]:
        self._problem, self._labels, self.converged = problem, found.labels, found.converged
        self._states = [
            State(problem, vector, float(energy), outside)
            for energy, vector in zip(found.energies, found.vectors, strict=True)
        ]
        self._threshold: float | None = None
        several = len(found.energies) > 1
        self.e_tot = found.energies.copy() if several else float(found.energies[0])
        self.ci = list(found.vectors) if several else found.vectors[0]
        self.shift = self.e_tot - self._free_energy
        return self.e_tot, self.ci

    # Results

    @property
    def error(self) -> float | np.ndarray | None:
        """A measured estimate of the error that the orbitals leave in `e_tot`, or None."""
        if self._error_is_due:
            self._measure_error({})
        return vars(self).get("error")

    @error.setter
    def error(self, value: float | np.ndarray | None) -> None:
        self.__dict__["error"], self._error_is_due = value, False

    @property
    def states(self) -> list[State]:
        """A `State` for each root."""
        if not self._states:
            raise RuntimeError("There are no states yet. Call run() or kernel() first.")
        return list(self._states)

    @property
    def parities(self) -> np.ndarray:
        """[root, axis]: ±1 under the mirror normal to x, y or z, and 0 where there is none."""
        return self.states[0].problem.parities(self._labels)

    @property
    def threshold(self) -> float:
        """The energy above which an atom or a dimer can leave; infinite in a confining trap."""
        problem = self.states[0].problem
        if self._threshold is None:
            criteria = self._criteria(problem)
            if isinstance(problem, CoupledProblem):
                self._threshold, doubts = coupled.escape_threshold(problem, criteria)
            else:
                self._threshold, doubts = escape_threshold(problem, criteria)
            self._report(doubts)
        return self._threshold

    @property
    def bound(self) -> bool | np.ndarray:
        """Whether each root lies below `threshold`, inside the trap. Others depend on the basis."""
        below = self.threshold > np.asarray(self.e_tot)
        return (below & are_inside(self.states).reshape(below.shape))[()]

    def analyze(self, unit: float = 1.0) -> str:
        """Print, and return, a table of the levels.

        Args:
            unit: Energies are divided by this. With the default, 1, a system that has ``units``
                shows them in kHz.
        """
        states = self.states
        scale = Scale(unit) if positive("unit", unit) != 1 else states[0].problem.system.show.energy
        table = level_table(states, self.parities, np.atleast_1d(self.bound), scale)
        notes = basis_checks.leak_note(states[0].problem.system.separated)
        print(table, *notes, sep="\n", file=self.stdout)
        return table

    def _state(self, root: Root | State) -> State:
        return chosen_state(self.states, root)

    def trans_rdm1(
        self, bra: Root, ket: Root, species: Name | None = None, state: int | None = None
    ) -> ArrayBySpecies:
        """See `State.trans_rdm1`."""
        return self._state(bra).trans_rdm1(self._state(ket), species, state)

    def make_rdm1(
        self,
        root: Root = 0,
        species: Name | None = None,
        state: int | None = None,
        ao_repr: bool = False,
    ) -> ArrayBySpecies:
        """See `State.make_rdm1`."""
        return self._state(root).make_rdm1(species, state, ao_repr)

    def trans_rdm2(self, bra: Root, ket: Root, species: Names | None = None) -> ArrayByPair:
        """See `State.trans_rdm2`."""
        left, right = self._state(bra), self._state(ket)
        problem = replace(left.problem, max_memory=self.max_memory)  # It may have been raised.
        vector = right.projected(left.problem).vector
        return State(problem, left.vector).trans_rdm2(State(problem, vector), species)

    def make_rdm2(self, root: Root = 0, species: Names | None = None) -> ArrayByPair:
        """See `State.make_rdm2`."""
        vector = self._state(root).normalized().vector
        return self.trans_rdm2(vector, vector, species)

    def natural_orbitals(
        self, root: Root = 0, species: Name | None = None
    ) -> NaturalOrbitals | dict[str, NaturalOrbitals]:
        """See `State.natural_orbitals`."""
        return self._state(root).natural_orbitals(species)

    def wave_function(
        self, *positions: ArrayLike, root: Root = 0, states: Sequence[int] | None = None
    ) -> np.ndarray:
        """See `State.wave_function`."""
        return self._state(root).wave_function(*positions, states=states)

    def density(
        self,
        points: ArrayLike,
        root: Root = 0,
        species: Name | None = None,
        state: int | None = None,
    ) -> ArrayBySpecies:
        """See `State.density`."""
        return self._state(root).density(points, species, state)

    def pair_density(
        self, r1: ArrayLike, r2: ArrayLike, root: Root = 0, species: Names | None = None
    ) -> ArrayByPair:
        """See `State.pair_density`."""
        return self._state(root).pair_density(r1, r2, species)

    def pair_distribution(
        self, r: ArrayLike, root: Root = 0, species: Names | None = None
    ) -> ArrayByPair:
        """See `State.pair_distribution`."""
        return self._state(root).pair_distribution(r, species)

    def rms_radius(self, root: Root = 0, species: Name | None = None) -> float | dict[str, float]:
        """See `State.rms_radius`."""
        return self._state(root).rms_radius(species)

    def rms_distance(
        self, root: Root = 0, species: Names | None = None
    ) -> float | dict[tuple[str, str], float]:
        """See `State.rms_distance`."""
        return self._state(root).rms_distance(species)

    def internal_populations(self, root: Root = 0, species: Name | None = None) -> ArrayBySpecies:
        """See `State.internal_populations`."""
        return self._state(root).internal_populations(species)

    def angular_momentum(self, root: Root = 0) -> float:
        """See `State.angular_momentum`."""
        return self._state(root).angular_momentum()

    def spin_square(self, root: Root = 0, species: Name | None = None) -> tuple[float, float]:
        """See `State.spin_square`."""
        return self._state(root).spin_square(species)

    def energy_parts(self, root: Root = 0) -> dict[str, float]:
        """See `State.energy_parts`."""
        return self._state(root).energy_parts()

    def tan_contact(
        self, root: Root = 0, species: Names | None = None
    ) -> float | dict[tuple[str, str], float]:
        """See `State.tan_contact`."""
        return self._state(root).tan_contact(species)


def _mol_fci(mol: TrapMole, norb: int | None = None, **options: object) -> FCI:
    """Return `pt.FCI(mol, norb)`, with the options set."""
    return FCI(mol, norb).set(**options)


TrapMole.FCI = _mol_fci
