"""Two-body integrals over orbitals: choose the cheaper route, and reuse what can be reused."""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_trap.integrals.orbital_grid import GridIntegrals, GridRoute
from pyscf_trap.integrals.orbital_hermite import HermiteRoute
from pyscf_trap.integrals.orbital_pairs import Orbitals, PairIntegrals
from pyscf_trap.integrals.primitives import Primitives
from pyscf_trap.integrals.reflections import AXES, Reflections
from pyscf_trap.integrals.shells import Shell, hermite_count
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.numerics.memory import CACHED, require_memory

# Up to this many Hermite Gaussians, the exact route is always quick enough.
_ALWAYS_EXACT = 6000
#: One element of R takes about as long as this many operations of a matrix product.
R_COST = 600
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
    """Return the memory that the exact route needs for each pair of orbitals."""
    # Along an axis with every centre on the mirror, half of the expansion vanishes.
    planar = np.ptp([shell.center for shell in shells], axis=0) == 0
    return 24 * hermite_count(shells) / 2 ** (int(planar @ AXES) & symmetry.mirrors).bit_count()


def bytes_per_pair(shells: Sequence[Shell], symmetry: Reflections) -> float:
    """Return the working memory for each pair of orbitals, as far as it is known beforehand."""
    return _expansion_bytes(shells, symmetry) if hermite_count(shells) <= _ALWAYS_EXACT else 0.0


@dataclass(frozen=True)
class _Plan:
    """What a route costs, in operations and bytes. The exact route has no grid."""

    operations: float
    size: float
    grid: GridIntegrals | None = None


class OrbitalIntegrals:
    """Makes (pq|rs) over two sets of orbitals, for any interaction."""

    def __init__(
        self,
        shells: Sequence[Shell],
        left: Orbitals,
        right: Orbitals,
        symmetry: Reflections,
        max_memory: float,
    ) -> None:
        self.shells, self.left, self.right = shells, left, right
        self.symmetry, self.max_memory = symmetry, max_memory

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
        key = (self._fingerprint, unit, reduced_mass)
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
    def _hermite(self) -> HermiteRoute:
        return HermiteRoute(self.shells, self.left, self.right, self._room(self._exact_plan()))

    @cached_property
    def _grid(self) -> GridRoute:
        return GridRoute(Primitives.of(self.shells), self.left, self.right, self.symmetry)

    def distance_distribution(self, weights: PairIntegrals, radii: np.ndarray) -> np.ndarray:
        """Return Σ weights · (pq|δ(r₁₂ − r)|rs) for each radius r."""
        plan = self._exact_plan()
        if hermite_count(self.shells) > _ALWAYS_EXACT:
            grid = self._grid.within(min(radii.max(), self._grid.diameter))
            on_grid = self._grid_plan(grid, grid.point_count / 20)
            plan = min(plan, on_grid, key=lambda each: each.operations)
        return self._route(plan).distance_distribution(weights, radii)

    def operations(self, interaction: InteractionSum) -> float:
        """Return about how many multiplications the integrals take."""
        return self._plan(interaction).operations

    def _compute(self, interaction: InteractionSum, reduced_mass: float) -> PairIntegrals:
        return self._route(self._plan(interaction)).integrals(interaction, reduced_mass)

    @property
    def _counts(self) -> np.ndarray:
        return np.maximum(self.left.pair_counts, self.right.pair_counts).astype(float)

    def _exact_plan(self) -> _Plan:
        counts, hermites = self._counts, float(hermite_count(self.shells))
        return _Plan(
            hermites**2 * (R_COST + 2 * counts.sum()) + 2 * hermites * counts @ counts,
            self._result_size + counts.sum() * _expansion_bytes(self.shells, self.symmetry),
        )

    def _grid_plan(self, grid: GridIntegrals, terms: float) -> _Plan:
        counts = self._counts
        arrays = 2 * (counts.max() + len(self.left) + len(self.right))
        size = self._result_size + 8 * arrays * grid.point_count
        return _Plan(terms * (counts @ counts + 500 * counts.sum()), size, grid)

    def _plan(self, interaction: InteractionSum) -> _Plan:
        exact = self._exact_plan()
        if hermite_count(self.shells) <= _ALWAYS_EXACT:
            return exact
        reach = self._grid.reach(interaction)
        grid = self._grid.within(reach)
        on_grid = self._grid_plan(grid, grid.wave_count(reach))
        quick, slow = sorted([exact, on_grid], key=lambda each: each.operations)
        only_slow_fits = slow.size <= 1e6 * self.max_memory < quick.size
        return slow if only_slow_fits and slow.operations < _PATIENCE * quick.operations else quick

    def _room(self, plan: _Plan) -> int:
        """Return the elements of a scratch array for which the plan leaves memory."""
        spare = min(1e6 * self.max_memory, sys.maxsize) - plan.size
        # About a dozen such arrays are in use at once.
        return max(int(spare / (12 * 8)), 2 * CACHED)

    def _route(self, plan: _Plan) -> HermiteRoute | GridIntegrals:
        job = f"Transforming the two-body integrals to {len(self.left)} orbitals"
        require_memory(job, plan.size, self.max_memory, "use fewer orbitals (norb)")
        if plan.grid is None:
            return self._hermite
        plan.grid.room = self._room(plan)
        return plan.grid
