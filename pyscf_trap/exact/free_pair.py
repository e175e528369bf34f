"""Two atoms without a trap: the solution at zero energy, and the dimer's levels."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import spsolve

from pyscf_trap.exact.radial_elements import (
    RadialElements,
    attractive_phase,
    lowest_states,
    radial_doubts,
    refine,
)
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

# A potential's size is the radius that holds this share of ∫ √|U| dr.
_BULK = 0.9
# Levels are found in a box so many times the size or a, where the last has long decayed. One whose
# a exceeds so many sizes would drown in rounding, but is universal.
_FAR = 3e3
# Where the levels never end, the box holds so many half waves.
_MOST_NODES = 60


class BoundStates(np.ndarray):
    """An array of energies, with their `error`, and with `warnings` and `converged`.

    What is computed from it, or taken out of it, is a plain array.
    """

    error: np.ndarray | None = None
    _doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, energies: Any, error: Any, doubts: Iterable[Doubt] = ()) -> "BoundStates":
        levels = np.array(energies, dtype=float).view(cls)
        levels.error, levels._doubts = np.full(len(levels), error), tuple(doubts)
        return levels

    @property
    def warnings(self) -> list[Doubt]:
        return list(self._doubts)

    @property
    def converged(self) -> bool:
        return all(doubt.code != "not-converged" for doubt in self._doubts)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (np.asarray(self), self.error, self._doubts)

    def __getitem__(self, which: Any) -> Any:
        return np.asarray(self)[which]

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]


def size_of(potential: InteractionSum) -> float:
    """Return the radius within which a potential does most of its work."""
    mesh = potential.mesh()
    action = np.cumsum(np.sqrt(np.abs(potential.without_contact()(mesh[1:]))) * np.diff(mesh))
    return float(mesh[1:][np.searchsorted(action, _BULK * action[-1])])


def has_effective_range(potential: InteractionSum) -> bool:
    """Tell whether the tail falls faster than r⁻⁵, and by enough for the integral to settle."""
    if not potential.reach or potential.reach < _FAR * size_of(potential):
        return True
    nearer, further = np.abs(potential(potential.reach / np.array([4, 2])))
    return bool(nearer >= 2**5.5 * further)


def angle_between(first: float, second: float, size: float) -> float:
    """Compare two scattering lengths as angles, which pass smoothly through a pole."""
    return abs(math.sin(math.atan(first / size) - math.atan(second / size)))


class ZeroEnergy:
    """The solution u = r + w, with w → −a, for any multiple of a potential."""

    #: The relative change in the last refinement.
    error = 0.0

    def __init__(
        self, potential: InteractionSum, reduced_mass: float, density: float, resolved: float = 1.0
    ) -> None:
        """The elements suit multiples up to `resolved`."""
        self.elements = RadialElements(
            potential.scaled(resolved), reduced_mass, potential.reach, 0.0, density
        )
        self.local = 2 * reduced_mass * potential.without_contact()(self.elements.r)
        self.stiffness = self.elements.sparse_stiffness()
        self.coupling = self.elements.sparse_matrix(self.local)
        self.source = self.elements.values.T @ (
            self.elements.weights * self.local * self.elements.r
        )

    def correction(self, factor: float = 1.0) -> np.ndarray:
        source = -factor * self.source
        source[0] += bool(self.elements.contact_length)
        return spsolve(self.stiffness + factor * self.coupling, source, permc_spec="NATURAL")

    def length(self, factor: float = 1.0) -> float:
        return -float(self.correction(factor)[-1])

    def effective_range(self) -> float:
        # r_e = 2 ∫ (v² − u²) with v = 1 − r/a. The term linear in v − u is integrated by parts,
        # as rounding in v − u would be multiplied by r far out.
        r, correction = self.elements.r, self.correction()
        a, w = -correction[-1], self.elements.values @ correction
        linear = -(r**2 / 2 - r**3 / (6 * a)) * self.local * (r + w) / -a
        return 2 * float(self.elements.weights @ (2 * linear - (1 + w / a) ** 2))

    @cached_property
    def poles(self) -> np.ndarray:
        """The multiples at which a state is bound at zero energy, in ascending order."""
        inverses = eigh(-self.coupling.toarray(), self.stiffness.toarray(), eigvals_only=True)[::-1]
        return 1 / inverses[inverses > ROUNDING * np.abs(inverses).max()]


def zero_energy(potential: InteractionSum, reduced_mass: float) -> ZeroEnergy:
    """Return the converged solution for a potential that has a range, and ends."""
    size = size_of(potential)
    solution, change = refine(
        lambda density: ZeroEnergy(potential, reduced_mass, density),
        lambda old, new: angle_between(old.length(), new.length(), size),
    )
    solution.error = change
    return solution


def up_to_pole(shape: InteractionSum, reduced_mass: float, count: int) -> ZeroEnergy:
    """Return the zero-energy problem on elements that resolve the first `count` poles."""
    mesh = shape.mesh()
    action = np.sqrt(np.maximum(-2 * reduced_mass * shape(mesh[1:]), 0)) @ np.diff(mesh)
    if not action:
        raise ValueError(f"A repulsive potential such as {shape} binds nothing at any depth.")
    deepest = ((count + 0.5) * np.pi / action) ** 2
    solution, change = refine(
        lambda density: ZeroEnergy(shape, reduced_mass, density, deepest),
        lambda old, new: float(np.abs(old.poles[:count] / new.poles[:count] - 1).max()),
    )
    solution.error = change
    return solution


def dimer_levels(potential: InteractionSum, reduced_mass: float, angular: int = 0) -> BoundStates:
    """Return the bound energies of a potential that vanishes far away, the deepest first."""
    if not potential.reach:
        momentum = potential.contact.dimer_momentum if potential.contact and not angular else 0.0
        return BoundStates.of([-(momentum**2) / (2 * reduced_mass)] if momentum else [], 0.0)
    if math.isinf(potential.reach):
        return _levels_with_a_slow_tail(potential, reduced_mass, angular)
    size, solution = size_of(potential), zero_energy(potential, reduced_mass)
    a = solution.length()
    universal = abs(a) > _FAR * size
    end = _FAR * (size if universal else max(size, abs(a)))
    levels, _, change = _levels_in_a_box(potential, reduced_mass, angular, size, end)
    if universal and a > 0 and angular == 0:
        decay = 1 / a + has_effective_range(potential) * solution.effective_range() / (2 * a**2)
        levels = np.append(levels, -(decay**2) / (2 * reduced_mass))
    errors = max(change, EQUAL) * (1 / (reduced_mass * size**2) - levels)
    return BoundStates.of(levels, errors, radial_doubts(max(change, solution.error)))


def _levels_with_a_slow_tail(
    potential: InteractionSum, reduced_mass: float, angular: int
) -> BoundStates:
    r, phase = attractive_phase(potential, reduced_mass)
    nearer, farthest = potential(r[-1] / np.array([10, 1]))
    if abs(farthest) >= abs(nearer) > 0:
        raise ValueError(
            f"{potential} does not vanish far away, so no level counts as bound. Subtract its "
            "limit, or use pt.exact_levels in a trap."
        )
    if not phase[-1]:
        return BoundStates.of([], 0.0)
    size = float(r[np.searchsorted(phase, min(1, phase[-1] / 2))])
    end = min(_FAR**2 * size, float(np.interp(_MOST_NODES * np.pi, phase, r)))
    levels, inside, change = _levels_in_a_box(potential, reduced_mass, angular, size, end)
    # A tail that beats the centrifugal barrier binds without end. Others may go on beyond the box.
    endless = -2 * reduced_mass * farthest * r[-1] ** 2 > (angular + 0.5) ** 2
    doubts = list(radial_doubts(change))
    if endless or not inside.all() or phase[-1] - np.interp(end, r, phase) > np.pi / 2:
        more = "infinitely many" if endless else "further"
        cause = (
            f"{potential} falls so slowly that it may bind {more} levels just below zero. Only "
            f"the lowest {inside.sum()} are listed."
        )
        doubts.append(Doubt("missed-level", cause))
    errors = max(change, EQUAL) * (1 / (reduced_mass * size**2) - levels)
    return BoundStates.of(levels[inside], errors[inside], doubts)


def _levels_in_a_box(
    potential: InteractionSum, reduced_mass: float, angular: int, size: float, end: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the negative levels, which of them the wall leaves alone, and their last change."""
    scale = 1 / (reduced_mass * size**2)

    def solve(density: float) -> tuple[np.ndarray, np.ndarray]:
        elements = RadialElements(potential, reduced_mass, end, 0.0, density, angular == 0)
        centrifugal = angular * (angular + 1) / (2 * reduced_mass * elements.r**2)
        total = elements.ranged(elements.r) + centrifugal
        phase = elements.weights @ np.sqrt(np.maximum(-2 * reduced_mass * total, 0))
        states = lowest_states(elements, reduced_mass, total, int(phase / np.pi) + 4, scale)
        bound = states.energies < 0
        return states.energies[bound], states.fit_inside()[bound]

    def difference(old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> float:
        if len(old[0]) != len(new[0]):
            return 1.0
        return float(np.max(np.abs(old[0] - new[0]) / (scale - new[0]), initial=0))

    (levels, inside), change = refine(solve, difference)
    return levels, inside, change
