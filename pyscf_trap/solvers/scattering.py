"""What a potential does to two free atoms: scattering length, effective range and bound states."""

import math
from collections.abc import Sequence
from typing import overload

import numpy as np

from pyscf_trap.checks.table_tail import tail_doubts
from pyscf_trap.exact.depth_tuning import depth_for
from pyscf_trap.exact.free_pair import (
    BoundStates,
    dimer_levels,
    has_effective_range,
    up_to_pole,
    zero_energy,
)
from pyscf_trap.exact.radial_elements import radial_doubts
from pyscf_trap.model.interactions import Contact, Interaction, InteractionSum
from pyscf_trap.model.interactions.tabulated import table_doubts
from pyscf_trap.model.messages import report
from pyscf_trap.model.validation import finite, positive, whole

Potential = Interaction | InteractionSum | Sequence[Interaction] | None


def _short_ranged(interaction: Potential, reduced_mass: float) -> InteractionSum:
    positive("reduced_mass", reduced_mass)
    potential = InteractionSum.of(interaction)
    if math.isinf(potential.reach):
        raise ValueError(f"{potential} never ends, so it has no scattering length. Screen it.")
    return potential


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
    solution, tails = (
        zero_energy(potential, reduced_mass),
        tail_doubts(potential, reduced_mass, True),
    )
    report(None, [*tails, *radial_doubts(solution.error)])
    return solution.length()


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
    if not has_effective_range(potential):
        raise ValueError(
            f"{potential} has no effective range, which needs a tail that falls faster than r⁻⁵. "
            "Use scattering_length alone, or screen the tail."
        )
    solution = zero_energy(potential, reduced_mass)
    report(None, [*tail_doubts(potential, reduced_mass), *radial_doubts(solution.error)])
    if solution.length() == 0:
        raise ValueError("The scattering length is zero, where the effective range is undefined.")
    return solution.effective_range()


def bound_states(interaction: Potential, reduced_mass: float = 0.5, l: int = 0) -> BoundStates:  # noqa: E741
    """Return the levels of the molecule that two free atoms form.

    Args:
        interaction: A potential, or a list of potentials that add up.
        reduced_mass: m₁m₂/(m₁ + m₂). The default, 0.5, is that of two atoms of mass 1.
        l: The angular momentum of the relative motion. Default 0.

    Returns:
        The energies, the deepest first. The array is empty if nothing is bound. It also has the
        attributes ``error``, ``converged`` and ``warnings``.

    Examples:
        >>> pt.bound_states(pt.Morse(depth=16, r_min=5, alpha=1)).round(6)
        array([-12.25,  -6.25,  -2.25,  -0.25])
    """
    potential = InteractionSum.of(interaction)
    levels = dimer_levels(potential, positive("reduced_mass", reduced_mass), whole("l", l))
    has_length = math.isfinite(potential.reach)
    tails = tail_doubts(potential, reduced_mass) if has_length else table_doubts(potential)
    report(None, doubts := [*tails, *levels.warnings])
    return BoundStates.of(levels, levels.error, doubts)


def _tunable(interaction: Potential, reduced_mass: float) -> InteractionSum:
    """Return the potential, with a first amplitude of ±1 so that multiples are depths."""
    potential = _short_ranged(interaction, reduced_mass)
    if not potential.terms or potential.without_contact() != potential:
        raise ValueError(f"{potential} has no depth to vary. Use a potential with a range.")
    if potential.terms[0].amplitude == 0:
        raise ValueError("Give the potential a depth other than zero: its sign sets the shape.")
    for offset in table_doubts(potential):  # It would be scaled along, or hide the well.
        raise ValueError(offset)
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
    solution = up_to_pole(shape, reduced_mass, whole("count", count, 1))
    poles = solution.poles[:count]
    tails = tail_doubts(shape.scaled(poles[-1]), reduced_mass)
    report(None, [*tails, *radial_doubts(solution.error)])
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
    count = None if branch is None else whole("branch", branch)
    depth, change = depth_for(shape, target, count, reduced_mass)
    report(None, [*tail_doubts(shape.scaled(depth), reduced_mass), *radial_doubts(change)])
    terms = shape.scaled(depth).terms
    return list(terms) if isinstance(interaction, list | tuple) or len(terms) > 1 else terms[0]


def like(interaction: Potential, reduced_mass: float = 0.5) -> Contact:
    """Return the `Contact` with a potential's scattering length and effective range.

    It stands in for a potential of any depth or hardness whose range is short beside the trap.
    It remembers the potential, and solvers warn if that is not so in their trap. A tail such as r⁻⁴
    has no effective range, and the `Contact` then has none either.

    Args:
        interaction: A potential, or a list of terms.
        reduced_mass: The pair's; the default, 0.5, is that of two atoms of mass 1.
    """
    potential, length = InteractionSum.of(interaction), scattering_length(interaction, reduced_mass)
    has_range = length and has_effective_range(potential)
    contact = Contact(length, effective_range(potential, reduced_mass) if has_range else 0.0)
    object.__setattr__(contact, "potential", potential if potential.has_range else None)
    return contact


Contact.like = staticmethod(like)
