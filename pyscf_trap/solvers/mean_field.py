"""Hartree for bosons and Hartree–Fock for fermions, coupled for mixtures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger

from pyscf_trap.basis.automatic import is_automatic
from pyscf_trap.basis.cloud import Cloud, Group, groups_of
from pyscf_trap.basis.first_order import first_order_doubts
from pyscf_trap.basis.large_cloud import large_cloud
from pyscf_trap.basis.targets import level_count
from pyscf_trap.checks import basis as basis_checks
from pyscf_trap.checks import cloud as cloud_checks
from pyscf_trap.checks.stand_in import stand_in_doubts
from pyscf_trap.integrals.orbital_pairs import Orbitals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.landscape.escape import escape_energy
from pyscf_trap.many_body.product_state import ProductState, canonical, lowest_product_state
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Name
from pyscf_trap.model.validation import flag, points_in_space
from pyscf_trap.numerics.memory import require_memory
from pyscf_trap.numerics.spectra import leading_signs
from pyscf_trap.orbitals.choice import whole_levels
from pyscf_trap.orbitals.cloud import orbitals_for_cloud, relax_on_grid, resembles
from pyscf_trap.orbitals.one_body import OneBody
from pyscf_trap.plugin.mole import TrapMole
from pyscf_trap.solvers.base import Solver
from pyscf_trap.states.state import ArrayBySpecies

# The default orbitals are enlarged by the cloud's own if that gains this share of the energy,
# which is also what the grid is good to.
_WORTHWHILE = 2e-4
# From this many atoms on, the cloud's own orbitals do the work, and few of the trap's are kept.
_CONDENSATE = 100
# The integrals are held this many times: as made, as remembered, and sorted for exchange.
_COPIES = 3


@dataclass(frozen=True)
class _Solution:
    """For each species, its groups' orbitals [group, function, orbital] and their occupations.

    `cloud` is the grid's, if the basis and the orbitals were chosen to imitate it.
    """

    one_body: OneBody
    coefficients: list[np.ndarray]
    occupations: list[np.ndarray]
    cloud: Cloud | None


class MeanField(Solver):
    """The best product state: in each internal state, one orbital or one determinant.

    That is Hartree for bosons, which for a `Contact` is the Gross–Pitaevskii equation with N − 1
    in place of N, and Hartree–Fock for fermions. `FCI(mean_field)` works in the orbitals found.

    The options are set as attributes, or in `run`. `conv_tol`, `lindep`, `max_memory` and
    `verbose` are as for `FCI`.

    Args:
        mol: The atoms and their trap, as `M` returns them.
        norb: Work within this many of the trap's lowest states, or by species a dict of numbers.
            Default: all of a small basis; of a large automatic one, the lowest and those that the
            cloud needs.

    Attributes:
        restricted: Option, default True. As in RHF, a species' internal states share their
            orbitals if they hold equally many atoms. False gives the counterpart of UHF.
        max_cycle: Option, default 2000: the most steps of descent from each start.
        e_tot: The energy of all atoms together.
        converged: Whether the descent has reached a minimum.
        error: How far `e_tot` may lie from the mean field's energy in a complete basis, as a grid
            shows. None if the cloud was not solved on a grid.
        mo_coeff: The orbitals [basis function, orbital], the occupied first. Where the internal
            states differ, it has a first axis over them, as in UHF. For a mixture, a dict by name.
            In each orbital, the first coefficient of the largest size is positive.
        mo_energy: Their energies, laid out alike. A condensate's first is its chemical potential.
        mo_occ: The number of atoms in each, laid out alike.

    Examples:
        >>> mol = pt.M(pt.Harmonic(), pt.Contact(0.00433), pt.Bosons(1000), verbose=0)
        >>> field = pt.MeanField(mol).run()
        >>> print(f"{field.e_tot / 1000:.2f} {field.mo_energy[0]:.2f}")
        2.42 3.04
    """

    option_names: ClassVar[set[str]] = Solver.option_names | {"restricted"}
    error: float | None = None

    def __init__(self, mol: TrapMole, norb: int | Mapping[str, int] | None = None) -> None:
        super().__init__(mol, norb)
        self.restricted = True
        self.max_cycle = 2000
        self.mo_coeff: Any = None
        self.mo_energy: Any = None
        self.mo_occ: Any = None
        self._solution: _Solution | None = None

    def kernel(self, **options: object) -> float:
        """Set the `options`, minimise the energy, and return it."""
        self.set(**options)
        self.e_tot = self.error = self.mo_coeff = self.mo_energy = self.mo_occ = self._solution = (
            None
        )
        restricted = flag("restricted", self.restricted)
        one_body = self._begin(symmetry=True)
        groups = groups_of(one_body.system, restricted)
        self._report(first_order_doubts(one_body.system))
        self._report(stand_in_doubts(one_body.system, [-np.inf], molecular=False))
        orbitals, levels = self._trap_orbitals(one_body)
        starts: list[np.ndarray] = []
        counts = list(map(len, orbitals))
        may_add = self.norb is None and any(
            count < len(one_body.eigenstates(species)[0]) for species, count in enumerate(counts)
        )

        # The automatic basis was made for this cloud, and need not suit one atom by itself.
        cloud = large_cloud(one_body.system) if is_automatic(one_body.mol.basis) else None
        imitating = cloud is not None and self.norb is None
        if cloud is None:
            self._report(basis_checks.lowest_levels(one_body))
        elif may_add:
            orbitals, levels, starts = orbitals_for_cloud(one_body, counts, groups, cloud)
        state = self._minimize(one_body, groups, orbitals, levels, starts)

        # Below that cloud's energy, the state has broken a symmetry and needs a check of its own.
        lacks_cloud = cloud is None or cloud_checks.excess(state, cloud) < -_WORTHWHILE
        is_weak = lacks_cloud and not cloud_checks.needs_grid(one_body, orbitals, groups, state)
        if lacks_cloud and not is_weak:
            cloud = relax_on_grid(one_body, groups, orbitals, state.projectors, self.max_memory)
            if (
                may_add
                and cloud
                and cloud.settled
                and cloud_checks.excess(state, cloud) > _WORTHWHILE
            ):
                orbitals, levels, starts = orbitals_for_cloud(one_body, counts, groups, cloud)
                state = self._minimize(one_body, groups, orbitals, levels, starts)

        self._store(one_body, groups, orbitals, state, cloud if imitating else None)
        if cloud is not None and cloud.settled:
            self.error = abs(state.energy - cloud.energy) + _WORTHWHILE * abs(
                cloud.energy - cloud.floor
            )
        if not state.converged:
            cause = f"The mean field has NOT converged in {self.max_cycle} steps."
            self._report([Doubt("not-converged", cause, "Raise max_cycle.")])
        elif doubts := [*cloud_checks.stability(one_body, orbitals, groups, state)]:
            self._report(doubts)
        elif not is_weak:
            self._report(cloud_checks.outgrown(one_body, orbitals, groups, state, cloud))
        self._report(stand_in_doubts(one_body.system, self.e_tot, molecular=False))
        logger.note(self, "Mean-field energy = %s", one_body.system.show.energy(self.e_tot, ".12g"))
        return self.e_tot

    def _orbital_count(self, one_body: OneBody, species: int, wanted: int | None) -> int:
        # Unlike full CI's, the cost does not grow with the number of atoms.
        energies = one_body.eigenstates(species)[0]
        if wanted:
            return min(wanted, len(energies))
        usual, system = one_body.mol.layout.orbital_count, one_body.system
        if usual is None:
            return len(energies)
        # Unbound levels are diffuse, and make the integrals costly. The cloud's own replace them.
        threshold = escape_energy(system.traps[species], system.species[species].mass)
        condensate = system.atom_count >= _CONDENSATE and large_cloud(system) is not None
        useful = 0 if condensate else int(np.searchsorted(energies, threshold))
        return whole_levels(energies, min(usual, max(useful, level_count(system, species))))

    def _minimize(
        self,
        one_body: OneBody,
        groups: list[Group],
        orbitals: Sequence[Orbitals],
        levels: list[np.ndarray],
        starts: list[np.ndarray],
    ) -> ProductState:
        system = one_body.system
        sizes = [orbitals[a].pair_counts @ orbitals[b].pair_counts for a, b in system.interactions]
        job = f"The mean field in {len(orbitals[0])} orbitals"
        require_memory(
            job, 8.0 * _COPIES * sum(sizes), self.max_memory, "use fewer orbitals (norb)"
        )
        integrals = {
            pair: one_body.pair_integrals(orbitals, pair, self.max_memory)(
                interaction, system.reduced_mass(pair)
            )
            for pair, interaction in system.interactions.items()
        }
        return lowest_product_state(
            groups, levels, integrals, self.conv_tol, self.max_cycle, starts
        )

    def _store(
        self,
        one_body: OneBody,
        groups: list[Group],
        orbitals: list[Orbitals],
        state: ProductState,
        cloud: Cloud | None,
    ) -> None:
        rows: list[list[tuple[np.ndarray, ...]]] = [[] for _ in orbitals]
        for group, fock, projector in zip(groups, state.focks, state.projectors, strict=True):
            basis = orbitals[group.species]
            energies, vectors = canonical(fock, projector, basis.labels)
            occupations = (np.arange(len(basis)) < group.occupied) * float(group.weight)
            coefficients = basis.coefficients @ vectors
            coefficients *= leading_signs(coefficients)
            rows[group.species].append((coefficients, energies, occupations))
        columns = [[np.array([row[k] for row in own]) for own in rows] for k in range(3)]
        self.e_tot, self.converged = state.energy, state.converged
        self._solution = _Solution(one_body, columns[0], columns[2], cloud)
        self.mo_coeff, self.mo_energy, self.mo_occ = (
            one_body.system.by_species(
                [(own[0] if len(own) == 1 else own).copy() for own in column]
            )
            for column in columns
        )

    def _weighted_orbitals(self, species: int) -> np.ndarray:
        """Return the occupied orbitals [function, orbital], each times √occupation."""
        solution = self._solved()
        pairs = zip(solution.coefficients[species], solution.occupations[species], strict=True)
        return np.hstack([(own * np.sqrt(atoms))[:, atoms > 0] for own, atoms in pairs])

    def _solved(self) -> _Solution:
        if self._solution is None:
            raise RuntimeError("There are no orbitals yet. Call run() or kernel() first.")
        return self._solution

    def make_rdm1(self, species: Name | None = None) -> ArrayBySpecies:
        """Return the density matrix over the basis functions, summed over internal states.

        Args:
            species: A name or position. Default: the only species, or a dict of all by name.
        """

        def compute(index: int) -> np.ndarray:
            orbitals = self._weighted_orbitals(index)
            return orbitals @ orbitals.T

        return self._solved().one_body.system.each_species(compute, species)

    def density(self, points: ArrayLike, species: Name | None = None) -> ArrayBySpecies:
        """Return the density, which integrates to the number of atoms.

        For many bosons in the default basis and orbitals it is the grid's, without the ripples
        that Gaussians leave in a large cloud.

        Args:
            points: Positions, of shape (..., 3).
            species: A name or position. Default: the only species, or a dict of all by name.
        """
        one_body, places = self._solved().one_body, points_in_space(points)
        cloud, flat = self._solved().cloud, places.reshape(-1, 3)

        def compute(index: int) -> np.ndarray:
            weighted = self._weighted_orbitals(index)
            if cloud and cloud.settled and resembles(one_body, index, weighted, cloud):
                return cloud.density(index, flat).reshape(places.shape[:-1])
            values = Primitives.of(one_body.shells).at_points(weighted, flat)
            return np.sum(values**2, axis=1).reshape(places.shape[:-1])

        return one_body.system.each_species(compute, species)
