"""Signs that a basis and an interaction do not suit each other."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import erfc

from pyscf_trap.integrals.shells import Shell, largest_distance
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.interactions.tabulated import table_doubts
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.units import Display
from pyscf_trap.numerics.quadrature import gauss_rule, subdivide
from pyscf_trap.numerics.tolerances import NEGLIGIBLE

# The unresolved distortion of the pair wave function, and so roughly the relative error of an
# interaction energy, above which the user is warned.
_LARGEST_DISTORTION = 0.5
#: Between centres, the two-body integrals lose about one digit for each unit of l beyond this.
HIGHEST_EXACT_DEGREE = 10


def unresolved_distortion(
    momentum: float, interaction: InteractionSum, reduced_mass: float
) -> float:
    """Estimate how much U changes a pair's wave function on scales finer than the basis.

    To first order the change at r = 0 is 2μ ∫ U r dr. The factor erfc keeps what lies beyond
    `momentum`, the largest in the basis.
    """
    finite = InteractionSum(tuple(term for term in interaction.terms if 0 < term.reach < math.inf))
    if not finite.terms:
        return 0.0
    r, weights = gauss_rule(subdivide(finite.mesh(), 6 / momentum, 0.5 / momentum), 3)
    return 2 * reduced_mass * float(weights @ (np.abs(finite(r)) * r * erfc(momentum * r)))


def mismatches(
    shells: Sequence[Shell],
    interaction: InteractionSum,
    reduced_mass: float,
    show: Display | None = None,
    can_meet: bool = True,
) -> Iterator[Doubt]:
    """Yield each reason to distrust results in this basis.

    Like fermions cannot meet, and so do not feel a `Contact`.
    """
    momentum = math.sqrt(max(shell.exponents.max() * (2 * shell.degree + 3) for shell in shells))
    if unresolved_distortion(momentum, interaction, reduced_mass) > _LARGEST_DISTORTION:
        named = interaction.in_words(show or Display())
        remedy = "pt.converge and pt.CorrelatedGaussians resolve it."
        if can_meet:
            remedy += " Or use Contact.like, or a soft potential tuned with tune_depth."
        yield Doubt(
            "hard-core",
            f"The basis cannot resolve the interaction {named}: it is too strong on too "
            "short a scale, and energies may be far off.",
            remedy,
        )
    if (
        interaction.terms
        and max(shell.degree for shell in shells) > HIGHEST_EXACT_DEGREE
        and np.ptp([shell.center for shell in shells], axis=0).any()
    ):
        yield Doubt(
            "rounding",
            f"Between different centres, the integrals of shells with l > {HIGHEST_EXACT_DEGREE} "
            "may keep only five digits.",
            "Use more centres or exponents instead.",
        )
    # A table must have decayed wherever two atoms in the basis may meet.
    yield from table_doubts(interaction, largest_distance(shells, -math.log(NEGLIGIBLE)))
