"""Hartree for bosons and Hartree–Fock for fermions, coupled for mixtures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pyscf.lib import logger
from scipy.optimize import minimize

from pyscf_trap.basis.resolution import beyond_first_order
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.integrals.reflections import AXES
from pyscf_trap.many_body.pair_matrices import PairOperator
from pyscf_trap.model.messages import warn
from pyscf_trap.model.system import Pair, System
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import blockwise_eigh, level_spacing
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.base import Solver, by_species

# How strongly each start is stirred. The first keeps the trap's symmetry; the others can leave
# it, as attracting atoms do when they gather in one of several wells.
_STIRRING = (0.0, 0.05, 0.5)
# A stable attractive condensate has at most about this many times the kinetic energy of a free one.
_COLLAPSE = 2.5


@dataclass(frozen=True)
class _Group:
    """Internal states of one species that share their orbitals, with `atoms` in each."""

    species: int
    states: tuple[int, ...]
    atoms: int
    bosonic: bool

    @property
    def occupied(self) -> int:
        return 1 if self.bosonic else self.atoms

    @property
    def filling(self) -> int:
        """The atoms of one internal state in each occupied orbital."""
        return self.atoms if self.bosonic else 1


def _groups(system: System, restricted: bool) -> list[_Group]:
    groups = []
    for species, kind in enumerate(system.species):
        filled = [state for state, count in enumerate(kind.counts) if count]
        shared = restricted and len({kind.counts[state] for state in filled}) == 1
        for states in [tuple(filled)] if shared else [(state,) for state in filled]:
            groups.append(_Group(species, states, kind.counts[states[0]], kind.exchange_sign > 0))
    return groups


class _Functional:
    """The energy as a function of each group's occupied orbitals, in the trap's eigenstates."""

    def __init__(
        self,
        groups: list[_Group],
        levels: list[np.ndarray],
        integrals: Mapping[Pair, PairIntegrals],
    ) -> None:
        self.groups, self.levels, self.integrals = groups, levels, integrals
        self.exchange = {a: PairOperator(each, 1) for (a, b), each in integrals.items() if a == b}
        self.spacing = min(map(level_spacing, levels))

    def fock_matrices(self, projectors: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
        """Return the energy and each group's Fock matrix."""
        focks = [np.diag(self.levels[group.species]) for group in self.groups]
        for source, projector, own in zip(self.groups, projectors, focks, strict=True):
            # Among fermions, exchange cancels an atom's pull on itself; a boson's is left out.
            exchanging = not source.bosonic and source.species in self.exchange
            for group, fock in zip(self.groups, focks, strict=True):
                first, second = sorted((group.species, source.species))
                atoms = source.filling * len(source.states) - (group is source and not exchanging)
                if atoms:
                    field = self.integrals[first, second].direct_field(
                        projector, group.species == first
                    )
                    fock += atoms * field
            if exchanging:
                own -= self.exchange[source.species](projector)
        energy = sum(
            group.filling * len(group.states) / 2
            * (np.vdot(fock, projector) + self.levels[group.species] @ projector.diagonal())
            for group, fock, projector in zip(self.groups, focks, projectors, strict=True)
        )  # fmt: skip
        return float(energy), focks

    def stiffness(self, projectors: Sequence[np.ndarray]) -> float:
        """Return roughly how much the interaction raises the energy's curvature."""
        fields = (
            fock - np.diag(self.levels[group.species])
            for group, fock in zip(self.groups, self.fock_matrices(projectors)[1], strict=True)
        )
        return 1 + max(np.abs(field).max() for field in fields) / self.spacing

    def minimize(self, stirring: float, max_cycle: int) -> tuple[float, list[np.ndarray], float]:
        """Return the energy, the projectors and the gradient's norm at a local minimum.

        Unlike iterating the Fock matrix, descent cannot oscillate when the atoms attract.
        """
        shapes = [(len(self.levels[group.species]), group.occupied) for group in self.groups]
        weights = [group.filling * len(group.states) for group in self.groups]
        # Scaling each coefficient by its excitation energy makes the minimum nearly round.
        scales = (
            np.concatenate(
                [
                    (
                        weight * (1 + np.maximum(levels - levels[count - 1], 0) / self.spacing)
                    ).repeat(count)
                    for group, weight, (_, count) in zip(self.groups, weights, shapes, strict=True)
                    for levels in [self.levels[group.species]]
                ]
            )
            ** -0.5
        )
        ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

        def evaluate(variables: np.ndarray) -> tuple[float, np.ndarray, list[np.ndarray]]:
            parts = np.split(variables * scales, ends)
            occupied = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
            duals = [np.linalg.solve(each.T @ each, each.T).T for each in occupied]
            projectors = [dual @ each.T for dual, each in zip(duals, occupied, strict=True)]
            energy, focks = self.fock_matrices(projectors)
            gradients = [
                2 * weight * (fock @ dual - projector @ (fock @ dual)).ravel()
                for weight, fock, dual, projector in zip(
                    weights, focks, duals, projectors, strict=True
                )
            ]
            return (
                energy / self.spacing,
                np.concatenate(gradients) * scales / self.spacing,
                projectors,
            )

        start = np.concatenate([np.eye(*shape).ravel() for shape in shapes]) / scales
        start += (
            stirring * np.random.default_rng(0).normal(size=len(start)) * scales / scales.max() ** 2
        )
        options = {"maxiter": max_cycle, "ftol": 0, "gtol": 1e-9, "maxcor": 30}
        best = minimize(
            lambda x: evaluate(x)[:2], start, jac=True, method="L-BFGS-B", options=options
        )
        energy, gradient, projectors = evaluate(best.x)
        return energy * self.spacing, projectors, float(np.linalg.norm(gradient))


def _canonical(
    fock: np.ndarray, projector: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Fock matrix's energies and vectors, the occupied first.

    They get a definite parity under each mirror that the solution keeps.
    """
    changes = labels[:, None] ^ labels
    impurity = np.abs(projector) + np.abs(fock) / (np.abs(fock).max() or 1)
    kept = sum(axis for axis in AXES if impurity[changes & axis > 0].max(initial=0) < 1e-6)
    shifted = fock - (1 + 1e3 * np.abs(fock).sum(axis=0).max()) * projector
    vectors = blockwise_eigh(shifted, labels & kept)[1]
    return np.sum(vectors * (fock @ vectors), axis=0), vectors


class MeanField(Solver):
    """The best product state: in each internal state, one orbital or one determinant.

    Options, as attributes or in `run`:
        norb: Work within the lowest `norb` states of the trap.
        restricted: As in RHF, a species' internal states share their orbitals if they hold
            equally many atoms. Set it to False for the counterpart of UHF.
        conv_tol, max_cycle, lindep, max_memory, verbose: As for `FCI`.

    Results:
        e_tot, converged.
        mo_coeff, mo_energy, mo_occ: As in RHF, or as in UHF with a first axis over the internal
            states where those differ. For a mixture, dicts by name.

    `FCI(mean_field)` works in these orbitals.
    """

    option_names: ClassVar[set[str]] = Solver.option_names | {"restricted"}

    def __init__(self, mol: TrapMole, norb: int | Mapping[str, int] | None = None) -> None:
        super().__init__(mol, norb)
        self.restricted = True
        self.max_cycle = 2000
        self.mo_coeff: Any = None
        self.mo_energy: Any = None
        self.mo_occ: Any = None

    def kernel(self, **options: Any) -> float:
        """Minimise the energy, and return it."""
        self.set(**options)
        one_body = self._begin(symmetry=True)
        system = one_body.system
        for interaction in system.interactions.values():
            self._report(beyond_first_order(one_body.shells, interaction))
        orbitals, levels = self._trap_orbitals(one_body)
        sizes = [orbitals[a].pair_counts @ orbitals[b].pair_counts for a, b in system.interactions]
        job = f"The mean field in {len(orbitals[0])} orbitals"
        require_memory(job, 24.0 * sum(sizes), self.max_memory, "use fewer orbitals (norb)")
        integrals = {
            pair: self._integrals(one_body, orbitals, pair)(interaction, system.reduced_mass(pair))
            for pair, interaction in system.interactions.items()
        }
        functional = _Functional(_groups(system, self.restricted), levels, integrals)
        tolerance = self.conv_tol * min(functional.spacing, 1.0)

        energy, projectors, gradient = functional.minimize(_STIRRING[0], self.max_cycle)
        for stirring in _STIRRING[1:]:
            other = functional.minimize(stirring, self.max_cycle)
            if other[0] < energy - max(tolerance, 1e-13 * abs(energy)):
                energy, projectors, gradient = other
        self.e_tot = energy
        # Descent ends where rounding hides the energy's changes, however small conv_tol is. The
        # stronger the field, the steeper the minimum, and the larger the gradient left there.
        rounding = 1e-13 * abs(energy) * functional.stiffness(projectors)
        self.converged = gradient**2 * functional.spacing < max(tolerance, rounding)
        self._store(one_body, orbitals, functional, projectors)
        if not self.converged:
            warn(
                self,
                f"The mean field has NOT converged in {self.max_cycle} steps. Raise max_cycle.",
            )
        self._check_collapse(one_body, orbitals, functional.groups, projectors)
        logger.note(self, "Mean-field energy = %.12g", self.e_tot)
        return self.e_tot

    def _store(
        self,
        one_body: OneBody,
        orbitals: list[Orbitals],
        functional: _Functional,
        projectors: list[np.ndarray],
    ) -> None:
        self._system = one_body.system
        results: list[list[tuple[np.ndarray, ...]]] = [[] for _ in orbitals]
        focks = functional.fock_matrices(projectors)[1]
        for group, fock, projector in zip(functional.groups, focks, projectors, strict=True):
            basis = orbitals[group.species]
            energies, vectors = _canonical(fock, projector, basis.labels)
            occupations = (np.arange(len(basis)) < group.occupied) * float(
                group.filling * len(group.states)
            )
            results[group.species].append((basis.coefficients @ vectors, energies, occupations))
        self._results = [
            [np.array(column) for column in zip(*each, strict=True)] for each in results
        ]
        self.mo_coeff, self.mo_energy, self.mo_occ = (
            by_species(
                self._system,
                [each[k][0] if len(each[k]) == 1 else each[k] for each in self._results],
            )
            for k in range(3)
        )

    def _check_collapse(
        self,
        one_body: OneBody,
        orbitals: list[Orbitals],
        groups: list[_Group],
        projectors: list[np.ndarray],
    ) -> None:
        if all(each.contact_length >= 0 for each in one_body.system.interactions.values()):
            return
        for group, projector in zip(groups, projectors, strict=True):
            coefficients = orbitals[group.species].coefficients
            kinetic = coefficients.T @ one_body.kinetic[group.species] @ coefficients
            if np.vdot(kinetic, projector) > _COLLAPSE * kinetic.diagonal()[: group.occupied].sum():
                warn(
                    self,
                    "The cloud has collapsed under the attractive Contact: only the basis holds it "
                    "up, and the energy means nothing. Use fewer atoms or a weaker attraction.",
                )
                return

    def make_rdm1(self, species: str | int | None = None) -> Any:
        """Return the density matrix over the basis functions, summed over internal states."""
        if self.e_tot is None:
            raise RuntimeError("There are no orbitals yet. Call run() or kernel() first.")
        densities = [
            np.einsum("sip,sp,sjp->ij", coefficients, occupations, coefficients, optimize=True)
            for coefficients, _, occupations in self._results
        ]
        return by_species(self._system, densities, species)
