"""The shells of one centre: the paper's named sets, oscillator states and even-tempered sets."""

from collections.abc import Iterable

from pyscf_trap.model.validation import positive, whole

#: The highest angular momentum that PySCF's integral library takes.
MAX_DEGREE = 12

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
    """Return shells that span the oscillator states with up to `max_quanta` quanta.

    They are all Cartesian Gaussians of degree up to `max_quanta` with one exponent, which is
    m ω/2 for the oscillator of frequency ω. They need `cart=True`, the default.
    """
    degrees = range(checked_degree("max_quanta", max_quanta) + 1)
    return uncontracted(degrees, [positive("The exponent", exponent)])


def even_tempered_basis(max_degree: int, count: int, smallest: float, ratio: float) -> ShellList:
    """Return shells of each degree up to `max_degree`, with the exponents smallest · ratioᵏ."""
    degrees = range(checked_degree("max_degree", max_degree) + 1)
    if positive("The ratio of exponents", ratio) <= 1:
        raise ValueError(f"The ratio of exponents must exceed 1, but is {ratio}.")
    first = positive("The smallest exponent", smallest)
    return uncontracted(degrees, [first * ratio**k for k in range(whole("count", count, 1))])


NAMED = {
    "gto": uncontracted(range(4), (0.3, 0.5, 1.0, 2.2)),
    "gto-2": uncontracted(range(4), (1.0, 1.7, 2.3)) + uncontracted((4, 5), (1.0,)),
}
