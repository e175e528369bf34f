"""Two atoms without a trap: the solution at zero energy, and the dimer's levels."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import spsolve

from pyscf_trap.exact.radial_elements import RadialElements, lowest_states, radial_doubts, refine
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.numerics.tolerances import EQUAL, ROUNDING

# A potential's size is the radius that holds this share of ∫ √|U| dr.
_BULK = 0.9
# Levels are found in a box so many times the size or a, where the last has long decayed. One whose
# a exceeds so many sizes would drown in rounding, but is universal.
_FAR = 3e3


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
    solution, solution.error = refine(
        lambda density: ZeroEnergy(potential, reduced_mass, density),
        lambda old, new: angle_between(old.length(), new.length(), size),
    )
    return solution


def up_to_pole(shape: InteractionSum, reduced_mass: float, count: int) -> ZeroEnergy:
    """Return the zero-energy problem on elements that resolve the first `count` poles."""
    mesh = shape.mesh()
    action = np.sqrt(np.maximum(-2 * reduced_mass * shape(mesh[1:]), 0)) @ np.diff(mesh)
    if not action:
        raise ValueError(f"A repulsive potential such as {shape} binds nothing at any depth.")
    deepest = ((count + 0.5) * np.pi / action) ** 2
    solution, solution.error = refine(
        lambda density: ZeroEnergy(shape, reduced_mass, density, deepest),
        lambda old, new: float(np.abs(old.poles[:count] / new.poles[:count] - 1).max()),
    )
    return solution


def dimer_levels(potential: InteractionSum, reduced_mass: float, angular: int = 0) -> BoundStates:
    """Return the bound energies of a potential that ends, the deepest first."""
    if not potential.reach:
        momentum = potential.contact.dimer_momentum if potential.contact and not angular else 0.0
        return BoundStates.of([-(momentum**2) / (2 * reduced_mass)] if momentum else [], 0.0)
    size, solution = size_of(potential), zero_energy(potential, reduced_mass)
    a = solution.length()
    universal = abs(a) > _FAR * size
    end = _FAR * (size if universal else max(size, abs(a)))
    scale = 1 / (reduced_mass * size**2)

    def energies(density: float) -> np.ndarray:
        elements = RadialElements(potential, reduced_mass, end, 0.0, density, angular == 0)
        total = elements.ranged(elements.r) + angular * (angular + 1) / (
            2 * reduced_mass * elements.r**2
        )
        phase = elements.weights @ np.sqrt(np.maximum(-2 * reduced_mass * total, 0))
        levels = lowest_states(
            elements, reduced_mass, total, int(phase / np.pi) + 4, scale
        ).energies
        return levels[levels < 0]

    def difference(old: np.ndarray, new: np.ndarray) -> float:
        if len(old) != len(new):
            return 1.0
        return float(np.max(np.abs(old - new) / (scale + np.abs(new)), initial=0))

    levels, change = refine(energies, difference)
    if universal and a > 0 and angular == 0:
        decay = 1 / a + solution.effective_range() / (2 * a**2)
        levels = np.append(levels, -(decay**2) / (2 * reduced_mass))
    errors = max(change, EQUAL) * (scale - levels)
    return BoundStates.of(levels, errors, radial_doubts(max(change, solution.error)))
