"""Two atoms in free space at zero energy: scattering length, effective range and bound states."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq

from pyscf_trap.exact.radial_elements import RadialElements, lowest_states, refine
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.validation import finite, positive, whole


def _short_ranged(interaction: Any, reduced_mass: float) -> InteractionSum:
    positive("reduced_mass", reduced_mass)
    potential = InteractionSum.of(interaction)
    if math.isinf(potential.reach):
        raise ValueError(f"{potential} never ends, so it has no scattering length. Screen it.")
    return potential


def _size(potential: InteractionSum) -> float:
    """Return the radius that holds nine tenths of ∫ √|U| dr."""
    mesh = potential.mesh()
    action = np.cumsum(np.sqrt(np.abs(potential.without_contact()(mesh[1:]))) * np.diff(mesh))
    return float(mesh[1:][np.searchsorted(action, 0.9 * action[-1])])


class _ZeroEnergy:
    """The solution u = r + w, with w → −a, for any multiple of a potential."""

    def __init__(
        self, potential: InteractionSum, reduced_mass: float, density: float, resolved: float = 1.0
    ) -> None:
        """The elements suit multiples up to `resolved`."""
        self.elements = RadialElements(
            potential.scaled(resolved), reduced_mass, potential.reach, 0.0, density
        )
        self.local = 2 * reduced_mass * potential.without_contact()(self.elements.r)
        self.stiffness, self.coupling = self.elements.stiffness(), self.elements.matrix(self.local)
        self.source = self.elements.values.T @ (
            self.elements.weights * self.local * self.elements.r
        )

    def correction(self, factor: float = 1.0) -> np.ndarray:
        source = -factor * self.source
        source[0] += bool(self.elements.contact_length)
        return np.linalg.solve(self.stiffness + factor * self.coupling, source)

    def length(self, factor: float = 1.0) -> float:
        return -float(self.correction(factor)[-1])

    def effective_range(self) -> float:
        # r_e = 2 ∫ (v² − u²) with v = 1 − r/a. The term linear in v − u is integrated by parts,
        # as rounding in v − u would be multiplied by r far out.
        r, correction = self.elements.r, self.correction()
        a, w = -correction[-1], self.elements.values @ correction
        linear = -(r**2 / 2 - r**3 / (6 * a)) * self.local * (r + w) / -a
        return 2 * float(self.elements.weights @ (2 * linear - (1 + w / a) ** 2))

    def poles(self) -> np.ndarray:
        """Return the multiples at which a state is bound at zero energy, in ascending order."""
        inverses = eigh(-self.coupling, self.stiffness, eigvals_only=True)[::-1]
        return 1 / inverses[inverses > 1e-13 * np.abs(inverses).max()]


def _solution(potential: InteractionSum, reduced_mass: float) -> _ZeroEnergy:
    size = _size(potential)

    def difference(old: _ZeroEnergy, new: _ZeroEnergy) -> float:
        # Compared as angles, which pass smoothly through a pole.
        return abs(math.sin(math.atan(old.length() / size) - math.atan(new.length() / size)))

    return refine(lambda density: _ZeroEnergy(potential, reduced_mass, density), difference)


def scattering_length(interaction: Any, reduced_mass: float = 0.5) -> float:
    """Return the s-wave scattering length; two atoms of mass 1 have the reduced mass ½."""
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.reach:
        return float(potential.contact_length)
    return _solution(potential, reduced_mass).length()


def effective_range(interaction: Any, reduced_mass: float = 0.5) -> float:
    """Return r_e in k cot δ = −1/a + r_e k²/2."""
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.reach:
        return 0.0
    solution = _solution(potential, reduced_mass)
    if solution.length() == 0:
        raise ValueError("The scattering length is zero, where the effective range is undefined.")
    return solution.effective_range()


def bound_states(interaction: Any, reduced_mass: float = 0.5, l: int = 0) -> np.ndarray:  # noqa: E741
    """Return the energies of the dimer's levels with the angular momentum l, the deepest first."""
    potential = _short_ranged(interaction, reduced_mass)
    whole("l", l)
    if not potential.reach:
        a = potential.contact_length
        return np.array([-1 / (2 * reduced_mass * a**2)] if a > 0 and l == 0 else [])
    size = _size(potential)
    a = scattering_length(potential, reduced_mass)
    # A level next to the threshold would drown in rounding, but there the universal formula holds.
    universal = abs(a) > 3e3 * size
    end = 1e3 * (size if universal else max(size, abs(a)))
    scale = 1 / (reduced_mass * size**2)

    def energies(density: float) -> np.ndarray:
        elements = RadialElements(potential, reduced_mass, end, 0.0, density, l == 0)
        total = elements.ranged(elements.r) + l * (l + 1) / (2 * reduced_mass * elements.r**2)
        phase = elements.weights @ np.sqrt(np.maximum(-2 * reduced_mass * total, 0))
        levels = lowest_states(
            elements, reduced_mass, total, int(phase / np.pi) + 4, scale
        ).energies
        return levels[levels < 0]

    def difference(old: np.ndarray, new: np.ndarray) -> float:
        if len(old) != len(new):
            return 1.0
        return float(np.max(np.abs(old - new) / (scale + np.abs(new)), initial=0))

    levels = refine(energies, difference)
    if universal and a > 0 and l == 0:
        decay = 1 / a + effective_range(potential, reduced_mass) / (2 * a**2)
        return np.append(levels, -(decay**2) / (2 * reduced_mass))
    return levels


def _tunable(interaction: Any, reduced_mass: float) -> InteractionSum:
    """Return the potential, with a first amplitude of ±1 so that multiples are depths."""
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.terms or potential.without_contact() != potential:
        raise ValueError(f"{potential} has no depth to vary. Use a potential with a range.")
    if potential.terms[0].amplitude == 0:
        raise ValueError("Give the potential a depth other than zero: its sign sets the shape.")
    return potential.scaled(1 / abs(potential.terms[0].amplitude))


def _up_to_pole(shape: InteractionSum, reduced_mass: float, count: int) -> _ZeroEnergy:
    """Return the zero-energy problem on elements that resolve the first `count` poles."""
    mesh = shape.mesh()
    action = np.sqrt(np.maximum(-2 * reduced_mass * shape(mesh[1:]), 0)) @ np.diff(mesh)
    if not action:
        raise ValueError(f"A repulsive potential such as {shape} binds nothing at any depth.")
    deepest = ((count + 0.5) * np.pi / action) ** 2
    return refine(
        lambda density: _ZeroEnergy(shape, reduced_mass, density, deepest),
        lambda old, new: float(np.abs(old.poles()[:count] / new.poles()[:count] - 1).max()),
    )


def scattering_poles(interaction: Any, count: int = 3, reduced_mass: float = 0.5) -> np.ndarray:
    """Return the first depths at which the scattering length diverges and a new level is bound.

    The depth is `depth`, `strength` or the largest |u| of a table. The terms of a list are scaled
    together, and the first one's depth is returned.
    """
    shape = _tunable(interaction, reduced_mass)
    poles = _up_to_pole(shape, reduced_mass, whole("count", count, 1)).poles()
    return poles[:count] * shape.terms[0].amplitude


def tune_depth(
    interaction: Any, target: float, branch: int | None = None, reduced_mass: float = 0.5
) -> Any:
    """Return the interaction with the depth at which its scattering length is `target`.

    `branch` is the number of bound s levels, and by default the fewest that allow the target.
    An infinite target is unitarity: +inf is the pole where the branch begins, −inf where it ends.
    """
    shape = _tunable(interaction, reduced_mass)
    if not math.isinf(target):
        finite("The target scattering length", target)
    attractive = bool(np.any(shape(shape.mesh()) < 0))
    branch = int(attractive and target > 0) if branch is None else whole("branch", branch)
    unreachable = ValueError(
        f"No depth with {branch} bound levels gives the scattering length {target:g}. "
        "A positive length usually needs branch=1, and a negative one an attractive potential."
    )

    if attractive or branch:
        problem = _up_to_pole(shape, reduced_mass, branch + 1)
        low, high = np.append(0, problem.poles())[branch : branch + 2]
        inner = low * (1 + 1e-11), high * (1 - 1e-11)
        if math.isinf(target):
            depth = low if target > 0 and branch else high
        elif target <= problem.length(inner[1]):
            depth = high
        elif target < problem.length(inner[0]):
            depth = brentq(
                lambda x: math.atan(problem.length(x) - target), *inner, xtol=1e-15 * high
            )
        elif branch or target == 0:
            depth = low
        else:
            depth = _rising_depth(
                problem.length, target, np.linspace(0, high, 64)[:-1], unreachable
            )
    else:
        trials = np.append(0, np.logspace(-2, 8, 11)) / (reduced_mass * _size(shape) ** 2)
        depth = _rising_depth(
            lambda x: scattering_length(shape.scaled(x), reduced_mass), target, trials, unreachable
        )
    terms = shape.scaled(depth).terms
    return list(terms) if isinstance(interaction, list | tuple) else terms[0]


def _rising_depth(
    length: Callable[[float], float], target: float, trials: np.ndarray, unreachable: ValueError
) -> float:
    """Return where a scattering length that starts from zero first rises to `target`."""
    if 0 <= target < math.inf:
        for low, high in pairwise(trials):
            if length(high) >= target:
                return brentq(lambda x: length(x) - target, low, high, xtol=1e-15 * high)
    raise unreachable
