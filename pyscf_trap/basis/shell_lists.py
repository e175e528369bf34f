"""The shells of one centre: the paper's named sets, oscillator states and even-tempered sets."""

import math
from collections.abc import Iterable

from pyscf_trap.model.validation import positive, whole

#: The highest angular momentum that PySCF's integral library takes.
MAX_DEGREE = 12
# Exponents that span more powers of ten than this describe no atom, and soon overflow.
_MOST_DECADES = 30

#: Shells as PySCF writes them: [[l, [exponent, coefficient], ...], ...].
ShellList = list[list]


def uncontracted(degrees: Iterable[int], exponents: Iterable[float]) -> ShellList:
    """Return a shell for every degree with every exponent."""
    exponents = list(exponents)
    return [[degree, [float(exponent), 1.0]] for degree in degrees for exponent in exponents]


def checked_degree(name: str, degree: int) -> int:
    if whole(name, degree) > MAX_DEGREE:
        raise ValueError(
            f"{name} is {degree}, past the limit l = {MAX_DEGREE} of PySCF's integral library. "
            "Add exponents or centres instead."
        )
    return int(degree)


def oscillator_basis(max_quanta: int, exponent: float) -> ShellList:
    """Return shells that span an oscillator's lowest states, as a `basis` for `M`.

    They are all Cartesian Gaussians up to a degree, and need `cart=True`, the default.

    Args:
        max_quanta: The most quanta in a state, up to 12.
        exponent: α in exp(−αr²), which is m ω/2 for the oscillator of frequency ω.

    Returns:
        The shells, as PySCF writes them.

    Examples:
        >>> pt.M(pt.Harmonic(), None, pt.Bosons(2), pt.oscillator_basis(2, 0.5), verbose=0).nao
        10
    """
    degrees = range(checked_degree("max_quanta", max_quanta) + 1)
    return uncontracted(degrees, [positive("The exponent", exponent)])


def even_tempered_basis(max_degree: int, count: int, smallest: float, ratio: float) -> ShellList:
    """Return shells with the exponents smallest · ratioᵏ, as a `basis` for `M`.

    Args:
        max_degree: Each degree l up to this one gets every exponent.
        count: The number of exponents.
        smallest: The first α in exp(−αr²).
        ratio: The factor from one exponent to the next, above 1.

    Returns:
        The shells, as PySCF writes them.

    Examples:
        >>> pt.even_tempered_basis(0, 3, 0.5, 2)
        [[0, [0.5, 1.0]], [0, [1.0, 1.0]], [0, [2.0, 1.0]]]
    """
    degrees = range(checked_degree("max_degree", max_degree) + 1)
    if positive("The ratio of exponents", ratio) <= 1:
        raise ValueError(f"The ratio of exponents must exceed 1, but is {ratio}.")
    first = positive("The smallest exponent", smallest)
    if whole("count", count, 1) * math.log10(ratio) > _MOST_DECADES:
        raise ValueError(
            f"{count} exponents in the ratio {ratio} span more than {_MOST_DECADES} powers of ten. "
            "Use fewer, or a smaller ratio."
        )
    return uncontracted(degrees, [first * ratio**k for k in range(count)])


NAMED = {
    "gto": uncontracted(range(4), (0.3, 0.5, 1.0, 2.2)),
    "gto-2": uncontracted(range(4), (1.0, 1.7, 2.3)) + uncontracted((4, 5), (1.0,)),
}
