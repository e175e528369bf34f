"""Two-body integrals over orbitals: choose the cheapest route, and reuse what can be reused."""

import hashlib
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyscf_trap.integrals.grid_integrals import GridRoute
from pyscf_trap.integrals.hermite import R_COST
from pyscf_trap.integrals.orbital_centers import BLOCK_COST, CenterRoute
from pyscf_trap.integrals.orbital_hermite import HermiteRoute
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals, require_room
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.integrals.shells import Shell, hermite_count
from pyscf_trap.model.interactions import Contact, InteractionSum
from pyscf_trap.numerics.memory import CACHED
from pyscf_trap.numerics.tolerances import ROUNDING

# Up to this many Hermite Gaussians, the routes without a grid are always quick enough.
_ALWAYS_EXACT = 6000
# A route that fits in memory stands in for one that does not, if at most this much slower.
_PATIENCE = 10
# Larger integrals are not remembered.
_REMEMBERED_BYTES = 200e6

# The latest integrals of a single potential at unit amplitude. They are linear in it, so a scan
# over the depth computes them once. There is never more than one entry.
_latest: dict[tuple, np.ndarray] = {}


def forget_integrals() -> None:
    """Drop the remembered integrals, as a benchmark must."""
    _latest.clear()


def _expansion_bytes(shells: Sequence[Shell], symmetry: Reflections) -> float:
    """Return the memory that the direct route needs for each pair of orbitals."""
    # Along an axis with every centre on the mirror, half of the expansion vanishes.
    planar = np.ptp([shell.center for shell in shells], axis=0) == 0
    return 24 * hermite_count(shells) / 2 ** (int(planar @ AXES) & symmetry.mirrors).bit_count()


def bytes_per_pair(shells: Sequence[Shell], symmetry: Reflections) -> float:
    """Return the working memory for each pair of orbitals, as far as it is known beforehand."""
    return _expansion_bytes(shells, symmetry) if hermite_count(shells) <= _ALWAYS_EXACT else 0.0


class _Plan(NamedTuple):
    """What a route costs, in operations and in bytes beside the result; None is the direct one."""

    operations: float
    size: float
    route: CenterRoute | GridRoute | None = None


class OrbitalIntegrals:
    """Makes (pq|rs) over two sets of normalised orbitals, for any interaction.

    No integral errs by more than about `threshold` times the largest. The grid, which serves bases
    with many centres, goes no lower than 1e-9.
    """

    def __init__(
        self,
        shells: Sequence[Shell],
        left: Orbitals,
        right: Orbitals,
        symmetry: Reflections,
        max_memory: float,
        threshold: float = ROUNDING,
    ) -> None:
        self.shells, self.left, self.right = shells, left, right
        self.symmetry, self.max_memory, self.threshold = symmetry, max_memory, threshold

    def __call__(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        if not interaction.terms:
            return PairIntegrals(self.left, self.right)
        if interaction.contact:
            interaction.contact.coupling(reduced_mass)  # Refuses an infinite scattering length.
        if len(interaction.terms) > 1 or self._result_size > _REMEMBERED_BYTES:
            return self._compute(interaction, reduced_mass)
        (term,) = interaction.terms
        if not term.amplitude:
            return self._compute(interaction, reduced_mass)
        unit = InteractionSum.of(term.with_amplitude(1.0))
        key = (self._fingerprint, unit, reduced_mass, self.threshold)
        values = _latest.get(key)
        if values is None:
            _latest.clear()
            values = _latest[key] = self._compute(unit, reduced_mass).values
        return PairIntegrals(self.left, self.right, term.amplitude * values)

    @property
    def _result_size(self) -> float:
        return 8.0 * (self.left.pair_counts @ self.right.pair_counts)

    @cached_property
    def _fingerprint(self) -> bytes:
        arrays = [a for s in self.shells for a in (s.center, s.exponents, s.radial, s.angular)]
        arrays += [a for side in (self.left, self.right) for a in (side.coefficients, side.labels)]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    @cached_property
    def _direct(self) -> HermiteRoute:
        spare = min(1e6 * self.max_memory, sys.maxsize) - self._result_size - self._direct_plan.size
        # About a dozen scratch arrays are in use at once.
        room = max(int(spare / (12 * 8)), 2 * CACHED)
        return HermiteRoute(self.shells, self.left, self.right, room)

    @cached_property
    def _direct_plan(self) -> _Plan:
        counts = np.maximum(self.left.pair_counts, self.right.pair_counts).astype(float)
        hermites = float(hermite_count(self.shells))
        return _Plan(
            hermites**2 * (R_COST + 2 * counts.sum()) / (1 + (self.right is self.left))
            + 2 * hermites * counts @ counts,
            counts.sum() * _expansion_bytes(self.shells, self.symmetry),
        )

    @cached_property
    def _centers_plan(self) -> _Plan:
        route = CenterRoute(self.shells, self.left, self.right, self.threshold)
        return _Plan(*route.cost(), route)

    @cached_property
    def _grid(self) -> GridRoute:
        orbitals = Primitives.of(self.shells), self.left, self.right, self.symmetry
        return GridRoute(*orbitals, self.threshold, self.max_memory)

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        hermites, (operations, size, _) = hermite_count(self.shells), self._direct_plan
        # The direct route makes R for some fifty wavenumbers.
        plans = [_Plan(operations + 50.0 * R_COST * hermites**2, size + 8.0 * hermites**2)]
        if hermites > _ALWAYS_EXACT / 5:
            cost = self._grid.cost(self._grid.axes_within(radii.max()), True)
            plans.append(_Plan(*cost, self._grid))
        plan = self._best(plans)
        require_room(self.left, self.right, plan.size, self.max_memory)
        return (self._grid if plan.route else self._direct).distance_distribution(weights, radii)

    def operations(self, interaction: InteractionSum) -> float:
        """Return about how many multiplications the integrals take."""
        # The strength of a Contact, which may be infinite, makes no difference.
        ranged, contact = interaction.without_contact(), InteractionSum.of(Contact(1.0))
        return self._plan(ranged if ranged.has_range else contact, 1.0).operations

    def _compute(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        plan = self._plan(interaction, reduced_mass)
        require_room(self.left, self.right, plan.size, self.max_memory)
        return (plan.route or self._direct).integrals(interaction, reduced_mass)

    def _plan(self, interaction: InteractionSum, reduced_mass: float) -> _Plan:
        plans = [self._direct_plan]
        if hermite_count(self.shells) > _ALWAYS_EXACT:
            axes = self._grid.axes(interaction, reduced_mass)
            plans.append(_Plan(*self._grid.cost(axes, interaction.has_range), self._grid))
        centers = len({tuple(shell.center) for shell in self.shells})
        if 1 < centers < self._best(plans).operations / BLOCK_COST:
            plans.append(self._centers_plan)
        return self._best(plans)

    def _best(self, plans: list[_Plan]) -> _Plan:
        quickest = min(plans, key=lambda plan: plan.operations)
        fitting = [
            plan
            for plan in plans
            if self._result_size + plan.size <= 1e6 * self.max_memory
            and plan.operations < _PATIENCE * quickest.operations
        ]
        return min(fitting, key=lambda plan: plan.operations, default=quickest)
