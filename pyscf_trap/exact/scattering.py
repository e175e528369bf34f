"""What a potential does to two free atoms: scattering length, effective range and bound states."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import overload

import numpy as np
from scipy.optimize import brentq

from pyscf_trap.exact.free_pair import angle_between, dimer_levels, size_of, up_to_pole, zero_energy
from pyscf_trap.model.interactions import Interaction, InteractionSum
from pyscf_trap.model.interactions.tabulated import table_doubts, with_tails
from pyscf_trap.model.messages import muted, warn
from pyscf_trap.model.validation import finite, positive, whole

Potential = Interaction | InteractionSum | Sequence[Interaction] | None

# The share of the scattering length that may hang on what a table leaves out, without a warning.
_TAIL_SHARE = 0.01
# The relative distance from a pole at which the scattering length can still be computed.
_OFF_POLE = 1e-11
# Depths at which a rising scattering length is bracketed: shares of the first pole, and for a
# repulsive potential multiples of 1/(μ size²), from the Born limit to a hard sphere.
_SHARES, _BARRIERS = np.arange(63) / 63, np.append(0, np.logspace(-2, 8, 11))


def _short_ranged(interaction: Potential, reduced_mass: float) -> InteractionSum:
    positive("reduced_mass", reduced_mass)
    potential = InteractionSum.of(interaction)
    if math.isinf(potential.reach):
        raise ValueError(f"{potential} never ends, so it has no scattering length. Screen it.")
    return potential


def _check_tables(potential: InteractionSum, reduced_mass: float, relative: bool = False) -> None:
    """Warn of a table's offset, or if what lies beyond its end matters.

    `relative` is for a caller who wants a itself, which next to a pole hangs on very little.
    """
    for message in (offsets := list(table_doubts(potential))):
        warn(None, message)
    if offsets or (completed := with_tails(potential)) == potential:
        return
    with muted():
        a, other = (zero_energy(each, reduced_mass).length() for each in (potential, completed))
    size = size_of(potential)
    change = abs(a - other) / max(abs(a), size) if relative else angle_between(a, other, size)
    if change > _TAIL_SHARE:
        warn(
            None,
            f"{potential} has not decayed at r = {potential.reach:g}, and is zero beyond. That "
            f"gives the scattering length {a:.6g}, but with its tail continued, or its offset "
            f"removed, about {other:.3g}. Extend the table, as with rows -C6 / r**6, or shift it.",
        )


def scattering_length(interaction: Potential, reduced_mass: float = 0.5) -> float:
    """Return the s-wave scattering length a of two free atoms.

    Args:
        interaction: A potential, or a list of potentials that add up.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.

    Returns:
        a, in the potential's unit of length. It is negative for a weak attraction.

    Examples:
        >>> print(f"{pt.scattering_length(pt.Morse(3, 0.3, 10**0.5)):.5f}")
        -3.60644
    """
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.reach:
        return float(potential.contact_length)
    _check_tables(potential, reduced_mass, relative=True)
    return zero_energy(potential, reduced_mass).length()


def effective_range(interaction: Potential, reduced_mass: float = 0.5) -> float:
    """Return the effective range r_e, as in k cot δ = −1/a + r_e k²/2 for the s wave's phase δ.

    Args:
        interaction: A potential, or a list of potentials that add up.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.

    Returns:
        r_e, in the potential's unit of length.

    Examples:
        >>> print(f"{pt.effective_range(pt.tune_depth(pt.Gaussian(-1, 1), math.inf)):.4f}")
        1.4352
    """
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.reach:
        return potential.contact.effective_range if potential.contact else 0.0
    _check_tables(potential, reduced_mass)
    solution = zero_energy(potential, reduced_mass)
    if solution.length() == 0:
        raise ValueError("The scattering length is zero, where the effective range is undefined.")
    return solution.effective_range()


def bound_states(interaction: Potential, reduced_mass: float = 0.5, l: int = 0) -> np.ndarray:  # noqa: E741
    """Return the levels of the molecule that two free atoms form.

    Args:
        interaction: A potential, or a list of potentials that add up.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.
        l: The angular momentum of the relative motion. Default 0.

    Returns:
        The energies, the deepest first. The array is empty if nothing is bound.

    Examples:
        >>> pt.bound_states(pt.Morse(depth=16, r_min=5, alpha=1)).round(6)
        array([-12.25,  -6.25,  -2.25,  -0.25])
    """
    potential, angular = _short_ranged(interaction, reduced_mass), whole("l", l)
    _check_tables(potential, reduced_mass)
    return dimer_levels(potential, reduced_mass, angular)


def _tunable(interaction: Potential, reduced_mass: float) -> InteractionSum:
    """Return the potential, with a first amplitude of ±1 so that multiples are depths."""
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.terms or potential.without_contact() != potential:
        raise ValueError(f"{potential} has no depth to vary. Use a potential with a range.")
    if potential.terms[0].amplitude == 0:
        raise ValueError("Give the potential a depth other than zero: its sign sets the shape.")
    if offsets := list(
        table_doubts(potential)
    ):  # An offset would be scaled along, or hide the well.
        raise ValueError(offsets[0])
    return potential.scaled(1 / abs(potential.terms[0].amplitude))


def scattering_poles(
    interaction: Potential, count: int = 3, reduced_mass: float = 0.5
) -> np.ndarray:
    """Return the first depths at which the scattering length diverges and a new level is bound.

    Args:
        interaction: The potential whose shape is kept. Its depth is `depth`, `strength` or a
            table's largest `|u|`. The terms of a list are scaled together.
        count: How many depths. Default 3.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.

    Returns:
        The depths, the shallowest first; for a list, those of its first term.

    Examples:
        >>> pt.scattering_poles(pt.Gaussian(-1, 1), 2).round(4)
        array([ -2.684 , -17.7957])
    """
    shape = _tunable(interaction, reduced_mass)
    poles = up_to_pole(shape, reduced_mass, whole("count", count, 1)).poles[:count]
    _check_tables(shape.scaled(poles[-1]), reduced_mass)
    return poles * shape.terms[0].amplitude


@overload
def tune_depth(
    interaction: Interaction, target: float, branch: int | None = None, reduced_mass: float = 0.5
) -> Interaction: ...
@overload
def tune_depth(
    interaction: Sequence[Interaction],
    target: float,
    branch: int | None = None,
    reduced_mass: float = 0.5,
) -> list[Interaction]: ...
def tune_depth(
    interaction: Interaction | Sequence[Interaction],
    target: float,
    branch: int | None = None,
    reduced_mass: float = 0.5,
) -> Interaction | list[Interaction]:
    """Return a potential of the same shape, with the depth that gives a chosen scattering length.

    Args:
        interaction: The potential, or a list of potentials that are scaled together.
        target: The scattering length. An infinite one is unitarity: `math.inf` is the pole at
            which the branch begins, and `-math.inf` the one at which it ends.
        branch: The number of bound s levels. By default, the fewest that allow the target.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.

    Returns:
        The new potential, or a list of them if a list was given.

    Examples:
        >>> pt.tune_depth(pt.Gaussian(-1, 1), math.inf)
        Gaussian(strength=-2.684004..., width=1.0)
    """
    shape = _tunable(interaction, reduced_mass)
    if target not in (math.inf, -math.inf):
        finite("The target scattering length", target)
    attractive = bool(np.any(shape(shape.mesh()) < 0))
    branch = int(attractive and target > 0) if branch is None else whole("branch", branch)
    unreachable = ValueError(
        f"No depth with {branch} bound levels gives the scattering length {target:g}. "
        "A positive length usually needs branch=1, and a negative one an attractive potential."
    )

    if attractive or branch:
        problem = up_to_pole(shape, reduced_mass, branch + 1)
        low, high = np.append(0, problem.poles)[branch : branch + 2]
        inner = low * (1 + _OFF_POLE), high * (1 - _OFF_POLE)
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
            depth = _rising_depth(problem.length, target, high * _SHARES, unreachable)
    else:
        trials = _BARRIERS / (reduced_mass * size_of(shape) ** 2)
        depth = _rising_depth(
            lambda x: zero_energy(shape.scaled(x), reduced_mass).length(),
            target,
            trials,
            unreachable,
        )
    _check_tables(shape.scaled(depth), reduced_mass)
    terms = shape.scaled(depth).terms
    return list(terms) if isinstance(interaction, list | tuple) or len(terms) > 1 else terms[0]


def _rising_depth(
    length: Callable[[float], float], target: float, trials: np.ndarray, unreachable: ValueError
) -> float:
    """Return where a scattering length that starts from zero first rises to `target`."""
    if 0 <= target < math.inf:
        for low, high in pairwise(trials):
            if length(high) >= target:
                return brentq(lambda x: length(x) - target, low, high, xtol=1e-15 * high)
    raise unreachable
